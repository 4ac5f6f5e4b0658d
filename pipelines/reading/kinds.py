"""Tell quantities from categories, and explain a cell that is not a number."""

import re
from collections.abc import Iterable

import numpy as np

from paircal.models.support.mentions import mention
from paircal.pipelines.reading.cells import ColumnCells
from paircal.pipelines.reading.columns import SEPARATOR, Column, NumberColumn, TextColumn
from paircal.pipelines.reading.labels import distinct_texts
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import quoted, tidy
from paircal.pipelines.reading.numerals import Reading, read_number

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)"
    rf"|\d\d?[-/. ]*{_MONTH}[-/, ]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})(?:[ T:]\d.*)?"
    r"|(?:-?\d+ days?,? \+?)?\d\d?:\d\d(?::[\d.]+)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
_MEASUREMENT = re.compile(r"[<>≤≥~(']? ?[-+−]?[.,]?\d")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")
# Bands such as "18-24" are few; "71 kg", "72 kg", ... are many.
_MOST_BANDS = 20


def missing_by_label(column: NumberColumn, missing: MissingCodes) -> list[float]:
    """Find the codes whose value label was given with --missing."""
    labels = column.value_labels.items()
    return [code for code, text in labels if tidy(text).casefold() in missing.words]


def fully_labelled(column: NumberColumn, missing: MissingCodes) -> bool:
    """Say whether every value that occurs has a value label."""
    if not column.value_labels:
        return False
    known = np.isin(column.values, [*column.value_labels, *missing.numbers])
    return bool(np.all(known | np.isnan(column.values)))


def _starts_with_many_words(column: Column) -> bool:
    """Recognise names and ids such as P0001 from the first texts, to spare reading them all."""
    assert isinstance(column, TextColumn)
    first = set(column.blocks[0].split(SEPARATOR, 2000)[:2000])
    return sum(text[:1].isalpha() and not _DATE.fullmatch(text) for text in first) > 1500


def is_quantity(cells: ColumnCells) -> bool:
    """Say whether text is mostly numbers, dates or measurements, which make poor categories."""
    if _starts_with_many_words(cells.stored) and (
        cells.rows is None or _starts_with_many_words(cells.coded)
    ):
        return False
    reading = cells.reading
    strays = int(reading.stray.sum())
    numbers = reading.values[~np.isnan(reading.values)]
    if numbers.size >= strays:
        return True
    assert isinstance(cells.coded, TextColumn)
    codes, texts = distinct_texts(cells.coded)
    others = [texts[code].strip() for code in np.unique(codes[reading.stray])]
    if np.unique(numbers).size > len(others):
        return True
    sample = others[:1000]
    dates = sum(_DATE.fullmatch(text) is not None for text in sample)
    measurements = sum(_MEASUREMENT.match(text) is not None for text in sample)
    return 2 * dates > len(sample) or measurements > max(_MOST_BANDS, len(sample) / 2)


def rounded_id(names: Iterable[str]) -> str | None:
    """Find a label such as 1.23457E+15, which is how spreadsheets spoil long ids."""
    return next(filter(_ROUNDED.fullmatch, names), None)


def is_date(text: str) -> bool:
    """Say whether text is a date or a time, in any common form."""
    return _DATE.fullmatch(text) is not None


def not_a_number(column: str, text: str, place: str, reading: Reading, otherwise: str) -> str:
    """Write the message for a cell that should have been a number. `otherwise` is a last remedy."""
    start = f"'{column}' must hold numbers, but {place} has {quoted([text])}"
    if _DATE.fullmatch(text):
        return (
            f"{start}, a date or time. Turn it into a number of days with {mention('derive')}, as "
            'in "days = seen - born", or list a covariate with a few distinct dates in '
            f"{mention('categorical')}."
        )
    if read_number(text, reading.mark) is not None:
        return f"{start}, while other rows are in {reading.unit}. Write them all the same way."
    if read_number(text, "," if reading.mark == "." else ".") is not None:
        mark = "point" if reading.mark == "." else "comma"
        return (
            f"{start}, and the column is being read with a decimal {mark}. "
            f"Use one decimal mark throughout; {mention('decimal')} says which."
        )
    if not np.isfinite(reading.values).any():
        return (
            f"{start}, and no row has a number. If it is an outcome with two labels, give "
            f"{mention('family', 'binomial')} and {mention('event')}; otherwise check that this "
            "is the column you meant."
        )
    if reading.stray[0] and reading.stray.sum() == 1 < len(reading.stray):
        start += " (if that row holds units or descriptions, delete it)"
    return (
        f"{start}. Correct it; or, if it stands for a missing value, name it with "
        f"{mention('missing')}; or {otherwise}."
    )
