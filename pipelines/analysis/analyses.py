"""The analyses of a study: crude, then calibrated, then adjusted."""

from dataclasses import dataclass, field, replace

import numpy as np

from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.few_events import Events
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.scales import DIFFERENCE
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.adjusting import adjust
from paircal.pipelines.analysis.checks.irregularities import (
    cluster_names,
    note_clusters,
    note_columns,
    note_extrapolation,
    note_few,
    note_unmeasured,
)
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.spec.analysis_options import Settings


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
    without_likelihood : str or None
        The option, if any, under which no model of the participants' outcomes applies.
    """

    name: str
    estimator: MeanEstimator
    trials: list[Trial] = field(default_factory=list)
    kept: list[Flags] = field(default_factory=list)
    pooled_variance: bool = False
    primary: bool = False
    without_likelihood: str | None = None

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
        analyses = [*analyses, replace(analyses[-1], name="adjusted", estimator=adjusted)]
    return [*analyses[:-1], replace(analyses[-1], primary=True)], notes


def study_analyses(study: Study, settings: Settings) -> tuple[list[Analysis], list[Note]]:
    """The crude analysis, then the calibrated and the adjusted one if there are covariates."""
    trials, estimand = study.trials, settings.estimand
    _check_estimand(study, estimand)
    at_limit = any(trial.at_limit.any() for trial in trials)
    prefer_pooled = at_limit or estimand.two_level_scale.is_ratio
    pooled = settings.within_variance == "pooled" if settings.within_variance else prefer_pooled
    notes = [note for trial in trials for note in note_clusters(trial, estimand, pooled)]
    if events := _events(study):
        notes += note_few(events.counts)

    def combined(sets: list[MeanEstimator]) -> MeanEstimator:
        sets = [replace(each, events=events) for each in sets]
        for each, trial in zip(sets, trials, strict=True):
            _check_exists(each, trial)
        if np.isnan((found := MeanEstimator.imputed(sets)).effect):
            raise NoEffectError(
                f"The {estimand.scale.name} is 0 or infinite in some imputations only, so they "
                f"cannot be combined. Use {mention('scale', 'difference')}."
            )
        return found

    crude = combined([MeanEstimator.crude(trial, estimand, pooled) for trial in trials])
    unused = [np.zeros(len(trial.columns), dtype=bool) for trial in trials]
    analyses = [Analysis("crude", crude, trials, unused, pooled)]

    fits = []
    if all(trial.columns for trial in trials):
        fits = [calibrate(trial) for trial in study.to_calibrate()]
    notes += [note for fit in fits for note in note_columns(fit, study)]
    if fits and all(each.fit.kept.any() for each in fits):
        calibrated = combined([MeanEstimator.calibrated(fit, estimand, pooled) for fit in fits])
        notes += note_extrapolation(fits[0].trial, calibrated.means)
        fitted, kept = [each.trial for each in fits], [each.fit.kept for each in fits]
        analyses.append(Analysis("calibrated", calibrated, fitted, kept, pooled))
    elif study.covariates:
        message = "No covariate is left to calibrate on, so there is no calibrated analysis."
        notes.append(Kind.dropped_covariates.note(message))
    notes += note_unmeasured(study)
    in_mix = len(analyses) > 1 and estimand.has_paper_means and not trials[0].equal_cluster_mix
    if study.columns.population and not (in_mix or estimand.weighting.uses_sizes):
        message = (
            f"{mention('population')} changed nothing: here clusters count equally, whatever "
            f"their sizes. To weigh them by it, give {mention('weights', 'cluster-size')}."
        )
        notes.append(Kind.unused_population.note(message))
    columns = [
        {column.name: column.by_cluster for column in each if not column.reference}
        for each in study.cluster_columns
    ]
    analyses = [replace(a, without_likelihood=study.columns.without_likelihood) for a in analyses]
    analyses, more = with_adjusted(analyses, columns)
    _check_possible(analyses[-1], study)
    return analyses, notes + more


def _events(study: Study) -> Events | None:
    """Those of a count, a time to an event, or an outcome of 0 and 1 in any family."""
    trial, columns, events = study.trial, study.columns, study.events
    if events is None and trial.outcome_range == (0, 1):
        if not np.isin(trial.outcome[trial.observed], (0, 1)).all():
            return None
        events = np.mean([each.arm_events for each in study.trials], axis=0)
    if events is None:
        return None
    if trial.family.counts_events:
        return Events({"event": events}, trial.effective_sizes, np.inf)
    others = trial.assignment.arm_sums(trial.cluster_outcomes) - events
    most = columns.horizon if columns.horizon and columns.restricted_mean else 1.0
    return Events({"event": events, "non-event": others}, trial.effective_sizes, most)


def _check_possible(primary: Analysis, study: Study) -> None:
    """Refuse a ratio of means that cannot be, such as a risk above 1, or a difference as absurd."""
    estimator = primary.estimator
    scale, means = estimator.estimand.scale, estimator.arm_means
    too_large = estimator.events and abs(means[1] - means[0]) > estimator.events.most * (1 + 1e-12)
    if study.allows(means) or not (scale.is_ratio or too_large):
        return
    rule, remedy = study.columns.distribution.possible_mean, mention("scale", "difference")
    if study.columns.follow_up:
        rule = "within the horizon" if study.columns.restricted_mean else "between 0 and 1"
    else:
        remedy += f" or {mention('scale', 'odds-ratio')}"
    raise NoEffectError(
        f"The {primary.name} {scale.name} would compare {means[0]:.3g} (control) with "
        f"{means[1]:.3g} (intervention), and each must be {rule}. Use "
        f"{'fewer covariates' if too_large else remedy}."
    )


def _check_estimand(study: Study, estimand: Estimand) -> None:
    columns = study.columns
    for option, scale in (("scale", estimand.scale), ("two_level_scale", estimand.two_level_scale)):
        if not scale.suits(columns.distribution):
            raise InputError(
                f"{mention(option, scale.name)} needs {mention('family', 'binomial')}, not "
                f"{columns.family}."
            )
    if estimand.scale.averages_logs:
        _check_not_rare(study)
    if estimand.weighting.uses_sizes and not study.has_sizes:
        raise InputError(
            f"With one count a cluster, {mention('weights', estimand.weighting.name)} needs the "
            f"clusters' sizes. Give {mention('population')}, which can be the column of exposures."
        )


def _check_not_rare(study: Study) -> None:
    """Half an event stands in for a cluster's none, which will do only for a few clusters."""
    for trial in (each for each in study.trials if not each.family.linear):
        empty = trial.assignment.arm_sums((trial.cluster_means == 0).astype(float))
        clusters = np.bincount(trial.assignment.arm)
        if (rare := 10 * empty > clusters).any():
            arm = rare.argmax()
            raise NoEffectError(
                f"There are no events in {empty[arm]:.0f} of the {ARMS[arm]} arm's "
                f"{clusters[arm]} clusters. With over a tenth, a geometric ratio is badly biased. "
                f"Use {mention('scale', 'ratio')}."
            )


def _check_exists(estimator: MeanEstimator, trial: Trial) -> None:
    """With few events a ratio may be 0 or infinite, since it still has Newcombe's interval."""
    scale = estimator.estimand.scale
    at_limit = estimator.has_few_events and np.isinf(estimator.effect)
    if np.isfinite(estimator.effect) or at_limit:
        return
    if scale.averages_logs:
        clusters = cluster_names(trial, np.isnan(estimator.sets[0].averaged(scale)))
        cause = f"the mean is not above 0 in {clusters}"
    else:
        control, intervention = estimator.on_scale(DIFFERENCE).arm_means
        cause = f"the arms' means are {control:.4g} (control) and {intervention:.4g} (intervention)"
    raise NoEffectError(
        f"The {scale.name} does not exist, as {cause}. Use {mention('scale', 'difference')}."
    )
