"""The strata of --within or --stratum: the combinations of its columns that occur."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.prepare.selection.crossing import crossed_label, parts_of_key
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import listed


class Stratum(NamedTuple):
    """`members` are positions in the order of the labels. Without strata there is no name."""

    name: str | None
    members: Ints


def possible_names(within: Sequence[str]) -> list[str]:
    """Whatever the option could mean, before the header is known."""
    return [name for typed in within for name in (typed, *parts_of_key(typed))]


def stratum_columns(table: Table, within: Sequence[str], option: str) -> dict[str, str]:
    """From each column to what it was called. A value is split at commas unless it is a column."""
    found: dict[str, str] = {}
    for typed in within:
        parts = parts_of_key(typed)
        if table.has(typed) or not parts:
            found.setdefault(table.resolve(typed, mention(option)), typed)
        else:
            for column in table.resolve_all(parts, mention(option)):
                found.setdefault(column, column)
    return found


def find_strata(
    clusters: ClusterList, columns: Sequence[str], option: str, instead: str
) -> list[Stratum]:
    """Group the clusters, and refuse a stratum of one. `instead` is another option for a column."""
    if not columns:
        return [Stratum(None, np.arange(len(clusters.order)))]
    read = [clusters.complete(column, "stratum") for column in columns]
    members = defaultdict(list)
    for at, row in enumerate(clusters.order):
        members[tuple(each.codes[row] for each in read)].append(at)
    strata = [
        Stratum(
            crossed_label([each.names[code] for each, code in zip(read, codes, strict=True)]),
            np.array(own),
        )
        for codes, own in sorted(members.items())
    ]
    if lone := [
        f"'{name}' has only '{clusters.labels[clusters.order[own[0]]]}'"
        for name, own in strata
        if len(own) == 1
    ]:
        raise InputError(
            f"{mention(option)}: a stratum of one cluster cannot have both arms, and in "
            f"'{crossed_label(columns)}', {listed(lone, 4)}. Merge strata, take the cluster off "
            f"the list, or move the column to {mention(instead)}."
        )
    return strata
