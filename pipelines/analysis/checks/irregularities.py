"""Notes on a trial's irregular clusters and design columns, and the refusals that go with them."""

from collections.abc import Iterator

import numpy as np

from paircal.models.calibration.cluster_means import half_events
from paircal.models.calibration.covariance import constant_clusters
from paircal.models.calibration.standardising import Calibration
from paircal.models.estimators.few_events import FEW_EVENTS
from paircal.models.estimators.mean_estimator import design_of
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention, of_clusters, private
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.trial import Trial
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.covariates import MISSING_CATEGORY
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.wording import counted, listed

_ADVICE = "Look for an extreme covariate value or a rare category, or use fewer covariates."


def cluster_names(trial: Trial, these: Flags) -> str:
    """Write "2 clusters (pair 3 control and pair 8 intervention)"."""
    names = trial.assignment.described(these)
    return counted(int(these.sum()), "cluster") + of_clusters(f" ({listed(names, 5)})")


def note_clusters(trial: Trial, estimand: Estimand, pooled: bool) -> Iterator[Note]:
    """Note the clusters whose mean or variance needs a rule."""
    units = trial.assignment.scheme.units
    if trial.at_limit.any():
        only = ", or only events" if trial.cluster_means[trial.at_limit].any() else ""
        variance = (
            ". It has no variance of its own, so the two-level methods use the pooled "
            "within-cluster one."
            if pooled
            else " and its variance uses half an event. Two-level methods rest on those "
            f"variances and can mislead: prefer mean, or {mention('within_variance', 'pooled')}."
        )
        yield Kind.empty_clusters.note(
            f"There are no events{only} in {cluster_names(trial, trial.at_limit)}. Such a "
            f"cluster's mean is taken at that limit{variance}"
        )
    if estimand.scale.averages_logs and half_events(trial).any():
        yield Kind.half_events.note(
            "A geometric mean cannot hold the 0 of "
            f"{cluster_names(trial, trial.cluster_means == 0)}, so half an event was added to "
            f"every cluster. That draws the ratio towards 1, and {mention('scale', 'ratio')} needs "
            "none."
        )
    if (constant := constant_clusters(trial)).any() and (trial.cluster_outcomes > 1).any():
        yield Kind.singleton_clusters.note(
            f"There is one outcome, or a constant one, in {cluster_names(trial, constant)}. The "
            "pooled within-cluster variance stands in for such a cluster's own."
        )
    if trial.counts_by_cluster:
        yield Kind.cluster_counts.note(
            f"The rows are whole clusters' counts, so the {units}' standard errors assume Poisson "
            "variation. The design-based methods do not rely on that. The counts of participants "
            "are counts of rows."
        )


def note_few(counts: dict[str, Floats]) -> Iterator[Note]:
    """Warn of an arm with few of something. `counts` has each arm's number, by what is counted."""
    for noun, by_arm in counts.items():
        if by_arm.min() < FEW_EVENTS:
            fewest = int(by_arm.min())
            found = f"only {counted(fewest, noun)}" if fewest else f"no {noun}s"
            yield Kind.few_events.note(
                f"The {ARMS[by_arm.argmin()]} arm has {found}. "
                f"With fewer than {FEW_EVENTS}, a t interval is too narrow, so that of mean is "
                "widened to hold Newcombe's, which rests on the numbers of events."
            )


def _check_not_runaway(calibration: Calibration) -> None:
    trial, means = calibration.trial, calibration.means
    if np.isnan(means).any():
        raise NoEffectError(
            "The calibrated mean runs away to infinity in "
            f"{cluster_names(trial, np.isnan(means))}, as the calibration is carried to "
            f"participants unlike any there. {_ADVICE}"
        )


def note_extrapolation(trial: Trial, means: Floats) -> Iterator[Note]:
    """Warn of calibrated means that lie far from every outcome."""
    low, high = trial.outcome_range
    outside = np.maximum(low - means, means - high) > 0.1 * (high - low)
    if outside.any() and not trial.family.binary:
        yield Kind.extrapolation.note(
            f"The calibrated mean lies well outside the range of all the outcomes in "
            f"{cluster_names(trial, outside)}, so it rests on extrapolation. {_ADVICE}"
        )


