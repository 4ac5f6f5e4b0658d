"""The paper's calibration: each cluster's fitted mean, averaged over its stratum's rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paircal.models.calibration.covariance import (
    MeanCovariance,
    constant_clusters,
    variances_by_size,
    variances_of_totals,
)
from paircal.models.calibration.glm import GLMFit, fit_regression
from paircal.models.support.arrays import Floats, Ints
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.trial import Trial

_RUNAWAY = 1e3
# Predicting every row under every cluster's intercept is slow in a stratum of more clusters than
# this. There, predictions are made at a few intercepts and interpolated.
_MOST_ONE_BY_ONE = 8


@dataclass(frozen=True, eq=False)
class Calibration:
    """A trial calibrated to each stratum's covariate mix.

    Attributes
    ----------
    trial : Trial
    fit : GLMFit
    means : ndarray
        Each cluster's calibrated mean, and NaN where it is infinite.
    intercept_derivatives : ndarray
        Each mean's derivative in its own intercept.
    slope_jacobian : ndarray
        Its derivatives in the kept slopes (columns × clusters). They allow for each intercept
        being refitted as the slopes move.
    """

    trial: Trial
    fit: GLMFit
    means: Floats
    intercept_derivatives: Floats
    slope_jacobian: Floats

    @cached_property
    def fitted(self) -> Floats:
        """Each row's fitted mean, or 0 for a row outside the fit."""
        eta = np.where(self.fit.size > 0, self.fit.predictor(self.trial), 0.0)
        return np.asarray(self.trial.family.mean(eta, np) * (self.fit.size > 0))

    @cached_property
    def squares(self) -> Floats:
        """Each row's squared residuals, or 0 for a row outside the fit."""
        return self.trial.squared_residuals(self.fitted) * (self.fit.size > 0)

    @cached_property
    def exact_fit(self) -> bool:
        """Whether the covariates determine the outcome, leaving no residuals but rounding."""
        return bool(self.squares.sum() <= 1e-16 * self.trial.crude_squares.sum())

    def covariance(self, pooled: bool) -> MeanCovariance:
        """The means' covariance by the delta method, from the HC0 sandwich.

        A row moves its own cluster's mean through the intercept, and every mean through the slopes.
        That makes a diagonal, a term for the slopes, and the covariance of the two. If `pooled`,
        the diagonal is σ²/m and that covariance is left out.
        """
        trial, fit = self.trial, self.fit
        if self.exact_fit:
            return MeanCovariance.independent(np.zeros(len(self.means)))
        by_score, meat, with_intercept = self._sandwich()
        of_slopes = meat @ by_score / 2
        if pooled:
            own = variances_by_size(trial, self.squares, len(by_score))
            return MeanCovariance(own, by_score, of_slopes)
        by_total = self.intercept_derivatives / np.where(trial.at_limit, 1.0, fit.information)
        by_total = np.where(trial.at_limit, 1 / trial.cluster_denominators, by_total)
        own = by_total**2 * variances_of_totals(trial, self.squares)
        if trial.counts_by_cluster:
            return MeanCovariance(own, by_score, of_slopes)
        with_intercept *= by_total * ~constant_clusters(trial)
        return MeanCovariance(own, by_score, of_slopes + with_intercept)

    def _sandwich(self) -> tuple[Floats, Floats, Floats]:
        """The means' derivatives in the slopes' score, Σ r²x̃x̃′, and Σ r²x̃ for each cluster.

        x̃ is centred within clusters, and rotated to the Hessian's eigenvectors. Under separation
        one of those has almost no information. Mixed with the others, it would be lost in their
        rounding, and a variance could come out negative.
        """
        trial, fit = self.trial, self.fit
        scale = 1 / np.sqrt(np.diag(fit.hessian))
        information, vectors = np.linalg.eigh(fit.hessian * np.outer(scale, scale))
        rotation = np.zeros((len(scale), len(fit.kept)))
        rotation[:, fit.kept] = vectors.T * scale
        meat, by_cluster = np.zeros_like(vectors), np.empty_like(self.slope_jacobian)
        for block in trial.blocks:
            centres = block.by_cluster.spread(fit.centres[:, block.clusters])
            centred = rotation @ (trial.covariates[:, block.rows] - centres)
            weighted = centred * self.squares[block.rows]
            meat += weighted @ centred.T
            by_cluster[:, block.clusters] = block.by_cluster.sums(weighted)
        information = np.maximum(information, np.finfo(float).eps)
        return rotation[:, fit.kept] @ self.slope_jacobian / information[:, None], meat, by_cluster


