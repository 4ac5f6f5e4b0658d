"""Priors scaled to a trial's differences: a set on τ, and sceptical ones on the effect."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.posterior import Posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.prior import NamedPrior, Prior, normal
from paircal.models.priors.reference import REFERENCE_PRIORS


def rounded(value: float, digits: int) -> float:
    """Round a scale so that the prior's label is short and gives it exactly."""
    return float(f"{value:.{digits}g}")


def default_priors(differences: FirstLevel) -> list[Prior]:
    """The priors without parameters, then a tight, a wide and a heavy-tailed one.

    Their scale is the spread of the observed differences, which τ is unlikely to exceed.
    """
    scaled = [("half-normal", 0.5), ("half-normal", 2.0), ("half-cauchy", 1.0)]
    return [
        *REFERENCE_PRIORS.values(),
        *(NamedPrior(name, (rounded(factor * differences.spread, 2),)) for name, factor in scaled),
    ]


def opposed_priors(posterior: Posterior, threshold: float | None) -> dict[str, Prior]:
    """A sceptic centres on no effect and an enthusiast on one that matters.

    Each gives the other's position a chance of 5%. Without a threshold, the effect that matters
    is the one the trial had 80% power to detect, in the direction of the estimate.
    """
    lower, upper = posterior.interval(0.68)
    detectable = (ndtri(0.975) + ndtri(0.8)) * (upper - lower) / 2
    target = threshold or rounded(np.copysign(detectable, upper + lower), 3)
    sd = rounded(abs(target) / ndtri(0.95), 3)
    return {
        "sceptical": normal(0.0, sd),
        "enthusiastic": normal(target, sd),
    }


def tipping_point(first: FirstLevel, second: SecondLevel, level: float) -> float | None:
    """The sd of the N(0, sd²) prior on the effect at which the interval just reaches 0.

    None if the interval holds 0 even under a flat prior.
    """
    flat = exact_posterior(first, replace(second, effect_prior=None))
    lower, upper = flat.interval(level)
    if lower <= 0 <= upper:
        return None

    def margin(log_sd: float) -> float:
        sceptic = normal(0.0, (upper - lower) * np.exp(log_sd))
        posterior = exact_posterior(first, replace(second, effect_prior=sceptic))
        positive = posterior.probability_above(0)
        return (positive if lower > 0 else 1 - positive) - (1 + level) / 2

    # With a heavy-tailed τ a sceptic can put the data down to heterogeneity, so the margin need
    # not rise steadily. The widest prior that tips the interval is the one wanted.
    high = 25.0
    for low in np.arange(np.log(abs(upper + lower) / (upper - lower)) + 4, -40, -0.5):
        if margin(low) < 0:
            return float((upper - lower) * np.exp(brentq(margin, low, high, xtol=1e-9)))
        high = low
    return 0.0
