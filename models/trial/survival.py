"""Censored times to an event: a Kaplan–Meier curve, and how it moves with each participant."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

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
    at_risk : ndarray
        The weight of each participant and all those after it.
    hazards : ndarray
        The share of the weight at risk that each participant's event removes.
    """

    order: Ints
    time: Floats
    event: Flags
    weight: Floats
    at_risk: Floats
    hazards: Floats

    @classmethod
    def of(cls, time: Floats, event: Flags, weight: Floats) -> "KaplanMeier":
        """From participants in any order, whose times are not negative."""
        # Such floats sort as their bits do. One more bit breaks the ties, much faster than lexsort.
        order = np.argsort(2 * time.view(np.uint64) + ~event)
        event, weight = event[order], weight[order]
        at_risk = weight[::-1].cumsum()[::-1]
        return cls(order, time[order], event, weight, at_risk, event * weight / at_risk)

    @cached_property
    def _steps(self) -> Floats:
        """The share free of the event at the start, and after each participant's time."""
        steps = np.ones(len(self.time) + 1)
        steps[1:] = (1 - self.hazards).cumprod()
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

    def ends_before(self, horizon: float) -> bool:
        """Whether it ends in censoring before the horizon, and so says nothing of the rest."""
        return bool(self.time[-1] < horizon and not self.event[-1])

    def remaining(self, horizon: float, area: bool, rest: float | None = None) -> Floats:
        """The estimate, then the part of it that lies beyond each participant's time.

        The estimate is the survival to the horizon, or the `area` under the curve. `rest` is the
        same from the last time on, for someone who got that far. By default the curve stays level.
        """
        within = int(self.time.searchsorted(horizon, "right"))
        steps = self._steps[: within + 1]
        if not area:
            return np.full(within + 1, steps[-1] * (1.0 if rest is None else rest))
        lengths = np.diff(np.concatenate([[0], self.time[:within], [horizon]]))
        if rest is not None:
            lengths[-1] = rest
        return np.asarray((steps * lengths)[::-1].cumsum()[::-1])

    def rest_from(self, times: Floats, horizon: float, area: bool) -> Floats:
        """That estimate from each of these times on, for someone who got that far."""
        passed = np.searchsorted(self.time, times, "right")
        rest = self.remaining(horizon, area)[passed] / self._steps[passed]
        if area:
            rest -= times - np.append(0, self.time)[passed]
        return np.asarray(rest)

    def derivatives(self, remaining: Floats) -> Floats:
        """An estimate's derivative in each participant's weight, in the rows that were given."""
        # An event scales the part of the estimate that lies beyond it. After the last participant
        # that part is 0, whatever the weights.
        scaling = min(len(remaining), len(self.time)) - 1
        by_event, beyond = np.zeros(len(self.time)), remaining[1 : scaling + 1]
        by_event[:scaling] = self.event[:scaling] * beyond / self.at_risk[1 : scaling + 1]
        derivatives = np.empty(len(self.time))
        derivatives[self.order] = (by_event * self.hazards).cumsum() - by_event
        return derivatives


@dataclass(frozen=True, eq=False)
class ArmCurves:
    """An arm's curve and its clusters'. One of those that ends early is carried on by the arm's.

    Attributes
    ----------
    arm : KaplanMeier
        Its rows are the clusters', one after another.
    clusters : list of KaplanMeier
    horizon : float
    area : bool
        Whether the estimate is the restricted mean time, and not the survival to the horizon.
    """

    arm: KaplanMeier
    clusters: list[KaplanMeier]
    horizon: float
    area: bool

    @cached_property
    def _short(self) -> Flags:
        return np.array([curve.ends_before(self.horizon) for curve in self.clusters])

    @cached_property
    def _ends(self) -> Floats:
        return np.array([curve.time[-1] for curve in self.clusters])[self._short]

    @cached_property
    def _remaining(self) -> list[Floats]:
        rests = iter(self.arm.rest_from(self._ends, self.horizon, self.area))
        return [
            curve.remaining(self.horizon, self.area, next(rests) if short else None)
            for curve, short in zip(self.clusters, self._short, strict=True)
        ]

    @property
    def estimates(self) -> Floats:
        """Each cluster's (θ)."""
        return np.array([each[0] for each in self._remaining])

    def pseudo_values(self, shares: Floats) -> Floats:
        """θ, plus m/v times the derivative of the arm's Σvθ in the participant's weight.

        The `shares` are v. With no short curve, this is each cluster's infinitesimal jackknife, as
        in R's `survival::pseudo`.
        """
        by_cluster = GroupIndex(np.array([len(curve.time) for curve in self.clusters]))
        each_curve = zip(self.clusters, self._remaining, strict=True)
        derivatives = np.concatenate([curve.derivatives(own) for curve, own in each_curve])
        if self._short.any():
            derivatives += self._through_arm(shares) / by_cluster.spread(shares)
        sizes = np.array([curve.at_risk[0] for curve in self.clusters])
        return np.asarray(
            by_cluster.spread(self.estimates) + by_cluster.spread(sizes) * derivatives
        )

    def _through_arm(self, shares: Floats) -> Floats:
        """An event in the arm scales what lies beyond it, in each curve that had ended by then."""
        levels = [curve.survival(curve.time[-1]) for curve in compress(self.clusters, self._short)]
        carried = shares[self._short] * levels / self.arm.survival(self._ends)
        remaining = self.arm.remaining(self.horizon, self.area)
        passed = np.searchsorted(self.arm.time, self._ends, "right")
        return self.arm.derivatives(
            remaining * np.bincount(passed, carried, len(remaining)).cumsum()
        )
