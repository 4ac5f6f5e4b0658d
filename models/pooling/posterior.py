"""The two-level model's posterior on a grid of τ, and what is read from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from paircal.models.pooling.effect_quadrature import EffectGrid, gauss_legendre, log_normal
from paircal.models.pooling.marginal import MarginalLikelihood
from paircal.models.pooling.quadrature import TauGrid
from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.estimate import Estimate


class Mixture(NamedTuple):
    """Normal distributions for the effect, each with its weight and its place on the grid of τ."""

    at_tau: Ints
    weights: Floats
    means: Floats
    variances: Floats


@dataclass(frozen=True)
class Posterior:
    """A mixture, over a grid of τ and any values of ρ, of normal distributions for the effect.

    Attributes
    ----------
    likelihood : MarginalLikelihood
    grid : TauGrid
    shares : ndarray
        The probability of each ρ, at each τ (τ × ρ).
    means, variances : ndarray
        Of the effect, at each τ and ρ.
    growth : float
        The variances grow like τ^growth: 2 under a flat prior, and 0 under most others.
    """

    likelihood: MarginalLikelihood
    grid: TauGrid
    shares: Floats
    means: Floats
    variances: Floats
    growth: float

    @cached_property
    def masses(self) -> Floats:
        """The probability of each τ and ρ."""
        return self.grid.weights[:, None] * self.shares

    @cached_property
    def mixture(self) -> Mixture:
        """Its components."""
        at_tau = np.indices(self.means.shape)[0]
        return Mixture(at_tau.ravel(), *map(np.ravel, (self.masses, self.means, self.variances)))

    @property
    def mean(self) -> float | None:
        """The effect's posterior mean, if it exists."""
        exists = self.grid.tail > self.growth
        return float(np.vdot(self.masses, self.means)) if exists else None

    @property
    def sd(self) -> float | None:
        """The effect's posterior standard deviation, if it exists."""
        spread = self.variances + (self.means - np.vdot(self.masses, self.means)) ** 2
        variance = self.grid.expectation(np.vecdot(self.shares, spread), self.growth)
        return None if variance is None else float(np.sqrt(variance))

    @property
    def tau2(self) -> float | None:
        """The posterior mean of τ², if it exists."""
        return self.grid.expectation(self.grid.tau**2, 2)

    @property
    def tau_median(self) -> float:
        """The posterior median of τ."""
        return float(self.grid.quantiles(np.array([0.5]))[0])

    def density(self, effects: Floats) -> Floats:
        """The effect's posterior density."""
        _, weights, means, variances = self.mixture
        return np.asarray(np.exp(log_normal(effects[..., None], means, variances)) @ weights)

    def probability_above(self, value: float) -> float:
        """The posterior probability that the effect exceeds `value`."""
        above = ndtr((self.means - value) / self.variances**0.5)
        return min(float(np.vdot(self.masses, above)), 1.0)

    @property
    def probability_negative(self) -> float:
        """That it is below 0, with all its digits even if it is tiny."""
        return float(np.vdot(self.masses, ndtr(-self.means / self.variances**0.5)))

    def quantile(self, share: float, new_pair: bool = False) -> float:
        """A quantile of the effect, or of a new pair's true difference."""
        at_tau, weights, means, variances = self.mixture
        sds = np.sqrt(variances + new_pair * self.grid.tau[at_tau] ** 2)
        top = weights.argmax()
        offsets = means - means[top]

        # Tails can be as heavy as Cauchy's, so search on a scale that compresses them.
        def excess(z: float) -> float:
            return float(weights @ ndtr((sds[top] * np.sinh(z) - offsets) / sds)) - share

        bound = 3.0 if excess(-3) < 0 < excess(3) else 150.0
        return float(means[top] + sds[top] * np.sinh(brentq(excess, -bound, bound, xtol=1e-10)))

    def interval(self, level: float, new_pair: bool = False) -> tuple[float, float]:
        """The equal-tailed interval for the effect, or for a new pair's true difference."""
        return self.quantile((1 - level) / 2, new_pair), self.quantile((1 + level) / 2, new_pair)

    def summary(self, level: float) -> Estimate:
        """The estimate of `bayes_exact`. Its p-value is twice the smaller tail."""
        p_value = min(2 * self.probability_above(0), 2 * self.probability_negative, 1.0)
        return Estimate(self.mean, *self.interval(level), self.sd, self.tau2, p_value)

    def with_own_moments(self, sampled: Estimate) -> Estimate:
        """Without the moments that this posterior lacks, which draws always have."""
        moments = {"estimate": self.mean, "se": self.sd, "tau2": self.tau2}
        return replace(sampled, **{name: None for name, own in moments.items() if own is None})


