"""Trials in which a row can miss the average cluster's effect, judged by potential outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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
METHODS = ["mean", "mean_permutation", "bayes_exact"]
PUBLISHED = ["mean", "bayes_exact"]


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


def between_and_within(family: str, rng: Generator) -> Drawn:
    """80 unmatched clusters, where x raises the outcome, but a cluster's mean of x does not."""
    centres, own = rng.normal(0, [[0.8], [0.2]], size=(2, 80))
    rows = _rows([(40, 40)], np.full(80, 20), centres, rng)
    level, within = own[rows["cluster"]], rows["x"].to_numpy() - centres[rows["cluster"]]
    if family == "binomial":
        return rows, expit(level + 1.5 * within + np.array([[-1], [0.5]]))
    return rows, np.exp(level + 0.6 * within + np.array([[0], [0.7]]))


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


def multiplied(ratio: float, rng: Generator) -> Drawn:
    """30 pairs, where the intervention multiplies a positive outcome by `ratio`."""
    centres, own = rng.normal(0, [[0.3], [0.25]], size=(2, 60))
    rows = _rows([(1, 1)] * 30, rng.integers(10, 41, 60), centres, rng)
    level = rng.normal(0, 0.4, 30)[rows["stratum"]] + own[rows["cluster"]]
    return rows, np.exp(level + 0.3 * rows["x"].to_numpy() + np.log([[1], [ratio]]))


def log_normal(rng: Generator, means: np.ndarray) -> np.ndarray:
    """Costs whose logs have an sd of 1.2."""
    return means * rng.lognormal(-(1.2**2) / 2, 1.2, len(means))


def overdispersed(rng: Generator, means: np.ndarray) -> np.ndarray:
    """Negative binomial counts of size 0.5."""
    return rng.poisson(means * rng.gamma(0.5, 2, len(means)))


def large_clusters(rng: Generator) -> Drawn:
    """4 pairs of 300 a cluster, which differ by over four times their sampling error."""
    centres, own = rng.normal(0, [[0.3], [0.25]], size=(2, 8))
    rows = _rows([(1, 1)] * 4, np.full(8, 300), centres, rng)
    control = own[rows["cluster"]] + rows["x"].to_numpy() / 2
    return rows, np.array([control, control + 0.3])


@dataclass(frozen=True)
class Scenario:
    """How to draw a trial, its options, and any outcomes that are not its family's own."""

    draw: Callable[[Generator], Drawn]
    options: dict[str, Any]
    outcomes: Callable[[Generator, np.ndarray], np.ndarray] | None = None

    def trial(self, rng: Generator) -> tuple[pd.DataFrame, np.ndarray]:
        """A trial, and its average cluster's expected outcome under each arm."""
        rows, expected = self.draw(rng)
        family = FAMILIES[self.options.get("family", "gaussian")]
        means = np.where(rows["arm"], expected[1], expected[0])
        rows["y"] = self.outcomes(rng, means) if self.outcomes else family.draw(rng, means, 1.0)
        return rows, pd.DataFrame(expected.T).groupby(rows["cluster"]).mean().mean().to_numpy()


_UNMATCHED, _PAIRED = {"unmatched": True}, {"pair": "stratum"}
_RISK, _COUNT = {"family": "binomial"}, {"family": "poisson"}
_UP_A_QUARTER, _UP_A_HALF = partial(multiplied, 1.25), partial(multiplied, 1.5)
SCENARIOS = {
    "x acts only within clusters; counts": Scenario(
        partial(between_and_within, "poisson"), _UNMATCHED | _COUNT
    ),
    "x acts only within clusters; risks": Scenario(
        partial(between_and_within, "binomial"), _UNMATCHED | _RISK
    ),
    "x goes with size; ratio of means": Scenario(
        partial(size_and_covariate, "gaussian"), _UNMATCHED | {"scale": "ratio"}
    ),
    "x goes with size; risk difference": Scenario(
        partial(size_and_covariate, "binomial"), _UNMATCHED | _RISK
    ),
    "log-normal costs, up a quarter": Scenario(_UP_A_QUARTER, _PAIRED, log_normal),
    "log-normal costs, up a half": Scenario(_UP_A_HALF, _PAIRED, log_normal),
    "overdispersed counts, up a quarter": Scenario(_UP_A_QUARTER, _PAIRED | _COUNT, overdispersed),
    "overdispersed counts, up a half": Scenario(_UP_A_HALF, _PAIRED | _COUNT, overdispersed),
    "4 pairs of large clusters": Scenario(large_clusters, _PAIRED),
    "strata differ in allocation and effect": Scenario(
        allocation_and_effect, {"stratum": "stratum"}
    ),
    "30 clusters against 8": Scenario(unequal_arms, _UNMATCHED),
}


def replicates(name: str, count: int, seed: int = 2014) -> pd.DataFrame:
    """For each trial and calibrated row with an interval, whether it covers the true effect.

    That is the average cluster's effect in all the trials together.
    """
    scenario, rows, arm_means = SCENARIOS[name], [], []
    options = ROLES | scenario.options | {"permutations": 999, "distinct_rows": True}
    # A synthetic count may happen to look like a code for missing.
    options["as_is"] = "y"
    # Sign flips within pairs have their own table, and are slow to invert.
    own = PUBLISHED if "pair" in options else METHODS
    for number in range(count):
        trial, means = scenario.trial(np.random.default_rng([seed, number]))
        arm_means.append(means)
        for published, methods in ((False, own), (True, PUBLISHED)):
            result = paircal.analyze(trial, **options, methods=methods, as_published=published)
            rows += [row | {"published": published} for row in result.to_dict()["estimates"]]
    table = pd.DataFrame(rows).query("analysis == 'calibrated'").dropna(subset="lower")
    control, intervention = np.mean(arm_means, axis=0)
    truth = np.where(table["scale"] == "ratio", intervention / control, intervention - control)
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    return table[["method", "published"]].assign(covers=covers)
