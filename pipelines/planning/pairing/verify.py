"""Checking an allocation against its record, and naming whatever differs."""

import hashlib
from collections import Counter, defaultdict
from pathlib import Path

import pandas as pd

from paircal.models.support.errors import InputError
from paircal.pipelines.output.spreadsheet import unescaped
from paircal.pipelines.planning.pairing.cluster_list import as_frame
from paircal.pipelines.planning.pairing.listing import Listing
from paircal.pipelines.planning.pairing.record import (
    ARMS,
    RECORD,
    TABLE,
    AllocationRecord,
    control_and_intervention,
    delimiter_of,
    digest,
    parsed,
    read_file,
    read_record,
)
from paircal.pipelines.reading.files import file_hash, reader_errors
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.wording import counted

_MOST_NAMED = 8


def verify(folder: Path, source: Path | None) -> Listing:
    """Recompute the allocation in a folder. With `source`, check that it was the input."""
    if folder.name in (TABLE, RECORD) and folder.is_file():
        folder = folder.parent
    record, intact = read_record(folder)
    table = read_file(folder, TABLE)
    header, *rows = parsed(table) or [[]]
    found = [] if intact else [f"{RECORD} was changed after it was written"]
    try:
        found += _against_seed(record)
        changes = _against_table(record, header, rows)
        if not changes and hashlib.sha256(table).hexdigest() != record.allocation_sha256:
            changes = [_same_cells(record, rows)]
        found += changes + (_against_input(record, source) if source else [])
    except (KeyError, TypeError, ValueError) as error:
        # A changed record may hold anything, and has failed already.
        if intact or isinstance(error, InputError):
            raise
    if found:
        more = f"; and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
        raise InputError(
            f"The allocation in {folder} does not verify: {'; '.join(found[:_MOST_NAMED])}{more}."
        )
    compared = (
        f"{source.name} is the input that was randomized."
        if source
        else f"The input, {record.input['name']}, was not compared."
    )
    headline = (
        f"Verified. All {counted(len(rows) // 2, 'pair')} follow from the seed, and {TABLE} is as "
        f"paircal {record.version} wrote it at {record.time}. {compared} The record's fingerprint "
        f"is {record.fingerprint}."
    )
    facts = {
        "allocation": [{k: v for k, v in e.items() if k != "sha256"} for e in record.allocation],
        "left_out": record.left_out,
        "fingerprint": record.fingerprint,
    }
    names, cluster = list(map(unescaped, header)), unescaped(record.cluster_column)
    frame = as_frame(names, list(zip(*rows, strict=True)), cluster)
    if delimiter_of(table) == ";":
        # Semicolons mark a list that left open whether 1.250 is over a thousand.
        frame = pd.DataFrame([list(map(unescaped, row)) for row in rows], columns=names)
    return Listing(frame, headline, [], facts, [])


def _recomputed(record: AllocationRecord) -> dict[str, str]:
    """Each cluster's arm, from the seed and the pairs alone."""
    pairs = defaultdict(list)
    for entry in record.allocation:
        pairs[entry["pair"]].append(entry["cluster"])
    return {
        label: arm
        for two in pairs.values()
        for arm, label in zip(ARMS, control_and_intervention(record.seed, *two), strict=True)
    }


def _against_seed(record: AllocationRecord) -> list[str]:
    arms = _recomputed(record)
    wrong = [each["cluster"] for each in record.allocation if each["arm"] != arms[each["cluster"]]]
    return [f"its seed does not give the arms recorded for {quoted(wrong)}"] if wrong else []


def _against_table(record: AllocationRecord, header: list[str], rows: list[list[str]]) -> list[str]:
    names = [column["name"] for column in record.columns]
    found = []
    if lost := list(Counter(names) - Counter(header)):
        found.append(f"{TABLE} has lost the column {quoted(lost)}")
    if gained := list(Counter(header) - Counter(names)):
        found.append(f"{TABLE} has gained the column {quoted(gained)}")
    if header != names:
        return found or [f"the columns of {TABLE} are in another order"]
    if ragged := [at for at, row in enumerate(rows, 2) if len(row) != len(header)]:
        return [f"row {ragged[0]} of {TABLE} has the wrong number of cells"]

    cluster, pair = header.index(record.cluster_column), header.index(record.pair_column)
    labels = [unescaped(row[cluster]) for row in rows]
    recorded, arms = {each["cluster"]: each for each in record.allocation}, _recomputed(record)
    found += [f"cluster '{name}' is missing from {TABLE}" for name in recorded.keys() - labels]
    extra = Counter(labels) - Counter(list(recorded))
    found += [f"cluster '{name}' was added to {TABLE}" for name in extra]
    # Only while the rows are in their order does a column's hash show that it changed.
    changed = [
        column["name"]
        for at, column in enumerate(record.columns)
        if labels == list(recorded) and digest([row[at] for row in rows]) != column["sha256"]
    ]
    for label, row in zip(labels, rows, strict=True):
        if label not in recorded:
            continue
        own = recorded[label]
        if row[-1] != arms[label]:
            found.append(
                f"cluster '{label}' of pair '{own['pair']}' has the arm '{row[-1]}' in {TABLE}, "
                f"but the seed gives '{arms[label]}'"
            )
        elif digest(row) != own["sha256"]:
            moved = record.pair_column in changed and row[pair] != own["pair"]
            what = f"from pair '{own['pair']}' to '{row[pair]}'" if moved else ""
            what = what or (f"in {quoted(changed)}" if changed else "in some column")
            found.append(f"cluster '{label}' was changed in {TABLE}, {what}")
    return sorted(found)


def _same_cells(record: AllocationRecord, rows: list[list[str]]) -> str:
    if list(map(digest, rows)) != [each["sha256"] for each in record.allocation]:
        return f"the rows of {TABLE} are in another order"
    return (
        f"no cell differs, but {TABLE} was saved again with other line ends, quotes or encoding, "
        "as a spreadsheet or git may do"
    )


def _against_input(record: AllocationRecord, source: Path) -> list[str]:
    if not record.input["file"]:
        raise InputError("A data frame was randomized, so there is no input file to compare.")
    with reader_errors(source):
        same = file_hash(source) == record.input["sha256"]
    return [] if same else [f"{source} is not the {record.input['name']} that was randomized"]
