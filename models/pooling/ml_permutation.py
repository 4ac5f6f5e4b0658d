"""The sign-flip test of the two-level maximum-likelihood estimate.

Refitting Sδ̂ with covariance SΣS is the same as regressing δ̂ on the signs with covariance Σ,
so one eigendecomposition serves every flip and the flips batch into matrix products.
"""

from typing import Any

import numpy as np

from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.likelihood import GLSFit
from paircal.models.pooling.maximise import maximise, search_grid
from paircal.models.pooling.sign_flips import Flips
from paircal.models.support.arrays import Flags, Floats, Ints

EXACT_LIMIT = 20
_TIE = 1e-9
_CHUNK_CELLS = 1 << 17
# Up to this condition number, single precision moves an estimate by less than this share.
_SINGLE_CONDITION, _SINGLE_ERROR = 1e4, 2e-4


def p_value(differences: PairDifferences, flips: Flips) -> float:
    """The share of sign flips whose refitted estimate is at least as far from 0."""
    refits = FlippedFits(differences)
    observed = refits.exact(differences.spectrum.rotate(np.ones((1, flips.pairs))))[0]
    threshold = abs(observed) - _TIE * np.abs(differences.values).mean()
    hits = 0
    for signs in flips.others(differences.values):
        beyond, short = refits.screen(signs, threshold)
        close = refits.exact(differences.spectrum.rotate(signs[~beyond & ~short]))
        hits += int(beyond.sum() + (np.abs(close) >= threshold).sum())
    return flips.p_value(hits)


class FlippedFits:
    """Maximum-likelihood fits of one set of differences on many rotated sign patterns."""

    def __init__(self, differences: PairDifferences) -> None:
        self.eigenvalues = differences.spectrum.values
        self.data = differences.spectrum.rotate(differences.values)
        self.grid = search_grid(self.eigenvalues, float(self.data @ self.data))
        self.weights = 1 / (self.eigenvalues + self.grid[:, None])
        self._scores = differences.spectrum.restore(self.weights * self.data).T
        self._vectors: Any = differences.spectrum.vectors
        # Rotating the flips is the one step that costs pairs², and single precision halves it.
        conditioned = self.eigenvalues.max() < _SINGLE_CONDITION * self.eigenvalues.min()
        if self._vectors is not None and conditioned:
            self._vectors = self._vectors.astype(np.float32)

    def exact(self, designs: Floats) -> Floats:
        """Each pattern's estimate at its own global maximum."""
        chunk = max(_CHUNK_CELLS // self.weights.size, 1)
        parts = [self._exact(designs[at : at + chunk]) for at in range(0, len(designs), chunk)]
        return np.concatenate([np.empty(0), *parts])

    def _exact(self, designs: Floats) -> Floats:
        def objective(which: Ints, tau2: Floats) -> tuple[Floats, Floats]:
            return GLSFit.fit(self.eigenvalues, self.data, designs[which], tau2).log_likelihood()

        tau2 = maximise(objective, len(designs), self.grid)
        return GLSFit.fit(self.eigenvalues, self.data, designs, tau2).effect

    def screen(self, signs: Floats, threshold: float) -> tuple[Flags, Flags]:
        """Patterns surely beyond the threshold, and surely short of it, from the grid alone.

        The maximum lies within a step of a peak on the grid. A pattern with one peak is settled
        when its estimate there clears the threshold by more than a step can change it.
        """
        weights = self.weights
        precision = weights.sum(1)
        if self._vectors is not None:
            designs = signs.astype(self._vectors.dtype, copy=False) @ self._vectors
            shares = (weights / precision[:, None]).astype(designs.dtype)
            precision = precision * (np.square(designs, out=designs) @ shares.T)
        score = signs @ self._scores
        effect = score / precision
        height = score * effect
        height += np.log(weights).sum(1) - weights @ self.data**2

        rising = height[:, 1:] > height[:, :-1]
        one_peak = ~(rising[:, 1:] > rising[:, :-1]).any(axis=1)
        rows, peak = np.arange(len(signs)), height.argmax(axis=1)
        at_peak = effect[rows, peak]
        # Looking two steps away leaves room for an estimate that turns between grid points.
        near = np.clip(peak + np.array([[-2], [-1], [1], [2]]), 0, len(self.grid) - 1)
        slack = np.abs(effect[rows, near] - at_peak).max(axis=0) + _SINGLE_ERROR * np.abs(at_peak)
        margin = np.abs(at_peak) - threshold
        return one_peak & (margin > slack), one_peak & (margin < -slack)
