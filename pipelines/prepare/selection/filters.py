"""Apply the conditions of --where, one after the other."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.parsing import as_typed
from paircal.pipelines.prepare.expressions.trees import (
    All,
    Condition,
    compared_columns,
    tested_for_missing,
)
from paircal.pipelines.prepare.selection.raw_values import numbers_if_any
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import CONDITION_FALSE
from paircal.pipelines.wording import counted, listed

Conditions = Mapping[str, Condition]
_MANY_MISSING = 0.1
_MOST_SHOWN = 5


def filtered_columns(table: Table, conditions: Conditions) -> list[str]:
    """The columns that the conditions name."""
    evaluator = Evaluator(table, table)
    return list(dict.fromkeys(n for each in conditions.values() for n in evaluator.columns(each)))


def apply_filters(
    cohort: Cohort,
    evaluator: Evaluator,
    conditions: Conditions,
    noun: str,
    in_use: Flags,
    placing: Collection[str],
) -> None:
    """Keep what each condition is true for. `noun` is what a row stands for.

    `in_use` marks the rows at the rounds that matter. A row that lacks one of the `placing`
    columns, such as the pair, is lost anyway.
    """
    for text, condition in conditions.items():
        before = cohort.kept
        true, false = evaluator.evaluate(condition, before)
        # What %in% leaves out for being missing is counted apart too.
        if tested_for_missing(condition):
            false = false & replace(evaluator, r_lists=False).evaluate(condition, before).false
        unknown, gaps = before & ~true & ~false, ""
        start = cohort.count(before)
        negated = _lacking(evaluator, compared_columns(condition, negated_only=True), unknown)
        if blank := [name for name in negated if name not in placing]:
            wanted = _not_false(evaluator, conditions, cohort.described(before & in_use))
            _refuse_blanks(evaluator, text, condition, blank, wanted, unknown)
        if unknown.any():
            names = _lacking(evaluator, compared_columns(condition), unknown)
            gaps = " or ".join(f"'{name}'" for name in names) or "the value compared"
            cohort.keep(~unknown, f"with a value of {gaps}", f"{gaps} is missing")
        judged, left = cohort.count(cohort.kept), cohort.count(true)
        cohort.left_out[text] = evaluator.table.listed_rows(
            np.flatnonzero(cohort.described(cohort.kept & ~true))
        )
        cohort.keep(true, f"where {text}", cohort.reasons.get(text, CONDITION_FALSE), always=True)
        lost = []
        if judged > left:
            lost.append(f"{judged - left:,} for which it is false")
        if start > judged:
            lost.append(f"{start - judged:,} in which {gaps} is missing")
        if not true.any():
            raise InputError(
                f'{mention("where")} "{text}" keeps nothing. '
                f"Of the {counted(start, noun)} that it was tried "
                f"on, it leaves out {listed(lost)}."
            )
        message = f'The condition "{text}" kept {left:,} of {counted(start, noun)}'
        message += f", leaving out {listed(lost)}." if lost else "."
        cohort.notes.append(Kind.chosen_rows.note(message))
        if blank or start - judged > _MANY_MISSING * start:
            message = (
                f'The condition "{text}" left out {start - judged:,} of {counted(start, noun)} '
                f"({1 - judged / start:.0%}) only because {gaps} is missing. To keep them, write "
                f'"{_keeping_missing(evaluator, text, condition, unknown)}".'
            )
            cohort.notes.append(Kind.where_missing.note(message))
    # Columns of plain numbers are noted later, on the rows that pass.
    cohort.uses += [
        use
        for use in evaluator.uses
        if use.read_as != "labels" and numbers_if_any(use.table, use.column) is None
    ]
    if conditions:
        whole = " and ".join(f"({text})" if len(conditions) > 1 else text for text in conditions)
        cohort.methods.append(f"The analysis was restricted to the {noun}s for which {whole}.")
        if len(set(np.bincount(cohort.imputation + 1, cohort.kept)[1:])) > 1:
            raise InputError(
                f"{mention('where')} keeps different rows in different imputations. Each must "
                "hold the same participants, so use only columns that were not imputed."
            )


def _refuse_blanks(
    evaluator: Evaluator,
    text: str,
    condition: Condition,
    columns: list[str],
    wanted: Flags,
    unknown: Flags,
) -> None:
    """Refuse a condition such as withdrawn != 1 that loses many `wanted` rows for being blank."""
    lost = wanted & unknown & np.any([evaluator.missing(name) for name in columns], axis=0)
    if lost.sum() <= _MANY_MISSING * wanted.sum():
        return
    present = (f"{as_typed(name)} is not missing" for name in columns)
    dropping = " and ".join([*present, f"({text})"])
    raise InputError(
        f'{mention("where")} "{text}" would leave out {counted(int(lost.sum()), "row")} only '
        f"because {quoted(columns)} is missing. To keep them, give "
        f"{mention('where', _keeping_missing(evaluator, text, condition, unknown))}. To leave them "
        f"out, give {mention('where', dropping)}."
    )


def _lacking(evaluator: Evaluator, typed: list[str], rows: Flags) -> list[str]:
    """Those of these columns that are missing in some of the rows."""
    columns = dict.fromkeys(map(evaluator.column, typed))
    return [column for column in columns if (evaluator.missing(column) & rows).any()]


def _keeping_missing(evaluator: Evaluator, text: str, condition: Condition, rows: Flags) -> str:
    """The condition, with each part that must hold also allowing for missing values."""
    if isinstance(condition, All) and condition.texts:
        parts = []
        for own, part in zip(condition.texts, condition.parts, strict=True):
            kept = _keeping_missing(evaluator, own, part, rows)
            parts.append(kept if kept == own else f"({kept})")
        return " and ".join(parts)
    columns = _lacking(evaluator, compared_columns(condition), rows)
    return " or ".join([text, *(f"{as_typed(column)} is missing" for column in columns)])


def not_ruled_out(table: Table, conditions: Conditions, these: Flags) -> Flags:
    """Those of these rows for which, taken by themselves, no condition is false."""
    return _not_false(Evaluator(table, table), conditions, these)


def _not_false(evaluator: Evaluator, conditions: Conditions, these: Flags) -> Flags:
    for condition in conditions.values() if these.any() else ():
        these = these & ~evaluator.evaluate(condition, these).false
    return these


def leaving_out(table: Table, columns: Sequence[str], rows: Ints) -> str:
    """For a message, the option that leaves out all rows that are like these in some columns."""
    cases = list(dict.fromkeys(tuple(_typed(table, n, row) for n in columns) for row in rows[:999]))
    names, shown = [as_typed(name) for name in columns], cases[:_MOST_SHOWN]
    if len(names) == 1:
        condition = f"{names[0]} not in ({', '.join(value for (value,) in shown)})"
    else:
        tests = (" and ".join(map("{} == {}".format, names, case)) for case in shown)
        condition = " and ".join(f"not ({test})" for test in tests)
    more = ", with the others added," if len(cases) > len(shown) else ""
    return mention("where", condition) + more


def _typed(table: Table, column: str, row: int) -> str:
    """A row's value as a condition must write it."""
    text = table.cell(row, column)
    if table.details[column].value_labels:
        labels = table.labels(column)
        text = labels.names[labels.codes[row]]
    elif table.frame[column].dtype.kind in "iuf":
        return text
    is_plain = re.fullmatch(r"[1-9][0-9]*", text)
    return text if is_plain else "'" + text.replace("'", "''") + "'"
