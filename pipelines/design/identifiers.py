"""Pair and cluster ids that are one number spelt in two ways, such as 01 and 1."""

from collections import defaultdict
from decimal import Decimal, InvalidOperation

import numpy as np

from paircal.models.arrays import Ints
from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.table import Labels
from paircal.pipelines.wording import listed


def same_number(labels: Labels) -> list[list[int]]:
    """Groups of labels that are the same number, the shortest spelling first."""
    if len(set(labels.values)) == len(labels.values):
        return []
    groups = defaultdict(list)
    for code, name in enumerate(labels.names):
        try:
            number = Decimal(name)
        except InvalidOperation:
            continue
        if number.is_finite():
            groups[number].append(code)
    repeated = [group for group in groups.values() if len(group) > 1]
    return [sorted(group, key=lambda code: len(labels.names[code])) for group in repeated]


def settle_pairs(
    pairs: Labels, column: str, arm: Ints, cluster: Ints | None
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
                f"The pair column '{column}' has both {spelt}, each with rows in both arms, so "
                "they could be one pair or two. Spell one pair one way, or give "
                f"{mention('cluster')} with ids that differ between pairs."
            )
        recode[group] = group[0]
        merged.append(spelt)
    messages = [
        f"In '{column}', these were read as {reading}: {listed(found, 4)}."
        for found, reading in (
            (merged, "one pair each, being the same number"),
            (apart, "different pairs, since each has its own clusters in both arms"),
        )
        if found
    ]
    return recode[pairs.codes], [Kind.pair_ids.note(message) for message in messages]


def settle_clusters(clusters: Labels, column: str, unit: Ints) -> tuple[Ints, list[Note]]:
    """Read 07 and 7 as one cluster where they meet in the same arm of a pair."""
    recode = np.append(np.arange(len(clusters.names)), -1)
    merged = []
    for group in same_number(clusters):
        units = [set(unit[clusters.codes == code]) for code in group]
        if sum(map(len, units)) > len(set().union(*units)):
            recode[group] = group[0]
            merged.append(" and ".join(f"'{clusters.names[code]}'" for code in group))
    if not merged:
        return clusters.codes, []
    message = f"In '{column}', these were read as one cluster each: {listed(merged, 4)}."
    return recode[clusters.codes], [Kind.cluster_ids.note(message)]
