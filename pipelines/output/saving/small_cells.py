"""The baseline, subgroup and survival tables, without the cells that describe one or two people."""

import math
from bisect import bisect
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from paircal.pipelines.results.content import Design
from paircal.pipelines.results.tables import Baseline, Subgroup, SurvivalPoint, marked_points
from paircal.pipelines.results.variable_labels import category_label

FEWEST = 3


def _is_small(count: float) -> bool:
    return 0 < count < FEWEST


def _to_merge(counts: Mapping[str, Sequence[int]], also: Collection[str] = ()) -> list[str]:
    """The levels with a small count, and the next smallest until their sums are no longer small.

    Blanking alone would not do, as a total less the other levels gives the count back.
    """
    merged = [level for level, own in counts.items() if level in also or any(map(_is_small, own))]
    others = sorted(counts.keys() - merged, key=lambda level: (sum(counts[level]), level))
    while merged and others and any(map(_is_small, np.sum([counts[m] for m in merged], axis=0))):
        merged.append(others.pop(0))
    return merged


def _merged_name(design: Design, column: str, people: Mapping[str, int]) -> str:
    """Such as "b or c". A category of one or two in the whole trial is only called "other"."""
    names = [category_label(design, column, level) for level, n in people.items() if n >= FEWEST]
    if len(names) < len(people):
        names.append("other")
    return " or ".join(names) + " (merged)"


def screened_baseline(design: Design, entries: list[Baseline]) -> list[Baseline]:
    """One covariate's entries, with a number's withheld and a category's merged where need be."""
    first = entries[0]
    if first.level is not None and first.count is None:
        # These are a category's mean shares of the clusters.
        size = (design.participants or 0) / (design.clusters or 1)
        rare = any(_is_small(round((entry.mean or 0) * entry.n * size)) for entry in entries)
        return withheld_baseline(entries) if rare else entries
    if first.of == "clusters" and not design.small_clusters:
        return entries
    if first.level is None:
        return [_withheld(entry) if _shows_people(entry) else entry for entry in entries]
    by_level = {str(level): list(own) for level, own in groupby(entries, lambda e: e.level)}
    counts = {level: [entry.count or 0 for entry in own] for level, own in by_level.items()}
    if not (merged := _to_merge(counts)):
        return entries
    if len(merged) == len(by_level):
        return withheld_baseline(entries)
    name = _merged_name(design, first.covariate, {m: sum(counts[m]) for m in merged})
    summed = [
        replace(
            arm[0],
            level=name,
            count=sum(entry.count or 0 for entry in arm),
            share=sum(entry.share or 0 for entry in arm) if arm[0].n else None,
        )
        for arm in zip(*(by_level[level] for level in merged), strict=True)
    ]
    return [entry for entry in entries if entry.level not in merged] + summed


def withheld_baseline(entries: list[Baseline]) -> list[Baseline]:
    """One covariate's entries as a blank one for each arm."""
    return [_withheld(entry) for entry in entries[:2]]


def _withheld(entry: Baseline) -> Baseline:
    kept = {name: vars(entry)[name] for name in ("covariate", "arm", "n", "missing", "of")}
    return Baseline(**kept, withheld=True)


def _shows_people(entry: Baseline) -> bool:
    """Whether a number has one or two values in an arm, or is a code that so few have or lack."""
    having = _having_higher_code(entry)
    return any(map(_is_small, [entry.n] if having is None else [entry.n, having, entry.n - having]))


def _having_higher_code(entry: Baseline) -> int | None:
    """The count that a mean gives away, if the sd shows two codes such as 0 and 1, or 1 and 2."""
    if entry.count is not None or entry.mean is None or entry.sd is None:
        return entry.count
    share = entry.mean % 1
    two_codes = math.isclose(entry.sd**2 * (entry.n - 1), share * (1 - share) * entry.n)
    return round(share * entry.n) if two_codes else None


def _subgroup_counts(entry: Subgroup) -> list[int]:
    """Each arm's participants who were analysed, then each arm's in all."""
    control, intervention = entry.participants_control, entry.participants_intervention
    left_out = entry.left_out_control or 0, entry.left_out_intervention or 0
    return [control, intervention, control + left_out[0], intervention + left_out[1]]


def screened_subgroups(
    design: Design, entries: list[Subgroup], at_baseline: Collection[str]
) -> list[Subgroup]:
    """One column's levels, with the small ones merged into a line that has no estimate.

    So are those that were merged `at_baseline`, or one table less the other would part them.
    """
    counts = {entry.level: _subgroup_counts(entry) for entry in entries}
    if not (merged := _to_merge(counts, at_baseline)):
        return entries
    # It counts everyone, since those left out could be just the small level's.
    control, intervention = map(int, np.sum([counts[level][2:] for level in merged], axis=0))
    column = entries[0].variable
    line = Subgroup(
        variable=column,
        level=_merged_name(design, column, {level: sum(counts[level][2:]) for level in merged}),
        pairs=0,
        pairs_left_out=0,
        participants_control=control,
        participants_intervention=intervention,
        left_out_control=0,
        left_out_intervention=0,
        withheld=True,
    )
    return [entry for entry in entries if entry.level not in merged] + [line]


def screened_curve(points: list[SurvivalPoint]) -> list[SurvivalPoint]:
    """One arm's curve, blank wherever it would show a step of one or two people.

    Only the points that the plot marks keep their numbers at risk, so those are tried first.
    """
    if any(point.events is None for point in points):
        return []
    last = len(points) - 1
    # Place −1 is just before time 0.
    events = {at: point.events or 0 for at, point in enumerate(points)} | {-1: 0}
    at_risk = {at: point.at_risk or 0 for at, point in enumerate(points)}
    marked = [points.index(point) for point in marked_points(points)]
    shown, counted = [-1, last], [0, last]
    for at in dict.fromkeys([*marked[:-1], *range(last)]):
        if _fits(at, shown, events):
            shown.insert(bisect(shown, at), at)
            if at in marked[1:] and _fits(at, counted, at_risk):
                counted.insert(bisect(counted, at), at)
    return [
        replace(
            point,
            survival=point.survival if at in shown else None,
            events=point.events if at in shown else None,
            at_risk=point.at_risk if at in counted else None,
        )
        for at, point in enumerate(points)
    ]


def _fits(at: int, kept: list[int], counts: Mapping[int, int]) -> bool:
    """Whether a point can join those kept without a small step on either side of it."""
    after = bisect(kept, at)
    return not any(_is_small(abs(counts[at] - counts[kept[side]])) for side in (after - 1, after))
