"""The paper's two-level model in PyMC, for pairs and for clusters in strata."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.effect_priors import EffectPrior
from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.exact import exact_posterior, prior_variances
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.sampling.pymc_priors import add_mixture
from paircal.models.sampling.pytensor_state import new_model
from paircal.models.sampling.tau_priors import add_tau
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.support.arrays import Floats

TRUE_VALUES = {"pair": "pair_effect", "cluster": "cluster_mean"}


class Regressors(NamedTuple):
    """Columns of level 2′ beside the effect's, measured from their stratum's mean."""

    dim: str
    labels: tuple[str, ...]
    values: Floats


def regressors_of(first: FirstLevel) -> dict[str, Regressors]:
    """By their coefficients' name: any cluster covariates, and any allocations of the strata."""
    every = {
        "cluster_slope": ("cluster_covariate", first.moderator_names, first.moderator_matrix),
        # How far each other allocation's effect lies from the first's.
        "allocation_effect": ("allocation", first.allocations[1:], first.allocation_matrix),
    }
    return {
        name: Regressors(dim, labels, first.levelled(matrix.T))
        for name, (dim, labels, matrix) in every.items()
        if matrix.size
    }


def build_two_level(
    first: FirstLevel,
    second: SecondLevel,
    level_prior: EffectPrior | None = None,
    marginal: bool = False,
) -> pm.Model:
    """Level 1′ is δ̂ ~ MVN(δ, Σ), and level 2′ is δ_p ~ N(effect + γ′z_p, τ²).

    For clusters they are μ̂ ~ MVN(μ, Σ) and μ_c ~ N(α_stratum + effect × treated + γ′z_c, τ²/2).
    Unless the pairs weigh by precision, as published, Σ* stands for Σ, and with unequal arms the
    treated clusters have the variance ρτ² and the others (1 − ρ)τ².

    Parameters
    ----------
    first : FirstLevel
    second : SecondLevel
    level_prior : EffectPrior, optional
        A normal prior on α. None is flat.
    marginal : bool
        Integrate δ, or μ and α, out of a normal level 2′ with one variance. The numbers are then
        `pm.Data`, so that one compiled model can serve other differences and priors.
    """
    nu = second.nu
    assert not (marginal and (nu or level_prior or first.unequal_arms))
    data = pm.Data if marginal else lambda name, value: np.asarray(value)
    regressors, rough = regressors_of(first), _rough_posterior(first, second)
    variances, first = prior_variances(first, second.prior), first.modelled
    priors = {"effect": second.effect_prior, "stratum_level": level_prior}
    if level_prior:
        priors["allocation_effect"] = EffectPrior.normal(0, level_prior.components[0].scale)

    def add(name: str, dims: str | None = None) -> Any:
        return _add_coefficient(name, dims, priors.get(name), rough[name], marginal)

    with new_model(_coords(first, marginal)) as model:
        tau = add_tau(second.prior, variances, data)
        effect = add("effect")
        slopes = {name: add(name, z.dim) for name, z in regressors.items()}

        if marginal:
            # δ̂ ~ MVN(effect + γ′z, Σ + τ²I), whose terms are independent in Σ's eigenbasis.
            def rotated(name: str, values: Floats, *dims: str) -> Any:
                return pm.Data(name, first.spectrum.rotate(values), dims=(*dims, "eigenvector"))

            mean = effect * rotated("rotated_regressor", first.regressor)
            for name, z in regressors.items():
                mean += slopes[name] @ rotated(f"rotated_{z.dim}", z.values, z.dim)
            sd = pt.sqrt(pm.Data("eigenvalues", first.spectrum.values, dims="eigenvector") + tau**2)
            observed = rotated("rotated_differences", first.values)
            pm.Normal("rotated_difference", mean, sd, observed=observed, dims="eigenvector")
            return model

        # Level 2′
        if isinstance(first, ClusterEstimates):
            mean = add("stratum_level", "stratum")[first.stratum] + effect * first.treated
            sd, names = tau / np.sqrt(2), ("means", "observed_mean")
            if first.unequal_arms:
                rho = pm.Beta("rho", 0.5, 0.5)
                sd = tau * pt.sqrt(pt.where(first.treated == 1, rho, 1 - rho))
        else:
            mean, sd, names = effect, tau, ("differences", "difference")
        for name, z in regressors.items():
            mean += slopes[name] @ z.values
        transform = PartlyCentred(first.values, 1 / first.variances)
        options = {"dims": first.unit, "default_transform": transform}
        if nu is None:
            true = pm.Normal(TRUE_VALUES[first.unit], mean, sd, **options)
        else:
            true = pm.StudentT(TRUE_VALUES[first.unit], nu, mu=mean, sigma=sd, **options)

        # Level 1′
        observed = pm.Data(names[0], first.values, dims=first.unit)
        pm.MvNormal(names[1], true, first.matrix, observed=observed, dims=first.unit)
    return model


