"""The power of `mean`: a paired t-test, or once adjusted the t-test of an intercept."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv, ndtr

from paircal.models.planning.generator import harmonic_size, outcome_variance, population_of
from paircal.models.planning.scenario import Scenario
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import critical_value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(400)
_FEW_NODES, _FEW_WEIGHTS = np.polynomial.legendre.leggauss(48)


def inflation(pairs: int, slopes: int) -> float:
    """The mean factor by which estimating normal cluster covariates' slopes raises the variance."""
    return (pairs - 2) / (pairs - 2 - slopes) if slopes else 1.0


def t_power(effect: float, variance: float, pairs: int, level: float, slopes: int = 0) -> float:
    """The two-sided power, where one pair's difference has this variance.

    This is the noncentral t distribution, averaged over the sample sd's quantiles, since SciPy's
    own returns NaN far in its tails. With `slopes` for normal cluster covariates, it is also
    averaged over their chance imbalance, which takes a beta-distributed share of the information.
    """
    df, shift = pairs - 1 - slopes, abs(effect) * (pairs / variance) ** 0.5
    bar = critical_value(level, df) * np.sqrt(2 * gammaincinv(df / 2, (_NODES + 1) / 2) / df)
    kept, shares = np.ones(1), np.ones(1)
    if slopes:
        kept = betaincinv((pairs - slopes) / 2, slopes / 2, (_FEW_NODES + 1) / 2)
        shares = _FEW_WEIGHTS / 2
    shifts = shift * np.sqrt(kept)[:, None]
    return min(float(shares @ (ndtr(shifts - bar) + ndtr(-shifts - bar)) @ _WEIGHTS / 2), 1.0)


def detectable(
    variance: Callable[[float], float],
    pairs: int,
    level: float,
    power: float,
    limit: float,
    slopes: int = 0,
) -> float:
    """The effect nearest 0 that has this power, on the side of `limit`; NaN if it lies beyond.

    `variance` gives one pair's variance at an effect.
    """
    se = np.copysign((variance(0) / pairs) ** 0.5, limit)

    def excess(z: float) -> float:
        return t_power(z * se, variance(z * se), pairs, level, slopes) - power

    # A count's variance grows with the effect, so the power need not rise all the way.
    low = 0.0
    for high in np.unique(np.minimum(2.0 ** np.arange(30), limit / se)):
        if excess(high) > 0:
            return float(se * brentq(excess, low, high, xtol=1e-10))
        low = high
    return np.nan


def _variance_parts(scenario: Scenario, means: Floats) -> tuple[Floats, Floats, Floats]:
    """In each arm: the variance between clusters, that explained within them, and the rest.

    The first two are constant on the link's scale, so the mean's slope carries them from control
    to the intervention.
    """
    family, total = scenario.distribution, outcome_variance(scenario)
    carried = (family.variance(means) / family.variance(means)[0]) ** 2
    between = total * scenario.icc * carried
    explained = total * (1 - scenario.icc) * scenario.covariate_r2 * carried
    return between, explained, family.residual_variance(means, total, between + explained)


def pair_variance(scenario: Scenario, effect: float, analysis: str) -> float:
    """The variance of one pair's difference, or for `adjusted` of its residual.

    Calibration and adjustment are taken to have the right regression.
    """
    size = harmonic_size(scenario) * (1 - scenario.missing_outcomes)
    means = np.array([scenario.means[0], scenario.means[0] + effect])
    between, explained, residual = _variance_parts(scenario, means)
    unmatched = between * (1 - scenario.matching_correlation)
    # What a pair's clusters share cancels only as far as it moves both arms' means alike.
    varying = scenario.matching_correlation * np.diff(between**0.5)[0] ** 2
    varying += (scenario.effect_sd * scenario.distribution.variance(means)[1]) ** 2
    removable = unmatched * scenario.imbalance + explained / size
    kept = varying + (unmatched * (1 - scenario.imbalance) + residual / size).sum()
    if analysis == "crude":
        return float(kept + removable.sum())
    family = scenario.distribution
    # The robust means move every cluster by its arm's slope, but on a curved link a cluster's own
    # slope depends on its level.
    bend = family.variance(means + 0.5) - family.variance(means - 0.5)
    kept += between[0] * (bend / family.variance(means)[0]) ** 2 @ removable / 2
    if analysis == "adjusted":
        # A straight line follows the mean by its average slope in the link, which for events is
        # their residual variance. One line serves both arms.
        steepness = family.variance(means) / family.variance(means)[0]
        steepness *= 1 if family.linear else residual[0]
        explicable = population_of(scenario).cluster_sd ** 2 * scenario.cluster_covariate_r2
        kept -= explicable * steepness.sum() ** 2 / 2
    # Error in the slopes multiplies whatever imbalance the trial is left with overall.
    imbalance = removable[0] / explained[0] if explained[0] else 1 / size
    df = max(2 * scenario.pairs * (scenario.cluster_size * (1 - scenario.missing_outcomes) - 1), 1)
    slopes = scenario.covariates * residual.sum() * imbalance / df
    # The last term is the effect's own dependence on the pair's covariate mix.
    return float(kept + slopes + np.diff(removable**0.5)[0] ** 2 / 2)
