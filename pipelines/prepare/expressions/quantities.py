"""The numbers that a column stands for in an expression, which are those it has as an outcome."""

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.arithmetic import Numbers
from paircal.pipelines.prepare.expressions.decimals import as_decimals
from paircal.pipelines.prepare.selection.raw_values import as_number
from paircal.pipelines.reading.table import Table


def own_numbers(table: Table, column: str) -> Numbers:
    """A column of numbers or codes, as the decimals that were typed or as it was worked out."""
    values, errors = table.numbers(column), table.details[column].errors
    if errors is None:
        return Numbers(as_decimals(values, table.frame[column].dtype == np.float32))
    return Numbers(values, errors.reindex(table.row_numbers(column), fill_value=0.0).to_numpy())


def has_value_labels(table: Table, column: str) -> bool:
    """Whether a column is stored as codes, some of which have labels."""
    return bool(table.details[column].value_labels)


def numbers_in_labels(table: Table, column: str) -> Floats | None:
    """A column's value labels, if all are numbers, as when the code 2 has the label 2001."""
    if table.is_numeric(column) or not has_value_labels(table, column):
        return None
    labels = table.labels(column)
    spelt = [as_number(name) for name in labels.names]
    return None if None in spelt else np.array([*spelt, np.nan], dtype=float)[labels.codes]


def quantity_uses(table: Table, column: str, by_code: bool = False) -> list[ColumnUse]:
    """How a column is read as a quantity. With `by_code`, yes and no keep any codes they have."""
    if table.is_numeric(column):
        return [ColumnUse(table, column, "numbers")]
    if is_zero_or_one(table, column, by_code):
        return [ColumnUse(table, column, "yes_no")]
    as_labels = ColumnUse(table, column, "labels")
    if numbers_in_labels(table, column) is not None:
        return [as_labels, ColumnUse(table, column, "numbers_in_labels")]
    return [as_labels, ColumnUse(table, column, "numbers")]


def is_zero_or_one(table: Table, column: str, by_code: bool) -> bool:
    """Whether a column is read as 1 for yes and 0 for no."""
    return table.is_yes_no(column) and not (by_code and has_value_labels(table, column))
