"""Tell text that is meant as quantities from categories, and explain a cell that is no number."""

import re

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.mentions import mention
from paircal.pipelines.reading.dates import is_date
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.numerals import read_number

_MEASUREMENT = re.compile(r"[<>≤≥~(']? ?[-+−]?[.,]?\d")
# Bands such as "18-24" are few; "71 kg", "72 kg", ... are many.
_MOST_BANDS = 20


def is_quantity(texts: np.ndarray, numbers: Floats, rows: Ints) -> bool:
    """Whether texts, each in so many `rows`, are mostly numbers, dates or measurements."""
    stray, number = np.isnan(numbers) & (rows > 0), ~np.isnan(numbers) & (rows > 0)
    if rows[number].sum() >= rows[stray].sum() or number.sum() > stray.sum():
        return True
    sample = texts[stray][:1000]
    measurements = sum(_MEASUREMENT.match(text) is not None for text in sample)
    return 2 * sum(map(is_date, sample)) > len(sample) or measurements > max(
        _MOST_BANDS, len(sample) / 2
    )


def not_a_number(
    column: str, text: str, place: str, mark: str, values: Floats, otherwise: str
) -> str:
    """Write the message for a cell that should have been a number. `otherwise` is a last remedy."""
    start = f"'{column}' must hold numbers, but {place} has {quoted([text])}"
    if is_date(text):
        return (
            f"{start}, a date or time. Turn it into a number of days with {mention('derive')}, as "
            'in "days = seen - born", or list a covariate with a few distinct dates in '
            f"{mention('categorical')}."
        )
    if read_number(text, mark) is not None:
        return f"{start}, while other rows are in another unit. Write them all the same way."
    if read_number(text, "," if mark == "." else ".") is not None:
        return (
            f"{start}, and the column is being read with a decimal "
            f"{'point' if mark == '.' else 'comma'}. Use one decimal mark throughout; "
            f"{mention('decimal')} says which."
        )
    if np.isnan(values).all():
        return (
            f"{start}, and no row has a number. If it is an outcome with two labels, give "
            f"{mention('family', 'binomial')} and {mention('event')}; otherwise check that this "
            "is the column you meant."
        )
    return (
        f"{start}. Correct it; or, if it stands for a missing value, name it with "
        f"{mention('missing')}; or {otherwise}."
    )
