"""Read a square matrix, with or without names on its rows and columns."""

import re
from collections.abc import Iterator

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.reading.columns import SEPARATOR, TextColumn
from paircal.pipelines.reading.grid import Row
from paircal.pipelines.reading.margins import is_number
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import name_key, quoted, tidy
from paircal.pipelines.reading.numerals import read_numbers
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted


def _lines(name: str, rows: Iterator[Row], first_row: int) -> list[tuple[int, str]]:
    """Return the matrix's rows, joined to save memory, with their numbers in the file."""
    lines = []
    for number, row in enumerate(rows, start=1):
        while row and not row[-1].strip():
            row.pop()
        if row and number >= first_row:
            lines.append((number, SEPARATOR.join(row)))
        if max(len(lines), len(row)) > limits.MAX_PAIRS + 10:
            raise InputError(f"{name} is a matrix of more than {limits.MAX_PAIRS:,} pairs.")
    # A title or a footnote is a lone cell of text.
    for end in (0, -1):
        while len(lines) > 2 and SEPARATOR not in lines[end][1] and not is_number(lines[end][1]):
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


def parse_matrix(
    name: str, rows: Iterator[Row], options: ReadOptions, file_marks: frozenset[str] = frozenset()
) -> tuple[Floats, list[str] | None]:
    """Read rows of cells as a square matrix. Its shape tells whether it has names."""
    lines = _lines(name, rows, options.header_row or 1)
    top = lines[0][1].split(SEPARATOR)
    height, width = len(lines), lines[-1][1].count(SEPARATOR) + 1
    both = height == width > 2 and (len(top) == width - 1 or not is_number(top[0]))
    if both and len(top) == width and top[0].strip() and all(map(is_number, top[1:])):
        # A bad first entry is not a corner: names that are numbers have no fractions.
        both = all(cell.strip().removesuffix(".0").isdigit() for cell in top[1:])
    has_header, has_names = both or height == width + 1, both or height == width - 1
    size = height - has_header
    across = [tidy(cell) for cell in top[-size:]] if has_header else []
    body = lines[has_header:]
    down = [tidy(line.partition(SEPARATOR)[0]) for _, line in body] if has_names else []
    # A matrix that lost a row or a column must not pass for one with names.
    fractional = any(is_number(n) and re.search(r"[.,]\d*[1-9]|e-", n) for n in across + down)
    if width - has_names != size or (fractional and not both):
        raise InputError(
            f"{name} must be a square matrix, but it has {counted(height, 'row')} "
            f"and {counted(width, 'column')}."
        )
    for number, line in lines:
        cells = line.count(SEPARATOR) + 1
        if cells != width and not (both and number == lines[0][0] and cells == size):
            raise InputError(
                f"Row {number} of {name} has {counted(cells, 'cell')} where {width} are needed. "
                "Give the whole matrix, both triangles."
            )
    column = TextColumn([line.partition(SEPARATOR)[2] if has_names else line for _, line in body])
    reading = read_numbers(column, MissingCodes(()), options.decimal, file_marks)
    bad = ~np.isfinite(reading.values) | reading.stray
    if bad.any():
        cell = int(bad.argmax())
        raise InputError(
            f"Row {body[cell // size][0]} of {name} has {quoted([column.cell(cell)])} in column "
            f"{cell % size + has_names + 1}, where the matrix needs a finite number."
        )
    if reading.doubtful:
        raise InputError(
            f"'{reading.doubtful}' in {name} can be read two ways. "
            f"Give {mention('decimal', 'point')} or {mention('decimal', 'comma')}."
        )
    return reading.values.reshape(size, size), _pair_names(name, across, down)
