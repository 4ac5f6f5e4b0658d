"""The two-level posterior without a sampler: normal given τ, and mixed over τ by quadrature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from paircal.models.estimators.estimate import Estimate, critical_value
from paircal.models.pooling.differences import FirstLevel, PairDifferences, harmonic_mean
from paircal.models.pooling.likelihood import Likelihood
from paircal.models.pooling.quadrature import ImproperError, TauGrid, integrate
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors import Prior
from paircal.models.support.arrays import Floats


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


@dataclass(frozen=True)
class Posterior:
    """A mixture, over a grid of τ, of normal distributions for the effect.

    Attributes
    ----------
    likelihood : MarginalLikelihood
    grid : TauGrid
    means, variances : ndarray
        Of the effect, at each τ.
    flat : bool
        Whether the effect's prior is flat, so that its spread grows with τ.
    """

    likelihood: MarginalLikelihood
    grid: TauGrid
    means: Floats
    variances: Floats
    flat: bool

    @property
    def mean(self) -> float | None:
        """The effect's posterior mean, if it exists."""
        exists = not self.flat or self.grid.tail > 2
        return float(self.grid.weights @ self.means) if exists else None

    @property
    def sd(self) -> float | None:
        """The effect's posterior standard deviation, if it exists."""
        spread = self.variances + (self.means - self.grid.weights @ self.means) ** 2
        variance = self.grid.expectation(spread, 2 if self.flat else 0)
        return None if variance is None else float(np.sqrt(variance))

    @property
    def tau2(self) -> float | None:
        """The posterior mean of τ², if it exists."""
        return self.grid.expectation(self.grid.tau**2, 2)

    @property
    def tau_median(self) -> float:
        """The posterior median of τ."""
        return float(self.grid.quantiles(np.array([0.5]))[0])

    def probability_above(self, value: float) -> float:
        """The posterior probability that the effect exceeds `value`."""
        return min(float(self.grid.weights @ ndtr((self.means - value) / self.variances**0.5)), 1.0)

    def quantile(self, share: float, new_pair: bool = False) -> float:
        """A quantile of the effect, or of a new pair's true difference."""
        weights = self.grid.weights
        sds = np.sqrt(self.variances + new_pair * self.grid.tau**2)
        top = weights.argmax()
        offsets = self.means - self.means[top]

        # Tails can be as heavy as Cauchy's, so search on a scale that compresses them.
        def excess(z: float) -> float:
            return float(weights @ ndtr((sds[top] * np.sinh(z) - offsets) / sds)) - share

        bound = 3.0 if excess(-3) < 0 < excess(3) else 150.0
        return float(
            self.means[top] + sds[top] * np.sinh(brentq(excess, -bound, bound, xtol=1e-10))
        )

    def interval(self, level: float, new_pair: bool = False) -> tuple[float, float]:
        """The equal-tailed interval for the effect, or for a new pair's true difference."""
        return self.quantile((1 - level) / 2, new_pair), self.quantile((1 + level) / 2, new_pair)

    def summary(self, level: float) -> Estimate:
        """The `bayes_exact` row."""
        return posterior_row(self.mean, self.sd, self.interval(level), self.tau2)


def posterior_row(
    mean: float | None, sd: float | None, interval: tuple[float, float], tau2: float | None
) -> Estimate:
    """A Bayesian row, with the paper's p = 2Φ(−|mean|/sd)."""
    p_value = None if mean is None or not sd else float(2 * ndtr(-abs(mean) / sd))
    return Estimate(mean, *interval, sd, tau2, p_value)


def exact_posterior(
    first: FirstLevel, second: SecondLevel, variant: Variant = marginal_likelihood
) -> Posterior:
    """Integrate over τ. Raises `ImproperError` if there is no posterior."""
    model = variant(second.with_own_moderators(first))
    prior, effect_prior = second.prior, second.effect_prior

    def given(tau: Floats) -> tuple[Floats, Floats, Floats]:
        value, mean, variance = model.given(tau**2)
        if effect_prior is None:
            return value, mean, variance
        total, gap = variance + effect_prior.sd**2, mean - effect_prior.mean
        share = effect_prior.sd**2 / total
        value = value - (np.log(total) + gap**2 / total) / 2
        return value, effect_prior.mean + share * gap, share * variance

    def log_density(tau: Floats) -> Floats:
        return given(tau)[0] + prior.log_density(tau, model.variances)

    tail = prior.tail(model.variances) + model.df + (effect_prior is not None)
    try:
        grid = integrate(log_density, harmonic_mean(model.variances) ** 0.5, tail)
    except ImproperError as error:
        raise ImproperError(
            f"With {model.size}, the posterior under the prior {prior} "
            f"does not exist: {error}. Choose a proper prior, such as uniform-shrinkage or "
            "half-normal."
        ) from None
    return Posterior(model, grid, *given(grid.tau)[1:], flat=effect_prior is None)


def prior_grid(prior: Prior, variances: Floats) -> TauGrid:
    """The prior on τ as a grid. Raises `ImproperError` if it is not a distribution."""
    return integrate(
        lambda tau: prior.log_density(tau, variances),
        harmonic_mean(variances) ** 0.5,
        prior.tail(variances),
    )


def shrunken_differences(
    differences: PairDifferences, posterior: Posterior, level: float
) -> Floats:
    """Each pair's true difference δ_p: rows of posterior mean, sd, lower and upper limit."""
    spectrum, grid = differences.spectrum, posterior.grid
    matters = grid.weights > 1e-10
    weights = grid.weights[matters] / grid.weights[matters].sum()
    tau2 = grid.tau[matters, None] ** 2
    shrinkage = spectrum.values / (spectrum.values + tau2)
    # Given τ and the coefficients, δ is δ̂ moved towards its fit along each eigenvector.
    likelihood = Likelihood(differences)
    fit = likelihood.at(tau2[:, 0])
    pull = spectrum.restore(shrinkage * fit.design)
    by_prior = posterior.means[matters] - likelihood.centre - fit.effect
    means = differences.values - spectrum.restore(shrinkage * fit.residual)
    means += pull * by_prior[:, None]
    variances = spectrum.diagonal(shrinkage * tau2) + pull**2 * posterior.variances[matters, None]
    for slope in fit.removed:
        variances += spectrum.restore(shrinkage * slope.design) ** 2 / slope.precision[:, None]
    sds = np.sqrt(variances)

    mean = weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    sides = np.array([[-1.0], [1.0]])
    limits = mean + sides * critical_value(level) * sd
    low, high = limits - 10 * sd, limits + 10 * sd
    for _ in range(60):
        z = (limits[:, None] - means) / sds
        excess = weights @ ndtr(z) - (1 + sides * level) / 2
        low, high = np.where(excess < 0, limits, low), np.where(excess < 0, high, limits)
        density = weights @ (np.exp(-(z**2) / 2) / sds) / np.sqrt(2 * np.pi)
        newton = limits - excess / np.maximum(density, 1e-30 / sd)
        previous, limits = (
            limits,
            np.where((low <= newton) & (newton <= high), newton, (low + high) / 2),
        )
        if (np.abs(limits - previous) <= 1e-4 * sd).all():
            break
    return np.vstack([mean, sd, limits])
