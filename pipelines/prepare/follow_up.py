"""Times to an event: checked, described by arm, and replaced by pseudo-values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, of_clusters
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.survival import KaplanMeier, reaches_horizon
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.arms import Arms
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.expressions.quantities import own_numbers
from paircal.pipelines.prepare.layout import Layout
from paircal.pipelines.prepare.outcome import Outcome, check_magnitude, refuse_rows
from paircal.pipelines.prepare.row_weights import sampling_weights
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import counted, listed

# The share of the clusters that must reach the horizon, for each to have a curve of its own.
_ENOUGH_CLUSTERS = 0.9


@dataclass(frozen=True, eq=False)
class FollowUp:
    """One data set's times, events and sampling weights, in the order of its layout's rows."""

    layout: Layout
    time: Floats
    event: Flags
    weight: Floats
    horizon: float

    @cached_property
    def _arms(self) -> list[Ints]:
        """Each arm's rows."""
        arm = self.layout.by_cluster.spread(self.layout.assignment.arm)
        return [np.flatnonzero(arm == code) for code in range(len(ARMS))]

    def _curve(self, rows: Ints | slice) -> KaplanMeier:
        return KaplanMeier.of(self.time[rows], self.event[rows], self.weight[rows])

    @cached_property
    def arm_curves(self) -> list[KaplanMeier]:
        """The control's curve, then the intervention's, each of all its participants."""
        return [self._curve(rows) for rows in self._arms]

    @cached_property
    def events(self) -> Floats:
        """Each arm's events by the horizon."""
        return self._arm_counts(self.event & (self.time <= self.horizon))

    @cached_property
    def censored(self) -> Floats:
        """Each arm's participants who were censored before the horizon."""
        return self._arm_counts(~self.event & (self.time < self.horizon))

    def _arm_counts(self, these: Flags) -> Floats:
        return self.layout.assignment.arm_sums(self.layout.by_cluster.sums(these))

    @cached_property
    def complete(self) -> Flags:
        """The clusters whose own curve is known up to the horizon."""
        return reaches_horizon(self.time, self.event, self.layout.by_cluster, self.horizon)

    @property
    def by_cluster(self) -> bool:
        """Whether the pseudo-values come from each cluster's curve, and not from its arm's."""
        return bool(self.complete.mean() >= _ENOUGH_CLUSTERS)

    def pseudo_values(self, restricted_mean: bool) -> Floats:
        """Each row's risk by the horizon, or its time free of the event until then."""
        values = np.empty(len(self.time))
        for rows, curve in self._groups():
            values[rows] = curve.pseudo_values(self.horizon, restricted_mean)
        return values

    def _groups(self) -> Iterator[tuple[Ints | slice, KaplanMeier]]:
        if not self.by_cluster:
            yield from zip(self._arms, self.arm_curves, strict=True)
            return
        for rows in map(self.layout.by_cluster.places, range(len(self.complete))):
            yield rows, self._curve(rows)


def read_times(
    table: Table, columns: Columns, outcome: Outcome, arms: Arms, cohorts: list[Cohort]
) -> Floats | None:
    """Any times, as they were typed. Each row that is analysed needs one, and an outcome."""
    if not (name := columns.follow_up):
        return None
    asked = np.any([each.kept for each in cohorts], axis=0)
    asked &= (arms.codes == 0) | (arms.codes == 1)
    if columns.row_weights:
        asked &= table.numbers(columns.row_weights) != 0
    times = own_numbers(table, name).values
    check_magnitude(table, name, times)
    never_seen = "with 0 for anyone who was never seen"
    rule = f"give the time to the event or to censoring, {never_seen}"
    refuse_rows(table, name, times, asked & np.isnan(times), rule)
    refuse_rows(table, name, times, asked & (times < 0), "not be negative")
    rule = f"be 1 for an event and 0 for censoring, {never_seen}"
    refuse_rows(table, columns.outcome, outcome.values, asked & np.isnan(outcome.values), rule)
    return times


def never_followed(outcome: Outcome, times: Floats, layouts: list[Layout]) -> Flags:
    """The rows of the clusters in which everyone is censored at time 0.

    Such a cluster is lost. Its curve would never fall, and so give it a risk of 0.
    """
    lost = np.zeros(len(times), dtype=bool)
    for layout in layouts:
        rows, by_cluster = layout.rows, layout.by_cluster
        followed = (times[rows] > 0) | (outcome.values[rows] == 1)
        lost[rows] = by_cluster.spread(by_cluster.sums(followed) == 0)
    return lost


def with_pseudo_values(
    table: Table, columns: Columns, outcome: Outcome, times: Floats, layouts: list[Layout]
) -> tuple[Outcome, list[FollowUp]]:
    """The outcome with pseudo-values in each data set's rows, and each set's follow-up."""
    assert columns.horizon is not None
    values, each_set = outcome.values.copy(), []
    for layout in layouts:
        rows, weights = layout.rows, np.ones(len(layout.rows))
        if columns.row_weights:
            weights = sampling_weights(table, columns.row_weights, rows)
        follow_up = FollowUp(layout, times[rows], values[rows] == 1, weights, columns.horizon)
        _check_horizon(follow_up, columns)
        values[rows] = follow_up.pseudo_values(columns.restricted_mean)
        each_set.append(follow_up)
    return replace(outcome, values=values), each_set


def _check_horizon(follow_up: FollowUp, columns: Columns) -> None:
    horizon = mention("horizon", f"{follow_up.horizon:.12g}")
    control, intervention = (curve.time[-1] for curve in follow_up.arm_curves)
    if follow_up.horizon > min(control, intervention):
        raise InputError(
            f"{horizon} is past an arm's follow-up: the longest '{columns.follow_up}' is "
            f"{control:.12g} in the control arm and {intervention:.12g} in the intervention arm. "
            "Choose a time that many in both arms reached, in the column's units."
        )
    if not follow_up.events.any():
        raise InputError(
            f"No one had the event '{columns.outcome}' by {horizon}. Check that the horizon is in "
            f"the units of '{columns.follow_up}'."
        )


def note_curves(follow_up: FollowUp) -> Iterator[Note]:
    """Say whose curves were used, if some clusters were not followed to the horizon."""
    short = ~follow_up.complete
    clusters = f"{int(short.sum()):,} of {counted(len(short), 'cluster')}"
    if not follow_up.by_cluster:
        yield Kind.curves_by_arm.note(
            f"In {clusters}, follow-up ends in censoring before the horizon, so the pseudo-values "
            "come from each arm's Kaplan–Meier curve and not each cluster's. Censoring must then "
            "be unrelated to a cluster's risk."
        )
    elif short.any():
        names = of_clusters(f" ({listed(follow_up.layout.assignment.described(short), 5)})")
        yield Kind.short_follow_up.note(
            f"In {clusters}{names}, follow-up ends in censoring before the horizon. Such a "
            "cluster's curve is held level from there, which understates its risk. An earlier "
            f"{mention('horizon')} avoids that."
        )
