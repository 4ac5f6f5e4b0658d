"""The calibrated means by model-robust standardization. docs/methods.md defines them.

The paper moves a cluster's intercept onto other clusters' rows. Under a log or logit link, that
is biased if a covariate acts differently between clusters than within them. The predictions here
use no cluster's intercept, so their errors are alike in both arms and randomization cancels them.
"""

import numpy as np
from scipy.optimize import brentq

from paircal.models.calibration.cluster_means import half_events
from paircal.models.calibration.filling_in import FilledIn
from paircal.models.calibration.standardising import Calibration
from paircal.models.support.arrays import Floats
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import Family


def robust_means(calibration: Calibration, estimand: Estimand) -> Floats:
    """Each cluster's mean, with missing outcomes filled in, standardized to its stratum."""
    trial, filled = calibration.trial, FilledIn(calibration)
    weights = estimand.weights(trial)
    shares = trial.assignment.shares(weights)
    if estimand.scale.averages_logs:
        # A robust mean can be negative, so the logs of the paper's are corrected instead.
        added = half_events(trial)
        if not (filled.means + added > 0).all():
            return np.where(filled.means + added > 0, calibration.means, filled.means)
        step, error = filled.corrections(shares, 1 / (filled.means + added))
        return np.asarray(calibration.means + (calibration.means + added) * np.expm1(step + error))
    step, error = filled.corrections(shares)
    return _standardized(calibration, filled.means + step, weights) + error


def _standardized(calibration: Calibration, means: Floats, weights: Floats) -> Floats:
    """ȳ − g + Ḡ: a cluster's mean, less its own prediction, plus its stratum's.

    A row's prediction in arm t is h⁻¹(α_t + β′x), with the calibration's β.
    """
    trial = calibration.trial
    assignment, family = trial.assignment, trial.family
    by_cluster, by_stratum, size = trial.by_cluster, assignment.by_stratum, trial.weighted_size
    linear, sizes = calibration.fit.slopes @ trial.covariates, by_cluster.sums(size)
    shares, importance = assignment.shares(weights), weights * assignment.arm_share
    standardized = means.copy()
    for arm, arm_mean in enumerate(assignment.arm_means(means, weights)):
        if arm_mean in family.limits:
            # With no events in the arm, or only events, every prediction is that limit.
            continue
        in_arm, level = assignment.arm == arm, 0.0
        if not family.linear:
            rows = by_cluster.spread(in_arm)
            by_row = size * by_cluster.spread(shares / sizes)
            level = _level(family, linear[rows], by_row[rows], arm_mean)
        own = by_cluster.sums(size * family.mean(level + linear, np)) / sizes
        of_strata = by_stratum.sums(importance * own) / by_stratum.sums(importance)
        standardized[in_arm] += (by_stratum.spread(of_strata) - own)[in_arm]
    return standardized


def _level(family: Family, linear: Floats, shares: Floats, mean: float) -> float:
    """The α at which the rows' predictions, weighted by their shares, average to `mean`."""
    centre = float(family.link.apply(mean))

    def excess(level: float) -> float:
        return float(shares @ family.mean(level + linear, np)) - mean

    # At the first bound every prediction is under the mean, and at the second over it.
    return float(brentq(excess, centre - linear.max() - 1, centre - linear.min() + 1, xtol=1e-12))
