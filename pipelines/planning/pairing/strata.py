"""The strata of --within: the combinations of its columns that occur."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.values import COLUMNS
from paircal.pipelines.wording import listed

JOINER = " / "


class Stratum(NamedTuple):
    """`members` are positions in the order of the labels. Without --within there is no name."""

    name: str | None
    members: Ints


def possible_names(within: Sequence[str]) -> list[str]:
    """Whatever --within could mean, before the header is known."""
    return [name for typed in within for name in (typed, *COLUMNS.check(mention("within"), typed))]


def stratum_columns(table: Table, within: Sequence[str]) -> dict[str, str]:
    """From each column to what it was called. A value is split at commas unless it is a column."""
    found: dict[str, str] = {}
    for typed in within:
        parts = COLUMNS.check(mention("within"), typed)
        if table.has(typed) or not parts:
            found.setdefault(table.resolve(typed, mention("within")), typed)
        else:
            for column in table.resolve_all(parts, mention("within")):
                found.setdefault(column, column)
    return found


def find_strata(clusters: ClusterList, columns: Sequence[str]) -> list[Stratum]:
    """Group the clusters, and refuse a stratum of one."""
    if not columns:
        return [Stratum(None, np.arange(len(clusters.order)))]
    read = [clusters.complete(column, "stratum") for column in columns]
    members = defaultdict(list)
    for at, row in enumerate(clusters.order):
        members[tuple(each.codes[row] for each in read)].append(at)
    strata = [
        Stratum(
            JOINER.join(each.names[code] for each, code in zip(read, codes, strict=True)),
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
            f"{mention('within')}: a stratum of one cluster cannot be paired, and in "
            f"'{JOINER.join(columns)}', {listed(lone, 4)}. Merge strata, take the cluster off the "
            f"list, or move the column to {mention('on')}."
        )
    return strata
