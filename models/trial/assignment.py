"""Each cluster's stratum and arm. A pair, a triple and a larger block are all strata."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.trial.allocations import Allocations, Constraint
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.schemes import PAIRED, Scheme

ARMS = ("control", "intervention")


@dataclass(frozen=True, eq=False)
class Assignment:
    """The randomized clusters, sorted by stratum and then arm. Every stratum has both arms.

    A stratum arm is the clusters of one stratum that are in the same arm. In a pair of two
    clusters, it is a single cluster.

    Attributes
    ----------
    strata : tuple of str
        The strata's labels.
    stratum : ndarray
        Each cluster's place among them.
    arm : ndarray
        Each cluster's arm: 0 for control, 1 for the intervention.
    labels : tuple of str
        The clusters' own labels, or none where the clusters are not named.
    scheme : Scheme
        Whether the strata are analysed as pairs.
    constraint : Constraint or None
        What the allocation had to pass, if the randomization was constrained.
    """

    strata: tuple[str, ...]
    stratum: Ints
    arm: Ints
    labels: tuple[str, ...] = ()
    scheme: Scheme = PAIRED
    constraint: Constraint | None = None

    @classmethod
    def of_pairs(cls, pairs: tuple[str, ...]) -> "Assignment":
        """Pairs with one cluster in each arm."""
        return cls(pairs, np.repeat(np.arange(len(pairs)), 2), np.tile([0, 1], len(pairs)))

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def by_stratum(self) -> GroupIndex:
        """The clusters of each stratum."""
        return GroupIndex(np.bincount(self.stratum))

    @cached_property
    def by_stratum_arm(self) -> GroupIndex:
        """The clusters of each stratum arm. A new one starts wherever the arm changes."""
        starts = np.flatnonzero(np.diff(self.arm, prepend=1))
        return GroupIndex(np.diff(starts, append=len(self)))

    @cached_property
    def stratum_arm(self) -> Ints:
        """Each cluster's stratum arm, numbered in order."""
        return self.by_stratum_arm.spread(np.arange(len(self.by_stratum_arm)))

    @cached_property
    def in_stratum(self) -> Ints:
        """For each cluster, how many its stratum has (k)."""
        return self.by_stratum.lengths[self.stratum]

    @cached_property
    def in_stratum_arm(self) -> Ints:
        """For each cluster, how many its arm of its stratum has."""
        return self.by_stratum_arm.spread(self.by_stratum_arm.lengths)

    @cached_property
    def arm_share(self) -> Floats:
        """For each cluster, its arm's share of its stratum's clusters (π)."""
        return np.asarray(self.in_stratum_arm / self.in_stratum)

    @cached_property
    def contrast(self) -> Floats:
        """Each cluster's coefficient in its stratum's difference, intervention − control."""
        return np.asarray(np.where(self.arm == 1, 1.0, -1.0) / self.in_stratum_arm)

    @property
    def allocations(self) -> Allocations:
        """Those that keep each stratum's numbers in each arm, before any constraint."""
        strata = np.split(np.arange(len(self)), np.cumsum(self.by_stratum.lengths)[:-1])
        return Allocations(strata, [(int(self.arm[members].sum()),) for members in strata])

    def stratum_arm_sums(self, values: Floats) -> Floats:
        """Sum the last axis, which runs over clusters, into two: strata and arms."""
        return self.by_stratum_arm.sums(values).reshape(
            *values.shape[:-1], len(self.strata), len(ARMS)
        )

    def stratum_arm_means(self, values: Floats) -> Floats:
        """The unweighted mean of each stratum arm's clusters, in the same shape."""
        return self.stratum_arm_sums(values / self.in_stratum_arm)

    def arm_sums(self, values: Floats) -> Floats:
        """Sum the last axis over the control clusters, then over the intervention's."""
        return np.asarray(self.stratum_arm_sums(values).sum(axis=-2))

    def shares(self, weights: Floats) -> Floats:
        """Each cluster's share of its arm's weight (v)."""
        return np.asarray(weights / self.arm_sums(weights)[self.arm])

    def arm_means(self, values: Floats, weights: Floats) -> Floats:
        """The control clusters' weighted mean, then the intervention's (M)."""
        return self.arm_sums(values * weights) / self.arm_sums(weights)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What results call each cluster.

        In a pair it is "3 control", followed by its own label if that arm has several clusters.
        Otherwise it goes by its label, with its stratum's if the labels start again in each.
        """
        if not self.scheme.paired:
            if len(set(self.labels)) == len(self):
                return self.labels
            places = zip(self.labels, self.stratum, strict=True)
            return tuple(f"{label} in {self.strata[stratum]}" for label, stratum in places)
        names = []
        for cluster, (stratum, arm) in enumerate(zip(self.stratum, self.arm, strict=True)):
            name = f"{self.strata[stratum]} {ARMS[arm]}"
            if self.in_stratum_arm[cluster] > 1:
                name += f" '{self.labels[cluster]}'"
            names.append(name)
        return tuple(names)

    def described(self, these: Flags) -> list[str]:
        """Some clusters for a message: "pair 3 control", or without pairs a label in quotes."""
        names = compress(self.names, these)
        return [self.scheme.one_cluster.format(name) for name in names]

    def same_as(self, other: "Assignment") -> bool:
        """Whether two data sets have the same clusters in the same places."""
        return (
            self.names == other.names
            and np.array_equal(self.arm, other.arm)
            and self.strata == other.strata
            and np.array_equal(self.stratum, other.stratum)
        )

    def among(self, clusters: Flags) -> "Assignment":
        """Only these clusters, which must leave each stratum with both arms or neither."""
        kept, stratum = np.unique(self.stratum[clusters], return_inverse=True)
        strata = tuple(self.strata[place] for place in kept)
        labels = tuple(compress(self.labels, clusters))
        constraint = self.constraint and self.constraint.among(clusters)
        return Assignment(strata, stratum, self.arm[clusters], labels, self.scheme, constraint)
