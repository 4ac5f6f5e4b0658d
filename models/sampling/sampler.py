"""Sampling a PyMC model: seeded, diagnosed, and retried if it goes badly."""

import inspect
import pickle
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from multiprocessing import parent_process
from typing import Any, Protocol

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr
from joblib import cpu_count

from paircal.models.sampling.arviz_groups import coarsened
from paircal.models.sampling.convergence import convergence
from paircal.models.sampling.sampler_settings import Diagnostics, SamplerSettings
from paircal.models.sampling.transforms import Standardised
from paircal.models.support.arviz_versions import to_groups
from paircal.models.support.errors import InputError
from paircal.models.support.pytensor_state import using_pytensor

# nutpie's statistics of each draw that PyMC and ArviZ know by other names.
_PYMC_NAMES = {
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}
_SAME_NAMES = ("diverging", "energy", "energy_error", "n_steps", "index_in_trajectory")
_STATISTICS = (*_SAME_NAMES, "step_size", "step_size_bar", *_PYMC_NAMES.values())
_POLL_SECONDS = 0.1

Groups = dict[str, xr.Dataset]


class Watcher(Protocol):
    """What is told how a run is going."""

    def compiling(self) -> None:
        """The run must wait for a compiler."""

    def update(self, done: int, total: int) -> None:
        """This many draws are done."""