def _add_coefficient(
    name: str, dims: str | None, prior: EffectPrior | None, rough: Floats, as_data: bool
) -> Any:
    """Add a variable with this prior, standardised by its `rough` centre and spread."""
    if prior and prior.distribution is not None:
        return prior.distribution.add(name, dims, Standardised(*rough))
    if not as_data:
        options = {"dims": dims, "default_transform": Standardised(*rough)}
        return add_mixture(name, prior.components, **options) if prior else pm.Flat(name, **options)
    # A transform cannot hold `pm.Data`, so here the standardised value is a variable of its own.
    scaling = pm.Data(f"{name}_scaling", rough)
    centre, spread = scaling[0], scaling[1]
    if prior is None:
        standard = pm.Flat(f"standard_{name}", dims=dims)
    else:
        components = []
        for at, each in enumerate(prior.components):
            given = pm.Data(f"{name}_prior_{at}", np.array(each.values, dtype=float))
            location, scale = (given[-2] - centre) / spread, given[-1] / spread
            components.append(replace(each, values=(*each.values[:-2], location, scale)))
        # The transform changes no value. It has the chains start near the data, not the prior.
        standard = add_mixture(
            f"standard_{name}", components, default_transform=Standardised(0.0, 1.0)
        )
    return pm.Deterministic(name, centre + spread * standard, dims=dims)


def _coords(first: FirstLevel, marginal: bool) -> dict[str, Any]:
    coords: dict[str, Any] = {first.unit: first.labels}
    coords |= {z.dim: z.labels for z in regressors_of(first).values()}
    if marginal:
        coords["eigenvector"] = range(first.contrast_count)
    elif isinstance(first, ClusterEstimates):
        coords["stratum"] = first.strata
    return coords


def _rough_posterior(first: FirstLevel, second: SecondLevel) -> dict[str, Floats]:
    """Each coefficient's centre and spread to standardise by, from least squares at τ's median."""
    exact = exact_posterior(first, second)
    (lower, upper), tau = exact.interval(0.68), exact.tau_median
    effect, spectrum = (lower + upper) / 2, first.spectrum
    rough = {"effect": np.array([effect, upper - effect])}
    residual, sd = first.values - effect * first.regressor, np.sqrt(spectrum.values + tau**2)
    for name, z in regressors_of(first).items():
        columns = spectrum.rotate(z.values) / sd
        spread = 1 / np.linalg.norm(columns, axis=1)
        centre = spread * np.linalg.lstsq(columns.T * spread, spectrum.rotate(residual) / sd)[0]
        rough[name], residual = np.array([centre, spread]), residual - centre @ z.values
    if isinstance(first, ClusterEstimates):
        by_stratum = first.by_stratum
        variances = by_stratum.means(first.variances + tau**2 / 2) / by_stratum.lengths
        levels = by_stratum.means(first.values - effect * first.treated)
        rough["stratum_level"] = np.array([levels, np.sqrt(variances)])
    return rough
