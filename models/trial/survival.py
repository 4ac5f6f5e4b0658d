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
        """From participants in any order."""
        order = np.argsort(np.where(event, time, np.nextafter(time, np.inf)))
        return cls(order, time[order], event[order], weight[order])

    @cached_property
    def _at_risk(self) -> Floats:
        """The weight of each participant and all those after it."""
        return np.cumsum(self.weight[::-1])[::-1]

    @cached_property
    def _remaining(self) -> Floats:
        """The weight of those after it."""
        return np.append(self._at_risk[1:], 0.0)

    @cached_property
    def _steps(self) -> Floats:
        """The share free of the event at the start, and after each participant's time."""
        factors = np.where(self.event, self._remaining / self._at_risk, 1.0)
        return np.append(1.0, np.cumprod(factors))

    def survival(self, times: Floats) -> Floats:
        """The share free of the event at these times."""
        return self._steps[np.searchsorted(self.time, times, "right")]

    def followed(self, times: Floats) -> Ints:
        """How many participants are at risk at these times."""
        return len(self.time) - np.searchsorted(self.time, times, "left")

    def pseudo_values(self, horizon: float, restricted_mean: bool) -> Floats:
        """The estimate, plus the total weight times its derivative in each participant's weight.

        This is the infinitesimal jackknife, as in R's `survival::pseudo`. The estimate is the risk
        by the horizon or the restricted mean time, and the values' weighted mean equals it.
        """
        if restricted_mean:
            widths = np.diff(np.concatenate([[0], np.minimum(self.time, horizon), [horizon]]))
            areas = np.cumsum((self._steps * widths)[::-1])[::-1]
            estimate, beyond = areas[0], areas[1:]
        else:
            estimate = beyond = self._steps[np.searchsorted(self.time, horizon, "right")]
        # An event scales the part of the estimate that lies beyond it. After the last participant
        # that part is 0, whatever the weights.
        counts = self.event & (self.time <= horizon) & (self._remaining > 0)
        by_event = np.divide(beyond, self._remaining, out=np.zeros(len(counts)), where=counts)
        derivatives = np.cumsum(by_event * self.weight / self._at_risk) - by_event
        values = np.empty(len(counts))
        values[self.order] = estimate + self._at_risk[0] * derivatives
        return values if restricted_mean else 1 - values


def reaches_horizon(time: Floats, event: Flags, groups: GroupIndex, horizon: float) -> Flags:
    """The groups whose curve is known up to the horizon: it gets there, or falls to 0 before."""
    longest = np.maximum.reduceat(time, groups.starts)
    longest_censored = np.maximum.reduceat(np.where(event, -np.inf, time), groups.starts)
    return np.asarray((longest >= horizon) | (longest_censored < longest))
