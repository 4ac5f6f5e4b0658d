"""How far the missing outcomes could differ from the observed before the answer changed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.estimators.tipping_point import MissingOutcomes
from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import ARMS
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.tables import MissingExtreme, MissingShift, MissingTipping
from paircal.pipelines.spec.analysis_options import Settings

_POINTS = 41
# With few outcomes missing, a tipping point can lie far beyond any shift that is worth drawing.
_MOST_SDS = 3


def vary_missing(study: Study, analysis: Analysis, settings: Settings) -> Iterator[Finding]:
    """The tipping point of each arm that has missing outcomes, and the effect along the way."""
    attrition, level = study.attrition, settings.level
    if attrition.missing.any() and analysis.estimator.has_few_events:
        message = "There is no tipping point with so few events, as it rests on the t interval."
        yield Kind.not_available.note(message)
        yield from _extremes(study, settings) if analysis.trials[0].family.binary else ()
        return
    if not (attrition.missing.any() and analysis.estimator.has_interval):
        return
    missing = MissingOutcomes(analysis.estimator, analysis.fitted_trials())
    family = analysis.trials[0].family
    for arm in map(int, np.flatnonzero(attrition.missing)):
        entry = MissingTipping(
            arm=ARMS[arm],
            shift=None,
            missing_share=attrition.shares[arm],
            implied_mean=None,
            possible=None,
            analysed_share=missing.share(arm),
            pairs_left_out=attrition.lost_pairs,
            lost_clusters=attrition.lost_clusters,
        )
        if not entry.analysed_share:
            yield entry
            continue
        shift, expected = missing.tipping_point(arm, level), missing.expected(arm)
        low, high = missing.possible_shifts(arm)
        if shift is not None:
            possible = bool(low <= shift <= high)
            entry = replace(entry, shift=shift, implied_mean=expected + shift, possible=possible)
        if not entry.possible:
            # Filling in moves each cluster by its own amount, so it can do what no one shift can.
            limit = _limit_that_tips(study, analysis, arm, settings)
            if limit is not None:
                entry = replace(entry, possible=True, tips_if_all=limit)
        yield entry
        reach = max(1.4 * abs(shift or 0), 2 * missing.step(arm))
        if not family.binary:
            reach = min(reach, _MOST_SDS * missing.outcome_sd)
        for at in np.linspace(max(-reach, low), min(reach, high), _POINTS):
            found = missing.shifted(arm, at).estimate(level)
            yield MissingShift(
                arm=ARMS[arm],
                shift=at,
                estimate=found.estimate,
                lower=found.lower,
                upper=found.upper,
            )
    if family.binary:
        yield from _extremes(study, settings)


def _limit_that_tips(
    study: Study, analysis: Analysis, arm: int, settings: Settings
) -> float | None:
    """A limit of the outcome, 0 or 1, that changes the conclusion if all the arm's gaps have it."""
    conclusion = _side(analysis.estimator, settings.level)
    for limit in study.columns.distribution.limits:
        try:
            analyses, _ = study_analyses(study.filled({arm: limit}), settings)
        except InputError:
            return limit
        if _side(analyses[-1].estimator, settings.level) != conclusion:
            return limit
    return None


def _side(estimator: MeanEstimator, level: float) -> float:
    """1 or −1 if the interval lies on that side of no effect, and otherwise 0."""
    p_value = estimator.estimate(level).p_value
    excludes = p_value is not None and p_value < 1 - level
    return float(np.sign(estimator.effect)) if excludes else 0.0


def _extremes(study: Study, settings: Settings) -> Iterator[Finding]:
    """The whole analysis again with the outcomes filled in, which brings lost clusters back."""
    for arm in (0, 1):
        try:
            analyses, _ = study_analyses(study.filled({arm: 1.0, 1 - arm: 0.0}), settings)
        except InputError as error:
            yield Kind.leave_out.note(
                f"There is no result with the missing outcomes filled in. {error.message}"
            )
            continue
        found = analyses[-1].estimator.estimate(settings.level)
        yield MissingExtreme(
            events_in=ARMS[arm],
            estimate=found.estimate,
            lower=found.lower,
            upper=found.upper,
            p_value=found.p_value,
        )
