"""Which rows are analysed, in which cluster, and the counts at each step."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.group_index import GroupIndex
from paircal.pipelines.limits import MAX_CLUSTERS, MAX_PAIRS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.arms import Arms
from paircal.pipelines.prepare.cluster_checks import check_clusters
from paircal.pipelines.prepare.cohort import Cohort, RowGroups
from paircal.pipelines.prepare.identifiers import read_ids
from paircal.pipelines.prepare.layout_notes import (
    note_catch_alls,
    note_dropped_pairs,
    note_lost_clusters,
    note_merged,
    note_other_arms,
)
from paircal.pipelines.prepare.outcome import Outcome
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import FlowStep
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import counted


@dataclass(frozen=True)
class Attrition:
    """Missing outcomes in the pairs that had both arms, whether or not they could be analysed.

    Attributes
    ----------
    missing, everyone : ndarray
        Participants in each arm.
    lost_clusters : int
        Those with rows and no outcome.
    lost_pairs : int
        Those that this left with no outcome in an arm.
    """

    missing: Floats
    everyone: Floats
    lost_clusters: int
    lost_pairs: int

    @property
    def shares(self) -> Floats:
        """Each arm's share with no outcome."""
        return self.missing / self.everyone


@dataclass(frozen=True)
class Layout:
    """The analysed rows of the table, sorted by cluster, and how they came to be those."""

    rows: Ints
    assignment: Assignment
    by_cluster: GroupIndex
    attrition: Attrition
    flow: list[FlowStep]
    notes: list[Note]


def lay_out(table: Table, columns: Columns, arms: Arms, outcome: Outcome, cohort: Cohort) -> Layout:
    """Sort a cohort's rows into pairs or strata, leaving out with a note any that are of no use.

    Here a stratum is called a pair too, and an unmatched trial has one.
    """
    scheme, arm, cohort = columns.scheme, arms.codes, copy(cohort)
    (pair, pair_names, cluster, cluster_names), notes = read_ids(table, columns, arm)
    groups = RowGroups.of(np.flatnonzero(cohort.passed), pair, arm, cluster)

    for of_no_one, step, reason in _void_rows(table, columns, outcome):
        if (void := cohort.kept & of_no_one).any():
            first = table.where(int(void.argmax()))
            message = f"Left out {counted(int(void.sum()), 'row')} where {reason}, first {first}."
            notes.append(Kind.dropped_rows.note(message))
            cohort.keep(~void, step, reason)
            if not cohort.kept.any():
                raise InputError(f"{table.name} has no rows to analyse: in every one, {reason}.")
    if not (usable := cohort.kept).any():
        raise InputError(f"{table.name} has no rows to analyse.")

    observed, lengths = ~np.isnan(outcome.values), groups.sums(usable)
    paired = (lengths > 0) & ((groups.arm == 0) | (groups.arm == 1)) & (groups.pair >= 0)
    if columns.cluster:
        notes += check_clusters(table, groups, usable, paired, pair_names, cluster_names, columns)
    # There is one slot more than there are pairs, for the rows whose pair is −1.
    pairs = max(len(pair_names), int(pair.max()) + 1) + 1
    seen = paired & (groups.sums(usable & observed) > 0)
    two_armed, complete = (_in_both_arms(groups, these, pairs) for these in (paired, seen))
    randomized = paired & two_armed[groups.pair]
    in_complete = paired & complete[groups.pair]
    kept, lost = in_complete & seen, in_complete & ~seen
    by_arm = np.bincount(groups.arm[kept if kept.any() else seen], minlength=2)
    _check_count(int(complete.sum()), len(np.unique(groups.pair[paired])), by_arm, columns)

    in_an_arm = (arm == 0) | (arm == 1)
    cohort.keep(in_an_arm, "in the two arms", "in another arm, or in none", always=True)
    for these, step, reason, usual in (
        (pair >= 0, "with a {group}", "no {group}", True),
        (
            two_armed[pair],
            "in {groups} with both arms",
            "the {group} has no cluster in one arm",
            False,
        ),
        (complete[pair], "in complete {groups}", "the {group} has no outcome in one arm", True),
    ):
        always = usual and scheme.grouped
        cohort.keep(these, scheme.worded(step), scheme.worded(reason), always)
    if lost.any():
        elsewhere = ~groups.rows_of(lost, table.rows)
        cohort.keep(elsewhere, "in clusters with an outcome", "the cluster has no outcome")
    # Rows without an outcome end the flow, but stay in their pair's covariate mix.
    rows = groups.rows[cohort.kept[groups.rows]]
    cohort.measured(observed)

    labels = np.array(pair_names, dtype=object)
    named = np.array(cluster_names or [""], dtype=object)
    assignment = Assignment(
        tuple(labels[complete[: len(labels)]]),
        (np.cumsum(complete) - 1)[groups.pair[kept]],
        groups.arm[kept].astype(np.intp),
        tuple(named[groups.cluster[kept]]) if cluster_names else (),
        scheme,
    )
    if not kept.all():
        people = groups.sums(outcome.count * cohort.once(usable))
        notes += note_other_arms(groups, people, arms)
        notes += note_dropped_pairs(groups, people, randomized, in_complete, labels, scheme)
        notes += note_lost_clusters(named[groups.cluster[lost]], int(people[lost].sum()))
    by_cluster = GroupIndex(lengths[kept])
    if scheme.paired:
        notes += [*note_merged(assignment), *note_catch_alls(assignment, by_cluster)]
    missing, everyone = (
        np.bincount(groups.arm[randomized], groups.sums(outcome.count * these)[randomized])
        for these in (usable & ~observed, usable)
    )
    lost_pairs = int((two_armed & ~complete).sum())
    attrition = Attrition(missing, everyone, int((randomized & ~seen).sum()), lost_pairs)
    flow = cohort.flow(groups, outcome.count)
    return Layout(rows, assignment, by_cluster, attrition, flow, notes)


