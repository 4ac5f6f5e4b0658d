"""Recover the decimals that were typed from numbers that were saved in single precision."""

import numpy as np
from numpy.typing import NDArray

from paircal.models.support.arrays import Floats, Ints

# A double holds these powers of ten exactly.
_POWERS = np.array([float(10**power) for power in range(23)])


def rounded(values: Floats, places: Ints) -> Floats:
    """Round each value to its own number of decimal places, from 0 to 22."""
    scale = _POWERS.take(places, mode="clip")
    return np.asarray(np.rint(values * scale) / scale)


def as_decimals(values: Floats, single: bool) -> Floats:
    """Give 8.4 for 8.39999962, which is what single precision makes of it.

    R and SPSS widen such a number when they import it. So a double counts too, if single precision
    holds it exactly although it has over 11 digits. Whole numbers stay as they are.
    """
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
    rows = np.flatnonzero((singles == values) & (np.rint(values) != values))
    if not single:
        rows = rows[rounded(values[rows], _places(values[rows], 11)) != values[rows]]
    if not rows.size:
        return values
    decimals = values.copy()
    decimals[rows] = _shortest(singles[rows])
    return decimals


def _places(values: Floats, digits: int) -> Ints:
    """The decimal places that leave so many significant digits."""
    return np.asarray(digits - 1 - np.floor(np.log10(np.abs(values))), dtype=np.intp)


def _shortest(singles: NDArray[np.float32]) -> Floats:
    """The decimals that these print as, which have at most 9 digits. Printing is far slower."""
    values = singles.astype(np.float64)
    rows, places = np.arange(len(values)), _places(values, 6)
    for more in range(4):
        decimals = rounded(values[rows], places[rows] + more)
        fits = decimals.astype(np.float32) == singles[rows]
        values[rows[fits]] = decimals[fits]
        rows = rows[~fits]
    return values
