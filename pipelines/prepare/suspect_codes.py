"""Values that look like codes for missing."""

import re

import numpy as np

from paircal.models.support.arrays import Floats, Ints

SUSPECT_WORDS = frozenset({"-", "--", "–", "—", "?", "missing", "#div/0!", "#value!", "#ref!"})
SUSPECT_LABEL = re.compile(
    r"(?i)(refus(ed|al)|don.?t know|do not know|no (answer|response))\b.*"
    r"|not (applicable|known|stated|asked|answered|recorded)|missing|unknown|n/a|dk"
)

_LARGE_CODES = {
    *(float(digit * width) for digit in "6789" for width in range(2, 10)),
    *(float("9" * width + last) for width in range(1, 9) for last in "78"),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
} - {66.0}
# Stata and SPSS often keep a column in single precision, which changes 9999.9 and 99999999.
_LARGE_CODES |= {float(np.float32(code)) for code in _LARGE_CODES}
USUAL_CODES = frozenset({*_LARGE_CODES, *(-code for code in _LARGE_CODES), 9, -1, -7, -8, -9})
_ROWS_EXPECTED = 10
_HANDFUL = 30


def suspect_codes(values: Floats, signed: bool = False) -> list[float]:
    """Find values such as -99 or 999 that lie well apart from the rest of a column.

    In a `signed` one, such as a difference, a single digit is not a code.
    """
    points, rows = np.unique(values[np.isfinite(values)], return_counts=True)
    found = [*_at_the_ends(points, rows), *_behind_strays(points, rows)]
    return sorted({code for code in found if not (signed and abs(code) < 10)})


def _at_the_ends(points: Floats, rows: Ints) -> list[float]:
    """`points` are a column's distinct values in rising order, and `rows` counts each."""
    first, last = 0, len(points)
    while first < last and points[first] in USUAL_CODES:
        first += 1
    while first < last and (points[last - 1] in USUAL_CODES or _leads_to_9(points[last - 1 :])):
        last -= 1
    if first == last:
        return []
    rest, rest_rows = points[first:last], rows[first:last]
    low, high, size = rest[0], rest[-1], rest_rows.sum()

    def stands_apart(code: float, count: int) -> bool:
        if code in (7, 8, 9):
            if code < low:
                return False
            if points[last] == 9 and low >= 0 and high <= 2:
                return True
            return _is_scale_below(points[last], rest, max(rest_rows[-1], count))
        if code == -1:
            counts = low >= 0 and high >= 2 and np.all(rest == np.round(rest))
            # In a short run from −1 up, a common −1 is just the lowest score.
            return bool(counts and (high > 5 or low > 0 or 10 * count < size))
        # A handful of rows can leave a wide gap by chance, so ask for more of them.
        return bool(code < 0 <= low) or _is_far(code, low, high, 0.5 if size > _HANDFUL else 2)

    ends = [*range(first), *range(last, len(points))]
    return [float(points[at]) for at in ends if stands_apart(points[at], rows[at])]


def _behind_strays(points: Floats, rows: Ints) -> list[float]:
    """Large codes that a stray or two hide, such as a code of another kind or a typing error."""
    if rows.sum() <= _HANDFUL:
        return []
    low = points[_strays(points, rows)]
    high = points[-1 - _strays(points[::-1], rows[::-1])]
    if low > high:
        return []
    outside = map(float, points[(points < low) | (points > high)])
    large = [code for code in outside if abs(code) in _LARGE_CODES]
    return [code for code in large if code < 0 <= low or _is_far(code, low, high, 2)]


def _strays(points: Floats, rows: Ints) -> int:
    """How many of the first points are codes, or one of two other values that few rows have."""
    others = at = 0
    while at < len(points) - 1:
        if points[at] not in USUAL_CODES:
            if others == 2 or 20 * rows[at] > rows.sum():
                break
            others += 1
        at += 1
    return at


def _leads_to_9(points: Floats) -> bool:
    return list(points[:2]) == [8, 9] or list(points[:3]) == [7, 8, 9]


def _is_far(code: float, low: float, high: float, ranges: float) -> bool:
    return bool(max(low - code, code - high) > max((high - low) * ranges, abs(code) / 5))


def _is_scale_below(code: float, points: Floats, rows_a_point: int) -> bool:
    """Whole numbers in a row, such as 1 to 5, that end abruptly. Counts thin out instead."""
    in_a_row = len(points) > 1 and (np.diff(points) == 1).all() and points[0] in (0, 1)
    # The rows that the gap below the code would have, were it as full as its edges.
    return bool(in_a_row and rows_a_point * (code - points[-1] - 1) >= _ROWS_EXPECTED)
