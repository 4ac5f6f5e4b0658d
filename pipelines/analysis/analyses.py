"""The analyses of a study: crude, then calibrated, then adjusted."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from paircal.models.calibration.standardising import Calibration, calibrate
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.scales import DIFFERENCE
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.adjusting import adjust
from paircal.pipelines.analysis.checks.irregularities import (
    cluster_names,
    note_clusters,
    note_columns,
    note_few,
    note_one_arm_categories,
    note_one_arm_covariates,
    note_one_arm_slopes,
    note_unadjusted,
    note_unmeasured,
)
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.spec.analysis_options import Settings

_BY_ARM = (
    "The calibration regression has slopes for each arm. The permutation tests keep common "
    "slopes, which do not depend on the assignment, so their estimates differ from the others."
)


@dataclass(frozen=True)
class Analysis:
    """One way from the data to an effect: `crude`, `calibrated`, `adjusted` or `pooled`.

    Attributes
    ----------
    name : str
    estimator : MeanEstimator
        Its estimate, with its terms.
    trials : list of Trial
        One for each imputation, or none for pair summaries.
    kept : list of ndarray
        Each trial's design columns that this analysis uses.
    pooled_variance : bool
        Whether its Σ rests on one pooled variance, and not on each cluster's own.
    primary : bool
        Whether its `mean` is the result's answer.
    common : MeanEstimator or None
        Where the slopes are by arm, the same analysis with common ones.
    calibrations : list of Calibration
        Each trial's, if the analysis rests on one.
    without_likelihood : str or None
        The option, if any, under which no model of the participants' outcomes applies.
    """

    name: str
    estimator: MeanEstimator
    trials: list[Trial] = field(default_factory=list)
    kept: list[Flags] = field(default_factory=list)
    pooled_variance: bool = False
    primary: bool = False
    common: MeanEstimator | None = None
    calibrations: list[Calibration] = field(default_factory=list)
    without_likelihood: str | None = None

    @cached_property
    def robust(self) -> MeanEstimator:
        """What `mean_robust` compares: the means that check a calibrated analysis."""
        estimand = self.estimator.estimand
        return MeanEstimator.imputed(
            [MeanEstimator.robust(fit, estimand) for fit in self.calibrations]
        )

    @property
    def permuted(self) -> MeanEstimator:
        """What the permutation tests use. Its regression must not depend on the assignment."""
        return self.common or self.estimator

    @property
    def calibrated(self) -> bool:
        """Whether a regression is fitted."""
        return any(each.any() for each in self.kept)

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        """The cluster covariates' columns."""
        return next((each.names for each in self.estimator.covariates), ())

    def fitted_trials(self) -> list[Trial]:
        """The trials with only the design columns in use."""
        return [
            trial.with_columns(kept) for trial, kept in zip(self.trials, self.kept, strict=True)
        ]


def with_adjusted(
    analyses: list[Analysis], columns: list[dict[str, Floats]]
) -> tuple[list[Analysis], list[Note]]:
    """Add the last analysis adjusted for any cluster covariates, and mark the primary one."""
    adjusted, notes = adjust(analyses[-1].estimator, columns)
    if adjusted:
        last = analyses[-1]
        common = last.common.adjusted(adjusted.covariates) if last.common else None
        analyses = [*analyses, replace(last, name="adjusted", estimator=adjusted, common=common)]
    return [*analyses[:-1], replace(analyses[-1], primary=True)], notes


