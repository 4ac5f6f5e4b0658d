"""From a list of clusters to its pairs."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.planning import matching
from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_MATCHED_CLUSTERS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.saving.folder import check_destination, write_files
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.planning.pairing.listing import Listing
from paircal.pipelines.planning.pairing.strata import (
    Stratum,
    find_strata,
    possible_names,
    stratum_columns,
)
from paircal.pipelines.planning.pairing.variables import ClusterVariable, read_variables
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.selection.crossing import crossed_label
from paircal.pipelines.progress import announce
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.numerals import cell_text
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.spec.pairing_options import Matching
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted, listed

_FEW_PAIRS, _WEAK = 10, 0.5
# One stratum of this many clusters takes a second or two.
_SLOW_CLUSTERS = 400


def form_pairs(source: Any, wanted: Matching, reading: ReadOptions, out: Path | None) -> Listing:
    """Pair the clusters and, given a file, write them to it."""
    if not wanted.on:
        raise InputError(f"{mention('on')} must name at least one column.")
    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError(f"{mention('out')} must name a .csv file, not '{out}'.")
        check_destination(out.parent, [out.name])
    strata_names = possible_names(wanted.within)
    others, as_labels = [*wanted.on, *strata_names], [*wanted.categorical, *strata_names]
    clusters = ClusterList(
        source, wanted.cluster, others, as_labels, strata_names, reading, MAX_MATCHED_CLUSTERS
    )
    clusters.check_none_passed_over()
    if clusters.table.rows < 2:
        raise InputError(f"There is only one cluster in {clusters.table.name}, and a pair is two.")
    variables = read_variables(clusters, "on", wanted.on, wanted.categorical)
    within = stratum_columns(clusters.table, wanted.within, "within")
    strata = find_strata(clusters, list(within), "within", "on")
    # Everything below goes by the order of the labels, so not even rounding depends on the file's.
    labels = [clusters.labels[row] for row in clusters.order]
    coordinates, notes = _coordinates(variables)
    distances = matching.distance_matrix(coordinates)
    if wanted.progress:
        _announce_if_slow(strata)
    by_stratum = [own[matching.optimal_pairs(distances[np.ix_(own, own)])] for _, own in strata]
    pairs = np.concatenate(by_stratum)
    apart = distances[pairs[:, 0], pairs[:, 1]]
    typical = float(np.median(distances[np.triu_indices(len(labels), 1)]))
    in_strata = [each.name for each, own in zip(strata, by_stratum, strict=True) for _ in own]
    numbers = list(range(1, len(pairs) + 1))
    facts: dict[str, Any] = {
        "total_distance": float(apart.sum()),
        "correlations": {
            each.name: matching.within_pair_correlation(each.columns, pairs) for each in variables
        },
        "left_out": [labels[at] for at in np.setdiff1d(np.arange(len(labels)), pairs)],
        "pairs": [
            {
                "pair": numbers[at],
                "stratum": in_strata[at],
                "clusters": [labels[one], labels[other]],
                "distance": float(apart[at]),
                # Rounding must not decide between distances that are equal.
                "poor": bool(apart[at] > typical + 1e-9),
                "values": {each.name: [each.values[one], each.values[other]] for each in variables},
            }
            for at, (one, other) in enumerate(pairs)
        ],
    }
    clusters.make_room("pair", "distance")
    frame = _write(clusters, clusters.order[pairs], numbers, apart, out)
    headline = (
        f"{counted(len(pairs), 'pair')} from {len(labels):,} clusters, matched on "
        f"{listed(each.name for each in variables)}"
        f"{f' within {listed(within.values())}' if within else ''}. The total Mahalanobis "
        f"distance is {apart.sum():.3f}, the least possible."
    )
    uses = [each.use for each in variables]
    uses += [ColumnUse(clusters.table, column, "labels") for column in within]
    notes += _pair_notes(facts, typical, bool(within)) + clusters.notes(uses)
    return Listing(
        frame, headline, _tables(facts, crossed_label(list(within.values()))), facts, notes
    )


def _announce_if_slow(strata: list[Stratum]) -> None:
    """The solver's time grows with the cube of the clusters in a stratum."""
    sizes = [len(each.members) for each in strata]
    if sum(size**3 for size in sizes) >= _SLOW_CLUSTERS**3:
        announce(
            f"Finding the best pairs of {sum(sizes):,} clusters. Nothing more is shown until that "
            "is done: about 15 seconds for 1,000 in one stratum, and 2 minutes for 2,000."
        )


