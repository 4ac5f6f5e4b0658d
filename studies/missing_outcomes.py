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


def slopes_cover(pairs: int, replicates: int, seed: int = 2014) -> pd.DataFrame:
    """The effect grows with x, and a quarter of outcomes are missing, mostly where x is high."""
    rows = []
    for number in range(replicates):
        generator = np.random.default_rng([seed, number])
        trial = _trial(pairs, generator)
        trial["y"] += trial["arm"] * (EFFECT + trial["x"] / 2)
        trial["y"] = trial["y"].mask(generator.random(len(trial)) < expit(2 * trial["x"] - 1.8))
        row: dict[str, Any] = {}
        for slopes in ("common", "by-arm"):
            result = paircal.analyze(trial, **ROLES, slopes=slopes, methods="mean").to_dict()
            row[slopes] = result["primary"]["lower"] <= EFFECT <= result["primary"]["upper"]
            row.setdefault("warned", any(n["code"] == "slopes_differ" for n in result["notes"]))
        rows.append(row)
    return pd.DataFrame(rows)


def _imputed(trial: pd.DataFrame, gone: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """One proper draw from the regression on the pair, the arm and x."""
    columns = np.column_stack([np.eye(trial["pair"].max() + 1)[trial["pair"]], trial[["arm", "x"]]])
    known, y = columns[~gone], trial["y"].to_numpy()
    fit, squares = np.linalg.lstsq(known, y[~gone])[:2]
    sd = np.sqrt(squares[0] / generator.chisquare(len(known) - len(fit)))
    drawn = generator.multivariate_normal(fit, sd**2 * np.linalg.inv(known.T @ known))
    return np.where(gone, generator.normal(columns @ drawn, sd), y)


def imputed_p_values(pairs: int, share: float, replicates: int, seed: int = 2014) -> pd.DataFrame:
    """With no effect, the permutation tests of five imputations, and of their average."""
    rows = []
    for number in range(replicates):
        generator = np.random.default_rng([seed, number])
        trial = _trial(pairs, generator)
        gone = generator.random(len(trial)) < share
        sets = [
            trial.assign(m=m + 1, y=_imputed(trial, gone, generator)) for m in range(IMPUTATIONS)
        ]
        methods = "mean_permutation,ml_permutation"
        result = paircal.analyze(pd.concat(sets), **ROLES, imputation="m", methods=methods)
        row = {each["method"]: each["p_value"] for each in result.to_dict()["estimates"]}
        average = paircal.pool(result.differences["calibrated"].values, methods="mean_permutation")
        rows.append(row | {"average": average.to_dict()["estimates"][0]["p_value"]})
    return pd.DataFrame(rows)
