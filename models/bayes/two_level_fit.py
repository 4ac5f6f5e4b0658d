"""Sampling the two-level model, and all that follows from its draws of the effect and τ."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from paircal.models.arrays import Floats
from paircal.models.bayes.cluster_level import collapse_student_t
from paircal.models.bayes.groups import Along, dataset, observed
from paircal.models.bayes.nuts import Watcher
from paircal.models.bayes.sampler import Run, sample
from paircal.models.bayes.two_level import TRUE_VALUES, collapse_two_level
from paircal.models.cluster_estimates import ClusterEstimates
from paircal.models.differences import LevelOne
from paircal.models.pooling.posterior import prior_grid
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.priors import EffectPrior, Prior
from paircal.models.sampler_settings import SamplerSettings

_PRIOR_DRAWS = 1000
_KEPT = ["effect", "tau", "cluster_slope", "allocation_effect", "stratum_level"]
_KEPT += TRUE_VALUES.values()


def _along(estimates: LevelOne) -> Along:
    return Along(estimates.unit, estimates.labels)


def _moderated(slopes: Floats, estimates: LevelOne) -> Floats:
    return slopes @ estimates.levelled(estimates.moderator_matrix.T)


def expected_values(posterior: xr.Dataset, estimates: LevelOne) -> Floats:
    """Level 2′'s mean by chain, draw and pair or cluster, up to any strata's levels."""
    expected = posterior["effect"].to_numpy()[..., None] * estimates.regressor
    if estimates.moderator_names:
        expected += _moderated(posterior["cluster_slope"].to_numpy(), estimates)
    if estimates.allocation_matrix.size:
        by_allocation = estimates.levelled(estimates.allocation_matrix.T)
        expected += posterior["allocation_effect"].to_numpy() @ by_allocation
    return np.asarray(expected)


def _errors(estimates: LevelOne, shape: tuple[int, ...], generator: np.random.Generator) -> Floats:
    """Draws of level 1′'s sampling errors."""
    spectrum = estimates.own_spectrum
    return spectrum.restore(np.sqrt(spectrum.values) * generator.standard_normal(shape))


