"""Notes on what the weights do in this trial: where they mislead, and where they surprise."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.calibration.cluster_means import ClusterMeans
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import wald
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.trial import Trial
from paircal.models.trial.weightings import CLUSTER_SIZE, CLUSTERS, PAIRS, Weighting
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.numbers import Rounding, p_words, significant
from paircal.pipelines.results.tables import WeightedEffect
from paircal.pipelines.spec.analysis_options import Settings

# Past this, the validity study finds mean's coverage under its goal.
_UNMATCHED_SIZES = 1.25


def note_weighting(study: Study, analysis: Analysis, settings: Settings) -> Iterator[Finding]:
    """All of them, for the primary analysis."""
    primary, trial = analysis.estimator, analysis.trials[0]
    weighting = primary.estimand.weighting
    if weighting.by_own_size:
        yield from _note_recruitment(primary, trial)
    elif weighting.uses_sizes:
        yield from _note_unmatched_sizes(primary, trial)
    if study.has_sizes and not primary.estimand.scale.averages_logs:
        yield from _note_unlike_observed(study, primary, settings)


def _note_unmatched_sizes(estimator: MeanEstimator, trial: Trial) -> Iterator[Note]:
    """A pair weighs by all its clusters' sizes, but each cluster shows only its own response."""
    assignment, gaps = trial.assignment, estimator.design.gaps(np.log(trial.cluster_sizes))
    factor = np.exp(np.abs(gaps).mean())
    if len(assignment.strata) == 1 and factor > 1:
        yield Kind.unmatched_sizes.note(
            f"In one stratum, {mention('weights', 'participants')} weighs every cluster alike, so "
            "this is the average cluster's effect. "
            f"{mention('weights', 'cluster-size')} gives the average participant's."
        )
    elif factor > _UNMATCHED_SIZES:
        yield Kind.unmatched_sizes.note(
            f"{assignment.scheme.weighted_alike} typically differ in size by a factor of "
            f"{factor:.1f}. If the "
            f"effect depends on cluster size, {mention('weights', 'participants')} then gives "
            "something between the average cluster's effect and the average participant's. "
            f"{mention('weights', 'cluster-size')} gives the latter."
        )


def _note_recruitment(estimator: MeanEstimator, trial: Trial) -> Iterator[Note]:
    """Test the clusters' log sizes as if they were the outcome."""
    logs = np.log(trial.cluster_sizes)
    sizes = ClusterMeans(logs, PAIRS.weights(trial.assignment, trial.cluster_sizes))
    found = estimator.design.compare(sizes, Estimand())
    if abs(found.effect) < 1e-9:
        return
    p_value = wald(found.effect, found.se, 0.95, found.df).p_value
    if p_value is None or p_value < 0.05:
        evidence = (
            f"in every {estimator.scheme.unit}" if p_value is None else f"({p_words(p_value)})"
        )
        remedy = mention("weights", "participants")
        if not trial.weighted:
            remedy += f", or give sizes from before randomization as {mention('population')}"
        yield Kind.arm_sizes_differ.note(
            f"The intervention's clusters are {significant(np.exp(found.effect))} times the size "
            f"of the control's {evidence}, more than chance explains. If the arm affected "
            f"recruitment, {mention('weights', 'cluster-size')} is biased. Use {remedy}."
        )


def _note_unlike_observed(
    study: Study, primary: MeanEstimator, settings: Settings
) -> Iterator[Finding]:
    """Give the average cluster's effect and the average participant's, if they lie far apart."""
    own = primary.estimand.weighting
    both = [CLUSTERS if own.uses_sizes else own, CLUSTER_SIZE]

    def reweighted(weighting: Weighting) -> MeanEstimator:
        return primary.reweighted(
            [weighting.weights(t.assignment, t.cluster_sizes) for t in study.trials]
        )

    def analysed(weighting: Weighting) -> MeanEstimator:
        other = replace(settings, weights=weighting.name)
        return study_analyses(study.weighted(weighting), other)[0][-1].estimator

    # Holding the calibration fixed is quick, and rules most trials out.
    for estimate, least in ((reweighted, 0.5), (analysed, 1.0)):
        try:
            found = [primary if each == own else estimate(each) for each in both]
        except InputError:
            return
        if not abs(found[0].effect - found[1].effect) > least * primary.se > 0:
            return
    rows = [each.estimate(settings.level) for each in found]
    for row, weighting in zip(rows, both, strict=True):
        yield WeightedEffect(
            weights=weighting.name,
            estimate=row.estimate,
            lower=row.lower,
            upper=row.upper,
            p_value=row.p_value,
        )
    size = rows[0].estimate if primary.estimand.scale.is_ratio else None
    shown = Rounding.like(primary.se * (size or 1))
    cluster, participant = (
        f"{shown(row.estimate)}"
        + (
            f" ({shown.interval(row.lower, row.upper)}; {p_words(row.p_value)})"
            if row.p_value
            else ""
        )
        + f" with {mention('weights', weighting.name)}"
        for row, weighting in zip(rows, both, strict=True)
    )
    yield Kind.unlike_observed.note(
        f"Large and small clusters differ. The {primary.estimand.scale.title.lower()} for the "
        f"average cluster is {cluster}, and for the average participant {participant}. Report the "
        "one that the protocol named."
    )
