"""Outcomes that are not missing at random: shifting them, and the shift that tips the interval."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from paircal.models.calibration.filling_in import FilledIn
from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import critical_value
from paircal.models.trial.trial import Trial

# The search runs from a thousandth of the shift that moves the effect by one se to a million times.
_DISTANCES = np.append(0, 2.0 ** np.arange(-10, 20, 0.25))


@dataclass(frozen=True)
class MissingOutcomes:
    """An analysis with missing outcomes. `trials` have only the design columns in use."""

    estimator: MeanEstimator
    trials: list[Trial]

    @cached_property
    def shares(self) -> list[Floats]:
        """Each cluster's missing share, in each data set."""
        return [
            1 - t.cluster_denominators / t.by_cluster.sums(t.weighted_size) for t in self.trials
        ]

    def share(self, arm: int) -> float:
        """The share of an arm's analysed participants whose outcome is missing."""
        trial = self.trials[0]
        missing = trial.arm_sums(trial.count * ~trial.observed)
        return float(missing[arm] / trial.arm_sums(trial.count)[arm])

    @cached_property
    def _filled_means(self) -> Floats:
        """Each cluster's mean with its missing outcomes filled in, as the analysis fills them."""
        trial, estimand = self.trials[0], self.estimator.estimand
        if not trial.columns:
            return trial.cluster_means
        filled = FilledIn(calibrate(trial))
        if estimand.as_published:
            return filled.means
        shares = trial.assignment.shares(estimand.weights(trial))
        return filled.means + filled.corrections(shares).step

    def expected(self, arm: int) -> float:
        """The mean expected of an arm's missing outcomes, if they are missing at random."""
        trial, sums = self.trials[0], self.trials[0].assignment.arm_sums
        sizes = trial.by_cluster.sums(trial.weighted_size)
        totals = self._filled_means * sizes - trial.by_cluster.sums(trial.total)
        return float(sums(totals)[arm] / sums(sizes - trial.cluster_denominators)[arm])

    def possible_shifts(self, arm: int) -> tuple[float, float]:
        """The lowest and highest shift that leave that mean in the outcome's range."""
        (low, high), expected = self.trials[0].family.bounds, self.expected(arm)
        return low - expected, high - expected

    @property
    def outcome_sd(self) -> float:
        """The sd of one observed outcome, or of one unit of exposure."""
        trial = self.trials[0]
        mean = trial.total.sum() / trial.observed_size.sum()
        squares = trial.squared_residuals(np.full(len(trial.outcome), mean))
        return float(np.sqrt(squares.sum() / trial.observed_size.sum()))

    def shifted(self, arm: int, shift: float) -> MeanEstimator:
        """With every missing outcome in one arm moved by `shift`."""
        in_arm = self.trials[0].assignment.arm == arm
        return self.estimator.shifted([shift * share * in_arm for share in self.shares])

    def step(self, arm: int) -> float:
        """Roughly the shift that moves the effect by one standard error."""
        estimator = self.estimator
        size = np.abs(estimator.means).mean() if estimator.estimand.scale.is_ratio else 1.0
        return float(estimator.se * size / self.share(arm))

    def tipping_point(self, arm: int, level: float) -> float | None:
        """The shift nearest 0 at which the interval ends at no effect; None if it never does.

        One that would make the missing outcomes' mean impossible gives way to one that would not.
        """

        def limits(shift: float) -> Floats:
            found = self.shifted(arm, shift).comparison
            half = critical_value(level, found.df) * found.se
            return np.array([found.effect - half, found.effect + half])

        roots = (_first_root(limits, side * self.step(arm) * _DISTANCES) for side in (-1, 1))
        found = [root for root in roots if root is not None]
        low, high = self.possible_shifts(arm)
        possible = [root for root in found if low <= root <= high]
        return min(possible or found, key=abs, default=None)


def _first_root(limits: Callable[[float], Floats], shifts: Floats) -> float | None:
    """Where either limit first changes sign along `shifts`, before a ratio ceases to exist."""
    near, start = shifts[0], limits(shifts[0])
    for far in shifts[1:]:
        if not np.isfinite(found := limits(far)).all():
            return None
        roots = [
            brentq(lambda s, at=at: limits(s)[at], near, far, xtol=1e-12 * abs(far))
            for at in np.flatnonzero(np.sign(found) != np.sign(start))
        ]
        if roots:
            return float(min(roots, key=abs))
        near = far
    return None
