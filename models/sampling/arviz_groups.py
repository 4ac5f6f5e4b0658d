"""ArviZ groups with named dimensions, from plain arrays."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from paircal.models.support.arrays import Floats

_MOST_EXACT_NUMBERS = 250_000
_BITS_BELOW_SD = 8


class Along(NamedTuple):
    """A dimension, "pair" or "cluster", with its labels."""

    name: str
    labels: tuple[str, ...]


def dataset(along: Along, **variables: Floats) -> xr.Dataset:
    """Draws as a dataset. A variable's axes are chain and draw, then `along` if it has a third."""
    chains, draws = next(iter(variables.values())).shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    coords[along.name] = np.array(along.labels)
    dims = tuple(coords)[: max(values.ndim for values in variables.values())]
    coords = {name: coords[name] for name in dims}
    return xr.Dataset({name: (dims[: v.ndim], v) for name, v in variables.items()}, coords)


def observed(along: Along, differences: Floats) -> xr.Dataset:
    """The `observed_data` group: one difference a pair or cluster, never anyone's outcome."""
    coords = {along.name: np.array(along.labels)}
    return xr.Dataset({"difference": (along.name, differences)}, coords)


def stack(runs: list[dict[str, xr.Dataset]]) -> dict[str, xr.Dataset]:
    """Put the draws of several imputations end to end, which mixes their posteriors."""
    if len(runs) == 1:
        return runs[0]
    stacked = {}
    for name in runs[0]:
        parts = [groups[name] for groups in runs]
        if "draw" in parts[0].dims:
            joined = xr.concat(parts, "draw", join="outer", data_vars="all", coords="minimal")
            stacked[name] = joined.assign_coords(draw=np.arange(joined.sizes["draw"]))
        else:
            means = xr.concat([part.reset_coords() for part in parts], "imputation")
            stacked[name] = means.mean("imputation").set_coords(list(parts[0].coords))
    return stacked


def coarsened(group: xr.Dataset) -> xr.Dataset:
    """Round each very large array of draws to 1/256 of its sd or finer, so that it compresses.

    That is far below the Monte Carlo error. The step is a power of two, which leaves
    a number's last bytes 0.
    """
    rounded = {}
    for name, variable in group.variables.items():
        if variable.ndim > 2 and variable.size > _MOST_EXACT_NUMBERS and variable.dtype == float:
            values = variable.to_numpy()
            # Quartiles of some of the draws give a spread that heavy tails do not inflate.
            some = values.reshape(-1, *values.shape[2:])[:: max(values.shape[1] // 100, 1)]
            spread = np.ptp(np.quantile(some, [0.25, 0.75], axis=0), axis=0) / 1.35
            step = np.ldexp(1.0, np.frexp(spread)[1] - 1 - _BITS_BELOW_SD)
            near = np.round(values / step) * step
            # A positive variable must not become 0, where it may have no density.
            rounded[name] = variable.copy(data=np.where((spread > 0) & (near != 0), near, values))
    return group.assign(rounded)
