"""Which rows are analysed, in which cluster, and the counts at each step."""

from dataclasses import dataclass

import numpy as np

from paircal.models.arrays import Flags, Floats, Ints
from paircal.models.assignment import Assignment
from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.models.runs import Runs
from paircal.pipelines.design.arms import Arms
from paircal.pipelines.design.cohort import Cohort, RowGroups
from paircal.pipelines.design.identifiers import settle_clusters, settle_pairs
from paircal.pipelines.design.layout_notes import (
    note_catch_alls,
    note_dropped_pairs,
    note_lost_clusters,
    note_merged,
    note_other_arms,
)
from paircal.pipelines.design.outcome import Outcome
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import FlowStep
from paircal.pipelines.spec.analysis import Columns
from paircal.pipelines.wording import counted

_MOST_NUMBERED = 6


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
    by_cluster: Runs
    attrition: Attrition
    flow: list[FlowStep]
    notes: list[Note]


def lay_out(table: Table, columns: Columns, arms: Arms, outcome: Outcome, cohort: Cohort) -> Layout:
    """Sort a cohort's rows into pairs, leaving out, with a note, those that cannot be used."""
    pair_labels = table.labels(columns.pair)
    cluster_labels = table.labels(columns.cluster) if columns.cluster else None
    cluster = cluster_labels.codes if cluster_labels else np.zeros(table.rows, dtype=np.intp)
    pair, notes = settle_pairs(
        pair_labels, columns.pair, arms.codes, cluster if cluster_labels else None
    )
    if cluster_labels and columns.cluster:
        cluster, more = settle_clusters(cluster_labels, columns.cluster, 4 * pair + arms.codes)
        notes += more
    arm = arms.codes
    if cohort.original_ids:
        pair, arm, cluster = cohort.original_ids.completed(cohort.kept, pair, arm, cluster)
    groups = RowGroups.of(np.flatnonzero(cohort.passed), pair, arm, cluster)

    denominator = columns.trials or columns.exposure
    if denominator and (void := cohort.kept & (outcome.size == 0)).any():
        reason = f"'{denominator}' is 0 or empty"
        first = table.where(int(void.argmax()))
        message = f"Left out {counted(int(void.sum()), 'row')} where {reason}, first {first}."
        notes.append(Kind.dropped_rows.note(message))
        cohort = cohort.keep(~void, f"with {'trials' if columns.trials else 'an exposure'}", reason)
    if not (usable := cohort.kept).any():
        raise InputError(f"{table.name} has no rows to analyse.")

    observed, lengths = ~np.isnan(outcome.values), groups.sums(usable)
    paired = (lengths > 0) & ((groups.arm == 0) | (groups.arm == 1)) & (groups.pair >= 0)
    if cluster_labels:
        names = pair_labels.names, cluster_labels.names
        notes += _check_clusters(table, groups, usable, paired, *names)
    # There is one slot more than there are pairs, for the rows whose pair is −1.
    pairs = max(len(pair_labels.names), int(pair.max()) + 1) + 1
    seen = paired & (groups.sums(usable & observed) > 0)
    two_armed, complete = (_in_both_arms(groups, these, pairs) for these in (paired, seen))
    randomized = paired & two_armed[groups.pair]
    in_complete = paired & complete[groups.pair]
    kept, lost = in_complete & seen, in_complete & ~seen
    _check_count(int(complete.sum()), len(np.unique(groups.pair[paired])), columns)

    for these, step, reason, always in (
        ((arm == 0) | (arm == 1), "in the two arms", "in another arm, or in none", True),
        (pair >= 0, "with a pair", "no pair", True),
        (two_armed[pair], "in pairs with both arms", "the pair has no cluster in one arm", False),
        (complete[pair], "in complete pairs", "the pair has no outcome in one arm", True),
    ):
        cohort = cohort.keep(these, step, reason, always)
    if lost.any():
        elsewhere = ~groups.rows_of(lost, table.rows)
        cohort = cohort.keep(elsewhere, "in clusters with an outcome", "the cluster has no outcome")
    # Rows without an outcome end the flow, but stay in their pair's covariate mix.
    measured = cohort.measured(observed)

    labels = np.array(pair_labels.names, dtype=object)
    cluster_names = np.array(cluster_labels.names if cluster_labels else [""], dtype=object)
    assignment = Assignment(
        tuple(labels[complete[: len(labels)]]),
        (np.cumsum(complete) - 1)[groups.pair[kept]],
        groups.arm[kept].astype(np.intp),
        tuple(cluster_names[groups.cluster[kept]]) if cluster_labels else (),
    )
    if not kept.all():
        people = groups.sums(outcome.count * cohort.once(usable))
        notes += note_other_arms(groups, people, arms)
        notes += note_dropped_pairs(groups, people, randomized, in_complete, labels)
        notes += note_lost_clusters(cluster_names[groups.cluster[lost]], int(people[lost].sum()))
    by_cluster = Runs(lengths[kept])
    notes += [*note_merged(assignment), *note_catch_alls(assignment, by_cluster)]
    rows = groups.rows[cohort.kept[groups.rows]]
    missing, everyone = (
        np.bincount(groups.arm[randomized], groups.sums(outcome.count * these)[randomized])
        for these in (usable & ~observed, usable)
    )
    lost_pairs = int((two_armed & ~complete).sum())
    attrition = Attrition(missing, everyone, int((randomized & ~seen).sum()), lost_pairs)
    flow = measured.flow(groups, outcome.count)
    return Layout(rows, assignment, by_cluster, attrition, flow, notes)


