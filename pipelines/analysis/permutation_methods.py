"""The permutation tests: of the mean, and of the maximum-likelihood estimate."""

from collections.abc import Iterator

import numpy as np

from paircal.models.estimators.constrained import other_allocations
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.estimators.paired import PairedDesign
from paircal.models.estimators.rubins_rules import pool_p_values
from paircal.models.pooling import likelihood, ml_permutation
from paircal.models.pooling.differences import PairDifferences
from paircal.models.support.estimate import Estimate
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.exact_methods import Pooled
from paircal.pipelines.analysis.findings import Finding, SampledFlips
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted


def permuted_mean(analysis: Analysis, settings: Settings) -> Pooled:
    """The design's own test of `mean`."""
    estimator = analysis.estimator
    test = estimator.permutation_test(settings.level, settings.permutations, settings.seed)
    name = "the adjusted mean_permutation" if estimator.covariates else "mean_permutation"
    notes: list[Finding] = [SampledFlips(name)] if test.monte_carlo else []
    estimate = estimator.estimate(settings.level).estimate
    return Estimate(estimate, test.lower, test.upper, p_value=test.p_value), notes


def note_constraint(analysis: Analysis, settings: Settings) -> Iterator[Note]:
    """What a constrained randomization leaves a permutation test."""
    assignment = analysis.estimator.design.assignment
    if not (constraint := assignment.constraint):
        return
    count = 1 + len(other_allocations(assignment, settings.permutations, settings.seed))
    which = "allocation" if assignment.allocations.can_be_listed else "random allocation"
    message = (
        f"The randomization was constrained, so a permutation test uses {counted(count, which)} "
        "that could have been drawn."
    )
    if len(constraint.analysed) < len(constraint.treated):
        message += " In those, the clusters that were not analysed stay in their arms."
    if count < 2 / (1 - settings.level):
        message += f" So few may not let its p-value reach {1 - settings.level:.3g}."
    yield Kind.constrained.note(
        f"{message} The other methods ignore the constraint, which widens their intervals unless "
        f"{mention('cluster_covariates')} has the columns that were balanced."
    )


def permuted_ml(analysis: Analysis, settings: Settings) -> Pooled:
    """The sign-flip test of the maximum-likelihood estimate, in each imputation by itself."""
    estimator = analysis.estimator
    design = PairedDesign(estimator.design.assignment)
    flips = design.flips(ml_permutation.EXACT_LIMIT, settings.permutations, settings.seed)
    notes: list[Finding] = [SampledFlips("ml_permutation")] if flips.sampled else []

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
