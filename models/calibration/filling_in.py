"""Missing outcomes, filled in by the regression and corrected by each arm's own slopes.

These are steps 1, 2 and 4 of the robust means. docs/methods.md defines them, with these letters.
"""

from typing import NamedTuple

import numpy as np

from paircal.models.calibration.glm import normal_equations
from paircal.models.calibration.standardising import Calibration
from paircal.models.support.arrays import Floats

# A direction with under this share of the most information is one whose slope is infinite.
_NO_INFORMATION = 1e-10


class Corrections(NamedTuple):
    """What each arm's own slopes add to its clusters' means.

    Attributes
    ----------
    step : ndarray
        G′d, from one Newton step away from the common slopes.
    error : ndarray
        z less its arm's mean. It moves no arm's mean, and puts d's error in every standard error.
    """

    step: Floats
    error: Floats


class FilledIn:
    """A calibrated trial, with the fitted value wherever an outcome is missing.

    Attributes
    ----------
    means : ndarray
        Each cluster's mean over all its rows (ȳ).
    """

    def __init__(self, calibration: Calibration) -> None:
        self.trial, self.fit = calibration.trial, calibration.fit
        trial, by_cluster = self.trial, self.trial.by_cluster
        self.missing_size = trial.weighted_size - trial.observed_size
        self.means = trial.cluster_means
        if self.missing_size.any():
            self.sizes = by_cluster.sums(trial.weighted_size)
            self.fitted = np.where(
                by_cluster.spread(trial.at_limit),
                by_cluster.spread(trial.cluster_means),
                trial.family.mean(self.fit.predictor(trial), np),
            )
            self.means = by_cluster.sums(trial.total + self.missing_size * self.fitted) / self.sizes

    def corrections(self, shares: Floats, slopes: Floats | float = 1.0) -> Corrections:
        """For clusters with these `shares` of their arm's weight (v).

        They are for a function of the means that has these `slopes`, such as their logarithm.
        """
        trial, by_cluster = self.trial, self.trial.by_cluster
        step, error = np.zeros(len(shares)), np.zeros(len(shares))
        if not self.missing_size.any():
            return Corrections(step, error)
        variance = trial.family.variance(self.fitted)
        weight = trial.observed_size * variance
        residual = trial.total - trial.observed_size * self.fitted
        # How far each row moves its cluster's mean, for each unit that its η moves.
        pull = self.missing_size * variance / by_cluster.spread(self.sizes)

        for arm, inverse in enumerate(self._inverse_hessians(weight)):
            in_arm = trial.assignment.arm == arm
            v = shares * in_arm
            along_d = self._along(inverse @ self._total(residual * by_cluster.spread(in_arm)))
            moved = by_cluster.sums(pull * along_d)
            low, high = trial.family.bounds
            if not low < v @ (self.means + moved) < high:
                along_d, moved = 0 * along_d, 0 * moved
            along_g = self._along(inverse @ self._total(pull * by_cluster.spread(v * slopes)))
            z = by_cluster.sums(along_g * (residual - weight * along_d)) / shares
            step[in_arm], error[in_arm] = (moved * slopes)[in_arm], (z - v @ z)[in_arm]
        return Corrections(step, error)

    def _along(self, direction: Floats) -> Floats:
        """x̃′direction for every row, where x̃ is centred within clusters."""
        trial, centres = self.trial, self.fit.centres
        return direction @ trial.covariates - trial.by_cluster.spread(direction @ centres)

    def _total(self, by_row: Floats) -> Floats:
        """The sum over the rows of x̃ times these values."""
        trial, centres = self.trial, self.fit.centres
        return trial.covariates @ by_row - centres @ trial.by_cluster.sums(by_row)

    def _inverse_hessians(self, weight: Floats) -> list[Floats]:
        """H_t⁻¹ for each arm. A little of the whole trial's steadies an arm's rare categories."""
        trial, kept = self.trial, self.fit.kept
        information = np.where(trial.at_limit, 1.0, self.fit.information)
        treated = trial.by_cluster.spread(trial.assignment.arm == 1)
        own = [
            normal_equations(trial, weight * rows, weight, information)[1]
            for rows in (~treated, treated)
        ]
        borrowed = kept.sum() / trial.cluster_outcomes.sum() * (own[0] + own[1])
        scale = kept / np.where(kept, np.ptp(trial.covariates, axis=1), 1.0)
        scaling = np.outer(scale, scale)
        return [
            scaling * np.linalg.pinv(scaling * (each + borrowed), _NO_INFORMATION, hermitian=True)
            for each in own
        ]
