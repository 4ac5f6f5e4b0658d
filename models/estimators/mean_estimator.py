"""The comparison of the arms' means: crude, calibrated or adjusted, over any imputations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import compress

import numpy as np

from paircal.models.calibration.cluster_means import ClusterCovariates, ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance, crude_covariance
from paircal.models.calibration.robust_means import robust_means
from paircal.models.calibration.standardising import Calibration
from paircal.models.estimators.few_events import Events, Newcombe
from paircal.models.estimators.jackknife import StratumArmMeans
from paircal.models.estimators.paired import PairedDesign
from paircal.models.estimators.refits import refits
from paircal.models.estimators.rubins_rules import pool_comparisons, pool_differences, pool_p_values
from paircal.models.estimators.stratified import StratifiedDesign
from paircal.models.estimators.trial_design import Comparison, PermutationTest, TrialDesign
from paircal.models.estimators.two_level_inputs import first_level, moderators
from paircal.models.pooling.differences import FirstLevel, PairDifferences
from paircal.models.support.arrays import Floats
from paircal.models.support.collinearity import independent_columns
from paircal.models.support.estimate import Estimate, wald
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
        Gives the two-level model's data for an estimand. It is called on demand, since their
        covariance is slow to work out and comparing the means does not need it.
    covariates : tuple of ClusterCovariates
        For each set, what it is adjusted for. Empty if it is not adjusted.
    imputations : tuple of MeanEstimator
        Each imputation by itself, for a test to be run on. Empty unless there are several.
    events : Events or None
        For an outcome that is a risk, a rate or a time to an event.
    """

    design: TrialDesign
    estimand: Estimand
    sets: tuple[ClusterMeans, ...]
    make_differences: Callable[[Estimand], FirstLevel]
    covariates: tuple[ClusterCovariates, ...] = ()
    imputations: tuple["MeanEstimator", ...] = ()
    events: Events | None = None

    @classmethod
    def of(
        cls,
        trial: Trial,
        estimand: Estimand,
        means: ClusterMeans,
        covariance: Callable[[], MeanCovariance],
    ) -> "MeanEstimator":
        """From one data set's means, and what works out their covariance."""
        design, covariance = design_of(trial.assignment), cache(covariance)
        return cls(
            design, estimand, (means,), lambda e: first_level(design, means, covariance(), e)
        )

    @classmethod
    def crude(cls, trial: Trial, estimand: Estimand, pooled: bool = False) -> "MeanEstimator":
        """From the observed means. With `pooled`, Σ rests on one within-cluster variance."""
        means = ClusterMeans.of(trial.cluster_means, trial, estimand)
        return cls.of(trial, estimand, means, partial(crude_covariance, trial, pooled))

    @classmethod
    def calibrated(
        cls, fit: Calibration, estimand: Estimand, pooled: bool = False
    ) -> "MeanEstimator":
        """From the robust means, or as published the paper's. Σ is the paper's either way."""
        values = fit.means if estimand.as_published else robust_means(fit, estimand)
        means = ClusterMeans.calibrated(values, fit.trial, estimand)
        if estimand.as_published and fit.trial.assignment.scheme.paired:
            means = replace(means, refits=refits(fit, means, estimand))
        return cls.of(fit.trial, estimand, means, partial(fit.covariance, pooled))

    @classmethod
    def given(cls, differences: PairDifferences, as_published: bool) -> "MeanEstimator":
        """From differences alone, as if each pair's control had the mean 0."""
        design = PairedDesign(Assignment.of_pairs(differences.pairs))
        values = design.with_differences(differences.values)
        return cls(
            design,
            Estimand(as_published=as_published),
            (ClusterMeans(values, np.ones(len(values))),),
            lambda estimand: differences.sharing_spectrum(by_precision=estimand.as_published),
        )

    @classmethod
    def imputed(cls, sets: "Sequence[MeanEstimator]") -> "MeanEstimator":
        """Several imputations, which Rubin's rules will combine."""
        if len(sets) == 1:
            return sets[0]
        return replace(
            sets[0],
            sets=tuple(means for each in sets for means in each.sets),
            make_differences=lambda estimand: pool_differences([e._for(estimand) for e in sets]),
            imputations=tuple(sets),
        )

    def adjusted(self, covariates: Sequence[ClusterCovariates]) -> "MeanEstimator":
        """Adjusted for cluster covariates, which become the moderators of its differences."""
        values = np.mean([each.values for each in covariates], axis=0)

        def moderated(estimand: Estimand) -> FirstLevel:
            z = moderators(self.design, values, self.sets[0].weights, estimand)
            return self._for(estimand).moderated(z, covariates[0].names)

        each_with_own = zip(self.imputations, covariates, strict=bool(self.imputations))
        return replace(
            self,
            make_differences=moderated,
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

    def without(self, unit: int) -> "MeanEstimator":
        """Without one pair or cluster, and with any regression held as it was.

        A stratum that is left with one arm goes too, and so does a cluster covariate that differed
        nowhere else.
        """
        old, kept = self.design.assignment, self.design.unit_of_cluster != unit
        kept &= old.stratum_arm_sums(kept.astype(float)).all(axis=1)[old.stratum]
        design = design_of(old.among(kept))
        contrasts = [design.contrasts(each.values[:, kept]).T for each in self.covariates]
        columns = np.all([independent_columns(z) for z in contrasts], axis=0)
        units = np.unique(self.design.unit_of_cluster[kept])

        def rest(means: ClusterMeans) -> ClusterMeans:
            means = means.among(kept)
            if means.sizes is None:
                return means
            weights = self.estimand.weighting.weights(design.assignment, means.sizes)
            return replace(means, weights=weights)

        found = MeanEstimator(
            design,
            self.estimand,
            tuple(map(rest, self.sets)),
            lambda estimand: self._for(estimand).among(units),
            events=self.events and replace(self.events, sizes=self.events.sizes[kept]),
        )
        if not (self.covariates and columns.any()):
            return found
        names = tuple(compress(self.covariates[0].names, columns))
        return found.adjusted(
            [ClusterCovariates(names, each.values[columns][:, kept]) for each in self.covariates]
        )

    @property
    def scheme(self) -> Scheme:
        """Pairs, strata or neither."""
        return self.design.assignment.scheme

    @cached_property
    def differences(self) -> FirstLevel:
        """The pairs' differences, or the clusters' means, with Σ: the Bayesian methods' data."""
        return self.make_differences(self.estimand)

    @cached_property
    def textbook_differences(self) -> FirstLevel:
        """The same for the methods that weigh by precision, which take no weights of their own."""
        if self._equal_weights and not self.estimand.as_published:
            return self.differences.sharing_spectrum(by_precision=True)
        return self._for(replace(self.estimand, as_published=True))

    @property
    def _equal_weights(self) -> bool:
        return self.estimand.weighting.name == self.scheme.weights

    @property
    def plain_differences(self) -> FirstLevel:
        """The same in the outcome's own units."""
        if self.estimand.two_level_scale == DIFFERENCE:
            return self.textbook_differences
        return self._for(replace(self.estimand, two_level_scale=DIFFERENCE, as_published=True))

    def _for(self, estimand: Estimand) -> FirstLevel:
        return self.differences if estimand == self.estimand else self.make_differences(estimand)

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
        if self.estimand.scale.is_ratio:
            found = found.exponentiated()
        if self.has_few_events and not normal:
            found = self._newcombe().widened(found, level)
        return found if self.estimand.scale.is_ratio else found.clipped(self.most)

    @property
    def has_few_events(self) -> bool:
        """Whether an arm has few events, or few non-events."""
        return bool(self.events and self.events.few)

    @property
    def most(self) -> float:
        """The largest difference that is possible: 1 for risks."""
        return self.events.most if self.events else np.inf

    def _newcombe(self) -> Newcombe:
        assert self.events
        assignment, weights = self.design.assignment, self.sets[0].weights
        sizes = 1 / assignment.arm_sums(assignment.shares(weights) ** 2 / self.events.sizes)
        means = self.stratum_arms.arms()
        if self.estimand.scale.averages_logs:
            means = np.exp(means)
        return Newcombe(means, sizes, self.events.most, self.estimand)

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
