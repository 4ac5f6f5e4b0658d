"""Pairs, strata and clusters that are known by several columns together, such as district,band."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from paircal.pipelines.prepare.selection.raw_values import together
from paircal.pipelines.reading.columns import Details, Rules
from paircal.pipelines.reading.columns import typed as typed_column
from paircal.pipelines.reading.names import tidy
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.values import COLUMNS

BETWEEN_PARTS = " / "


def parts_of_key(typed: str) -> tuple[str, ...]:
    """The names in "district,band"."""
    return tuple(COLUMNS.check("", typed))


def key_columns(table: Table, typed: str, option: str) -> list[str]:
    """The table's columns that a key is made of. A column's whole name means that column."""
    if table.has(typed) or "," not in typed or not parts_of_key(typed):
        return [table.resolve(typed, option)]
    return table.resolve_all(parts_of_key(typed), option)


def with_key(table: Table, typed: str, option: str) -> Table:
    """The table with a column of this name. A row that lacks any of its parts has no value."""
    if table.has(typed):
        return table
    columns = tuple(key_columns(table, typed, option))
    parts = [table.labels(name) for name in columns]
    codes = together(*(part.codes for part in parts))
    rows = np.flatnonzero(codes >= 0)
    example = np.empty(int(codes.max()) + 1, dtype=np.intp)
    example[codes[rows]] = rows
    names = [crossed_label([part.names[part.codes[row]] for part in parts]) for row in example]
    key = pd.Series(pd.Categorical.from_codes(codes, pd.Index(names, dtype=object)))
    return table.with_column(
        tidy(typed), *typed_column(typed, key, Details(parts=columns), Rules())
    )


def crossed_label(parts: Sequence[str]) -> str:
    """The label of a combination, such as "north / large"."""
    return parts[0] if len(parts) == 1 else BETWEEN_PARTS.join(map(_set_apart, parts))


def _set_apart(label: str) -> str:
    """Quote a label that could run into its neighbour, so that no two combinations share a name."""
    if "/" in label.split() or label.startswith('"'):
        return '"' + label.replace('"', '""') + '"'
    return label
