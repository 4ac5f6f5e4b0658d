"""A trial as arrays, with its rows sorted by cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.families import Family
from paircal.models.trial.group_index import GroupIndex

_BLOCK_ROWS = 16_384
_BLOCK_CLUSTERS = 128
# A residual below this share of its outcome is only rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Block:
    """Some whole strata, few enough for their covariates to stay in the processor's cache.

    The slices say where it lies in the trial, and the indexes group its own rows.
    """

    rows: slice
    clusters: slice
    strata: slice
    by_cluster: GroupIndex
    by_stratum: GroupIndex


@dataclass(frozen=True, eq=False)
class Trial:
    """The rows of a cluster randomized trial. Every cluster has an observed outcome.

    Attributes
    ----------
    family : Family
    assignment : Assignment
        Each cluster's stratum and arm.
    by_cluster : GroupIndex
        Each cluster's rows.
    outcome : ndarray
        Each row's outcome or number of events, and NaN where it is missing.
    count : ndarray
        Participants that the row stands for: 1, or its number of trials.
    size : ndarray
        What the outcome is out of: `count`, or the exposure.
    weight : ndarray
        How many people each of the row's participants stands for: 1, N/m or a sampling weight.
    covariates : ndarray
        One row a design column, one column a row of the trial. Centred, for precision.
    columns : tuple of str
        The design columns' names.
    equal_cluster_mix : bool
        Whether a stratum's clusters weigh the same in `mix`, whatever their sizes.
    weighted : bool
        Whether `weight` holds sampling weights, which also weigh the rows in means and fits.
    """

    family: Family
    assignment: Assignment
    by_cluster: GroupIndex
    outcome: Floats
    count: Floats
    size: Floats
    weight: Floats
    covariates: Floats
    columns: tuple[str, ...]
    equal_cluster_mix: bool = False
    weighted: bool = False

    @property
    def strata(self) -> tuple[str, ...]:
        """The labels of the pairs or strata."""
        return self.assignment.strata

    @cached_property
    def by_stratum(self) -> GroupIndex:
        """Each stratum's rows."""
        return self.by_cluster.joined(self.assignment.by_stratum)

    @cached_property
    def by_stratum_arm(self) -> GroupIndex:
        """The rows of each arm of each stratum."""
        return self.by_cluster.joined(self.assignment.by_stratum_arm)

    def arm_sums(self, values: Floats) -> Floats:
        """Sum the rows of the control arm, then those of the intervention arm."""
        return self.assignment.arm_sums(self.by_cluster.sums(values))

    @cached_property
    def observed(self) -> Flags:
        """Rows that have an outcome."""
        return np.asarray(~np.isnan(self.outcome))

    @property
    def fit_weight(self) -> Floats | float:
        """What each row weighs in its cluster's mean and in a regression (w)."""
        return self.weight if self.weighted else 1.0

    @cached_property
    def total(self) -> Floats:
        """The outcome times w, with 0 where it is missing."""
        return np.where(self.observed, self.outcome * self.fit_weight, 0.0)

    @property
    def weighted_size(self) -> Floats:
        """`size` times w."""
        return self.size * self.fit_weight

    @cached_property
    def observed_size(self) -> Floats:
        """The same, with 0 where the outcome is missing."""
        return self.weighted_size * self.observed

    @cached_property
    def arm_events(self) -> Floats:
        """Each arm's observed events, not weighted."""
        return self.arm_sums(np.where(self.observed, self.outcome, 0.0))

    @cached_property
    def cluster_participants(self) -> Floats:
        """Participants in each cluster, with or without an outcome."""
        return self.by_cluster.sums(self.count)

    @cached_property
    def cluster_sizes(self) -> Floats:
        """Participants in each cluster, its population, or the sum of its sampling weights."""
        return self.by_cluster.sums(self.weight * self.count)

    @cached_property
    def cluster_outcomes(self) -> Floats:
        """Observed outcomes in each cluster (m)."""
        return self.by_cluster.sums(self.count * self.observed)

    @cached_property
    def cluster_denominators(self) -> Floats:
        """What each cluster's observed outcomes are out of: m, their exposure, or Σw."""
        return self.by_cluster.sums(self.observed_size)

    @cached_property
    def effective_sizes(self) -> Floats:
        """What divides σ² in the variance of each cluster's mean: the same, but (Σw)²/Σw²."""
        if not self.weighted:
            return self.cluster_denominators
        return self.cluster_denominators**2 / self.by_cluster.sums(self.observed_size**2)

    @cached_property
    def cluster_means(self) -> Floats:
        """Each cluster's observed mean, risk or rate."""
        return self.by_cluster.sums(self.total) / self.cluster_denominators

    @cached_property
    def outcome_range(self) -> tuple[float, float]:
        """The lowest and highest outcome, risk or rate of any row."""
        rates = self.outcome / self.size
        return float(np.fmin.reduce(rates)), float(np.fmax.reduce(rates))

    @cached_property
    def at_limit(self) -> Flags:
        """Clusters with no events or only events, whose intercept is infinite."""
        return np.isin(self.cluster_means, self.family.limits)

    @cached_property
    def has_exposure(self) -> bool:
        """Whether the outcomes are out of an exposure, and not a number of participants."""
        return bool((self.size != self.count).any())

    @cached_property
    def counts_by_cluster(self) -> bool:
        """Whether the rows are whole clusters' counts, so that only Poisson variance is known.

        Where clusters are not named, a triple gives one of them two rows, so half of them decide.
        """
        return self.family.counts_events and bool((self.by_cluster.lengths == 1).mean() >= 0.5)

    @cached_property
    def mix(self) -> Floats:
        """Each row's share of its stratum's covariate mix, as the paper has it."""
        weight = mix_weights(self.weight * self.size, self.by_cluster, self.equal_cluster_mix)
        return weight / self.by_stratum.spread(self.by_stratum.sums(weight))

    @cached_property
    def blocks(self) -> list[Block]:
        """The trial cut into blocks of whole strata."""
        return list(self._cut())

    def _cut(self) -> Iterator[Block]:
        row_bounds, cluster_bounds = self.by_stratum.bounds, self.assignment.by_stratum.bounds
        first = 0
        while first < len(self.strata):
            fitting = min(
                np.searchsorted(row_bounds, row_bounds[first] + _BLOCK_ROWS, "right"),
                np.searchsorted(cluster_bounds, cluster_bounds[first] + _BLOCK_CLUSTERS, "right"),
            )
            last = max(int(fitting) - 1, first + 1)
            clusters, strata = slice(*cluster_bounds[[first, last]]), slice(first, last)
            yield Block(
                slice(*row_bounds[[first, last]]),
                clusters,
                strata,
                GroupIndex(self.by_cluster.lengths[clusters]),
                GroupIndex(self.by_stratum.lengths[strata]),
            )
            first = last

    def squared_residuals(self, fitted: Floats) -> Floats:
        """Each row's squared residuals about a fitted mean, summed over its people, times w²."""
        residuals = self.total - self.observed_size * fitted
        residuals[np.abs(residuals) <= _ROUNDING * np.abs(self.total)] = 0
        squares = residuals**2 / self.count
        # A row of k events in m trials also holds the spread of those m zeros and ones.
        return squares + (self.count > 1) * self.total * (1 - self.total / self.count)

    @cached_property
    def crude_squares(self) -> Floats:
        """Each row's squared residuals about its cluster's observed mean."""
        return self.squared_residuals(self.by_cluster.spread(self.cluster_means))

    def within_variance(self, squares: Floats, slopes: int = 0) -> float:
        """σ², from the rows' squared residuals: for one outcome, or for one unit of exposure.

        It is a ratio of sums. Dividing each row by its own exposure would let one event after a
        few days outweigh all the other rows.
        """
        outcomes = self.cluster_outcomes.sum()
        df = outcomes - len(self.assignment) - slopes
        if df <= 0:
            return np.nan
        squares = squares / self.fit_weight
        return float(squares.sum() / self.cluster_denominators.sum() * outcomes / df)

    def with_columns(self, keep: Flags) -> "Trial":
        """The same trial with only some design columns."""
        names = tuple(compress(self.columns, keep))
        return replace(self, covariates=self.covariates[keep], columns=names)

    def without(self, stratum: int) -> "Trial":
        """The same trial with one stratum left out."""
        gone, clusters = self.by_stratum.places(stratum), self.assignment.stratum != stratum
        by_row = ("outcome", "count", "size", "weight", "covariates")
        rest: dict[str, Any] = {
            name: np.delete(getattr(self, name), gone, axis=-1) for name in by_row
        }
        by_cluster = GroupIndex(self.by_cluster.lengths[clusters])
        return replace(
            self, assignment=self.assignment.among(clusters), by_cluster=by_cluster, **rest
        )


def mix_weights(sizes: Floats, by_cluster: GroupIndex, equal_clusters: bool) -> Floats:
    """Each row's weight in its stratum's covariate mix, from how much the row stands for."""
    return sizes / by_cluster.spread(by_cluster.sums(sizes)) if equal_clusters else sizes
