"""The two-level model in PyMC: δ̂ ~ MVN(δ, Σ) and δ_p ~ N(effect, τ²)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.bayes.distributions import containers, near, partially_pooled
from paircal.models.differences import PairDifferences
from paircal.models.pooling.posterior import SecondLevel, exact_posterior
from paircal.models.priors import EffectPrior, Prior


def model_data(
    differences: PairDifferences, prior: Prior, effect_prior: EffectPrior | None
) -> dict[str, Any]:
    """The model's `pm.Data`. Swapping these reuses the compiled model for any prior of one form."""
    spectrum = differences.spectrum
    # The quadrature only sets the units that the sampler works in; the posterior ignores them.
    tau = exact_posterior(SecondLevel.normal(differences), prior, effect_prior).tau_median
    return {
        "rotated_differences": spectrum.rotate(differences.values),
        "rotated_ones": spectrum.rotate(np.ones(len(differences.pairs))),
        "eigenvalues": spectrum.values,
        "variances": differences.variances,
        "differences": differences.values,
        "tau_unit": np.float64(tau),
        "tau_parameters": np.array([*prior.values, 0.0]),
        "effect_prior_mean": np.float64(effect_prior.mean if effect_prior else 0),
        "effect_prior_precision": np.float64(effect_prior.sd**-2 if effect_prior else 0),
    }


def _priors(data: dict[str, Any], prior: Prior) -> tuple[Any, Any]:
    """Add `tau` and `effect`, with their priors, to the model being built."""
    tau = pm.Deterministic("tau", data["tau_unit"] * pm.HalfFlat("tau_standard"))
    parameters = [data["tau_parameters"][index] for index in range(len(prior.values))]
    pm.Potential("tau_prior", prior.form.log_density(tau, data["variances"], pt, *parameters))

    mean, precision = data["effect_prior_mean"], data["effect_prior_precision"]
    weights = 1 / (data["variances"] + tau**2)
    total = weights.sum() + precision
    guess = ((weights * data["differences"]).sum() + precision * mean) / total
    effect = pm.Deterministic("effect", near("effect", guess, total**-0.5))
    pm.Potential("effect_prior", -precision * (effect - mean) ** 2 / 2)
    return effect, tau


def build_two_level(
    differences: PairDifferences, prior: Prior, effect_prior: EffectPrior | None
) -> pm.Model:
    """The model with δ integrated out, which samples without divergences.

    In the eigenbasis of Σ the differences are independent, with variances λ + τ².
    """
    with pm.Model() as model:
        data = containers(**model_data(differences, prior, effect_prior))
        effect, tau = _priors(data, prior)
        pm.Normal(
            "rotated",
            effect * data["rotated_ones"],
            pt.sqrt(data["eigenvalues"] + tau**2),
            observed=data["rotated_differences"],
        )
    return model


def build_student_t(
    differences: PairDifferences, prior: Prior, effect_prior: EffectPrior | None, nu: float
) -> pm.Model:
    """The model with δ_p ~ effect + τ·t_ν, which lets an outlying pair count for less."""
    with pm.Model(coords={"pair": differences.pairs}) as model:
        data = containers(**model_data(differences, prior, effect_prior))
        effect, tau = _priors(data, prior)
        true = partially_pooled(
            "pair_effect", effect, tau, data["differences"], 1 / data["variances"], "pair", nu
        )
        pm.Deterministic("pair_effect", true, dims="pair")
        vectors = differences.spectrum.vectors
        pm.Normal(
            "rotated",
            true if vectors is None else true @ pm.Data("eigenvectors", vectors),
            pt.sqrt(data["eigenvalues"]),
            observed=data["rotated_differences"],
        )
    return model
