"""Drawing synthetic trials from a scenario, and the effect that they truly have.

h(mean) = arm's intercept + pair effect + cluster effect + slope × g(covariates), where the slope
and the variances are solved to give the scenario's ICC and R² on the outcome's own scale.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from paircal.models.planning.scenario import Scenario
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import normal_grid

# The true means of clusters rarer than this are not looked at.
_NEGLIGIBLE = 1e-10


def _sizes(scenario: Scenario, score: Floats) -> Floats:
    spread = scenario.log_size_sd
    return np.asarray(
        np.maximum(np.rint(scenario.cluster_size * np.exp(spread * score - spread**2 / 2)), 2)
    )


def _hermite(sd: float) -> tuple[Floats, Floats]:
    """Points and weights for a smooth function of a normal variable with mean 0."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(15 if sd else 1)
    return sd * nodes, weights / weights.sum()


def harmonic_size(scenario: Scenario) -> float:
    """The harmonic mean of the cluster sizes, which sets the variance of their means."""
    score, weights = normal_grid(2001)
    return float(1 / (weights @ (1 / _sizes(scenario, score))))


def outcome_variance(scenario: Scenario) -> float:
    """The variance of one participant's outcome under control."""
    return scenario.distribution.total_variance(
        scenario.means[0], scenario.sd or 1.0, scenario.icc, scenario.covariate_r2
    )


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

    def arm_mean(self, intercept: float, treated: bool, by_participant: bool = False) -> float:
        """The mean outcome if every cluster had one arm, over clusters or over participants."""
        scenario = self.scenario
        index, index_weights = normal_grid(801)
        signal = self.slope * self.signal(index * np.hypot(1, self.covariate_sd))
        variance = self.pair_sd**2 + self.cluster_sd**2 + (scenario.slope_sd * signal) ** 2
        variance += treated * scenario.effect_sd**2
        shifts, weights = np.zeros(1), np.ones(1)
        if treated and scenario.effect_by_size:
            score, weights = normal_grid(801 if by_participant else 41)
            shifts = scenario.effect_by_size * score
            weights = weights * (_sizes(scenario, score) if by_participant else 1)
        eta = intercept + signal + shifts[:, None]
        means = scenario.distribution.marginal_mean(eta, variance, np)
        return float(weights @ means @ index_weights / weights.sum())

    def arm_log_mean(self, intercept: float, treated: bool, by_participant: bool) -> float:
        """The average log of a cluster's true mean under one arm. NaN if a mean can be negative."""
        scenario = self.scenario
        variance = self.pair_sd**2 + self.cluster_sd**2 + treated * scenario.effect_sd**2
        by_size, tilt = treated * scenario.effect_by_size, 0.0
        if by_participant and by_size:
            # Weighing by size leaves a log-normal size's score normal but for rounding, so its
            # mean and variance describe it.
            score, weights = normal_grid(801)
            weights = weights * _sizes(scenario, score)
            tilt = float(np.average(score, weights=weights))
            variance += by_size**2 * (np.average((score - tilt) ** 2, weights=weights) - 1)
        sds = (variance + by_size**2) ** 0.5, scenario.slope_sd, self.covariate_sd
        nodes, shares = zip(*map(_hermite, sds), strict=True)
        levels, slopes, centres = (each[..., None] for each in np.ix_(*nodes))
        index, index_weights = normal_grid(401)
        signal = self.slope * (1 + slopes) * self.signal(centres + index)
        eta = intercept + by_size * tilt + levels + signal
        means = scenario.distribution.mean(eta, np) @ index_weights
        share = np.einsum("i,j,k->ijk", *shares)
        seen = share > _NEGLIGIBLE
        return float(share[seen] @ np.log(means[seen])) if (means[seen] > 0).all() else np.nan


@lru_cache(maxsize=64)
def population_of(scenario: Scenario) -> Population:
    """The spreads on the link's scale that give the scenario's ICC and R²."""
    total = outcome_variance(scenario)
    between, within = scenario.distribution.link_variances(
        scenario.means[0], total * scenario.icc, total * (1 - scenario.icc) * scenario.covariate_r2
    )
    unmatched = between * (1 - scenario.matching_correlation)
    return Population(
        scenario,
        within**0.5,
        (between - unmatched) ** 0.5,
        (unmatched * (1 - scenario.imbalance)) ** 0.5,
        (unmatched * scenario.imbalance / within) ** 0.5 if within else 0.0,
    )


@lru_cache(maxsize=64)
def _solved(scenario: Scenario) -> tuple[Population, tuple[float, ...]]:
    """The population, and the two arms' intercepts that give the scenario's means exactly."""
    population = population_of(scenario)
    # The steepest that g can be is under 2.
    varying = 2 * scenario.slope_sd * population.slope * np.hypot(1, population.covariate_sd)
    if scenario.distribution.counts_events and varying > 0.7:
        raise InputError(
            f"{mention('slope_sd')} is so large that the mean count would be unstable or infinite."
        )

    return population, tuple(
        scenario.distribution.intercept_for(mean, partial(population.arm_mean, treated=treated))
        for treated, mean in zip((False, True), scenario.means, strict=True)
    )


