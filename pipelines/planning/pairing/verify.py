"""What `randomize --verify` shows of an allocation that follows from its record."""

from pathlib import Path

import pandas as pd

from paircal.pipelines.allocation.checking import allocation_folder, verified_record
from paircal.pipelines.allocation.record import TABLE, delimiter_of, parsed, read_file
from paircal.pipelines.planning.pairing.cluster_list import as_frame
from paircal.pipelines.planning.pairing.listing import Listing
from paircal.pipelines.results.spreadsheet import unescaped
from paircal.pipelines.wording import counted


def verify(path: Path, source: Path | None) -> Listing:
    """Recompute the allocation in a folder. With `source`, check that it was the input."""
    record, table = verified_record(path, source), read_file(allocation_folder(path), TABLE)
    header, *rows = parsed(table)
    compared = (
        f"{source.name} is the input that was randomized."
        if source
        else f"The input, {record.input['name']}, was not compared."
    )
    scheme = record.scheme
    units = counted(scheme.count_units(len(record.strata), len(rows)), scheme.unit)
    causes = "the seed and the constraint" if record.constraint else "the seed"
    headline = (
        f"Verified. All {units} follow from {causes}, and {TABLE} is as paircal {record.version} "
        f"wrote it at {record.time}. {compared} The record's fingerprint is {record.fingerprint}."
    )
    facts = {
        "allocation": [{k: v for k, v in e.items() if k != "sha256"} for e in record.allocation],
        "left_out": record.left_out,
        "cutoff": record.cutoff,
        "fingerprint": record.fingerprint,
    }
    names, cluster = list(map(unescaped, header)), unescaped(record.cluster_column)
    frame = as_frame(names, list(zip(*rows, strict=True)), cluster)
    if delimiter_of(table) == ";":
        # Semicolons mark a list that left open whether 1.250 is over a thousand.
        frame = pd.DataFrame([list(map(unescaped, row)) for row in rows], columns=names)
    return Listing(frame, headline, [], facts, [])
