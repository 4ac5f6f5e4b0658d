"""Notes on missing outcomes: how many there are, and whether the slopes matter for them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.layout import Attrition
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.results.phrases import no_row_words
from paircal.pipelines.results.tables import Enrolment
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted

_MANY_MISSING = 0.05


def note_missing(study: Study, primary: Analysis, settings: Settings) -> Iterator[Note]:
    """All of them. Lost clusters count as missing, though they are in no analysis."""
    attrition = study.attrition
    yield from _note_counts(attrition)
    yield from _note_many_missing(attrition, study.enrolment)
    if primary.calibrated and not settings.slopes_by_arm and attrition.shares.max() > _MANY_MISSING:
        yield from _note_slopes(study, primary, settings)


def _lost_clusters(attrition: Attrition) -> str:
    lost = attrition.lost_clusters
    return f", counting {counted(lost, 'lost cluster')}" if lost else ""


def _note_counts(attrition: Attrition) -> Iterator[Note]:
    if (missing := attrition.missing).any():
        yield Kind.missing_outcomes.note(
            f"The outcome is missing for {counted(int(missing.sum()), 'participant')} "
            f"({missing[0]:,.0f} control, {missing[1]:,.0f} intervention)"
            f"{_lost_clusters(attrition)}. Only observed outcomes were used, but any calibration "
            "is to the covariates of everyone in the clusters analysed."
        )


def _note_many_missing(attrition: Attrition, lists: list[Enrolment]) -> Iterator[Note]:
    """Warn if many lack an outcome, counting those that a joined file lists and the data lack."""
    people = max((each.missing for each in lists if each.of == "participant"), default=0)
    # A file that gives clusters no arm may well list some that were never in the trial.
    randomized = any(
        each.control or each.intervention for each in lists if each.of != "participant"
    )
    share = (attrition.missing.sum() + people) / (attrition.everyone.sum() + people)
    if not (share > _MANY_MISSING or randomized):
        return
    control, intervention = attrition.shares
    sentences = [
        f"The outcome is missing for {control:.1%} of the control arm and {intervention:.1%} of "
        f"the intervention arm{_lost_clusters(attrition)}, and is taken to be missing at random.",
        *(_with_no_row(attrition, each) for each in lists),
    ]
    if attrition.missing.any():
        sentences.insert(1, "paircal sensitivity shows how far from that the answer would hold.")
    yield Kind.many_missing.note(" ".join(sentences))


def _with_no_row(attrition: Attrition, entry: Enrolment) -> str:
    opening = f"Those shares do not count {no_row_words(entry)} that only {entry.file} lists."
    if entry.of != "participant":
        return opening
    if entry.arm_unknown:
        missing, everyone = attrition.missing.sum(), attrition.everyone.sum()
        shares = f"{(missing + entry.missing) / (everyone + entry.missing):.1%} of both arms"
    else:
        absent = np.array([entry.control, entry.intervention])
        control, intervention = (attrition.missing + absent) / (attrition.everyone + absent)
        shares = f"{control:.1%} of the control arm and {intervention:.1%} of the intervention arm"
    return f"{opening} With them, it is missing for {shares}."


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
