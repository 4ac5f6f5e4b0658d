"""Cluster means by model-robust standardization, which check the calibration.

Calibration moves a cluster's intercept onto other clusters' rows. Under a log or logit link, that
is biased if a covariate acts differently between clusters than within them. The means here use no
cluster's intercept, so their errors are the same in both arms and randomization cancels them.
"""

import numpy as np
from scipy.optimize import brentq

from paircal.models.calibration.standardising import Calibration
from paircal.models.support.arrays import Floats
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import Family


def robust_means(calibration: Calibration, estimand: Estimand) -> Floats:
    """ȳ − g + Ḡ: a cluster's mean, less its own prediction, plus its stratum's.

    A row's prediction in arm t is h⁻¹(α_t + β′x), with the calibration's β.
    """
    trial, assignment = calibration.trial, calibration.trial.assignment
    by_cluster, by_stratum = trial.by_cluster, assignment.by_stratum
    weights = estimand.weights(trial)
    importance = weights * assignment.arm_share
    among_observed = trial.observed_size / by_cluster.spread(trial.cluster_denominators)
    means, size = trial.cluster_means.copy(), trial.weighted_size
    for arm, linear in enumerate(trial.covariate_effects(calibration.fit.slopes)):
        in_arm = assignment.arm == arm
        arm_mean = np.average(trial.cluster_means[in_arm], weights=weights[in_arm])
        if trial.at_limit[in_arm].all() and np.ptp(trial.cluster_means[in_arm]) == 0:
            # With no events in the arm, or only events, every prediction is that limit.
            continue
        shares = among_observed * by_cluster.spread(weights * in_arm / weights[in_arm].sum())
        level = _level(trial.family, linear[shares > 0], shares[shares > 0], arm_mean)
        predicted = trial.family.mean(level + linear, np)
        own = by_cluster.sums(predicted * among_observed)
        of_all_rows = by_cluster.sums(predicted * size) / by_cluster.sums(size)
        of_strata = by_stratum.sums(importance * of_all_rows) / by_stratum.sums(importance)
        means[in_arm] += (by_stratum.spread(of_strata) - own)[in_arm]
    return means


def _level(family: Family, linear: Floats, shares: Floats, mean: float) -> float:
    """The α at which the rows' predictions, weighted by their shares, average to `mean`."""
    centre = float(family.link.apply(mean))
    if family.linear:
        return centre - float(shares @ linear)

    def excess(level: float) -> float:
        return float(shares @ family.mean(level + linear, np)) - mean

    # At the first bound every prediction is under the mean, and at the second over it.
    return float(brentq(excess, centre - linear.max() - 1, centre - linear.min() + 1, xtol=1e-12))
