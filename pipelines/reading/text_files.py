"""Read CSV, TSV and other delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.contents import Contents
from paircal.pipelines.reading.files import check_bytes
from paircal.pipelines.reading.grid import HEAD_ROWS, Row, filled, find_header, rows_of, table_in
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted, listed

# In order of preference. Commas come late because they also occur inside numbers.
_DELIMITERS = "\t;,| "
# Arrow takes a file in blocks, and no row may be longer than one.
_BLOCK_BYTES = 1 << 23


def read_text(path: Path, encoding: str | None) -> tuple[bytes, list[Note]]:
    """A file's text, unpacked and in UTF-8, with a note if its encoding is a guess."""
    raw = bytearray()
    with pa.input_stream(path) as file:
        while block := file.read(_BLOCK_BYTES):
            raw += block
            check_bytes(len(raw), path.name, limits.MAX_TEXT_BYTES)
    text, guessed = None, False
    if encoding:
        with suppress(UnicodeError):
            text = raw.decode(encoding).removeprefix("\ufeff")
    elif fitting := charset_normalizer.from_bytes(
        raw, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=1.0, preemptive_behaviour=False
    ):
        # `best` can take a few Chinese labels in UTF-8 for Windows-1252, which fits almost all.
        found = min(fitting, key=lambda each: each.encoding == "cp1252")
        text, guessed = str(found), found.encoding == "cp1252"
    if text is None or "\0" in text:
        raise InputError(
            f"{path.name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Give its "
            f"{mention('encoding')} or, if it is in another format, that format's extension. "
            "Unpack a .zip or .xz file first."
        )
    message = (
        f"{path.name} is not UTF-8, and was read as Windows-1252. If letters in its labels look "
        f"wrong, give its code page with {mention('encoding')}."
    )
    return text.encode(errors="backslashreplace"), [Kind.encoding.note(message)] if guessed else []


def _head(text: bytes, delimiter: str, options: ReadOptions) -> list[Row]:
    """The first rows, which are enough to work out the layout."""
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    head: list[Row] = []
    with suppress(csv.Error):
        rows = csv.reader(
            (line[:100_000] for line in lines), delimiter=delimiter, skipinitialspace=True
        )
        head.extend(islice(rows, HEAD_ROWS + (options.header_row or 0)))
    return head


def choose_delimiter(text: bytes, wanted: Sequence[str], options: ReadOptions) -> str:
    """The delimiter that shows the most wanted names, or else splits the most rows alike."""

    def fit(delimiter: str) -> tuple[int, bool, float]:
        head = _head(text, delimiter, options)
        widths = Counter(len(row) for row in head if len(row) > 1)
        alike = max(widths.values(), default=0) / max(sum(map(bool, head)), 1)
        matches = find_header(head, wanted, options.header_row)[1]
        return matches, alike > 0.5 and delimiter != " ", round(alike, 1)

    return options.delimiter or max(_DELIMITERS, key=fit)


def split(
    text: bytes, delimiter: str, name: str, options: ReadOptions
) -> tuple[pd.DataFrame, pd.Series]:
    """Every row's cells, with blanks added to short rows, and how many each row had."""
    if delimiter == " ":
        text = re.sub(rb"(?m)^ +| +(?= |\r?$)", b"", text)
    # Arrow knows a quotation mark only at the very start of a cell.
    if b' "' in text:
        text = re.sub(b'(?<=%s) +(?=")' % re.escape(delimiter).encode(), b"", text)
    head = [len(row) for row in _head(text, delimiter, options) if row]
    if not head:
        raise InputError(f"{name} is empty.")
    usual = max(Counter(head).items(), key=lambda width: width[::-1])[0]
    odd: dict[int, Row] = {}

    def set_aside(row: Any) -> str:
        odd[row.number] = next(csv.reader([row.text[:100_000]], delimiter=delimiter))
        return "skip"

    names = list(map(str, range(usual)))
    regular = pyarrow.csv.read_csv(
        pa.py_buffer(text),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    numbers = pd.RangeIndex(1, len(regular) + len(odd) + 1)
    cells = regular.to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(usual), axis=1)
    cells.index, widths = numbers.difference(list(odd)), pd.Series(usual, numbers)
    if odd:
        # One column holds whatever lies beyond the widest of the first rows.
        most = max(head)
        padded = (row + [""] * (most - len(row)) for row in odd.values())
        rows = [[*row[:most], "".join(row[most:])] for row in padded]
        others = pd.DataFrame(rows, list(odd)).astype(cells.dtypes[0])
        cells = pd.concat([cells, others]).sort_index().fillna("")
        widths[list(odd)] = list(map(len, odd.values()))
    line_ends = max(text.count(b"\n"), text.count(b"\r"))
    if line_ends - text.endswith((b"\n", b"\r")) >= len(cells):
        _check_quotes(cells, delimiter, usual, name)
    return cells, widths


