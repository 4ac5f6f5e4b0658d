"""People or clusters that a joined file lists, and that have no row in the data."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.pipelines.prepare.arms import NO_ARM, OTHER_ARM
from paircal.pipelines.prepare.expressions.trees import All, columns_of
from paircal.pipelines.prepare.selection.filters import Conditions, not_ruled_out
from paircal.pipelines.prepare.selection.join import Join
from paircal.pipelines.prepare.selection.raw_values import identities
from paircal.pipelines.results.tables import Enrolment
from paircal.pipelines.spec.column_options import Columns


def enrolment(
    join: Join, conditions: Conditions, columns: Columns, rows: Ints, cluster: Ints, arm: Ints
) -> Iterator[Enrolment]:
    """A joined file's entry, unless every row of it that could be analysed has a match.

    `rows` has one analysed row for each participant, and `cluster` and `arm` say where each is.
    """
    second, matches = join.second, join.rows[rows]
    has_key = identities(second, join.second_key) >= 0
    absent = has_key & join.unused
    if not absent.any():
        return
    matched = matches >= 0
    arms = _arms(join, columns, matches[matched], arm[matched])
    counted = _not_excluded(join, conditions, absent & (arms != OTHER_ARM))
    if not counted.any():
        return
    kind, whole_clusters = _listed_kind(matches[matched], cluster[matched], columns), {}
    if kind == "participant" and columns.cluster and second.has(columns.cluster):
        codes = identities(second, second.resolve(columns.cluster, mention("join")))
        lost = counted & (codes >= 0) & ~np.isin(codes, codes[~join.unused])
        for code, name in enumerate(ARMS):
            whole_clusters[f"clusters_{name}"] = len(np.unique(codes[lost & (arms == code)]))
    yield Enrolment(
        file=second.name,
        of=kind,
        listed=int(has_key.sum()),
        no_row=int(absent.sum()),
        **{name: int((counted & (arms == code)).sum()) for code, name in enumerate(ARMS)},
        arm_unknown=int((counted & (arms == NO_ARM)).sum()),
        **whole_clusters,
    )


def _listed_kind(matches: Ints, cluster: Ints, columns: Columns) -> str:
    """What one row of the joined file stands for, going by the rows that it matches."""
    keys, places = len(np.unique(matches)), np.unique([matches, cluster], axis=1).shape[1]
    if keys == places == len(np.unique(cluster)):
        return "cluster"
    return "participant" if keys == len(matches) and not columns.trials else "row"


def _arms(join: Join, columns: Columns, matches: Ints, arm: Ints) -> Ints:
    """The arm of each row of the joined file, from its own column of arms, or else of clusters.

    The file may spell them in its own way, so their meaning is learned from the rows that match.
    """
    second, arms = join.second, np.full(join.second.rows, NO_ARM)
    for name, unseen in ((columns.cluster, NO_ARM), (columns.arm, OTHER_ARM)):
        if not (name and second.has(name)):
            continue
        codes = identities(second, second.resolve(name, mention("join")))
        seen = np.zeros((codes.max() + 2, len(ARMS)), dtype=bool)
        seen[codes[matches], arm] = True
        meaning = np.select([seen.all(axis=1), seen.any(axis=1)], [NO_ARM, seen[:, 1]], unseen)
        known = (codes >= 0) & (meaning[codes] != NO_ARM)
        arms[known] = meaning[codes[known]]
    return arms


def _not_excluded(join: Join, conditions: Conditions, these: Flags) -> Flags:
    """Those of its rows that no condition rules out, as far as its own columns can tell."""
    for text, condition in conditions.items():
        for part in condition.parts if isinstance(condition, All) else [condition]:
            if all(map(join.second.has, columns_of(part))):
                # A value that only the data have is an error in the joined file alone.
                with suppress(InputError):
                    these = not_ruled_out(join.second, {text: part}, these)
    return these
