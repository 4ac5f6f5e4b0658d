"""From a list of clusters to an allocation and its record."""

import hashlib
import math
import os
import secrets
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.allocation import rule
from paircal.pipelines.allocation.record import RECORD, TABLE, AllocationRecord, digest, parsed
from paircal.pipelines.limits import MAX_CLUSTERS, MAX_MATCHED_CLUSTERS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.saving.folder import check_destination, write_secrets
from paircal.pipelines.planning.pairing.balancing import Draw, constrained_draw
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.planning.pairing.fragile import fragile_notes
from paircal.pipelines.planning.pairing.listing import Listing
from paircal.pipelines.planning.pairing.strata import find_strata, possible_names, stratum_columns
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.spec.pairing_options import Randomizing
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted, listed

_SHORT_SEED = 20


def allocate(source: Any, wanted: Randomizing, reading: ReadOptions, out: Path | None) -> Listing:
    """Randomize the clusters and, given a folder, write the allocation and its record."""
    if out is not None:
        _check_unused(out)
    seed, scheme, ratio = (
        wanted.seed or secrets.token_hex(16),
        wanted.scheme,
        wanted.ratio or (1, 1),
    )
    clusters = _read(source, wanted, reading)
    columns, strata = _strata(clusters, wanted)
    if wanted.balance_on:
        draw = constrained_draw(seed, strata, ratio, clusters, wanted)
    else:
        draw = Draw(rule.treated_clusters(seed, strata, ratio))
    given = {
        label: ({scheme.group: stratum} if scheme.grouped else {})
        | {"cluster": label, "arm": ARMS[label in draw.treated]}
        for stratum, labels in strata.items()
        for label in labels
    }
    kept = [label in given for label in clusters.labels]
    left_out = [label for label in clusters.labels if label not in given]
    arms = [given[label]["arm"] if label in given else "" for label in clusters.labels]
    allocation = [given[label] for label in clusters.labels if label in given]
    clusters.make_room("arm")
    frame = clusters.frame({"arm": arms}).loc[kept]
    facts: dict[str, Any] = {"allocation": allocation, "left_out": left_out, **draw.facts}
    in_words = rule.in_words(scheme.paired, bool(wanted.stratum), bool(wanted.balance_on))
    headline = _counts(scheme, strata, draw.treated)
    if out is not None:
        table = clusters.as_csv({"arm": arms}, kept)
        header, *rows = parsed(table)
        cluster_column, *group_columns = (
            header[clusters.table.columns.index(name)] for name in (clusters.cluster, *columns)
        )
        record = AllocationRecord(
            rule=in_words,
            seed=seed,
            input=clusters.table.source,
            version=version("paircal"),
            time=datetime.now(UTC).isoformat(timespec="seconds"),
            cluster_column=cluster_column,
            pair_column=group_columns[0] if scheme.paired else None,
            stratum_columns=[] if scheme.paired else group_columns,
            ratio=list(ratio),
            left_out=left_out,
            allocation=[
                entry | {"sha256": digest(row)} for entry, row in zip(allocation, rows, strict=True)
            ],
            columns=[
                {"name": name, "sha256": digest(cells)}
                for name, *cells in zip(header, *rows, strict=True)
            ],
            allocation_sha256=hashlib.sha256(table).hexdigest(),
            **draw.recorded,
        ).with_fingerprint()
        # The table comes second, so it never exists without its record.
        write_secrets(out, {RECORD: record.as_file(), TABLE: table})
        facts["fingerprint"] = record.fingerprint
        headline += f" The record's fingerprint is {record.fingerprint}."
        if not wanted.seed:
            headline += f" A seed was drawn at random, and is in {RECORD}."
    elif not wanted.seed:
        # With no record, the allocation could otherwise never be checked.
        facts["seed"] = seed
    notes = [*_notes(seed, left_out), *_note_small_strata(strata, ratio), *fragile_notes(given)]
    uses = [ColumnUse(clusters.table, column, "labels") for column in columns]
    notes += [*draw.notes, *clusters.notes(uses + draw.uses)]
    tables = [replace(_cells(scheme, strata, given), footer=in_words), *draw.tables]
    return Listing(frame, headline, tables, facts, notes)


def _check_unused(out: Path) -> None:
    check_destination(out, [])
    if taken := [name for name in (TABLE, RECORD) if os.path.lexists(out / name)]:
        raise InputError(
            f"{out} already holds {listed(taken)}, and an allocation is never overwritten. "
            f"Check it with {mention('verify')}, or choose another folder."
        )


def _read(source: Any, wanted: Randomizing, reading: ReadOptions) -> ClusterList:
    groups = possible_names([wanted.stratum]) if wanted.stratum else []
    if wanted.scheme.paired:
        groups = [wanted.pair or "pair"]
    most = MAX_MATCHED_CLUSTERS if wanted.balance_on else MAX_CLUSTERS
    others, as_labels = [*groups, *wanted.balance_on], [*groups, *wanted.categorical]
    clusters = ClusterList(source, wanted.cluster, others, as_labels, groups, reading, most)
    if not wanted.scheme.paired:
        clusters.check_none_passed_over()
    return clusters


