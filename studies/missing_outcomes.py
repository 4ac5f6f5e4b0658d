"""Trials with outcomes missing at random: selectively, or with imputations that use the arm."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import paircal

ROLES = {"outcome": "y", "arm": "arm", "pair": "pair", "cluster": "cluster", "covariates": "x"}
CLUSTER_SIZE, EFFECT, IMPUTATIONS = 30, 0.5, 5


def _trial(pairs: int, generator: np.random.Generator) -> pd.DataFrame:
    """No effect, a covariate of slope 1, and pair and cluster effects of sd 0.3 and 0.15."""
    cluster = np.repeat(np.arange(2 * pairs), CLUSTER_SIZE)
    x, noise = generator.normal(size=(2, len(cluster)))
    levels = generator.normal(0, 0.3, pairs).repeat(2) + generator.normal(0, 0.15, 2 * pairs)
    ids = {"pair": cluster // 2, "cluster": cluster, "arm": cluster % 2}
    return pd.DataFrame(ids | {"x": x, "y": levels[cluster] + x + noise})


def selective_cover(pairs: int, replicates: int, seed: int = 2014) -> pd.DataFrame:
    """The effect grows with x, and a quarter of outcomes are missing, mostly where x is high."""
    rows = []
    for number in range(replicates):
        generator = np.random.default_rng([seed, number])
        trial = _trial(pairs, generator)
        trial["y"] += trial["arm"] * (EFFECT + trial["x"] / 2)
        trial["y"] = trial["y"].mask(generator.random(len(trial)) < expit(2 * trial["x"] - 1.8))
        row: dict[str, Any] = {}
        for name, published in (("default", False), ("published", True)):
            found = paircal.analyze(trial, **ROLES, as_published=published, methods="mean").primary
            row[name] = found.lower <= EFFECT <= found.upper
        rows.append(row)
    return pd.DataFrame(rows)


def imputations(
    trial: pd.DataFrame, gone: np.ndarray, predictors: np.ndarray, generator: np.random.Generator
) -> pd.DataFrame:
    """Stacked proper draws from a regression on the clusters and some further `predictors`."""
    columns = np.column_stack([pd.get_dummies(trial["cluster"], dtype=float), predictors])
    known, y = columns[~gone], trial["y"].to_numpy()
    fit, squares = np.linalg.lstsq(known, y[~gone])[:2]
    root = np.linalg.cholesky(np.linalg.inv(known.T @ known))
    sets = []
    for number in range(1, IMPUTATIONS + 1):
        sd = np.sqrt(squares[0] / generator.chisquare(len(known) - len(fit)))
        drawn = fit + sd * root @ generator.standard_normal(len(fit))
        values = np.where(gone, generator.normal(columns @ drawn, sd), y)
        sets.append(trial.assign(m=number, y=values))
    return pd.concat(sets)


def imputed_p_values(pairs: int, share: float, replicates: int, seed: int = 2014) -> pd.DataFrame:
    """With no effect, the permutation tests of five imputations, and of their average."""
    rows = []
    for number in range(replicates):
        generator = np.random.default_rng([seed, number])
        trial = _trial(pairs, generator)
        gone = generator.random(len(trial)) < share
        sets = imputations(trial, gone, trial["x"].to_numpy(), generator)
        methods = "mean_permutation,ml_permutation"
        result = paircal.analyze(sets, **ROLES, imputation="m", methods=methods)
        row = {each["method"]: each["p_value"] for each in result.to_dict()["estimates"]}
        average = paircal.pool(result.differences["calibrated"].values, methods="mean_permutation")
        rows.append(row | {"average": average.to_dict()["estimates"][0]["p_value"]})
    return pd.DataFrame(rows)


def imputed_interactions(
    pairs: int, share: float, replicates: int, seed: int = 2014
) -> pd.DataFrame:
    """The interaction test's p-values, where the effect is the same in two random halves."""
    p_values = []
    for number in range(replicates):
        generator = np.random.default_rng([seed, number])
        trial = _trial(pairs, generator)
        trial["half"] = generator.integers(2, size=len(trial))
        trial["y"] += trial["arm"] * generator.normal(EFFECT, 0.5, pairs)[trial["pair"]]
        gone = generator.random(len(trial)) < share
        predictors = np.column_stack([trial[["x", "half"]], trial["arm"] * trial["half"]])
        sets = imputations(trial, gone, predictors, generator)
        result = paircal.analyze(sets, **ROLES, imputation="m", subgroups="half", methods="mean")
        p_values.append(result.to_dict()["interactions"][0]["p_value"])
    return pd.DataFrame({"p_value": p_values})
