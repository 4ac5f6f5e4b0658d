"""Refuse a row that sums up the others, and has no label that says so."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.likeness import own_cells
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.table import Table

_FEWEST_ROWS = 4


def check_counts(table: Table, columns: Sequence[str], values: Sequence[Floats], arm: Ints) -> None:
    """Refuse a row whose events and denominator are those of all the others, or of its arm."""
    known = ~np.isnan(values).any(axis=0)
    for rows in map(np.flatnonzero, (known, known & (arm == 0), known & (arm == 1))):
        totals = rows[np.all([is_sum(each[rows]) for each in values], axis=0)]
        _refuse_total(table, columns, totals[arm[totals] >= 0])


def check_differences(table: Table, columns: Sequence[str]) -> None:
    """Refuse a row of sums, or a last row that alone has no label.

    Without a column of spreads, a sum is too likely by chance to be looked for above the last row.
    """
    rows = np.arange(table.rows)
    sums = np.all([is_sum(table.numbers(name)) for name in columns], axis=0)
    _refuse_total(table, columns, rows[sums & ((len(columns) > 1) | (rows == rows[-1]))])
    for name, cells in own_cells(table, rows, table.columns).items():
        is_label = name == table.columns[0] or pd.to_numeric(cells, errors="coerce").isna().all()
        if is_label and np.array_equal(cells.isna(), rows == rows[-1]):
            _refuse_total(table, columns, rows[-1:])


def is_sum(values: Floats) -> np.ndarray:
    """Which values are the sum of the others, as nearly as rounding them would leave it."""
    near = np.isclose(values, values.sum() - values, rtol=2e-3, atol=0)
    return np.asarray(near & (len(values) >= _FEWEST_ROWS))


def _refuse_total(table: Table, columns: Sequence[str], rows: Ints) -> None:
    if rows.size and not table.is_meant(*columns):
        raise InputError(
            f"In {quoted(columns)}, {table.where(rows[0])} seems to sum up other rows, and would "
            "count them twice. Delete it or, if it is no summary, give "
            f"{mention('as_is', [columns[0]])}."
        )
