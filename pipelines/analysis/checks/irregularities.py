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


def note_columns(calibration: Calibration) -> Iterator[Note]:
    """Note design columns that were dropped or cannot be trusted, and refuse a hopeless fit."""
    trial, fit = calibration.trial, calibration.fit
    names = np.array(trial.columns, dtype=object)
    if not fit.kept.all():
        yield Kind.dropped_covariates.note(
            "Left out of the calibration, being constant or collinear with earlier covariates "
            f"within clusters: {listed(names[~fit.kept], 12)}. If one is collinear within "
            "clusters but not between them, the order of the covariates matters."
        )
    if fit.diverging.any() and calibration.exact_fit:
        raise NoEffectError(
            f"The outcome is predicted perfectly by {listed(names[fit.diverging])}, so nothing is "
            "left to compare after calibration. Leave that out: it may have been measured with "
            "the outcome."
        )
    if fit.diverging.any():
        yield Kind.separation.note(
            "The outcome is predicted perfectly for some participants by "
            f"{listed(names[fit.diverging])}. The slope is infinite, and those participants' "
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
    if calibration.exact_fit and trial.crude_squares.any():
        yield Kind.exact_fit.note(
            "The covariates determine the outcome exactly within clusters. Check that none was "
            "derived from it."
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


def note_one_arm_covariates(study: Study) -> Iterator[Note]:
    """Warn of a covariate with one value throughout an arm, as the arm times another has."""
    trial = study.trial
    starts, arms = trial.by_cluster.starts, trial.assignment.arm
    for covariate in study.covariates:
        values = covariate.values
        if np.all([_varies(values[trial.by_cluster.places(c)]) for c in (0, len(arms) - 1)]):
            continue
        values = np.where(covariate.missing, np.nan, values)
        lows, highs = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        for arm, name in enumerate(ARMS):
            low, high = np.fmin.reduce(lows[arms == arm]), np.fmax.reduce(highs[arms == arm])
            if low == high and (highs > lows).any():
                value = (
                    f"'{covariate.categories[int(low)]}'" if covariate.categories else f"{low:g}"
                )
                yield Kind.one_arm_covariate.note(
                    f"'{covariate.name}' is {value} throughout the {name} arm, and varies in the "
                    "other. If it is the arm times a covariate, or was measured after "
                    "randomization, calibrating on it gives a wrong effect. Leave it out."
                )


def _varies(values: Floats) -> bool:
    """A quick look at one cluster, which is false if it has any gaps."""
    return bool(values.max() > values.min() and (values.dtype.kind == "f" or values.min() >= 0))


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


def note_unadjusted(study: Study, calibration: Calibration | None) -> Iterator[Note]:
    """Warn of covariates that differ between a pair's clusters, yet were not used."""
    design = study.designs[0]
    left = dict(design.unadjusted)
    if calibration and not calibration.fit.kept.all():
        apart = _differ_within_pairs(calibration.trial, calibration.fit.kept)
        left |= {design.names[at]: design.sources[at] for at in apart}
        left = {name: made for name, made in left.items() if MISSING_CATEGORY not in name}
    if names := study.not_adjusted_for(left):
        yield Kind.not_adjusted.note(
            f"The result is not adjusted for {listed(names)}. Calibration cannot reach what "
            "differs only between clusters. To adjust for that, give it as "
            f"{mention('cluster_covariates')}."
        )


def _differ_within_pairs(trial: Trial, kept: Flags) -> list[int]:
    """The dropped columns that differ within a pair by more than the kept ones account for."""
    means = trial.by_cluster.means(trial.covariates)
    within = trial.covariates - trial.by_cluster.spread(means)
    slopes = np.linalg.lstsq(within[kept].T, within[~kept].T)[0]
    rest = means[~kept] - slopes.T @ means[kept]
    first_of_pair = trial.assignment.by_stratum.starts[trial.assignment.stratum]
    gaps = np.abs(rest - rest[:, first_of_pair]).max(axis=1)
    return list(np.flatnonzero(~kept)[gaps > 1e-6 * np.ptp(trial.covariates[~kept], axis=1)])
