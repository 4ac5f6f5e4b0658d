"""Finding the two-level posterior by quadrature, under any priors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from paircal.models.pooling.differences import FirstLevel, harmonic_mean
from paircal.models.pooling.effect_quadrature import EffectGrid, log_normal
from paircal.models.pooling.marginal import MarginalLikelihood, Variant, marginal_likelihood
from paircal.models.pooling.posterior import NumericalPosterior, Posterior
from paircal.models.pooling.quadrature import ImproperError, TauGrid, integrate
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.prior import MixturePrior, NamedPrior, Prior
from paircal.models.support.arrays import Floats

_MOST_REFINEMENTS = 20


def exact_posterior(
    first: FirstLevel, second: SecondLevel, variant: Variant = marginal_likelihood
) -> Posterior:
    """Integrate over τ. Raises `ImproperError` if there is no posterior."""
    model = variant(first)
    match second.effect_prior:
        case None:
            return Posterior(model, *_over_tau(model, second, lambda *likelihood: 0.0), growth=2)
        case NamedPrior("normal", (mean, sd)):
            return _under_normal(model, second, mean, sd)
        case prior:
            return _under_any(model, second, prior)


def _over_tau(
    model: MarginalLikelihood, second: SecondLevel, log_evidence: Callable[[Floats, Floats], Any]
) -> tuple[TauGrid, Floats, Floats, Floats]:
    """τ's posterior, and at each τ and ρ the share of that ρ and the effect's likelihood.

    `log_evidence` integrates a normal likelihood over the effect's prior.
    """
    first_variances = model.variances_for(second.prior)
    prior = second.prior.scaled_to(first_variances)

    def given(tau: Floats) -> tuple[Floats, Floats, Floats]:
        value, means, variances = model.given(tau**2)
        return value + log_evidence(means, variances), means, variances

    def log_density(tau: Floats) -> Floats:
        value = np.logaddexp.reduce(given(tau)[0], axis=1)
        return np.asarray(value + prior.log_density(tau))

    tail = prior.tail + model.df + (second.effect_prior is not None)
    try:
        grid = integrate(log_density, harmonic_mean(first_variances) ** 0.5, tail, prior.peaks)
    except ImproperError as error:
        raise ImproperError(
            f"With {model.size}, the posterior under the prior {second.prior} "
            f"does not exist: {error}. Choose a proper prior, such as uniform-shrinkage or "
            "half-normal."
        ) from None
    value, means, variances = given(grid.tau)
    return grid, softmax(value, axis=1), means, variances


def _under_normal(
    model: MarginalLikelihood, second: SecondLevel, mean: float, sd: float
) -> Posterior:
    grid, shares, means, variances = _over_tau(
        model, second, lambda means, variances: log_normal(mean, means, variances + sd**2)
    )
    by_data = sd**2 / (variances + sd**2)
    return Posterior(model, grid, shares, mean + by_data * (means - mean), by_data * variances, 0)


def _under_any(model: MarginalLikelihood, second: SecondLevel, prior: Prior) -> Posterior:
    # Where the data point is found under a prior too wide to matter, but which is proper.
    _, centre, variance = map(np.mean, model.given(np.array([harmonic_mean(model.variances)])))
    lower, upper = _under_normal(model, second, centre, 1e4 * variance**0.5).interval(0.68)
    finer: EffectGrid | None = EffectGrid.covering(prior, (lower + upper) / 2, (upper - lower) / 2)
    for _ in range(_MOST_REFINEMENTS):
        assert finer
        panels = finer
        grid, shares, means, variances = _over_tau(model, second, panels.log_evidence)
        weights = np.zeros((len(grid.tau), *panels.nodes.shape))
        for rho in range(shares.shape[1]):
            given = panels.posteriors(means[:, rho], variances[:, rho])
            weights += (grid.weights * shares[:, rho])[:, None, None] * given
            # The likelihood's moments give way to the posterior's.
            means[:, rho] = (given * panels.nodes).sum(axis=(1, 2))
            squares = (panels.nodes - means[:, rho, None, None]) ** 2
            variances[:, rho] = (given * squares).sum(axis=(1, 2))
        if not (finer := panels.refined(weights.sum(axis=(0, 2)))):
            moments = means, variances, max(3 - prior.tail, 0)
            return NumericalPosterior(model, grid, shares, *moments, panels, weights)
    raise ImproperError(
        f"The posterior under the prior {prior} could not be found: it is too narrow, or too far "
        "from the data. Check the prior's units."
    )


def bayes_factor(posterior: Posterior, second: SecondLevel) -> float | None:
    """For an effect against none. It equals the Savage–Dickey ratio, and needs a proper prior.

    It is taken as the ratio of the two marginal likelihoods, each with its own grid of τ. So it
    holds where no effect lies far in the posterior's tail, or at the edge of the prior.
    """
    if second.effect_prior is None:
        return None
    under_null = _under_normal(posterior.likelihood, second, 0.0, 0.0)
    with np.errstate(over="ignore"):
        return float(np.exp(posterior.grid.log_integral - under_null.grid.log_integral))


def prior_grid(prior: Prior, variances: Floats) -> TauGrid:
    """The prior on τ as a grid. Raises `ImproperError` if it is not a distribution."""
    prior = prior.scaled_to(variances)
    return integrate(prior.log_density, harmonic_mean(variances) ** 0.5, prior.tail, prior.peaks)


def mixture_weights(posterior: NumericalPosterior, prior: MixturePrior) -> Floats:
    """Each component's posterior weight: its prior one, times its marginal likelihood."""
    shares = softmax(prior.log_terms(posterior.panels.nodes), axis=0)
    return np.asarray((shares * posterior.weights.sum(axis=0)).sum(axis=(1, 2)))


def prior_exceeds(prior: Prior, flat: Posterior) -> float:
    """The probability that a draw from the effect's prior is above one from a flat posterior."""
    lower, upper = flat.interval(0.68)
    grid = EffectGrid.covering(prior, (lower + upper) / 2, (upper - lower) / 2)
    _, weights, means, variances = flat.mixture
    return grid.prior_mean_of(ndtr((grid.nodes[..., None] - means) / variances**0.5) @ weights)
