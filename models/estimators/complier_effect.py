"""The effect among compliers: the effect on the outcome, over the effect on who was treated."""

import numpy as np

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.estimate import Estimate, critical_value, finite

# A difference in uptake below this is only rounding.
_ROUNDING = 1e-12


def complier_effect(outcome: MeanEstimator, uptake: MeanEstimator, level: float) -> Estimate:
    """θ_Y/θ_D with its delta-method se and Fieller's interval, which has no limits if unbounded.

    Both are differences from one analysis of the same rows.
    """
    effect, share = outcome.effect, uptake.effect
    if not abs(share) > _ROUNDING:
        return Estimate()
    ratio = effect / share
    if not outcome.has_interval:
        return Estimate(ratio)
    of_uptake = uptake.comparison.terms
    residuals = outcome.comparison.terms - ratio * of_uptake
    se = finite(np.linalg.norm(residuals) / abs(share))
    # Fieller's inequality for β = ratio + x is a x² + 2 b x − c ≤ 0, which loses no digits.
    t_squared = critical_value(level, outcome.comparison.df) ** 2
    a = share**2 - t_squared * (of_uptake @ of_uptake)
    b = t_squared * (residuals @ of_uptake)
    c = t_squared * (residuals @ residuals)
    if not a > 0:
        return Estimate(ratio, se=se)
    centre, half = ratio - b / a, np.sqrt(b**2 + a * c) / a
    return Estimate(ratio, float(centre - half), float(centre + half), se)
