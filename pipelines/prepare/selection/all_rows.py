"""Read the data with every column that choosing the rows needs, then join and derive."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.allocation.checking import verified_record
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.bare_names import check_bare_names
from paircal.pipelines.prepare.expressions.parsing import parse_condition, parse_derivation
from paircal.pipelines.prepare.expressions.trees import Condition, columns_of
from paircal.pipelines.prepare.odd_values import refuse_rounded
from paircal.pipelines.prepare.selection.allocated import JoinedAllocation, join_allocation
from paircal.pipelines.prepare.selection.baseline import baseline_name
from paircal.pipelines.prepare.selection.crossing import key_columns, parts_of_key, with_key
from paircal.pipelines.prepare.selection.deriving import derive
from paircal.pipelines.prepare.selection.join import Join, join_all, key_names
from paircal.pipelines.reading.declared_codes import check_named_columns
from paircal.pipelines.reading.names import name_key, tidy
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.spreadsheet import unescaped
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection

_KEYS = ("pair", "stratum", "cluster")


@dataclass(frozen=True)
class AllRows:
    """All the rows, before any is left out.

    `uses` has the columns that --derive read, and `wanted` all that were asked for.
    `made_from` has the sources of each column that was added. `baseline` names the column that
    --baseline-at will fill.
    """

    table: Table
    selection: Selection
    conditions: dict[str, Condition]
    joins: list[Join]
    notes: list[Note]
    uses: list[ColumnUse]
    wanted: list[str]
    made_from: dict[str, list[str]]
    allocation: JoinedAllocation | None
    baseline: str | None = None


def read_all_rows(
    data: Any,
    wanted: list[str],
    categorical: list[str],
    columns: Columns,
    selection: Selection,
    reading: ReadOptions,
) -> AllRows:
    """Read the `wanted` columns, of which some are `categorical`, and those of the selection."""
    conditions = {text: parse_condition(text) for text in selection.where}
    derivations = {text: parse_derivation(text) for text in selection.derive}
    keys = {role: typed for role, typed in columns.roles.items() if role in _KEYS}
    labelling = [*filter(None, [selection.time]), *key_names(selection)]
    labelling += [name for typed in keys.values() for name in (typed, *parts_of_key(typed))]
    record = verified_record(selection.allocation) if selection.allocation else None
    if record:
        labelling.append(unescaped(record.cluster_column))
    as_text = [*categorical, columns.arm, *labelling]
    inputs = {tidy(name): columns_of(expression) for name, expression in derivations.values()}
    wanted = list(
        dict.fromkeys(
            [*wanted, *selection.id, *as_text, *_filtered(conditions), *chain(*inputs.values())]
        )
    )
    ids = [*labelling, *selection.id, *filter(None, [columns.imputation])]

    def read(source: Any, options: ReadOptions) -> Table:
        return read_table(source, wanted, options, as_text, ids)

    table = read(data, reading)
    joins = join_all(table, selection, columns.cluster, wanted, read, reading)
    allocation = None
    if record and selection.allocation:
        joined = joins[-1].table if joins else table
        allocation = join_allocation(
            joined, selection.allocation, record, columns, wanted, read, reading
        )
        joins.append(allocation.join)
    if joins:
        table, files = joins[-1].table, [each.second.source for each in joins]
        table = replace(table, source=table.source | {"joins": files})
    check_named_columns(table, reading.missing)
    table, notes, uses = derive(table, derivations)
    for text in conditions:
        check_bare_names(table, text, f'{mention("where")} "{text}"')
    made_from = {
        new: [table.resolve(n, mention("derive")) for n in old] for new, old in inputs.items()
    }

    naming = table.resolve_all(selection.id, mention("id"))
    for role, typed in keys.items():
        parts = key_columns(table, typed, mention(role))
        naming += parts
        if not table.has(typed):
            table, made_from[tidy(typed)] = with_key(table, typed, mention(role)), parts
    for name in reversed(made_from):
        if name in naming:
            naming += made_from[name]
    refuse_rounded(table, naming)
    return AllRows(table, selection, conditions, joins, notes, uses, wanted, made_from, allocation)


def with_baseline_column(all_rows: AllRows, outcome: str) -> AllRows:
    """Add the column that --baseline-at will fill with this outcome, if it is given."""
    table, selection = all_rows.table, all_rows.selection
    if not selection.baseline_at:
        return all_rows
    outcome = table.resolve(outcome, mention("outcome"))
    name = baseline_name(outcome)
    if table.has(name) and name_key(name) in map(name_key, all_rows.wanted):
        raise InputError(
            f"{mention('baseline_at')} makes the covariate '{name}', and {table.name} has a "
            "column of that name too. Rename the column, or leave out "
            f"{mention('baseline_at')}."
        )
    if not selection.id and name_key(name) in map(name_key, _filtered(all_rows.conditions)):
        raise InputError(
            f"{mention('where')} can use '{name}' only with {mention('id')}, as a "
            "participant's own."
        )
    # Empty for now, so that a formula or a condition can name it.
    table = table.with_column(name, np.full(table.rows, np.nan))
    return replace(all_rows, table=table, baseline=name)


def _filtered(conditions: dict[str, Condition]) -> list[str]:
    return [name for condition in conditions.values() for name in columns_of(condition)]
