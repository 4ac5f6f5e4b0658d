"""Looking at a table's values before it is known which rows are analysed."""

import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.pipelines.reading.numerals import EXACT
from paircal.pipelines.reading.table import Table

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")


def as_number(label: str) -> Decimal | None:
    """The number that a label spells, so that 7, 07 and 7.0 are equal at any length."""
    return Decimal(label) if _NUMBER.fullmatch(label) else None


def numbers_if_any(table: Table, column: str) -> Floats | None:
    """A column's numbers, or None if it holds anything else."""
    with suppress(InputError):
        if table.is_numeric(column):
            return table.numbers(column)
    return None


def _exact_numbers(table: Table, column: str) -> Floats | None:
    numbers = numbers_if_any(table, column)
    return None if numbers is None or (np.abs(numbers) >= EXACT).any() else numbers


def comparable(table: Table, column: str) -> Floats:
    """Numbers that are equal where a column's values are, and NaN where it has none."""
    if (numbers := _exact_numbers(table, column)) is not None:
        return numbers
    codes = table.id_codes(column)
    return np.where(codes < 0, np.nan, codes)


def identities(table: Table, column: str) -> Ints:
    """Number a column's ids from 0, with −1 for missing. 7 and 07 are one, 1.1 and 1.10 two."""
    numbers = _exact_numbers(table, column)
    if numbers is None or (np.floor(numbers) < numbers).any():
        return table.id_codes(column)
    return np.asarray(pd.factorize(numbers)[0], dtype=np.intp)


def together(*ids: Ints) -> Ints:
    """Number the combinations of several ids, with −1 where any is missing."""
    combined = ids[0]
    for more in ids[1:]:
        known = (combined >= 0) & (more >= 0)
        key = combined[known] * (int(more.max()) + 1) + more[known]
        combined = np.full(len(known), -1, dtype=np.intp)
        combined[known] = pd.factorize(key)[0]
    return combined


def first_rows(group: Ints, these: Flags) -> Ints:
    """For every row, the first of `these` rows in its group, or −1. Group −1 is no group."""
    rows = np.flatnonzero(these & (group >= 0))
    first = np.full(int(group.max()) + 2, len(group), dtype=np.intp)
    np.minimum.at(first, group[rows], rows)
    first[first == len(group)] = -1
    return first[group]
