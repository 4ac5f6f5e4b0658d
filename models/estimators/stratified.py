"""The stratified design, which takes its uncertainty from how clusters vary within strata."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paircal.models.calibration.cluster_means import ClusterCovariates, ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance, without_rounding
from paircal.models.estimators import reassignment
from paircal.models.estimators.cluster_regression import ClusterRegression
from paircal.models.estimators.constrained import other_allocations
from paircal.models.estimators.trial_design import Comparison, PermutationTest
from paircal.models.pooling.cluster_estimates import MOST_MODELLED, ClusterEstimates
from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.estimate import finite
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.links import IDENTITY
from paircal.models.trial.scales import Scale


@dataclass(frozen=True, eq=False)
class StratifiedDesign:
    """Each stratum has a level of its own, and each cluster counts once."""

    assignment: Assignment

    unsupported_methods: ClassVar[tuple[str, ...]] = ("mean_normal", "ml_permutation")

    @property
    def units(self) -> tuple[tuple[str, ...], ...]:
        """Each cluster's stratum and label, since labels may start again in each stratum."""
        assignment = self.assignment
        places = zip(assignment.labels, assignment.stratum, strict=True)
        return tuple((assignment.strata[stratum], label) for label, stratum in places)

    @property
    def unit_of_cluster(self) -> Ints:
        """Each cluster is a unit of its own."""
        return np.arange(len(self.assignment))

    @property
    def merges_many_clusters(self) -> bool:
        """Never: no clusters are merged."""
        return False

    @property
    def contrast_count(self) -> int:
        """How many independent comparisons the strata hold."""
        return len(self.assignment) - len(self.assignment.strata)

    @property
    def smallest_p_value(self) -> float:
        """Of a permutation test. With arms of one size, an assignment's mirror image ties it."""
        mirrored = (self.assignment.arm_share == 0.5).all()
        return (2 if mirrored else 1) / self.assignment.allocations.count

    def stretch(self, weights: Floats) -> Floats:
        """r = Kπv."""
        return self._regression(weights, None).stretch

    def compare(
        self, means: ClusterMeans, estimand: Estimand, covariates: ClusterCovariates | None = None
    ) -> Comparison:
        """One weighted regression over the clusters, with a bias-reduced robust variance."""
        regression = self._regression(means.weights, covariates)
        arms, residuals = self._fit(regression, means, estimand.scale)
        terms = estimand.sign * regression.factors * residuals
        effect, se = float(estimand.differences(arms)), float(np.linalg.norm(terms))
        return Comparison(effect, se, regression.df, terms, arms)

    def _fit(
        self, regression: ClusterRegression, means: ClusterMeans, scale: Scale
    ) -> tuple[Floats, Floats]:
        """The arms' means on the working scale, and the residuals."""
        link, averaged = IDENTITY if scale.averages_logs else scale.link, means.averaged(scale)
        plain = regression.arm_means(averaged)
        with np.errstate(divide="ignore", invalid="ignore"):
            arms, steepness = link.apply(plain), link.slope(plain)[self.assignment.arm]
        if not np.isfinite(arms).all():
            return arms, np.full(len(averaged), np.nan)
        values = steepness * regression.deviations(averaged)
        residuals = regression.residuals(values)
        if np.abs(residuals).max() <= means.precision * np.abs(steepness * averaged).max():
            residuals = np.zeros_like(residuals)
        return arms - regression.imbalance_effects(values), residuals

    def _regression(
        self, weights: Floats, covariates: ClusterCovariates | None
    ) -> ClusterRegression:
        values = covariates.values if covariates else np.empty((0, len(weights)))
        return ClusterRegression(self.assignment, weights, values)

    def regressors(self, covariates: ClusterCovariates, weights: Floats) -> list[Floats]:
        """The matrices that adjusting regresses on, each with the effect's column first."""
        plain = self.contrasts(np.vstack([self.assignment.arm, covariates.values]))
        return [plain.T, self._regression(weights, covariates).columns.T]

    def contrasts(self, values: Floats) -> Floats:
        """How each cluster differs from its stratum, for values whose last axis runs over them."""
        return self.assignment.by_stratum.centred(values)

    def gaps(self, values: Floats) -> Floats:
        """Two clusters differ by twice their distance from their mean."""
        return 2 * self.contrasts(values)

    @staticmethod
    def has_permutation_test(estimand: Estimand, adjusted: bool) -> bool:
        """Always."""
        return True

    @staticmethod
    def has_permutation_interval(estimand: Estimand) -> bool:
        """Only a difference can be inverted, and not with each cluster weighted by its size."""
        return not (estimand.scale.is_ratio or estimand.weighting.by_own_size)

    def permutation_test(
        self,
        means: ClusterMeans,
        estimand: Estimand,
        covariates: ClusterCovariates | None,
        *,
        draws: int,
        seed: int,
        level: float | None,
    ) -> PermutationTest:
        """Reassign the clusters within strata. If adjusted, test the covariates' residuals."""
        assignment = self.assignment
        monte_carlo = not assignment.allocations.can_be_listed
        others = other_allocations(assignment, draws, seed) if assignment.constraint else None
        values = means.averaged(estimand.scale)
        if covariates:
            values = reassignment.residual_values(assignment, values, covariates.values)
        found = reassignment.reassign(
            assignment, values, means.weights, draws if monte_carlo else None, seed, others
        )
        lower = upper = None
        if level and not covariates and self.has_permutation_interval(estimand):
            limits = sorted(estimand.sign * limit for limit in found.interval(level))
            lower, upper = map(finite, limits)
        return PermutationTest(found.p_value, found.observed, monte_carlo, lower, upper)

    def moderators(self, values: Floats, sign: int) -> Floats:
        """The two-level model's regressors, from cluster covariates (columns × clusters)."""
        return values.T

    def differences(self, means: Floats, covariance: MeanCovariance, sign: int) -> ClusterEstimates:
        """μ̂ and Σ. The sign decides which arm counts as treated."""
        assignment = self.assignment
        whole = len(covariance.left) and len(assignment) <= MOST_MODELLED
        return ClusterEstimates(
            assignment.names,
            means,
            without_rounding(covariance.matrix() if whole else covariance.variances()),
            strata=assignment.strata,
            stratum=assignment.stratum,
            treated=(assignment.arm == (sign > 0)).astype(float),
            own_variances=covariance.own,
        )
