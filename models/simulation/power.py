"""The power of `mean`, which is a paired t-test on the pair differences."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv, ndtr

from paircal.models.estimate import critical_value
from paircal.models.families import FAMILIES
from paircal.models.simulation.generator import harmonic_size, outcome_variance
from paircal.models.simulation.scenario import Scenario

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(400)


def t_power(effect: float, variance: float, pairs: int, level: float) -> float:
    """The two-sided power, where one pair's difference has this variance.

    This is the noncentral t distribution, averaged over the sample sd's quantiles, since SciPy's
    own returns NaN far in its tails.
    """
    df, shift = pairs - 1, abs(effect) * (pairs / variance) ** 0.5
    bar = critical_value(level, df) * np.sqrt(2 * gammaincinv(df / 2, (_NODES + 1) / 2) / df)
    return min(float(_WEIGHTS @ (ndtr(shift - bar) + ndtr(-shift - bar)) / 2), 1.0)


def detectable(
    variance: Callable[[float], float], pairs: int, level: float, power: float, limit: float
) -> float:
    """The effect nearest 0 that has this power, on the side of `limit`; NaN if it lies beyond.

    `variance` gives one pair's variance at an effect.
    """
    unit = np.copysign((variance(0) / pairs) ** 0.5, limit)

    def excess(z: float) -> float:
        return t_power(z * unit, variance(z * unit), pairs, level) - power

    top = min(limit / unit, 1e9)
    return float(unit * brentq(excess, 0, top, xtol=1e-10)) if excess(top) > 0 else np.nan


def pair_variance(scenario: Scenario, effect: float, calibrated: bool) -> float:
    """The variance of one pair's difference. Calibration assumes that the regression is right."""
    size = harmonic_size(scenario) * (1 - scenario.missing_outcomes)
    means = np.array([scenario.means[0], scenario.means[0] + effect])
    total = sum(outcome_variance(scenario, mean) for mean in means)
    between, within = scenario.icc * (1 - scenario.matching_correlation), 1 - scenario.icc
    # The effect's own spread is on the link's scale; the mean's slope there carries it over.
    varying = float(scenario.effect_sd * FAMILIES[scenario.family].variance(means)[1]) ** 2
    if not calibrated:
        return float(total * (between + within / size) + varying)
    explained, residual = within * scenario.covariate_r2, within * (1 - scenario.covariate_r2)
    # Error in the slopes multiplies whatever imbalance the trial is left with overall.
    imbalance = 1 / size + (between * scenario.imbalance / explained if explained else 0)
    df = max(2 * scenario.pairs * (scenario.cluster_size * (1 - scenario.missing_outcomes) - 1), 1)
    slopes = scenario.covariates * residual * imbalance / df
    return float(total * (between * (1 - scenario.imbalance) + residual / size + slopes) + varying)
