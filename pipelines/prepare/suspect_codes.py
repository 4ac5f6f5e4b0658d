"""Values that look like codes for missing."""

import re

import numpy as np

from paircal.models.support.arrays import Floats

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
USUAL_CODES = frozenset({*_LARGE_CODES, *(-code for code in _LARGE_CODES), 9, -1, -7, -8, -9})
_ROWS_EXPECTED = 10


def suspect_codes(values: Floats, signed: bool = False) -> list[float]:
    """Find values such as -99 or 999 that lie well apart from the rest of a column.

    In a `signed` one, such as a difference, a single digit is not a code.
    """
    every, found = values, list[float]()
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    while ends := [
        float(end)
        for end in {low, high}
        if round(float(end), 4) in USUAL_CODES or (end == 8 and 9 in found)
    ]:
        found += ends
        values = values[np.isfinite(values) & ~np.isin(values, ends)]
        if not values.size:
            return []
        low, high = values.min(), values.max()

    def stands_apart(code: float) -> bool:
        if signed and abs(code) < 10:
            return False
        if code in (8, 9):
            if 8 in found:
                return _is_scale_below(8, values)
            return bool((low >= 0 and high <= 2) or _is_scale_below(9, values))
        if code == -1:
            counts = low >= 0 and high >= 2 and np.all(values == np.round(values))
            # In a short run from −1 up, a common −1 is just the lowest score.
            return bool(counts and (high > 5 or low > 0 or 10 * np.sum(every == -1) < values.size))
        if code < 0 <= low:
            return True
        gap = max(low - code, code - high)
        # A handful of rows can leave a wide gap by chance, so ask for more of them.
        return bool(gap > max((high - low) * (0.5 if values.size > 30 else 2), abs(code) / 5))

    return sorted(filter(stands_apart, found))


def _is_scale_below(code: int, values: Floats) -> bool:
    """Whole numbers in a row, such as 1 to 5, that end abruptly. Counts thin out instead."""
    points, rows = np.unique(values, return_counts=True)
    in_a_row = len(points) > 1 and (np.diff(points) == 1).all() and points[0] in (0, 1)
    # The rows that the gap below the code would have, were it as full as the last point.
    return bool(in_a_row and rows[-1] * (code - points[-1] - 1) >= _ROWS_EXPECTED)
