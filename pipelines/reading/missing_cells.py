"""Which cells are missing."""

import string
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from paircal.pipelines.reading.dates import ISO_DATE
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


class MissingCodes:
    """The usual spellings of a missing value, and the codes given with --missing.

    With `keep_na`, the text NA is a category in a column of words.
    """

    usual = _USUAL

    def __init__(self, given: Sequence[str], keep_na: bool = False) -> None:
        self.keep_na = keep_na
        self.words = {tidy(code).casefold() for code in given}
        # A date that is given as YYYY-MM-DD is a code however a column spells it.
        self.days = {word[:10] for word in self.words if ISO_DATE.match(word)}
        self.numbers = [float(day.replace("-", "")) for day in self.days]
        for code in given:
            with suppress(ValueError):
                number = float(code.replace("−", "-").replace(",", "."))
                # Stata keeps 99.9 in single precision, where it is 99.90000153.
                self.numbers += [number, float(np.float32(number)) if abs(number) < 1e7 else number]
