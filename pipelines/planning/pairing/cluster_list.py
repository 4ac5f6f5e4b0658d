"""A file or frame with one row a cluster, which is handed back whole with columns added."""

import codecs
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
from paircal.pipelines.prepare.column_notes import ColumnUse, notes_on
from paircal.pipelines.prepare.odd_values import refuse_rounded
from paircal.pipelines.reading.declared_codes import check_named_columns
from paircal.pipelines.reading.labels import Labels
from paircal.pipelines.reading.margins import is_summary
from paircal.pipelines.reading.missing_cells import NA_WORDS, MissingCodes
from paircal.pipelines.reading.names import encodable, name_key, quoted, tidy
from paircal.pipelines.reading.numerals import cell_text, reads_two_ways
from paircal.pipelines.reading.sources import read_column, read_contents, read_table
from paircal.pipelines.reading.text_files import table_in_text
from paircal.pipelines.results.spreadsheet import rows_as_csv, unescaped
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d\d?)?")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}")


class ClusterList:
    """The clusters, each with a label of its own. Of the `others` to be used, some are `labels`.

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
    mark : str
        The list's decimal mark.
    """

    def __init__(
        self,
        source: Any,
        cluster: str,
        others: Sequence[str],
        labels: Sequence[str],
        ids: Sequence[str],
        options: ReadOptions,
        most: int = MAX_CLUSTERS,
    ) -> None:
        self._source = source
        self._options, as_text = options, [cluster, *labels]
        table = self.table = read_table(
            source, [cluster, *others], options, as_text, [cluster, *ids]
        )
        check_named_columns(table, options.missing)
        table.resolve_all(options.as_is, mention("as_is"))
        self.cluster = table.resolve(cluster, mention("cluster"))
        if table.rows > most:
            raise InputError(
                f"{table.name} has {table.rows:,} rows, and the limit is {most:,} clusters. Give "
                "one row a cluster, and split a longer list into a file for each stratum."
            )
        # Only now are the names of the other columns known.
        self._contents = read_contents(source, table.columns, options)
        self.names = list(table.columns)
        self.mark = options.decimal or ("," if self._contents.decimal_marks == {","} else ".")
        self._own: list[Note] = []
        self._as_labels: dict[int, list[str]] = {}
        self.labels = self.keep_as_labels(self.cluster, self.complete(self.cluster, "label"))
        refuse_rounded(table, [self.cluster])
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
                    f"There are no values in {row} of {self.table.name}. If that is "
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
        if self._written(self.table.columns.index(column))[row].strip() == "NA":
            hint = f" If NA is its name, give {mention('keep_na')}."
        raise InputError(
            f"'{column}' is missing for {who}{self.table.where(row)}{more}. Every cluster needs a "
            f"{what}: fill it in, or take the cluster off the list.{hint}"
        )

    def keep_as_labels(self, column: str, found: Labels) -> list[str]:
        """Each row's label in a column. They are written so, even if they look like numbers."""
        place = self.table.columns.index(column)
        if self._contents.frame[place].dtype.kind not in "iuf":
            texts = [text.replace("\r\n", "\n").strip() for text in self._written(place)]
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

    def _written(self, place: int) -> list[str]:
        return [encodable(cell_text(cell)) for cell in self._contents.frame[place].array]

    def _copied(self, place: int, mark: str) -> list[str]:
        """A column as written, but for codes of --missing and numbers that read two ways.

        Numbers that were stored as such get this decimal `mark`.
        """
        name, stored, texts = self.names[place], self._contents.frame[place], self._written(place)
        read = read_column(self._contents, place, self._options, as_text=True)
        table = self.table.with_column(name, *read)
        missing, details = table.frame[name].isna().tolist(), table.details[name]
        if details.value_labels and not table.is_numeric(name):
            labels = table.labels(name)
            return [labels.names[code] if code >= 0 else "" for code in labels.codes]
        if table.is_numeric(name):
            if details.doubtful:
                table.numbers(name)
            mark = details.mark if any(isinstance(cell, str) for cell in stored) else mark
            for row, cell in enumerate(stored):
                text = texts[row] if isinstance(cell, str) else texts[row].replace(".", mark)
                # Among points alone, everyone reads 1.250 in one way.
                has_comma = "," in {*text, *self._contents.decimal_marks, mark}
                plain = isinstance(cell, str) and not has_comma
                texts[row] = text if plain else _one_way(text, mark)
        return [
            "" if gap and tidy(text) not in MissingCodes.usual else text
            for text, gap in zip(texts, missing, strict=True)
        ]

    def _cells(self, mark: str) -> list[list[str]]:
        places = range(len(self.names))
        return [self._as_labels.get(place) or self._copied(place, mark) for place in places]

    def as_csv(self, added: dict[str, list[str]], kept: Sequence[bool]) -> bytes:
        """The file of the rows that are kept, with columns added."""
        cells = self._cells(self.mark)
        rows = list(compress(zip(*cells, *added.values(), strict=True), kept))
        file, cluster = rows_as_csv([[*self.names, *added], *rows]), self.name_out(self.cluster)
        options = ReadOptions(delimiter=",", header_row=1)
        read = table_in_text(file.removeprefix(codecs.BOM_UTF8), "", [cluster], options).frame.index
        labels = enumerate(compress(self.labels, kept), 2)
        if lost := [label for number, label in labels if number not in read]:
            raise InputError(
                f"In a CSV file, the row of {quoted(lost)} would be read as a total or a note, and "
                "not as a cluster. Give it another label, or delete it if it is no cluster."
            )
        self._note_na_categories(cells)
        return file

    def _note_na_categories(self, cells: list[list[str]]) -> None:
        """A CSV file has no way to say that its NA is Namibia."""
        names = [
            n for n, texts in zip(self.names, cells, strict=True) if NA_WORDS.intersection(texts)
        ]
        if names and (self._options.keep_na or self._contents.marks_missing):
            note = Kind.text_na.note(
                f"In {quoted(names)} stands the text NA or N/A, which in a CSV file means missing. "
                f"If it is a category, give {mention('keep_na')} whenever you read that file."
            )
            self._own.append(replace(note, severity="warning"))

    def frame(self, added: dict[str, Any]) -> pd.DataFrame:
        """A copy of the user's frame, or the file as one, with columns added."""
        if self.table.source["file"]:
            cluster = self.name_out(self.cluster)
            frame = as_frame(self.names, self._cells("."), cluster)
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


