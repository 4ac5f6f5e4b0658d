"""The permutation tests: of the mean, and of the maximum-likelihood estimate."""

import numpy as np

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.estimators.rubins_rules import pool_p_values
from paircal.models.pooling import likelihood, ml_permutation
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.sign_flips import Flips
from paircal.models.support.estimate import Estimate
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.exact_methods import Pooled
from paircal.pipelines.analysis.findings import Finding, SampledFlips
from paircal.pipelines.spec.analysis_options import Settings


def permuted_mean(analysis: Analysis, settings: Settings) -> Pooled:
    """The design's own test of `mean`."""
    estimator = analysis.estimator
    test = estimator.permutation_test(settings.level, settings.permutations, settings.seed)
    name = "the adjusted mean_permutation" if estimator.covariates else "mean_permutation"
    notes: list[Finding] = [SampledFlips(name)] if test.monte_carlo else []
    estimate = estimator.estimate(settings.level).estimate
    return Estimate(estimate, test.lower, test.upper, p_value=test.p_value), notes


def permuted_ml(analysis: Analysis, settings: Settings) -> Pooled:
    """The sign-flip test of the maximum-likelihood estimate, in each imputation by itself."""
    estimator = analysis.estimator
    pairs = len(estimator.textbook_differences.labels)
    flips = Flips.up_to(ml_permutation.EXACT_LIMIT, pairs, settings.permutations, settings.seed)
    notes: list[Finding] = [SampledFlips("ml_permutation")] if flips.draws else []

    def estimate(each: MeanEstimator) -> float | None:
        return likelihood.maximum_likelihood(each.textbook_differences, settings.level).estimate

    def test(each: MeanEstimator) -> float:
        assert isinstance(each.textbook_differences, PairDifferences)
        return ml_permutation.p_value(each.textbook_differences, flips)

    if estimator.imputations:
        tests = [(test(each), estimate(each) or 0.0) for each in estimator.imputations]
        p_value = pool_p_values(*np.array(tests).T)
    else:
        p_value = test(estimator)
    return Estimate(estimate(estimator), p_value=p_value), notes
