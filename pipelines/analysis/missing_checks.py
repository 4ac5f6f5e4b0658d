"""Notes on missing outcomes: how many there are, and whether the slopes matter for them."""

from collections.abc import Iterator
from dataclasses import replace

from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.design.layout import Attrition
from paircal.pipelines.design.study import Study
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.spec.analysis import Settings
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
    common, by_arm = primary.first_level, analyses[-1].first_level
    if abs(by_arm.effect - common.effect) > common.se / 2 > 0:
        ours, theirs = (each.estimate(settings.level) for each in (common, by_arm))
        size = ours.estimate if common.estimand.scale.is_ratio else None
        shown = Rounding.like(common.se * (size or 1))
        yield Kind.slopes_differ.note(
            f"With {mention('slopes', 'by-arm')} the estimate is {shown(theirs.estimate)} "
            f"({shown.interval(theirs.lower, theirs.upper)}), not {shown(ours.estimate)}. Common "
            "slopes are biased when a covariate predicts both who is missing and how well the "
            "intervention works."
        )
