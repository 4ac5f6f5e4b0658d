"""Find the table among the rows of a text file or a sheet."""

from collections.abc import Sequence

import pandas as pd

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.reading import margins
from paircal.pipelines.reading.contents import Contents
from paircal.pipelines.reading.margins import Row, filled
from paircal.pipelines.reading.names import count_matches, quoted
from paircal.pipelines.reading.numerals import cell_text, marks_shown
from paircal.pipelines.wording import listed

__all__ = ["Row", "filled"]
HEAD_ROWS = 200
# White space, and the mark with which DOS ends a file.
_BLANK = " \t\r\n\xa0\x1a"


def rows_of(cells: pd.DataFrame) -> list[Row]:
    """A few rows, as text."""
    return [[cell_text(cell) for cell in row] for row in cells.to_numpy(object).tolist()]


def find_header(head: list[Row], wanted: Sequence[str], header_row: int | None) -> tuple[int, int]:
    """Return the header's index among the rows, and how many wanted names it has."""
    if header_row is not None:
        found = head[header_row - 1] if header_row <= len(head) else []
        return header_row - 1, count_matches(found, wanted)
    best, most = 0, 0
    for index, row in enumerate(head):
        if (matches := count_matches(row, wanted)) > most:
            best, most = index, matches
            if most == len(set(wanted)):
                break
    if most:
        return best, most
    # No name was found, so this serves the message that lists the columns there are.
    widths = [len(filled(row)) for row in head]
    return next((i for i, width in enumerate(widths) if 2 * width > max(widths)), 0), 0


def _rows_like(cells: pd.DataFrame, row: Row) -> pd.Index:
    """The numbers of the rows that have just these texts."""
    numbers = cells.index
    for place, text in zip(cells, row, strict=True):
        column = cells[place].loc[numbers]
        numbers = numbers[column.astype(str).str.strip(_BLANK) == text.strip(_BLANK)]
    return numbers


def table_in(
    cells: pd.DataFrame, name: str, wanted: Sequence[str], header_row: int | None
) -> Contents:
    """The rows under the header, without blank rows, descriptions, totals and footnotes."""
    head = rows_of(cells.head(HEAD_ROWS + (header_row or 0)))
    at = find_header(head, wanted, header_row)[0]
    if not any(map(filled, head)):
        raise InputError(f"{name} is empty.")
    if at >= len(head) or not filled(head[at]):
        raise InputError(f"{mention('header_row')}: row {at + 1} of {name} is empty.")
    header, below, body = head[at], head[at + 1 :], cells.iloc[at + 1 :]

    skipped = dict.fromkeys(_rows_like(body, header), "the header again")
    blank = _rows_like(body, [""] * len(header))
    if len(filled(header)) > 1:
        lone = _rows_like(body.iloc[:, 1:], [""] * (len(header) - 1))
        skipped |= dict.fromkeys(
            lone[body[0].loc[lone].astype(str).str.match(r"\s*#")], "a comment"
        )
    for index in {*margins.descriptions(below), *margins.inner_summaries(below)}:
        skipped[body.index[index]] = quoted(filled(below[index])[:1])
    numbers = body.index.difference([*blank, *skipped])
    last, tail = numbers[-HEAD_ROWS:], rows_of(body.loc[numbers[-HEAD_ROWS:]])
    after_blank = (last - 1).isin(blank).tolist()
    for index in margins.footers(tail, after_blank, len(filled(header))):
        skipped[last[index]] = quoted(filled(tail[index])[:1])

    said = [f"row {number} ({what})" for number, what in sorted(skipped.items())]
    if sum(len(filled(row)) > len(filled(header)) / 2 for row in head[:at]) > 1:
        said.insert(0, f"the {at} rows above the header")
    notes = [Kind.skipped_rows.note(f"Not read as data in {name}: {listed(said)}.")] if said else []
    typed = (cell for cell in body.head(HEAD_ROWS).to_numpy(object).flat if isinstance(cell, str))
    marks = frozenset(marks_shown(typed))
    data = body.drop([*blank, *skipped]) if len(blank) or skipped else body
    return Contents(header, data, notes, decimal_marks=marks, marks_missing=False)
