"""Add the columns of --derive, row by row."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_CLUSTERS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.arithmetic import as_on_paper, selected
from paircal.pipelines.prepare.expressions.bare_names import check_bare_names
from paircal.pipelines.prepare.expressions.dates import as_dates
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.lookup import typed_number
from paircal.pipelines.prepare.expressions.trees import Expression, IfElse, Value
from paircal.pipelines.prepare.odd_values import Coded, by_row_number, coded_rows
from paircal.pipelines.prepare.selection.raw_values import as_number
from paircal.pipelines.reading.columns import Details, Rules, typed
from paircal.pipelines.reading.names import encodable, tidy
from paircal.pipelines.reading.numerals import EXACT, number_text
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
        check_bare_names(table, text.partition("=")[2], option)
        evaluator = Evaluator(table, table, option)
        evaluator.columns(expression)
        values, details = _new_column(name, evaluator, expression)
        codes = _codes_used(evaluator, np.asarray(pd.notna(values)))
        table = table.with_column(tidy(name), values, replace(details, made_from_codes=codes))
        uses += evaluator.uses
        message = f'The column "{text}" was derived.'
        if lacking := int(table.frame[tidy(name)].isna().sum()):
            message += f" It is missing in {lacking:,} of {counted(table.rows, 'row')}."
        notes.append(Kind.derived.note(message))
    return table, notes, uses


def _codes_used(evaluator: Evaluator, known: Flags) -> dict[tuple[str, str], Ints]:
    """The likely codes for missing, such as -99, that went into the values that are `known`."""
    found: Coded = {}
    for uses, asked in evaluator.calculated_with:
        for key, rows in coded_rows(uses, asked & known).items():
            found[key] = found.get(key, False) | rows
    return by_row_number(evaluator.table, found)


def _new_column(name: str, evaluator: Evaluator, expression: Expression) -> tuple[Any, Details]:
    table, everywhere = evaluator.table, np.ones(evaluator.table.rows, dtype=bool)
    branches = [each for each in _branches(expression) if not _is_missing(each)]
    if branches and all(isinstance(each, str) for each in branches):
        columns = [evaluator.column(str(each)) for each in branches]
        if all(_are_alike(table, columns[0], column) for column in columns):
            copied = _copied(evaluator, expression, everywhere, table.frame[columns[0]])
            own = table.details[columns[0]]
            # Codes for missing among numbers are looked for in the columns that they came from.
            return copied, replace(own, description=None, calculated=copied.dtype.kind in "iuf")
    if evaluator.is_date(expression):
        instants = evaluator.instants(expression, everywhere)
        return as_dates(np.resize(instants, table.rows)).array, Details()
    if not any(_is_text(evaluator, branch) for branch in branches):
        found = as_on_paper(selected([everywhere], [evaluator.numbers(expression, everywhere)]))
        errors = None if found.errors is None else pd.Series(found.errors, table.frame.index)
        return found.values, Details(errors=errors, calculated=True)
    texts = pd.Series(_texts(evaluator, expression, everywhere), dtype=object)
    values, details = typed(name, texts, Details(), Rules(), as_text=True)
    spelt = {b.text: as_number(b.text) for b in branches if isinstance(b, Value)}
    numbers = [number for number in spelt.values() if number is not None]
    # As a covariate, '1.10' and '1.1' would otherwise be one number.
    return values, replace(details, kind="category") if len(set(numbers)) < len(
        numbers
    ) else details


def _is_missing(branch: Expression) -> bool:
    return isinstance(branch, Value) and branch.number is not None and math.isnan(branch.number)


def _are_alike(table: Table, one: str, other: str) -> bool:
    """Whether two columns have the same labels, or are dates of one kind."""
    first, second = table.frame[one], table.frame[other]
    labels = table.details[one].value_labels
    if first.dtype.kind in "iuf":
        return bool(labels) and labels == table.details[other].value_labels
    return bool(first.dtype == second.dtype)


def _copied(
    evaluator: Evaluator, expression: Expression, asked: Flags, like: pd.Series
) -> pd.Series:
    """Each asked row's value in the column that it is to come from."""
    if isinstance(expression, IfElse):
        true, false = evaluator.evaluate(expression.condition, asked)
        otherwise = _copied(evaluator, expression.if_false, false, like)
        return _copied(evaluator, expression.if_true, true, like).where(true, otherwise)
    if isinstance(expression, str):
        table, column = evaluator.table, evaluator.column(expression)
        if table.frame[column].dtype.kind in "iuf":
            evaluator.calculated_with.append(([ColumnUse(table, column, "numbers")], asked))
        return table.frame[column].where(asked)
    return like.where(np.zeros_like(asked))


def _branches(expression: Expression) -> list[Expression]:
    """What a row's value can come from."""
    if isinstance(expression, IfElse):
        return [*_branches(expression.if_true), *_branches(expression.if_false)]
    return [expression]


def _is_text(evaluator: Evaluator, branch: Expression) -> bool:
    """Whether a branch would lose something as a number, which makes the whole column text."""
    if isinstance(branch, str):
        return _holds_labels(evaluator.table, evaluator.column(branch))
    if not isinstance(branch, Value) or branch.number is not None:
        return False
    if (number := typed_number(branch)) is None:
        return True
    return as_number(branch.text) is not None and number_text(number) != branch.text


def _holds_labels(table: Table, column: str) -> bool:
    """Whether a column has words other than yes and no, or ids such as 1.1 and 1.10."""
    if table.frame[column].dtype != "category" or table.is_yes_no(column):
        return False
    numbers = table.details[column].numbers
    if not table.is_numeric(column) and np.isnan(numbers).any():
        return True
    present = numbers[~np.isnan(numbers)]
    return len(numbers) <= MAX_CLUSTERS and (
        len(set(present)) < len(present) or bool((np.abs(present) >= EXACT).any())
    )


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
