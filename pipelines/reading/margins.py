"""Recognise rows that describe or sum up a table, which would be misread as its data."""

import re
from collections.abc import Sequence

from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import tidy
from paircal.pipelines.reading.numerals import read_number

Row = list[str]

_SUMMARY = (
    r"(sub)?totals?|sum|summary|mean|average|median|overall|pooled|combined|summe|gesamt"
    r"|all (pairs|clusters|sites|studies)|(re|fe|ee|(random|fixed|common|equal) effects?) model"
    r"|(random|fixed|common) effects?|(std|standard) (dev|deviation|err|error)"
)
_QUALIFIER = (
    r"grand|sub|weighted|unweighted|crude|adjusted|calibrated|estimate|effect|difference|result"
    r"|of|over|across|pairs|ml|reml|dl|iv"
)
_SUMMARY_LABEL = re.compile(rf"(({_QUALIFIER}) )*({_SUMMARY})( ({_SUMMARY}|{_QUALIFIER}))*")
# Each is also a person, a state or a region, so the rows around it have to agree.
_STATISTIC = re.compile(r"all|n|count|sd|se|stdev|var|variance|min|max|minimum|maximum|range")
# Survey tools put both the question and its id under the header.
_MOST_DESCRIPTIONS = 2
_SAMPLE_ROWS = 10
_FOOTER_ROWS = 20


def filled(row: Row) -> list[str]:
    """Return a row's cells that are not blank."""
    return [cell for cell in map(tidy, row) if cell]


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return any(read_number(cell, mark) is not None for mark in ".,")


def _words(label: str) -> str:
    """Reduce "Overall, DL (I² = 0%)*" to "overall dl"."""
    return " ".join(re.findall(r"[^\W_]+", re.split(r"[:(]", label)[0].casefold()))


def _start(row: Row) -> str:
    return next(filter(None, map(tidy, row)), "")


def is_summary(rows: Sequence[Row], index: int) -> bool:
    """Say whether a row at the end of a table is labelled as a total or another statistic."""
    if _SUMMARY_LABEL.fullmatch(_words(_start(rows[index]))):
        return True
    above = index
    while above >= 0 and _STATISTIC.fullmatch(_words(_start(rows[above]))):
        above -= 1
    if above in (index, -1):
        return False
    start = _start(rows[above])
    if _SUMMARY_LABEL.fullmatch(_words(start)):
        return True
    place = next(place for place, cell in enumerate(rows[index]) if tidy(cell))
    return all(place < len(row) and is_number(row[place]) for row in rows[: above + 1])


def footers(rows: Sequence[Row], after_blank: Sequence[bool], width: int) -> range:
    """Find the totals and footnotes among a table's last rows."""

    def is_footer(index: int) -> bool:
        cells = filled(rows[index])
        # A footnote with a comma in it is two cells, but then a blank row sets it apart.
        most = min(width // 2 if after_blank[index] else 1, width - 1)
        footnote = len(cells) <= most and not any(map(is_number, cells))
        # A word that earlier rows have too is a label, such as an arm.
        is_label = any(_start(rows[index]) in filled(row) for row in rows[:index])
        return (footnote or is_summary(rows, index)) and not is_label

    start = len(rows)
    while start > max(1, len(rows) - _FOOTER_ROWS) and is_footer(start - 1):
        start -= 1
    return range(start, len(rows))


def inner_summaries(rows: Sequence[Row]) -> list[int]:
    """Find totals above or among rows that are numbered, as in a table with one row a pair."""
    found, seen, last = [], set(), 0
    for index, row in enumerate(rows):
        start = _start(row)
        if start in seen:
            return []
        if is_number(start):
            seen.add(start)
            last = index
        elif _SUMMARY_LABEL.fullmatch(_words(start)):
            found.append(index)
    numbered = len(seen) > sum(map(bool, map(_start, rows))) / 2
    return [index for index in found if index < last] if numbered else []


def descriptions(rows: Sequence[Row]) -> list[int]:
    """Find rows of units or questions directly under the header.

    Such a row has no number, has text over at least two columns of numbers, and shares no label
    with the rows below it, as a participant would share an arm.
    """
    found: list[int] = []
    for index, row in enumerate(rows[:_MOST_DESCRIPTIONS]):
        if any(map(is_number, row)):
            break
        over_numbers = 0
        for place, cell in enumerate(map(tidy, row)):
            if cell in MissingCodes.usual:
                continue
            below = [tidy(other[place]) for other in rows[index + 1 :] if place < len(other)]
            if cell in below:
                return found
            sample = [text for text in below if text not in MissingCodes.usual][:_SAMPLE_ROWS]
            over_numbers += sum(map(is_number, sample)) > max(len(sample) / 2, 1)
        if over_numbers < 2:
            break
        found.append(index)
    return found
