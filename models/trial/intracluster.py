"""How alike a cluster's participants are, and a pair's clusters: what CONSORT asks to report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtri

from paircal.models.support.arrays import Floats
from paircal.models.trial.trial import Trial


@dataclass(frozen=True)
class Clustering:
    """The clusters of a trial, taken within arms and ignoring the pairing. NaN is undefined."""

    trial: Trial

    @cached_property
    def _within(self) -> float:
        """The mean square within clusters, for one outcome or one unit of exposure."""
        return self.trial.within_variance(self.trial.crude_squares)

    def _sampling_variance(self, mean: float) -> float:
        """One outcome's variance about its cluster's mean: the family's, or else the trial's."""
        trial = self.trial
        if trial.counts_by_cluster or not trial.family.free_dispersion:
            return float(trial.family.variance(np.array(mean)))
        if trial.has_exposure:
            # As in Hayes and Moulton's k for rates, an arm with a lower rate has less noise.
            return self._within * mean / float(trial.total.sum() / trial.observed_size.sum())
        return self._within

    def icc(self, level: float) -> Floats:
        """The analysis-of-variance ICC, then the limits of Searle's F interval. NaN for rates.

        It can be negative. The interval is exact for normal outcomes in clusters of one size.
        """
        trial, within = self.trial, self._within
        sizes, means, arm = trial.effective_sizes, trial.cluster_means, trial.assignment.arm
        arm_sizes = np.bincount(arm, sizes)
        between = sizes @ (means - (np.bincount(arm, sizes * means) / arm_sizes)[arm]) ** 2
        if trial.has_exposure or not within + between > 0:
            return np.full(3, np.nan)
        clusters, participants = len(sizes), sizes.sum()
        typical = (participants - (np.bincount(arm, sizes**2) / arm_sizes).sum()) / (clusters - 2)
        tails = np.array([(1 + level) / 2, (1 - level) / 2])
        quantiles = np.append(1, fdtri(clusters - 2, participants - clusters, tails))
        scaled = between / (clusters - 2) / quantiles
        return np.asarray((scaled - within) / (scaled + (typical - 1) * within))

    def coefficient_of_variation(self, arm: int) -> float:
        """Hayes and Moulton's k: the sd of an arm's true cluster means over its overall mean."""
        these = self.trial.assignment.arm == arm
        sizes, means = self.trial.cluster_denominators[these], self.trial.cluster_means[these]
        overall = float(sizes @ means / sizes.sum())
        if not (overall > 0 and means.min() >= 0):
            return np.nan
        per_outcome = (1 / self.trial.effective_sizes[these]).mean()
        true = means.var(ddof=1) - self._sampling_variance(overall) * per_outcome
        return float(np.sqrt(np.maximum(true, 0)) / overall)

    def matching(self) -> Floats:
        """The correlation between a pair's arms, of observed and of true means, then the gain.

        The gain is the variance of the crude difference had the clusters not been paired, over its
        variance as they were.
        """
        trial, assignment = self.trial, self.trial.assignment
        if not assignment.scheme.paired:
            return np.full(3, np.nan)
        means, sizes = assignment.stratum_arm_means(trial.cluster_means), trial.cluster_denominators
        covariance = np.cov(means.T)
        spread, shared = np.diag(covariance), covariance[0, 1]
        paired = spread.sum() - 2 * shared
        if len(means) < 3 or min(spread.min(), paired) <= 1e-12 * spread.max():
            return np.full(3, np.nan)
        overall = assignment.arm_sums(trial.cluster_means * sizes) / assignment.arm_sums(sizes)
        of_means = 1 / trial.effective_sizes / assignment.in_stratum_arm**2
        per_outcome = assignment.stratum_arm_sums(of_means).mean(axis=0)
        true = spread - [self._sampling_variance(mean) for mean in overall] * per_outcome
        of_true = np.clip(shared / np.sqrt(true.prod()), -1, 1) if (true > 0).all() else np.nan
        return np.array([shared / np.sqrt(spread.prod()), of_true, spread.sum() / paired])
