"""The data: a typed pandas frame, whose columns can be taken as numbers, labels or events."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Note
from paircal.pipelines.reading.columns import Details
from paircal.pipelines.reading.dates import date_texts
from paircal.pipelines.reading.events import event_indicators, plain_events
from paircal.pipelines.reading.kinds import is_quantity, not_a_number
from paircal.pipelines.reading.labels import MOST_LEVELS, Labels
from paircal.pipelines.reading.names import quoted, tidy, wanted_positions
from paircal.pipelines.reading.numerals import cell_text, number_text
from paircal.pipelines.wording import listed, suggestion

__all__ = ["Labels", "Table"]
_AS_CATEGORIES = f"list the column in {mention('categorical')}, if it is a covariate of categories"


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, with what messages and notes need to say of it.

    Methods take a row by its position, and a column by the name that `resolve` returned.

    Attributes
    ----------
    frame : DataFrame
        The wanted columns, as numbers, dates or categories. Its index is the file's row numbers.
    details : dict
        By column, what its dtype cannot hold.
    columns : list of str
        Every column's name, read or not.
    width : int
        How many of those are the source's own, and not joined or derived.
    source : dict
        What a result records about its data.
    notes : list of Note
        What was assumed or noticed in the file as a whole.
    unused : DataFrame
        Other columns as they were stored, in which to look for repeated participants. It keeps
        all the source's rows.
    place : callable
        From a row's number to words such as "row 14 of trial.csv".
    origins : dict
        For a column whose values came from other rows: their `place`, and their numbers or 0.
    as_is : tuple of str
        The names that --as-is has.
    """

    frame: pd.DataFrame
    details: dict[str, Details]
    name: str = ""
    columns: list[str] = field(default_factory=list)
    width: int = 0
    source: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    unused: pd.DataFrame = field(default_factory=pd.DataFrame)
    place: Callable[[int], str] = "row {}".format
    origins: dict[str, tuple[Callable[[int], str], Ints]] = field(default_factory=dict)
    as_is: tuple[str, ...] = ()
    _labels: dict[str, Labels] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.frame)

    @property
    def positions(self) -> Ints:
        """Each row's position among the source's."""
        return np.asarray(self.unused.index.get_indexer(self.frame.index))

    def subset(self, these: Flags) -> "Table":
        """The table of these rows."""
        origins = {name: (place, rows[these]) for name, (place, rows) in self.origins.items()}
        return replace(self, frame=self.frame[these], origins=origins)

    def only(self, columns: Iterable[str], these: Flags) -> "Table":
        """The table with these columns missing in all other rows."""
        masked = {name: self.frame[name].where(these) for name in columns}
        return replace(self, frame=self._assigned(masked))

    def with_column(self, name: str, values: Any, details: Details | None = None) -> "Table":
        """Add a column, or replace one."""
        return replace(
            self,
            frame=self._assigned({name: values}),
            details=self.details | {name: details or Details()},
            columns=self.columns if name in self.columns else [*self.columns, name],
        )

    def taking(self, other: "Table", rows: Mapping[str, Ints]) -> "Table":
        """Add or replace columns, each with its values in these rows of `other`, or −1 for none."""
        values, origins = {}, dict(self.origins)
        for name, taken in rows.items():
            values[name] = other.frame[name].array.take(taken, allow_fill=True)
            place, numbers = other.origins.get(name, (other.place, other.frame.index))
            origins[name] = place, np.append(numbers, 0)[taken]
        return replace(
            self,
            frame=self._assigned(values),
            details=self.details | {name: other.details[name] for name in rows},
            columns=[*self.columns, *(name for name in rows if name not in self.columns)],
            origins=origins,
        )

    def _assigned(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({**self.frame, **columns}, self.frame.index, copy=False)

    def has(self, name: str) -> bool:
        """Say whether there is a column that `name` could refer to."""
        return bool(wanted_positions(self.columns, [name]))

    def is_meant(self, *columns: str) -> bool:
        """Whether the user has said of one of these columns that what looks odd in it is meant."""
        return bool(self.as_is and wanted_positions(columns, self.as_is))

    def row_numbers(self, column: str) -> Ints:
        """The number of the row that each of a column's values came from."""
        return np.asarray(self.origins[column][1] if column in self.origins else self.frame.index)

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

    def where(self, row: int, column: str | None = None) -> str:
        """Locate a row as the user sees it, or with `column`, the cell that its value came from."""
        if column in self.origins and not self.has_no_cell(row, column):
            place, numbers = self.origins[column]
            return place(numbers[row])
        return self.place(self.frame.index[row])

    def has_no_cell(self, row: int, column: str) -> bool:
        """Whether a row's value was to come from another row, and there was none."""
        return column in self.origins and self.origins[column][1][row] == 0

    def listed_rows(self, rows: Ints) -> str:
        """Locate the first few of these rows, and count the rest."""
        first = [self.where(row) for row in rows[:3]]
        return listed([*first, f"{len(rows) - 3:,} more"] if len(rows) > 3 else first)

    def cell(self, row: int, column: str) -> str:
        """Write one value, for a message."""
        return cell_text(self.frame[column].array[row])

    def numbers(self, column: str, otherwise: str = _AS_CATEGORIES) -> Floats:
        """Take a column as numbers, with NaN for missing.

        The array is read-only, as it may share its memory with the user's frame. `otherwise` is
        the last remedy that is offered for a stray word.
        """
        series, details = self.frame[column], self.details[column]
        if series.dtype.kind in "iuf":
            values: Floats = series.to_numpy(np.float64).view()
        else:
            values = np.full(self.rows, np.nan)
            if series.dtype == "category":
                values = np.append(details.numbers, np.nan)[series.array.codes]
            if (stray := np.isnan(values) & series.notna().to_numpy()).any():
                row = int(stray.argmax())
                cell, place = self.cell(row, column), self.where(row, column)
                raise InputError(not_a_number(column, cell, place, details.mark, values, otherwise))
        if details.doubtful:
            raise InputError(
                f"In '{column}' of {self.name}, the mark in '{details.doubtful}' could be a "
                f"decimal mark or a thousands separator. Give {mention('decimal', 'point')} or "
                f"{mention('decimal', 'comma')}."
            )
        if (infinite := np.isinf(values)).any():
            row = int(infinite.argmax())
            raise InputError(
                f"'{column}' must hold finite numbers, but {self.where(row, column)} has "
                f"'{self.cell(row, column)}'. Correct it, or leave the cell empty if the value "
                "is missing."
            )
        values.flags.writeable = False
        return values

    def labels(self, column: str) -> Labels:
        """Take a column as categories."""
        if column not in self._labels:
            series, details = self.frame[column], self.details[column]
            if series.dtype == "category":
                codes, distinct = pd.factorize(series.array.codes, sort=True)
                if len(distinct) and distinct[0] < 0:
                    codes, distinct = codes - 1, distinct[1:]
            else:
                codes, distinct = pd.factorize(
                    series.array if series.dtype.kind == "M" else series.to_numpy(), sort=True
                )
            if len(distinct) > MOST_LEVELS:
                raise InputError(
                    f"'{column}' has over {MOST_LEVELS:,} distinct values, too many for pairs, "
                    "clusters or categories. Is it a participant id or a measurement?"
                )
            if series.dtype == "category":
                names, numbers = (
                    series.dtype.categories[distinct].tolist(),
                    details.numbers[distinct],
                )
            elif series.dtype.kind == "M":
                names, numbers = (
                    date_texts(pd.DatetimeIndex(distinct)),
                    np.full(len(distinct), np.nan),
                )
            else:
                names, numbers = _names_of_codes(distinct, details.value_labels), distinct
            values = tuple(None if each != each else float(each) for each in numbers.tolist())
            codes.flags.writeable = False
            self._labels[column] = Labels(codes, tuple(names), values)
        return self._labels[column]

    def id_codes(self, column: str) -> Ints:
        """Number a column's distinct values from 0, with −1 for missing, however many there are."""
        return np.asarray(pd.factorize(self.frame[column])[0], dtype=np.intp)

    def is_numeric(self, column: str) -> bool:
        """Say whether a covariate is meant as a quantity, so that `numbers` should take it.

        Dates, and numbers with stray text, count: `numbers` then explains what is wrong with them.
        """
        series, details = self.frame[column], self.details[column]
        if series.dtype != "category":
            return not (details.value_labels and series.dropna().isin(details.value_labels).all())
        rows = np.bincount(series.array.codes + 1, minlength=len(details.numbers) + 1)[1:]
        texts = series.dtype.categories.to_numpy()
        return details.kind == "text" and is_quantity(texts, details.numbers, rows)

    def binary(self, column: str, event: str | None, censoring: bool = False) -> Floats:
        """Take a column as 1 for the event, 0 otherwise and NaN for missing."""
        indicators = self.events(column, event, censoring)
        return np.array([*indicators, np.nan], dtype=np.float64)[self.labels(column).codes]

    def events(self, column: str, event: str | None, censoring: bool = False) -> list[int]:
        """Give 1 for each label that is the event. With `censoring`, there can be many others."""
        where = partial(self.where, column=column)
        return event_indicators(self.labels(column), event, column, where, censoring)

    def is_yes_no(self, column: str) -> bool:
        """Say whether a column is not numeric and `binary` can take it unaided."""
        if self.is_numeric(column):
            return False
        labels = self.labels(column)
        return bool(labels.names) and plain_events(labels) is not None


def _names_of_codes(codes: Any, value_labels: Mapping[float, str]) -> list[str]:
    texts = [tidy(value_labels.get(float(code), "")) for code in codes]
    uses = Counter(text.casefold() for text in texts)
    # Two schools that share a name are still two schools.
    return [
        f"{text} ({number_text(code)})"
        if text and uses[text.casefold()] > 1
        else text or number_text(code)
        for code, text in zip(codes, texts, strict=True)
    ]
