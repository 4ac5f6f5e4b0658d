"""The priors on τ as PyMC distributions. The quadrature's densities are in `priors`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.pooling.differences import harmonic_mean
from paircal.models.pooling.exact import prior_grid
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.priors import Prior
from paircal.models.sampling.pymc_priors import add_named
from paircal.models.sampling.user_distributions import NAMED, within
from paircal.models.support.arrays import Floats

# From a name and a value to what a model uses for it: `pm.Data`, or the value itself.
AsData = Callable[[str, Any], Any]


def add_tau(prior: Prior, variances: Floats, data: AsData) -> Any:
    """Add `tau` to the model being built."""
    form, s0 = prior.form, harmonic_mean(variances) ** 0.5
    named = zip(form.parameters, prior.values, strict=True)
    values = [data(f"tau_prior_{name}", np.float64(value)) for name, value in named]
    match form.name:
        case "uniform-shrinkage":
            # s₀²/(s₀² + τ²), the share by which a typical pair is drawn towards the effect.
            shrinkage = pm.Uniform("shrinkage", 0, 1)
            return pm.Deterministic("tau", data("s0", s0) * pt.sqrt((1 - shrinkage) / shrinkage))
        case "dumouchel":
            share = pm.Uniform("sd_shrinkage", 0, 1)
            return pm.Deterministic("tau", data("s0", s0) * (1 - share) / share)
        case "inverse-gamma":
            return pm.Deterministic("tau", pt.sqrt(pm.InverseGamma("tau_squared", *values)))
        case "uniform":
            return pm.HalfFlat("tau")
    if form.name in NAMED and form.parameters:
        return add_named("tau", form.name, values)
    if form.distribution is not None and form.distribution.lower >= 0:
        return form.distribution.add("tau")
    return _from_density(prior, variances)


def _from_density(prior: Prior, variances: Floats) -> Any:
    """A prior that PyMC has no name for: a distribution if it is proper, or else a potential."""
    form, given = prior.form, pt.constant(variances)
    try:
        grid = prior_grid(prior, variances)
    except ImproperError:
        tau = pm.HalfFlat("tau")
        pm.Potential("tau_prior", form.log_density(tau, given, pt))
        return tau
    top = grid.weights.argmax(keepdims=True)
    height = np.log(grid.weights[top] / (grid.step * grid.tau[top]))
    constant = (height - prior.log_density(grid.tau[top], variances))[0]
    median = grid.quantiles(np.array([0.5]))[0]
    return pm.CustomDist(
        "tau",
        class_name="Conventional" if form.name == "conventional" else "CustomPrior",
        logp=lambda tau: form.log_density(tau, given, pt) + constant,
        random=lambda rng, size: grid.quantiles(rng.uniform(size=size)),
        support_point=lambda tau, size: pt.full_like(tau, median),
        default_transform=within(
            0, np.inf if form.distribution is None else form.distribution.upper
        ),
    )
