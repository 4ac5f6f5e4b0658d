"""Each arm's own result, and for events the effect on the other scales."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.models.trial.survival import KaplanMeier
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.follow_up import FollowUp
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.content import Design
from paircal.pipelines.results.tables import Arm, OtherScale, SurvivalPoint
from paircal.pipelines.spec.analysis_options import Settings

_CURVE_STEPS = 60


def arm_findings(
    analyses: list[Analysis], design: Design, study: Study, settings: Settings
) -> Iterator[Finding]:
    """The tables `arms`, `scales` and `survival`."""
    trials, analysed = analyses[0].trials, study.analysed
    follow_up = study.follow_ups[0] if study.follow_ups else None
    family, events = trials[0].family, study.events
    if follow_up:
        yield from _survival_curves(follow_up)
    exposure = trials[0].arm_sums(trials[0].observed_size)
    outcomes = trials[0].assignment.arm_sums(trials[0].cluster_outcomes)
    observed_means, observed_sds = np.mean([_observed(trial) for trial in trials], axis=0)
    scales = [each for each in SCALES.values() if each.suits(family) and not each.averages_logs]
    arithmetic, level = analyses, settings.level
    if settings.estimand.scale.averages_logs and events is not None and analyses[-1].calibrated:
        # A geometric ratio keeps the paper's calibrated means, and the other scales do not.
        arithmetic = study_analyses(study, replace(settings, scale=DIFFERENCE.name))[0]
    for analysis, of_means in zip(analyses, arithmetic, strict=True):
        estimator = analysis.estimator
        means = estimator.arm_means
        if not (possible := study.allows(means)):
            yield Kind.extrapolation.note(
                f"The {analysis.name} {design.measure} is {means[0]:.3g} with control and "
                f"{means[1]:.3g} with the intervention, which is not possible. Adjusting has "
                "carried a straight line too far, or half events weigh too much in tiny clusters, "
                "so no ratio of these is given."
            )
        for at, arm in enumerate(ARMS):
            yield Arm(
                analysis=analysis.name,
                arm=arm,
                mean=means[at],
                clusters=vars(analysed)[f"clusters_{arm}"],
                participants=vars(analysed)[f"participants_{arm}"],
                outcomes=int(outcomes[at]),
                events=None if events is None else events[at],
                exposure=exposure[at] if design.exposure else None,
                observed_mean=None if follow_up else observed_means[at],
                observed_sd=None if follow_up else observed_sds[at],
                censored=int(follow_up.censored[at]) if follow_up else None,
                median_follow_up=_median_time(follow_up.arm_curves[at]) if follow_up else None,
            )
        for scale in [] if events is None else scales:
            other = of_means.estimator.on_scale(scale)
            if scale == estimator.estimand.scale or np.isnan(other.effect):
                continue
            if not scale.is_ratio or (possible and study.allows(other.arm_means)):
                values = {k: v for k, v in vars(other.estimate(level)).items() if k != "tau2"}
                yield OtherScale(analysis=analysis.name, scale=scale.name, **values)


def _survival_curves(follow_up: FollowUp) -> Iterator[SurvivalPoint]:
    """On an even grid, so that a result keeps no participant's time."""
    # Without the rounding, a step such as 0.3 could fall just short of the times recorded as 0.3.
    steps = np.linspace(0, follow_up.horizon, _CURVE_STEPS + 1)
    times = np.array([*(float(f"{step:.12g}") for step in steps[:-1]), follow_up.horizon])
    for arm, curve in zip(ARMS, follow_up.arm_curves, strict=True):
        columns = curve.survival(times), curve.followed(times), curve.events_by(times)
        for time, survival, at_risk, events in zip(times, *columns, strict=True):
            yield SurvivalPoint(
                arm=arm, time=time, survival=survival, at_risk=at_risk, events=events
            )


def _median_time(curve: KaplanMeier) -> float:
    """To three digits, since it is some participant's own time."""
    middle = len(curve.time) // 2
    return float(f"{(curve.time[middle] + curve.time[~middle]) / 2:.3g}")


def _observed(trial: Trial) -> tuple[Floats, Floats]:
    """Each arm's plain mean and sd, without any sampling weights. A rate has no sd."""
    trial = replace(trial, weighted=False) if trial.weighted else trial
    outcomes = trial.arm_sums(trial.count * trial.observed)
    means = trial.arm_sums(trial.total) / trial.arm_sums(trial.observed_size)
    if trial.has_exposure:
        return means, np.full(len(ARMS), np.nan)
    squares = trial.squared_residuals(trial.by_cluster.spread(means[trial.assignment.arm]))
    return means, np.sqrt(trial.arm_sums(squares) / (outcomes - 1))
