"""A column of one file, whole or taken at some rows. The file's text is parsed only once."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Ints
from paircal.pipelines.reading.columns import (
    SEPARATOR,
    Column,
    Contents,
    NumberColumn,
    TextColumn,
    coded_column,
)
from paircal.pipelines.reading.labels import distinct_texts
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.numerals import Reading, read_numbers


@dataclass
class Origin:
    """A file or frame as it was read, with the rules for its text and what is parsed so far."""

    name: str
    contents: Contents
    decimal: str | None
    missing: MissingCodes
    readings: dict[int, Reading] = field(default_factory=dict)
    coded: dict[int, TextColumn] = field(default_factory=dict)

    @property
    def mark(self) -> str:
        """The decimal mark of labels that are numbers."""
        return self.decimal or ("," if self.contents.decimal_marks == {","} else ".")

    def where(self, row: int) -> str:
        """Locate a row as the user sees it, as in "row 14 of trial.csv"."""
        return f"row {self.contents.row_number(row)} of {self.name}{self.contents.row_detail(row)}"


@dataclass(frozen=True)
class ColumnCells:
    """The column at `place` in `origin`. With `rows`, only those rows of it, −1 being missing."""

    origin: Origin
    place: int
    rows: Ints | None = None

    def taken(self, rows: Ints) -> "ColumnCells":
        """Take these cells at `rows`."""
        return replace(self, rows=rows if self.rows is None else np.append(self.rows, -1)[rows])

    def source_row(self, row: int) -> int:
        """Give the row of the origin that a cell came from, or −1."""
        return row if self.rows is None else int(self.rows[row])

    @cached_property
    def stored(self) -> Column:
        """The cells as stored. Text still lists what was not taken, which no row points to."""
        whole = self.origin.contents.columns[self.place]
        if self.rows is None:
            return whole
        if isinstance(whole, NumberColumn):
            return _numbers_at(whole, self.rows)
        return _texts_at(whole, self.rows)

    @cached_property
    def coded(self) -> Column:
        """The cells, with each text that occurs among them listed once."""
        whole = self.origin.contents.columns[self.place]
        if isinstance(whole, NumberColumn):
            return self.stored
        if self.place not in self.origin.coded:
            codes, texts = distinct_texts(whole)
            self.origin.coded[self.place] = TextColumn([SEPARATOR.join(texts)], codes, whole.kind)
        coded = self.origin.coded[self.place]
        return coded if self.rows is None else _without_unused(_texts_at(coded, self.rows))

    @cached_property
    def reading(self) -> Reading:
        """Text read as numbers."""
        origin, whole = self.origin, self.origin.contents.columns[self.place]
        marks = origin.contents.decimal_marks
        if isinstance(whole, TextColumn):
            if self.place not in origin.readings:
                origin.readings[self.place] = read_numbers(
                    whole, origin.missing, origin.decimal, marks
                )
            all_rows = origin.readings[self.place]
            if self.rows is None:
                return all_rows
            stray = np.append(all_rows.stray, False)[self.rows]
            if not (all_rows.doubtful or all_rows.regrouped or all_rows.unit or stray.any()):
                return Reading(np.append(all_rows.values, np.nan)[self.rows], stray, all_rows.mark)
            marks = marks if all_rows.doubtful else frozenset(all_rows.mark)
        # What was odd about the whole column may lie in rows that were not taken.
        assert isinstance(self.coded, TextColumn)
        return read_numbers(self.coded, origin.missing, origin.decimal, marks)


def _numbers_at(column: NumberColumn, rows: Ints) -> Column:
    values, blank = column.values[rows], rows < 0
    if column.errors is not None:
        column = replace(column, errors=column.errors[rows])
    if not blank.any():
        return replace(column, values=values)
    if values.dtype.kind != "f":
        # Long ids with gaps go the way of text, which keeps every digit.
        if max(int(values.max()), -int(values.min())) >= 2**53:
            codes, distinct = pd.factorize(values)
            return coded_column(np.where(blank, -1, codes), distinct.tolist())
        values = values.astype(np.float64)
    values[blank] = np.nan
    return replace(column, values=values)


def _texts_at(column: TextColumn, rows: Ints) -> TextColumn:
    blank = sum(block.count(SEPARATOR) + 1 for block in column.blocks)
    codes = np.where(rows < 0, blank, rows if column.codes is None else column.codes[rows])
    return TextColumn([*column.blocks, ""], codes, column.kind)


def _without_unused(column: TextColumn) -> TextColumn:
    assert column.codes is not None
    texts = np.array(SEPARATOR.join(column.blocks).split(SEPARATOR), dtype=object)
    used = np.bincount(column.codes, minlength=len(texts)) > 0
    codes = (np.cumsum(used) - 1)[column.codes]
    return TextColumn([SEPARATOR.join(texts[used])], codes, column.kind)