def sample_two_level(
    estimates: LevelOne,
    prior: Prior,
    effect_prior: EffectPrior | None,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Run:
    """Sample the effect and τ, then draw the true values and the predictions given them."""
    run = sample(collapse_two_level(estimates, prior, effect_prior), _KEPT, settings, watcher)
    generator = np.random.default_rng([settings.seed, 1])
    posterior, standard = run.groups["posterior"], generator.standard_normal
    gaps = estimates.values - expected_values(posterior, estimates)
    tau, spectrum, own = posterior["tau"].to_numpy(), estimates.spectrum, estimates.own_spectrum
    total = spectrum.values + tau[..., None] ** 2

    def times_precision(values: Floats) -> Floats:
        return spectrum.restore(spectrum.rotate(values) / total)

    # Matheron's rule: draw both levels' errors, then move level 1′'s to agree with the data.
    errors = _errors(estimates, gaps.shape, generator)
    imagined = errors + estimates.tau_factor * tau[..., None] * standard(gaps.shape)
    errors += own.restore(own.values * own.rotate(times_precision(gaps - imagined)))
    # Level 1′ is correlated, so each estimate's own density is the one given all the others.
    precision = spectrum.diagonal(1 / total)
    pointwise = np.log(precision / (2 * np.pi)) - times_precision(gaps) ** 2 / precision

    groups = run.groups | _predictions(run, estimates, prior, effect_prior, standard, generator)
    true = {TRUE_VALUES[estimates.unit]: estimates.values - errors}
    groups["posterior"] = groups["posterior"].merge(dataset(_along(estimates), **true))
    groups["log_likelihood"] = dataset(_along(estimates), difference=pointwise / 2)
    return Run(groups, run.diagnostics)


def sample_student_t(
    estimates: LevelOne,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Run:
    """Sample the model with a Student-t second level."""
    if isinstance(estimates, ClusterEstimates):
        model = collapse_student_t(estimates, prior, effect_prior, nu)
    else:
        model = collapse_two_level(estimates, prior, effect_prior, nu)
    run = sample(model, _KEPT, settings, watcher)
    generator = np.random.default_rng([settings.seed, 1])
    standard = partial(generator.standard_t, nu)
    groups = run.groups | _predictions(run, estimates, prior, effect_prior, standard, generator)
    pointwise = _student_t_log_likelihood(run, estimates, nu)
    groups["log_likelihood"] = dataset(_along(estimates), difference=pointwise)
    return Run(groups, run.diagnostics)


def _student_t_log_likelihood(run: Run, estimates: LevelOne, nu: float) -> Floats:
    """Each estimate's density given the others, with its own true value integrated out.

    A t variable is a normal one whose precision is gamma-distributed. That leaves a smooth
    integral over the log of the precision.
    """
    posterior, spectrum = run.groups["posterior"], estimates.own_spectrum
    tau = estimates.tau_factor * posterior["tau"].to_numpy()[..., None]
    true = posterior[TRUE_VALUES[estimates.unit]].to_numpy()
    expected = expected_values(posterior, estimates)
    if isinstance(estimates, ClusterEstimates):
        # A stratum's level is that of its untreated clusters, half the effect under its middle.
        middles = posterior["stratum_level"] + posterior["effect"] / 2
        expected += middles.to_numpy()[..., estimates.stratum]
    variance = 1 / spectrum.diagonal(1 / spectrum.values)
    error = spectrum.restore(spectrum.rotate(estimates.values - true) / spectrum.values)
    squared = (error * variance + true - expected) ** 2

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
    estimates: LevelOne,
    prior: Prior,
    effect_prior: EffectPrior | None,
    standard: Any,
    generator: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """A new pair, replicated trials under the posterior and the prior, and the log prior.

    `standard` draws from the second level's shape with location 0 and scale 1. The new pair is
    balanced in any moderators. Outside pairs, it is two new clusters of one stratum.
    """
    along, variances = _along(estimates), estimates.prior_variances

    def replicate(expected: Floats, tau: Floats) -> xr.Dataset:
        true = expected + estimates.tau_factor * tau[..., None] * standard(expected.shape)
        seen = true + _errors(estimates, true.shape, generator)
        return dataset(along, difference=estimates.as_differences(seen))

    posterior = run.groups["posterior"]
    effect, tau = posterior["effect"].to_numpy(), posterior["tau"].to_numpy()
    log_prior = {"tau": prior.log_density(tau.ravel(), variances).reshape(tau.shape)}
    if effect_prior:
        log_prior["effect"] = -(((effect - effect_prior.mean) / effect_prior.sd) ** 2) / 2
    own = standard(tau.shape)
    if isinstance(estimates, ClusterEstimates):
        own = estimates.tau_factor * (own - standard(tau.shape))
    groups = {
        "posterior": posterior.merge(dataset(along, new_pair=effect + tau * own)),
        "posterior_predictive": replicate(expected_values(posterior, estimates), tau),
        "observed_data": observed(along, estimates.differences),
        "log_prior": dataset(along, **log_prior),
    }
    try:
        grid = prior_grid(prior, variances)
    except ImproperError:
        return groups
    drawn = {"tau": grid.quantiles(generator.uniform(size=(1, _PRIOR_DRAWS)))}
    if effect_prior:
        drawn["effect"] = generator.normal(effect_prior.mean, effect_prior.sd, (1, _PRIOR_DRAWS))
    # A flat prior cannot be drawn from. With the effect and γ held, the spread can be checked.
    moved = np.zeros(len(estimates.values))
    if estimates.moderator_names:
        moved = _moderated(run.draws("cluster_slope").mean(axis=0), estimates)
    held = estimates.as_differences(estimates.values - moved).mean()
    effect = drawn.get("effect", np.full((1, _PRIOR_DRAWS), held))
    expected = effect[..., None] * estimates.regressor + moved
    return groups | {
        "prior": dataset(along, **drawn),
        "prior_predictive": replicate(expected, drawn["tau"]),
    }
