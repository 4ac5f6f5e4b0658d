"""The permutation test that reassigns clusters within strata, and the interval that inverts it.

Its statistic is the effect over its standard error, as in `mean`. The plain difference is too often
extreme when the smaller arm varies more. A cluster's factor in that standard error depends only on
its stratum and arm, so both parts of the statistic come from sums over the strata.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from paircal.models.estimators.cluster_regression import ClusterRegression
from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.trial.assignment import Assignment

_CHUNK_CELLS = 1 << 20
_TIE = 1e-10
# A limit further than this many times the values' spread is taken to be infinite.
_FURTHEST = 1e6
# The variance is quadratic in a constant effect, so it needs the products uu, ut and tt, of the
# values u and of the indicator t of the arm that was really treated.
_ONE, _OTHER = [0, 0, 1], [0, 1, 1]


@dataclass(frozen=True)
class Reassigned:
    """The statistic under each assignment, once any constant effect is taken from the treated.

    Attributes
    ----------
    own, every : ndarray
        For the observed assignment, and for each: the effect in u and in t, then the variance's
        three products (5 × assignments).
    spread : float
        How far a value lies from its stratum's mean, at most.
    tie : float
        The share of the spread that is only rounding.
    """

    own: Floats
    every: Floats
    spread: float
    tie: float

    @property
    def statistics(self) -> Floats:
        """Each assignment's effect over its standard error, which can be infinite."""
        return self._statistics(self.every)

    @property
    def observed(self) -> float:
        """That of the trial as it was randomized."""
        return float(self._statistics(self.own)[0])

    def _statistics(self, parts: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(parts[0] == 0, 0.0, parts[0] / np.sqrt(np.maximum(parts[2], 0)))

    @property
    def as_extreme(self) -> Flags:
        """The assignments whose statistic is at least as far from 0 as the observed one."""
        return self._as_extreme(self.every, 0.0)

    def _as_extreme(self, parts: Floats, shift: float) -> Flags:
        def shifted(parts: Floats) -> tuple[Floats, Floats]:
            variance = parts[2] - shift * (2 * parts[3] - shift * parts[4])
            return np.abs(parts[0] - shift * parts[1]), np.maximum(variance, 0)

        (effect, variance), (own_effect, own_variance) = shifted(parts), shifted(self.own)
        size = self.spread + abs(shift)
        # Multiplied out, the comparison holds for a standard error of 0 too.
        theirs = (effect + self.tie * size) ** 2 * (own_variance + self.tie * size**2 / 100)
        return np.asarray(theirs >= own_effect**2 * variance)

    @property
    def p_value(self) -> float:
        """Their share."""
        return float(self.as_extreme.mean())

    def interval(self, level: float) -> tuple[float, float]:
        """The constant effects that the test does not reject. A limit out of reach is infinite."""
        # 1 − level is inexact in binary, and the count must not fall short where it is whole.
        most_rejected = int(self.every.shape[1] * round(1 - level, 12) + 1e-9)
        return self._limit(-1, most_rejected), self._limit(1, most_rejected)

    def _limit(self, side: int, most_rejected: int) -> float:
        """Step out from the estimate until the test rejects, then halve the last step."""
        inner = estimate = float(self.own[0, 0] / self.own[1, 0])
        at_inner, step = np.ones(self.every.shape[1], dtype=bool), self.spread or 1.0
        while True:
            outer = estimate + side * step
            if inner * outer < 0:
                # Trying no effect itself makes the interval agree with the p-value.
                outer = 0.0
            if (at_outer := self._as_extreme(self.every, outer)).sum() <= most_rejected:
                break
            if step > _FURTHEST * self.spread:
                return side * np.inf
            inner, at_inner, step = outer, at_outer, 4 * step

        parts, settled = self.every, 0
        for _ in range(50):
            # An assignment that is alike at both ends is settled, which makes each halving quicker.
            settled += int((at_inner & at_outer).sum())
            changing = at_inner != at_outer
            parts, at_inner, at_outer = parts[:, changing], at_inner[changing], at_outer[changing]
            middle = (inner + outer) / 2
            at_middle = self._as_extreme(parts, middle)
            if settled + at_middle.sum() > most_rejected:
                inner, at_inner = middle, at_middle
            else:
                outer, at_outer = middle, at_middle
        return inner


def reassign(
    assignment: Assignment,
    values: Floats,
    weights: Floats,
    draws: int | None,
    seed: int,
    others: Flags | None = None,
) -> Reassigned:
    """Every assignment that keeps each stratum's numbers in each arm, or so many random ones.

    If a constraint allows only some `others` beside the trial's own, those are used instead.
    `weights` are the clusters' own in their arms' means. Whichever arm a cluster goes to, it
    carries its importance times its distance from the mean of all the clusters.
    """
    importance = weights * assignment.arm_share
    importance = importance / importance.mean()
    # Measured from one cluster, a large mean costs the differences no digits.
    both = np.array([values - values.min(), assignment.arm])
    distances = both - np.average(both, axis=1, weights=importance, keepdims=True)
    carried = assignment.by_stratum.centred(importance * distances)
    strata = sorted(_strata(assignment, carried), key=_Stratum.sort_key)
    own = np.asarray(sum(each.observed() for each in strata))
    if others is not None:
        sums = np.hstack([own, sum(each.under(others) for each in strata)])
    elif draws is None:
        sums = np.zeros_like(own)
        for stratum in strata:
            sums = (sums[:, :, None] + stratum.every()[:, None]).reshape(len(own), -1)
    else:
        generator = np.random.default_rng(seed)
        sums = np.hstack([own, sum(each.random(generator, draws) for each in strata)])

    gap_weight = sum(each.gap_weight for each in strata)

    def parts(sums: Floats) -> Floats:
        effect, gaps, products = sums[:2], sums[2:4], sums[4:]
        for row, one, other in zip(products, _ONE, _OTHER, strict=True):
            row -= effect[one] * gaps[other] + effect[other] * (
                gaps[one] - gap_weight * effect[one]
            )
        return np.vstack([effect, products])

    spread = float(np.abs(carried[0]).max())
    tie = _TIE + (1e-14 * np.abs(values).max() / spread if spread else 0.0)
    return Reassigned(parts(own), parts(sums), spread, float(tie))


@dataclass(frozen=True)
class _Stratum:
    """Its clusters, and what an assignment of them adds to the statistic.

    The variance is the sum, over the strata, of f² times each arm's sum of squares and of
    h(d − θ)². There d is the stratum's own difference, and θ is the effect.

    Attributes
    ----------
    members : ndarray
        Its clusters' places in the trial.
    amounts : ndarray
        Each cluster's u, t and their three products (clusters × 5).
    treated : ndarray
        The clusters that really were.
    share : float
        Its share of the trial's clusters.
    factors : ndarray
        f² for a control cluster, then for a treated one.
    """

    members: Ints
    amounts: Floats
    treated: Flags
    share: float
    factors: Floats

    def sort_key(self) -> tuple[int, int, list[float]]:
        """Strata draw in this order, so that their labels do not change a Monte Carlo result."""
        return len(self.amounts), int(self.treated.sum()), self.amounts[:, 0].round(9).tolist()

    @property
    def _sizes(self) -> Ints:
        return np.bincount(self.treated)

    @property
    def gap_weight(self) -> float:
        """h."""
        return float(self.factors @ self._sizes / 4)

    def _sums(self, of_smaller_arm: Floats) -> Floats:
        """Its parts of θ, of Σhd and of the products about 0 (7 × assignments)."""
        by_arm = [self.amounts.sum(axis=0)[:, None] - of_smaller_arm.T, of_smaller_arm.T]
        if self._sizes.argmin() == 0:
            by_arm.reverse()
        gaps = by_arm[1][:2] / self._sizes[1] - by_arm[0][:2] / self._sizes[0]
        products = self.gap_weight * gaps[_ONE] * gaps[_OTHER]
        for sums, size, factor in zip(by_arm, self._sizes, self.factors, strict=True):
            products += factor * (sums[2:] - sums[_ONE] * sums[_OTHER] / size)
        return np.vstack([self.share * gaps, self.gap_weight * gaps, products])

    def observed(self) -> Floats:
        """The sums as it was randomized."""
        smaller = self.treated == self._sizes.argmin()
        return self._sums(self.amounts[smaller].sum(axis=0, keepdims=True))

    def under(self, allocations: Flags) -> Floats:
        """The sums under these allocations of the whole trial."""
        smaller = allocations[:, self.members] == self._sizes.argmin()
        return self._sums(smaller @ self.amounts)

    def every(self) -> Floats:
        """The sums under each of its assignments."""
        fewer = int(self._sizes.min())
        subsets = combinations(range(len(self.amounts)), fewer)
        members: Ints = np.fromiter(subsets, np.dtype((np.int16, (fewer,))))
        return self._sums(np.asarray(sum(self.amounts[place] for place in members.T)))

    def random(self, generator: np.random.Generator, draws: int) -> Floats:
        """The sums under random ones."""
        clusters, fewer, parts = len(self.amounts), int(self._sizes.min()), []
        chunk = max(_CHUNK_CELLS // clusters, 1)
        for first in range(0, draws, chunk):
            keys = generator.random((min(chunk, draws - first), clusters))
            cut = np.partition(keys, fewer - 1, axis=1)[:, fewer - 1, None]
            parts.append((keys <= cut) @ self.amounts)
        return self._sums(np.concatenate(parts))


def _strata(assignment: Assignment, carried: Floats) -> Iterator[_Stratum]:
    no_covariates = np.empty((0, len(assignment)))
    factors = ClusterRegression(assignment, 1 / assignment.arm_share, no_covariates).factors ** 2
    amounts = np.vstack([carried, carried[_ONE] * carried[_OTHER]])
    for stratum in range(len(assignment.strata)):
        clusters = assignment.by_stratum.places(stratum)
        own, treated = amounts[:, clusters], assignment.arm[clusters] == 1
        order = np.lexsort(own[[1, 0]])
        share = len(order) / len(assignment)
        members = np.arange(len(assignment))[clusters][order]
        yield _Stratum(members, own.T[order], treated[order], share, factors[clusters][[0, -1]])


def residual_values(assignment: Assignment, values: Floats, covariates: Floats) -> Floats:
    """What least squares on the strata and the covariates (columns × clusters) leaves."""
    centred, columns = (assignment.by_stratum.centred(each) for each in (values, covariates))
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    return np.asarray(centred - np.linalg.lstsq(columns.T, centred)[0] @ columns)
