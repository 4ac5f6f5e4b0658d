"""A table whose columns can be read as numbers, labels or events."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from paircal.models.arrays import Floats, Ints
from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading import kinds
from paircal.pipelines.reading.cells import ColumnCells, Origin
from paircal.pipelines.reading.columns import (
    Column,
    Contents,
    NumberColumn,
    TextColumn,
    number_text,
)
from paircal.pipelines.reading.events import event_indicators, plain_events
from paircal.pipelines.reading.frames import FRAME_NAME
from paircal.pipelines.reading.labels import Labels, fold, id_codes
from paircal.pipelines.reading.missing import SUSPECT_WORDS, MissingCodes, suspect_codes, with_none
from paircal.pipelines.reading.names import quoted, tidy, wanted_positions
from paircal.pipelines.spec.reading import ReadOptions
from paircal.pipelines.wording import counted, listed, suggestion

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
        What was assumed or noticed. It grows as columns are read.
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
        self._labels: dict[str, Labels] = {}
        # The notes on each column by kind, with the cells that they were made for.
        self._noted: dict[tuple[Kind, str], list[tuple[ColumnCells, Note]]] = {}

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
            takes, or −1 for a missing value. From then on all these tables share their `notes`.
        """
        table = copy.copy(self)
        table.columns = [*self.columns, *(name for name in columns if name not in self.columns)]
        table._labels = {name: kept for name, kept in self._labels.items() if name not in columns}
        table._cells = dict(self._cells)
        for name, (other, column, rows) in columns.items():
            if len(rows) != self.rows:
                raise ValueError(f"'{name}' takes {len(rows)} rows, and there are {self.rows}.")
            table._cells[name] = other._column(column).taken(rows)
            if other.notes is not self.notes:
                self.notes += [note for note in other.notes if note not in self.notes]
                other.notes = self.notes
        return table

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

    def cell(self, row_index: int, column: str) -> str:
        """Write one value as it is stored, for a message."""
        stored, row = self._column(column).stored, int(row_index)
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
        cells = self._column(column)
        return tidy(cells.origin.contents.variable_labels.get(cells.place) or "") or None

    def numbers(self, column: str, otherwise: str = _AS_CATEGORIES) -> Floats:
        """Read a column as numbers, with NaN for missing.

        The array is read-only, as it may share its memory with the user's frame. `otherwise` is
        the last remedy that is offered for a stray word.
        """
        cells = self._column(column)
        stored, missing = cells.stored, cells.origin.missing
        if isinstance(stored, NumberColumn):
            values = self._without_labelled_codes(column, stored, missing)
        elif stored.kind == "boolean":
            values = self.binary(column, None)
        else:
            values = self._text_numbers(column, otherwise)
        if missing.numbers:
            values = self._recoded(column, values, missing.numbers)
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if low == -np.inf or high == np.inf:
            row = int(np.isinf(values).argmax())
            raise InputError(
                f"'{column}' must hold finite numbers, but {self.where(row, column)} has "
                f"'{self.cell(row, column)}'. Correct it, or leave the cell empty if the value "
                "is missing."
            )
        codes = suspect_codes(values, low, high)
        self._note_codes(column, {f"{code:.9g}": int(np.sum(values == code)) for code in codes})
        values = values.view()
        values.flags.writeable = False
        return values

    def labels(self, column: str) -> Labels:
        """Read a column as levels, ignoring letter case and stray spaces."""
        if column not in self._labels:
            cells = self._column(column)
            origin = cells.origin
            labels, merged, recoded, na_words = fold(
                cells.coded, column, origin.missing, origin.mark
            )
            if merged:
                groups = listed((" = ".join(map(repr, group[:4])) for group in merged), 4)
                message = f"In '{column}', these were read as one: {groups}."
                self._note(Kind.merged_labels, column, message)
            self._note_recoded(column, recoded)
            self._note_na(column, na_words, origin.missing.keep_na)
            self._note_codes(column, self._suspect_levels(labels))
            if rounded := kinds.rounded_id(labels.names):
                self._note(
                    Kind.rounded_ids,
                    column,
                    f"'{column}' holds values such as {rounded}. If these are long ids that were "
                    "rounded on saving, different ids may have become one: save them as text.",
                )
            labels.codes.flags.writeable = False
            self._labels[column] = labels
        return self._labels[column]

    def id_codes(self, column: str) -> Ints:
        """Number a column's distinct values from 0, with −1 for missing.

        Unlike `labels` it has no limit and stays quick when most rows have a value of their own.
        """
        cells = self._column(column)
        return id_codes(cells.coded, cells.origin.missing)

    def is_numeric(self, column: str) -> bool:
        """Say whether a covariate is meant as a quantity, so that `numbers` should read it.

        Dates, and numbers with stray text, count: `numbers` then explains what is wrong with them.
        """
        cells = self._column(column)
        if isinstance(stored := cells.stored, NumberColumn):
            return not kinds.fully_labelled(stored, cells.origin.missing)
        return stored.kind == "text" and kinds.is_quantity(cells)

    def binary(self, column: str, event: str | None) -> Floats:
        """Read a column as 1 for the event, 0 otherwise and NaN for missing."""
        labels = self.labels(column)
        event = None if event is None else str(event)
        indicators = event_indicators(labels, event, column, partial(self.where, column=column))
        if list(labels.names) != [str(indicator) for indicator in indicators]:
            events = [name for name, hit in zip(labels.names, indicators, strict=True) if hit]
            others = [name for name in labels.names if name not in events]
            parts = [f"the event is {quoted(events)}" if events else "no row has the event"]
            parts += [f"{quoted(others)} is no event"] if others else []
            self._note(Kind.event, column, f"In '{column}', {'; '.join(parts)}.")
        return np.array([*indicators, np.nan], dtype=np.float64)[labels.codes]

    def is_yes_no(self, column: str) -> bool:
        """Say whether a column is not numeric and `binary` can read it unaided."""
        if self.is_numeric(column):
            return False
        labels = self.labels(column)
        return bool(labels.names) and plain_events(labels) is not None

    def _column(self, column: str) -> ColumnCells:
        if column not in self._cells:
            self._cells[column] = ColumnCells(self._origin, self.columns.index(column))
        return self._cells[column]

    def _text_numbers(self, column: str, otherwise: str) -> Floats:
        cells = self._column(column)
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
        if reading.regrouped and not cells.origin.decimal:
            self._note(
                Kind.number_format,
                column,
                f"In '{column}', '{reading.regrouped}' was read as having a thousands separator, "
                f"going by the other numbers in the file. {mention('decimal')} sets the decimal "
                "mark.",
            )
        if reading.unit:
            self._note(
                Kind.number_format, column, f"'{column}' was read without its {reading.unit} sign."
            )
        return reading.values

    def _without_labelled_codes(
        self, column: str, stored: NumberColumn, missing: MissingCodes
    ) -> Floats:
        values = np.asarray(stored.values, dtype=np.float64)
        if not stored.value_labels:
            return values
        values = self._recoded(column, values, kinds.missing_by_label(stored, missing))
        present = [
            f"{number_text(code)} = '{text}'"
            for code, text in stored.value_labels.items()
            if code not in missing.numbers and code in values
        ]
        if present:
            self._note(
                Kind.value_labels,
                column,
                f"'{column}' was read as numbers, including the labelled values "
                f"{listed(present, 5)}. If any stands for a missing value, name it with "
                f"{mention('missing')}.",
            )
        return values

    def _recoded(self, column: str, values: Floats, codes: list[float]) -> Floats:
        coded = np.isin(values, codes)
        self._note_recoded(column, int(coded.sum()))
        return np.where(coded, np.nan, values) if coded.any() else values

    def _suspect_levels(self, labels: Labels) -> dict[str, int]:
        values = np.array([value for value in labels.values if value is not None])
        codes = suspect_codes(values, values.min(), values.max()) if values.size > 1 else []
        return {
            name: int(np.sum(labels.codes == code))
            for code, (name, value) in enumerate(zip(labels.names, labels.values, strict=True))
            # Among ids a 9 is only the next id.
            if (value in codes and value != 9) or name.casefold() in SUSPECT_WORDS
        }

    def _note_codes(self, column: str, counts: dict[str, int]) -> None:
        if counts:
            found = listed(f"{code} in {counted(count, 'row')}" for code, count in counts.items())
            self._note(
                Kind.missing_codes,
                column,
                f"'{column}' has {found}, which may be a code for a missing value. It was used as "
                f"it stands; if it means missing, give {mention('missing', list(counts))}.",
            )

    def _note_na(self, column: str, counts: Mapping[str, int], kept: bool) -> None:
        if counts:
            found = listed(f"'{text}' in {counted(rows, 'row')}" for text, rows in counts.items())
            reading = (
                f"a category. If it means missing, give {mention('missing', list(counts))}"
                if kept
                else f"missing. If it is a category, give {mention('keep_na')}"
            )
            self._note(
                Kind.text_na, column, f"In '{column}', the text {found} was read as {reading}."
            )

    def _note_recoded(self, column: str, count: int) -> None:
        if count:
            self._note(
                Kind.declared_missing,
                column,
                f"{mention('missing')} made {counted(count, 'value')} of '{column}' missing.",
            )

    def _note(self, kind: Kind, column: str, message: str) -> None:
        """Note something once. It replaces the same remark on rows that the column had before."""
        cells, note = self._column(column), kind.note(message)
        noted = self._noted.setdefault((kind, column), [])
        stale = [old for made_for, old in noted if made_for is not cells]
        noted[:] = [*(entry for entry in noted if entry[0] is cells), (cells, note)]
        self.notes[:] = [old for old in self.notes if old not in stale]
        if note not in self.notes:
            self.notes.append(note)
