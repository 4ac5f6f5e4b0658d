"""What every reader hands over: columns as stored, before any meaning is given to them."""

import datetime
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from paircal.models.support.arrays import Floats, Ints
from paircal.pipelines.notes import Note

SEPARATOR = "\0"

# Starts the text of a cell that was stored as a number, so that a workbook's 1.234 is never
# taken for a thousand. Python counts the character as white space, so trimming removes it.
STORED = "\x1f"


@dataclass(frozen=True)
class NumberColumn:
    """Numbers in their stored type, with NaN for missing, and their value labels if any.

    Numbers that were worked out have `errors`, which bound their rounding errors.
    """

    values: NDArray[Any]
    value_labels: Mapping[float, str] = field(default_factory=dict)
    errors: Floats | None = None

    def __post_init__(self) -> None:
        if self.values.dtype.kind == "f":
            object.__setattr__(self, "values", _with_quiet_nans(self.values))


def _with_quiet_nans(values: NDArray[Any]) -> NDArray[Any]:
    """Replace signalling NaNs, such as R's NA, at which NumPy would warn in any arithmetic.

    An array that has none is returned itself, so it still shares its memory with a frame.
    """
    with np.errstate(invalid="ignore"):
        missing = np.isnan(values)
        nans = values[missing]
        # Arithmetic changes the bits of a signalling NaN, and of no other.
        if (nans + 0).tobytes() == nans.tobytes():
            return values
    quiet = values.copy()
    quiet[missing] = np.nan
    return quiet


@dataclass(frozen=True)
class TextColumn:
    """Cells as they were written.

    Attributes
    ----------
    blocks : list of str
        Runs of texts joined by `SEPARATOR`. Ten million separate strings would take several
        times the memory.
    codes : array of int, optional
        Each row's position among the texts. Without it there is one text a row.
    kind : str
        ``category`` or ``boolean`` where the source declares it.
    """

    blocks: list[str]
    codes: Ints | None = None
    kind: Literal["text", "category", "boolean"] = "text"

    def cell(self, row: int) -> str:
        """Return one row's text, trimmed."""
        position = row if self.codes is None else int(self.codes[row])
        for block in self.blocks:
            size = block.count(SEPARATOR) + 1
            if position < size:
                return block.split(SEPARATOR)[position].strip()
            position -= size
        raise IndexError(row)


Column = NumberColumn | TextColumn
# Some rows of some columns, by position, as whatever objects the source holds.
Glimpse = dict[int, list[Any]]


@dataclass
class Contents:
    """A source's column names, and the columns that were asked for, by position.

    Attributes
    ----------
    glimpse : callable
        From a few rows, in rising order, and any columns' positions, to those cells. It may leave
        out a column that it cannot read.
    row_number : callable
        From a row's index to its number as the user sees it.
    row_detail : callable
        From a row's index to what else locates it, such as the sheet.
    decimal_marks : frozenset of str
        The decimal marks that the file as a whole allows, for columns that do not show theirs.
    variable_labels : dict
        The descriptions that a statistics package keeps for its columns, by position.
    marks_missing : bool
        Whether the source has a missing value of its own, so that the text NA need not be one.
    """

    names: list[str]
    rows: int
    columns: dict[int, Column]
    glimpse: Callable[[Ints, list[int]], Glimpse]
    notes: list[Note] = field(default_factory=list)
    row_number: Callable[[int], int] = lambda row: row + 1
    row_detail: Callable[[int], str] = lambda row: ""
    decimal_marks: frozenset[str] = frozenset()
    variable_labels: dict[int, str | None] = field(default_factory=dict)
    marks_missing: bool = True


def number_text(value: Any) -> str:
    """Write a number with the fewest digits that identify it, and 1.0 as "1"."""
    if isinstance(value, numbers.Integral) or (abs(value) < 1e21 and value == int(value)):
        return str(int(value))
    return str(value)


def cell_text(value: object) -> str:
    """Write a cell of any type as text."""
    if isinstance(value, str):
        return value.replace(SEPARATOR, "")
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Real | Decimal):
        return "" if value != value else STORED + number_text(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return cell_text(value.decode(errors="backslashreplace"))
    return cell_text(str(value))


def coded_column(
    codes: NDArray[Any],
    levels: Iterable[object],
    kind: Literal["text", "category", "boolean"] = "text",
) -> TextColumn:
    """Build a column from distinct values and each row's position among them, -1 if missing."""
    block = SEPARATOR.join(["", *map(cell_text, levels)])
    return TextColumn([block], np.add(codes, 1, dtype=np.intp), kind)
