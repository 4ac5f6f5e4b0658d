"""--allocation: the design, the arms and any constraint, from what `randomize` wrote."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import join_commas, mention
from paircal.models.trial.allocations import Constraint
from paircal.models.trial.assignment import ARMS, Assignment
from paircal.pipelines.allocation.checking import allocation_folder, verified_record
from paircal.pipelines.allocation.record import TABLE, AllocationRecord
from paircal.pipelines.prepare.selection.join import Join, Reader, join_file, read_second
from paircal.pipelines.reading.names import name_key, quoted
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.spreadsheet import unescaped
from paircal.pipelines.spec.column_options import DESIGN_OPTIONS, Columns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.spec.values import as_names


def columns_given(given: Mapping[str, Any]) -> Columns:
    """The options on columns, with those that an allocation settles filled in."""
    if (path := Selection.take(given).allocation) is None:
        return Columns.take(given)
    record = verified_record(path)
    strata = list(map(unescaped, record.stratum_columns))
    design: dict[str, Any] = {"unmatched": True}
    if record.pair_column is not None:
        design = {"pair": unescaped(record.pair_column)}
    elif strata:
        design = {"stratum": strata[0] if len(strata) == 1 else join_commas(strata)}
    [(option, value)] = design.items()
    for name in DESIGN_OPTIONS:
        if given.get(name) and (name != option or _keys(given[name]) != _keys(value)):
            raise InputError(
                f"The allocation was randomized with {mention(option, value)}, and "
                f"{mention('allocation')} takes the design from it. Leave out {mention(name)}."
            )
    usual = {"arm": "arm", "cluster": unescaped(record.cluster_column)}
    return Columns.take(usual | {n: v for n, v in given.items() if v is not None} | design)


def _keys(typed: Any) -> set[str]:
    return set(map(name_key, as_names(typed)))


@dataclass(frozen=True)
class JoinedAllocation:
    """A verified record, and the join of its table with the data."""

    record: AllocationRecord
    join: Join

    def honoured(self, assignment: Assignment, table: Table, rows: Ints) -> Assignment:
        """The assignment with any constraint, once its arms are seen to be the allocation's.

        `rows` has one row of the table for each of its clusters.
        """
        record, places = self.record, self.join.rows_for(table)[rows]
        treated = record.treated
        if (wrong := treated[places] != assignment.arm).any():
            first = int(wrong.argmax())
            raise InputError(
                f"The data and the allocation disagree on the arm of "
                f"{quoted([assignment.labels[at] for at in np.flatnonzero(wrong)])}. For "
                f"'{assignment.labels[first]}', the allocation has "
                f"{ARMS[int(treated[places[first]])]}. Clusters are analysed as they were "
                f"randomized, so correct the data, or check {mention('arm')} and "
                f"{mention('control')}."
            )
        if record.cutoff is None:
            return assignment
        constraint = Constraint(record.standard, treated, record.cutoff, places)
        return replace(assignment, constraint=constraint)

    def described(self) -> Record:
        """What a result keeps of it. That has no seed, and no cluster's label."""
        record, intervention = self.record, int(self.record.treated.sum())
        return {
            "control": len(record.allocation) - intervention,
            "intervention": intervention,
            "ratio": record.ratio,
            "stratified_by": list(map(unescaped, record.stratum_columns)),
            "balanced_on": list(dict.fromkeys(each["variable"] for each in record.balanced)),
            "cutoff": record.cutoff,
            "constraint": record.constraint,
            "version": record.version,
            "time": record.time,
            "fingerprint": record.fingerprint,
        }


def join_allocation(
    first: Table,
    path: Path,
    record: AllocationRecord,
    columns: Columns,
    wanted: list[str],
    read: Reader,
    reading: ReadOptions,
) -> JoinedAllocation:
    """Add the `wanted` columns of allocation.csv."""
    theirs, ours = unescaped(record.cluster_column), str(columns.cluster)
    if ours == theirs and not first.has(ours):
        raise InputError(
            f"The allocation's clusters are in '{theirs}', and {first.name} has no such column. "
            f"Give its own as {mention('cluster')}."
        )
    second = read_second(allocation_folder(path) / TABLE, read, replace(reading, sheet=None))
    join = join_file(first, second, ours, theirs, wanted, "allocation")
    # The data may spell the arms in their own way, so `honoured` compares those.
    conflicts = {name: rows for name, rows in join.conflicts.items() if name_key(name) != "arm"}
    return JoinedAllocation(record, replace(join, conflicts=conflicts))
