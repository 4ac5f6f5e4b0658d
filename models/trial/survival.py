"""Censored times to an event: a Kaplan–Meier curve, and the pseudo-values that stand in for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.trial.group_index import GroupIndex


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """One group's curve, with its participants in order of time.

    At equal times the events come first. The curve then steps once for each participant, and its
    factors multiply to the usual one for a tie.

    Attributes
    ----------
    order : ndarray
        Each participant's place in the rows that were given.
    time, event, weight : ndarray
    """

    order: Ints
    time: Floats
    event: Flags
    weight: Floats

    @classmethod
    def of(cls, time: Floats, event: Flags, weight: Floats) -> "KaplanMeier":
        """From participants in any order, whose times are not negative."""
        # Such floats sort as their bits do. One more bit breaks the ties, much faster than lexsort.
        order = np.argsort(2 * time.view(np.uint64) + ~event)
        return cls(order, time[order], event[order], weight[order])

    @cached_property
    def _at_risk(self) -> Floats:
        """The weight of each participant and all those after it."""
        return self.weight[::-1].cumsum()[::-1]

    @cached_property
    def _hazards(self) -> Floats:
        """The share of the weight at risk that each participant's event removes."""
        return self.event * self.weight / self._at_risk

    @cached_property
    def _steps(self) -> Floats:
        """The share free of the event at the start, and after each participant's time."""
        steps = np.ones(len(self.time) + 1)
        steps[1:] = (1 - self._hazards).cumprod()
        return steps

    def survival(self, times: Floats) -> Floats:
        """The share free of the event at these times."""
        return self._steps[np.searchsorted(self.time, times, "right")]

    def followed(self, times: Floats) -> Ints:
        """How many participants are at risk at these times."""
        return len(self.time) - np.searchsorted(self.time, times, "left")

    def events_by(self, times: Floats) -> Ints:
        """How many participants have had the event by these times."""
        return np.searchsorted(self.time[self.event], times, "right")

    def pseudo_values(self, horizon: float, restricted_mean: bool) -> Floats:
        """The estimate, plus the total weight times its derivative in each participant's weight.

        This is the infinitesimal jackknife, as in R's `survival::pseudo`. The estimate is the risk
        by the horizon or the restricted mean time, and the values' weighted mean equals it.
        """
        within = int(self.time.searchsorted(horizon, "right"))
        if restricted_mean:
            edges = np.concatenate([[0], self.time[:within], [horizon]])
            areas = self._steps[: within + 1] * (edges[1:] - edges[:-1])
            from_each_step = areas[::-1].cumsum()[::-1]
        else:
            from_each_step = np.full(within + 1, self._steps[within])
        # An event scales the part of the estimate that lies beyond it. After the last participant
        # that part is 0, whatever the weights.
        scaling = min(within, len(self.time) - 1)
        estimate, beyond = from_each_step[0], from_each_step[1 : scaling + 1]
        by_event = np.zeros(len(self.time))
        by_event[:scaling] = self.event[:scaling] * beyond / self._at_risk[1 : scaling + 1]
        derivatives = (by_event * self._hazards).cumsum() - by_event
        values = np.empty(len(self.time))
        values[self.order] = estimate + self._at_risk[0] * derivatives
        return values if restricted_mean else 1 - values


def reaches_horizon(time: Floats, event: Flags, groups: GroupIndex, horizon: float) -> Flags:
    """The groups whose curve is known up to the horizon: it gets there, or falls to 0 before."""
    longest = np.maximum.reduceat(time, groups.starts)
    censored_last = ~event & (time == groups.spread(longest))
    return np.asarray((longest >= horizon) | ~np.logical_or.reduceat(censored_last, groups.starts))
