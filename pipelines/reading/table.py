"""A table whose columns can be read as numbers, labels or events."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading import kinds
from paircal.pipelines.reading.cells import ColumnCells, Origin
from paircal.pipelines.reading.columns import (
    Column,
    Contents,
    NumberColumn,
    TextColumn,
    number_text,
)
from paircal.pipelines.reading.data_frames import FRAME_NAME
from paircal.pipelines.reading.events import event_indicators, plain_events
from paircal.pipelines.reading.labels import Folded, Labels, fold, id_codes
from paircal.pipelines.reading.missing_cells import MissingCodes, with_none
from paircal.pipelines.reading.names import quoted, tidy, wanted_positions
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import listed, suggestion

__all__ = ["Labels", "Table"]
_AS_CATEGORIES = f"list the column in {mention('categorical')}, if it is a covariate of categories"


class Table:
    """The wanted columns of a file or data frame.

    Methods that take a column expect the name that `resolve` returned.

    Attributes
    ----------
    name : str
        The file's base name, or "the data frame".
    sha256 : str
        The hash of the file's bytes, or a fingerprint of a frame's wanted columns.
    columns : list of str
        Every column's name, read or not.
    rows : int
        The number of data rows.
    notes : list of Note
        What was assumed or noticed in reading the file. `column_notes` gives those on its columns.
    """

    def __init__(self, name: str, sha256: str, contents: Contents, options: ReadOptions) -> None:
        self.name = name
        self.sha256 = sha256
        self.columns = [tidy(column) for column in contents.names]
        self.rows = contents.rows
        self.notes = list(contents.notes)
        missing = MissingCodes(options.missing, options.keep_na or contents.marks_missing)
        self._origin = Origin(name, contents, options.decimal, missing)
        self._cells: dict[str, ColumnCells] = {}
        self._folded: dict[str, Folded] = {}

    @property
    def source(self) -> dict[str, Any]:
        """What a result records about its data."""
        file = self.name != FRAME_NAME
        return {"name": self.name, "file": file, "sha256": self.sha256, "rows": self.rows}

    @property
    def origin(self) -> Origin:
        """The source as it was read, with the rules for its text."""
        return self._origin

    @property
    def stored_columns(self) -> list[Column]:
        """The columns that were read, as the source holds them and in its order."""
        return [column for _, column in sorted(self._origin.contents.columns.items())]

    @property
    def decimal_mark(self) -> str:
        """The decimal mark of the source as a whole."""
        return self._origin.mark

    def rearranged(self, columns: Mapping[str, tuple["Table", str, Ints]]) -> "Table":
        """Make a table of the same rows, with some columns added or replaced.

        Parameters
        ----------
        columns : mapping
            From a column's name to a table, its column, and the row of it that each row here
            takes, or −1 for a missing value. The new table has the `notes` of them all.
        """
        table = copy.copy(self)
        table.columns = [*self.columns, *(name for name in columns if name not in self.columns)]
        table._folded = {name: kept for name, kept in self._folded.items() if name not in columns}
        table._cells = dict(self._cells)
        for name, (other, column, rows) in columns.items():
            if len(rows) != self.rows:
                raise ValueError(f"'{name}' takes {len(rows)} rows, and there are {self.rows}.")
            table._cells[name] = other.cells(column).taken(rows)
            table.notes = list(dict.fromkeys([*table.notes, *other.notes]))
        return table

    def with_column(self, name: str, column: Column) -> "Table":
        """Add a column that was worked out for each row. It has no codes for missing values."""
        contents = replace(
            self._origin.contents,
            names=[name],
            columns={0: column},
            notes=[],
            decimal_marks=frozenset(),
            variable_labels={},
        )
        computed = Table(self._origin.name, self.sha256, contents, ReadOptions(keep_na=True))
        return self.rearranged({name: (computed, tidy(name), np.arange(self.rows))})

    def has(self, name: str) -> bool:
        """Say whether there is a column that `name` could refer to."""
        return bool(wanted_positions(self.columns, [name]))

    def resolve(self, name: str, option: str) -> str:
        """Return the column that `name`, given with `option`, refers to."""
        found = [place for place, column in enumerate(self.columns) if column == tidy(name)]
        found = found or wanted_positions(self.columns, [name])
        if len(found) == 1:
            return self.columns[found[0]]
        if found:
            raise InputError(
                f"{option}: {self.name} has more than one column named '{name}' "
                f"(columns {listed(place + 1 for place in found)}). Rename all but one."
            )
        named = [column for column in self.columns if column]
        advice = suggestion(name, named) or f" Its columns are {quoted(named, 12)}."
        if any(note.code == "encoding" for note in self.notes) and not name.isascii():
            advice += f" The file is not UTF-8; give its code page with {mention('encoding')}."
        raise InputError(f"{option}: {self.name} has no column '{name}'.{advice}")

    def resolve_all(self, names: Sequence[str], option: str) -> list[str]:
        """Resolve a list, without repeats, mending names that were split at their own commas."""
        found, start = [], 0
        while start < len(names):
            end = self._end_of_name(names, start)
            found.append(self.resolve(",".join(names[start:end]), option))
            start = end
        return list(dict.fromkeys(found))

    def _end_of_name(self, names: Sequence[str], start: int) -> int:
        """Take the longest run that is one column, unless each of its parts is a column too."""
        most = max((column.count(",") for column in self.columns), default=0) + 1
        for end in range(min(start + most, len(names)), start + 1, -1):
            parts = names[start:end]
            if self.has(",".join(parts)) and not all(map(self.has, parts)):
                return end
        return start + 1

    def where(self, row_index: int, column: str | None = None) -> str:
        """Locate a row as the user sees it, as in "row 14 of trial.csv".

        With `column`, locate the place that the row's value in that column was taken from.
        """
        row = int(row_index)
        cells = self._cells.get(column or "")
        if cells is None or cells.source_row(row) < 0:
            return self._origin.where(row)
        return cells.origin.where(cells.source_row(row))

    def listed_rows(self, rows: Ints) -> str:
        """Locate the first few of these rows, and count the rest."""
        first = [self.where(row) for row in rows[:3]]
        return listed([*first, f"{len(rows) - 3:,} more"] if len(rows) > 3 else first)

    def cell(self, row_index: int, column: str) -> str:
        """Write one value as it is stored, for a message."""
        stored, row = self.cells(column).stored, int(row_index)
        if isinstance(stored, TextColumn):
            return stored.cell(row)
        return "" if np.isnan(stored.values[row]) else number_text(stored.values[row])

    def glimpse(self, rows: Ints, columns: Sequence[str]) -> dict[str, list[Any]]:
        """Look at a few rows, in rising order, of any of the file's own columns, wanted or not.

        Values are as the source holds them, and None where missing. Nothing is checked or noted,
        and a column that cannot be read, or came from elsewhere, is left out.
        """
        own = self.columns[: len(self._origin.contents.names)]
        places = [own.index(column) for column in columns if column in own]
        found = self._origin.contents.glimpse(rows, places) if places else {}
        cleaned = {own[place]: with_none(values) for place, values in found.items()}
        return {column: values for column, values in cleaned.items() if values is not None}

    def variable_label(self, column: str) -> str | None:
        """Give the description that a Stata, SPSS, SAS or R file has for a column."""
        cells = self.cells(column)
        return tidy(cells.origin.contents.variable_labels.get(cells.place) or "") or None

    def numbers(self, column: str, otherwise: str = _AS_CATEGORIES) -> Floats:
        """Read a column as numbers, with NaN for missing.

        The array is read-only, as it may share its memory with the user's frame. `otherwise` is
        the last remedy that is offered for a stray word.
        """
        cells, values = self.cells(column), self.numbers_as_written(column, otherwise)
        stored, missing = cells.stored, cells.origin.missing
        codes = list(missing.numbers)
        if isinstance(stored, NumberColumn):
            codes += kinds.missing_by_label(stored, missing)
        if codes and (coded := np.isin(values, codes)).any():
            values = np.where(coded, np.nan, values)
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            raise InputError(
                f"'{column}' must hold finite numbers, but {self.where(row, column)} has "
                f"'{self.cell(row, column)}'. Correct it, or leave the cell empty if the value "
                "is missing."
            )
        values = values.view()
        values.flags.writeable = False
        return values

    def numbers_as_written(self, column: str, otherwise: str = _AS_CATEGORIES) -> Floats:
        """Read a column as numbers, keeping those that --missing names."""
        stored = self.cells(column).stored
        if isinstance(stored, NumberColumn):
            return np.asarray(stored.values, dtype=np.float64)
        if stored.kind == "boolean":
            return self.binary(column, None)
        return self._text_numbers(column, otherwise)

    def labels(self, column: str) -> Labels:
        """Read a column as levels, ignoring letter case and stray spaces."""
        return self.folded(column).labels

    def folded(self, column: str) -> Folded:
        """Give a column's levels, with what was merged or made missing on the way to them."""
        if column not in self._folded:
            cells = self.cells(column)
            folded = fold(cells.coded, column, cells.origin.missing, cells.origin.mark)
            folded.labels.codes.flags.writeable = False
            self._folded[column] = folded
        return self._folded[column]

    def id_codes(self, column: str) -> Ints:
        """Number a column's distinct values from 0, with −1 for missing.

        Unlike `labels` it has no limit and stays quick when most rows have a value of their own.
        """
        cells = self.cells(column)
        return id_codes(cells.coded, cells.origin.missing)

    def is_numeric(self, column: str) -> bool:
        """Say whether a covariate is meant as a quantity, so that `numbers` should read it.

        Dates, and numbers with stray text, count: `numbers` then explains what is wrong with them.
        """
        cells = self.cells(column)
        if isinstance(stored := cells.stored, NumberColumn):
            return not kinds.fully_labelled(stored, cells.origin.missing)
        return stored.kind == "text" and kinds.is_quantity(cells)

    def binary(self, column: str, event: str | None) -> Floats:
        """Read a column as 1 for the event, 0 otherwise and NaN for missing."""
        indicators = self.events(column, event)
        return np.array([*indicators, np.nan], dtype=np.float64)[self.labels(column).codes]

    def events(self, column: str, event: str | None) -> list[int]:
        """Give 1 for each of a column's levels that is the event, and 0 for the others."""
        event = None if event is None else str(event)
        where = partial(self.where, column=column)
        return event_indicators(self.labels(column), event, column, where)

    def is_yes_no(self, column: str) -> bool:
        """Say whether a column is not numeric and `binary` can read it unaided."""
        if self.is_numeric(column):
            return False
        labels = self.labels(column)
        return bool(labels.names) and plain_events(labels) is not None

    def cells(self, column: str) -> ColumnCells:
        """Give a column's cells, with the file that they came from."""
        if column not in self._cells:
            self._cells[column] = ColumnCells(self._origin, self.columns.index(column))
        return self._cells[column]

    def _text_numbers(self, column: str, otherwise: str) -> Floats:
        cells = self.cells(column)
        reading = cells.reading
        if reading.stray.any():
            row = int(reading.stray.argmax())
            cell, place = self.cell(row, column), self.where(row, column)
            raise InputError(kinds.not_a_number(column, cell, place, reading, otherwise))
        if reading.doubtful:
            raise InputError(
                f"In '{column}' of {cells.origin.name}, the mark in '{reading.doubtful}' could be "
                f"a decimal mark or a thousands separator. Give {mention('decimal', 'point')} or "
                f"{mention('decimal', 'comma')}."
            )
        return reading.values
