"""Read numbers as people write them: decimal commas, thousands separators, currency signs."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.pipelines.reading.columns import SEPARATOR, STORED, TextColumn
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import tidy

_SIGNS = str.maketrans("−–’", "--'")
_UNIT = re.compile(r"[%$€£¥₹]")
_WORD = re.compile(r"[a-df-zA-DF-Z]")
_GROUPING = re.compile(r"[ '.,]")
# 1,234 and 1.234 are each a thousand in one country and about one in another.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # The second grouping is South Asia's 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?P<whole>\d*|{grouped})"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<exponent>[eE][+-]?\d+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Reading:
    """A column of text read as numbers, one entry a row.

    Attributes
    ----------
    values : array of float
        NaN where a cell is missing or is not a number.
    stray : array of bool
        The cells that are neither missing nor numbers.
    mark : str
        The decimal mark used.
    doubtful : str or None
        A value such as 1,234, where nothing settles what its mark means.
    regrouped : str or None
        A value such as 1,234 that was read as thousands.
    unit : str
        The percent or currency sign that was taken off.
    """

    values: Floats
    stray: Flags
    mark: str
    doubtful: str | None = None
    regrouped: str | None = None
    unit: str = ""


def _bare(text: str) -> str:
    return _UNIT.sub("", tidy(text).translate(_SIGNS), count=1).strip()


def read_number(text: str, mark: str) -> float | None:
    """Read one number with the given decimal mark, or return None."""
    if _WORD.search(text):
        return None
    if text.startswith(STORED):
        mark = "."
    match = _PATTERNS[mark].fullmatch(_bare(text))
    if match is None or not (match["whole"] or match["fraction"]):
        return None
    whole = _GROUPING.sub("", match["whole"])
    return float(f"{match['sign']}{whole}.{match['fraction'] or ''}{match['exponent'] or ''}")


def reads_two_ways(text: str) -> bool:
    """Say whether a text is one number with a decimal point and another with a decimal comma."""
    return not text.startswith(STORED) and _EITHER.fullmatch(_bare(text)) is not None


def marks_shown(cells: Iterable[str], enough: int = 200) -> Counter[str]:
    """Count the cells that are numbers with only one of the two decimal marks."""
    shown: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and STORED not in cell and not _EITHER.fullmatch(cell):
            marks = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(marks) == 1:
                shown[marks[0]] += 1
                if shown[marks[0]] == enough:
                    break
    return shown


def _marked_cells(column: TextColumn) -> Iterator[str]:
    for block in column.blocks:
        if "." in block or "," in block:
            yield from dict.fromkeys(block.split(SEPARATOR))


def _choose_mark(column: TextColumn, file_marks: frozenset[str]) -> tuple[str, str | None]:
    """Return the column's decimal mark, and a value in doubt if the mark is a guess."""
    shown = marks_shown(_marked_cells(column), enough=20)
    if shown:
        return shown.most_common(1)[0][0], None
    if len(file_marks) == 1:
        return next(iter(file_marks)), None
    # With no sign of decimal commas anywhere, 1.234 means what it usually does.
    if not file_marks and not any("," in block for block in column.blocks):
        return ".", None
    for cell in _marked_cells(column):
        doubted = "," in cell or bool(file_marks)
        if doubted and reads_two_ways(cell):
            return ".", cell.strip()
    return ".", None


def _plain_block(block: str, mark: str, blanks: dict[str, str]) -> Floats | None:
    """Read a block that holds only ordinary numbers and blanks, at a tenth of the cost."""
    if "_" in block or (mark == "," and "." in block):
        return None
    cells = (block.replace(",", ".") if mark == "," else block).split(SEPARATOR)
    if " " in block or STORED in block:
        cells = list(map(str.strip, cells))
    try:
        return np.fromiter(map(float, map(blanks.get, cells, cells)), np.float64, len(cells))
    except ValueError:
        return None


def read_numbers(
    column: TextColumn, missing: MissingCodes, decimal: str | None, file_marks: frozenset[str]
) -> Reading:
    """Read a column of text as numbers, with one decimal mark for all of it.

    Parameters
    ----------
    decimal : str or None
        The mark the user gave. Without one the column decides, and then the rest of the file.
    """
    mark, doubtful = (decimal, None) if decimal else _choose_mark(column, file_marks)
    blanks = dict.fromkeys(missing.usual, "nan")
    values, stray = [np.empty(0)], [np.empty(0, dtype=bool)]
    regrouped, unit = None, None
    for block in column.blocks:
        plain = _plain_block(block, mark, blanks)
        if plain is not None:
            values.append(plain)
            stray.append(np.zeros(len(plain), dtype=bool))
            continue
        cells = block.split(SEPARATOR)
        known: dict[str, float | None] = {}
        for cell in dict.fromkeys(cells):
            number = known[cell] = read_number(cell, mark)
            if number is None:
                known[cell] = math.nan if missing.covers(cell) else None
            elif sign := _UNIT.search(cell):
                unit = unit or sign[0]
                known[cell] = number if sign[0] == unit else None
            if number and STORED not in cell and mark not in cell and _EITHER.search(cell):
                regrouped = regrouped or cell.strip()
        read = np.array([known[cell] for cell in cells], dtype=object)
        stray.append(np.equal(read, np.array(None)))
        values.append(read.astype(np.float64))
    numbers, strays = np.concatenate(values), np.concatenate(stray)
    if unit == "%":
        # Beside 12%, a bare 0.3 could be 0.3% or 30%.
        cells = SEPARATOR.join(column.blocks).split(SEPARATOR)
        bare = np.array(["%" not in cell for cell in cells]) & (np.abs(numbers) > 0)
        strays |= bare & ~np.isin(numbers, missing.numbers)
    if column.codes is not None:
        numbers, strays = numbers[column.codes], strays[column.codes]
    return Reading(numbers, strays, mark, doubtful, regrouped, unit or "")