@dataclass(frozen=True)
class Fit:
    """A sampled model's ArviZ groups and diagnostics. The groups hold no participant's data."""

    groups: Groups
    diagnostics: Diagnostics

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior group."""
        return self.groups["posterior"]

    def draws(self, name: str) -> Any:
        """One variable's draws, with the chains end to end on the first axis."""
        values = self.posterior[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def extended(self, **groups: xr.Dataset) -> "Fit":
        """With more groups, or more variables in those that it has."""
        merged = {
            name: self.groups[name].assign(group) if name in self.groups else group
            for name, group in groups.items()
        }
        return replace(self, groups=self.groups | merged)

    def labelled(self, **attrs: str) -> "Fit":
        """With more `attrs` on its posterior."""
        return replace(self, groups=self.groups | {"posterior": self.posterior.assign_attrs(attrs)})

    def coarsened(self) -> "Fit":
        """The fit as it is kept, with any very large arrays rounded so that they compress."""
        return replace(self, groups={name: coarsened(each) for name, each in self.groups.items()})


def sample(
    model: pm.Model,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
    *,
    skip: Collection[str] = (),
) -> Fit:
    """Sample, and once more with safer settings if the diagnostics are bad.

    `skip` names any deterministics to leave out of the posterior.
    """
    names = [each.name for each in model.free_RVs + model.deterministics if each.name not in skip]
    # A worker of a simulation keeps to its own core.
    cores = settings.cores or (1 if parent_process() else cpu_count())
    settings = replace(settings, cores=min(cores, settings.chains))
    with using_pytensor():
        if settings.sampler == "nutpie":
            compiled = _compile(model, names, watcher)

        def run(settings: SamplerSettings) -> Fit:
            if settings.sampler == "nutpie":
                groups = _run_nutpie(compiled, settings, watcher)
            else:
                groups = _run_pymc(model, names, settings, watcher)
            if watcher:
                watcher.update(1, 1)
            return _as_fit(groups, model, names, settings)

        first = run(settings)
        if not (first.diagnostics.troubles and settings.retry):
            return first
        second = run(settings.safer(first.diagnostics.divergences > 0))
    return Fit(second.groups, replace(second.diagnostics, first_try=first.diagnostics))


def _starts(model: pm.Model) -> dict[str, Any]:
    """Start each standardised variable near the data. The samplers add a jitter of ±1 to it."""
    starts = {}
    for variable in model.free_RVs:
        if isinstance(transform := model.rvs_to_transforms[variable], Standardised):
            dims = model.named_vars_to_dims.get(variable.name, ())
            starts[variable.name] = np.full(
                [len(model.coords[d]) for d in dims], transform.estimate
            )
    return starts


def _compile(model: pm.Model, names: list[str], watcher: Watcher | None) -> Any:
    """nutpie's form of the model, which keeps these variables."""
    if watcher:
        watcher.compiling()
    # Dimensions of fixed length give faster code. Freezing would fix any `pm.Data` too.
    freeze = not model.data_vars and all(v is None for v in model.rvs_to_initial_values.values())
    options = {"var_names": names, "initial_points": _starts(model), "freeze_model": freeze}
    return _with_sound_cache(lambda: nutpie.compile_pymc_model(model, **options))


def _with_sound_cache(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except (EOFError, pickle.UnpicklingError):
        raise InputError(
            f"The cache of compiled models is damaged. Delete the folder "
            f"{pytensor.config.base_compiledir}, and run this again."
        ) from None


def _run_nutpie(compiled: Any, settings: SamplerSettings, watcher: Watcher | None) -> Groups:
    options: dict[str, Any] = {}
    if watcher and "progress_callback" in inspect.signature(nutpie.sample).parameters:
        options["progress_callback"] = lambda chains: watcher.update(
            sum(chain.finished_draws for chain in chains), sum(c.total_draws for c in chains)
        )
    elif watcher:
        watcher.update(0, 0)
    running = nutpie.sample(
        compiled,
        draws=settings.draws,
        # nutpie crashes if it is given no warm-up at all.
        tune=max(settings.tune, 1),
        chains=settings.chains,
        cores=settings.cores,
        seed=int(np.random.SeedSequence(settings.seed).generate_state(1)[0]),
        target_accept=settings.acceptance,
        save_warmup=False,
        progress_bar=False,
        # Left to wait by itself, nutpie swallows Ctrl-C and returns the draws so far.
        blocking=False,
        **options,
    )
    try:
        while True:
            with suppress(TimeoutError):
                return to_groups(running.wait(timeout=_POLL_SECONDS))
    except BaseException:
        with suppress(ValueError, RuntimeError):
            running.cancel()
        raise


def _run_pymc(
    model: pm.Model, names: list[str], settings: SamplerSettings, watcher: Watcher | None
) -> Groups:
    """`pm.sample`. Its own NUTS swallows Ctrl-C, which shows here as draws that never came."""
    length, own, done = settings.tune + settings.draws, settings.sampler == "pymc", 0

    def count(trace: Any, draw: Any) -> None:
        nonlocal done
        if settings.cores == 1 and draw.draw_idx != done % length:
            raise KeyboardInterrupt
        done += 1
        if watcher:
            watcher.update(done, settings.chains * length)

    if watcher:
        watcher.compiling()
    options = {
        "draws": settings.draws,
        "tune": settings.tune,
        "chains": settings.chains,
        "cores": settings.cores,
        "random_seed": settings.seed,
        "target_accept": settings.acceptance,
        "nuts_sampler": settings.sampler,
        "initvals": _starts(model) or None,
        "var_names": names,
        "progressbar": False,
        "compute_convergence_checks": False,
    } | ({"callback": count} if own else {})
    try:
        trace = _with_sound_cache(lambda: pm.sample(model=model, **options))
    except ValueError as error:
        if "Not enough samples" in str(error):
            raise KeyboardInterrupt from None
        raise
    if own and done < settings.chains * length:
        raise KeyboardInterrupt
    return to_groups(trace)


def _as_fit(groups: Groups, model: pm.Model, names: list[str], settings: SamplerSettings) -> Fit:
    """The posterior and its statistics, alike from every sampler, with how they were made."""
    posterior, statistics = groups["posterior"][names], groups["sample_stats"]
    labels = {dim: model.coords.get(dim) for dim in posterior.dims}
    posterior = posterior.assign_coords({dim: list(each) for dim, each in labels.items() if each})
    posterior = posterior.drop_attrs().assign_attrs(
        sampler=settings.sampler,
        sampler_version=version(settings.sampler),
        seed=settings.seed,
        tune=settings.tune,
        target_accept=settings.acceptance,
    )
    statistics = statistics.rename({k: v for k, v in _PYMC_NAMES.items() if k in statistics})
    statistics = statistics[[name for name in _STATISTICS if name in statistics]].drop_attrs()
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    diagnostics = Diagnostics(*convergence(posterior), divergences)
    return Fit({"posterior": posterior, "sample_stats": statistics}, diagnostics)
