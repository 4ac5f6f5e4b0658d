"""Sampling the calibration regression, and the first level that its posterior gives."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from paircal.models.building.outcomes import Outcomes
from paircal.models.pooling.differences import FirstLevel, PairDifferences
from paircal.models.priors.prior import Prior
from paircal.models.regression import regression_model
from paircal.models.sampling.sampler import Fit, Watcher, sample
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arrays import Floats

# Its posterior is close to normal, so it can take longer steps than the hierarchical models.
_TARGET_ACCEPT = 0.8


def sample_regression(
    outcomes: Outcomes,
    sign: int,
    priors: Mapping[str, Prior],
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Fit:
    """Sample the regression. The fit holds nothing by participant."""
    model = regression_model(outcomes, sign, priors, sufficient_statistics=True)
    settings = replace(settings, target_accept=settings.target_accept or _TARGET_ACCEPT)
    # In the model every cluster meets every row of its stratum, which is slow for large strata.
    fit = sample(model, settings, watcher, skip=["calibrated_mean"])
    if outcomes.trial.assignment.scheme.paired:
        return fit
    like = fit.posterior["intercept"]
    means = outcomes.calibrated_draws(fit.draws("intercept"), fit.draws("slope"))
    by_draw = like.copy(data=means.reshape(like.shape))
    return fit.extended(posterior=by_draw.to_dataset(name="calibrated_mean"))


def sampled_first_level(fit: Fit, like: FirstLevel, paper: Floats, stretch: Floats) -> FirstLevel:
    """The posterior mean and covariance of the pairs' differences, or the clusters' means.

    `like` is moved by as much as that mean differs from the `paper`'s frequentist one. So it keeps
    what the robust means add. `stretch` is its derivative in each of those estimates.

    Pairs covary only through the slopes. Using that, the covariance of hundreds of pairs needs
    no more draws than that of seven, where a plain sample covariance would be mostly noise.
    """
    name = "difference" if isinstance(like, PairDifferences) else "calibrated_mean"
    draws, slopes = stretch * (fit.draws(name) - paper), fit.draws("slope")
    mean, variances = draws.mean(axis=0), draws.var(axis=0, ddof=1)
    basis = np.linalg.qr(slopes - slopes.mean(axis=0))[0]
    loadings = (draws - mean).T @ basis / np.sqrt(len(draws) - 1)
    covariance = loadings @ loadings.T
    own = None if like.own_variances is None else variances - np.diag(covariance)
    np.fill_diagonal(covariance, variances)
    return replace(like, values=like.values + mean, covariance=covariance, own_variances=own)
