"""Drawing synthetic trials from a scenario, and the effect that they truly have.

h(mean) = arm's level + pair effect + cluster effect + slope × g(covariates), where the slope and
the variances are solved to give the scenario's ICC and R² on the outcome's own scale.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import expit, logit

from paircal.models.arrays import Floats
from paircal.models.errors import InputError
from paircal.models.estimand import Estimand
from paircal.models.families import FAMILIES
from paircal.models.simulation.scenario import Scenario


def _normal_grid(points: int, reach: float = 8.0) -> tuple[Floats, Floats]:
    """Points and weights for a standard normal. An even grid copes with kinks and steps."""
    nodes = np.linspace(-reach, reach, points)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def _sizes(scenario: Scenario, score: Floats) -> Floats:
    spread = scenario.log_size_sd
    return np.asarray(
        np.maximum(np.rint(scenario.cluster_size * np.exp(spread * score - spread**2 / 2)), 2)
    )


def harmonic_size(scenario: Scenario) -> float:
    """The harmonic mean of the cluster sizes, which sets the variance of their means."""
    score, weights = _normal_grid(2001)
    return float(1 / (weights @ (1 / _sizes(scenario, score))))


def outcome_variance(scenario: Scenario) -> float:
    """The variance of one participant's outcome under control."""
    mean = scenario.means[0]
    if scenario.family == "poisson":
        return mean / (1 - scenario.covariate_r2) / (1 - scenario.icc)
    return mean * (1 - mean) if scenario.family == "binomial" else (scenario.sd or 1.0) ** 2


def _link_variances(scenario: Scenario) -> tuple[float, float]:
    """On the link's scale, the variance between clusters and that explained within them."""
    mean = scenario.means[0]
    total = outcome_variance(scenario)
    between, within = total * scenario.icc, total * (1 - scenario.icc) * scenario.covariate_r2
    if scenario.family == "gaussian":
        return between, within
    if scenario.family == "poisson":
        return np.log1p(between / mean**2), np.log1p(within / (mean**2 + between))
    nodes, weights = _normal_grid(161)
    wanted = np.array([mean, between**0.5, within**0.5])

    def excess(values: Floats) -> Floats:
        risk = expit(values[0] + values[1] * nodes[:, None] + values[2] * nodes)
        by_cluster = risk @ weights
        overall = weights @ by_cluster
        spreads = (
            weights @ (by_cluster - overall) ** 2,
            weights @ (risk - by_cluster[:, None]) ** 2 @ weights,
        )
        return np.asarray((np.array([overall, *np.sqrt(spreads)]) - wanted) / total)

    start = np.array([logit(mean), *np.minimum(wanted[1:] / total, 1)])
    solved = least_squares(excess, start, xtol=1e-13, ftol=1e-13, gtol=1e-13)
    if solved.cost > 1e-10 or np.abs(solved.x[1:]).max() > 8:
        raise InputError(
            "'icc' and 'covariate_r2' are too high for a binary outcome with this 'baseline'."
        )
    return float(solved.x[1] ** 2 * (between > 0)), float(solved.x[2] ** 2 * (within > 0))


@dataclass(frozen=True)
class Population:
    """A scenario on the link's scale.

    Attributes
    ----------
    scenario : Scenario
    slope : float
        Of the covariates' index, which has sd 1 within a cluster.
    pair_sd, cluster_sd : float
    covariate_sd : float
        Of a covariate's mean from cluster to cluster.
    """

    scenario: Scenario
    slope: float
    pair_sd: float
    cluster_sd: float
    covariate_sd: float

    def signal(self, index: Floats) -> Floats:
        """g: a straight line, bent into a V that the calibration regression does not fit."""
        bent = (np.abs(index) - np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 / np.pi)
        share = self.scenario.curvature
        return np.asarray(np.sqrt(1 - share) * index + np.sqrt(share) * bent)

    def arm_mean(self, level: float, treated: bool, by_participant: bool = False) -> float:
        """The mean outcome if every cluster had one arm, over clusters or over participants."""
        scenario = self.scenario
        index, index_weights = _normal_grid(801)
        signal = self.slope * self.signal(index * np.hypot(1, self.covariate_sd))
        variance = self.pair_sd**2 + self.cluster_sd**2 + (scenario.slope_sd * signal) ** 2
        variance += treated * scenario.effect_sd**2
        shifts, weights = np.zeros(1), np.ones(1)
        if treated and scenario.effect_by_size:
            score, weights = _normal_grid(801 if by_participant else 41)
            shifts = scenario.effect_by_size * score
            weights = weights * (_sizes(scenario, score) if by_participant else 1)
        eta = level + signal + shifts[:, None]
        if scenario.family == "binomial":
            nodes = zip(*_normal_grid(81), strict=True)
            means = sum(weight * expit(eta + node * variance**0.5) for node, weight in nodes)
        else:
            means = (
                eta
                if scenario.family == "gaussian"
                else np.exp(np.minimum(eta + variance / 2, 600))
            )
        return float(weights @ means @ index_weights / weights.sum())


