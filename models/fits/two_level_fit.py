"""Sampling the two-level model, with its predictions and log densities."""

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.fits import two_level_draws
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.exact import prior_grid
from paircal.models.pooling.marginal import marginal_likelihood
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.sampling.arviz_groups import Along, dataset, observed
from paircal.models.sampling.predictive import constant_data, draw_prior
from paircal.models.sampling.sampler import Fit, Watcher, sample
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arrays import Floats
from paircal.models.two_level import marginal_model, two_level_model

_PRIOR_DRAWS = 1000


def sample_two_level(
    first: FirstLevel,
    second: SecondLevel,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Fit:
    """Draws of every variable of `two_level_model`, and what follows from them."""
    model, modelled, nu = two_level_model(first, second), first.modelled, second.nu
    along, generator = Along(first.unit, first.labels), np.random.default_rng([settings.seed, 1])
    if nu or first.unequal_arms:
        fit = sample(model, settings, watcher)
        pointwise = two_level_draws.conditional_log_likelihood(fit.posterior, modelled, nu)
    else:
        fit = sample(marginal_model(first, second), settings, watcher)
        pointwise = two_level_draws.marginal_log_likelihood(fit.posterior, modelled)
        whole = two_level_draws.with_true_values(fit.posterior, modelled, generator)
        fit = fit.extended(posterior=whole)

    def trials(draws: xr.Dataset) -> xr.Dataset:
        drawn = two_level_draws.replicated_differences(draws, modelled, nu, generator)
        return dataset(along, difference=drawn)

    posterior, variances = fit.posterior, marginal_likelihood(first).variances_for(second.prior)
    new_pair = two_level_draws.new_pair(posterior, modelled, nu, generator)
    fit = fit.extended(
        posterior=dataset(along, new_pair=new_pair),
        posterior_predictive=trials(posterior),
        observed_data=observed(along, first.differences),
        constant_data=constant_data(model),
        log_likelihood=dataset(along, difference=pointwise),
        log_prior=dataset(along, **_log_priors(posterior, variances, second)),
    )
    try:
        prior_grid(second.prior, variances)
    except ImproperError:
        return fit
    prior = _draw_proper_priors(model, second, generator)
    return fit.extended(prior=prior, prior_predictive=trials(_held(prior, posterior, first)))


def _draw_proper_priors(
    model: pm.Model, second: SecondLevel, generator: np.random.Generator
) -> xr.Dataset:
    names = ["tau", "effect"] if second.effect_prior else ["tau"]
    if "rho" in model.named_vars:
        names.append("rho")
    return draw_prior(model, names, _PRIOR_DRAWS, generator)


def _held(prior: xr.Dataset, posterior: xr.Dataset, first: FirstLevel) -> xr.Dataset:
    """A flat prior cannot be drawn from. With its variables held, the spread can be checked."""
    draws, balanced = prior.copy(), first.values
    for name, z in first.regressors.items():
        draws[name] = posterior[name].mean(["chain", "draw"])
        balanced = balanced - draws[name].to_numpy() @ z.values
    if "effect" not in draws:
        draws["effect"] = xr.full_like(draws["tau"], first.as_differences(balanced).mean())
    return draws


def _log_priors(posterior: xr.Dataset, variances: Floats, second: SecondLevel) -> dict[str, Floats]:
    """Up to constants. The density is that of τ itself, whichever variable the prior is put on."""
    priors = {"tau": second.prior.scaled_to(variances), "effect": second.effect_prior}
    return {
        name: prior.log_density(posterior[name].to_numpy())
        for name, prior in priors.items()
        if prior
    }
