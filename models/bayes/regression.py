"""The calibration regression in PyMC, and the first level that its posterior gives."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.bayes.distributions import containers, near, partially_pooled
from paircal.models.bayes.outcomes import Outcomes
from paircal.models.bayes.sampler import Run
from paircal.models.calibration.unit_means import constant_units
from paircal.models.differences import PairDifferences

_TYPICAL_SD = 2.0


def build_regression(outcomes: Outcomes, sign: int) -> pm.Model:
    """Unit intercepts and shared slopes, under weak priors scaled to the data."""
    trial = outcomes.trial
    units = [f"{pair} {arm}" for pair in trial.pairs for arm in outcomes.coords["arm"]]
    with pm.Model(coords=outcomes.coords | {"unit": units}) as model:
        slopes, guess = outcomes.slopes()
        data = containers(
            level=outcomes.level,
            intercept_sd=outcomes.intercept_sd,
            intercept_width=outcomes.mode.precision**-0.5,
        )
        width, residual_sd = data["intercept_width"], None
        if trial.family.linear:
            residual_sd = _residual_sds(outcomes)
            width = width * residual_sd / pm.Data("residual_sd_guess", outcomes.dispersion**0.5)
        intercepts = pm.Deterministic(
            "intercept", near("intercept", guess, width, "unit"), dims="unit"
        )
        prior = pm.Normal.dist(data["level"], data["intercept_sd"])
        pm.Potential("intercept_prior", pm.logp(prior, intercepts).sum())
        outcomes.add_likelihood(intercepts, slopes, residual_sd)
        outcomes.add_pair_differences("difference", intercepts, slopes, sign)
    return model


def _residual_sds(outcomes: Outcomes) -> Any:
    """A residual sd for each unit, partly pooled, which stands in for the robust covariance."""
    trial = outcomes.trial
    guess = np.log(outcomes.dispersion) / 2
    # One outcome, or several equal ones, would pull any sampled sd to 0: it takes the pooled one.
    own = ~constant_units(trial)
    data = containers(
        log_sd_guess=guess,
        log_sd_precision=2 * (trial.outcomes_by_unit - 1) * own,
        has_own_sd=own.astype(float),
        log_pooled=np.log(outcomes.pooled_dispersion) / 2,
        log_scale=np.log(outcomes.scale),
    )
    spread = pm.HalfNormal("log_sd_spread", 0.5)
    weights = data["has_own_sd"] / (spread**2 + 1 / (data["log_sd_precision"] + 1))
    precision = weights.sum() + _TYPICAL_SD**-2
    centre = (weights * data["log_sd_guess"]).sum() + data["log_scale"] * _TYPICAL_SD**-2
    typical = near("log_sd_typical", centre / precision, precision**-0.5)
    pm.Potential(
        "log_sd_typical_prior", pm.logp(pm.Normal.dist(data["log_scale"], _TYPICAL_SD), typical)
    )
    log_sd = partially_pooled(
        "log_sd", typical, spread, data["log_sd_guess"], data["log_sd_precision"], "unit"
    )
    log_sd = data["log_pooled"] + data["has_own_sd"] * (log_sd - data["log_pooled"])
    return pm.Deterministic("residual_sd", pt.exp(log_sd), dims="unit")


def first_level(run: Run, pairs: tuple[str, ...]) -> PairDifferences:
    """The posterior mean and covariance of the calibrated differences.

    Pairs covary only through the slopes. Using that, the covariance of hundreds of pairs needs
    no more draws than that of seven, where a plain sample covariance would be mostly noise.
    """
    draws, slopes = run.draws("difference"), run.draws("slope")
    mean = draws.mean(axis=0)
    basis = np.linalg.qr(slopes - slopes.mean(axis=0))[0]
    loadings = (draws - mean).T @ basis / np.sqrt(len(draws) - 1)
    covariance = loadings @ loadings.T
    np.fill_diagonal(covariance, draws.var(axis=0, ddof=1))
    return PairDifferences(pairs, mean, covariance)
