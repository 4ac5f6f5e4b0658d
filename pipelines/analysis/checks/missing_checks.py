"""Notes on missing outcomes: how many there are, and whether that is many."""

from collections.abc import Iterator

import numpy as np

from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.layout import Attrition
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.phrases import no_row_words
from paircal.pipelines.results.tables import Enrolment
from paircal.pipelines.wording import counted

_MANY_MISSING = 0.05


def note_missing(study: Study) -> Iterator[Note]:
    """All of them. Lost clusters count as missing, though they are in no analysis."""
    attrition = study.attrition
    yield from _note_counts(attrition)
    yield from _note_many_missing(attrition, study.enrolment)


def _lost_clusters(attrition: Attrition) -> str:
    lost = attrition.lost_clusters
    return f", counting {counted(lost, 'lost cluster')}" if lost else ""


def _note_counts(attrition: Attrition) -> Iterator[Note]:
    if (missing := attrition.missing).any():
        yield Kind.missing_outcomes.note(
            f"The outcome is missing for {counted(int(missing.sum()), 'participant')} "
            f"({missing[0]:,.0f} control, {missing[1]:,.0f} intervention)"
            f"{_lost_clusters(attrition)}. They are taken to be like the others of their "
            "cluster and, in any calibration, of their arm who have the same covariates."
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
    opening = "Every row has its outcome."
    if attrition.missing.any():
        control, intervention = attrition.shares
        opening = (
            f"The outcome is missing for {control:.1%} of the control arm and {intervention:.1%} "
            f"of the intervention arm{_lost_clusters(attrition)}, and is taken to be missing at "
            "random. paircal sensitivity shows how far from that the answer would hold."
        )
    sentences = [opening, *(_with_no_row(attrition, each) for each in lists)]
    yield Kind.many_missing.note(" ".join(sentences))


def _with_no_row(attrition: Attrition, entry: Enrolment) -> str:
    opening = f"That does not count {no_row_words(entry)} that only {entry.file} lists."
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
