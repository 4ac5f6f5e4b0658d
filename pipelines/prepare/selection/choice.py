"""Choose the rows: join, combine each participant's rows, filter, then take the round."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.arms import NO_ARM, OTHER_ARM, read_arms
from paircal.pipelines.prepare.cohort import Cohort, RowGroups
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.quantities import has_value_labels
from paircal.pipelines.prepare.expressions.trees import All
from paircal.pipelines.prepare.imputations import split_imputations
from paircal.pipelines.prepare.selection.all_rows import AllRows
from paircal.pipelines.prepare.selection.baseline import (
    describe_own_baseline,
    outcome_in,
    with_cluster_baseline,
    with_own_baseline,
)
from paircal.pipelines.prepare.selection.combining import choose_participants
from paircal.pipelines.prepare.selection.extra_rows import merge_extra_rows
from paircal.pipelines.prepare.selection.filters import (
    apply_filters,
    filtered_columns,
    not_ruled_out,
)
from paircal.pipelines.prepare.selection.join import Join
from paircal.pipelines.prepare.selection.participants import Participants, clusters_of, groups_of
from paircal.pipelines.prepare.selection.raw_values import (
    identities,
    numbers_if_any,
    together,
)
from paircal.pipelines.prepare.selection.rounds import (
    Rounds,
    read_rounds,
    take_round,
)
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import FlowStep
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import listed

_PLACE = ("arm", "cluster", "pair", "stratum")
_ALL = 1000


def choose_rows(
    all_rows: AllRows,
    columns: Columns,
    covariates: Mapping[str, bool],
    log: bool,
    reasons: Mapping[str, str],
) -> tuple[Table, Table, Cohort]:
    """Apply the selection to each imputation's rows.

    `columns` must be resolved. `covariates` has the columns of every kind of covariate, and says
    of each whether it is read as labels. With `log`, a cluster's baseline is its mean's log.
    `reasons` has the labels of the conditions.

    Returns
    -------
    chosen : Table
        The rows that are left, with any column of the outcome at baseline.
    subgroups : Table
        The same, but with each subgroup column as a condition would see it.
    cohort : Cohort
    """
    table, conditions, made = all_rows.table, all_rows.conditions, all_rows.baseline
    imputed = {**covariates, columns.outcome: columns.event is not None}
    cohort = _start(table, columns.imputation, imputed)
    if not all_rows.selection.given:
        cohort.uses += all_rows.uses
        return table, table, cohort

    named = dict.fromkeys([*columns.roles.values(), *covariates, *columns.subgroups])
    used = [name for name in named if name not in (columns.imputation, made)]
    cohort.reasons = reasons
    rounds = read_rounds(table, all_rows.selection)
    filtered = filtered_columns(table, conditions)
    ids = {r: identities(table, n) for r, n in columns.roles.items() if r in _PLACE}
    placing = [columns.roles[role] for role in ids]
    people = _participants(cohort, all_rows, columns, rounds, ids)
    if people or rounds.column or conditions:
        cohort.of_rows()
    # These columns decide which rows count, or others were made from them.
    deciding = [*filtered, *filter(None, [rounds.column]), *(people.columns if people else ())]
    deciding += [name for sources in all_rows.made_from.values() for name in sources]
    for join in all_rows.joins:
        if join.differs_in(deciding):
            join.refuse_conflicts(_possibly_kept(cohort, all_rows, people), deciding)
        _keep_matched(cohort, all_rows, join, people, rounds, placing)
    cohort.notes += all_rows.notes
    cohort.uses += all_rows.uses
    if all_rows.selection.derive:
        cohort.methods.append(f"We derived {listed(all_rows.selection.derive, _ALL)}.")
    if people:
        faults = people.faults(ids, columns.roles)
        analysed = [name for name in used if name not in (*placing, *people.columns)]
        people, disagreements = merge_extra_rows(people, analysed, conditions)
        table, rounds = people.table, people.rounds
        column_rows = choose_participants(
            cohort, all_rows, people, columns, ids, list(covariates), faults + disagreements
        )
        ids = {
            r: np.append(c, -1)[column_rows.for_analysis[columns.roles[r]]] for r, c in ids.items()
        }
        kept, involved = cohort.kept, people.having(cohort.kept)
        chosen = table.taking(table, {name: column_rows.for_analysis[name] for name in used})
    else:
        in_use = rounds.analysed | rounds.baseline
        apply_filters(cohort, Evaluator(table, table), conditions, "row", in_use, placing)
        involved = cohort.kept & in_use
        take_round(cohort, rounds)
        cohort.filtered()
        kept = cohort.kept
        chosen = table
    for join in all_rows.joins:
        join.refuse_conflicts(involved, [*used, *deciding])

    # A code such as −99 that passes a filter is refused, like one that is analysed.
    passed = table.subset(kept)
    as_codes = {
        u.column
        for u in cohort.uses
        if u.read_as == "numbers" and has_value_labels(table, u.column)
    }
    for name in filtered:
        if name not in (*named, made) and (
            name in as_codes or numbers_if_any(passed, name) is not None
        ):
            cohort.filtered_on.append(ColumnUse(passed, name, "numbers"))
    if made:
        cluster = together(clusters_of(ids), cohort.imputation)
        if people and not people.are_clusters(cluster, kept):
            rows = np.where(kept, column_rows.baseline, -1)
            outcome = outcome_in(table, columns, involved & (rounds.baseline | rounds.analysed))
            cohort.uses += outcome.uses
            chosen = with_own_baseline(chosen, outcome, columns, rows)
            cohort.covariate = describe_own_baseline(cohort, chosen, columns, rounds, rows)
        else:
            cohort.cluster_covariate, baseline = made, involved & rounds.baseline
            chosen = with_cluster_baseline(
                cohort, chosen, table, columns, rounds, cluster, baseline, log
            )
    own = {n: column_rows.for_filters[n] for n in columns.subgroups if people and n != made}
    subgroups = chosen.taking(table, own).subset(kept) if own else None
    chosen = chosen.subset(kept)
    _check_arms(chosen, columns.arm, ids["arm"], kept)
    return chosen, subgroups or chosen, cohort.chosen(_flow(cohort, table, chosen, columns, ids))


def _start(table: Table, column: str | None, imputed: dict[str, bool]) -> Cohort:
    if column:
        # A stray word may lie in a row that is about to be left out.
        imputed = {n: coded or numbers_if_any(table, n) is None for n, coded in imputed.items()}
    row_sets, notes = split_imputations(table, column, imputed)
    uses = [ColumnUse(table, column, "labels")] if column else []
    return replace(Cohort.of(row_sets, table.rows), notes=notes, uses=uses)


def _flow(
    cohort: Cohort, table: Table, chosen: Table, columns: Columns, ids: Mapping[str, Ints]
) -> list[FlowStep]:
    """The counts at each step so far. The rows that are chosen settle which arm is which."""
    arms = read_arms(chosen, columns)
    arm = np.full(int(ids["arm"].max()) + 2, OTHER_ARM)
    arm[ids["arm"][cohort.kept]], arm[-1] = arms.codes, NO_ARM
    unnamed = np.arange(table.rows) if columns.rows_are_clusters else np.zeros_like(ids["arm"])
    first = cohort.by_imputation()[0]
    groups = RowGroups.of(
        np.flatnonzero(first.passed), groups_of(ids), arm[ids["arm"]], ids.get("cluster", unnamed)
    )
    return first.flow(groups, _trials(table, columns.trials))


def _participants(
    cohort: Cohort, all_rows: AllRows, columns: Columns, rounds: Rounds, ids: Mapping[str, Ints]
) -> Participants | None:
    """Check that --id and --time have columns of their own, and tell the participants apart."""
    table = all_rows.table
    named = tuple(table.resolve_all(all_rows.selection.id, mention("id")))
    roles = dict(columns.roles)
    # In a file with one row a cluster a round, it is the cluster that is followed. And where ids
    # start again, the place may be a part of them.
    places = _PLACE if len(named) > 1 else ("cluster",)
    for option, own in (("time", [rounds.column]), ("id", named)):
        for role, name in roles.items():
            if name in own and not (option == "id" and role in places):
                raise InputError(
                    f"{mention(option)} and {mention(role)} both name the column '{name}'."
                )
        if rounds.column:
            roles["time"] = rounds.column
    if not named:
        return None
    own_ids = together(*(identities(table, name) for name in named), cohort.imputation)
    cluster = clusters_of(ids)
    placing = ["cluster"] if "cluster" in ids else ["arm"]
    if cluster is not ids.get("cluster"):
        placing += [role for role in ("pair", "stratum") if role in ids]
    place = tuple(columns.roles[role] for role in placing)
    return Participants.of(table, named, rounds, own_ids, cluster, place)


def _possibly_kept(cohort: Cohort, all_rows: AllRows, people: Participants | None) -> Flags:
    """The rows that the conditions do not rule out, whichever file is right where they differ."""
    table = all_rows.table
    in_doubt = {name for name in table.columns if any(j.differs_in([name]) for j in all_rows.joins)}
    in_doubt |= set(filter(None, [all_rows.baseline]))
    for name, sources in all_rows.made_from.items():
        if in_doubt.intersection(sources):
            in_doubt.add(name)
    rows = cohort.kept
    for text, condition in all_rows.conditions.items():
        for part in condition.parts if isinstance(condition, All) else [condition]:
            if in_doubt.isdisjoint(filtered_columns(table, {text: part})):
                rows = not_ruled_out(table, {text: part}, rows)
    return people.having(rows) if people else rows


def _keep_matched(
    cohort: Cohort,
    all_rows: AllRows,
    join: Join,
    people: Participants | None,
    rounds: Rounds,
    design: list[str],
) -> None:
    matched = people.having(join.rows >= 0) if people else join.rows >= 0
    lost = cohort.described(cohort.kept & ~matched & (rounds.analysed | rounds.baseline))
    lost = not_ruled_out(all_rows.table, all_rows.conditions, lost)
    is_allocation = all_rows.allocation and join is all_rows.allocation.join
    if is_allocation:
        join.refuse_unmatched(lost)
    join.refuse_left_over(lost)
    cohort.notes += join.notes(lost, design)
    if not is_allocation:
        cohort.keep(matched, f"in {join.second.name}", f"no match for '{join.key}'")
        cohort.methods.append(f"The data were joined by {join.key} with {join.second.name}.")


def _check_arms(chosen: Table, column: str, arm: Ints, kept: Flags) -> None:
    """Blame the selection if it is what left fewer than two arms."""
    if np.count_nonzero(np.bincount(arm[kept] + 1)[1:]) < 2 <= arm.max() + 1:
        names = chosen.labels(column).names
        found = f"only {quoted(names)}" if names else "no value"
        raise InputError(
            f"In the rows that are chosen, '{column}' has {found}, and two arms are needed. "
            f"Check {mention('where')}, {mention('at')} and {mention('join')}."
        )


def _trials(table: Table, column: str | None) -> Floats:
    """How many people each row stands for. In a row that is left out, what is no count is 0."""
    if column is None:
        return np.ones(table.rows)
    if (numbers := numbers_if_any(table, column)) is None:
        labels = table.labels(column)
        numbers = np.array([*labels.values, None], dtype=float)[labels.codes]
    return np.where(np.isfinite(numbers) & (numbers > 0), numbers, 0.0)