def _in_both_arms(groups: RowGroups, these: Flags, pairs: int) -> Flags:
    """The pairs that have one of these groups in each arm."""
    found = np.zeros((pairs, 2), dtype=bool)
    found[groups.pair[these], groups.arm[these]] = True
    return np.asarray(found.all(axis=1))


def _check_count(complete: int, found: int, columns: Columns) -> None:
    if complete < 2:
        raise InputError(
            f"At least two pairs are needed. '{columns.pair}' has {counted(found, 'pair')}, of "
            f"which {complete} {'has' if complete == 1 else 'have'} a value of "
            f"'{columns.outcome}' in both arms."
        )
    if complete > MAX_PAIRS:
        raise InputError(
            f"'{columns.pair}' has {complete:,} pairs and the limit is {MAX_PAIRS:,}. "
            "Check that it is the column of pairs."
        )


def _check_clusters(
    table: Table,
    groups: RowGroups,
    usable: Flags,
    paired: Flags,
    pairs: tuple[str, ...],
    clusters: tuple[str, ...],
) -> list[Note]:
    """A cluster lies in one arm of one pair, unless ids are numbered afresh within pairs."""
    pair, cluster = groups.pair[paired], groups.cluster[paired]

    def where(group: int) -> str:
        later = groups.rows[groups.starts[paired][group] :]
        return table.where(later[usable[later].argmax()])

    if (cluster < 0).any():
        raise InputError(
            f"The cluster is empty in {where(int(cluster.argmin()))}. Fill it in, or leave "
            f"out {mention('cluster')} to take each arm of a pair as one cluster."
        )
    within_pair = pair * len(clusters) + cluster
    _, place, repeats = np.unique(within_pair, return_inverse=True, return_counts=True)
    if (repeats > 1).any():
        one, other = np.flatnonzero(place == repeats.argmax())[:2]
        raise InputError(
            f"Cluster '{clusters[cluster[one]]}' of pair '{pairs[pair[one]]}' is in both arms: "
            f"see {where(one)} and {where(other)}. A cluster is randomized "
            "whole, so correct the arm or the cluster."
        )
    reused = np.bincount(cluster)[cluster] > 1
    if not reused.any():
        return []
    # A wrong pair column repeats the ids too, but puts many clusters in each pair.
    if reused.mean() > 0.5 and len(pair) <= _MOST_NUMBERED * len(np.unique(pair)):
        message = (
            "Cluster ids repeat from pair to pair, so they were read as numbered within each pair."
        )
        return [Kind.cluster_ids.note(message)]
    one, other = np.flatnonzero(cluster == cluster[reused.argmax()])[:2]
    both = "both arms and " if groups.arm[paired][one] != groups.arm[paired][other] else ""
    raise InputError(
        f"Cluster '{clusters[cluster[one]]}' is in {both}two pairs, '{pairs[pair[one]]}' and "
        f"'{pairs[pair[other]]}': see {where(one)} and {where(other)}. "
        f"Check {mention('pair')}, correct the pair, or give different clusters different ids."
    )