@dataclass(frozen=True)
class NumericalPosterior(Posterior):
    """Under a prior that is not normal, the effect is not normal given τ, and can have two modes.

    `means` and `variances` are still its moments at each τ and ρ.

    Attributes
    ----------
    panels : EffectGrid
    weights : ndarray
        The posterior, by τ, panel and node.
    """

    panels: EffectGrid
    weights: Floats

    @cached_property
    def mixture(self) -> Mixture:
        """A normal distribution for each τ and panel. It is close once noise is added to it."""
        masses = self.weights.sum(axis=-1)
        at_tau, panel = np.nonzero(masses > 1e-9)
        masses, nodes = masses[at_tau, panel], self.panels.nodes[panel]
        shares = self.weights[at_tau, panel] / masses[:, None]
        means = (shares * nodes).sum(axis=-1)
        variances = (shares * (nodes - means[:, None]) ** 2).sum(axis=-1)
        return Mixture(at_tau, masses / masses.sum(), means, variances)

    @cached_property
    def _above_edges(self) -> Floats:
        return np.append(np.cumsum(self.weights.sum(axis=(0, 2))[::-1])[::-1], 0)

    @cached_property
    def _likelihoods(self) -> tuple[Floats, Floats, Floats]:
        """At each τ and ρ, the log of a normal likelihood's factor, its mean and its variance."""
        _, means, variances = self.likelihood.given(self.grid.tau**2)
        with np.errstate(divide="ignore"):
            factors = np.log(self.masses) - self.panels.log_evidence(means, variances)
        return factors.ravel(), means.ravel(), variances.ravel()

    def density(self, effects: Floats) -> Floats:
        factors, means, variances = self._likelihoods
        by_data = logsumexp(factors + log_normal(effects[..., None], means, variances), axis=-1)
        return np.asarray(np.exp(by_data + self.panels.prior.log_density(effects)))

    def probability_above(self, value: float) -> float:
        edges = self.panels.edges
        if not edges[0] < value < edges[-1]:
            return float(value <= edges[0])
        edge = np.searchsorted(edges, value)
        nodes, weights = gauss_legendre(np.array([value, edges[edge]]))
        return min(float(self._above_edges[edge] + (weights * self.density(nodes)).sum()), 1.0)

    @property
    def probability_negative(self) -> float:
        return 1 - self.probability_above(0)

    def quantile(self, share: float, new_pair: bool = False) -> float:
        if new_pair:
            return super().quantile(share, new_pair)
        edge = int(np.searchsorted(-self._above_edges, share - 1))
        lower, upper = self.panels.edges[[max(edge - 2, 0), min(edge + 1, len(self.panels.nodes))]]

        def excess(value: float) -> float:
            return 1 - self.probability_above(value) - share

        return float(brentq(excess, lower, upper, xtol=1e-10 * (upper - lower)))


def sampled_estimate(draws: Floats, level: float, tau2: float | None = None) -> Estimate:
    """The same from draws. The p-value inverts their quantiles, and so agrees with the interval."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist()
    below = float(np.interp(0, np.sort(draws), np.linspace(0, 1, len(draws))))
    p_value = 2 * min(below, 1 - below)
    return Estimate(float(draws.mean()), lower, upper, float(draws.std(ddof=1)), tau2, p_value)


def with_normal_p_value(found: Estimate) -> Estimate:
    """A Bayesian estimate with the paper's p = 2Φ(−|mean|/sd)."""
    if found.estimate is None or not found.se:
        return replace(found, p_value=None)
    return replace(found, p_value=float(2 * ndtr(-abs(found.estimate) / found.se)))
