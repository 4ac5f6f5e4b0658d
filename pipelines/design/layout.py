"""Which rows are analysed, in which unit and cluster, and the counts at each step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from paircal.models.arrays import Flags, Floats, Ints
from paircal.models.errors import InputError
from paircal.models.trial import ARMS
from paircal.pipelines.design.arms import NO_ARM, OTHER_ARM, Arms
from paircal.pipelines.design.identifiers import settle_clusters, settle_pairs
from paircal.pipelines.design.outcome import Outcome
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.notes import Note, counted, listed
from paircal.pipelines.options import Columns
from paircal.pipelines.reading.table import Table

_MOST_NUMBERED = 6


@dataclass(frozen=True)
class Layout:
    """The analysed rows of the table, sorted by unit and cluster, and how they came to be those."""

    rows: Ints
    pairs: tuple[str, ...]
    lengths: Ints
    cluster_lengths: Ints
    flow: list[dict[str, Any]]
    notes: list[Note]


@dataclass(frozen=True)
class _Groups:
    """One entry for each combination of pair, arm and cluster id; −1 is a missing id."""

    pair: Ints
    arm: Ints
    cluster: Ints
    first_row: Ints
    lengths: Ints
    participants: Floats
    outcomes: Floats


def lay_out(table: Table, columns: Columns, arms: Arms, outcome: Outcome, rows: Ints) -> Layout:
    """Sort `rows` of the table into pairs, leaving out, with a note, those that cannot be used."""
    pair_labels = table.labels(columns.pair)
    cluster_labels = table.labels(columns.cluster) if columns.cluster else None
    cluster = cluster_labels.codes if cluster_labels else np.zeros(table.rows, dtype=np.intp)
    pair, notes = settle_pairs(
        pair_labels, columns.pair, arms.codes, cluster if cluster_labels else None
    )
    if cluster_labels and columns.cluster:
        cluster, more = settle_clusters(cluster_labels, columns.cluster, 4 * pair + arms.codes)
        notes += more
    void = outcome.size[rows] == 0
    if void.any():
        notes.append(
            Note(
                "dropped_rows",
                f"Left out {counted(int(void.sum()), 'row')} where "
                f"'{columns.trials or columns.exposure}' is 0 or empty, first "
                f"{table.where(rows[void.argmax()])}.",
            )
        )
        rows = rows[~void]
    if not len(rows):
        raise InputError(f"{table.name} has no rows to analyse.")

    key = ((4 * pair + arms.codes + 5) * (int(cluster.max()) + 2) + cluster + 1)[rows]
    order = np.argsort(key, kind="stable")
    rows, starts = rows[order], np.flatnonzero(np.diff(key[order], prepend=-1))
    first, count = rows[starts], outcome.count[rows]
    groups = _Groups(
        pair[first],
        arms.codes[first],
        cluster[first],
        first,
        np.diff(starts, append=len(rows)),
        np.add.reduceat(count, starts),
        np.add.reduceat(count * ~np.isnan(outcome.values[rows]), starts),
    )

    compared = (groups.arm == 0) | (groups.arm == 1)
    paired = compared & (groups.pair >= 0)
    if cluster_labels:
        notes += _check_clusters(table, groups, paired, pair_labels.names, cluster_labels.names)
    has_outcomes = np.zeros((len(pair_labels.names) + 1, 2), dtype=bool)
    seen = paired & (groups.outcomes > 0)
    has_outcomes[groups.pair[seen], groups.arm[seen]] = True
    complete = has_outcomes[:, 0] & has_outcomes[:, 1]
    kept = paired & complete[groups.pair]
    _check_count(int(complete.sum()), len(np.unique(groups.pair[paired])), columns)

    names = np.array(pair_labels.names, dtype=object)
    unit = 2 * (np.cumsum(complete) - 1)[groups.pair[kept]] + groups.arm[kept]
    pairs = tuple(names[complete[:-1]])
    lengths = np.bincount(unit, groups.lengths[kept]).astype(np.intp)
    notes += _left_out(groups, arms, compared, paired, kept, names)
    notes += _merged(pairs, np.bincount(unit), lengths if not cluster_labels else None)
    steps = {
        "in the data": np.ones_like(kept),
        "in the two arms": compared,
        "with a pair": paired,
        "in complete pairs": kept,
    }
    flow = [_step(name, groups, these, groups.participants) for name, these in steps.items()]
    flow.append(_step("with an outcome", groups, kept & seen, groups.outcomes))
    return Layout(
        rows[np.repeat(kept, groups.lengths)], pairs, lengths, groups.lengths[kept], flow, notes
    )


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
    table: Table, groups: _Groups, paired: Flags, pairs: tuple[str, ...], clusters: tuple[str, ...]
) -> list[Note]:
    """A cluster lies in one arm of one pair, unless ids are numbered afresh within pairs."""
    pair, cluster, row = groups.pair[paired], groups.cluster[paired], groups.first_row[paired]
    if (cluster < 0).any():
        raise InputError(
            f"The cluster is empty in {table.where(row[cluster.argmin()])}. Fill it in, or leave "
            "out --cluster to take each arm of a pair as one cluster."
        )
    within_pair = pair * len(clusters) + cluster
    _, place, repeats = np.unique(within_pair, return_inverse=True, return_counts=True)
    if (repeats > 1).any():
        one, other = np.flatnonzero(place == repeats.argmax())[:2]
        raise InputError(
            f"Cluster '{clusters[cluster[one]]}' of pair '{pairs[pair[one]]}' is in both arms: "
            f"see {table.where(row[one])} and {table.where(row[other])}. A cluster is randomized "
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
        return [Note("cluster_ids", message)]
    one, other = np.flatnonzero(cluster == cluster[reused.argmax()])[:2]
    both = "both arms and " if groups.arm[paired][one] != groups.arm[paired][other] else ""
    raise InputError(
        f"Cluster '{clusters[cluster[one]]}' is in {both}two pairs, '{pairs[pair[one]]}' and "
        f"'{pairs[pair[other]]}': see {table.where(row[one])} and {table.where(row[other])}. "
        "Check --pair, correct the pair, or give different clusters different ids."
    )


def _left_out(
    groups: _Groups, arms: Arms, compared: Flags, paired: Flags, kept: Flags, names: Any
) -> list[Note]:
    def people(these: Flags) -> str:
        return counted(int(groups.participants[these].sum()), "participant")

    notes = []
    if (other := groups.arm == OTHER_ARM).any():
        message = (
            f"Compared '{arms.intervention}' with '{arms.control}', leaving out {people(other)} in "
            f"{listed(repr(name) for name in arms.others)}."
        )
        notes.append(Note("other_arms", message))
    if (no_arm := groups.arm == NO_ARM).any():
        notes.append(Note("dropped_rows", f"Left out {people(no_arm)} with no arm."))
    parts = []
    if (broken := paired & ~kept).any():
        lost = names[np.unique(groups.pair[broken])]
        parts.append(
            f"{counted(len(lost), 'pair')} ({people(broken)}) with no outcome in one arm: "
            f"{listed(lost, 12)}"
        )
    if (unpaired := compared & ~paired).any():
        parts.append(f"{people(unpaired)} with no pair")
    if parts:
        notes.append(Note("dropped_pairs", f"Left out {'; and '.join(parts)}."))
    return notes


def _merged(pairs: tuple[str, ...], clusters: Ints, rows: Ints | None) -> list[Note]:
    """Note units of several clusters, and pairs so large that their id may be a catch-all."""
    by_pair = clusters.reshape(-1, 2).sum(axis=1)
    notes = []
    if merged := [name for name, count in zip(pairs, by_pair, strict=True) if count > 2]:
        message = (
            f"In {counted(len(merged), 'pair')} ({listed(merged)}) an arm has several clusters, "
            "which were analysed as one unit. Sign flips then only approximate the randomization."
        )
        notes.append(Note("merged_clusters", message))
    sizes, noun, factor = (
        (by_pair, "cluster", 2.5) if rows is None else (rows[::2] + rows[1::2], "row", 10)
    )
    large = np.flatnonzero(sizes > factor * np.median(sizes))
    if len(large):
        found = listed(f"pair {pairs[at]} holds {counted(sizes[at], noun)}" for at in large)
        message = (
            f"{found[0].upper()}{found[1:]}, where {np.median(sizes):g} is typical. Such an id "
            "may be a catch-all for unmatched clusters. It was analysed as one pair; remove it "
            "if it is none."
        )
        notes.append(Note("large_pair", message))
    return notes


def _step(name: str, groups: _Groups, these: Flags, people: Floats) -> dict[str, Any]:
    step = {
        "step": name,
        "pairs": len(np.unique(groups.pair[these & (groups.pair >= 0)])),
        "clusters": _clusters(groups, these),
        "participants": int(people[these].sum()),
    }
    for code, arm in enumerate(ARMS):
        step[f"clusters_{arm}"] = _clusters(groups, these & (groups.arm == code))
        step[f"participants_{arm}"] = int(people[these & (groups.arm == code)].sum())
    return step


def _clusters(groups: _Groups, these: Flags) -> int:
    """Count clusters. Rows that only lack a pair or an arm are not a cluster of their own."""
    whole = (groups.pair >= 0) & (groups.arm != NO_ARM)
    strays = set(groups.cluster[these & ~whole]) - set(groups.cluster[whole]) - {-1}
    return int((these & whole).sum()) + len(strays)
