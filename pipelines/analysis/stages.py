"""The crude and calibrated analyses of a study, with notes on its irregular units and columns."""

from dataclasses import dataclass, field

import numpy as np

from paircal.models.arrays import Flags
from paircal.models.calibration.first_level import FirstLevel
from paircal.models.calibration.unit_means import (
    Calibration,
    calibrate,
    constant_units,
    counts_by_cluster,
)
from paircal.models.errors import InputError
from paircal.models.estimand import Estimand
from paircal.models.families import BINOMIAL
from paircal.models.trial import Trial
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.design.study import Study
from paircal.pipelines.notes import counted, listed


@dataclass(frozen=True)
class Stage:
    """One analysis: `crude`, `calibrated` or `pooled`.

    `trials` has a trial for each imputation, or none for pair summaries, and `kept` marks each
    one's design columns that this analysis uses.
    """

    name: str
    first_level: FirstLevel
    trials: list[Trial] = field(default_factory=list)
    kept: list[Flags] = field(default_factory=list)

    def fitted_trials(self) -> list[Trial]:
        """The trials with only the design columns in use."""
        return [
            trial.with_columns(kept) for trial, kept in zip(self.trials, self.kept, strict=True)
        ]


def study_stages(study: Study, findings: Findings) -> list[Stage]:
    """The crude analysis, then the calibrated one if any covariate varies within units."""
    estimand = findings.settings.estimand
    trials = [data_set.trial for data_set in study.sets]
    if estimand.scale == "odds-ratio" and study.columns.family != "binomial":
        raise InputError(f"--scale odds-ratio needs --family binomial, not {study.columns.family}.")
    for trial in trials:
        _note_units(trial, findings)
    crude = FirstLevel.imputed(
        [_checked(FirstLevel.crude(trial, estimand), estimand) for trial in trials]
    )
    stages = [Stage("crude", crude, trials, [np.zeros(len(t.columns), dtype=bool) for t in trials])]

    calibrations = [calibrate(trial) for trial in trials] if all(t.columns for t in trials) else []
    for calibration in calibrations:
        _note_columns(calibration, findings)
    kept = [calibration.fit.kept for calibration in calibrations]
    if kept and all(columns.any() for columns in kept):
        levels = [
            _checked(FirstLevel.calibrated(each, estimand), estimand) for each in calibrations
        ]
        stages.append(Stage("calibrated", FirstLevel.imputed(levels), trials, kept))
    elif study.covariates:
        message = "No covariate is left to calibrate on, so only the crude analysis was run."
        findings.note("dropped_covariates", message)
    return stages


def _checked(first_level: FirstLevel, estimand: Estimand) -> FirstLevel:
    if not np.isfinite(first_level.effect):
        control, intervention = first_level.weights @ first_level.means
        raise InputError(
            f"The {estimand.scale} does not exist, as the arms' means are {control:.4g} (control) "
            f"and {intervention:.4g} (intervention). Use --scale difference."
        )
    return first_level


def _units(trial: Trial, these: Flags) -> str:
    arms = ("control", "intervention")
    names = (f"pair {trial.pairs[unit // 2]} {arms[unit % 2]}" for unit in np.flatnonzero(these))
    return f"{counted(int(these.sum()), 'unit')} ({listed(names, 5)})"


def _note_units(trial: Trial, findings: Findings) -> None:
    if not trial.observed.all():
        missing = trial.sums(trial.count * ~trial.observed).reshape(-1, 2).sum(axis=0)
        findings.note(
            "missing_outcomes",
            f"The outcome is missing for {counted(int(missing.sum()), 'participant')} "
            f"({missing[0]:,.0f} control, {missing[1]:,.0f} intervention). Means and the "
            "regression use the observed outcomes; calibration averages over everyone.",
        )
    if trial.empty.any():
        kind = "no events, or only events" if trial.unit_means[trial.empty].any() else "no events"
        findings.note(
            "empty_clusters",
            f"There are {kind} in {_units(trial, trial.empty)}. Such a unit's mean is taken at "
            "that limit and its variance uses half an event. Two-level rows weigh pairs by those "
            "variances and can be biased: prefer mean, or --methods joint.",
        )
    if (constant := constant_units(trial)).any() and (trial.outcomes_by_unit > 1).any():
        findings.note(
            "singleton_clusters",
            f"There is one outcome, or a constant one, in {_units(trial, constant)}. The pooled "
            "within-unit variance stands in for such a unit's own. Its mean is a participant's "
            "own value: mind that before sharing the table of pairs.",
        )
    if counts_by_cluster(trial):
        findings.note(
            "cluster_counts",
            "Each cluster has one row, so the pairs' standard errors assume Poisson variation. The "
            "first-level rows do not rely on that.",
        )


def _check_extrapolation(calibration: Calibration, findings: Findings) -> None:
    trial, means = calibration.trial, calibration.means.ravel()
    advice = "Look for an extreme covariate value or a rare category, or use fewer covariates."
    if np.isnan(means).any():
        raise InputError(
            f"The calibrated mean runs away to infinity in {_units(trial, np.isnan(means))}, as "
            f"the regression is carried to participants unlike any there. {advice}"
        )
    low, high = trial.outcome_range
    outside = np.maximum(low - means, means - high) > 1e-9 * (high - low)
    if outside.any() and trial.family is not BINOMIAL:
        findings.note(
            "extrapolation",
            f"The calibrated mean lies outside the range of all the outcomes in "
            f"{_units(trial, outside)}, so it rests on extrapolation. {advice}",
        )


def _note_columns(calibration: Calibration, findings: Findings) -> None:
    trial, fit = calibration.trial, calibration.fit
    names = np.array(trial.columns, dtype=object)
    if not fit.kept.all():
        findings.note(
            "dropped_covariates",
            "Left out of the regression, being constant or collinear with earlier covariates "
            f"within units: {listed(names[~fit.kept], 12)}.",
        )
    if fit.diverging.any() and calibration.exact_fit:
        raise InputError(
            f"The outcome is predicted perfectly by {listed(names[fit.diverging])}, so nothing is "
            "left to compare after calibration. Leave that out: it may have been measured with "
            "the outcome."
        )
    if fit.diverging.any():
        findings.note(
            "separation",
            "The outcome is predicted perfectly for some participants by "
            f"{listed(names[fit.diverging])}. The slope is infinite, and those participants' "
            "fitted values were taken at the limit. Check that this was measured before "
            "randomization, or merge a rare category with another.",
        )
    if not fit.kept.any():
        return
    _check_extrapolation(calibration, findings)
    spare = int((trial.outcomes_by_unit[~trial.empty] - 1).sum()) - int(fit.kept.sum())
    if spare <= 0:
        raise InputError(
            f"The covariates make {counted(int(fit.kept.sum()), 'design column')}, which uses up "
            "every outcome within units. Use fewer, and check that none is an id."
        )
    if calibration.exact_fit:
        findings.note(
            "exact_fit",
            "The covariates determine the outcome exactly within units. Check that none was "
            "derived from it.",
        )
