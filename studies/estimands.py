"""Trials in which a row can miss the average cluster's effect, judged by potential outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import paircal
from paircal.models.trial.families import FAMILIES

Generator = np.random.Generator
# A trial's rows, and each row's expected outcome under control and under the intervention.
Drawn = tuple[pd.DataFrame, np.ndarray]
ROLES = {"outcome": "y", "arm": "arm", "cluster": "cluster", "covariates": "x"}
METHODS = ["mean", "mean_robust", "mean_permutation", "reml", "bayes_exact"]


def _rows(layout: list[tuple[int, int]], sizes: np.ndarray, centres: np.ndarray, rng: Generator):
    """Strata of so many control and intervention clusters, with x about each cluster's centre."""
    counts = np.array(layout)
    arm = np.repeat(np.tile([0, 1], len(counts)), counts.ravel())
    stratum = np.repeat(np.arange(len(counts)), counts.sum(axis=1))
    cluster = np.repeat(np.arange(len(arm)), sizes.astype(int))
    ids = {"stratum": stratum[cluster], "cluster": cluster, "arm": arm[cluster]}
    return pd.DataFrame(ids | {"x": rng.normal(centres[cluster])})


def size_and_covariate(family: str, rng: Generator) -> Drawn:
    """40 unmatched clusters, where x is higher in the larger ones and changes the effect."""
    score, own = rng.normal(size=(2, 40))
    rows = _rows([(20, 20)], np.maximum(20 * np.exp(0.8 * score), 4), 0.8 * score, rng)
    x, level = rows["x"].to_numpy(), 0.2 * own[rows["cluster"]]
    if family == "binomial":
        return rows, expit(level + x - 2 + np.array([[0], [1]]))
    control = 3 + level + x
    return rows, np.array([control, control + 1 + x / 2])


def between_and_within(rng: Generator) -> Drawn:
    """80 unmatched clusters, where x raises a count, but a cluster's mean of x does not."""
    centres, own = rng.normal(0, [[0.8], [0.2]], size=(2, 80))
    rows = _rows([(40, 40)], np.full(80, 20), centres, rng)
    level = own[rows["cluster"]] + 0.6 * (rows["x"].to_numpy() - centres[rows["cluster"]])
    return rows, np.exp(level + np.array([[0], [0.7]]))


def allocation_and_effect(rng: Generator) -> Drawn:
    """One stratum of 10+10 clusters with an effect of 0.8, and one of 17+3 with none."""
    centres, own = rng.normal(0, 0.3, size=(2, 40))
    rows = _rows([(10, 10), (17, 3)], rng.integers(15, 46, 40), centres, rng)
    control = own[rows["cluster"]] + rows["x"].to_numpy() / 2
    return rows, np.array([control, control + 0.8 * (rows["stratum"] == 0)])


def unequal_arms(rng: Generator) -> Drawn:
    """30 control clusters against 8, with an effect that varies about 0."""
    centres, own, effects = rng.normal(0, [[0.3], [0.25], [0.5]], size=(3, 38))
    rows = _rows([(30, 8)], rng.integers(15, 46, 38), centres, rng)
    control = own[rows["cluster"]] + rows["x"].to_numpy() / 2
    return rows, np.array([control, control + effects[rows["cluster"]]])


@dataclass(frozen=True)
class Scenario:
    """How to draw a trial, and the options to analyse it with."""

    draw: Callable[[Generator], Drawn]
    options: dict[str, Any]

    def trial(self, rng: Generator) -> tuple[pd.DataFrame, np.ndarray]:
        """A trial, and its average cluster's expected outcome under each arm."""
        rows, expected = self.draw(rng)
        family = FAMILIES[self.options.get("family", "gaussian")]
        rows["y"] = family.draw(rng, np.where(rows["arm"], expected[1], expected[0]), 1.0)
        return rows, pd.DataFrame(expected.T).groupby(rows["cluster"]).mean().mean().to_numpy()


SCENARIOS = {
    "x goes with size; ratio of means": Scenario(
        lambda rng: size_and_covariate("gaussian", rng),
        {"unmatched": True, "scale": "ratio", "slopes": "by-arm"},
    ),
    "x goes with size; slopes by arm": Scenario(
        lambda rng: size_and_covariate("gaussian", rng), {"unmatched": True, "slopes": "by-arm"}
    ),
    "x goes with size; risk difference": Scenario(
        lambda rng: size_and_covariate("binomial", rng), {"unmatched": True, "family": "binomial"}
    ),
    "x acts only within clusters": Scenario(
        between_and_within, {"unmatched": True, "family": "poisson"}
    ),
    "strata differ in allocation and effect": Scenario(
        allocation_and_effect, {"stratum": "stratum"}
    ),
    "30 clusters against 8": Scenario(unequal_arms, {"unmatched": True}),
}


def replicates(name: str, count: int, seed: int = 2014) -> pd.DataFrame:
    """For each trial and calibrated row with an interval, whether it covers and is marked.

    `covers` is of the trial's own effect. The population's is that of all the trials together.
    """
    scenario, rows, arm_means = SCENARIOS[name], [], []
    methods = METHODS
    if not scenario.options.keys() & {"family", "slopes"}:
        methods = [each for each in METHODS if each != "mean_robust"]
    options = ROLES | scenario.options | {"methods": methods, "permutations": 999}
    for number in range(count):
        trial, means = scenario.trial(np.random.default_rng([seed, number]))
        arm_means.append(means)
        result = paircal.analyze(trial, **options, distinct_rows=True).to_dict()
        warned = any(note["code"] == "calibration_differs" for note in result["notes"])
        for row in result["estimates"]:
            if row["analysis"] == "calibrated" and row["lower"] is not None:
                doubted = warned and row["method"] != "mean_robust"
                marked = doubted or row["caution"] is not None
                rows.append(row | {"marked": marked, "trial": number})
    table = pd.DataFrame(rows)
    truths = {
        "covers": np.array(arm_means)[table["trial"]].T,
        "covers_population": np.mean(arm_means, axis=0),
    }
    for column, (control, intervention) in truths.items():
        truth = np.where(table["scale"] == "ratio", intervention / control, intervention - control)
        table[column] = (table["lower"] <= truth) & (truth <= table["upper"])
    return table[["method", "marked", *truths]]
