"""The permutation test that reassigns clusters within strata, and the interval that inverts it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.trial.assignment import Assignment

EXACT_LIMIT = 1 << 20
_CHUNK_CELLS = 1 << 20
_TIE = 1e-10


@dataclass(frozen=True)
class Reassigned:
    """The difference of the arms' means under each assignment, the observed one among them.

    Attributes
    ----------
    observed : float
    of_values : ndarray
    of_arm : ndarray
        The same for the indicator of the arm that was really treated. A constant effect c moves
        each difference by c times this.
    tie : float
        Differences this close are equal but for rounding.
    """

    observed: float
    of_values: Floats
    of_arm: Floats
    tie: float

    @property
    def as_extreme(self) -> Flags:
        """The assignments whose difference is at least as far from 0 as the observed one."""
        return np.asarray(np.abs(self.of_values) >= abs(self.observed) - self.tie)

    @property
    def p_value(self) -> float:
        """Their share."""
        return float(self.as_extreme.mean())

    def interval(self, level: float) -> tuple[float, float]:
        """The constant effects that the test does not reject. A limit out of reach is infinite.

        An assignment is as extreme as the observed one for the effects between two roots. The
        observed one itself, and its mirror image, always are.
        """
        always = np.abs(self.of_arm) > 1 - _TIE
        values, arm = self.of_values[~always], self.of_arm[~always]
        roots = np.array([(self.observed + side * values) / (1 + side * arm) for side in (-1, 1)])
        # 1 − level is inexact in binary, and the count must not fall short where it is whole.
        place = int(len(always) * round(1 - level, 12) + 1e-9) - int(always.sum())
        if place < 0:
            return -np.inf, np.inf
        lows, highs = np.sort(roots.min(axis=0)), np.sort(roots.max(axis=0))
        return float(lows[place]), float(highs[-1 - place])


def reassign(
    assignment: Assignment, values: Floats, weights: Floats, draws: int | None, seed: int
) -> Reassigned:
    """Every assignment that keeps each stratum's numbers in each arm, or so many random ones.

    `weights` are the clusters' own in their arms' means. A cluster that changes arm keeps its
    importance, which is then divided by that arm's share of the stratum.
    """
    importance = weights * assignment.arm_share
    # Measured from one cluster, a large mean costs the differences no digits.
    moved = values - values.min()
    amounts = importance * np.array([np.ones(len(values)), moved, assignment.arm])
    observed = assignment.arm_sums(amounts / assignment.arm_share).T[None]
    strata = sorted(_strata(assignment, amounts), key=_Stratum.sort_key)
    if draws is None:
        sums = np.zeros_like(observed)
        for stratum in strata:
            sums = (sums[:, None] + stratum.every()).reshape(-1, *sums.shape[1:])
    else:
        generator = np.random.default_rng(seed)
        sums = np.concatenate([observed, sum(each.random(generator, draws) for each in strata)])

    def differences(sums: Floats) -> Floats:
        means = sums[..., 1:] / sums[..., :1]
        return np.asarray((means[:, 1] - means[:, 0]).T)

    of_values, of_arm = differences(sums)
    tie = _TIE * np.ptp(values) + 1e-14 * np.abs(values).max()
    return Reassigned(float(differences(observed)[0, 0]), of_values, of_arm, float(tie))


@dataclass(frozen=True)
class _Stratum:
    """Its clusters' amounts (clusters × kinds), and how many of them are treated."""

    amounts: Floats
    treated: int

    def sort_key(self) -> tuple[int, int, list[float]]:
        """Strata draw in this order, so that their labels do not change a Monte Carlo result."""
        return len(self.amounts), self.treated, self.amounts[:, 1].tolist()

    @property
    def _fewer(self) -> int:
        return min(self.treated, len(self.amounts) - self.treated)

    def _arm_sums(self, of_smaller_arm: Floats) -> Floats:
        """Assignments × arms × kinds, with each arm's sums divided by its share."""
        clusters, rest = len(self.amounts), self.amounts.sum(axis=0) - of_smaller_arm
        both = [rest * clusters / (clusters - self._fewer), of_smaller_arm * clusters / self._fewer]
        return np.stack(both if self._fewer == self.treated else both[::-1], axis=1)

    def every(self) -> Floats:
        """The sums under each of its assignments."""
        subsets = combinations(range(len(self.amounts)), self._fewer)
        members: Ints = np.fromiter(subsets, np.dtype((np.int16, (self._fewer,))))
        return self._arm_sums(np.asarray(sum(self.amounts[place] for place in members.T)))

    def random(self, generator: np.random.Generator, draws: int) -> Floats:
        """The sums under random ones."""
        clusters, parts = len(self.amounts), []
        chunk = max(_CHUNK_CELLS // clusters, 1)
        for first in range(0, draws, chunk):
            keys = generator.random((min(chunk, draws - first), clusters))
            cut = np.partition(keys, self._fewer - 1, axis=1)[:, self._fewer - 1, None]
            parts.append((keys <= cut) @ self.amounts)
        return self._arm_sums(np.concatenate(parts))


def _strata(assignment: Assignment, amounts: Floats) -> Iterator[_Stratum]:
    for stratum in range(len(assignment.strata)):
        clusters = assignment.by_stratum.places(stratum)
        own = amounts[:, clusters]
        yield _Stratum(own.T[np.lexsort(own[[2, 0, 1]])], int(assignment.arm[clusters].sum()))


def residual_values(assignment: Assignment, values: Floats, covariates: Floats) -> Floats:
    """What least squares on the strata and the covariates (columns × clusters) leaves."""
    centred, columns = (assignment.by_stratum.centred(each) for each in (values, covariates))
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    return np.asarray(centred - np.linalg.lstsq(columns.T, centred)[0] @ columns)
