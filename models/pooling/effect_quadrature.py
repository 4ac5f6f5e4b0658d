"""Integration over the effect, for a prior that is not normal: Gauss–Legendre rules on panels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from paircal.models.effect_priors import EffectPrior
from paircal.models.support.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# In units of a scale: panels a tenth wide near the centre, then ever wider, out to 10¹³.
_STEPS = np.sinh(np.r_[np.arange(0, 2.5, 0.1), np.arange(2.5, 6, 0.25), np.arange(6, 31)])
_MOST_MASS = 0.05
_SPLIT_INTO = 6


def log_normal(values: Floats | float, means: Floats, variances: Floats) -> Floats:
    """The normal log density."""
    return np.asarray(-((values - means) ** 2 / variances + np.log(2 * np.pi * variances)) / 2)


def gauss_legendre(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights for an integral over each panel, as arrays of panels × nodes."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _NODES), half * _WEIGHTS


@dataclass(frozen=True)
class EffectGrid:
    """A prior on the effect, as weights on the nodes of the panels between `edges`."""

    prior: EffectPrior
    edges: Floats

    @classmethod
    def covering(cls, prior: EffectPrior, estimate: float, se: float) -> "EffectGrid":
        """Panels that are fine where the prior has its mass, and where the data point."""
        steps, (lower, upper) = np.r_[-_STEPS, _STEPS], prior.support
        bumps = [(estimate, se), *prior.bumps]
        edges = [location + scale * steps for location, scale in bumps]
        # A density can be infinite at the end of its support.
        for end in filter(np.isfinite, (lower, upper)):
            near = min(scale for _, scale in bumps) * 0.25 ** np.arange(20)
            edges.append(end + np.r_[-near, 0, near])
        return cls(prior, np.unique(np.clip(np.concatenate(edges), lower, upper)))

    @cached_property
    def nodes(self) -> Floats:
        """Values of the effect (panels × nodes)."""
        return gauss_legendre(self.edges)[0]

    @cached_property
    def _log_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            widths = np.log(gauss_legendre(self.edges)[1])
        return np.asarray(widths + self.prior.log_density(self.nodes))

    def _log_products(self, means: Floats, variances: Floats) -> Floats:
        heights = log_normal(self.nodes, means[:, None, None], variances[:, None, None])
        return np.asarray(self._log_weights + heights)

    def log_evidence(self, means: Floats, variances: Floats) -> Floats:
        """For each of these normal likelihoods of the effect, its integral over the prior."""
        return np.asarray(logsumexp(self._log_products(means, variances), axis=(1, 2)))

    def posteriors(self, means: Floats, variances: Floats) -> Floats:
        """For each, the posterior's weights (likelihoods × panels × nodes)."""
        products = self._log_products(means, variances)
        return np.asarray(np.exp(products - logsumexp(products, axis=(1, 2), keepdims=True)))

    def refined(self, masses: Floats) -> "EffectGrid | None":
        """With the panels split that hold too much of the posterior, or None if none does."""
        heavy = masses > _MOST_MASS
        if not heavy.any():
            return None
        # A narrow peak can hide just over the edge, so the neighbours are split too.
        split = np.flatnonzero(np.convolve(heavy, np.ones(3), "same"))
        more = np.linspace(self.edges[split], self.edges[split + 1], _SPLIT_INTO + 1)[1:-1]
        return EffectGrid(self.prior, np.union1d(self.edges, more))
