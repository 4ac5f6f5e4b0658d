"""Read CSV, TSV and other delimited text.

The csv module does the splitting. pandas is faster, but when asked for some of the columns it
accepts rows with too many cells, and their values would land in the wrong columns unnoticed.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.process_state import SharedSetting
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.columns import Contents
from paircal.pipelines.reading.decoding import find_encoding
from paircal.pipelines.reading.files import open_unpacked
from paircal.pipelines.reading.grid import HEAD_ROWS, Row, find_header, read_grid, take_head
from paircal.pipelines.spec.reading_options import ReadOptions

# In order of preference. Commas come late because they also occur inside numbers.
_DELIMITERS = "\t;,| "
# The csv module stops at 131,072 characters, which a pasted document or image can pass.
_LONGEST_CELL = 1 << 24


class TextRows(NamedTuple):
    """A text file's rows, with how they were split and what was assumed."""

    rows: Iterator[Row]
    delimiter: str
    notes: list[Note]
    quoted_start: bool
    rows_at: Callable[[Ints], list[Row]]


def _split(lines: Iterable[str], delimiter: str, name: str, spanning: list[int]) -> Iterator[Row]:
    """Split lines into rows. `spanning` gets a row's number for each line it takes beyond one."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = width = 0
    try:
        for row in reader:
            line += 1
            if reader.line_num != line:
                # A quoted cell may span lines, but not lines that are each a whole row.
                parts = delimiter.join(row).split("\n")
                if sum(part.count(delimiter) == width - 1 > 0 for part in parts) > 1:
                    line -= 1
                    raise csv.Error
                spanning += [line - len(spanning)] * (reader.line_num - line)
                line = reader.line_num
            width = len(row) or width
            yield row
    except csv.Error:
        raise InputError(
            f"A quotation mark on line {line + 1} of {name} is not closed, so the lines after it "
            "would be read as one cell. Remove it, or close it."
        ) from None


def _choose_delimiter(lines: list[str], wanted: Sequence[str], header_row: int | None) -> str:
    """Choose the delimiter that shows the most wanted names, or else splits the most rows alike."""

    def fit(delimiter: str) -> tuple[int, bool, float]:
        head: list[Row] = []
        with suppress(InputError):
            for row in _split(lines, delimiter, "", []):
                head.append(row)
        widths = Counter(len(row) for row in head if len(row) > 1)
        alike = max(widths.values(), default=0) / max(sum(map(bool, head)), 1)
        matches = find_header(head, wanted, header_row)[1] if wanted else 0
        return matches, alike > 0.5 and delimiter != " ", round(alike, 1)

    present = [mark for mark in _DELIMITERS if any(mark in line for line in lines)] or [","]
    best = max(present, key=fit) if len(present) > 1 else present[0]
    # One column whose name has a space in it is not two columns.
    return "," if best == " " and wanted and fit(",")[0] > fit(" ")[0] else best


@contextmanager
def _longer_cells() -> Iterator[None]:
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


_LONGER_CELLS = SharedSetting(_longer_cells)


@contextmanager
def _open_text(path: Path, encoding: str) -> Iterator[Iterator[str]]:
    with _LONGER_CELLS, io.TextIOWrapper(open_unpacked(path), encoding=encoding) as file:
        yield file


def _rows_at(
    path: Path, encoding: str, delimiter: str, spanning: list[int], numbers: Ints
) -> list[Row]:
    """Read some rows again. Passing over the other lines costs far less than splitting them."""
    first = numbers + np.searchsorted(spanning, numbers)
    last = numbers + np.searchsorted(spanning, numbers, side="right")
    found = []
    with _open_text(path, encoding) as file:
        rows = _split(file, delimiter, path.name, [])
        for skipped in (first - 1 - np.append(0, last[:-1])).tolist():
            deque(islice(file, skipped), maxlen=0)
            found.append(next(rows))
    return found


@contextmanager
def text_rows(path: Path, wanted: Sequence[str], options: ReadOptions) -> Iterator[TextRows]:
    """Open a text file as rows of cells, working out its encoding and delimiter."""
    encoding, notes = find_encoding(path, options.encoding, wanted)
    with _open_text(path, encoding) as file:
        lines = list(islice(file, (HEAD_ROWS if wanted else 10) + (options.header_row or 0)))
        # Excel's way for a file to name its own delimiter.
        declared = re.fullmatch(r'"?sep=([^"\n])"?\W*', lines[0]) if lines else None
        if declared:
            lines[0] = "\n"
        delimiter = (
            options.delimiter
            or (declared[1] if declared else None)
            or _choose_delimiter(lines, wanted, options.header_row)
        )
        quoted_start = all(line.startswith('"') for line in lines if line.strip())
        spanning: list[int] = []
        rows = _split(chain(lines, file), delimiter, path.name, spanning)
        rows_at = partial(_rows_at, path, encoding, delimiter, spanning)
        yield TextRows(rows, delimiter, notes, quoted_start, rows_at)


def _has_row_names(header: Row, below: list[Row]) -> bool:
    """Recognise R's write.table, whose header has no cell above the row names."""
    rows = [row for row in below if row]
    return (
        all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def read_delimited(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read the wanted columns of a text file."""
    with text_rows(path, wanted, options) as (rows, delimiter, notes, quoted_start, rows_at):
        head = take_head(rows, options.header_row)
        index, _ = find_header(head, wanted, options.header_row)
        # Unquoted, a value that holds the delimiter also gives every row one cell too many.
        plausible = index < len(head) and (quoted_start or delimiter == "\t")
        if plausible and _has_row_names(head[index], head[index + 1 :]):
            head[index] = ["", *head[index]]
            message = (
                f"The header of {path.name} is one cell short, so its first column was taken to "
                "be row names, as R writes them."
            )
            notes.append(Kind.row_names.note(message))
        contents = read_grid(path.name, head, rows, index, wanted, rows_at, delimited=True)
    if delimiter == " " and any(note.code == "ragged_rows" for note in contents.notes):
        raise InputError(
            f"The columns of {path.name} are separated by spaces and its rows differ in length, "
            "so the blank cells cannot be placed. Write NA for missing values, or save it as CSV."
        )
    contents.notes[:0] = notes
    contents.decimal_marks = _allowed_marks(contents.decimal_marks, delimiter)
    return contents


def _allowed_marks(shown: frozenset[str], delimiter: str) -> frozenset[str]:
    """The decimal marks that a file allows, given those that its numbers show."""
    if delimiter == ";" and not shown:
        return frozenset(".,")
    if delimiter == "," and shown:
        # Here a quoted "1,2" is as likely a list of answers as a sign of decimal commas.
        return frozenset("." if "." in shown else ".,")
    return shown


def read_rows(name: str, rows: list[Row], delimiter: str) -> Contents:
    """Read a header and its rows as they would be read from a file with this delimiter."""

    def rows_at(numbers: Ints) -> list[Row]:
        return [rows[number - 1] for number in numbers]

    rest = iter(rows)
    contents = read_grid(name, take_head(rest, None), rest, 0, rows[0], rows_at, delimited=True)
    contents.decimal_marks = _allowed_marks(contents.decimal_marks, delimiter)
    return contents
