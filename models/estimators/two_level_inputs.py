"""What the two-level model is given, from the clusters' means and cluster covariates.

A mean μ becomes g(M) + g′(M) r (μ − M), where M is its arm's mean and g the scale's link. The
arms' plain averages of these values then differ by the estimand, even where μ is 0. As published,
r is 1.
"""

from dataclasses import replace

import numpy as np

from paircal.models.calibration.cluster_means import ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance
from paircal.models.estimators.trial_design import TrialDesign
from paircal.models.pooling.differences import FirstLevel
from paircal.models.support.arrays import Floats
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.links import IDENTITY, Link


def first_level(
    design: TrialDesign, means: ClusterMeans, covariance: MeanCovariance, estimand: Estimand
) -> FirstLevel:
    """The paper's level 1′, on the two-level scale. It is not finite if a ratio does not exist."""
    scale, averaged = estimand.two_level_scale, means.averaged(estimand.two_level_scale)
    link = IDENTITY if scale.averages_logs else scale.link
    with np.errstate(divide="ignore", invalid="ignore"):
        values, slopes = _values(design, averaged, means.weights, estimand, link)
        if scale.averages_logs:
            slopes = slopes / np.exp(averaged)
        if not np.isfinite(values).all():
            values, slopes = values * np.nan, slopes * np.nan
    found = design.differences(values, covariance.scaled(slopes), estimand.sign)
    return replace(found, by_precision=estimand.as_published)


def moderators(
    design: TrialDesign, covariates: Floats, weights: Floats, estimand: Estimand
) -> Floats:
    """Level 2′'s regressors, from cluster covariates (columns × clusters)."""
    values = _values(design, covariates, weights, estimand, IDENTITY)[0]
    return design.moderators(values, estimand.sign)


def _values(
    design: TrialDesign, means: Floats, weights: Floats, estimand: Estimand, link: Link
) -> tuple[Floats, Floats]:
    """The values, and their derivatives in the means."""
    assignment, stretch = design.assignment, design.stretch(weights)
    if estimand.as_published or np.allclose(stretch, 1, rtol=1e-12, atol=0):
        stretch = np.ones(len(assignment))
        if link == IDENTITY:
            return means, stretch
    centres = assignment.arm_means(means, weights)[..., assignment.arm]
    slopes = link.slope(centres) * stretch
    return link.apply(centres) + slopes * (means - centres), slopes
