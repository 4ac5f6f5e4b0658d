"""The comparison of the arms' means: crude, calibrated or adjusted, over any imputations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from paircal.models.calibration.cluster_means import ClusterCovariates, ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance, crude_covariance
from paircal.models.calibration.robust_means import robust_means
from paircal.models.calibration.standardising import Calibration
from paircal.models.estimators.estimate import Estimate, wald
from paircal.models.estimators.jackknife import StratumArmMeans
from paircal.models.estimators.paired import PairedDesign
from paircal.models.estimators.rubins_rules import pool_comparisons, pool_differences, pool_p_values
from paircal.models.estimators.stratified import StratifiedDesign
from paircal.models.estimators.trial_design import Comparison, PermutationTest, TrialDesign
from paircal.models.pooling.differences import FirstLevel, PairDifferences
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.scales import DIFFERENCE, Scale
from paircal.models.trial.schemes import Scheme
from paircal.models.trial.trial import Trial


def design_class(scheme: Scheme) -> type[TrialDesign]:
    """The design that a scheme calls for. An unmatched trial is one stratum."""
    return PairedDesign if scheme.paired else StratifiedDesign


def design_of(assignment: Assignment) -> TrialDesign:
    """That design, for these clusters."""
    return design_class(assignment.scheme)(assignment)


def crude_differences(trial: Trial, estimand: Estimand, pooled: bool, scale: Scale) -> FirstLevel:
    """The two-level model's data (the paper's level 1′) on a scale, from the observed means.

    With `pooled`, their covariance Σ rests on one within-cluster variance for the whole trial.
    """
    return _first_level(
        trial, trial.cluster_means, crude_covariance(trial, pooled), estimand, scale
    )


def calibrated_differences(
    fit: Calibration, estimand: Estimand, pooled: bool, scale: Scale
) -> FirstLevel:
    """The same from the calibrated means."""
    return _first_level(fit.trial, fit.means, fit.covariance(pooled), estimand, scale)


def _first_level(
    trial: Trial, means: Floats, covariance: MeanCovariance, estimand: Estimand, scale: Scale
) -> FirstLevel:
    """For a ratio, a mean μ becomes g(M) + g′(M)(μ − M), where M is its arm's mean.

    The arms' averages then differ by the log of their ratio, and μ may be 0.
    """
    design = design_of(trial.assignment)
    if scale.is_ratio:
        plain = replace(estimand, scale=DIFFERENCE)
        arms = design.compare(ClusterMeans.of(means, trial, plain), plain).arms
        if not np.isfinite(scale.working(arms)).all():
            raise InputError(
                f"There is no two-level {scale.name}, as the arms' means are {arms[0]:.4g} "
                f"(control) and {arms[1]:.4g} (intervention). Leave out "
                f"{mention('two_level_scale')}."
            )
        centres = arms[trial.assignment.arm]
        slopes = scale.link.slope(centres)
        means = scale.working(centres) + slopes * (means - centres)
        covariance = covariance.scaled(slopes)
    return design.differences(means, covariance, estimand.sign)


@dataclass(frozen=True, eq=False)
class MeanEstimator:
    """The comparison of the arms' means, which needs no model for how clusters differ.

    Attributes
    ----------
    design : TrialDesign
    estimand : Estimand
    sets : tuple of ClusterMeans
        The data set's, or each imputation's.
    make_differences : callable
        Gives the two-level model's data on a scale. It is called on demand, since their covariance
        is slow to work out and comparing the means does not need it.
    covariates : tuple of ClusterCovariates
        For each set, what it is adjusted for. Empty if it is not adjusted.
    imputations : tuple of MeanEstimator
        Each imputation by itself, for a test to be run on. Empty unless there are several.
    """

    design: TrialDesign
    estimand: Estimand
    sets: tuple[ClusterMeans, ...]
    make_differences: Callable[[Scale], FirstLevel]
    covariates: tuple[ClusterCovariates, ...] = ()
    imputations: tuple["MeanEstimator", ...] = ()

    @classmethod
    def crude(cls, trial: Trial, estimand: Estimand, pooled: bool = False) -> "MeanEstimator":
        """From the observed means."""
        return cls(
            design_of(trial.assignment),
            estimand,
            (ClusterMeans.of(trial.cluster_means, trial, estimand),),
            partial(crude_differences, trial, estimand, pooled),
        )

    @classmethod
    def calibrated(
        cls, fit: Calibration, estimand: Estimand, pooled: bool = False
    ) -> "MeanEstimator":
        """From the calibrated means."""
        design = design_of(fit.trial.assignment)
        return cls(
            design,
            estimand,
            (design.calibrated_means(fit, estimand),),
            partial(calibrated_differences, fit, estimand, pooled),
        )

    @classmethod
    def robust(cls, fit: Calibration, estimand: Estimand) -> "MeanEstimator":
        """From the robust means, which are compared as if they were crude ones."""
        means = ClusterMeans.of(robust_means(fit, estimand), fit.trial, estimand)
        return replace(cls.crude(fit.trial, estimand), sets=(means,))

    @classmethod
    def given(cls, differences: PairDifferences) -> "MeanEstimator":
        """From differences alone, as if each pair's control had the mean 0."""
        design = PairedDesign(Assignment.of_pairs(differences.pairs))
        values = design.with_differences(differences.values)
        means = ClusterMeans(values, np.ones(len(values)))
        return cls(design, Estimand(), (means,), lambda scale: differences)

    @classmethod
    def imputed(cls, sets: "Sequence[MeanEstimator]") -> "MeanEstimator":
        """Several imputations, which Rubin's rules will combine."""
        if len(sets) == 1:
            return sets[0]
        return replace(
            sets[0],
            sets=tuple(means for each in sets for means in each.sets),
            make_differences=lambda scale: pool_differences([each._on(scale) for each in sets]),
            imputations=tuple(sets),
        )

    def adjusted(self, covariates: Sequence[ClusterCovariates]) -> "MeanEstimator":
        """Adjusted for cluster covariates, which become the moderators of its differences."""
        values = np.mean([each.values for each in covariates], axis=0)
        z = self.design.moderators(values, self.estimand.sign)
        each_with_own = zip(self.imputations, covariates, strict=bool(self.imputations))
        return replace(
            self,
            make_differences=lambda scale: self._on(scale).moderated(z, covariates[0].names),
            covariates=tuple(covariates),
            imputations=tuple(each.adjusted([own]) for each, own in each_with_own),
        )

    def on_scale(self, scale: Scale) -> "MeanEstimator":
        """The same means compared on another scale, which cannot be the geometric one."""
        return replace(self, estimand=replace(self.estimand, scale=scale), imputations=())

    def shifted(self, by: Sequence[Floats]) -> "MeanEstimator":
        """With each set's means moved. Its differences stay as they were."""
        sets = tuple(means.shifted(own) for means, own in zip(self.sets, by, strict=True))
        return replace(self, sets=sets, imputations=())

    def reweighted(self, weights: Sequence[Floats]) -> "MeanEstimator":
        """With other weights for each set's clusters, and any regression held as it was."""
        each_set = zip(self.sets, weights, strict=True)
        sets = tuple(replace(means, weights=own) for means, own in each_set)
        return replace(self, sets=sets, imputations=())

    @property
    def scheme(self) -> Scheme:
        """Pairs, strata or neither."""
        return self.design.assignment.scheme

    @cached_property
    def differences(self) -> FirstLevel:
        """The pairs' differences, or the clusters' means, with Σ, on the two-level scale."""
        return self.make_differences(self.estimand.two_level_scale)

    @property
    def plain_differences(self) -> FirstLevel:
        """The same in the outcome's own units."""
        return self._on(DIFFERENCE)

    def _on(self, scale: Scale) -> FirstLevel:
        own = scale == self.estimand.two_level_scale
        return self.differences if own else self.make_differences(scale)

    def _each_set(self) -> Iterator[tuple[ClusterMeans, Estimand, ClusterCovariates | None]]:
        covariates = self.covariates or (None,) * len(self.sets)
        for means, own in zip(self.sets, covariates, strict=True):
            yield means, self.estimand, own

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The data set's comparison, or each imputation's."""
        return [self.design.compare(*each) for each in self._each_set()]

    @cached_property
    def comparison(self) -> Comparison:
        """The effect with its standard error and terms, over any imputations."""
        return pool_comparisons(self.comparisons)

    @cached_property
    def unequal_spread(self) -> float:
        """Its standard error over one that gives both arms one spread, where that can matter."""
        return float(np.mean([self.design.unequal_spread(*each) for each in self._each_set()]))

    @property
    def effect(self) -> float:
        """The effect on the working scale, so the logarithm of a ratio."""
        return self.comparison.effect

    @property
    def se(self) -> float:
        """Its standard error."""
        return self.comparison.se

    @property
    def has_interval(self) -> bool:
        """Whether the design gives a standard error above 0."""
        return bool(0 < self.se < np.inf and self.comparison.df > 0)

    @property
    def arm_means(self) -> Floats:
        """The control's estimated mean, then the intervention's, on the outcome's scale."""
        return np.asarray(self.estimand.scale.link.invert(self.comparison.arms))

    @cached_property
    def means(self) -> Floats:
        """Each cluster's mean, averaged over any imputations."""
        return np.asarray(np.mean([each.values for each in self.sets], axis=0))

    @cached_property
    def stratum_arms(self) -> StratumArmMeans:
        """What the scale averages, by pair and arm: the clusters' means, or their logs."""
        values = np.mean([each.averaged(self.estimand.scale) for each in self.sets], axis=0)
        return StratumArmMeans.of(self.design.assignment, values, self.sets[0].weights)

    def estimate(self, level: float, normal: bool = False) -> Estimate:
        """The estimate of `mean`, or with `normal` that of `mean_normal`."""
        df = np.inf if normal else self.comparison.df
        usable = self.has_interval or self.se == 0
        found = wald(self.effect, self.se, level, df) if usable else Estimate(self.effect)
        return found.exponentiated() if self.estimand.scale.is_ratio else found

    def permutation_test(self, level: float, draws: int, seed: int) -> PermutationTest:
        """The design's own test. Each imputation is tested, and then there is no interval.

        Imputations that use the arm share one estimated effect, so permuting their average would
        reject a true null far too often.
        """
        one_set = len(self.sets) == 1
        tests = [
            self.design.permutation_test(
                *each, draws=draws, seed=seed, level=level if one_set else None
            )
            for each in self._each_set()
        ]
        if one_set:
            return tests[0]
        p_values, directions = np.array([(test.p_value, test.direction) for test in tests]).T
        p_value = pool_p_values(p_values, directions)
        return PermutationTest(p_value, directions.mean(), tests[0].monte_carlo)
