"""The allocations that a randomization can give, and those of them that a constraint lets pass.

An allocation is a row of flags, which are true for the clusters that get the intervention.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb, prod

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints

_EXACT_LIMIT = 1 << 20
_CHUNK_CELLS = 1 << 21
# An allocation and its mirror image have one score, which rounding must not tell apart.
_RELATIVE_TIE, _ABSOLUTE_TIE = 1e-9, 1e-20


@dataclass(frozen=True, eq=False)
class Allocations:
    """Every way to allocate clusters within strata.

    Attributes
    ----------
    strata : sequence of ndarray
        Each stratum's clusters.
    treated : sequence of tuple of int
        For each stratum, the numbers of its clusters that may get the intervention.
    """

    strata: Sequence[Ints]
    treated: Sequence[tuple[int, ...]]

    @property
    def clusters(self) -> int:
        """How many there are in all."""
        return sum(map(len, self.strata))

    @property
    def _ways(self) -> list[list[int]]:
        both = zip(self.strata, self.treated, strict=True)
        return [[comb(len(members), count) for count in counts] for members, counts in both]

    @property
    def count(self) -> int:
        """How many allocations there are."""
        return prod(map(sum, self._ways))

    @property
    def can_be_listed(self) -> bool:
        """Whether they are few enough for `every`."""
        return self.count <= _EXACT_LIMIT

    def _chunks(self, total: int) -> Iterator[range]:
        step = max(_CHUNK_CELLS // self.clusters, 1)
        return (range(first, min(first + step, total)) for first in range(0, total, step))

    def every(self) -> Iterator[Flags]:
        """All of them, some at a time."""
        both = zip(self.strata, self.treated, strict=True)
        by_stratum = [_subsets(len(members), counts) for members, counts in both]
        for chunk in self._chunks(self.count):
            choices = np.unravel_index(chunk, [len(subsets) for subsets in by_stratum])
            found = np.empty((len(chunk), self.clusters), dtype=bool)
            for members, subsets, choice in zip(self.strata, by_stratum, choices, strict=True):
                found[:, members] = subsets[choice]
            yield found

    def random(self, draws: int, seed: int) -> Iterator[Flags]:
        """So many of them, each as likely as any other, some at a time."""
        generator = np.random.default_rng(seed)
        chances = [[each / sum(ways) for each in ways] for ways in self._ways]
        for chunk in self._chunks(draws):
            found = np.empty((len(chunk), self.clusters), dtype=bool)
            for members, counts, chance in zip(self.strata, self.treated, chances, strict=True):
                count = generator.choice(counts, (len(chunk), 1), p=chance)
                found[:, members] = generator.permuted(np.arange(len(members)) < count, axis=1)
            yield found


def _subsets(clusters: int, counts: tuple[int, ...]) -> Flags:
    parts = []
    for count in counts:
        members = np.array(list(combinations(range(clusters), count)), dtype=np.intp)
        part = np.zeros((len(members), clusters), dtype=bool)
        np.put_along_axis(part, members, True, axis=1)
        parts.append(part)
    return np.concatenate(parts)


def standardised(values: Floats) -> Floats:
    """Each column (of clusters × columns) about its mean, in sample sds."""
    centred = values - values.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    return np.asarray(centred / centred.std(axis=0, ddof=1))


def balance_scores(allocations: Flags, standard: Floats) -> Floats:
    """Raab and Butcher's score: the sum of the arms' squared differences in standardised means.

    It is NaN for an allocation with an empty arm, which therefore never passes.
    """
    treated = allocations.sum(axis=-1, keepdims=True)
    product = treated * (len(standard) - treated)
    # The columns sum to 0, so the treated clusters' sum gives both arms' means.
    differences = allocations @ standard * len(standard) / np.where(product, product, np.nan)
    return np.asarray((differences**2).sum(axis=-1))


def passes(scores: Floats, cutoff: float) -> Flags:
    """Whether each score is at most the cut-off."""
    return np.asarray(scores <= cutoff * (1 + _RELATIVE_TIE) + _ABSOLUTE_TIE)


@dataclass(frozen=True, eq=False)
class Constraint:
    """What a trial's allocation had to pass, for the clusters that are analysed.

    Attributes
    ----------
    standard : ndarray
        The standardised values of all the clusters that were randomized.
    treated : ndarray
        Their allocation.
    cutoff : float
    analysed : ndarray
        Each analysed cluster's place among them. The others stay in their arms.
    """

    standard: Floats
    treated: Flags
    cutoff: float
    analysed: Ints

    def among(self, clusters: Flags) -> "Constraint":
        """With only some of the clusters still analysed."""
        return replace(self, analysed=self.analysed[clusters])

    def passing(self, allocations: Flags) -> Flags:
        """Those of these allocations of the analysed clusters that could have been drawn."""
        whole = np.tile(self.treated, (len(allocations), 1))
        whole[:, self.analysed] = allocations
        return np.asarray(allocations[passes(balance_scores(whole, self.standard), self.cutoff)])
