"""The stratified design, which takes its uncertainty from how clusters vary within strata."""

from dataclasses import dataclass, replace
from math import comb, prod

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.assignment import Assignment
from paircal.models.calibration.cluster_means import ClusterCovariates, ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance
from paircal.models.calibration.standardising import Calibration
from paircal.models.cluster_estimates import MOST_MODELLED, ClusterEstimates
from paircal.models.designs.cluster_regression import ClusterRegression
from paircal.models.designs.comparison import Comparison
from paircal.models.estimand import Estimand
from paircal.models.links import IDENTITY

# Residuals below this share of the means are only rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class StratifiedDesign:
    """Each stratum has a level of its own, and each cluster counts once."""

    assignment: Assignment

    @property
    def contrast_count(self) -> int:
        """How many independent comparisons the strata hold."""
        return len(self.assignment) - len(self.assignment.strata)

    @property
    def assignments(self) -> int:
        """In how many ways the clusters could have been randomized."""
        sizes = self.assignment.by_unit.lengths.reshape(-1, 2).tolist()
        return prod(comb(control + treated, treated) for control, treated in sizes)

    @property
    def smallest_p_value(self) -> float:
        """Of a permutation test. With arms of one size, an assignment's mirror image ties it."""
        mirrored = (self.assignment.arm_share == 0.5).all()
        return (2 if mirrored else 1) / self.assignments

    def calibrated_means(self, calibration: Calibration, estimand: Estimand) -> ClusterMeans:
        """The calibrated means. Slopes by arm do not cancel, so their error is carried along."""
        means = ClusterMeans.of(calibration.means, calibration.trial, estimand)
        if not calibration.trial.by_arm:
            return means
        return replace(means, through_slopes=calibration.covariance_through_slopes())

    def compare(
        self, means: ClusterMeans, estimand: Estimand, covariates: ClusterCovariates | None = None
    ) -> Comparison:
        """One weighted regression over the clusters, with a bias-reduced robust variance."""
        scale, arm = estimand.scale, self.assignment.arm
        regression = self._regression(means.weights, covariates)
        link, averaged = IDENTITY if scale.averages_logs else scale.link, means.averaged(scale)
        plain = regression.arm_means(averaged)
        with np.errstate(divide="ignore", invalid="ignore"):
            arms, steepness = link.apply(plain), link.slope(plain)[arm]
        if not np.isfinite(arms).all():
            effect = float(estimand.differences(arms))
            return Comparison(effect, np.nan, regression.df, np.full(len(arm), np.nan), arms)
        values = steepness * regression.deviations(averaged)
        arms = arms - regression.imbalance_effects(values)
        residuals = regression.residuals(values)
        if np.abs(residuals).max() <= _ROUNDING * np.abs(steepness * averaged).max():
            residuals = np.zeros_like(residuals)
        terms = estimand.sign * regression.factors * residuals
        if means.through_slopes and terms.any():
            gradient = steepness * regression.influence()
            if scale.averages_logs:
                gradient /= np.exp(averaged)
            terms *= np.sqrt(1 + means.through_slopes.of_sum(gradient) / (terms @ terms))
        effect, se = float(estimand.differences(arms)), float(np.linalg.norm(terms))
        return Comparison(effect, se, regression.df, terms, arms)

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
            covariance.matrix() if whole else covariance.variances(),
            strata=assignment.strata,
            stratum=assignment.stratum,
            treated=(assignment.arm == (sign > 0)).astype(float),
        )
