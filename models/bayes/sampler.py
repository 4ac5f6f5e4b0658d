"""Sampling a model with NUTS: compiled once, seeded, diagnosed, and retried if it goes badly."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from multiprocessing import parent_process
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.arviz_versions import convergence, to_groups
from paircal.models.sampler_settings import Diagnostics, SamplerSettings

# Told how many draws are done and how many there will be.
Watcher = Callable[[int, int], None]


@dataclass(frozen=True)
class Run:
    """A run's ArviZ groups and diagnostics. The groups hold none of the model's data."""

    groups: dict[str, xr.Dataset]
    diagnostics: Diagnostics

    def draws(self, name: str) -> Any:
        """One variable's draws, with the chains end to end on the first axis."""
        values = self.groups["posterior"][name].to_numpy()
        return values.reshape(-1, *values.shape[2:])


class Sampler:
    """A model with its compiled gradient, which later runs reuse after `pm.set_data`.

    Parameters
    ----------
    model : pm.Model
    parallel : bool
        Whether a draw costs enough to pay for passing it between processes. Chains are only
        forked, never spawned, so that a script needs no `__main__` guard, and a
        worker of a simulation keeps to its own core.
    """

    def __init__(self, model: pm.Model, parallel: bool = False) -> None:
        self.model = model
        self.parallel = parallel and sys.platform == "linux" and parent_process() is None
        self._steps: dict[float, tuple[Any, Any]] = {}
        with _quiet():
            self._origin = model.initial_point(random_seed=0)

    def run(
        self,
        settings: SamplerSettings,
        watcher: Watcher | None = None,
        starts: dict[str, Any] | None = None,
    ) -> Run:
        """Sample, and once more with safer settings if the diagnostics are bad.

        `starts` gives each chain's first value of variables that must not be jittered freely.
        """
        first = self._run_once(settings, watcher, starts)
        if not (first.diagnostics.troubles and settings.retry):
            return first
        second = self._run_once(settings.safer(first.diagnostics.divergences > 0), watcher, starts)
        return Run(second.groups, replace(second.diagnostics, first_try=first.diagnostics))

    def _run_once(
        self,
        settings: SamplerSettings,
        watcher: Watcher | None = None,
        starts: dict[str, Any] | None = None,
    ) -> Run:
        """Sample, whatever the diagnostics."""
        generator = np.random.default_rng(settings.seed)
        initvals = [
            {name: at + generator.uniform(-1, 1, at.shape) for name, at in self._origin.items()}
            | {name: values[chain] for name, values in (starts or {}).items()}
            for chain in range(settings.chains)
        ]
        total, done = settings.chains * (settings.draws + settings.tune), 0

        def count(**_: Any) -> None:
            nonlocal done
            done += 1
            if watcher:
                watcher(done, total)

        variables = [*self.model.free_RVs, *self.model.deterministics]
        cores = min(settings.chains, os.cpu_count() or 1) if self.parallel else 1
        with _quiet():
            sampled = pm.sample(
                model=self.model,
                step=self._fresh_step(settings.target_accept),
                draws=settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=cores,
                mp_ctx="fork" if cores > 1 else None,
                blas_cores=cores,
                random_seed=settings.seed,
                initvals=initvals,
                var_names=[v.name for v in variables if not v.name.endswith("_standard")],
                callback=count,
                progressbar=False,
                compute_convergence_checks=False,
            )
            if done < total:
                # PyMC swallows Ctrl-C and returns the draws so far, which must not pass as a run.
                raise KeyboardInterrupt
            groups = to_groups(sampled)
            draws = groups["posterior"]
            # A value that the model holds fixed has no R-hat. Stuck chains differ in their starts.
            varies = _values(draws.max(("chain", "draw")) > draws.min(("chain", "draw")), draws)
            r_hat, ess = (_values(each, draws)[varies] for each in convergence(draws))
        divergences = int(groups["sample_stats"]["diverging"].sum())
        diagnostics = Diagnostics(float(r_hat.max()), float(ess.min()), divergences)
        return Run({name: groups[name] for name in ("posterior", "sample_stats")}, diagnostics)

    def _fresh_step(self, target_accept: float) -> Any:
        """The compiled step, cleared of what it learned, so that a seed fixes the draws."""
        if target_accept not in self._steps:
            step = pm.NUTS(model=self.model, target_accept=target_accept)
            self._steps[target_accept] = step, step.sampling_state
        step, state = self._steps[target_accept]
        step.sampling_state = state
        return step


def _values(summary: xr.Dataset, draws: xr.Dataset) -> Any:
    return np.concatenate([np.ravel(summary[name]) for name in draws.data_vars])


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back PyMC's running commentary; the diagnostics say what matters."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", message=".*use of fork", category=DeprecationWarning)
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            yield
    finally:
        logger.setLevel(level)
