"""Setting the cut-off of a constrained randomization, and seeing what it does to the clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.trial.allocations import Allocations, balance_scores, passes

SAMPLED_ALLOCATIONS = 100_000
_SEED = 2014


@dataclass(frozen=True, eq=False)
class Candidates:
    """Every allocation or, if they are too many, a fixed sample. The best share `keep` pass.

    `standard` has the standardised values that are to be balanced (clusters × columns).
    """

    allocations: Allocations
    standard: Floats
    keep: float

    def _each(self) -> Iterator[Flags]:
        if self.allocations.can_be_listed:
            return self.allocations.every()
        return self.allocations.random(SAMPLED_ALLOCATIONS, _SEED)

    @cached_property
    def scores(self) -> Floats:
        """The score of each that has both arms."""
        scores = np.concatenate([balance_scores(each, self.standard) for each in self._each()])
        return np.asarray(scores[~np.isnan(scores)])

    @cached_property
    def cutoff(self) -> float:
        """The quantile `keep` of the scores, as R's `quantile` gives it."""
        return float(np.quantile(self.scores, self.keep))

    @cached_property
    def passing(self) -> int:
        """How many have a score of at most the cut-off."""
        return int(passes(self.scores, self.cutoff).sum())

    def frequencies(self) -> tuple[Floats, Floats]:
        """Among those that pass, how often each cluster is treated, and every two share an arm."""
        clusters = len(self.standard)
        treated, agreement = np.zeros(clusters), np.zeros((clusters, clusters))
        for each in self._each():
            passing = each[passes(balance_scores(each, self.standard), self.cutoff)]
            treated += passing.sum(axis=0)
            signs = 2.0 * passing - 1
            agreement += signs.T @ signs
        return treated / self.passing, (1 + agreement / self.passing) / 2
