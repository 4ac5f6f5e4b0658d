"""Notes on what the weights do in this trial: where they mislead, and where they surprise."""

from collections.abc import Iterator

import numpy as np

from paircal.models.calibration.cluster_means import ClusterMeans
from paircal.models.estimators.estimate import wald
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.scales import RATIO
from paircal.models.trial.trial import Trial
from paircal.models.trial.weightings import CLUSTER_SIZE, PAIRS, weighting_in
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.content import Design
from paircal.pipelines.results.numbers import p_words, significant
from paircal.pipelines.wording import listed

# Past this, the validity study finds mean's coverage under its goal.
_UNMATCHED_SIZES = 1.25
_UNLIKE_FACTOR, _UNLIKE_SDS = 1.5, 0.25


def note_weighting(analyses: list[Analysis], design: Design) -> Iterator[Note]:
    """All of them, for the primary analysis, which is the last."""
    primary, trial = analyses[-1].estimator, analyses[0].trials[0]
    weighting = primary.estimand.weighting
    if weighting.by_own_size:
        yield from _note_recruitment(primary, trial)
    elif weighting.uses_sizes:
        yield from _note_unmatched_sizes(primary, trial)
    yield from _note_unlike_observed(analyses, design)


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


def _note_unlike_observed(analyses: list[Analysis], design: Design) -> Iterator[Note]:
    trials, primary = analyses[0].trials, analyses[-1].estimator
    plain = np.mean([t.arm_sums(t.total) / t.arm_sums(t.observed_size) for t in trials], axis=0)
    estimated = primary.arm_means
    arms = np.flatnonzero(_unlike(estimated, plain, trials[0]))
    if not len(arms):
        return
    found = listed(
        f"{estimated[arm]:.3g} in the {ARMS[arm]} arm, where the plain observed one is "
        f"{plain[arm]:.3g}"
        for arm in arms
    )
    estimand, crude = primary.estimand, analyses[0].estimator.arm_means
    target = primary.scheme.worded(weighting_in(primary.scheme, estimand.weighting.name).target)
    cause = f"The estimate is for the average {target}."
    if not _unlike(crude, plain, trials[0])[arms].any():
        cause = f"The crude estimate is nearer, so the {analyses[-1].name} analysis has moved it."
    options = [mention("weights", CLUSTER_SIZE.name)]
    if design.exposure:
        options.append(f"each cluster's total exposure as {mention('population')}")
    else:
        options.append(f"no {mention('population')}")
    if estimand.scale.averages_logs:
        options.append(mention("scale", RATIO.name))
    yield Kind.unlike_observed.note(
        f"The estimated {estimand.scale.arm_measure(design.measure)} is {found}. {cause} A crude "
        f"analysis gives about the plain one with {listed(options)}."
    )


def _unlike(estimated: Floats, plain: Floats, trial: Trial) -> Flags:
    """Whether each arm's mean is over 1.5 times its plain one, or under two thirds of it.

    An outcome of both signs can have means near 0, whose ratio says nothing. There the gap must
    also be a quarter of the outcome's sd.
    """
    along = estimated * np.where(plain < 0, -1, 1)
    unlike = (along > _UNLIKE_FACTOR * np.abs(plain)) | (along < np.abs(plain) / _UNLIKE_FACTOR)
    low, high = trial.outcome_range
    if unlike.any() and low < 0 < high:
        unlike &= np.abs(estimated - plain) > _UNLIKE_SDS * np.nanstd(trial.outcome)
    return np.asarray(unlike)