def calibrate(trial: Trial) -> Calibration:
    """Fit the regression, and standardise each cluster to its stratum's covariates."""
    fit, assignment, clusters = fit_regression(trial), trial.assignment, len(trial.assignment)
    means, intercept_derivatives = np.empty(clusters), np.empty(clusters)
    slope_jacobian = np.empty((len(trial.columns), clusters))
    effects = fit.slopes @ trial.covariates
    for each in _predictions(trial, fit.intercepts, effects):
        means[each.clusters] = each.by_stratum.sums(each.values * each.mix)
        gradient = trial.family.variance(each.values) * each.mix
        intercept_derivatives[each.clusters] = each.by_stratum.sums(gradient)
        for place, cluster in enumerate(each.clusters):
            x = trial.covariates[:, trial.by_stratum.places(assignment.stratum[cluster])]
            slope_jacobian[:, cluster] = x @ gradient[each.by_stratum.places(place)]
    for large in _large_strata(trial, fit.intercepts, effects):
        x, mix = trial.covariates[:, large.rows], trial.mix[large.rows]
        at_nodes = []
        for values in large.at_nodes(trial):
            gradient = trial.family.variance(values) * mix
            at_nodes.append([values @ mix, gradient.sum(), *(x @ gradient)])
        found = (large.weights @ np.array(at_nodes)).T
        means[large.clusters], intercept_derivatives[large.clusters] = found[:2]
        slope_jacobian[:, large.clusters] = found[2:]
    slope_jacobian -= intercept_derivatives * fit.centres
    slope_jacobian[:, trial.at_limit] = 0
    return Calibration(
        trial, fit, _with_limits(trial, means), intercept_derivatives, slope_jacobian[fit.kept]
    )


def calibrated_means(trial: Trial, fit: GLMFit) -> Floats:
    """The clusters' calibrated means alone, under any fit."""
    return _with_limits(trial, standardised_means(trial, fit.intercepts, fit.slopes))


def standardised_means(trial: Trial, intercepts: Floats, slopes: Floats) -> Floats:
    """Each cluster's fitted mean over its stratum's rows, at these coefficients."""
    means, effects = np.empty(len(trial.assignment)), slopes @ trial.covariates
    for each in _predictions(trial, intercepts, effects):
        means[each.clusters] = each.by_stratum.sums(each.values * each.mix)
    for large in _large_strata(trial, intercepts, effects):
        at_nodes = [values @ trial.mix[large.rows] for values in large.at_nodes(trial)]
        means[large.clusters] = large.weights @ at_nodes
    return means


@dataclass(frozen=True)
class _Predictions:
    """For one cluster from each of some strata, its fitted mean at each row of its stratum."""

    clusters: Ints
    by_stratum: GroupIndex
    values: Floats
    mix: Floats


def _predictions(trial: Trial, intercepts: Floats, effects: Floats) -> Iterator[_Predictions]:
    """For every small stratum's first cluster, then its second, and so on while it has more.

    Taken in such rounds, they never need more memory than the rows do.
    """
    first, left = trial.assignment.by_stratum.starts, trial.assignment.by_stratum.lengths
    left = np.where(left > _MOST_ONE_BY_ONE, 0, left)
    by_stratum, mix = trial.by_stratum, trial.mix
    for place in range(left.max()):
        if not (more := left > place).all():
            rows = by_stratum.spread(more)
            effects, mix, first, left = effects[rows], mix[rows], first[more], left[more]
            by_stratum = GroupIndex(by_stratum.lengths[more])
        clusters = first + place
        eta = by_stratum.spread(intercepts[clusters]) + effects
        yield _Predictions(clusters, by_stratum, trial.family.mean(eta, np), mix)


@dataclass(frozen=True)
class _LargeStratum:
    """A stratum of many clusters, with the nodes that stand in for their levels."""

    clusters: slice
    rows: slice
    effects: Floats
    nodes: Floats
    weights: Floats

    def at_nodes(self, trial: Trial) -> Iterator[Floats]:
        """The rows' fitted means, were the intercept at each node."""
        return (trial.family.mean(node + self.effects, np) for node in self.nodes)


def _large_strata(trial: Trial, intercepts: Floats, effects: Floats) -> Iterator[_LargeStratum]:
    """Each of the other strata."""
    assignment = trial.assignment
    for stratum in np.flatnonzero(assignment.by_stratum.lengths > _MOST_ONE_BY_ONE).tolist():
        rows, clusters = trial.by_stratum.places(stratum), assignment.by_stratum.places(stratum)
        spanning = trial.family.link.spanning(intercepts[clusters])
        yield _LargeStratum(clusters, rows, effects[rows], *spanning)


def _with_limits(trial: Trial, means: Floats) -> Floats:
    if trial.family.counts_events:
        # A mean this far out is on its way to infinity, and only shows where the fit stopped.
        means[means > _RUNAWAY * trial.outcome_range[1]] = np.nan
    return np.where(trial.at_limit, trial.cluster_means, means)
