"""Notes on missing outcomes: how many there are, and whether the slopes matter for them."""

from collections.abc import Iterator
from dataclasses import replace

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.layout import Attrition
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted

_MANY_MISSING = 0.05


def note_missing(study: Study, primary: Analysis, settings: Settings) -> Iterator[Note]:
    """All of them. Lost clusters count as missing, though they are in no analysis."""
    attrition = study.attrition
    if not attrition.missing.any():
        return
    yield from _note_counts(attrition)
    if primary.calibrated and not settings.slopes_by_arm and attrition.shares.max() > _MANY_MISSING:
        yield from _note_slopes(study, primary, settings)


def _note_counts(attrition: Attrition) -> Iterator[Note]:
    missing, lost = attrition.missing, ""
    if attrition.lost_clusters:
        lost = f", counting {counted(attrition.lost_clusters, 'lost cluster')}"
    yield Kind.missing_outcomes.note(
        f"The outcome is missing for {counted(int(missing.sum()), 'participant')} "
        f"({missing[0]:,.0f} control, {missing[1]:,.0f} intervention){lost}. Means and the "
        "regression use the observed outcomes; calibration averages over everyone in the clusters "
        "analysed."
    )
    if missing.sum() > _MANY_MISSING * attrition.everyone.sum():
        control, intervention = attrition.shares
        yield Kind.many_missing.note(
            f"The outcome is missing for {control:.1%} of the control arm and {intervention:.1%} "
            f"of the intervention arm{lost}, and is taken to be missing at random. paircal "
            "sensitivity shows how far from that the answer would hold."
        )


def _note_slopes(study: Study, primary: Analysis, settings: Settings) -> Iterator[Note]:
    try:
        analyses, _ = study_analyses(study, replace(settings, slopes="by-arm"))
    except InputError:
        # Too few outcomes for twice the slopes: there is nothing to compare with.
        return
    if found := other_estimate(primary.estimator, analyses[-1].estimator, settings.level):
        yield Kind.slopes_differ.note(
            f"With {mention('slopes', 'by-arm')} the estimate is {found}. Common slopes are biased "
            "when a covariate predicts both who is missing and how well the intervention works."
        )


def other_estimate(main: MeanEstimator, other: MeanEstimator, level: float) -> str | None:
    """Write "0.3 (0.1 to 0.5), not 0.1" if the other is over half a standard error away."""
    if not abs(other.effect - main.effect) > main.se / 2 > 0:
        return None
    ours, theirs = main.estimate(level), other.estimate(level)
    size = ours.estimate if main.estimand.scale.is_ratio else None
    shown = Rounding.like(main.se * (size or 1))
    interval = shown.interval(theirs.lower, theirs.upper)
    return f"{shown(theirs.estimate)} ({interval}), not {shown(ours.estimate)}"
