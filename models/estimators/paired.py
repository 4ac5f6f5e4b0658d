"""The matched-pair design, which takes its uncertainty from how the pairs vary."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paircal.models.calibration.cluster_means import ClusterCovariates, ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance, without_rounding
from paircal.models.estimators import mean_permutation, refitted_permutation
from paircal.models.estimators.adjustment import Adjustment
from paircal.models.estimators.constrained import other_allocations
from paircal.models.estimators.jackknife import StratumArmMeans, jackknife_terms, pseudo_values
from paircal.models.estimators.trial_design import Comparison, PermutationTest
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.sign_flips import Flips
from paircal.models.support.arrays import Floats, Ints
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.scales import Scale

# Residuals below this share of the pseudo-values' spread are only rounding.
_EXACT_FIT = 1e-10
# From this many clusters, a "pair" is really a stratum.
LARGE_STRATUM = 4


@dataclass(frozen=True, eq=False)
class PairedDesign:
    """Each stratum counts once, as a pair, however many clusters it has."""

    assignment: Assignment

    unsupported_methods: ClassVar[tuple[str, ...]] = ()

    @property
    def units(self) -> tuple[tuple[str, ...], ...]:
        """The pairs' labels."""
        return tuple((pair,) for pair in self.assignment.strata)

    @property
    def unit_of_cluster(self) -> Ints:
        """Each cluster's pair."""
        return self.assignment.stratum

    @property
    def merges_many_clusters(self) -> bool:
        """Whether over half the clusters are in "pairs" that are larger than triples."""
        return bool((self.assignment.in_stratum >= LARGE_STRATUM).mean() > 0.5)

    @property
    def contrast_count(self) -> int:
        """How many independent comparisons there are: one a pair."""
        return len(self.assignment.strata)

    @property
    def smallest_p_value(self) -> float:
        """Of a test that flips the pairs' signs."""
        return float(2.0 ** (1 - self.contrast_count))

    def stretch(self, weights: Floats) -> Floats:
        """Averaged plainly within an arm of a pair, these give its clusters their own weights."""
        assignment = self.assignment
        return self.contrast_count * assignment.in_stratum_arm * assignment.shares(weights)

    def compare(
        self, means: ClusterMeans, estimand: Estimand, covariates: ClusterCovariates | None = None
    ) -> Comparison:
        """The arms' weighted means and their jackknife, adjusted for any cluster covariates."""
        arms, arms_without = self._arms(means, estimand.scale)
        magnitude = 1.0 if estimand.scale.is_ratio else float(np.abs(means.values).max())
        terms = jackknife_terms(estimand.differences(arms_without), magnitude, means.precision)
        df = self._df(means.weights) if estimand.weighting.uses_sizes else len(terms) - 1
        if covariates:
            adjustment = self._adjustment(covariates, means.weights)
            df = max(df - len(covariates.names), 1)
            if not np.isfinite(terms).all():
                return Comparison(np.nan, np.nan, df, terms, arms * np.nan)
            pseudo = pseudo_values(arms, arms_without)
            arms, by_arm = adjustment.adjust(arms, pseudo)
            residuals, spread = estimand.differences(by_arm), np.ptp(estimand.differences(pseudo))
            if not terms.any() or np.ptp(residuals) <= _EXACT_FIT * spread:
                terms = np.zeros_like(terms)
            elif estimand.weighting.uses_sizes:
                terms = adjustment.robust_terms(residuals)
            else:
                terms = adjustment.classical_terms(residuals)
        effect, se = float(estimand.differences(arms)), float(np.linalg.norm(terms))
        return Comparison(effect, se, df, terms, arms)

    def _df(self, weights: Floats) -> float:
        """One less than the number of equal pairs that would be as precise, and at least 1."""
        shares = self.assignment.by_stratum.sums(self.assignment.shares(weights)) / 2
        return max(round(float(1 / (shares @ shares) - 1), 10), 1.0)

    def _arms(self, means: ClusterMeans, scale: Scale) -> tuple[Floats, Floats]:
        """The two arms' means on the working scale: over all pairs, and without each."""
        by_pair = StratumArmMeans.of(self.assignment, means.averaged(scale), means.weights)
        arms, without = by_pair.arms(), by_pair.arms_without_each()
        if means.refits:
            without += means.refits.of_logs if scale.averages_logs else means.refits.of_means
        if scale.averages_logs:
            return arms, without
        return scale.working(arms), scale.working(without)

    def _adjustment(self, covariates: ClusterCovariates, weights: Floats) -> Adjustment:
        # Measured from the first cluster, a large mean costs the differences no digits.
        moved = covariates.values - covariates.values[:, :1]
        return Adjustment.of(StratumArmMeans.of(self.assignment, moved, weights))

    def regressors(self, covariates: ClusterCovariates, weights: Floats) -> list[Floats]:
        """The matrices that adjusting regresses on, each with the effect's column first."""
        pseudo = self._adjustment(covariates, weights).pseudo_values
        both = self.contrasts(covariates.values).T, pseudo
        return [np.column_stack([np.ones(self.contrast_count), z]) for z in both]

    def moderators(self, values: Floats, sign: int) -> Floats:
        """The two-level model's regressors, from cluster covariates (columns × clusters)."""
        return sign * self.contrasts(values).T

    def contrasts(self, values: Floats) -> Floats:
        """Intervention − control in each pair, for values whose last axis runs over clusters."""
        means = self.assignment.stratum_arm_means(values)
        return means[..., 1] - means[..., 0]

    def gaps(self, values: Floats) -> Floats:
        """The contrasts, which are already differences."""
        return self.contrasts(values)

    @staticmethod
    def has_permutation_test(estimand: Estimand, adjusted: bool) -> bool:
        """The adjusted test needs a pair's arms to have one weight."""
        return not (adjusted and estimand.weighting.by_own_size)

    @staticmethod
    def has_permutation_interval(estimand: Estimand) -> bool:
        """The statistic must be a sum over pairs, and one effect possible in them all."""
        return estimand.scale.has_constant_effect and not estimand.weighting.by_own_size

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
        """Swap the arms within pairs."""
        by_pair = StratumArmMeans.of(self.assignment, means.averaged(estimand.scale), means.weights)
        is_sum = not (covariates or estimand.weighting.by_own_size)
        limit = mean_permutation.EXACT_LIMIT if is_sum else refitted_permutation.EXACT_LIMIT
        flips = self.flips(limit, draws, seed)
        lower = upper = None
        if covariates:
            z = self.contrasts(covariates.values)
            p_value = refitted_permutation.adjusted_p_value(by_pair, estimand, z, flips)
        elif not is_sum:
            p_value = refitted_permutation.swapped_p_value(by_pair, estimand, flips)
        else:
            terms = mean_permutation.flip_terms(by_pair, estimand)
            p_value = mean_permutation.p_value(terms, flips)
            if level:
                lower, upper = mean_permutation.effect_interval(by_pair, estimand, level, flips)
        direction = self.compare(means, estimand, covariates).effect
        return PermutationTest(p_value, direction, flips.sampled, lower, upper)

    def flips(self, exact_limit: int, draws: int, seed: int) -> Flips:
        """The ways to swap the arms within pairs, less any that a constraint rules out."""
        assignment = self.assignment
        if not assignment.constraint:
            return Flips.up_to(exact_limit, self.contrast_count, draws, seed)
        signs = self.contrasts(other_allocations(assignment, draws, seed).astype(float))
        sampled = not assignment.allocations.can_be_listed
        return Flips(self.contrast_count, len(signs), seed, signs, sampled)

    def with_differences(self, differences: Floats) -> Floats:
        """Clusters' values whose contrasts are these, the controls' being 0."""
        return np.asarray(self.assignment.arm * differences[self.assignment.stratum])

    def differences(self, means: Floats, covariance: MeanCovariance, sign: int) -> PairDifferences:
        """δ̂ and Σ, from the clusters' means and their covariance."""
        assignment = self.assignment
        values = sign * self.contrasts(means)
        own = assignment.by_stratum.sums(covariance.own / assignment.in_stratum_arm**2)
        if not len(covariance.left):
            return PairDifferences(assignment.strata, values, own)
        half = self.contrasts(covariance.left).T @ self.contrasts(covariance.right)
        matrix = half + half.T
        matrix[np.diag_indices_from(matrix)] += own
        return PairDifferences(assignment.strata, values, without_rounding(matrix))