def _void_rows(
    table: Table, columns: Columns, outcome: Outcome
) -> Iterator[tuple[Flags, str, str]]:
    """Rows that stand for no one, with what the others have and the reason."""
    if denominator := columns.trials or columns.exposure:
        step = "with trials" if columns.trials else "with an exposure"
        yield outcome.size == 0, step, f"'{denominator}' is 0 or empty"
    if name := columns.row_weights:
        yield table.numbers(name) == 0, "with a weight above 0", f"'{name}' is 0"


def _in_both_arms(groups: RowGroups, these: Flags, pairs: int) -> Flags:
    """The pairs that have one of these groups in each arm."""
    found = np.zeros((pairs, 2), dtype=bool)
    found[groups.pair[these], groups.arm[these]] = True
    return np.asarray(found.all(axis=1))


def _check_count(complete: int, found: int, by_arm: Ints, columns: Columns) -> None:
    """`complete` of the pairs or strata `found` have outcomes in both arms."""
    scheme = columns.scheme
    if complete < scheme.least_groups:
        needed = (
            f"two {scheme.groups} are" if scheme.least_groups == 2 else f"one {scheme.group} is"
        )
        raise InputError(
            f"At least {needed} needed. '{columns.group}' has {counted(found, scheme.group)}, of "
            f"which {complete} {'has' if complete == 1 else 'have'} a value of "
            f"'{columns.outcome}' in both arms."
        )
    if scheme.count_units(complete, int(by_arm.min())) < 2:
        raise InputError(
            "A standard error needs at least two clusters with an outcome in each arm. There "
            f"{'is' if by_arm[0] == 1 else 'are'} {by_arm[0]} in the control arm and {by_arm[1]} "
            "in the intervention arm."
        )
    count = scheme.count_units(complete, int(by_arm.sum()))
    limit = {"pair": MAX_PAIRS, "cluster": MAX_CLUSTERS}[scheme.unit]
    if count > limit:
        column = columns.pair or columns.cluster
        raise InputError(
            f"'{column}' has {count:,} {scheme.units} and the limit is {limit:,}. Check that it is "
            f"the column of {scheme.units}."
        )
