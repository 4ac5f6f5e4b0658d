"""Sampling the two-level model, with its true values, predictions and log densities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.effect_priors import EffectPrior
from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.effect_quadrature import log_normal
from paircal.models.pooling.exact import prior_grid, prior_variances
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.sampling.arviz_groups import Along, dataset, observed
from paircal.models.sampling.predictive import constant_data, draw_prior, predict
from paircal.models.sampling.pytensor_state import using_pytensor
from paircal.models.sampling.sampler import Fit, Watcher, sample
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arrays import Floats
from paircal.models.two_level import TRUE_VALUES, build_two_level, regressors_of

_PRIOR_DRAWS = 1000


def sampled_model(first: FirstLevel, second: SecondLevel) -> pm.Model:
    """The model that an analysis samples: with δ integrated out, where it can be."""
    return build_two_level(first, second, marginal=is_marginal(first, second))


def is_marginal(first: FirstLevel, second: SecondLevel) -> bool:
    """Whether one decomposition of Σ integrates δ out, for every draw."""
    return second.nu is None and not first.unequal_arms


def sample_two_level(
    first: FirstLevel,
    second: SecondLevel,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Fit:
    """Sample the model, then add what follows from its draws."""
    nu, effect_prior = second.nu, second.effect_prior
    marginal, variances = is_marginal(first, second), prior_variances(first, second.prior)
    fit = sample(sampled_model(first, second), settings, watcher, reuse=marginal)
    # The sampler may keep the model that it was given, so the predictions have their own.
    model, along = sampled_model(first, second), Along(first.unit, first.labels)
    generator, posterior = np.random.default_rng([settings.seed, 1]), fit.posterior
    first = first.modelled
    if marginal:
        true = {TRUE_VALUES[first.unit]: _draw_true_values(posterior, first, generator)}
        fit = fit.extended(posterior=dataset(along, **true))
        pointwise = _normal_log_likelihood(posterior, first)
    else:
        pointwise = _conditional_log_likelihood(posterior, first, nu)
    # A replicated trial has new pairs or clusters, so their true values are drawn anew.
    (name,) = (variable.name for variable in model.observed_RVs)
    shared = posterior.drop_vars(TRUE_VALUES[first.unit], errors="ignore")
    fit = fit.extended(
        posterior=dataset(along, new_pair=_draw_new_pair(posterior, first, nu, generator)),
        posterior_predictive=_as_differences(
            predict(model, [name], shared, generator)[name], first
        ),
        observed_data=observed(along, first.differences),
        constant_data=constant_data(model),
        log_likelihood=dataset(along, difference=pointwise),
        log_prior=dataset(along, **_log_priors(posterior, variances, second)),
    )
    try:
        prior_grid(second.prior, variances)
    except ImproperError:
        return fit
    with using_pytensor():
        held = pm.do(model, _held_for_flat_priors(posterior, first, effect_prior))
    names = ["tau", "effect"] if effect_prior else ["tau"]
    drawn = draw_prior(held, [*names, name], _PRIOR_DRAWS, generator)
    return fit.extended(prior=drawn[names], prior_predictive=_as_differences(drawn[name], first))


def _moderated(slopes: Mapping[str, Any], first: FirstLevel) -> Any:
    return sum(np.asarray(slopes[name]) @ z.values for name, z in regressors_of(first).items())


def expected_values(posterior: xr.Dataset, first: FirstLevel) -> Floats:
    """Level 2′'s mean by chain, draw and pair or cluster, up to any strata's levels."""
    by_effect = posterior["effect"].to_numpy()[..., None] * first.regressor
    return np.asarray(by_effect + _moderated(posterior, first))


def _as_differences(replicated: xr.DataArray, first: FirstLevel) -> xr.Dataset:
    """A predictive group, from draws of what the model observes."""
    values = replicated.to_numpy()
    if "eigenvector" in replicated.dims:
        # A contrast between clusters has a squared length of 2, which going back must undo.
        values = first.spectrum.restore(values) * first.tau_factor**2
    return dataset(Along(first.unit, first.labels), difference=first.as_differences(values))


def _held_for_flat_priors(
    posterior: xr.Dataset, first: FirstLevel, effect_prior: EffectPrior | None
) -> dict[str, Floats]:
    """A flat prior cannot be drawn from. With its variables held, the spread can be checked."""
    flat = [name for name in (*regressors_of(first), "stratum_level") if name in posterior]
    held = {name: posterior[name].mean(["chain", "draw"]).to_numpy() for name in flat}
    if effect_prior is None:
        balanced = first.values - _moderated(held, first)
        held["effect"] = np.asarray(first.as_differences(balanced).mean())
    return held


def _log_priors(posterior: xr.Dataset, variances: Floats, second: SecondLevel) -> dict[str, Floats]:
    """Up to constants. The density is that of τ itself, whichever variable the prior is put on."""
    tau, prior, effect_prior = posterior["tau"].to_numpy(), second.prior, second.effect_prior
    found = {"tau": prior.log_density(tau.ravel(), variances).reshape(tau.shape)}
    if effect_prior:
        found["effect"] = effect_prior.log_density(posterior["effect"].to_numpy())
    return found


def _draw_new_pair(
    posterior: xr.Dataset, first: FirstLevel, nu: float | None, generator: np.random.Generator
) -> Floats:
    """A new pair that is balanced in any moderators, or two new clusters of one stratum."""
    shape = (2, *posterior["tau"].shape)
    one, other = generator.standard_t(nu, shape) if nu else generator.standard_normal(shape)
    if isinstance(first, ClusterEstimates):
        rho = posterior["rho"].to_numpy() if first.unequal_arms else 0.5
        one = np.sqrt(rho) * one - np.sqrt(1 - rho) * other
    return np.asarray(posterior["effect"] + posterior["tau"] * one)


def _times_precision(values: Floats, first: FirstLevel, tau: Floats) -> Floats:
    """Multiply by the inverse of Σ + τ²I, the estimates' covariance with δ integrated out."""
    spectrum = first.spectrum
    return spectrum.restore(spectrum.rotate(values) / (spectrum.values + tau**2))


