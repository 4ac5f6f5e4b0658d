"""Read a square matrix, with or without names on its rows and columns."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.reading.files import check_file, reader_errors
from paircal.pipelines.reading.grid import Row, rows_of
from paircal.pipelines.reading.margins import is_number
from paircal.pipelines.reading.names import name_key, quoted, tidy
from paircal.pipelines.reading.numerals import choose_mark, plain_numbers, read_number
from paircal.pipelines.reading.text_files import choose_delimiter, read_text, split
from paircal.pipelines.reading.workbooks import WORKBOOKS, cells_of, open_sheet
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted


def read_matrix(
    path: str | os.PathLike[str], options: ReadOptions
) -> tuple[Floats, list[str] | None]:
    """Read one from a text file or a workbook, with its names. R's V1, V2, ... count as none."""
    file, marks = Path(path).expanduser(), frozenset(".")
    with reader_errors(file):
        check_file(file)
        if file.suffix.lower() in WORKBOOKS:
            cells = cells_of(open_sheet(file, (), options)[0])
        else:
            text, _ = read_text(file, options.encoding)
            delimiter = choose_delimiter(text, (), options)
            cells, _ = split(text, delimiter, file.name, options)
            marks = frozenset(".," if delimiter == ";" else "")
    return _parse(file.name, _lines(file.name, cells.loc[options.header_row :]), options, marks)


def _lines(name: str, cells: pd.DataFrame) -> list[tuple[int, Row]]:
    """Return the matrix's rows, with their numbers in the file."""
    if max(cells.shape) > limits.MAX_PAIRS + 10:
        raise InputError(f"{name} is a matrix of more than {limits.MAX_PAIRS:,} pairs.")
    lines = []
    for number, row in zip(cells.index, rows_of(cells), strict=True):
        while row and not row[-1].strip():
            row.pop()
        if row:
            lines.append((number, row))
    # A title or a footnote is a lone cell of text.
    for end in (0, -1):
        while len(lines) > 2 and len(lines[end][1]) == 1 and not is_number(lines[end][1][0]):
            lines.pop(end)
    if not lines:
        raise InputError(f"{name} is empty.")
    return lines


def _is_counter(names: list[str]) -> bool:
    return any(names == [str(start + i) for i in range(len(names))] for start in (0, 1))


def _pair_names(name: str, across: list[str], down: list[str]) -> list[str] | None:
    """Reconcile the column names with the row names, ignoring those that R makes up."""
    if across == [f"V{i + 1}" for i in range(len(across))]:
        return None if _is_counter(down) else down
    if not across or not down:
        return across or down or None
    # R turns the column name 3 into X3, and "a b" into a.b.
    keys = [[re.sub(r"^x(?=\d)|\W", "", name_key(n)) for n in names] for names in (across, down)]
    if keys[0] == keys[1]:
        return down
    if sorted(keys[0]) != sorted(keys[1]) and (_is_counter(down) or _is_counter(across)):
        return across if _is_counter(down) else down
    raise InputError(
        f"The rows of {name} are named {quoted(down, 4)} but its columns {quoted(across, 4)}. "
        "A covariance matrix needs the same pairs in the same order on both."
    )


def _parse(
    name: str, lines: list[tuple[int, Row]], options: ReadOptions, file_marks: frozenset[str]
) -> tuple[Floats, list[str] | None]:
    """The shape tells whether the matrix has names."""
    top, height, width = lines[0][1], len(lines), len(lines[-1][1])
    both = height == width > 2 and (len(top) == width - 1 or not is_number(top[0]))
    if both and len(top) == width and top[0].strip() and all(map(is_number, top[1:])):
        # A bad first entry is not a corner: names that are numbers have no fractions.
        both = all(cell.strip().removesuffix(".0").isdigit() for cell in top[1:])
    has_header, has_names = both or height == width + 1, both or height == width - 1
    size = height - has_header
    across = [tidy(cell) for cell in top[-size:]] if has_header else []
    body = lines[has_header:]
    down = [tidy(line[0]) for _, line in body] if has_names else []
    # A matrix that lost a row or a column must not pass for one with names.
    fractional = any(is_number(n) and re.search(r"[.,]\d*[1-9]|e-", n) for n in across + down)
    if width - has_names != size or (fractional and not both):
        raise InputError(
            f"{name} must be a square matrix, but it has {counted(height, 'row')} "
            f"and {counted(width, 'column')}."
        )
    for number, line in lines:
        cells = len(line)
        if cells != width and not (both and number == lines[0][0] and cells == size):
            raise InputError(
                f"Row {number} of {name} has {counted(cells, 'cell')} where {width} are needed. "
                "Give the whole matrix, both triangles."
            )
    texts = [cell for _, line in body for cell in line[has_names:]]
    mark, doubtful = (options.decimal, None) if options.decimal else choose_mark(texts, file_marks)
    if (values := plain_numbers(pa.array(texts), mark)) is None:
        values = np.array([read_number(text, mark) for text in texts], dtype=float)
    if not np.isfinite(values).all():
        cell = int(np.isfinite(values).argmin())
        raise InputError(
            f"Row {body[cell // size][0]} of {name} has {quoted([texts[cell].strip()])} in column "
            f"{cell % size + has_names + 1}, where the matrix needs a finite number."
        )
    if doubtful:
        raise InputError(
            f"'{doubtful}' in {name} can be read two ways. "
            f"Give {mention('decimal', 'point')} or {mention('decimal', 'comma')}."
        )
    return values.reshape(size, size), _pair_names(name, across, down)
