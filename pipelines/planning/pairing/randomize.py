"""From pairs to an allocation and its record."""

import hashlib
import os
import secrets
from collections import defaultdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.saving.folder import check_destination, write_secrets
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.planning.pairing.fragile import fragile_notes
from paircal.pipelines.planning.pairing.listing import Listing
from paircal.pipelines.planning.pairing.record import (
    ARMS,
    RECORD,
    RULE,
    TABLE,
    AllocationRecord,
    control_and_intervention,
    digest,
    parsed,
)
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.spec.pairing_options import Randomizing
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted, listed

_SHORT_SEED = 20


def allocate(source: Any, wanted: Randomizing, reading: ReadOptions, out: Path | None) -> Listing:
    """Randomize each pair and, given a folder, write the allocation and its record."""
    if out is not None:
        check_destination(out, [])
        if taken := [name for name in (TABLE, RECORD) if os.path.lexists(out / name)]:
            raise InputError(
                f"{out} already holds {listed(taken)}, and an allocation is never overwritten. "
                f"Check it with {mention('verify')}, or choose another folder."
            )
    seed = wanted.seed or secrets.token_hex(16)
    clusters = ClusterList(
        source, wanted.cluster, [wanted.pair], [wanted.pair], [wanted.pair], reading
    )
    column = clusters.table.resolve(wanted.pair, mention("pair"))
    pairs = _pairs(clusters, column)
    by_pair = {pair: control_and_intervention(seed, *two) for pair, two in pairs.items()}
    given = {
        label: {"pair": pair, "cluster": label, "arm": arm}
        for pair, two in by_pair.items()
        for arm, label in zip(ARMS, two, strict=True)
    }
    kept = [label in given for label in clusters.labels]
    left_out = [label for label in clusters.labels if label not in given]
    arms = [given[label]["arm"] if label in given else "" for label in clusters.labels]
    allocation = [given[label] for label in clusters.labels if label in given]
    clusters.make_room("arm")
    frame = clusters.frame({"arm": arms}).loc[kept]
    facts: dict[str, Any] = {"allocation": allocation, "left_out": left_out}
    headline = f"{counted(len(pairs), 'pair')} randomized. {RULE}"
    if out is not None:
        table = clusters.as_csv({"arm": arms}, kept)
        record = _record(clusters, column, seed, table, allocation, left_out)
        # The table comes second, so it never exists without its record.
        write_secrets(out, {RECORD: record.as_file(), TABLE: table})
        facts["fingerprint"] = record.fingerprint
        headline += f" The record's fingerprint is {record.fingerprint}."
        if not wanted.seed:
            headline += f" A seed was drawn at random, and is in {RECORD}."
    elif not wanted.seed:
        # With no record, the allocation could otherwise never be checked.
        facts["seed"] = seed
    rows = [[pair, *two] for pair, two in by_pair.items()]
    notes = [*_notes(seed, left_out), *fragile_notes(given)]
    notes += clusters.notes([ColumnUse(clusters.table, column, "labels")])
    return Listing(frame, headline, [Cells("Allocation", ["pair", *ARMS], rows, 3)], facts, notes)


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
            f"Correct '{column}', or leave it empty for a cluster that is not in the trial."
        )
    return pairs


def _record(
    clusters: ClusterList,
    pair: str,
    seed: str,
    table: bytes,
    allocation: list[dict[str, str]],
    left_out: list[str],
) -> AllocationRecord:
    header, *rows = parsed(table)
    cluster_column, pair_column = (
        header[clusters.table.columns.index(name)] for name in (clusters.cluster, pair)
    )
    return AllocationRecord(
        rule=RULE,
        seed=seed,
        input=clusters.table.source,
        version=version("paircal"),
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        cluster_column=cluster_column,
        pair_column=pair_column,
        left_out=left_out,
        allocation=[
            entry | {"sha256": digest(row)} for entry, row in zip(allocation, rows, strict=True)
        ],
        columns=[
            {"name": name, "sha256": digest(cells)}
            for name, *cells in zip(header, *rows, strict=True)
        ],
        allocation_sha256=hashlib.sha256(table).hexdigest(),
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
