"""An analysis's first level as tables: its pairs, or its strata and their clusters."""

from collections.abc import Iterator

import numpy as np

from paircal.models.pooling.differences import PairDifferences
from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import ARMS
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding, NamedDifferences
from paircal.pipelines.results.tables import ClusterMean, Pair


def first_level_findings(analysis: Analysis) -> Iterator[Finding]:
    """The two-level model's data, and its tables. An adjusted analysis adds no tables."""
    estimator = analysis.estimator
    yield NamedDifferences(analysis.name, estimator.differences)
    if analysis.adjusted_for:
        return
    estimates = estimator.plain_differences
    ses = np.sqrt(np.where(estimates.variances > 0, estimates.variances, np.nan))
    if isinstance(estimates, PairDifferences):
        yield from _by_stratum(analysis, estimates.values, ses)
        return
    # A stratum's se from within its clusters alone would be taken for the whole of it.
    means = estimator.design.assignment.stratum_arm_means(estimator.means)
    yield from _by_stratum(analysis, estimator.estimand.differences(means), means[:, 0] * np.nan)
    yield from _by_cluster(analysis, ses)


def _by_stratum(analysis: Analysis, differences: Floats, ses: Floats) -> Iterator[Pair]:
    estimator, assignment = analysis.estimator, analysis.estimator.design.assignment
    sizes = means = [(None, None)] * len(differences)
    if analysis.trials:
        sizes = (
            assignment.stratum_arm_sums(analysis.trials[0].cluster_outcomes).astype(int).tolist()
        )
        means = assignment.stratum_arm_means(estimator.means).tolist()
    weights = estimator.stratum_arms.pair_shares
    for at, stratum in enumerate(assignment.strata):
        yield Pair(
            analysis=analysis.name,
            pair=stratum,
            n_control=sizes[at][0],
            n_intervention=sizes[at][1],
            mean_control=means[at][0],
            mean_intervention=means[at][1],
            difference=differences[at],
            se=ses[at],
            weight=weights[at],
        )


def _by_cluster(analysis: Analysis, ses: Floats) -> Iterator[ClusterMean]:
    estimator, assignment = analysis.estimator, analysis.estimator.design.assignment
    importance = estimator.sets[0].weights * assignment.arm_share
    weights = importance / importance.sum()
    for at, label in enumerate(assignment.labels):
        yield ClusterMean(
            analysis=analysis.name,
            stratum=assignment.strata[assignment.stratum[at]],
            cluster=label,
            arm=ARMS[assignment.arm[at]],
            outcomes=int(analysis.trials[0].cluster_outcomes[at]),
            mean=estimator.means[at],
            se=ses[at],
            weight=weights[at],
        )
