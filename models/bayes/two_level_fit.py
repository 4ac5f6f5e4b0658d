"""Sampling the two-level model, and all that follows from its draws of the effect and τ."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.arrays import Floats
from paircal.models.bayes.groups import dataset, observed
from paircal.models.bayes.sampler import Run, Sampler, Watcher
from paircal.models.bayes.two_level import build_student_t, build_two_level, model_data
from paircal.models.differences import PairDifferences
from paircal.models.pooling.posterior import SecondLevel, exact_posterior, prior_grid
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.priors import EffectPrior, Form, Prior
from paircal.models.sampler_settings import SamplerSettings

_PRIOR_DRAWS = 1000
_SAMPLERS: dict[Form, Sampler] = {}


def sampler_for(
    differences: PairDifferences, prior: Prior, effect_prior: EffectPrior | None
) -> Sampler:
    """The sampler for this form of prior, compiled on first use, holding these data."""
    if prior.form not in _SAMPLERS:
        _SAMPLERS[prior.form] = Sampler(build_two_level(differences, prior, effect_prior))
    sampler = _SAMPLERS[prior.form]
    pm.set_data(model_data(differences, prior, effect_prior), model=sampler.model)
    return sampler


def _starts(
    differences: PairDifferences, prior: Prior, effect_prior: EffectPrior | None, chains: int
) -> dict[str, Any]:
    """Starting values of τ that are far apart, yet inside any prior's support."""
    posterior = exact_posterior(SecondLevel.normal(differences), prior, effect_prior)
    spread_out = posterior.grid.quantiles(np.linspace(0.05, 0.95, chains))
    return {"tau_standard_log__": np.log(spread_out / posterior.tau_median)}


def sample_two_level(
    differences: PairDifferences,
    prior: Prior,
    effect_prior: EffectPrior | None,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Run:
    """Sample the effect and τ, then draw each δ_p and the predictions from their conditionals."""
    starts = _starts(differences, prior, effect_prior, settings.chains)
    run = sampler_for(differences, prior, effect_prior).run(settings, watcher, starts)
    generator = np.random.default_rng([settings.seed, 1])
    effect, tau = (run.groups["posterior"][name].to_numpy() for name in ("effect", "tau"))
    spectrum, pairs = differences.spectrum, differences.pairs

    residual = spectrum.rotate(differences.values - effect[..., None])
    total = spectrum.values + tau[..., None] ** 2
    kept = tau[..., None] ** 2 / total
    noise = np.sqrt(kept * spectrum.values) * generator.standard_normal(total.shape)
    pair_effect = effect[..., None] + spectrum.restore(kept * residual + noise)
    # Level 1′ is correlated, so a pair's own density is the one given all the other pairs.
    precision = spectrum.diagonal(1 / total)
    pointwise = (
        np.log(precision / (2 * np.pi)) - spectrum.restore(residual / total) ** 2 / precision
    )

    standard = generator.standard_normal
    groups = run.groups | _predictions(run, differences, prior, effect_prior, standard, generator)
    groups["posterior"] = groups["posterior"].merge(dataset(pairs, pair_effect=pair_effect))
    groups["log_likelihood"] = dataset(pairs, difference=pointwise / 2)
    return Run(groups, run.diagnostics)


def sample_student_t(
    differences: PairDifferences,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Run:
    """Sample the model with a Student-t second level."""
    sampler = Sampler(build_student_t(differences, prior, effect_prior, nu))
    run = sampler.run(settings, watcher, _starts(differences, prior, effect_prior, settings.chains))
    generator = np.random.default_rng([settings.seed, 1])
    standard = partial(generator.standard_t, nu)
    groups = run.groups | _predictions(run, differences, prior, effect_prior, standard, generator)
    pointwise = _student_t_log_likelihood(run, differences, nu)
    groups["log_likelihood"] = dataset(differences.pairs, difference=pointwise)
    return Run(groups, run.diagnostics)


def _student_t_log_likelihood(run: Run, differences: PairDifferences, nu: float) -> Floats:
    """Each pair's density given the other pairs, with its own δ_p integrated out.

    A t variable is a normal one whose precision is gamma-distributed. That leaves a smooth
    integral over the log of the precision.
    """
    posterior, spectrum = run.groups["posterior"], differences.spectrum
    effect, tau = (posterior[name].to_numpy()[..., None] for name in ("effect", "tau"))
    true = posterior["pair_effect"].to_numpy()
    variance = 1 / spectrum.diagonal(1 / spectrum.values)
    error = spectrum.restore(spectrum.rotate(differences.values - true) / spectrum.values)
    squared = (error * variance + true - effect) ** 2

    log_precision = np.linspace(-10, 3, 27)
    log_weights = nu / 2 * (log_precision - np.exp(log_precision))
    log_weights -= np.logaddexp.reduce(log_weights)
    density = np.full_like(squared, -np.inf)
    for log_weight, precision in zip(log_weights, np.exp(log_precision), strict=True):
        total = variance + tau**2 / precision
        density = np.logaddexp(
            density, log_weight - (np.log(2 * np.pi * total) + squared / total) / 2
        )
    return np.asarray(density)


def _predictions(
    run: Run,
    differences: PairDifferences,
    prior: Prior,
    effect_prior: EffectPrior | None,
    standard: Any,
    generator: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """A new pair, replicated trials under the posterior and the prior, and the log prior.

    `standard` draws from the second level's shape with location 0 and scale 1.
    """
    spectrum, pairs = differences.spectrum, differences.pairs

    def replicate(effect: Floats, tau: Floats) -> xr.Dataset:
        shape = (*effect.shape, len(pairs))
        error = spectrum.restore(np.sqrt(spectrum.values) * generator.standard_normal(shape))
        return dataset(
            pairs, difference=effect[..., None] + tau[..., None] * standard(shape) + error
        )

    posterior = run.groups["posterior"]
    effect, tau = posterior["effect"].to_numpy(), posterior["tau"].to_numpy()
    log_prior = {"tau": prior.log_density(tau.ravel(), differences.variances).reshape(tau.shape)}
    if effect_prior:
        log_prior["effect"] = -(((effect - effect_prior.mean) / effect_prior.sd) ** 2) / 2
    groups = {
        "posterior": posterior.merge(dataset(pairs, new_pair=effect + tau * standard(tau.shape))),
        "posterior_predictive": replicate(effect, tau),
        "observed_data": observed(pairs, differences.values),
        "log_prior": dataset(pairs, **log_prior),
    }
    try:
        grid = prior_grid(prior, differences.variances)
    except ImproperError:
        return groups
    drawn = {"tau": grid.quantiles(generator.uniform(size=(1, _PRIOR_DRAWS)))}
    if effect_prior:
        drawn["effect"] = generator.normal(effect_prior.mean, effect_prior.sd, (1, _PRIOR_DRAWS))
    # A flat prior cannot be drawn from. With the effect held, the spread can still be checked.
    effect = drawn.get("effect", np.full((1, _PRIOR_DRAWS), differences.values.mean()))
    return groups | {
        "prior": dataset(pairs, **drawn),
        "prior_predictive": replicate(effect, drawn["tau"]),
    }
