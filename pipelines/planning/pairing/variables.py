"""The variables that clusters are matched or balanced on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_DESIGN_COLUMNS
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.odd_values import refuse_codes
from paircal.pipelines.reading.names import quoted


@dataclass(frozen=True)
class ClusterVariable:
    """One variable, with the clusters in the order of their labels.

    `columns` has a row for each cluster: its value, or an indicator for each of the `categories`.
    """

    name: str
    values: list[Any]
    columns: Floats
    use: ColumnUse
    categories: tuple[str, ...] = ()


def read_variables(
    clusters: ClusterList, option: str, typed: Sequence[str], categorical: Sequence[str]
) -> list[ClusterVariable]:
    """The columns that an option names, of which every cluster must have a value."""
    table, flag, found = clusters.table, mention(option), []
    names = table.resolve_all(typed, flag)
    codes = table.resolve_all(categorical, mention("categorical"))
    if stray := [name for name in codes if name not in names]:
        raise InputError(f"{mention('categorical')} names {quoted(stray)}, which {flag} does not.")
    if clusters.cluster in names:
        raise InputError(f"{flag} names '{clusters.cluster}', which holds the clusters' labels.")
    for name in names:
        if name not in codes and table.is_numeric(name):
            numbers = table.numbers(name)
            clusters.check_complete(name, np.isnan(numbers), f"value for {flag}")
            numbers = numbers[clusters.order]
            use = ColumnUse(table, name, "numbers")
            found.append(ClusterVariable(name, numbers.tolist(), numbers[:, None], use))
        else:
            read = clusters.complete(name, f"value for {flag}").in_natural_order()
            own = read.codes[clusters.order]
            indicators = np.equal.outer(own, np.arange(len(read.names))).astype(float)
            use, values = ColumnUse(table, name, "labels"), [read.names[code] for code in own]
            found.append(ClusterVariable(name, values, indicators, use, read.names))
        if sum(each.columns.shape[1] for each in found) > MAX_DESIGN_COLUMNS:
            raise InputError(
                f"With '{name}', {flag} has over {MAX_DESIGN_COLUMNS} variables and categories. "
                "Use a few that predict the outcome."
            )
    refuse_codes([each.use for each in found], np.ones(table.rows, dtype=bool))
    return found
