"""The permutation rows: flipping signs within pairs, or reassigning clusters within strata."""

from collections.abc import Callable

import numpy as np

from paircal.models.estimators.estimate import Estimate, finite
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.estimators.rubins_rules import pool_p_values
from paircal.models.estimators.stratified import StratifiedDesign
from paircal.models.pooling import likelihood, mean_permutation, ml_permutation, reassignment
from paircal.models.pooling import refitted_permutation as refitted
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.sign_flips import Flips
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.exact_methods import Pooled
from paircal.pipelines.analysis.findings import Finding, SampledFlips
from paircal.pipelines.spec.analysis_options import Settings

# A two-sided p-value, and the effect whose sign says to which side the data lean.
SignedTest = tuple[float, float]


def is_inverted(estimand: Estimand, scheme: Scheme) -> bool:
    """Whether an unadjusted `mean_permutation` of one data set has an interval."""
    constant = estimand.scale.has_constant_effect if scheme.paired else not estimand.scale.is_ratio
    return constant and not estimand.weighting.by_own_size


def permuted_mean(analysis: Analysis, settings: Settings) -> Pooled:
    """The design's own test of `mean`."""
    estimator = analysis.permuted
    if isinstance(estimator.design, StratifiedDesign):
        return _reassigned_mean(estimator, estimator.design.assignments, settings)
    return _flipped_mean(estimator, settings)


def _reassigned_mean(estimator: MeanEstimator, assignments: int, settings: Settings) -> Pooled:
    draws = settings.permutations if assignments > reassignment.EXACT_LIMIT else None
    notes: list[Finding] = [SampledFlips("mean_permutation")] if draws else []
    assignment, estimand = estimator.design.assignment, estimator.estimand

    def reassigned(each: MeanEstimator) -> reassignment.Reassigned:
        values, weights = (
            each.sets[0].averaged(estimand.scale),
            each.sets[0].weights,
        )
        if each.covariates:
            values = reassignment.residual_values(assignment, values, each.covariates[0].values)
        return reassignment.reassign(assignment, values, weights, draws, settings.seed)

    def test(each: MeanEstimator) -> SignedTest:
        found = reassigned(each)
        return found.p_value, found.observed

    estimate = estimator.estimate(settings.level).estimate
    if estimator.imputations:
        return Estimate(estimate, p_value=_over_imputations(estimator, test)), notes
    found = reassigned(estimator)
    if estimator.covariates or not is_inverted(estimand, estimator.scheme):
        return Estimate(estimate, p_value=found.p_value), notes
    lower, upper = map(
        finite, sorted(estimand.sign * limit for limit in found.interval(settings.level))
    )
    return Estimate(estimate, lower, upper, p_value=found.p_value), notes


def _flips(method: str, limit: int, pairs: int, settings: Settings) -> tuple[Flips, list[Finding]]:
    flips = Flips.up_to(limit, pairs, settings.permutations, settings.seed)
    return flips, [SampledFlips(method)] if flips.draws else []


def _over_imputations(
    estimator: MeanEstimator, test: Callable[[MeanEstimator], SignedTest]
) -> float:
    """The p-value of a test that is run on each imputation.

    Imputations that use the arm share one estimated effect, so flipping their average would reject
    a true null far too often.
    """
    p_values, effects = np.array([test(each) for each in estimator.imputations]).T
    return pool_p_values(p_values, effects)


def _flipped_mean(estimator: MeanEstimator, settings: Settings) -> Pooled:
    """The sign-flip test of the mean, with an interval where its statistic is a sum over pairs."""
    level = settings.level
    name, limit = "mean_permutation", mean_permutation.EXACT_LIMIT
    if is_refitted := bool(estimator.covariates) or estimator.estimand.weighting.by_own_size:
        limit = refitted.EXACT_LIMIT
    if estimator.covariates:
        name = "the adjusted mean_permutation"
    flips, notes = _flips(name, limit, len(estimator.design.assignment.strata), settings)

    def test(each: MeanEstimator) -> SignedTest:
        if each.covariates:
            return refitted.adjusted_p_value(each, flips), each.effect
        if is_refitted:
            return refitted.swapped_p_value(each, flips), each.effect
        return mean_permutation.p_value(mean_permutation.flip_terms(each), flips), each.effect

    if not (estimator.imputations or is_refitted):
        return mean_permutation.permutation_estimate(estimator, level, flips), notes
    p_value = _over_imputations(estimator, test) if estimator.imputations else test(estimator)[0]
    return Estimate(estimator.estimate(level).estimate, p_value=p_value), notes


def permuted_ml(analysis: Analysis, settings: Settings) -> Pooled:
    """The sign-flip test of the maximum-likelihood estimate."""
    estimator = analysis.permuted
    flips, notes = _flips(
        "ml_permutation", ml_permutation.EXACT_LIMIT, len(estimator.differences.labels), settings
    )

    def estimate(each: MeanEstimator) -> float | None:
        return likelihood.maximum_likelihood(each.differences, settings.level).estimate

    def test(each: MeanEstimator) -> SignedTest:
        assert isinstance(each.differences, PairDifferences)
        return ml_permutation.p_value(each.differences, flips), estimate(each) or 0.0

    if estimator.imputations:
        return Estimate(estimate(estimator), p_value=_over_imputations(estimator, test)), notes
    p_value, value = test(estimator)
    return Estimate(value, p_value=p_value), notes