@lru_cache(maxsize=64)
def true_effect(scenario: Scenario, estimand: Estimand) -> float:
    """The estimand on its working scale: over clusters, or over participants if so weighted."""
    population, by_arm = _solved(scenario)
    means, by_participant = np.array(scenario.means), estimand.weighting.uses_sizes
    if estimand.scale.averages_logs:
        logs = [population.arm_log_mean(by_arm[arm], bool(arm), by_participant) for arm in (0, 1)]
        if np.isnan(logs).any():
            raise InputError(
                f"{mention('scale', estimand.scale.name)} has no true value here, since a "
                f"cluster's true mean can be 0 or less. Raise {mention('baseline')}, or use "
                "another scale."
            )
        return float(estimand.differences(np.array(logs)))
    if by_participant and scenario.effect_by_size:
        means[1] = population.arm_mean(by_arm[1], True, by_participant=True)
    effect = float(estimand.effect(means))
    if not np.isfinite(effect) or not estimand.scale.suits(scenario.distribution):
        raise InputError(
            f"{mention('scale')} cannot be {estimand.scale.name} with this {mention('family')} "
            f"and {mention('baseline')}."
        )
    return effect


def _cluster_covariates(
    scenario: Scenario, effects: Floats, generator: np.random.Generator
) -> Floats:
    """Independent, equally strong covariates that explain a share of standardised `effects`."""
    count, share = scenario.cluster_covariates, scenario.cluster_covariate_r2
    noise = generator.standard_normal((count, len(effects)))
    # Only the covariates' sum is tied to the effects, and it keeps its variance.
    own = noise.mean(axis=0)
    values = noise - own + (1 - share) ** 0.5 * own + (share / count) ** 0.5 * effects
    if not scenario.cluster_covariate_skew:
        return np.asarray(values)
    # A log-normal variable with coefficient of variation c has skewness c³ + 3c.
    cv = 2 * np.sinh(np.arcsinh(scenario.cluster_covariate_skew / 2) / 3)
    return np.asarray(np.exp(np.log1p(cv**2) ** 0.5 * values))


def generate(scenario: Scenario, generator: np.random.Generator) -> dict[str, Any]:
    """The columns: pair or stratum, cluster, arm, x1, x2…, z1, z2… and synthetic_outcome."""
    population, by_arm = _solved(scenario)
    layout, normal = np.array(scenario.layout), generator.standard_normal
    stratum = np.repeat(np.arange(len(layout)), layout.sum(axis=1))
    clusters = len(stratum)

    def by_pair() -> Floats:
        return normal(len(layout))[stratum]

    shared = scenario.size_correlation
    score = shared**0.5 * by_pair() + (1 - shared) ** 0.5 * normal(clusters)
    cluster = np.repeat(np.arange(clusters), _sizes(scenario, score).astype(int))
    # A stratum's clusters are exchangeable, so treating its last ones is the same as randomizing.
    treated = np.repeat(np.tile([0, 1], len(layout)), layout.ravel())
    intercepts = np.take(by_arm, treated) + population.pair_sd * by_pair()
    own_effects = normal(clusters)
    intercepts += population.cluster_sd * own_effects
    responses = by_pair() if scenario.scheme.paired else normal(clusters)
    intercepts += treated * (scenario.effect_sd * responses + scenario.effect_by_size * score)
    slopes = population.slope * (1 + scenario.slope_sd * normal(clusters))
    x = normal((scenario.covariates, len(cluster)))
    x += population.covariate_sd * normal((scenario.covariates, clusters))[:, cluster]
    index = x.sum(axis=0) / max(scenario.covariates, 1) ** 0.5
    family = scenario.distribution
    mean = family.mean(intercepts[cluster] + slopes[cluster] * population.signal(index), np)
    residual = outcome_variance(scenario) * (1 - scenario.icc) * (1 - scenario.covariate_r2)
    outcome = family.draw(generator, mean, residual)
    for values, share in ((outcome, scenario.missing_outcomes), (x, scenario.missing_covariates)):
        if share:
            values[generator.random(values.shape) < share] = np.nan
    columns = {
        scenario.scheme.group: stratum[cluster] + 1,
        "cluster": cluster + 1,
        "arm": treated[cluster],
    }
    columns |= {f"x{at + 1}": values for at, values in enumerate(x)}
    if scenario.cluster_covariates:
        # Drawn last, so that a seed gives the same participants with or without them.
        z = _cluster_covariates(scenario, own_effects, generator)
        columns |= {f"z{at + 1}": values[cluster] for at, values in enumerate(z)}
    return columns | {"synthetic_outcome": outcome}
