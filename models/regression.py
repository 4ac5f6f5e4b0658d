"""The calibration regression in PyMC."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.calibration.covariance import constant_clusters
from paircal.models.model_priors import ModelPrior, replacing
from paircal.models.sampling.outcomes import Outcomes, add_counts
from paircal.models.sampling.pymc_priors import add_prior
from paircal.models.sampling.pytensor_state import new_model
from paircal.models.sampling.transforms import PartlyCentred, Standardised


def regression_priors(outcomes: Outcomes, given: Iterable[ModelPrior]) -> dict[str, ModelPrior]:
    """Weak priors scaled to the data, but for those that are `given`."""
    defaults = [ModelPrior("intercept", "normal", (outcomes.level, outcomes.intercept_sd))]
    if outcomes.trial.columns:
        defaults.append(ModelPrior("slope", "normal", (0, outcomes.slope_sd)))
    if outcomes.trial.family.linear:
        defaults.append(ModelPrior("log_sd_typical", "normal", (np.log(outcomes.scale), 2)))
        defaults.append(ModelPrior("log_sd_spread", "half-normal", (0.5,)))
    return replacing(defaults, given)


def build_regression(
    outcomes: Outcomes,
    sign: int,
    given: Iterable[ModelPrior] = (),
    sufficient_statistics: bool = False,
) -> pm.Model:
    """h(μ) = θ_cluster + β′(x − x̄_cluster), with each cluster calibrated to its pair's covariates.

    With `sufficient_statistics` it observes each cluster's mean or total, where those exist.
    """
    trial, mode, priors = outcomes.trial, outcomes.mode, regression_priors(outcomes, given)
    rows = outcomes.rows(sufficient_statistics)
    # This dimension is named "unit" where each arm of a pair is one cluster.
    cluster = "unit" if trial.assignment.plain_pairs else "cluster"
    with new_model(outcomes.coords | rows.coords | {cluster: trial.assignment.names}) as model:
        slope = None
        if trial.columns:
            slope = add_prior(
                priors["slope"], "covariate", Standardised(mode.slopes, mode.slope_sds)
            )
        transform = Standardised(mode.intercepts, mode.precision**-0.5)
        intercept = add_prior(priors["intercept"], cluster, transform)

        eta = rows.linear_predictor(intercept, slope)
        observed = {"observed": rows.outcome, "dims": rows.dim}
        if trial.family.name == "binomial":
            pm.Binomial("outcomes", rows.size.astype(int), logit_p=eta, **observed)
        elif trial.family.name == "poisson":
            add_counts(rows.size * pt.exp(eta), outcomes.dispersion[rows.cluster], **observed)
        else:
            # A partly pooled residual sd for each cluster stands in for the robust covariance.
            # One outcome, or several equal ones, would pull it to 0, so those take the common sd.
            own, common = ~constant_clusters(trial), np.log(outcomes.common_dispersion) / 2
            typical = add_prior(priors["log_sd_typical"], None, Standardised(common, 1))
            spread = add_prior(priors["log_sd_spread"])
            precision = 2 * (trial.cluster_outcomes - 1) * own
            transform = PartlyCentred(np.log(outcomes.dispersion) / 2, precision)
            log_sd = pm.Normal("log_sd", typical, spread, dims=cluster, default_transform=transform)
            sd = pm.Deterministic(
                "residual_sd", pt.exp(pt.where(own, log_sd, common)), dims=cluster
            )
            pm.Normal("outcomes", eta, rows.by_row(sd) / np.sqrt(rows.size), **observed)
            if rows.summed:
                pm.Potential("within_clusters", outcomes.within_cluster_logp(slope, sd))

        levels = intercept - outcomes.shifts(slope)
        if trial.assignment.scheme.paired:
            difference = sign * outcomes.pair_differences(levels, slope)
            pm.Deterministic("difference", difference, dims="pair")
        else:
            means = outcomes.calibrated_means(levels, slope)
            pm.Deterministic("calibrated_mean", means, dims="cluster")
    return model
