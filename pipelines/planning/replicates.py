"""Generating trials, and analysing each exactly as `analyze` would a real one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from paircal.models.arrays import Floats
from paircal.models.errors import InputError
from paircal.models.estimand import Estimand
from paircal.models.simulation.alternatives import fit_alternative
from paircal.models.simulation.generator import generate, true_effect
from paircal.models.simulation.performance import FIELDS
from paircal.models.simulation.scenario import Scenario
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.api import analyze
from paircal.pipelines.options import Settings, check_whole
from paircal.pipelines.planning.study import SCENARIO_KEYS, Cell
from paircal.pipelines.toml_files import keywords


def generate_trial(
    *, seed: int = Settings.seed, scale: str = "difference", weights: str = "pairs", **scenario: Any
) -> tuple[pd.DataFrame, float]:
    """Draw one synthetic trial, with the effect that it truly has.

    Parameters
    ----------
    seed : int
    scale, weights : str
        Which estimand to return, as for `analyze`.
    **scenario
        The keys of a scenario, such as `pairs`, `cluster_size`, `icc`, `effect` and `family`.

    Returns
    -------
    trial : pandas.DataFrame
        With the columns pair, cluster, arm, x1, x2… and synthetic_outcome.
    truth : float
        The effect in the population that the pairs were drawn from.
    """
    described = Scenario(**keywords(scenario, SCENARIO_KEYS))
    described.check_size()
    estimand = Settings(scale=scale, weights=weights).estimand
    truth = true_effect(described, estimand)
    generator = np.random.default_rng(check_whole("seed", seed, 0, 2**63 - 1))
    return pd.DataFrame(generate(described, generator)), float(
        np.exp(truth) if estimand.logarithmic else truth
    )


def row_estimand(cell: Cell, method: str) -> Estimand:
    """What a row estimates. Two-level rows pool differences, whatever the scale and weights."""
    estimand = cell.settings.estimand
    two_level = method in METHODS and METHODS[method].two_level
    return replace(estimand, scale="difference", weights="pairs") if two_level else estimand


def run_replicates(cell: Cell, first: int, count: int) -> Floats:
    """Replicates × rows × `FIELDS`, on the working scale; NaN where a row has no result.

    A replicate's seed is its number, and each runs on one thread, so it gives the same numbers
    in whichever process it runs.
    """
    with threadpool_limits(1):
        return np.array([_replicate(cell, number) for number in range(first, first + count)])


def _replicate(cell: Cell, number: int) -> Floats:
    generator, settings = np.random.default_rng([cell.seed, number]), cell.settings
    trial = generate(cell.scenario, generator)
    try:
        estimates = analyze(
            pd.DataFrame(trial, copy=False),
            outcome="synthetic_outcome",
            arm="arm",
            pair="pair",
            family=cell.scenario.family,
            covariates=[name for name in trial if name[0] == "x"],
            methods=[name for name in cell.methods if name in METHODS],
            seed=int(generator.integers(2**31)),
            progress=False,
            **dict(cell.options),
        )._content["estimates"]
    except InputError:
        estimates = []
    found = {(row["analysis"], row["method"]): _working(row) for row in estimates}
    for analysis, name in cell.rows:
        if analysis == "alternative":
            row = vars(fit_alternative(name, trial, settings.scale, settings.level))
            found[analysis, name] = np.array([row[field] for field in FIELDS], dtype=float)
    return np.array([found.get(row, np.full(len(FIELDS), np.nan)) for row in cell.rows])


def _working(row: dict[str, Any]) -> Floats:
    values = np.array([row[field] for field in FIELDS], dtype=float)
    if row["scale"] != "difference":
        with np.errstate(divide="ignore"):
            values[:3] = np.log(np.maximum(values[:3], 0))
    if row["method"] == "mean_permutation" and row["scale"] != "odds-ratio":
        values[1:3] = np.where(np.isnan(values[1:3]), [-np.inf, np.inf], values[1:3])
    return values
