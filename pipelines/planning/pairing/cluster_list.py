"""A file or frame with one row a cluster, which is handed back whole with columns added."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, starmap
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_CLUSTERS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.spreadsheet import unescaped
from paircal.pipelines.planning.pairing.copying import copied, has_decimal_commas, texts_of
from paircal.pipelines.planning.pairing.read_back import faithful_csv, mark_in_doubt
from paircal.pipelines.reading.cells import ColumnCells
from paircal.pipelines.reading.column_notes import ColumnUse, notes_on
from paircal.pipelines.reading.columns import STORED, TextColumn
from paircal.pipelines.reading.data_frames import IN_DOUBT
from paircal.pipelines.reading.labels import Labels, fold
from paircal.pipelines.reading.margins import is_summary
from paircal.pipelines.reading.missing_cells import NA_WORDS
from paircal.pipelines.reading.names import name_key, quoted
from paircal.pipelines.reading.numerals import reads_two_ways
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d\d?)?")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}")


class ClusterList:
    """The clusters, each with a label of its own.

    Attributes
    ----------
    table : Table
    cluster : str
        The column of labels.
    labels : list of str
        Each row's label as it is written, less surrounding spaces and a spreadsheet's apostrophe.
    order : array of int
        The rows in the order of their labels, which does not depend on the file's.
    names : list of str
        The columns' names on the way out.
    missing_numbers : list of float
        The numbers that --missing names.
    """

    def __init__(
        self,
        source: Any,
        cluster: str,
        others: Sequence[str],
        options: ReadOptions,
        most: int = MAX_CLUSTERS,
    ) -> None:
        self._source = source
        table = read_table(source, [cluster, *others], options)
        self.cluster = table.resolve(cluster, mention("cluster"))
        if table.rows > most:
            raise InputError(
                f"{table.name} has {table.rows:,} rows, and the limit is {most:,} clusters. Give "
                "one row a cluster, and split a longer list into a file for each stratum."
            )
        # Only now are the names of the other columns known.
        self.table = read_table(source, table.columns, options)
        self.names = list(self.table.columns)
        self._origin = self.table.origin
        self.missing_numbers = self._origin.missing.numbers
        self._columns = [ColumnCells(self._origin, place) for place in range(len(self.names))]
        self._own: list[Note] = []
        self._as_labels: dict[int, list[str]] = {}
        self.labels = self.keep_as_labels(self.cluster, self.complete(self.cluster, "label"))
        self._check_distinct()
        self.order: Ints = np.array(
            sorted(range(table.rows), key=lambda r: _natural(self.labels[r]))
        )

    def notes(self, uses: Sequence[ColumnUse]) -> list[Note]:
        """What reading found in the file, its labels, and the other columns that were used."""
        of_columns = notes_on([ColumnUse(self.table, self.cluster, "labels"), *uses])
        # A row passed over may be a cluster, so here that is a warning.
        read = (
            replace(note, severity="warning") if note.code == Kind.skipped_rows.name else note
            for note in self.table.notes
        )
        return [*read, *of_columns, *self._own]

    def check_none_passed_over(self) -> None:
        """Refuse a row that was read as a footnote, as a last cluster without values would be."""
        said = " ".join(n.message for n in self.table.notes if n.code == Kind.skipped_rows.name)
        for row, text in re.findall(r"(row \d+) \('(.*?)'\)", said):
            if not is_summary([[text]], 0):
                raise InputError(
                    f"There are no values to match on in {row} of {self.table.name}. If that is "
                    f"cluster '{text}', fill in what is missing; if it is a note, delete the row."
                )

    def complete(self, column: str, what: str) -> Labels:
        """A column as categories, of which every row must have one."""
        found = self.table.labels(column)
        self.check_complete(column, found.codes < 0, what)
        return found

    def check_complete(self, column: str, missing: Any, what: str) -> None:
        """Refuse a column with gaps, naming the first."""
        if not missing.any():
            return
        row = int(missing.argmax())
        who = f"cluster '{self.labels[row]}', in " if column != self.cluster else ""
        more = hint = ""
        if others := int(missing.sum()) - 1:
            more = f", and in {counted(others, 'more row')}"
        if self.table.cell(row, column) == "NA":
            hint = f" If NA is its name, give {mention('keep_na')}."
        raise InputError(
            f"'{column}' is missing for {who}{self.table.where(row)}{more}. Every cluster needs a "
            f"{what}: fill it in, or take the cluster off the list.{hint}"
        )

    def keep_as_labels(self, column: str, found: Labels) -> list[str]:
        """Each row's label in a column. They are written so, even if they look like numbers."""
        place = self.table.columns.index(column)
        stored = self._columns[place].stored
        if isinstance(stored, TextColumn):
            texts = [text.removeprefix(STORED).strip() for text in texts_of(stored)]
        else:
            # A value label that two codes share has the code added, as in an analysis.
            texts = [found.names[code] if code >= 0 else "" for code in found.codes]
        self._as_labels[place] = [unescaped(text).strip() for text in texts]
        return self._as_labels[place]

    def _check_distinct(self) -> None:
        """Labels that an analysis would read as one are one."""
        for keys in (self.table.labels(self.cluster).codes.tolist(), self.labels):
            first: dict[Any, int] = {}
            for row, key in enumerate(keys):
                if (other := first.setdefault(key, row)) != row:
                    names = quoted(list(dict.fromkeys([self.labels[other], self.labels[row]])))
                    raise InputError(
                        f"A cluster is repeated: '{self.cluster}' has {names} in "
                        f"{self.table.where(other)} and {self.table.where(row)}. Give one row a "
                        "cluster, each with a label of its own."
                    )

    def make_room(self, *added: str) -> None:
        """Rename any column of the user's that has the name of one to be added."""
        for place, name in enumerate(self.names):
            if name_key(name) in added:
                new = f"input_{name}"
                while name_key(new) in map(name_key, self.names):
                    new = f"input_{new}"
                self.names[place] = new
                self._own.append(
                    Kind.renamed_column.note(
                        f"{self.table.name.replace('the data', 'The data', 1)} already has a "
                        f"column '{name}', which is kept as '{new}'. '{name_key(name)}' is the new "
                        "one."
                    )
                )

    def name_out(self, column: str) -> str:
        """What a column is called on the way out."""
        return self.names[self.table.columns.index(column)]

    def _cells(self, mark: str) -> list[list[str]]:
        """Each column's cells on the way out, with this decimal mark in stored numbers."""
        commas = has_decimal_commas(self._origin) or bool(self.doubtful)
        return [
            self._as_labels.get(column.place) or copied(column, mark, commas)
            for column in self._columns
        ]

    @property
    def doubtful(self) -> list[int]:
        """The positions of the columns of numbers whose decimal mark nothing settles."""
        others = (column for column in self._columns if column.place not in self._as_labels)
        return [column.place for column in others if mark_in_doubt(column)]

    def doubt_facts(self) -> dict[str, list[str]]:
        """What a frame's `attrs` must hold for its reader to have the same doubts."""
        names = [self.names[place] for place in self.doubtful]
        return {IN_DOUBT: names} if names else {}

    def as_csv(self, added: dict[str, list[str]], kept: Sequence[bool]) -> bytes:
        """The file of the rows that are kept, with columns added."""
        every = zip(*self._cells(self.table.decimal_mark), *added.values(), strict=True)
        rows = [list(row) for row in compress(every, kept)]
        doubtful = [at for at in self.doubtful if any(reads_two_ways(row[at]) for row in rows)]
        self._note_na_categories()
        cluster = self.table.columns.index(self.cluster)
        return faithful_csv([[*self.names, *added], *rows], cluster, doubtful)

    def _note_na_categories(self) -> None:
        """A CSV file has no way to say that its NA is Namibia."""
        origin = self._origin
        names = [
            name
            for name, column in zip(self.names, self._columns, strict=True)
            if NA_WORDS.intersection(
                fold(column.coded, name, origin.missing, origin.mark).labels.names
            )
        ]
        if names:
            note = Kind.text_na.note(
                f"In {quoted(names)}, the text NA or N/A is a category, which a CSV file cannot "
                f"show. Give {mention('keep_na')} whenever you read the file that was written."
            )
            self._own.append(replace(note, severity="warning"))

    def frame(self, added: dict[str, Any]) -> pd.DataFrame:
        """A copy of the user's frame, or the file as one, with columns added."""
        if self.table.source["file"]:
            cluster = self.name_out(self.cluster)
            frame = as_frame(self.names, self._cells("."), cluster, self.doubtful)
        else:
            frame = _as_pandas(self._source)
            if isinstance(frame.columns, pd.MultiIndex):
                frame.columns = self.table.columns[: frame.shape[1]]
            renamed = zip(frame.columns, self.table.columns, self.names, strict=False)
            names = [own if old == new else new for own, old, new in renamed]
            # Left to itself pandas may choose Arrow's text, which cannot hold a lone surrogate.
            frame.columns = pd.Index(names, object if frame.columns.dtype == object else None)
            levels = dict(zip(self.table.columns, self.names, strict=True))
            frame = frame.rename_axis([levels.get(name, name) for name in frame.index.names])
        return frame.assign(**added)