def _strata(clusters: ClusterList, wanted: Randomizing) -> tuple[list[str], rule.Strata]:
    """The columns of the pairs or strata, and each one's clusters in the order of their labels."""
    table = clusters.table
    if wanted.scheme.paired:
        if not (wanted.pair or table.has("pair")):
            raise InputError(
                f"{table.name} has no column 'pair'. Say how to randomize: {mention('pair')} or "
                f"{mention('stratum')} with a column, or {mention('unmatched')}."
            )
        column = table.resolve(wanted.pair or "pair", mention("pair"))
        return [column], _pairs(clusters, column)
    if table.rows < 2:
        raise InputError(f"There is only one cluster in {table.name}, and two arms need two.")
    columns = list(stratum_columns(table, [wanted.stratum], "stratum")) if wanted.stratum else []
    found = find_strata(clusters, columns, "stratum", "balance_on")
    for column in columns:
        clusters.keep_as_labels(column, table.labels(column))
    labels = [clusters.labels[row] for row in clusters.order]
    return columns, {name or "": [labels[at] for at in members] for name, members in found}


def _pairs(clusters: ClusterList, column: str) -> dict[str, list[str]]:
    """Each pair's two labels. A cluster whose pair is empty, as `match` leaves one, is in none."""
    read = clusters.table.labels(column).in_natural_order()
    clusters.keep_as_labels(column, read)
    members = defaultdict(list)
    for row in clusters.order:
        members[int(read.codes[row])].append(clusters.labels[row])
    pairs = {name: members[code] for code, name in enumerate(read.names)}
    if not pairs:
        raise InputError(
            f"{mention('pair')}: '{column}' is empty in every row of {clusters.table.name}."
        )
    if wrong := [
        f"pair '{name}' has {counted(len(own), 'cluster')} ({quoted(own, 4)})"
        for name, own in pairs.items()
        if len(own) != 2
    ]:
        raise InputError(
            f"A pair must be two clusters, but in {clusters.table.name} {listed(wrong, 4)}. "
            f"Correct '{column}', or leave it empty for a cluster that is not in the trial. For "
            f"groups of any size, give {mention('stratum')}."
        )
    return pairs


def _counts(scheme: Scheme, strata: rule.Strata, treated: set[str]) -> str:
    if scheme.paired:
        return f"{counted(len(strata), 'pair')} randomized."
    clusters = sum(map(len, strata.values()))
    size = scheme.trial_size.format(
        clusters=f"{clusters:,}", groups=counted(len(strata), "stratum")
    )
    return (
        f"{size} randomized: {len(treated):,} to the intervention and {clusters - len(treated):,} "
        "to control."
    )


def _cells(scheme: Scheme, strata: rule.Strata, given: dict[str, dict[str, str]]) -> Cells:
    if scheme.paired:
        rows = [
            [pair, *sorted(two, key=lambda label: ARMS.index(given[label]["arm"]))]
            for pair, two in strata.items()
        ]
        return Cells("Allocation", ["pair", *ARMS], rows, 3)
    header = list(next(iter(given.values())))
    return Cells("Allocation", header, [list(e.values()) for e in given.values()], len(header))


def _note_small_strata(strata: rule.Strata, ratio: tuple[int, int]) -> Iterator[Note]:
    """This does not depend on the draw, so that heeding it is no choice among allocations."""
    small = [
        name or "all"
        for name, labels in strata.items()
        if {0, len(labels)} & set(rule.possible_counts(len(labels), ratio))
    ]
    if small:
        least = math.ceil(sum(ratio) / min(ratio))
        yield Kind.small_strata.note(
            f"At {ratio[0]}:{ratio[1]}, a stratum of under {least} clusters can get one arm only, "
            f"and the analysis would then leave it out. That can happen to {quoted(small)}. "
            "Whichever arms it got here, merge the strata and randomize again."
        )


def _notes(seed: str, left_out: list[str]) -> list[Note]:
    notes = [
        Kind.seed_secrecy.note(
            "Whoever knows the seed can work out the allocation, and a short one can be guessed. "
            "Keep the seed and the allocation from those who recruit until it is revealed."
        )
    ]
    if len(seed) < _SHORT_SEED:
        notes.append(
            Kind.short_seed.note(
                f"The seed has only {counted(len(seed), 'character')}, so it could be guessed. For "
                f"a real trial leave out {mention('seed')}, and a strong one is drawn."
            )
        )
    if left_out:
        notes.append(
            Kind.left_out.note(
                f"{quoted(left_out, 30)} {'have' if left_out[1:] else 'has'} no pair, and so no "
                "arm and no row in the allocation."
            )
        )
    return notes
