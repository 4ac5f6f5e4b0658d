"""τ as a variable of a PyMC model, under any of its priors."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.pooling.differences import FirstLevel, harmonic_mean
from paircal.models.pooling.exact import prior_grid
from paircal.models.pooling.marginal import marginal_likelihood
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.priors.prior import FormulaPrior, NamedPrior, Prior
from paircal.models.priors.pymc_priors import add_prior, within
from paircal.models.priors.user_distributions import UserDistribution
from paircal.models.support.arrays import Floats


def add_tau(first: FirstLevel, prior: Prior) -> Any:
    """Add `tau` to the model being built."""
    variances = marginal_likelihood(first).variances_for(prior)
    s0 = harmonic_mean(variances) ** 0.5
    match prior:
        case FormulaPrior("uniform-shrinkage"):
            # s₀²/(s₀² + τ²), the share by which a typical pair is drawn towards the effect.
            shrinkage = pm.Uniform("shrinkage", 0, 1)
            return pm.Deterministic("tau", s0 * pt.sqrt((1 - shrinkage) / shrinkage))
        case FormulaPrior("dumouchel"):
            share = pm.Uniform("sd_shrinkage", 0, 1)
            return pm.Deterministic("tau", s0 * (1 - share) / share)
        case FormulaPrior("uniform"):
            return pm.HalfFlat("tau")
        case NamedPrior("inverse-gamma", (alpha, beta)):
            return pm.Deterministic("tau", pt.sqrt(pm.InverseGamma("tau_squared", alpha, beta)))
        case FormulaPrior(formula=formula):
            given = pt.constant(variances)
            return _from_density(prior, variances, lambda tau: formula(tau, given, pt))
        case UserDistribution(variable=variable) if prior.cut or prior.draws is None:
            return _from_density(prior, variances, lambda tau: pm.logp(variable, tau))
    return add_prior("tau", prior)


def _from_density(prior: Prior, variances: Floats, log_density: Any) -> Any:
    """A prior that PyMC has no name for: a distribution if it is proper, or else a potential."""
    try:
        grid = prior_grid(prior, variances)
    except ImproperError:
        tau = pm.HalfFlat("tau")
        pm.Potential("tau_prior", log_density(tau))
        return tau
    top = grid.weights.argmax(keepdims=True)
    height = np.log(grid.weights[top] / (grid.step * grid.tau[top]))
    constant = (height - prior.scaled_to(variances).log_density(grid.tau[top]))[0]
    median = grid.quantiles(np.array([0.5]))[0]
    return pm.CustomDist(
        "tau",
        class_name="Conventional" if str(prior) == "conventional" else "CustomPrior",
        logp=lambda tau: log_density(tau) + constant,
        random=lambda rng, size: grid.quantiles(rng.uniform(size=size)),
        support_point=lambda tau, size: pt.full_like(tau, median),
        default_transform=within(*prior.support),
    )
