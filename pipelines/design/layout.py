"""Which rows are analysed, in which cluster, and the counts at each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from paircal.models.arrays import Flags, Ints
from paircal.models.assignment import LARGE_STRATUM, Assignment
from paircal.models.errors import InputError
from paircal.models.runs import Runs
from paircal.pipelines.design.arms import NO_ARM, OTHER_ARM, Arms
from paircal.pipelines.design.cohort import Cohort, Places
from paircal.pipelines.design.identifiers import settle_clusters, settle_pairs
from paircal.pipelines.design.outcome import Outcome
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import FlowStep
from paircal.pipelines.spec.analysis import Columns
from paircal.pipelines.wording import counted, listed

_MOST_NUMBERED = 6


@dataclass(frozen=True)
class Layout:
    """The analysed rows of the table, sorted by cluster, and how they came to be those."""

    rows: Ints
    assignment: Assignment
    by_cluster: Runs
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
    if cohort.roll:
        pair, arm, cluster = cohort.roll.completed(cohort.kept, pair, arm, cluster)
    places = Places.of(np.flatnonzero(cohort.passed), pair, arm, cluster)

    denominator = columns.trials or columns.exposure
    if denominator and (void := cohort.kept & (outcome.size == 0)).any():
        reason = f"'{denominator}' is 0 or empty"
        first = table.where(int(void.argmax()))
        message = f"Left out {counted(int(void.sum()), 'row')} where {reason}, first {first}."
        notes.append(Kind.dropped_rows.note(message))
        cohort = cohort.keep(~void, f"with {'trials' if columns.trials else 'an exposure'}", reason)
    if not (usable := cohort.kept).any():
        raise InputError(f"{table.name} has no rows to analyse.")

    observed, lengths = ~np.isnan(outcome.values), places.sums(usable)
    paired = (lengths > 0) & ((places.arm == 0) | (places.arm == 1)) & (places.pair >= 0)
    if cluster_labels:
        names = pair_labels.names, cluster_labels.names
        notes += _check_clusters(table, places, usable, paired, *names)
    has_outcomes = np.zeros((max(len(pair_labels.names), int(pair.max()) + 1) + 1, 2), dtype=bool)
    seen = paired & (places.sums(usable & observed) > 0)
    has_outcomes[places.pair[seen], places.arm[seen]] = True
    complete = has_outcomes[:, 0] & has_outcomes[:, 1]
    in_complete = paired & complete[places.pair]
    kept, lost = in_complete & seen, in_complete & ~seen
    _check_count(int(complete.sum()), len(np.unique(places.pair[paired])), columns)

    for these, step, reason in (
        ((arm == 0) | (arm == 1), "in the two arms", "in another arm, or in none"),
        (pair >= 0, "with a pair", "no pair"),
        (complete[pair], "in complete pairs", "the pair has no outcome in one arm"),
    ):
        cohort = cohort.keep(these, step, reason, always=True)
    if lost.any():
        elsewhere = ~places.rows_of(lost, table.rows)
        cohort = cohort.keep(elsewhere, "in clusters with an outcome", "the cluster has no outcome")
    # Rows without an outcome end the flow, but stay in their pair's covariate mix.
    measured = cohort.keep(observed, "with an outcome", "the outcome is missing", always=True)

    labels = np.array(pair_labels.names, dtype=object)
    cluster_names = np.array(cluster_labels.names if cluster_labels else [""], dtype=object)
    assignment = Assignment(
        tuple(labels[complete[: len(labels)]]),
        (np.cumsum(complete) - 1)[places.pair[kept]],
        places.arm[kept].astype(np.intp),
        tuple(cluster_names[places.cluster[kept]]) if cluster_labels else (),
    )
    if not kept.all():
        people = places.sums(outcome.count * cohort.once(usable))
        notes += _left_out(places, people, arms, in_complete, labels)
        notes += _lost(cluster_names[places.cluster[lost]], int(people[lost].sum()))
    by_cluster = Runs(lengths[kept])
    notes += [*_merged(assignment), *_catch_alls(assignment, by_cluster)]
    rows = places.rows[cohort.kept[places.rows]]
    return Layout(rows, assignment, by_cluster, measured.flow(places, outcome.count), notes)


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
    places: Places,
    usable: Flags,
    paired: Flags,
    pairs: tuple[str, ...],
    clusters: tuple[str, ...],
) -> list[Note]:
    """A cluster lies in one arm of one pair, unless ids are numbered afresh within pairs."""
    pair, cluster = places.pair[paired], places.cluster[paired]

    def where(group: int) -> str:
        later = places.rows[places.starts[paired][group] :]
        return table.where(later[usable[later].argmax()])

    if (cluster < 0).any():
        raise InputError(
            f"The cluster is empty in {where(int(cluster.argmin()))}. Fill it in, or leave "
            "out --cluster to take each arm of a pair as one cluster."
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
    both = "both arms and " if places.arm[paired][one] != places.arm[paired][other] else ""
    raise InputError(
        f"Cluster '{clusters[cluster[one]]}' is in {both}two pairs, '{pairs[pair[one]]}' and "
        f"'{pairs[pair[other]]}': see {where(one)} and {where(other)}. "
        "Check --pair, correct the pair, or give different clusters different ids."
    )


def _left_out(places: Places, people: Ints, arms: Arms, kept: Flags, names: Any) -> list[Note]:
    def participants(these: Flags) -> str:
        return counted(int(people[these].sum()), "participant")

    compared = (people > 0) & ((places.arm == 0) | (places.arm == 1))
    paired = compared & (places.pair >= 0)
    notes = []
    if (other := (people > 0) & (places.arm == OTHER_ARM)).any():
        message = (
            f"Compared '{arms.intervention}' with '{arms.control}', leaving out "
            f"{participants(other)} in {listed(repr(name) for name in arms.others)}."
        )
        notes.append(Kind.other_arms.note(message))
    if (no_arm := (people > 0) & (places.arm == NO_ARM)).any():
        notes.append(Kind.dropped_rows.note(f"Left out {participants(no_arm)} with no arm."))
    parts = []
    if (broken := paired & ~kept).any():
        lost = names[np.unique(places.pair[broken])]
        parts.append(
            f"{counted(len(lost), 'pair')} ({participants(broken)}) with no outcome in one arm: "
            f"{listed(lost, 12)}"
        )
    if (unpaired := compared & ~paired).any():
        parts.append(f"{participants(unpaired)} with no pair")
    if parts:
        notes.append(Kind.dropped_pairs.note(f"Left out {'; and '.join(parts)}."))
    return notes


def _lost(clusters: Any, participants: int) -> Iterator[Note]:
    """Note clusters with no outcome whose pairs stay, as another cluster stands for that arm."""
    if len(clusters):
        yield Kind.lost_clusters.note(
            f"Left out {counted(len(clusters), 'cluster')} ({counted(participants, 'participant')}"
            f") with no outcome: {listed(clusters, 12)}. Their pairs have another in that arm."
        )


def _merged(assignment: Assignment) -> Iterator[Note]:
    """Note units of several clusters, and a trial that is mostly of larger blocks than pairs."""
    clusters = assignment.by_stratum.lengths
    if merged := list(compress(assignment.strata, clusters > 2)):
        yield Kind.merged_clusters.note(
            f"In {counted(len(merged), 'pair')} ({listed(merged)}) an arm has several clusters, "
            "whose means were averaged. Sign flips then only approximate the randomization."
        )
    if assignment.mostly_blocks:
        in_large = int(clusters[clusters >= LARGE_STRATUM].sum())
        yield Kind.large_strata.note(
            f"{in_large:,} of the {len(assignment):,} clusters are in 'pairs' of {LARGE_STRATUM} "
            f"or more, which are strata. Each gives one difference, so mean has at most "
            f"{counted(len(clusters) - 1, 'degree')} of freedom. The two-level rows miss how "
            "clusters vary within a stratum, and can be far too confident."
        )


def _catch_alls(assignment: Assignment, by_cluster: Runs) -> Iterator[Note]:
    """Note pairs so large that their id may stand for no pair."""
    sizes, noun, factor = assignment.by_stratum.lengths, "cluster", 2.5
    if not assignment.labels:
        sizes, noun, factor = by_cluster.joined(assignment.by_stratum).lengths, "row", 10
    large = np.flatnonzero(sizes > factor * np.median(sizes))
    if len(large):
        pairs = assignment.strata
        found = listed(f"pair {pairs[at]} holds {counted(sizes[at], noun)}" for at in large)
        yield Kind.large_pair.note(
            f"{found[0].upper()}{found[1:]}, where {np.median(sizes):g} is typical. Such an id "
            "may be a catch-all for unmatched clusters. It was analysed as one pair; remove it "
            "if it is none."
        )
