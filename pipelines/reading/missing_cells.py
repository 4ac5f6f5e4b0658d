"""Which cells are missing, and which numbers only look like codes for missing."""

import operator
import string
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.pipelines.reading.names import tidy

# These can also be real: Namibia, North America, "not applicable".
NA_WORDS = frozenset({"NA", "na", "N/A", "n/a", "N/a", "N.A.", "n.a."})
# Spellings are exact, and "None" is absent, because None, Nan and Null can be real categories.
_USUAL = frozenset(
    {"", ".", "<NA>", "NaN", "nan", "NAN", "NaT", "NULL", "null", "\\N", "#N/A", "#NULL!"}
    | NA_WORDS
    # Stata's and SAS's extended missing values.
    | {f".{letter}" for letter in string.ascii_letters}
)

SUSPECT_WORDS = frozenset({"-", "--", "–", "—", "?", "missing", "#div/0!", "#value!", "#ref!"})

_LARGE_CODES = {
    *(float(digit * width) for digit in "6789" for width in range(2, 10)),
    *(float("9" * width + last) for width in range(1, 9) for last in "78"),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
} - {66.0}
USUAL_CODES = frozenset({*_LARGE_CODES, *(-code for code in _LARGE_CODES), 9, -1, -7, -8, -9})


class MissingCodes:
    """The usual spellings of a missing value, and the codes given with --missing.

    With `keep_na`, the text NA is a category in a column of words.
    """

    usual = _USUAL

    def __init__(self, given: Sequence[str], keep_na: bool = False) -> None:
        self.keep_na = keep_na
        self.words = {tidy(code).casefold() for code in given}
        self.numbers: list[float] = []
        for code in given:
            with suppress(ValueError):
                number = float(code.replace("−", "-").replace(",", "."))
                # Stata keeps 99.9 in single precision, where it is 99.90000153.
                self.numbers += [number, float(np.float32(number)) if abs(number) < 1e7 else number]

    def covers(self, text: str) -> bool:
        """Say whether a text stands for a missing value."""
        text = tidy(text)
        return text in _USUAL or text.casefold() in self.words


def with_none(values: list[Any]) -> list[Any] | None:
    """Put None for every missing value. Give None for a column of lists or the like."""
    try:
        distinct = set(values)
    except TypeError:
        return None
    if distinct.isdisjoint(_USUAL) and all(map(operator.eq, distinct, distinct)):
        return values
    return [None if value in _USUAL or value != value else value for value in values]


def suspect_codes(values: Floats, low: float, high: float) -> list[float]:
    """Find values such as -99 or 999 that lie well apart from the rest of a column.

    Parameters
    ----------
    low, high : float
        The column's extremes. Unless one is a usual code the column is not looked at again.
    """
    found: list[float] = []
    while ends := [end for end in {low, high} if round(end, 4) in USUAL_CODES]:
        found += ends
        values = values[np.isfinite(values) & ~np.isin(values, ends)]
        if not values.size:
            return []
        low, high = float(values.min()), float(values.max())

    def stands_apart(code: float) -> bool:
        if code == 9:
            return low >= 0 and high <= 2
        if code == -1:
            return low >= 0 and high > 5 and bool(np.all(values == np.round(values)))
        if code < 0 <= low:
            return True
        gap = max(low - code, code - high)
        # A handful of rows can leave a wide gap by chance, so ask for more of them.
        return gap > max((high - low) * (0.5 if values.size > 30 else 2), abs(code) / 5)

    return sorted(filter(stands_apart, found))
