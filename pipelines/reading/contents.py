"""What each format's reader hands over: the source's columns as it stores them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from paircal.pipelines.notes import Note
from paircal.pipelines.reading.names import wanted_positions

# Names that mean a round, a participant's id, and a program's numbers for its imputations.
ROUND = re.compile(
    r"(?i)(survey|study)?[ _.]?(year|round|wave|period|phase|time[ _]?point)|survey|pre[ _.]?post"
)
PERSON = re.compile(
    r"(?i)u?id|id[ _.]?(no|num)|mrn|(record|study|u?subj|pat|pt|p)[ _.]?id"
    r"|(patient|participant|subject|person|child|student|pupil|individual|respondent)"
    r"[ _.]?(id|no|nr|num|number|code)?"
)
IMPUTATION_NAMES = (".imp", "_mi_m", "_mj", "imputation_", "_imputation_")
_COLUMNS_AT_EACH_END = 40


@dataclass
class Contents:
    """Every column's name, and the columns that were read.

    Attributes
    ----------
    frame : DataFrame
        Indexed by the row numbers that the user sees. Columns are labelled by their position.
    value_labels, descriptions : dict
        What a statistics package keeps for a column, by position.
    decimal_marks : frozenset of str
        Those that the file as a whole allows, for columns that do not show theirs.
    marks_missing : bool
        Whether the source has a missing value of its own, so that the text NA need not be one.
    row_detail : callable
        From a row's number to what else locates it, such as the sheet.
    """

    names: list[str]
    frame: pd.DataFrame
    notes: list[Note] = field(default_factory=list)
    value_labels: dict[int, Mapping[float, str]] = field(default_factory=dict)
    descriptions: dict[int, str | None] = field(default_factory=dict)
    decimal_marks: frozenset[str] = frozenset()
    marks_missing: bool = True
    row_detail: Callable[[int], str] = lambda row: ""


def numbered(columns: Mapping[int, pd.Series], rows: int) -> pd.DataFrame:
    """A frame of these columns, whose rows count from 1."""
    index = pd.RangeIndex(1, rows + 1)
    return pd.DataFrame(
        {at: each.set_axis(index) for at, each in columns.items()}, index, copy=False
    )


def unused_positions(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The other columns that could show a participant to have several rows.

    That search grows with the square of the columns, and ids and rounds stand near one end.
    """
    used = set(wanted_positions(names, wanted))
    others = [place for place in range(len(names)) if place not in used]
    ends = {*others[:_COLUMNS_AT_EACH_END], *others[-_COLUMNS_AT_EACH_END:]}
    return [
        place
        for place in others
        if place in ends
        or ROUND.fullmatch(names[place])
        or PERSON.fullmatch(names[place])
        or names[place].lower() in IMPUTATION_NAMES
    ]
