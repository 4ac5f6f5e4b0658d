"""The sampling covariance of the clusters' means, and the rules for irregular clusters."""

from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.trial.trial import Trial

# Variances below this share of the largest are only rounding.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class MeanCovariance:
    """diag(`own`) + L′R + R′L, which pairs never need to build whole.

    Attributes
    ----------
    own : ndarray
        What each cluster's own outcomes add to its mean's variance.
    left, right : ndarray
        L and R (slopes × clusters), through which the shared slopes tie the means together.
    """

    own: Floats
    left: Floats
    right: Floats

    @classmethod
    def independent(cls, variances: Floats) -> "MeanCovariance":
        """For means that share nothing."""
        none = np.empty((0, len(variances)))
        return cls(variances, none, none)

    def scaled(self, factors: Floats) -> "MeanCovariance":
        """That of the means, each times its factor."""
        return MeanCovariance(self.own * factors**2, self.left * factors, self.right * factors)

    def variances(self) -> Floats:
        """Its diagonal."""
        return np.asarray(self.own + 2 * (self.left * self.right).sum(axis=0))

    def matrix(self) -> Floats:
        """The whole of it."""
        half = self.left.T @ self.right
        return np.asarray(half + half.T + np.diag(self.own))


def without_rounding(covariance: Floats) -> Floats:
    """A covariance matrix, or its diagonal, with 0 where a variance is only rounding.

    That happens where the slopes absorb all of a cluster's residuals.
    """
    variances = covariance if covariance.ndim == 1 else np.diag(covariance)
    real = ~(variances <= _ROUNDING * variances.max())
    if real.all():
        return covariance
    return np.where(real if covariance.ndim == 1 else np.outer(real, real), covariance, 0.0)


def constant_clusters(trial: Trial) -> Flags:
    """Clusters with one outcome, or several equal ones, which say nothing of their own variance.

    Clusters with no events, or only events, are left to the half-event rule unless they have
    a single outcome.
    """
    if trial.counts_by_cluster:
        return np.zeros(len(trial.assignment), dtype=bool)
    rate, starts = trial.outcome / trial.size, trial.by_cluster.starts
    equal = np.fmin.reduceat(rate, starts) == np.fmax.reduceat(rate, starts)
    # Rows of k events in m trials hold zeros and ones, whatever their rates.
    varying = trial.by_cluster.sums(trial.observed * (trial.count - 1)) > 0
    return np.asarray((equal & ~varying & ~trial.at_limit) | (trial.cluster_outcomes == 1))


def variances_of_totals(trial: Trial, squares: Floats, inflation: Floats | float = 1.0) -> Floats:
    """The variance of each cluster's total outcome, from its own rows' squared residuals.

    `inflation` corrects their sum for the degree of freedom that the mean took.
    """
    m, sums, weight = trial.cluster_outcomes, trial.by_cluster.sums, trial.fit_weight
    own = sums(weight * trial.total) if trial.counts_by_cluster else sums(squares) * inflation
    squared_weights = sums(weight**2 * trial.count * trial.observed)
    with_half_event = squared_weights * trial.family.variance(0.5 / (m + 1))
    borrowed = sums(weight * trial.observed_size) * trial.within_variance(squares)
    own = np.where(trial.at_limit, with_half_event, own)
    return np.where(constant_clusters(trial), borrowed, own)


def variances_by_size(trial: Trial, squares: Floats, slopes: int = 0) -> Floats:
    """σ²/m for each cluster's mean, with one σ² from all the rows' squared residuals."""
    if trial.counts_by_cluster:
        within = float(trial.total.sum() / trial.observed_size.sum())
    else:
        within = trial.within_variance(squares, slopes)
    return np.asarray(within / trial.effective_sizes)


def crude_covariance(trial: Trial, pooled: bool) -> MeanCovariance:
    """s²/m for each observed mean, where s² is the cluster's own or if `pooled` the trial's."""
    # A constant cluster's squares are only the rounding of its mean.
    squares = trial.crude_squares * ~trial.by_cluster.spread(constant_clusters(trial))
    if pooled:
        return MeanCovariance.independent(variances_by_size(trial, squares))
    m = trial.cluster_outcomes
    of_totals = variances_of_totals(trial, squares, m / np.maximum(m - 1, 1))
    return MeanCovariance.independent(of_totals / trial.cluster_denominators**2)
