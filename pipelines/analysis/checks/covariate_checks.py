"""Refuse covariates that go with the arm, and those that calibration cannot reach."""

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.balance import separation_between_clusters
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.prepare.covariates import MISSING_CATEGORY, Covariate
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.wording import listed

_BY_CHANCE = 0.005
# Between over within clusters, as sds, where under a twentieth of the variance is within them.
_FURTHEST_APART = np.sqrt(19)


def check_covariates(study: Study) -> None:
    """The checks that need no fit."""
    trial, design = study.trial, study.designs[0]
    for covariate in study.covariates:
        if not _varies_in_both_arms(covariate, trial):
            values = np.where(covariate.missing, np.nan, covariate.values)
            values = _without_exceptions(values, trial.by_cluster.spread(trial.assignment.arm))
            starts = trial.by_cluster.starts
            lows, highs = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            _refuse_one_arm(study, [covariate.name], lows, highs)
    sources = {term.text: list(term.columns.values()) for term in study.terms}
    for column in study.cluster_columns[0]:
        _refuse_one_arm(study, sources[column.term], column.by_cluster, column.by_cluster)
    apart = separation_between_clusters(trial, trial.covariates) > _FURTHEST_APART
    _refuse_of_clusters(study, design.unadjusted, np.flatnonzero(apart))


def check_dropped_columns(study: Study, analyses: list[Analysis]) -> None:
    """Refuse a column that is collinear with the others within clusters, but not between them."""
    calibrated = next((each for each in analyses if each.name == "calibrated"), None)
    if calibrated is None or (kept := calibrated.kept[0]).all():
        return
    trial, columns = study.trial, study.trial.covariates
    within = trial.by_cluster.centred(columns)
    slopes = np.linalg.lstsq(within[kept].T, within[~kept].T)[0]
    rest = columns[~kept] - slopes.T @ columns[kept]
    gaps = np.abs(trial.assignment.by_stratum.centred(trial.by_cluster.means(rest))).max(axis=1)
    differs = gaps > 1e-6 * np.ptp(columns[~kept], axis=1)
    apart = differs & (separation_between_clusters(trial, rest) > _FURTHEST_APART)
    _refuse_of_clusters(study, {}, np.flatnonzero(~kept)[apart])


def _varies_in_both_arms(covariate: Covariate, trial: Trial) -> bool:
    """A quick look at each arm's first and last cluster, which settles it for most covariates."""
    arms = trial.assignment.arm
    clusters = [int(at) for arm in (0, 1) for at in np.flatnonzero(arms == arm)[[0, -1]]]
    places = map(trial.by_cluster.places, clusters)
    return all(len(np.unique(covariate.values[at][~covariate.missing[at]])) > 1 for at in places)


def _without_exceptions(values: Floats, arms: Ints) -> Floats:
    """Give an arm's usual value to the few who lack it, such as controls who attended."""
    known = ~np.isnan(values)
    for arm in (0, 1):
        own, other = known & (arms == arm), known & (arms != arm)
        if own.any() and other.any():
            usual = np.median(values[own])
            if np.mean(values[own] != usual) <= 0.02 and np.mean(values[other] != usual) >= 0.2:
                return np.where(own, usual, values)
    return values


def _refuse_one_arm(study: Study, columns: list[str], lows: Floats, highs: Floats) -> None:
    """`lows` and `highs` have each cluster's extremes, which are NaN if it has no value."""
    if study.table.is_meant(*columns):
        return
    arms = study.trial.assignment.arm
    for arm, name in enumerate(ARMS):
        low, high = np.fmin.reduce(lows[arms == arm]), np.fmax.reduce(highs[arms == arm])
        absent = np.isnan(low)
        if absent or (low == high and _beyond_chance((lows < low) | (highs > high), arms != arm)):
            raise InputError(
                f"'{columns[0]}' {'is missing' if absent else 'has one value'} throughout the "
                f"{name} arm, or nearly, and not in the other. "
                "If it was measured after randomization, as "
                "attendance is, adjusting for it gives a wrong effect. Leave it out, and for the "
                f"effect among those who took part, give {mention('received')}. If it precedes "
                f"randomization, give {mention('as_is', columns[:1])}."
            )


def _beyond_chance(these: Flags, in_arm: Flags) -> bool:
    """Whether these clusters are all of an arm's, or too many to have fallen in it by chance."""
    count, of_arm, every = int(these.sum()), int(in_arm.sum()), len(in_arm)
    chance = np.prod((of_arm - np.arange(count)) / (every - np.arange(count)))
    return bool(count == of_arm or chance < _BY_CHANCE)


def _refuse_of_clusters(study: Study, constant: dict[str, tuple[str, ...]], apart: Ints) -> None:
    """Refuse the terms that are `constant` within clusters, and the design columns `apart`."""
    design = study.designs[0]
    terms = constant | {design.names[at]: design.sources[at] for at in apart}
    doubtful = {
        name: columns
        for name, columns in terms.items()
        if MISSING_CATEGORY not in name and not study.table.is_meant(*columns)
    }
    if names := study.not_adjusted_for(doubtful):
        columns = list(dict.fromkeys(column for name in names for column in doubtful[name]))
        raise InputError(
            f"Calibration compares participants within a cluster, so it cannot adjust for "
            f"{listed(names)}, which {'differ' if names[1:] else 'differs'} only or almost only "
            f"between clusters. Move that to {mention('cluster_covariates', columns)}. To go on "
            f"as it is, give {mention('as_is', columns)}."
        )