def _coordinates(variables: list[ClusterVariable]) -> tuple[Floats, list[Note]]:
    coordinates, used = matching.whitened(np.hstack([each.columns for each in variables]))
    if not used:
        raise InputError(
            f"Every cluster has the same {quoted([each.name for each in variables])}, so there is "
            f"nothing to match on. Give {mention('on')} a column that varies."
        )
    notes, start = [], 0
    for each in variables:
        width = each.columns.shape[1]
        counts = sum(start <= place < start + width for place in used)
        start += width
        if not matching.centred(each.columns).any():
            message = f"'{each.name}' is the same for every cluster, and was left out."
        elif counts == 0:
            message = f"'{each.name}' follows from the variables before it, and was left out."
        elif counts < width - 1:
            message = (
                f"Part of '{each.name}' follows from the variables before it, and was left out."
            )
        else:
            continue
        notes.append(Kind.unused_variable.note(message))
    if len(used) == len(coordinates) - 1 > 1:
        message = (
            f"With {len(used)} variables and indicators for {len(coordinates)} clusters, every two "
            "clusters are equally far apart, so these pairs are arbitrary. Match on fewer."
        )
        notes.append(Kind.arbitrary_pairs.note(message))
    return coordinates, notes


def _write(
    clusters: ClusterList, rows: Ints, numbers: list[int], apart: Floats, out: Path | None
) -> pd.DataFrame:
    """`rows` has each pair's two rows of the file. A cluster in no pair gets empty cells."""
    number, distance = np.zeros(len(clusters.labels), int), np.full(len(clusters.labels), np.nan)
    number[rows], distance[rows] = np.array(numbers)[:, None], apart[:, None]
    if out is not None:
        added = {
            "pair": [str(each or "") for each in number.tolist()],
            "distance": [cell_text(each).replace(".", clusters.mark) for each in distance.tolist()],
        }
        write_files(out.parent, {out.name: clusters.as_csv(added, [True] * len(number))})
    pair = number if number.all() else pd.array([n or None for n in number.tolist()], "Int64")
    return clusters.frame({"pair": pair, "distance": distance})


def _pair_notes(facts: dict[str, Any], typical: float, strata: bool) -> list[Note]:
    notes, pairs, left = [], facts["pairs"], facts["left_out"]
    if left:
        where = f" in {len(left)} of the strata" if strata else ""
        notes.append(
            Kind.left_out.note(
                f"The number of clusters is odd{where}, so "
                f"{quoted(left, len(left))} {'are' if left[1:] else 'is'} left out, with no pair. "
                "That choice gives the least total distance."
            )
        )
    if poor := [f"{each['pair']} ({quoted(each['clusters'])})" for each in pairs if each["poor"]]:
        notes.append(
            Kind.poor_pairs.note(
                f"{'Pairs' if poor[1:] else 'Pair'} {listed(poor)} {'are' if poor[1:] else 'is'} "
                "poor: further apart than two clusters picked at random usually are "
                f"({typical:.2f}). Check the values, and adjust for them in the analysis."
            )
        )
    known = {name: value for name, value in facts["correlations"].items() if value is not None}
    if known and len(pairs) <= _FEW_PAIRS:
        needed = matching.break_even_correlation(len(pairs))
        if weak := [name for name, value in known.items() if value < max(_WEAK, needed)]:
            notes.append(
                Kind.weak_matching.note(
                    f"With {len(pairs)} pairs and a weak correlation in {quoted(weak)}, matching "
                    f"may cost more degrees of freedom than it gains: {len(pairs) - 1} are left of "
                    f"{2 * len(pairs) - 2}. It pays only if the outcome's own correlation within "
                    f"pairs is above about {needed:.2f}."
                )
            )
    return notes


def _tables(facts: dict[str, Any], within: str) -> list[Cells]:
    rows = [
        [
            f"{each['pair']} !" if each["poor"] else str(each["pair"]),
            *([each["stratum"]] if within else []),
            *each["clusters"],
            f"{each['distance']:.3f}",
        ]
        for each in facts["pairs"]
    ]
    header = ["pair", *filter(None, [within]), "cluster", "cluster", "distance"]
    poor = "! A poor pair." if any(each["poor"] for each in facts["pairs"]) else ""
    correlations = [[name, Rounding(2)(value)] for name, value in facts["correlations"].items()]
    footer = (
        "`paircal power --matching-correlation` asks for this correlation in the outcome. The "
        "outcome's baseline value is the best guide, and overstates it as far as clusters change."
    )
    return [
        Cells("Pairs", header, rows, len(header) - 1, poor),
        Cells("Within-pair correlation", ["variable", "correlation"], correlations, 1, footer),
    ]
