"""Everything that differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

from typing import Any

import xarray as xr

from paircal.models.support.process_state import ignoring, importing

with importing():
    import arviz as az

__all__ = ["az", "draw_ranks", "from_groups", "summary", "to_groups"]

LEGACY = az.__version__.startswith("0.")


def from_groups(groups: dict[str, xr.Dataset]) -> Any:
    """Make the installed ArviZ's own container: `InferenceData` or `DataTree`.

    It takes the `attrs` of the posterior group.
    """
    container = az.InferenceData(**groups) if LEGACY else xr.DataTree.from_dict(groups)
    container.attrs = dict(groups["posterior"].attrs)
    return container


def to_groups(container: Any) -> dict[str, xr.Dataset]:
    """Undo `from_groups`."""
    if LEGACY:
        return {name: container[name] for name in container.groups()}
    return {name: node.to_dataset() for name, node in container.children.items()}


def summary(container: Any, level: float) -> Any:
    """ArviZ's summary at a given level; left alone, the versions use 94% and 89%."""
    if LEGACY:
        return az.summary(container, hdi_prob=level, round_to="none")
    return az.summary(container, ci_prob=level, ci_kind="hdi", round_to="none")


def draw_ranks(draws: xr.Dataset, ax: Any, colour: str) -> None:
    """ArviZ's rank plot of one variable on a given axis: histograms in 0.23, ECDFs in 1."""
    (name,) = draws.data_vars
    if LEGACY:
        az.plot_rank(
            draws,
            ax=ax,
            colors=colour,
            bins=20,
            labels=False,
            bar_kwargs={"alpha": 0.5},
            show=False,
        )
        chains = draws.sizes["chain"]
        ax.set_yticks([(at + 0.4) * ax.get_ylim()[1] / chains for at in range(chains)])
        ax.set(yticklabels=range(1, chains + 1), ylabel="Chain", xlabel="Rank among all draws")
        return
    places = {"/": xr.Dataset({"figure": ax.figure}), "plot": xr.Dataset({name: ax})}
    collection = az.PlotCollection(
        draws,
        xr.DataTree.from_dict(places),
        aes={"linestyle": ["chain"], "overlay": ["chain"]},
        backend="matplotlib",
    )
    with ignoring(category=FutureWarning, module="arviz"):
        az.plot_rank(
            from_groups({"posterior": draws}),
            plot_collection=collection,
            method="envelope",
            envelope_prob=0.99,
            # This is the band for one sample. That for several spans everything if there are two.
            stats={"ecdf_pit": {"n_chains": 1}},
            visuals={"ecdf_lines": {"color": colour, "linewidth": 1}, "remove_axis": False},
        )
    ax.set(ylabel="Each chain's ECDF − uniform", xlabel="Rank among all draws, as a share")
