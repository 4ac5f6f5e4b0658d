"""One data set's cluster means and cluster covariates: what a design makes an estimate of."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.scales import Scale
from paircal.models.trial.trial import Trial

_EXACT, _ITERATED = 1e-13, 1e-10


def half_events(trial: Trial) -> Floats:
    """What a geometric mean adds to each cluster's mean: half an event if any has none."""
    if trial.family.linear or (trial.cluster_means > 0).all():
        return np.zeros(len(trial.assignment))
    return 0.5 / trial.effective_sizes


class Refits(NamedTuple):
    """How refitting the regression without each pair moves the arms' averages (pairs × arms).

    That of the logs is worked out for a geometric mean only.
    """

    of_means: Floats
    of_logs: Floats


@dataclass(frozen=True, eq=False)
class ClusterMeans:
    """Each cluster's crude or calibrated mean, with its weight in its arm's.

    Attributes
    ----------
    values, weights : ndarray
    sizes : ndarray or None
        The clusters' sizes, from which the weights came. Pair summaries have none.
    added : ndarray or None
        For a geometric mean, the half events.
    refits : Refits or None
        For the paper's jackknife, which refits the regression.
    precision : float
        Differences below this share of the means are only rounding.
    """

    values: Floats
    weights: Floats
    sizes: Floats | None = None
    added: Floats | None = None
    refits: Refits | None = None
    precision: float = _EXACT

    @classmethod
    def of(cls, values: Floats, trial: Trial, estimand: Estimand) -> "ClusterMeans":
        """Some means of a trial's clusters, weighted as the estimand says."""
        added = half_events(trial) if estimand.scale.averages_logs else None
        return cls(values, estimand.weights(trial), trial.cluster_sizes, added)

    @classmethod
    def calibrated(cls, values: Floats, trial: Trial, estimand: Estimand) -> "ClusterMeans":
        """The same for calibrated means, which are less precise if the fit was iterative."""
        means = cls.of(values, trial, estimand)
        return means if trial.family.linear else replace(means, precision=_ITERATED)

    def averaged(self, scale: Scale) -> Floats:
        """What a scale averages: the means, or their logs, which are NaN unless above 0."""
        if not scale.averages_logs:
            return self.values
        assert self.added is not None
        means = self.values + self.added
        return np.log(np.where(means > 0, means, np.nan))

    def shifted(self, by: Floats) -> "ClusterMeans":
        """With each mean moved, and the regression held as it was."""
        return replace(self, values=self.values + by)

    def among(self, clusters: Flags) -> "ClusterMeans":
        """Only these clusters, with their means held fixed."""
        sizes, added = (
            None if each is None else each[clusters] for each in (self.sizes, self.added)
        )
        values, weights = self.values[clusters], self.weights[clusters]
        return ClusterMeans(values, weights, sizes, added, precision=self.precision)


@dataclass(frozen=True, eq=False)
class ClusterCovariates:
    """What to adjust for: the columns' names, and their values (columns × clusters)."""

    names: tuple[str, ...]
    values: Floats
