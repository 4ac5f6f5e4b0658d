"""The calibration regression in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.building.likelihood import add_outcomes, add_slope
from paircal.models.building.outcomes import Outcomes
from paircal.models.calibration.covariance import constant_clusters
from paircal.models.priors.prior import NamedPrior, Prior, normal
from paircal.models.priors.pymc_priors import add_prior
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.support.pytensor_state import new_model


def regression_priors(outcomes: Outcomes, given: Mapping[str, Prior]) -> dict[str, Prior]:
    """Weak priors scaled to the data, but for those that are `given`."""
    defaults = {"intercept": normal(outcomes.level, outcomes.intercept_sd)}
    if outcomes.trial.columns:
        defaults["slope"] = normal(0, outcomes.slope_sd)
    if outcomes.trial.family.linear:
        defaults["log_sd_typical"] = normal(np.log(outcomes.scale), 2)
        defaults["log_sd_spread"] = NamedPrior("half-normal", (0.5,))
    return {name: given.get(name, default) for name, default in defaults.items()}


def regression_model(
    outcomes: Outcomes, sign: int, priors: Mapping[str, Prior], sufficient_statistics: bool = False
) -> pm.Model:
    """h(μ) = θ_cluster + β′(x − x̄_cluster), with each cluster calibrated to its pair's covariates.

    With `sufficient_statistics` it observes each cluster's mean or total, where those exist.
    """
    trial, mode, rows = outcomes.trial, outcomes.mode, outcomes.rows(sufficient_statistics)
    near_the_data = Standardised(mode.intercepts, mode.precision**-0.5)
    with new_model(outcomes.coords | rows.coords) as model:
        slope = add_slope(outcomes, priors)
        intercept = add_prior("intercept", priors["intercept"], "cluster", near_the_data)
        sd = _add_residual_sds(outcomes, priors) if trial.family.linear else None
        add_outcomes(outcomes, rows, intercept, slope, sd)

        levels = intercept - outcomes.shifts(slope)
        if trial.assignment.scheme.paired:
            difference = sign * outcomes.pair_differences(levels, slope)
            pm.Deterministic("difference", difference, dims="pair")
        else:
            means = outcomes.calibrated_means(levels, slope)
            pm.Deterministic("calibrated_mean", means, dims="cluster")
    return model


def _add_residual_sds(outcomes: Outcomes, priors: Mapping[str, Prior]) -> Any:
    """A partly pooled sd for each cluster, which stands in for the robust covariance.

    One outcome, or several equal ones, would pull it to 0, so those clusters take the common sd.
    """
    own, common = ~constant_clusters(outcomes.trial), np.log(outcomes.common_dispersion) / 2
    typical = add_prior("log_sd_typical", priors["log_sd_typical"], None, Standardised(common, 1))
    spread = add_prior("log_sd_spread", priors["log_sd_spread"])
    precision = 2 * (outcomes.trial.cluster_outcomes - 1) * own
    centring = PartlyCentred(np.log(outcomes.dispersion) / 2, precision)
    log_sd = pm.Normal("log_sd", typical, spread, dims="cluster", default_transform=centring)
    return pm.Deterministic("residual_sd", pt.exp(pt.where(own, log_sd, common)), dims="cluster")