def _one_way(text: str, mark: str) -> str:
    """1.250 becomes 1.2500 if its point is the decimal mark, and otherwise 1250."""
    if not reads_two_ways(text):
        return text
    return re.sub(r"[.,．，](\d{3})", r"\g<0>0" if mark in tidy(text) else r"\1", text)


def _as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame.copy()
    return pd.DataFrame(frame.lazy().collect().to_dict(as_series=False))


def _natural(label: str) -> tuple[list[Any], str]:
    parts = re.split(r"0*([0-9]+)", label.casefold())
    return [(len(part), part) if at % 2 else part for at, part in enumerate(parts)], label


def as_frame(names: list[str], cells: Sequence[Sequence[str]], cluster: str) -> pd.DataFrame:
    """Columns of plain numbers become numbers. Codes such as 007 stay text, as labels must."""

    def column(place: int, texts: Sequence[str]) -> pd.Series:
        name = names[place]
        number = _WHOLE_NUMBER if name == cluster else _PLAIN_NUMBER
        plain = all(text in ("", "NA") or number.fullmatch(text) for text in texts)
        if plain:
            if all(map(_WHOLE_NUMBER.fullmatch, texts)):
                return pd.Series(map(int, texts))
            if name != cluster:
                return pd.Series([np.nan if text in ("", "NA") else float(text) for text in texts])
        return pd.Series([unescaped(text) or None for text in texts])

    frame = pd.concat(starmap(column, enumerate(cells)), axis=1)
    frame.columns = names
    return frame
