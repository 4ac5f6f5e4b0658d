"""Values that were used as they stand, but look like codes for missing."""

import numpy as np

from paircal.models.support.arrays import Floats

SUSPECT_WORDS = frozenset({"-", "--", "–", "—", "?", "missing", "#div/0!", "#value!", "#ref!"})

_LARGE_CODES = {
    *(float(digit * width) for digit in "6789" for width in range(2, 10)),
    *(float("9" * width + last) for width in range(1, 9) for last in "78"),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
} - {66.0}
USUAL_CODES = frozenset({*_LARGE_CODES, *(-code for code in _LARGE_CODES), 9, -1, -7, -8, -9})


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
