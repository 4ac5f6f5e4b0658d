"""Checking an allocation against its record, and naming whatever differs."""

import hashlib
from collections import Counter
from itertools import islice
from pathlib import Path

from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import ARMS
from paircal.pipelines.allocation.record import (
    RECORD,
    TABLE,
    AllocationRecord,
    digest,
    parsed,
    read_file,
    read_record,
)
from paircal.pipelines.allocation.rule import first_passing, treated_clusters, tries
from paircal.pipelines.reading.files import file_hash, reader_errors
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.results.spreadsheet import unescaped

_MOST_NAMED = 8


def allocation_folder(path: Path) -> Path:
    """The folder that is meant, if one of its two files was named."""
    return path.parent if path.name in (TABLE, RECORD) and path.is_file() else path


def verified_record(path: Path, source: Path | None = None) -> AllocationRecord:
    """Recompute the allocation in a folder. With `source`, check that it was the input."""
    folder = allocation_folder(path)
    record, intact = read_record(folder)
    table = read_file(folder, TABLE)
    header, *rows = parsed(table) or [[]]
    found = [] if intact else [f"{RECORD} was changed after it was written"]
    try:
        arms = _recomputed(record)
        if wrong := [e["cluster"] for e in record.allocation if e["arm"] != arms[e["cluster"]]]:
            found.append(f"its seed does not give the arms recorded for {quoted(wrong)}")
        changes = _against_table(record, arms, header, rows)
        if not changes and hashlib.sha256(table).hexdigest() != record.allocation_sha256:
            changes = [_same_cells(record, rows)]
        found += changes + (_against_input(record, source) if source else [])
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        # A changed record may hold anything, and has failed already.
        if intact or isinstance(error, InputError):
            raise
    if found:
        more = f"; and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
        raise InputError(
            f"The allocation in {folder} does not verify: {'; '.join(found[:_MOST_NAMED])}{more}."
        )
    return record


def _recomputed(record: AllocationRecord) -> dict[str, str]:
    """Each cluster's arm, from the seed, the strata and any constraint alone."""
    labels = [entry["cluster"] for entry in record.allocation]
    treated = treated_clusters(record.seed, record.strata, record.ratio)
    if record.constraint and record.cutoff is not None:
        tried = islice(tries(record.seed, record.strata, record.ratio), record.constraint["tries"])
        _, treated = first_passing(tried, labels, record.standard, record.cutoff)
    return {label: ARMS[label in treated] for label in labels}


def _against_table(
    record: AllocationRecord, arms: dict[str, str], header: list[str], rows: list[list[str]]
) -> list[str]:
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

    cluster = header.index(record.cluster_column)
    labels = [unescaped(row[cluster]) for row in rows]
    recorded = {each["cluster"]: each for each in record.allocation}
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
        group = record.group_of(own)
        if row[-1] != arms[label]:
            place = f" of {record.scheme.group} '{group}'" if group else ""
            found.append(
                f"cluster '{label}'{place} has the arm '{row[-1]}' in {TABLE}, but the seed gives "
                f"'{arms[label]}'"
            )
        elif digest(row) != own["sha256"]:
            what = f"in {quoted(changed)}" if changed else "in some column"
            if record.pair_column in changed:
                pair = row[header.index(record.pair_column)]
                what = what if pair == group else f"from pair '{group}' to '{pair}'"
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
