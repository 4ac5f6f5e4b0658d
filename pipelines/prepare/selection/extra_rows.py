"""A participant's several rows at one round, as from a repeating form, made into one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.trees import tested_for_missing
from paircal.pipelines.prepare.selection.filters import Conditions, filtered_columns
from paircal.pipelines.prepare.selection.participants import Fault, Participants
from paircal.pipelines.prepare.selection.raw_values import comparable, first_rows, together
from paircal.pipelines.reading.names import quoted


def merge_extra_rows(
    people: Participants, analysed: Sequence[str], conditions: Conditions
) -> tuple[Participants, list[Fault]]:
    """Give the first of such rows the values of them all, and take the others out of the round.

    The faults are the rows that disagree in an `analysed` column, or in one of the conditions'.
    """
    table, rounds = people.table, people.rounds
    in_use = rounds.analysed | rounds.baseline
    visit = np.where(in_use, together(people.person, rounds.codes), -1)
    first, own = first_rows(visit, in_use), np.arange(table.rows)
    extra = (first >= 0) & (first != own)
    if not extra.any():
        return people, []
    if rounds.column is None:
        return people, [(extra, partial(_no_rounds, people, first))]

    faults: list[Fault] = []
    evaluator, in_play = Evaluator(table, table), [*analysed, *filtered_columns(table, conditions)]
    tested = {evaluator.column(n) for each in conditions.values() for n in tested_for_missing(each)}
    # Names for one round, or two spellings of one id, are no disagreement.
    values = {n: comparable(table, n) for n in in_play if n not in (rounds.column, *people.columns)}
    has_data = np.any([~np.isnan(values[name]) for name in analysed], axis=0)
    taken = {}
    for name, column in values.items():
        present = ~np.isnan(column)
        holder = first_rows(visit, present)
        differs = present & (holder >= 0) & (column != column[holder])
        faults.append((differs, partial(_disagree, people, name, holder)))
        taken[name] = np.where(holder >= 0, holder, own)
        if name in tested and name not in analysed:
            # "form is missing" is meant to drop a repeating form's rows, and would drop people.
            aside = present & (first_rows(visit, has_data & ~present) >= 0)
            faults.append((aside, partial(_filter_on_extra_row, people, name)))
    rounds = replace(rounds, analysed=rounds.analysed & ~extra, baseline=rounds.baseline & ~extra)
    merged = replace(people, table=table.taking(table, taken), rounds=rounds)
    return merged, [fault for fault in faults if fault[0].any()]


def _no_rounds(people: Participants, first: Ints, row: int) -> str:
    table = people.table
    return (
        f"Participant {people.who(row)} has several rows: {table.where(first[row])} and "
        f"{table.where(row)}. Name the column of rounds with {mention('time')}, and the round to "
        f"analyse with {mention('at')}."
    )


def _disagree(people: Participants, column: str, holder: Ints, row: int) -> str:
    table, time = people.table, str(people.rounds.column)
    one, other = (
        f"{quoted([table.cell(at, column)])} in {table.where(at)}" for at in (holder[row], row)
    )
    return (
        f"Participant {people.who(row)} has two rows where '{time}' is "
        f"{quoted([table.cell(row, time)])}, and '{column}' is {one} but {other}. Remove one, or "
        f"add to {mention('id')} a column that tells these people apart. {people.leaving_out(row)}"
    )


def _filter_on_extra_row(people: Participants, column: str, row: int) -> str:
    return (
        f"{mention('where')} asks if '{column}' is missing, and participant {people.who(row)} has "
        f"it only in an extra row, {people.table.where(row)}. With {mention('id')} a condition "
        "keeps or leaves out whole participants. Extra rows are passed over anyway, so they need "
        "no condition."
    )
