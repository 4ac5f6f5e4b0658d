"""Finding the two-level posterior by quadrature, under any priors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from paircal.models.effect_priors import EffectPrior
from paircal.models.pooling.differences import FirstLevel, harmonic_mean
from paircal.models.pooling.effect_quadrature import EffectGrid, log_normal
from paircal.models.pooling.posterior import (
    MarginalLikelihood,
    NumericalPosterior,
    Posterior,
    Variant,
    marginal_likelihood,
)
from paircal.models.pooling.quadrature import ImproperError, TauGrid, integrate
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors import Prior
from paircal.models.support.arrays import Floats

_MOST_REFINEMENTS = 20


def exact_posterior(
    first: FirstLevel, second: SecondLevel, variant: Variant = marginal_likelihood
) -> Posterior:
    """Integrate over τ. Raises `ImproperError` if there is no posterior."""
    model = variant(second.with_own_moderators(first))
    if second.effect_prior is None:
        grid = _over_tau(model, second, lambda means, variances: 0.0)
        return Posterior(model, grid, *model.given(grid.tau**2)[1:], growth=2)
    if normal := second.effect_prior.as_normal:
        return _under_normal(model, second, normal.location, normal.scale)
    return _under_any(model, second, second.effect_prior)


def _over_tau(
    model: MarginalLikelihood, second: SecondLevel, log_evidence: Callable[[Floats, Floats], Any]
) -> TauGrid:
    """τ's posterior. `log_evidence` integrates a normal likelihood over the effect's prior."""

    def log_density(tau: Floats) -> Floats:
        value, means, variances = model.given(tau**2)
        value = value + log_evidence(means, variances)
        return np.asarray(value + second.prior.log_density(tau, model.variances))

    tail = second.prior.tail(model.variances) + model.df + (second.effect_prior is not None)
    try:
        return integrate(log_density, harmonic_mean(model.variances) ** 0.5, tail)
    except ImproperError as error:
        raise ImproperError(
            f"With {model.size}, the posterior under the prior {second.prior} "
            f"does not exist: {error}. Choose a proper prior, such as uniform-shrinkage or "
            "half-normal."
        ) from None


def _under_normal(
    model: MarginalLikelihood, second: SecondLevel, mean: float, sd: float
) -> Posterior:
    grid = _over_tau(model, second, lambda means, v: log_normal(mean, means, v + sd**2))
    _, means, variances = model.given(grid.tau**2)
    share = sd**2 / (variances + sd**2)
    return Posterior(model, grid, mean + share * (means - mean), share * variances, growth=0)


def _under_any(model: MarginalLikelihood, second: SecondLevel, prior: EffectPrior) -> Posterior:
    # Where the data point is found under a prior too wide to matter, but which is proper.
    _, (centre,), (variance,) = model.given(np.array([harmonic_mean(model.variances)]))
    lower, upper = _under_normal(model, second, centre, 1e4 * variance**0.5).interval(0.68)
    finer: EffectGrid | None = EffectGrid.covering(prior, (lower + upper) / 2, (upper - lower) / 2)
    for _ in range(_MOST_REFINEMENTS):
        assert finer
        panels, grid = finer, _over_tau(model, second, finer.log_evidence)
        given_tau = panels.posteriors(*model.given(grid.tau**2)[1:])
        weights = grid.weights[:, None, None] * given_tau
        if not (finer := panels.refined(weights.sum(axis=(0, 2)))):
            means = (given_tau * panels.nodes).sum(axis=(1, 2))
            variances = (given_tau * (panels.nodes - means[:, None, None]) ** 2).sum(axis=(1, 2))
            growth = max(2 - prior.nu, 0)
            return NumericalPosterior(model, grid, means, variances, growth, panels, weights)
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
    return integrate(
        lambda tau: prior.log_density(tau, variances),
        harmonic_mean(variances) ** 0.5,
        prior.tail(variances),
    )
