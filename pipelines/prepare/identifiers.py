"""Each row's pair or stratum and its cluster, where one number may be spelt as 01 and as 1."""

from collections import defaultdict
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, of_clusters
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.selection.crossing import BETWEEN_PARTS
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import listed


class Ids(NamedTuple):
    """Each row's codes, with −1 where one is missing, and the names that the codes stand for."""

    group: Ints
    group_names: tuple[str, ...]
    cluster: Ints
    cluster_names: tuple[str, ...]


def read_ids(table: Table, columns: Columns, arm: Ints) -> tuple[Ids, list[Note]]:
    """An unmatched trial is one group. Unnamed clusters are the arms of pairs, or else rows."""
    zeros, notes = np.zeros(table.rows, dtype=np.intp), list[Note]()
    clusters = table.labels(columns.cluster).in_natural_order() if columns.cluster else None
    ids = Ids(zeros, ("all",), zeros, ())
    if columns.group:
        groups = table.labels(columns.group).in_natural_order()
        known = clusters.codes if clusters else None
        codes, notes = _settle_groups(groups, columns.group, arm, known, columns.scheme)
        ids = ids._replace(group=codes, group_names=groups.names)
    if clusters and columns.cluster:
        codes, more = _settle_clusters(clusters, columns.cluster, 4 * ids.group + arm)
        return ids._replace(cluster=codes, cluster_names=clusters.names), notes + more
    if columns.rows_are_clusters:
        names = tuple(f"no. {row + 1}" for row in table.positions)
        ids = ids._replace(cluster=np.arange(table.rows), cluster_names=names)
    return ids, notes


def same_number(labels: Labels) -> list[list[int]]:
    """Groups of labels that are the same number or numbers, the shortest spelling first."""
    if len(set(labels.values)) == len(labels.values):
        return []
    groups = defaultdict(list)
    for code, name in enumerate(labels.names):
        groups[tuple(map(_number_or_text, name.split(BETWEEN_PARTS)))].append(code)
    repeated = [group for group in groups.values() if len(group) > 1]
    return [sorted(group, key=lambda code: len(labels.names[code])) for group in repeated]


def _number_or_text(label: str) -> Decimal | str:
    try:
        number = Decimal(label)
    except InvalidOperation:
        return label
    return number if number.is_finite() else label


def _settle_groups(
    pairs: Labels, column: str, arm: Ints, cluster: Ints | None, scheme: Scheme
) -> tuple[Ints, list[Note]]:
    """Let the design decide whether 01 and 1 are one pair or two, and refuse where it cannot."""
    groups = same_number(pairs)
    if not groups:
        return pairs.codes, []
    recode = np.append(np.arange(len(pairs.names)), -1)
    merged, apart = [], []
    for group in groups:
        rows = [pairs.codes == code for code in group]
        spelt = " and ".join(f"'{pairs.names[code]}'" for code in group)
        one_pair = sum({0, 1} <= set(arm[these]) for these in rows) < 2
        if not one_pair and cluster is not None:
            # Ids that other pairs use as well are only positions within a pair, and prove nothing.
            elsewhere = set(cluster[~np.any(rows, axis=0)])
            own = [set(cluster[these]) - elsewhere for these in rows]
            if all(own):
                one_pair = sum(map(len, own)) > len(set().union(*own))
                if not one_pair:
                    apart.append(spelt)
                    continue
        if not one_pair:
            raise InputError(
                f"The {scheme.group} column '{column}' has both {spelt}, each with rows in both "
                f"arms, so they could be one {scheme.group} or two. Spell one {scheme.group} one "
                f"way, or give {mention('cluster')} with ids that differ between {scheme.groups}."
            )
        recode[group] = group[0]
        merged.append(spelt)
    messages = [
        f"In '{column}', these were read as {reading}: {_named(found)}."
        for found, reading in (
            (merged, f"one {scheme.group} each, being the same number"),
            (apart, f"different {scheme.groups}, since each has its own clusters in both arms"),
        )
        if found
    ]
    return recode[pairs.codes], [Kind.pair_ids.note(message) for message in messages]


def _named(labels: list[str]) -> str:
    return of_clusters(listed(labels, 4), "[withheld]")


def _settle_clusters(clusters: Labels, column: str, place: Ints) -> tuple[Ints, list[Note]]:
    """Read 07 and 7 as one cluster where they meet in the same arm of a pair."""
    recode = np.append(np.arange(len(clusters.names)), -1)
    merged = []
    for group in same_number(clusters):
        places = [set(place[clusters.codes == code]) for code in group]
        if sum(map(len, places)) > len(set().union(*places)):
            recode[group] = group[0]
            merged.append(" and ".join(f"'{clusters.names[code]}'" for code in group))
    if not merged:
        return clusters.codes, []
    message = f"In '{column}', these were read as one cluster each: {_named(merged)}."
    return recode[clusters.codes], [Kind.cluster_ids.note(message)]
