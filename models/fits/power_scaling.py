"""Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari), computed by ArviZ."""

import numpy as np
from arviz_stats.base import array_stats

from paircal.models.fits.two_level_draws import expected_values
from paircal.models.pooling.differences import FirstLevel
from paircal.models.sampling.sampler import Fit
from paircal.models.support.arrays import Floats

THRESHOLD = 0.05
_POWERS = (0.99, 1.01)


def power_scaling(fit: Fit, differences: FirstLevel) -> dict[str, tuple[float, float]]:
    """How far the posteriors of the effect and τ move as the prior, then the likelihood, is scaled.

    The likelihood is the joint one. The `log_likelihood` group holds each pair's density given the
    others, and for correlated pairs those do not add up to it.
    With unequal arms it is that of level 1′.
    """
    posterior, first = fit.groups["posterior"], differences.modelled
    effect, tau = (posterior[name].to_numpy() for name in ("effect", "tau"))
    if first.unequal_arms:
        total = first.own_spectrum.values
        residual = first.own_spectrum.rotate(first.values - posterior["cluster_mean"].to_numpy())
    else:
        total = first.spectrum.values + tau[..., None] ** 2
        residual = first.spectrum.rotate(first.values - expected_values(posterior, first))
    likelihood = -(np.log(total) + residual**2 / total).sum(axis=-1) / 2
    prior = fit.groups["log_prior"].to_dataarray().sum("variable").to_numpy()
    return {
        name: (_sensitivity(draws, prior), _sensitivity(draws, likelihood))
        for name, draws in (("effect", effect), ("tau", tau))
    }


def _sensitivity(draws: Floats, log_density: Floats) -> float:
    if np.ptp(log_density) == 0:
        return 0.0
    lower, upper = (
        np.exp(array_stats.power_scale_lw(log_density.ravel(), alpha=power)).reshape(draws.shape)
        for power in _POWERS
    )
    return float(
        array_stats.power_scale_sense(draws, lower / lower.sum(), upper / upper.sum(), *_POWERS)
    )


def diagnosis(prior: float, likelihood: float) -> str | None:
    """What a pair of sensitivities suggests, if anything, in ArviZ's words."""
    if prior < THRESHOLD:
        return None
    if likelihood >= THRESHOLD:
        return "potential prior-data conflict"
    return "potential strong prior / weak likelihood"