def note_columns(calibration: Calibration, study: Study) -> Iterator[Note]:
    """Note design columns that were dropped or cannot be trusted, and refuse a hopeless fit."""
    trial, fit = calibration.trial, calibration.fit
    names = np.array(trial.columns, dtype=object)
    if not fit.kept.all():
        yield Kind.dropped_covariates.note(
            "Left out of the calibration, being constant or collinear with earlier covariates "
            f"within clusters: {listed(names[~fit.kept], 12)}."
        )
    if fit.diverging.any() and calibration.exact_fit:
        raise NoEffectError(
            f"The outcome is predicted perfectly by {listed(names[fit.diverging])}, so nothing is "
            "left to compare after calibration. Leave that out: it may have been measured with "
            "the outcome."
        )
    # That the few who lack a covariate all have one outcome says nothing against the covariate.
    if separating := [name for name in names[fit.diverging] if f"[{MISSING_CATEGORY}]" not in name]:
        yield Kind.separation.note(
            "The outcome is predicted perfectly for some participants by "
            f"{listed(separating)}. The slope is infinite, and those participants' "
            "fitted values were taken at the limit. Check that this was measured before "
            "randomization, or merge a rare category with another."
        )
    if not fit.kept.any():
        return
    _check_not_runaway(calibration)
    yield from _note_lone_pairs(trial, fit.kept)
    spare = int((trial.cluster_outcomes[~trial.at_limit] - 1).sum()) - int(fit.kept.sum())
    if spare <= 0:
        raise InputError(
            f"The covariates make {counted(int(fit.kept.sum()), 'design column')}, which uses up "
            "every outcome within clusters. Use fewer, and check that none is an id."
        )
    outcome = study.columns.outcome
    if calibration.exact_fit and trial.crude_squares.any() and not study.table.is_meant(outcome):
        raise InputError(
            f"The covariates determine '{outcome}' exactly within clusters, so one may be derived "
            f"from it. Leave that out or, if the fit is real, give {mention('as_is', [outcome])}."
        )


def _note_lone_pairs(trial: Trial, kept: Flags) -> Iterator[Note]:
    """Name the columns whose slope is learned from a single pair, or else a single cluster."""
    assignment, starts, found = trial.assignment, trial.by_cluster.starts, []
    design, unit = design_of(assignment), assignment.scheme.unit
    # A column that varies in the first cluster and the last needs no pass over the other rows.
    early = (
        np.ptp(trial.covariates[:, trial.by_cluster.places(cluster)], axis=1) > 0
        for cluster in (0, len(assignment) - 1)
    )
    for column in np.flatnonzero(kept & ~np.logical_and(*early)):
        values = trial.covariates[column]
        varying = np.maximum.reduceat(values, starts) > np.minimum.reduceat(values, starts)
        if len(units := np.unique(design.unit_of_cluster[varying])) == 1:
            # It can be where the one participant with some value is.
            place = private(f" ({unit} {design.units[units[0]][-1]})", "")
            found.append(trial.columns[column] + place)
    if found:
        yield Kind.one_pair_covariate.note(
            f"These vary within clusters in one {unit} only: {listed(found)}. That {unit} alone "
            f"sets the slope for all. For a covariate of the cluster, give {mention('cluster')} "
            f"and {mention('cluster_covariates')}."
        )


def note_unmeasured(study: Study) -> Iterator[Note]:
    """Name the clusters that lack a covariate wholly, and say what was done."""
    unmeasured = study.designs[0].unmeasured
    if found := list(unmeasured):
        clusters = np.any(list(unmeasured.values()), axis=0)
        done = study.columns.scheme.unmeasured
        yield Kind.unmeasured_units.note(
            "No one with an outcome has a value of "
            f"{'one or more of ' if len(found) > 1 else ''}{listed(found, 4)} in "
            f"{cluster_names(study.trial, clusters)}. {done}, "
            "so any imbalance in that remains. Consider imputing."
        )
