"""The two-level model's likelihood and posterior on a grid of τ, and what is read from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from paircal.models.estimators.estimate import Estimate
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.effect_quadrature import EffectGrid, gauss_legendre, log_normal
from paircal.models.pooling.likelihood import Likelihood
from paircal.models.pooling.quadrature import TauGrid
from paircal.models.support.arrays import Floats, Ints


@dataclass(frozen=True)
class MarginalLikelihood:
    """What the data say about the effect at each τ, under a flat prior on the effect.

    Attributes
    ----------
    given : callable
        From τ² to the integrated log-likelihood, and the effect's mean and variance.
    df : int
        That likelihood falls like τ^−df.
    variances : ndarray
        The first-level variances, which some priors depend on.
    noun : str
        What has each of those.
    """

    given: Callable[[Floats], tuple[Floats, Floats, Floats]]
    df: int
    variances: Floats
    noun: str = "pair"

    @property
    def size(self) -> str:
        """Such as "7 pairs"."""
        return f"{len(self.variances)} {self.noun}{'s' if len(self.variances) > 1 else ''}"

    @classmethod
    def of(cls, likelihood: Likelihood, variances: Floats) -> "MarginalLikelihood":
        """A likelihood with the effect and its moderators' slopes integrated out."""

        def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
            fit = likelihood.at(tau2)
            value = np.log(fit.weights).sum(-1) - fit.sum_of_squares - fit.log_determinant
            return value / 2, likelihood.centre + fit.effect, 1 / fit.precision

        return cls(given, likelihood.df, variances, likelihood.noun)


def marginal_likelihood(first: FirstLevel) -> MarginalLikelihood:
    """That of the paper's level 2′, with a flat prior on any moderators' slopes."""
    return MarginalLikelihood.of(Likelihood(first), first.prior_variances)


# `marginal_likelihood`, or one of `variants`.
Variant = Callable[[FirstLevel], MarginalLikelihood]


class Mixture(NamedTuple):
    """Normal distributions for the effect, each with its weight and its place on the grid of τ."""

    at_tau: Ints
    weights: Floats
    means: Floats
    variances: Floats


@dataclass(frozen=True)
class Posterior:
    """A mixture, over a grid of τ, of normal distributions for the effect.

    Attributes
    ----------
    likelihood : MarginalLikelihood
    grid : TauGrid
    means, variances : ndarray
        Of the effect, at each τ.
    growth : float
        The variances grow like τ^growth: 2 under a flat prior, and 0 under most others.
    """

    likelihood: MarginalLikelihood
    grid: TauGrid
    means: Floats
    variances: Floats
    growth: float

    @property
    def mixture(self) -> Mixture:
        """Its components."""
        return Mixture(np.arange(len(self.means)), self.grid.weights, self.means, self.variances)

    @property
    def mean(self) -> float | None:
        """The effect's posterior mean, if it exists."""
        exists = self.grid.tail > self.growth
        return float(self.grid.weights @ self.means) if exists else None

    @property
    def sd(self) -> float | None:
        """The effect's posterior standard deviation, if it exists."""
        spread = self.variances + (self.means - self.grid.weights @ self.means) ** 2
        variance = self.grid.expectation(spread, self.growth)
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
        heights = np.exp(log_normal(effects[..., None], self.means, self.variances))
        return np.asarray(heights @ self.grid.weights)

    def probability_above(self, value: float) -> float:
        """The posterior probability that the effect exceeds `value`."""
        return min(float(self.grid.weights @ ndtr((self.means - value) / self.variances**0.5)), 1.0)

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
        """The estimate of `bayes_exact`."""
        return posterior_estimate(self.mean, self.sd, self.interval(level), self.tau2)


@dataclass(frozen=True)
class NumericalPosterior(Posterior):
    """Under a prior that is not normal, the effect is not normal given τ, and can have two modes.

    `means` and `variances` are still its moments at each τ.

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
        """At each τ, the log of the factor that a normal likelihood has, its mean and variance."""
        _, means, variances = self.likelihood.given(self.grid.tau**2)
        with np.errstate(divide="ignore"):
            factors = np.log(self.grid.weights) - self.panels.log_evidence(means, variances)
        return factors, means, variances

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

    def quantile(self, share: float, new_pair: bool = False) -> float:
        if new_pair:
            return super().quantile(share, new_pair)
        edge = int(np.searchsorted(-self._above_edges, share - 1))
        lower, upper = self.panels.edges[[max(edge - 2, 0), min(edge + 1, len(self.panels.nodes))]]

        def excess(value: float) -> float:
            return 1 - self.probability_above(value) - share

        return float(brentq(excess, lower, upper, xtol=1e-10 * (upper - lower)))


def posterior_estimate(
    mean: float | None, sd: float | None, interval: tuple[float, float], tau2: float | None
) -> Estimate:
    """A Bayesian estimate, with the paper's p = 2Φ(−|mean|/sd)."""
    p_value = None if mean is None or not sd else float(2 * ndtr(-abs(mean) / sd))
    return Estimate(mean, *interval, sd, tau2, p_value)