@lru_cache(maxsize=64)
def _solved(scenario: Scenario) -> tuple[Population, tuple[float, ...]]:
    """The population, and the two arms' levels that give the scenario's means exactly."""
    between, within = _link_variances(scenario)
    unmatched = between * (1 - scenario.matching_correlation)
    population = Population(
        scenario,
        within**0.5,
        (between - unmatched) ** 0.5,
        (unmatched * (1 - scenario.imbalance)) ** 0.5,
        (unmatched * scenario.imbalance / within) ** 0.5 if within else 0.0,
    )
    # The steepest that g can be is under 2.
    varying = 2 * scenario.slope_sd * population.slope * np.hypot(1, population.covariate_sd)
    if scenario.family == "poisson" and varying > 0.7:
        raise InputError(
            "'slope_sd' is so large that the mean count would be unstable or infinite."
        )

    def level(mean: float, treated: bool) -> float:
        if scenario.family == "binomial":
            return float(
                brentq(lambda at: population.arm_mean(at, treated) - mean, -200, 200, xtol=1e-13)
            )
        at_zero = population.arm_mean(0.0, treated)
        return mean - at_zero if scenario.family == "gaussian" else float(np.log(mean / at_zero))

    return population, (level(scenario.means[0], False), level(scenario.means[1], True))


def true_effect(scenario: Scenario, estimand: Estimand) -> float:
    """The estimand on its working scale: over clusters, or over participants if so weighted."""
    population, levels = _solved(scenario)
    means = np.array(scenario.means)
    if estimand.weights == "participants" and scenario.effect_by_size:
        means[1] = population.arm_mean(levels[1], True, by_participant=True)
    effect = float(estimand.effect(means))
    if not np.isfinite(effect) or (
        estimand.scale == "odds-ratio" and scenario.family != "binomial"
    ):
        raise InputError(f"'scale' cannot be {estimand.scale} with this 'family' and 'baseline'.")
    return effect


def generate(scenario: Scenario, generator: np.random.Generator) -> dict[str, Any]:
    """One trial's columns: pair, cluster, arm, x1, x2… and synthetic_outcome."""
    population, levels = _solved(scenario)
    clusters, normal = 2 * scenario.pairs, generator.standard_normal

    def by_pair() -> Floats:
        return np.repeat(normal(scenario.pairs), 2)

    shared = scenario.size_correlation
    score = shared**0.5 * by_pair() + (1 - shared) ** 0.5 * normal(clusters)
    cluster = np.repeat(np.arange(clusters), _sizes(scenario, score).astype(int))
    # A pair's clusters are exchangeable, so treating the second is the same as randomizing.
    treated = np.arange(clusters) % 2
    intercepts = np.take(levels, treated) + population.pair_sd * by_pair()
    intercepts += population.cluster_sd * normal(clusters)
    intercepts += treated * (scenario.effect_sd * by_pair() + scenario.effect_by_size * score)
    slopes = population.slope * (1 + scenario.slope_sd * normal(clusters))
    x = normal((scenario.covariates, len(cluster)))
    x += population.covariate_sd * normal((scenario.covariates, clusters))[:, cluster]
    index = x.sum(axis=0) / max(scenario.covariates, 1) ** 0.5
    mean = FAMILIES[scenario.family].mean(
        intercepts[cluster] + slopes[cluster] * population.signal(index), np
    )
    if scenario.family == "gaussian":
        residual = outcome_variance(scenario) * (1 - scenario.icc) * (1 - scenario.covariate_r2)
        outcome = mean + residual**0.5 * normal(len(mean))
    elif scenario.family == "binomial":
        outcome = 1.0 * (generator.random(len(mean)) < mean)
    else:
        outcome = 1.0 * generator.poisson(np.minimum(mean, 1e15))
    for values, share in ((outcome, scenario.missing_outcomes), (x, scenario.missing_covariates)):
        if share:
            values[generator.random(values.shape) < share] = np.nan
    ids = {"pair": cluster // 2 + 1, "cluster": cluster + 1, "arm": cluster % 2}
    return (
        ids | {f"x{at + 1}": values for at, values in enumerate(x)} | {"synthetic_outcome": outcome}
    )
