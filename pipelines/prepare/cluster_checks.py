"""Refusing clusters that cannot have been randomized as the data say."""

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.cohort import RowGroups
from paircal.pipelines.prepare.outcome import Outcome
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns

_MOST_NUMBERED = 6
_MOST_ROWS_AS_CLUSTERS = 1_000


def check_clusters(
    table: Table,
    groups: RowGroups,
    usable: Flags,
    paired: Flags,
    pairs: tuple[str, ...],
    clusters: tuple[str, ...],
    scheme: Scheme,
) -> list[Note]:
    """A cluster lies in one arm of one pair or stratum, unless ids start again in each."""
    pair, cluster = groups.pair[paired], groups.cluster[paired]

    def where(group: int) -> str:
        later = groups.rows[groups.starts[paired][group] :]
        return table.where(later[usable[later].argmax()])

    if (cluster < 0).any():
        remedy = "."
        if scheme.paired:
            remedy = (
                f", or leave out {mention('cluster')} to take each arm of a pair as one cluster."
            )
        raise InputError(
            f"The cluster is empty in {where(int(cluster.argmin()))}. Fill it in{remedy}"
        )
    within_pair = pair * len(clusters) + cluster
    _, place, repeats = np.unique(within_pair, return_inverse=True, return_counts=True)
    if (repeats > 1).any():
        one, other = np.flatnonzero(place == repeats.argmax())[:2]
        of_group = f" of {scheme.group} '{pairs[pair[one]]}'" if len(pairs) > 1 else ""
        raise InputError(
            f"Cluster '{clusters[cluster[one]]}'{of_group} is in both arms: "
            f"see {where(one)} and {where(other)}. A cluster is randomized "
            "whole, so correct the arm or the cluster."
        )
    reused = np.bincount(cluster)[cluster] > 1
    if not reused.any():
        return []
    if _numbered_afresh(pair, groups.arm[paired], cluster, scheme):
        message = scheme.worded(
            "Cluster ids repeat from {group} to {group}, so they were read as numbered within each "
            "{group}."
        )
        return [Kind.cluster_ids.note(message)]
    one, other = np.flatnonzero(cluster == cluster[reused.argmax()])[:2]
    both = "both arms and " if groups.arm[paired][one] != groups.arm[paired][other] else ""
    raise InputError(
        f"Cluster '{clusters[cluster[one]]}' is in {both}two {scheme.groups}, "
        f"'{pairs[pair[one]]}' and '{pairs[pair[other]]}': see {where(one)} and {where(other)}. "
        f"Check {mention(scheme.group)}, correct the {scheme.group}, or give different clusters "
        "different ids."
    )


def _numbered_afresh(pair: Ints, arm: Ints, cluster: Ints, scheme: Scheme) -> bool:
    """Whether ids that repeat are different clusters.

    A column that varies within clusters, if taken for the pair or stratum, repeats the ids too,
    but keeps each in one arm. Ids that do so must lie in pairs and triples, or be few in all.
    """
    ids, treated = np.bincount(cluster), np.bincount(cluster, arm)
    in_both_arms = ((treated > 0) & (treated < ids))[cluster]
    sizes = np.bincount(pair)[pair]
    few = np.sort(ids)[-_MOST_NUMBERED:].sum() > 0.8 * len(cluster)
    small = len(pair) <= _MOST_NUMBERED * len(np.unique(pair))
    regular = np.isin(sizes, (2, 3)).mean() > 0.8 or (scheme.paired and few and small)
    return bool((ids[cluster] > 1).mean() > 0.5 and (in_both_arms.mean() > 0.2 or regular))


def check_rows_as_clusters(columns: Columns, outcome: Outcome, rows: Flags) -> list[Note]:
    """Refuse rows that look like participants' or like parts of clusters, and warn of the rest."""
    telling = outcome.size if columns.trials else outcome.values
    if rows.sum() > _MOST_ROWS_AS_CLUSTERS or np.median(telling[rows]) <= 1:
        raise InputError(
            f"These {rows.sum():,} rows may be participants, and not whole clusters. Give "
            f"{mention('cluster')}. If each row is a cluster, name any column that numbers them."
        )
    message = (
        f"Each of the {rows.sum():,} rows was taken as a whole cluster. If a cluster has several, "
        f"the interval is too narrow: give {mention('cluster')}."
    )
    return [Kind.rows_as_clusters.note(message)]
