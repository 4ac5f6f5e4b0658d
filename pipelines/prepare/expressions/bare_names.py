"""Notice a column such as nets/1 that was typed without backticks, and so reads as arithmetic."""

import numpy as np

from paircal.models.support.errors import InputError
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.expressions.evaluator import Evaluator, NoValueError
from paircal.pipelines.prepare.expressions.parsing import names_typed_bare
from paircal.pipelines.prepare.expressions.trees import Expression, columns_of
from paircal.pipelines.reading.table import Table


def check_bare_names(table: Table, text: str, option: str, formula: bool = False) -> list[Note]:
    """Refuse such a name, or warn of it if its parts make sense too.

    In a `formula` they need only be columns, since its signs join terms.
    """
    notes = []
    for name, reading in names_typed_bare(text, table.columns).items():
        advice = f"To use the column '{name}', write it in backticks: `{name}`."
        has_parts = all(map(table.has, columns_of(reading)))
        if not (has_parts and (formula or _can_be_worked_out(table, reading))):
            raise InputError(f"{option}: a name with signs in it is read in parts. {advice}")
        message = f"In {option}, {name} was read in parts, as other columns and signs. {advice}"
        notes.append(Kind.ambiguous_name.note(message))
    return notes


def _can_be_worked_out(table: Table, expression: Expression) -> bool:
    try:
        Evaluator(table, table).numbers(expression, np.ones(table.rows, dtype=bool))
    except InputError as error:
        return isinstance(error, NoValueError)
    return True
