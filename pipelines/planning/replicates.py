"""Generating trials, and analysing each exactly as `analyze` would a real one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from paircal.models.estimators.mean_estimator import design_class
from paircal.models.planning.alternatives import MIXED_MODEL, fit_alternative, why_unavailable
from paircal.models.planning.generator import generate
from paircal.models.planning.performance import FIELDS
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.process_state import taking_turns
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.weightings import PAIRS
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.analysis.prepared_run import prepare_trial
from paircal.pipelines.analysis.run_analysis import finish
from paircal.pipelines.planning.scenario_grid import Cell
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.tables import Effect, MixedModel


def method_estimand(cell: Cell, method: str) -> Estimand:
    """What a method estimates. Two-level ones can have a scale of their own."""
    estimand = cell.settings.estimand
    two_level = method in METHODS and METHODS[method].two_level
    if not two_level:
        return estimand
    by_precision = METHODS[method].by_precision(estimand.as_published)
    weighting = PAIRS if by_precision else estimand.weighting
    return replace(estimand, scale=estimand.two_level_scale, weighting=weighting)


def run_replicates(cell: Cell, first: int, count: int) -> Floats:
    """Replicates × methods × `FIELDS`, on the working scale; NaN where a method has no result.

    A replicate's seed is its number, and each runs on one thread, so it gives the same numbers
    in whichever process it runs.
    """
    # A worker on another machine may lack what the one that checked the scenario has.
    if why := next(filter(None, map(why_unavailable, cell.methods)), None):
        raise InputError(f"On a worker, {why}")
    with taking_turns(), threadpool_limits(1):
        return np.array([_replicate(cell, number) for number in range(first, first + count)])


def _replicate(cell: Cell, number: int) -> Floats:
    generator, settings = np.random.default_rng([cell.seed, number]), cell.settings
    trial, scheme = generate(cell.scenario, generator), cell.scenario.scheme
    options = dict(cell.options) | {
        "outcome": "synthetic_outcome",
        "arm": "arm",
        **({"pair": "pair"} if scheme.paired else {"stratum": "stratum", "cluster": "cluster"}),
        "family": cell.scenario.family,
        "covariates": [name for name in trial if name[0] == "x"],
        "cluster_covariates": [name for name in trial if name[0] == "z"],
        "methods": [name for name in cell.methods if name in METHODS],
        "mixed_model": MIXED_MODEL in cell.methods,
        "seed": int(generator.integers(2**31)),
        "progress": False,
        # In a synthetic trial, what looks like a mistake is chance.
        "as_is": list(trial),
    }
    try:
        tables = finish(prepare_trial(pd.DataFrame(trial, copy=False), options)).tables
    except InputError:
        tables = Tables([])
    inverted = design_class(scheme).has_permutation_interval(settings.estimand)
    found = {(each.analysis, each.method): _row(each, inverted) for each in tables[Effect]}
    for mixed in tables[MixedModel]:
        found["alternative", MIXED_MODEL] = _working(mixed)
    for analysis, name in cell.reported:
        if analysis == "alternative" and name != MIXED_MODEL:
            fitted = vars(fit_alternative(name, trial, settings.estimand.scale, settings.level))
            found[analysis, name] = np.array([fitted[field] for field in FIELDS], dtype=float)
    return np.array([found.get(key, np.full(len(FIELDS), np.nan)) for key in cell.reported])


def _working(effect: Effect | MixedModel) -> Floats:
    values = np.array([getattr(effect, field) for field in FIELDS], dtype=float)
    if effect.is_ratio:
        with np.errstate(divide="ignore"):
            values[:3] = np.log(np.maximum(values[:3], 0))
    return values


def _row(effect: Effect, inverted: bool) -> Floats:
    values = _working(effect)
    # Where the permutation test has an interval at all, a missing limit is an unbounded one.
    if effect.method == "mean_permutation" and inverted and effect.analysis != "adjusted":
        values[1:3] = np.where(np.isnan(values[1:3]), [-np.inf, np.inf], values[1:3])
    return values
