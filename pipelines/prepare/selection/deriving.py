"""Add the columns of --derive, row by row."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from paircal.models.support.arrays import Flags
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_CLUSTERS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.expressions.arithmetic import as_on_paper, selected
from paircal.pipelines.prepare.expressions.bare_names import check_bare_names
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.lookup import is_labelled, typed_number
from paircal.pipelines.prepare.expressions.trees import Expression, IfElse, Value
from paircal.pipelines.prepare.selection.raw_values import EXACT, as_number, numbers_if_any
from paircal.pipelines.reading.column_notes import ColumnUse
from paircal.pipelines.reading.columns import Column, NumberColumn, coded_column, number_text
from paircal.pipelines.reading.names import encodable, tidy
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted

# From the text as it was typed to the new column's name and its expression.
Derivations = Mapping[str, tuple[str, Expression]]


def derive(table: Table, derivations: Derivations) -> tuple[Table, list[Note], list[ColumnUse]]:
    """The table with each new column, which those after it may use, and what they read."""
    notes, uses = [], []
    for text, (name, expression) in derivations.items():
        option = f'{mention("derive")} "{text}"'
        if table.has(name):
            raise InputError(
                f"{option}: {table.name} already has a column '{name}'. Give the new one a name "
                "of its own."
            )
        notes += check_bare_names(table, text.partition("=")[2], option)
        evaluator = Evaluator(table, table, option)
        evaluator.columns(expression)
        column, missing = _new_column(evaluator, expression)
        uses += evaluator.uses
        table = table.with_column(tidy(name), column)
        message = f'The column "{text}" was derived.'
        if lacking := int(missing.sum()):
            message += f" It is missing in {lacking:,} of {counted(table.rows, 'row')}."
        notes.append(Kind.derived.note(message))
    return table, notes, uses


def _new_column(evaluator: Evaluator, expression: Expression) -> tuple[Column, Flags]:
    """The column, and the rows in which it is missing."""
    everywhere, branches = np.ones(evaluator.table.rows, dtype=bool), _branches(expression)
    if not any(_is_text(evaluator, branch) for branch in branches):
        found = as_on_paper(selected([everywhere], [evaluator.numbers(expression, everywhere)]))
        return NumberColumn(found.values, errors=found.errors), np.isnan(found.values)
    codes, texts = pd.factorize(_texts(evaluator, expression, everywhere))
    spelt = {b.text: as_number(b.text) for b in branches if isinstance(b, Value)}
    numbers = [number for number in spelt.values() if number is not None]
    # As a covariate, '1.10' and '1.1' would otherwise be one number.
    are_categories = len(set(numbers)) < len(numbers)
    return coded_column(codes, texts, "category" if are_categories else "text"), codes < 0


def _branches(expression: Expression) -> list[Expression]:
    """What a row's value can come from."""
    if isinstance(expression, IfElse):
        return [*_branches(expression.if_true), *_branches(expression.if_false)]
    return [expression]


def _is_text(evaluator: Evaluator, branch: Expression) -> bool:
    """Whether a branch would lose something as a number, which makes the whole column text."""
    if isinstance(branch, str):
        return evaluator.is_date(branch) or _holds_ids(evaluator.table, evaluator.column(branch))
    if not isinstance(branch, Value) or branch.number is not None:
        return False
    if (number := typed_number(branch)) is None:
        return True
    return as_number(branch.text) is not None and number_text(number) != branch.text


def _holds_ids(table: Table, column: str) -> bool:
    """Whether a column has labels that are one number, such as 1.1 and 1.10, or very long ids."""
    numbers = numbers_if_any(table, column)
    if numbers is None or len(distinct := pd.unique(numbers)) > MAX_CLUSTERS:
        return False
    if isinstance(stored := table.cells(column).stored, NumberColumn):
        return stored.values.dtype.kind != "f" and bool((np.abs(distinct) >= EXACT).any())
    labels = table.labels(column)
    plain = not any(map(is_labelled, labels.names, labels.values))
    return plain and len(set(labels.values)) < len(labels.names)


def _texts(evaluator: Evaluator, expression: Expression, asked: Flags) -> NDArray[np.object_]:
    """Each asked row's label, and None where it is missing."""
    found = np.full(evaluator.table.rows, None, dtype=object)
    if isinstance(expression, IfElse):
        branches = expression.if_true, expression.if_false
        for rows, branch in zip(
            evaluator.evaluate(expression.condition, asked), branches, strict=True
        ):
            found[rows] = _texts(evaluator, branch, rows)[rows]
    elif isinstance(expression, str):
        labels = evaluator.labels(evaluator.column(expression))
        found = np.array([*labels.names, None], dtype=object)[labels.codes]
    elif isinstance(expression, Value) and expression.number is None:
        found[:] = encodable(expression.text)
    else:
        found[:] = as_on_paper(evaluator.numbers(expression, asked)).values
    return found
