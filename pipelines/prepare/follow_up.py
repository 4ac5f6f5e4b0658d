"""Times to an event: checked, described by arm, and replaced by pseudo-values."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.censoring import Censoring
from paircal.models.trial.survival import ArmCurves, KaplanMeier
from paircal.pipelines.prepare.arms import Arms
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.expressions.quantities import own_numbers
from paircal.pipelines.prepare.layout import Layout
from paircal.pipelines.prepare.outcome import Outcome, check_magnitude, refuse_empty, refuse_rows
from paircal.pipelines.prepare.row_weights import sampling_weights
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns

# Times that agree to this many digits of the horizon differ only by round-off.
_DIGITS = 9


@dataclass(frozen=True, eq=False)
class FollowUp:
    """One data set's times, events and sampling weights, in the order of its layout's rows."""

    layout: Layout
    time: Floats
    event: Flags
    weight: Floats
    horizon: float
    restricted_mean: bool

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
    def _curves(self) -> list[ArmCurves]:
        arm, places = self.layout.assignment.arm, self.layout.by_cluster.places
        return [
            ArmCurves(
                curve,
                [self._curve(places(cluster)) for cluster in np.flatnonzero(arm == code).tolist()],
                self.horizon,
                self.restricted_mean,
            )
            for code, curve in enumerate(self.arm_curves)
        ]

    def pseudo_values(self, shares: Floats) -> Floats:
        """Each row's risk by the horizon, or its time free of the event until then.

        `shares` has each cluster's share of its arm's weight.
        """
        values, arm = np.empty(len(self.time)), self.layout.assignment.arm
        for code, (rows, curves) in enumerate(zip(self._arms, self._curves, strict=True)):
            values[rows] = curves.pseudo_values(shares[arm == code])
        return values if self.restricted_mean else 1 - values

    def change_by_weighting(self, covariates: Floats) -> Floats:
        """How far each cluster's estimate moves if censoring may depend on these covariates."""
        arm = self.layout.assignment.arm
        change = np.zeros(len(arm))
        for code, (rows, curves) in enumerate(zip(self._arms, self._curves, strict=True)):
            if self.censored[code]:
                censoring = Censoring.fit(curves.arm, covariates[:, rows], self.horizon)
                change[arm == code] = censoring.weighted(curves).estimates - curves.estimates
        return change if self.restricted_mean else -change


def read_times(
    table: Table, columns: Columns, outcome: Outcome, arms: Arms, cohort: Cohort
) -> Floats | None:
    """Any times, as they were typed. Each row that is analysed needs one, and an outcome."""
    if not (name := columns.follow_up):
        return None
    asked = cohort.kept & ((arms.codes == 0) | (arms.codes == 1))
    if columns.row_weights:
        asked &= table.numbers(columns.row_weights) != 0
    times = own_numbers(table, name).values
    check_magnitude(table, name, times)
    never_seen = "with 0 for anyone who was never seen"
    rule = f"give the time to the event or to censoring, {never_seen}"
    refuse_empty(table, name, times, asked, rule)
    refuse_rows(table, name, times, asked & (times < 0), "not be negative")
    rule = f"be 1 for an event and 0 for censoring, {never_seen}"
    refuse_empty(table, columns.outcome, outcome.values, asked, rule)
    return times


def never_followed(outcome: Outcome, times: Floats, layouts: list[Layout]) -> Flags:
    """The rows of the clusters in which everyone is censored at time 0.

    Such a cluster is lost. Its curve would be its arm's, and would pass for a result of its own.
    """
    lost = np.zeros(len(times), dtype=bool)
    for layout in layouts:
        rows, by_cluster = layout.rows, layout.by_cluster
        followed = (times[rows] > 0) | (outcome.values[rows] == 1)
        lost[rows] = by_cluster.spread(by_cluster.sums(followed) == 0)
    return lost


def follow_up_of(
    table: Table, columns: Columns, events: Floats, times: Floats, layout: Layout
) -> FollowUp:
    """One data set's, from the table's columns."""
    assert columns.horizon is not None
    rows, weights = layout.rows, np.ones(len(layout.rows))
    if columns.row_weights:
        weights = sampling_weights(table, columns.row_weights, rows)
    decimals = _DIGITS - math.floor(math.log10(columns.horizon))
    time, horizon = times[rows].round(decimals), float(np.round(columns.horizon, decimals))
    found = FollowUp(layout, time, events[rows] == 1, weights, horizon, columns.restricted_mean)
    _check_horizon(found, columns)
    return found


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
