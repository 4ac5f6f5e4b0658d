"""Refusing clusters that cannot have been randomized as the data say."""

import numpy as np

from paircal.models.estimators.paired import LARGE_STRATUM, PairedDesign
from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.trial import Trial
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.cohort import RowGroups
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns

_MOST_ROWS_AS_CLUSTERS = 1_000


def check_clusters(
    table: Table,
    groups: RowGroups,
    usable: Flags,
    paired: Flags,
    pairs: tuple[str, ...],
    clusters: tuple[str, ...],
    columns: Columns,
) -> list[Note]:
    """A cluster lies in one arm of one pair or stratum, unless ids start again in each."""
    pair, cluster, scheme = groups.pair[paired], groups.cluster[paired], columns.scheme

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
            "whole, so correct the arm or the cluster. If ids start again in each district or "
            f"arm, name both columns, as in {mention('cluster', f'district,{columns.cluster}')}."
        )
    reused = np.bincount(cluster)[cluster] > 1
    if not reused.any():
        return []
    if scheme.paired and _numbered_afresh(pair, cluster):
        message = "Cluster ids repeat from pair to pair, so they were read as numbered within each."
        return [Kind.cluster_ids.note(message)]
    arm = groups.arm[paired]
    crossing = np.intersect1d(cluster[arm == 0], cluster[arm == 1])
    own = np.flatnonzero(cluster == (crossing[0] if crossing.size else cluster[reused.argmax()]))
    one, other = own[0], own[np.argmax(arm[own] != arm[own[0]]) or 1]
    remedy = f"Check {mention(scheme.group)}, or correct the {scheme.group}."
    if crossing.size:
        remedy = (
            "paircal cannot analyse a stepped wedge or a crossover, in which clusters change arm."
        )
    both_columns = ",".join(dict.fromkeys([str(columns.group), str(columns.cluster)]))
    raise InputError(
        f"Cluster '{clusters[cluster[one]]}' is in {'both arms and ' if crossing.size else ''}two "
        f"{scheme.groups}, '{pairs[pair[one]]}' and '{pairs[pair[other]]}': see {where(one)} and "
        f"{where(other)}. {remedy} If these are different clusters, whose ids start again in each "
        f"{scheme.group}, give {mention('cluster', both_columns)}."
    )


def _numbered_afresh(pair: Ints, cluster: Ints) -> bool:
    """Whether ids that repeat are places in a pair: most repeat, and the pairs are small."""
    ids, sizes = np.bincount(cluster), np.bincount(pair)[pair]
    return bool((ids[cluster] > 1).mean() > 0.5 and np.isin(sizes, (2, 3)).mean() > 0.8)


def check_rows_as_clusters(trial: Trial, columns: Columns, distinct: bool) -> None:
    """With no column of clusters, only the user knows that the rows are `distinct` ones."""
    telling = (trial.size if columns.trials else trial.outcome)[trial.observed]
    if len(telling) > _MOST_ROWS_AS_CLUSTERS or np.median(telling) <= 1:
        raise InputError(
            f"These {len(telling):,} rows may be participants, and not whole clusters. Give "
            f"{mention('cluster')}. If each row is a cluster, name any column that numbers them."
        )
    if not distinct:
        raise InputError(
            f"If a cluster has several of these {len(telling):,} rows, the interval would be too "
            f"narrow. Name the column of clusters with {mention('cluster')} or, if each row is a "
            f"whole cluster, give {mention('distinct_rows', True)}."
        )


def refuse_large_pairs(assignment: Assignment, column: str) -> None:
    """Strata that are given as pairs waste df, and make the two-level methods too confident."""
    if PairedDesign(assignment).merges_many_clusters:
        raise InputError(
            f"Most clusters are in 'pairs' of {LARGE_STRATUM} or more, which are strata. Give "
            f"{mention('stratum', column)} in place of {mention('pair')}. To take one difference "
            f"from each all the same, add {mention('as_is', [column])}."
        )
