"""Add the columns of --derive, row by row."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from paircal.models.arrays import Flags
from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.pipelines.design.selection.cells import with_column
from paircal.pipelines.design.selection.expressions import Expression, IfElse, Value
from paircal.pipelines.design.selection.judge import Judge
from paircal.pipelines.design.selection.lookup import typed_number
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.column_notes import ColumnUse
from paircal.pipelines.reading.names import tidy
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted

# From the text as it was typed to the new column's name and its expression.
Derivations = Mapping[str, tuple[str, Expression]]


def derive(table: Table, derivations: Derivations) -> tuple[Table, list[Note], list[ColumnUse]]:
    """The table with each new column, which those after it may use, and what they read."""
    notes, uses = [], []
    everywhere = np.ones(table.rows, dtype=bool)
    for text, (name, expression) in derivations.items():
        option = f'{mention("derive")} "{text}"'
        if table.has(name):
            raise InputError(
                f"{option}: {table.name} already has a column '{name}'. Give the new one a name "
                "of its own."
            )
        judge = Judge(table, table, option)
        judge.columns(expression)
        read = _texts if _gives_text(expression) else Judge.numbers
        values = pd.Series(read(judge, expression, everywhere))
        uses += judge.uses
        table = with_column(table, tidy(name), values, np.arange(table.rows))
        message = f'The column "{text}" was derived.'
        if lacking := int(values.isna().sum()):
            message += f" It is missing in {lacking:,} of {counted(table.rows, 'row')}."
        notes.append(Kind.derived.note(message))
    return table, notes, uses


def _gives_text(expression: Expression) -> bool:
    """Whether some row's value can be a word, which makes the whole column one of labels."""
    if isinstance(expression, IfElse):
        return _gives_text(expression.if_true) or _gives_text(expression.if_false)
    return isinstance(expression, Value) and typed_number(expression) is None


def _texts(judge: Judge, expression: Expression, asked: Flags) -> NDArray[np.object_]:
    """Each asked row's label, and None where it is missing."""
    found = np.full(judge.table.rows, None, dtype=object)
    if isinstance(expression, IfElse):
        branches = expression.if_true, expression.if_false
        for rows, branch in zip(judge.verdict(expression.condition, asked), branches, strict=True):
            found[rows] = _texts(judge, branch, rows)[rows]
    elif isinstance(expression, str):
        labels = judge.labels(judge.column(expression))
        found = np.array([*labels.names, None], dtype=object)[labels.codes]
    elif isinstance(expression, Value) and expression.number is None:
        found[:] = expression.text
    else:
        found[:] = judge.numbers(expression, asked)
    return found
