"""The steps that --id takes: rows become participants, to whom the conditions then apply."""

from collections.abc import Mapping, Sequence

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.selection.all_rows import AllRows
from paircal.pipelines.prepare.selection.baseline import (
    baseline_name,
    outcome_in,
    with_own_baseline,
)
from paircal.pipelines.prepare.selection.column_sources import ColumnRows, draw_columns
from paircal.pipelines.prepare.selection.filters import (
    apply_filters,
    filtered_columns,
    not_ruled_out,
)
from paircal.pipelines.prepare.selection.participants import Fault, Participants, refuse_faults
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import counted, listed


def choose_participants(
    cohort: Cohort,
    all_rows: AllRows,
    people: Participants,
    columns: Columns,
    ids: Mapping[str, Ints],
    covariates: Sequence[str],
    faults: list[Fault],
) -> ColumnRows:
    """Combine and filter. `ids` has each row's codes of the arm, pair and cluster.

    The `faults` are refused, unless they lie in participants who are left out.
    """
    table, conditions, rounds = people.table, all_rows.conditions, people.rounds
    nameless = cohort.described(cohort.kept & ~people.named)
    cohort.keep(people.named, "with an id", f"{people.any_id_words} is missing")
    candidates = cohort.kept
    if not (candidates & (people.person >= 0)).any():
        raise InputError(f"{mention('id')}: {people.any_id_words} has no value in any row.")
    filtered = filtered_columns(table, conditions)
    joined = [name for each in all_rows.joins for name in each.added]
    column_rows = draw_columns(people, columns, ids, covariates, filtered, joined)
    _combine(cohort, people, column_rows, bool(columns.trials))

    if rounds.baseline_at and baseline_name(columns.outcome) in filtered:
        outcome = outcome_in(table, columns, candidates & rounds.baseline)
        table = with_own_baseline(table, outcome, columns, column_rows.baseline)
    theirs = table.taking(table, column_rows.for_filters)
    placing = [columns.roles[role] for role in ids]
    try:
        apply_filters(
            cohort, Evaluator(theirs, table), conditions, "participant", cohort.kept, placing
        )
    except InputError:
        refuse_faults(faults, candidates)
        raise
    if faults:
        # A fault can mislead a filter, so it is excused only if each single row is ruled out too.
        doubtful = cohort.kept | not_ruled_out(table, conditions, candidates)
        refuse_faults(faults, people.having(doubtful))
    if (nameless := not_ruled_out(table, conditions, nameless)).any():
        message = (
            f"Left out {counted(int(nameless.sum()), 'row')} with no {people.any_id_words}, first "
            f"{table.where(int(nameless.argmax()))}."
        )
        cohort.notes.append(Kind.dropped_rows.note(message))
    _count_rounds(cohort, people, cohort.kept & rounds.analysed, columns.trials or columns.exposure)
    return column_rows


def _combine(
    cohort: Cohort, people: Participants, column_rows: ColumnRows, aggregated: bool
) -> None:
    persons = people.person[cohort.described(cohort.kept)]
    cohort.combined(
        # A row of events out of trials stands for several people, whatever its id.
        None if aggregated else people.person,
        people.standing(),
        "participants, with their rows combined",
        f"further rows of the same {people.id_words}",
    )
    afresh = ", which starts again in each cluster" if people.afresh else ""
    message = (
        f"By {people.id_words}{afresh}, {counted(len(persons), 'row')} became "
        f"{counted(int(np.count_nonzero(np.bincount(persons + 1)[1:])), 'participant')}."
    )
    cohort.notes.append(Kind.combined_rows.note(" ".join([message, *column_rows.sentences])))
    if people.rounds.column:
        cohort.round = people.table.labels(people.rounds.column).codes
        cohort.methods.append(
            f"Each participant's rows were linked by {listed(people.columns)}, and the outcome "
            f"was taken where {people.rounds.when}."
        )


def _count_rounds(
    cohort: Cohort, people: Participants, analysed: Flags, denominator: str | None
) -> None:
    rounds = people.rounds
    if not analysed.any():
        raise InputError(f"No participant who is kept has a row where {rounds.when}.")
    if absent := cohort.count(cohort.kept & ~analysed):
        message = f"There is no row where {rounds.when} for {counted(absent, 'participant')}, "
        message += (
            f"left out for having no '{denominator}'."
            if denominator
            else "whose outcome counts as missing."
        )
        cohort.notes.append(Kind.combined_rows.note(message))
    if len(rounds.at) > 1 and np.bincount(people.person[analysed]).max() > 1:
        message = (
            f"Each of the {int(cohort.described(analysed).sum()):,} rows where {rounds.when} was "
            "analysed, so someone seen twice weighs twice. The trial's size, the flow and the "
            "baseline count a participant once; every other count is of rows. The interval of "
            "`mean` allows for one person's outcomes being alike. The pairs' own standard errors "
            "do not, so the two-level methods count that likeness in τ."
        )
        cohort.notes.append(Kind.several_rounds.note(message))