def study_analyses(study: Study, settings: Settings) -> tuple[list[Analysis], list[Note]]:
    """The crude analysis, then the calibrated and the adjusted one if there are covariates."""
    trials, estimand = [data_set.trial for data_set in study.sets], settings.estimand
    _check_estimand(study, estimand)
    at_limit = any(trial.at_limit.any() for trial in trials)
    prefer_pooled = at_limit or estimand.two_level_scale.is_ratio
    pooled = settings.within_variance == "pooled" if settings.within_variance else prefer_pooled
    notes = [note for trial in trials for note in note_clusters(trial, estimand, pooled)]
    if study.follow_ups:
        notes += note_few({"event": study.follow_ups[0].events})
    crude = [_checked(MeanEstimator.crude(trial, estimand, pooled), trial) for trial in trials]
    unused = [np.zeros(len(trial.columns), dtype=bool) for trial in trials]
    analyses = [Analysis("crude", MeanEstimator.imputed(crude), trials, unused, pooled)]

    fits = [calibrate(trial) for trial in trials] if all(t.columns for t in trials) else []
    notes += [note for fit in fits for note in note_columns(fit)]
    if fits and all(each.fit.kept.any() for each in fits):
        calibrated = _calibrated(fits, estimand, pooled)
        if settings.slopes_by_arm:
            by_arm = [calibrate(fit.trial.with_slopes_by_arm()) for fit in fits]
            notes += [note for fit in by_arm for note in note_columns(fit)]
            notes += list(note_one_arm_categories(study)) or note_one_arm_slopes(fits[0], by_arm[0])
            notes.append(Kind.slopes_by_arm.note(_BY_ARM))
            calibrated = replace(_calibrated(by_arm, estimand, pooled), common=calibrated.estimator)
        analyses.append(calibrated)
    elif study.sets[0].covariates:
        message = "No covariate is left to calibrate on, so there is no calibrated analysis."
        notes.append(Kind.dropped_covariates.note(message))
    elif settings.slopes_by_arm:
        notes.append(
            Kind.not_available.note(
                f"{mention('slopes')} changed nothing: there are no {mention('covariates')}."
            )
        )
    notes += [*note_unmeasured(study), *note_one_arm_covariates(study)]
    notes += note_unadjusted(study, fits[0] if fits else None)
    in_mix = len(analyses) > 1 and not trials[0].equal_cluster_mix
    if study.columns.population and not (in_mix or estimand.weighting.uses_sizes):
        message = (
            f"{mention('population')} changed nothing: here clusters count equally, whatever "
            f"their sizes. To weigh them by it, give {mention('weights', 'cluster-size')}."
        )
        notes.append(Kind.unused_population.note(message))
    columns = [
        {column.name: column.by_cluster for column in each.cluster_columns if not column.reference}
        for each in study.sets
    ]
    analyses = [replace(a, without_likelihood=study.columns.without_likelihood) for a in analyses]
    analyses, more = with_adjusted(analyses, columns)
    _check_possible(analyses[-1], study)
    if estimand.two_level_scale.is_ratio:
        for analysis in analyses:
            # This refuses a ratio that does not exist, before anything is pooled.
            _ = analysis.estimator.differences
    return analyses, notes + more


def _calibrated(fits: list[Calibration], estimand: Estimand, pooled: bool) -> Analysis:
    each_set = [
        _checked(MeanEstimator.calibrated(fit, estimand, pooled), fit.trial) for fit in fits
    ]
    trials, kept = [each.trial for each in fits], [each.fit.kept for each in fits]
    estimator = MeanEstimator.imputed(each_set)
    return Analysis("calibrated", estimator, trials, kept, pooled, calibrations=fits)


def _check_possible(primary: Analysis, study: Study) -> None:
    """Refuse a ratio of means that cannot be, such as a risk above 1."""
    scale, means = primary.estimator.estimand.scale, primary.estimator.arm_means
    if not scale.is_ratio or study.allows(means):
        return
    rule, remedy = study.columns.distribution.possible_mean, mention("scale", "difference")
    if study.columns.follow_up:
        rule = "within the horizon" if study.columns.restricted_mean else "between 0 and 1"
    else:
        remedy += f" or {mention('scale', 'odds-ratio')}"
    raise NoEffectError(
        f"The {primary.name} {scale.name} would compare {means[0]:.3g} (control) with "
        f"{means[1]:.3g} (intervention), and each must be {rule}. Use {remedy}."
    )


def _check_estimand(study: Study, estimand: Estimand) -> None:
    columns, trial = study.columns, study.sets[0].trial
    for option, scale in (("scale", estimand.scale), ("two_level_scale", estimand.two_level_scale)):
        if not scale.suits(columns.distribution):
            raise InputError(
                f"{mention(option, scale.name)} needs {mention('family', 'binomial')}, not "
                f"{columns.family}."
            )
    has_sizes = columns.population or columns.row_weights or not trial.counts_by_cluster
    if estimand.weighting.uses_sizes and not has_sizes:
        raise InputError(
            f"With one count a cluster, {mention('weights', estimand.weighting.name)} needs the "
            f"clusters' sizes. Give {mention('population')}, which can be the column of exposures."
        )


def _checked(estimator: MeanEstimator, trial: Trial) -> MeanEstimator:
    if np.isfinite(estimator.effect):
        return estimator
    scale = estimator.estimand.scale
    if scale.averages_logs:
        clusters = cluster_names(trial, np.isnan(estimator.sets[0].averaged(scale)))
        cause = f"the mean is not above 0 in {clusters}"
    else:
        control, intervention = estimator.on_scale(DIFFERENCE).arm_means
        cause = f"the arms' means are {control:.4g} (control) and {intervention:.4g} (intervention)"
    raise NoEffectError(
        f"The {scale.name} does not exist, as {cause}. Use {mention('scale', 'difference')}."
    )
