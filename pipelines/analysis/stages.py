"""The crude and calibrated analyses of a study."""

from dataclasses import dataclass, field

import numpy as np

from paircal.models.arrays import Flags
from paircal.models.calibration.first_level import FirstLevel
from paircal.models.calibration.unit_means import (
    calibrate,
    counts_by_cluster,
)
from paircal.models.errors import InputError
from paircal.models.estimand import Estimand
from paircal.models.trial import Trial
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.analysis.irregularities import note_columns, note_units, note_unmeasured
from paircal.pipelines.design.study import Study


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
    if (
        estimand.weights == "participants"
        and not study.columns.population
        and counts_by_cluster(trials[0])
    ):
        raise InputError(
            "With one count a cluster, --weights participants needs the clusters' sizes. Give "
            "--population, which can be the column of exposures."
        )
    for trial in trials:
        note_units(trial, findings)
    crude = FirstLevel.imputed(
        [_checked(FirstLevel.crude(trial, estimand), estimand) for trial in trials]
    )
    stages = [Stage("crude", crude, trials, [np.zeros(len(t.columns), dtype=bool) for t in trials])]

    calibrations = [calibrate(trial) for trial in trials] if all(t.columns for t in trials) else []
    for calibration in calibrations:
        note_columns(calibration, findings)
    kept = [calibration.fit.kept for calibration in calibrations]
    if kept and all(columns.any() for columns in kept):
        levels = [
            _checked(FirstLevel.calibrated(each, estimand), estimand) for each in calibrations
        ]
        stages.append(Stage("calibrated", FirstLevel.imputed(levels), trials, kept))
        note_unmeasured(study, findings)
    elif study.covariates:
        message = "No covariate is left to calibrate on, so only the crude analysis was run."
        findings.note("dropped_covariates", message)
    if study.columns.population and len(stages) == 1 and estimand.weights == "pairs":
        message = (
            "--population changed nothing: it acts through calibration or --weights participants."
        )
        findings.note("unused_population", message)
    return stages


def _checked(first_level: FirstLevel, estimand: Estimand) -> FirstLevel:
    if not np.isfinite(first_level.effect):
        control, intervention = first_level.weights @ first_level.means
        raise InputError(
            f"The {estimand.scale} does not exist, as the arms' means are {control:.4g} (control) "
            f"and {intervention:.4g} (intervention). Use --scale difference."
        )
    return first_level
