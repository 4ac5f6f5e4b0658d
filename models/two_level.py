"""The paper's two-level model in PyMC, for pairs and for clusters in strata.

Unless the estimates weigh by their precision, as published, level 1′ has Σ* in the place of Σ.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.building.tau_priors import add_tau
from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.prior import NamedPrior, Prior, normal
from paircal.models.priors.pymc_priors import add_prior
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.support.pytensor_state import new_model


def pair_model(first: FirstLevel, second: SecondLevel) -> pm.Model:
    """Level 2′ is δ_p ~ N(effect + γ′z_p, τ²), and level 1′ is δ̂ ~ MVN(δ, Σ)."""
    with new_model({"pair": first.labels}) as model:
        tau, effect = add_tau(first, second.prior), _add_effect(first, second.effect_prior)
        expected = _with_slopes(effect, first)

        true = _add_normal_or_t("pair_effect", expected, tau, first, second.nu)

        differences = pm.Data("differences", first.values, dims="pair")
        pm.MvNormal("difference", true, first.modelled.matrix, observed=differences, dims="pair")
    return model


def cluster_model(
    first: ClusterEstimates, second: SecondLevel, level_prior: NamedPrior | None = None
) -> pm.Model:
    """Level 2′ is μ_c ~ N(α_stratum + effect × treated + γ′z_c, τ²/2), and 1′ is μ̂ ~ MVN(μ, Σ).

    With unequal arms the treated clusters have the variance ρτ², and the others (1 − ρ)τ².
    `level_prior` is a normal prior on α. Its sd also serves the allocations' effects.
    """
    allocation_prior = normal(0, level_prior.parameters[1]) if level_prior else None
    near_the_data = Standardised(first.by_stratum.means(first.values), first.spread)
    with new_model({"cluster": first.labels, "stratum": first.strata}) as model:
        tau, effect = add_tau(first, second.prior), _add_effect(first, second.effect_prior)
        level = add_prior("stratum_level", level_prior, "stratum", near_the_data)
        by_arm = level[first.stratum] + effect * first.treated
        expected = _with_slopes(by_arm, first, allocation_prior)

        rho = pm.Beta("rho", 0.5, 0.5) if first.unequal_arms else 0.5
        sd = tau * pt.sqrt(pt.where(first.treated == 1, rho, 1 - rho))
        true = _add_normal_or_t("cluster_mean", expected, sd, first, second.nu)

        means = pm.Data("means", first.values, dims="cluster")
        pm.MvNormal("observed_mean", true, first.modelled.matrix, observed=means, dims="cluster")
    return model


def two_level_model(first: FirstLevel, second: SecondLevel) -> pm.Model:
    """Whichever of those is for these estimates."""
    if isinstance(first, ClusterEstimates):
        return cluster_model(first, second)
    return pair_model(first, second)


def marginal_model(first: FirstLevel, second: SecondLevel) -> pm.Model:
    """Either of them with δ, or μ and α, integrated out: δ̂ ~ MVN(effect + γ′z, Σ + τ²I).

    Those terms are independent along Σ's eigenvectors. It needs a normal level 2′ of one variance.
    """
    assert second.nu is None
    assert not first.unequal_arms
    spectrum = first.modelled.spectrum
    with new_model({}) as model:
        tau, effect = add_tau(first, second.prior), _add_effect(first, second.effect_prior)
        expected = effect * spectrum.rotate(first.regressor)
        for name, z in first.regressors.items():
            expected += _add_slope(name, first) @ spectrum.rotate(z.values)
        sd = pt.sqrt(spectrum.values + tau**2)
        pm.Normal("rotated_difference", expected, sd, observed=spectrum.rotate(first.values))
    return model


def _add_effect(first: FirstLevel, prior: Prior | None) -> Any:
    return add_prior("effect", prior, None, Standardised(first.differences.mean(), first.spread))


def _with_slopes(expected: Any, first: FirstLevel, allocation_prior: Prior | None = None) -> Any:
    """Add the terms of any cluster covariates and allocations."""
    for name, z in first.regressors.items():
        prior = allocation_prior if name == "allocation_effect" else None
        expected = expected + _add_slope(name, first, prior) @ z.values
    return expected


def _add_slope(name: str, first: FirstLevel, prior: Prior | None = None) -> Any:
    z = first.regressors[name]
    pm.modelcontext(None).add_coord(z.dim, z.labels)
    unit = first.spread / np.linalg.norm(z.values, axis=1)
    return add_prior(name, prior, z.dim, Standardised(0.0, unit))


def _add_normal_or_t(name: str, mean: Any, sd: Any, first: FirstLevel, nu: float | None) -> Any:
    centring = PartlyCentred(first.values, 1 / first.variances)
    if nu is None:
        return pm.Normal(name, mean, sd, dims=first.unit, default_transform=centring)
    return pm.StudentT(name, nu, mu=mean, sigma=sd, dims=first.unit, default_transform=centring)