def _check_quotes(cells: pd.DataFrame, delimiter: str, width: int, name: str) -> None:
    """A quoted cell may span lines, but not lines that are each a whole row."""
    nearly_all = width - 1 if width < 5 else width - 2
    spans = pd.concat([cells[place].str.contains("[\r\n]") for place in cells], axis=1).any(axis=1)
    for number, row in zip(cells.index[spans], rows_of(cells[spans]), strict=True):
        last = max(place for place, cell in enumerate(row) if cell)
        lines = delimiter.join(row[: max(last + 1, width)]).splitlines()
        if sum(line.count(delimiter) >= nearly_all > 0 for line in lines) > 1:
            raise InputError(
                f"A quotation mark in row {number} of {name} is not closed, so the lines after it "
                "would be read as one cell. Remove it, or close it."
            )


def table_in_text(text: bytes, name: str, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read the table in some text."""
    delimiter = choose_delimiter(text, wanted, options)
    cells, widths = split(text, delimiter, name, options)
    header = find_header(_head(text, delimiter, options), wanted, options.header_row)[0] + 1
    notes = []
    # Unquoted, a value that holds the delimiter also gives every row one cell too many.
    if (text.startswith(b'"') or delimiter == "\t") and _has_row_names(cells, widths, header):
        cells.loc[header], widths[header] = ["", *cells.loc[header].iloc[:-1]], widths[header] + 1
        message = (
            f"The header of {name} is one cell short, so its first column was taken to be row "
            "names, as R writes them."
        )
        notes.append(Kind.row_names.note(message))
    contents = table_in(cells, name, wanted, options.header_row)
    contents.notes += notes + _check_widths(contents, widths, header, delimiter, name)
    if delimiter == ";" and "," not in contents.decimal_marks:
        # Semicolons suggest decimal commas, so ids such as 1.1 do not make 4,563 a thousand.
        contents.decimal_marks = frozenset("" if contents.decimal_marks else ".,")
    elif delimiter == "," and contents.decimal_marks:
        # Here a quoted "1,2" is as likely a list of answers as a sign of decimal commas.
        contents.decimal_marks = frozenset("." if "." in contents.decimal_marks else ".,")
    return contents


def _has_row_names(cells: pd.DataFrame, widths: pd.Series, header: int) -> bool:
    """Recognise R's write.table, whose header has no cell above the row names."""
    below = cells.loc[header + 1 : header + HEAD_ROWS]
    if below.empty or (widths[below.index] != widths[header] + 1).any():
        return False
    return bool(below[0].is_unique and filled(below[widths[header]].tolist()))


def _check_widths(
    contents: Contents, widths: pd.Series, header: int, delimiter: str, name: str
) -> list[Note]:
    """A row with too many or too few cells may have its values in the wrong columns."""
    width, frame = widths[header], contents.frame
    widths, contents.names = widths[frame.index], contents.names[:width]
    for place in frame.columns[width:]:
        if (extra := frame[place].str.strip() != "").any():
            raise InputError(
                f"There are {widths[extra].iloc[0]} cells in row {extra.idxmax()} of {name}, but "
                f"{width} in the header, so its values may be in the wrong columns. Put quotes "
                f"around values that contain the delimiter, or check {mention('delimiter')} and "
                f"{mention('header_row')}."
            )
    named = max(place for place, each in enumerate(contents.names) if each.strip()) + 1
    ragged = list(widths.index[(widths < named) | (widths > max(width, widths.median()))])
    if not ragged:
        return []
    if delimiter == " ":
        raise InputError(
            f"The columns of {name} are separated by spaces and its rows differ in length, so the "
            "blank cells cannot be placed. Write NA for missing values, or save it as CSV."
        )
    message = (
        f"In {name}, {counted(len(ragged), 'row')} ({listed(ragged, 5)}) had more or fewer cells "
        "than the header. The difference was taken to be blank cells at the end of the row; check "
        "that no value has moved to another column."
    )
    if ragged == [frame.index[-1]]:
        message += " It is the last row, so the file may have been cut off."
    return [Kind.ragged_rows.note(message)]


def read_delimited(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read a text file."""
    text, notes = read_text(path, options.encoding)
    contents = table_in_text(text, path.name, wanted, options)
    contents.notes[:0] = notes
    return contents