def _draw_true_values(
    posterior: xr.Dataset, first: FirstLevel, generator: np.random.Generator
) -> Floats:
    """δ or μ from its normal conditional, by Matheron's rule.

    That draws both levels' errors, then moves level 1′'s to agree with the data.
    """
    gaps, own = first.values - expected_values(posterior, first), first.own_spectrum
    tau = posterior["tau"].to_numpy()[..., None]
    errors = own.restore(np.sqrt(own.values) * generator.standard_normal(gaps.shape))
    imagined = errors + first.tau_factor * tau * generator.standard_normal(gaps.shape)
    errors += own.restore(own.values * own.rotate(_times_precision(gaps - imagined, first, tau)))
    return first.values - errors


def _normal_log_likelihood(posterior: xr.Dataset, first: FirstLevel) -> Floats:
    """Each estimate's density given all the others. To PyMC, level 1′ is one observation."""
    gaps, tau = first.values - expected_values(posterior, first), posterior["tau"].to_numpy()
    precision = first.spectrum.diagonal(1 / (first.spectrum.values + tau[..., None] ** 2))
    squares = _times_precision(gaps, first, tau[..., None]) ** 2 / precision
    return np.asarray(np.log(precision / (2 * np.pi)) - squares) / 2


def _conditional_log_likelihood(
    posterior: xr.Dataset, first: FirstLevel, nu: float | None
) -> Floats:
    """The same given the others' true values, with the estimate's own integrated out.

    A t variable is a normal one whose precision is gamma-distributed. That leaves a smooth
    integral over the log of the precision.
    """
    spectrum = first.own_spectrum
    tau = first.tau_factor * posterior["tau"].to_numpy()[..., None]
    if isinstance(first, ClusterEstimates) and first.unequal_arms:
        rho = posterior["rho"].to_numpy()[..., None]
        tau = tau * np.sqrt(2 * np.where(first.treated == 1, rho, 1 - rho))
    true = posterior[TRUE_VALUES[first.unit]].to_numpy()
    expected = expected_values(posterior, first)
    if isinstance(first, ClusterEstimates):
        # A stratum's level is that of its untreated clusters, half the effect under its middle.
        middles = posterior["stratum_level"] + posterior["effect"] / 2
        expected += middles.to_numpy()[..., first.stratum]
    variance = 1 / spectrum.diagonal(1 / spectrum.values)
    error = spectrum.restore(spectrum.rotate(first.values - true) / spectrum.values)
    gaps = error * variance + true - expected
    if nu is None:
        return log_normal(0.0, gaps, variance + tau**2)

    # The log of the precision has an sd near √(2/ν), and a long tail to the left.
    log_precision = np.linspace(-10, 3, 27) * np.sqrt(4 / nu)
    log_weights = nu / 2 * (log_precision - np.exp(log_precision))
    log_weights -= np.logaddexp.reduce(log_weights)
    density = np.full_like(gaps, -np.inf)
    for log_weight, precision in zip(log_weights, np.exp(log_precision), strict=True):
        given = log_normal(0.0, gaps, variance + tau**2 / precision)
        density = np.logaddexp(density, log_weight + given)
    return np.asarray(density)
