"""Notes on what laying out a trial left out, and on pairs that are not plain."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from paircal.models.estimators.paired import LARGE_STRATUM, PairedDesign
from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.mentions import mention, of_clusters
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.arms import NO_ARM, OTHER_ARM, Arms
from paircal.pipelines.prepare.cohort import RowGroups
from paircal.pipelines.wording import counted, listed


def _participants(people: Ints, these: Flags) -> str:
    return counted(int(people[these].sum()), "participant")


def note_other_arms(groups: RowGroups, people: Ints, arms: Arms) -> Iterator[Note]:
    """Note those who are in neither of the arms compared. `people` counts each group's."""
    if (other := (people > 0) & (groups.arm == OTHER_ARM)).any():
        yield Kind.other_arms.note(
            f"Compared '{arms.intervention}' with '{arms.control}', leaving out "
            f"{_participants(people, other)} in {listed(repr(name) for name in arms.others)}."
        )
    if (no_arm := (people > 0) & (groups.arm == NO_ARM)).any():
        yield Kind.dropped_rows.note(f"Left out {_participants(people, no_arm)} with no arm.")


def note_dropped_pairs(
    groups: RowGroups, people: Ints, two_armed: Flags, complete: Flags, names: Any, scheme: Scheme
) -> Iterator[Note]:
    """Tell a pair that lost a cluster from one that never had both arms, and from no pair."""
    compared = (people > 0) & ((groups.arm == 0) | (groups.arm == 1))
    paired, parts = compared & (groups.pair >= 0), []
    for these, why in (
        (paired & two_armed & ~complete, "that lost a cluster, leaving no outcome in one arm"),
        (paired & ~two_armed, "with no cluster in one arm"),
    ):
        if these.any():
            pairs = names[np.unique(groups.pair[these])]
            size = f"{counted(len(pairs), scheme.group)} ({_participants(people, these)})"
            parts.append(f"{size} {why}" + of_clusters(f": {listed(pairs, 12)}"))
    if (unpaired := compared & ~paired).any():
        parts.append(f"{_participants(people, unpaired)} with no {scheme.group}")
    if parts:
        yield Kind.dropped_pairs.note(f"Left out {'; and '.join(parts)}.")


def note_lost_clusters(clusters: Any, participants: int) -> Iterator[Note]:
    """Note clusters with no outcome whose pairs stay, as another cluster stands for that arm."""
    if len(clusters):
        names = of_clusters(f": {listed(clusters, 12)}")
        yield Kind.lost_clusters.note(
            f"Left out {counted(len(clusters), 'cluster')} ({counted(participants, 'participant')}"
            f") with no outcome{names}. Other clusters stand for that arm."
        )


def note_merged(assignment: Assignment) -> Iterator[Note]:
    """Note pairs with several clusters in an arm, and a trial mostly of larger blocks."""
    clusters = assignment.by_stratum.lengths
    if merged := list(compress(assignment.strata, clusters > 2)):
        names = of_clusters(f" ({listed(merged)})")
        yield Kind.merged_clusters.note(
            f"In {counted(len(merged), 'pair')}{names} an arm has several clusters, "
            "whose means were averaged. Sign flips then only approximate the randomization; "
            f"{mention('stratum')} has the exact test."
        )
    if PairedDesign(assignment).merges_many_clusters:
        in_large = int(clusters[clusters >= LARGE_STRATUM].sum())
        yield Kind.large_strata.note(
            f"{in_large:,} of the {len(assignment):,} clusters are in 'pairs' of {LARGE_STRATUM} "
            f"or more, which are strata. Each gives one difference, so mean has at most "
            f"{counted(len(clusters) - 1, 'degree')} of freedom. The two-level methods miss how "
            "clusters vary within a stratum, and can be far too confident. "
            f"Give the column as {mention('stratum')}."
        )


def note_catch_alls(assignment: Assignment, by_cluster: GroupIndex) -> Iterator[Note]:
    """Note pairs so large that their id may stand for no pair."""
    sizes, noun, factor = assignment.by_stratum.lengths, "cluster", 2.5
    if not assignment.labels:
        sizes, noun, factor = by_cluster.joined(assignment.by_stratum).lengths, "row", 10
    large = np.flatnonzero(sizes > factor * np.median(sizes))
    if len(large):
        pairs = [of_clusters(name, "[withheld]") for name in assignment.strata]
        found = listed(f"pair {pairs[at]} holds {counted(sizes[at], noun)}" for at in large)
        yield Kind.large_pair.note(
            f"{found[0].upper()}{found[1:]}, where {np.median(sizes):g} is typical. Such an id "
            "may be a catch-all for unmatched clusters. It was analysed as one pair; remove it "
            "if it is none."
        )
