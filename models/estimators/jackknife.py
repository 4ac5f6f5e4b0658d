"""Averaging over pairs, and the leave-one-pair-out jackknife of such an average."""

from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import Assignment


@dataclass(frozen=True, eq=False)
class StratumArmMeans:
    """The weighted mean and total weight of each arm of each stratum.

    `weights` is pairs × arms, and `values` may have other axes in front of those.
    """

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, assignment: Assignment, values: Floats, weights: Floats) -> "StratumArmMeans":
        """From values whose last axis runs over clusters."""
        totals = assignment.stratum_arm_sums(weights)
        shares = weights / assignment.by_stratum_arm.spread(totals.ravel())
        return cls(assignment.stratum_arm_sums(values * shares), totals)

    def arms(self) -> Floats:
        """Each arm's mean."""
        return np.asarray((self.values * self.weights).sum(axis=-2) / self.weights.sum(axis=0))

    def arms_without_each(self) -> Floats:
        """The same, leaving out each pair in turn."""
        weighted = self.values * self.weights
        # Adding what comes before to what comes after keeps an exact 0, and subtracting would not.
        before, after = np.zeros_like(weighted), np.zeros_like(weighted)
        before[..., 1:, :] = np.cumsum(weighted[..., :-1, :], axis=-2)
        after[..., :-1, :] = np.cumsum(weighted[..., :0:-1, :], axis=-2)[..., ::-1, :]
        return np.asarray((before + after) / (self.weights.sum(axis=0) - self.weights))

    @property
    def pair_shares(self) -> Floats:
        """Each pair's share of the weight."""
        return np.asarray(self.weights.sum(axis=1) / self.weights.sum())


def pseudo_values(whole: Floats, without: Floats) -> Floats:
    """nθ − (n − 1)θ₍₋p₎, from an estimate and its values without each pair (the first axis)."""
    with np.errstate(invalid="ignore"):
        return np.asarray(whole + (len(without) - 1) * (whole - without))


def jackknife_terms(left_out: Floats, magnitude: float = 0.0, precision: float = 0.0) -> Floats:
    """Each pair's contribution to the standard error, from the estimates that leave one pair out.

    The squares add up to the jackknife variance. All are 0 if the estimates differ only by
    rounding. `magnitude` is the size of the numbers that the estimates were computed from, and
    `precision` the share of it to which they are known.
    """
    pairs = len(left_out)
    if not np.isfinite(left_out).all():
        return np.full(pairs, np.nan)
    if np.ptp(left_out) * pairs <= precision * max(magnitude, np.abs(left_out).max()):
        return np.zeros(pairs)
    return np.asarray((left_out.mean() - left_out) * np.sqrt((pairs - 1) / pairs))
