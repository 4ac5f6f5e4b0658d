"""Integration over the effect, for a prior that is not normal: Gauss–Legendre rules on panels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from paircal.models.priors.prior import Prior
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# In units of a scale: panels a tenth wide near the centre, then ever wider, out to 10¹³.
_STEPS = np.sinh(np.r_[np.arange(0, 2.5, 0.1), np.arange(2.5, 6, 0.25), np.arange(6, 31)])
_MOST_MASS = 0.05
_SPLIT_INTO = 6
_MOST_MISSED = 1e-3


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

    prior: Prior
    edges: Floats

    @classmethod
    def covering(cls, prior: Prior, estimate: float, se: float) -> "EffectGrid":
        """Panels that are fine where the prior has its mass, and where the data point."""
        steps, (lower, upper) = np.r_[-_STEPS, _STEPS], prior.support
        peaks = [(estimate, se), *prior.peaks]
        edges = [location + scale * steps for location, scale in peaks]
        # A density can be infinite at the end of its support.
        for end in filter(np.isfinite, (lower, upper)):
            near = min(scale for _, scale in peaks) * 0.25 ** np.arange(20)
            edges.append(end + np.r_[-near, 0, near])
        grid = cls(prior, np.unique(np.clip(np.concatenate(edges), lower, upper)))
        # Mass beyond the last panel is too far away to matter, but a heavy tail has some.
        missed = 1 - np.exp(grid._log_weights).sum()
        if not -_MOST_MISSED < missed < _MOST_MISSED + _STEPS[-1] ** (1 - prior.tail):
            raise InputError(
                f"The prior {prior} on the effect integrates to {1 - missed:.3g}, and not to 1, on "
                "the grid that finds its posterior. Make any very narrow peak in it wider."
            )
        return grid

    @cached_property
    def nodes(self) -> Floats:
        """Values of the effect (panels × nodes)."""
        return gauss_legendre(self.edges)[0]

    @cached_property
    def _log_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            widths = np.log(gauss_legendre(self.edges)[1])
        return np.asarray(widths + self.prior.log_density(self.nodes))

    def _products(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The prior's weights times each normal likelihood, and the log of a factor taken out."""
        logs = (self.nodes - means[:, None, None]) ** 2
        logs *= -0.5 / variances[:, None, None]
        logs += self._log_weights
        top = logs.max(axis=(1, 2))
        logs -= top[:, None, None]
        return np.exp(logs, out=logs), top - np.log(2 * np.pi * variances) / 2

    def log_evidence(self, means: Floats, variances: Floats) -> Floats:
        """For each normal likelihood of the effect (τ × ρ), its integral over the prior."""
        each_rho = map(self._products, means.T, variances.T)
        return np.array([np.log(each.sum(axis=(1, 2))) + factor for each, factor in each_rho]).T

    def posteriors(self, means: Floats, variances: Floats) -> Floats:
        """For each likelihood at one ρ, the posterior's weights (τ × panels × nodes)."""
        products = self._products(means, variances)[0]
        return np.asarray(products / products.sum(axis=(1, 2), keepdims=True))

    def prior_mean_of(self, values: Floats) -> float:
        """The prior's mean of a function, given at the nodes."""
        return float(np.average(values, weights=np.exp(self._log_weights)))

    def prior_quantile(self, share: float) -> float:
        """A quantile of the prior itself."""
        below = np.append(0, np.exp(self._log_weights).sum(axis=1).cumsum())
        panel = int(np.searchsorted(below, share * below[-1])) - 1

        def excess(value: float) -> float:
            nodes, weights = gauss_legendre(np.array([self.edges[panel], value]))
            within = (weights * np.exp(self.prior.log_density(nodes))).sum()
            return float(below[panel] + within - share * below[-1])

        lower, upper = self.edges[[panel, panel + 1]]
        return float(upper if excess(upper) <= 0 else brentq(excess, lower, upper))

    def refined(self, masses: Floats) -> "EffectGrid | None":
        """With the panels split that hold too much of the posterior, or None if none does."""
        heavy = masses > _MOST_MASS
        if not heavy.any():
            return None
        # A narrow peak can hide just over the edge, so the neighbours are split too.
        split = np.flatnonzero(np.convolve(heavy, np.ones(3), "same"))
        more = np.linspace(self.edges[split], self.edges[split + 1], _SPLIT_INTO + 1)[1:-1]
        return EffectGrid(self.prior, np.union1d(self.edges, more))