def _as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame.copy()
    return pd.DataFrame(frame.lazy().collect().to_dict(as_series=False))


def _natural(label: str) -> tuple[list[Any], str]:
    parts = re.split(r"0*([0-9]+)", label.casefold())
    return [(len(part), part) if at % 2 else part for at, part in enumerate(parts)], label


def as_frame(
    names: list[str], cells: Sequence[Sequence[str]], cluster: str, doubtful: Sequence[int]
) -> pd.DataFrame:
    """Columns of plain numbers become numbers.

    Codes such as 007 stay text, as labels must. So do the columns at the positions in `doubtful`.
    """

    def typed(place: int, texts: Sequence[str]) -> pd.Series:
        name = names[place]
        number = _WHOLE_NUMBER if name == cluster else _PLAIN_NUMBER
        plain = all(text in ("", "NA") or number.fullmatch(text) for text in texts)
        if plain and place not in doubtful:
            if all(map(_WHOLE_NUMBER.fullmatch, texts)):
                return pd.Series(map(int, texts))
            if name != cluster:
                return pd.Series([np.nan if text in ("", "NA") else float(text) for text in texts])
        return pd.Series([unescaped(text) or None for text in texts])

    frame = pd.concat(starmap(typed, enumerate(cells)), axis=1)
    frame.columns = names
    return frame
