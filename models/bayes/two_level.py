"""The paper's two-level model in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.bayes.forms import current, known, new_model
from paircal.models.bayes.tau_priors import add_tau
from paircal.models.bayes.transforms import Near, PartlyCentred, Whitened
from paircal.models.differences import PairDifferences
from paircal.models.pooling.likelihood import Likelihood
from paircal.models.pooling.posterior import SecondLevel, exact_posterior
from paircal.models.priors import EffectPrior, Prior


def build_two_level(
    differences: PairDifferences,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float | None = None,
) -> pm.Model:
    """The generative model. With `nu`, level 2′ is Student's t, and an outlier counts for less."""
    with new_model(_coords(differences)) as model:
        observed = pm.Data("differences", differences.values, dims="pair")
        mean, tau = _add_priors(differences, prior, effect_prior)
        units = PartlyCentred(known(differences.values), known(1 / differences.variances))
        # Level 2′: δ_p ~ N(effect + γ′z_p, τ²)
        pair_effect = _add_pair_effects(mean, tau, nu, units)
        # Level 1′: δ̂ ~ MVN(δ, Σ)
        pm.MvNormal("difference", pair_effect, differences.matrix, observed=observed, dims="pair")
    return model


def collapse_two_level(
    differences: PairDifferences,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float | None = None,
) -> pm.Model:
    """The collapsed form, in the eigenbasis of Σ, where the differences are independent.

    Under a normal level 2′ δ is integrated out too, which adds τ² to each eigenvalue.
    """
    spectrum = differences.spectrum
    with new_model(_coords(differences), collapsed=True) as model:
        mean, tau = _add_priors(differences, prior, effect_prior)
        variances = known(spectrum.values)
        if nu is None:
            expected = model["effect"] * known(spectrum.rotate(np.ones(len(differences.pairs))))
            if differences.moderator_names:
                rotated = spectrum.rotate(differences.moderator_matrix.T)
                expected += model["cluster_slope"] @ known(rotated)
            variances += tau**2
        else:
            units = PartlyCentred(known(differences.values), known(1 / differences.variances))
            expected = _add_pair_effects(mean, tau, nu, units)
            if spectrum.vectors is not None:
                expected = expected @ known(spectrum.vectors)
        residual = known(spectrum.rotate(differences.values)) - expected
        pm.Potential("difference", -(pt.log(variances) + residual**2 / variances).sum() / 2)
    return model


def _coords(differences: PairDifferences) -> dict[str, Any]:
    names = differences.moderator_names
    return {"pair": differences.pairs} | ({"cluster_covariate": names} if names else {})


def _add_pair_effects(mean: Any, tau: Any, nu: float | None, units: PartlyCentred) -> Any:
    if nu is None:
        return pm.Normal("pair_effect", mean, tau, dims="pair", default_transform=units)
    return pm.StudentT("pair_effect", nu, mu=mean, sigma=tau, dims="pair", default_transform=units)


def _add_priors(
    differences: PairDifferences, prior: Prior, effect_prior: EffectPrior | None
) -> tuple[Any, Any]:
    """Add `tau`, `effect` and any `cluster_slope` (γ). Give level 2′'s mean and scale."""
    # The quadrature only sets the units that the sampler works in; the posterior ignores them.
    exact = exact_posterior(SecondLevel.normal(differences), prior, effect_prior)
    tau = add_tau(prior, differences.variances, exact.grid.quantiles(np.array([0.16, 0.84])))
    units = _Units(differences, effect_prior, current(tau, exact.tau_median), exact.tau_median)
    if effect_prior is None:
        effect = pm.Flat("effect", default_transform=units.effect)
    else:
        belief = known(effect_prior.mean), known(effect_prior.sd)
        effect = pm.Normal("effect", *belief, default_transform=units.effect)
    if not differences.moderator_names:
        return effect, tau
    by_slope = units.slopes(current(effect, exact.quantile(0.5)))
    slopes = pm.Flat("cluster_slope", dims="cluster_covariate", default_transform=by_slope)
    return effect + known(differences.moderator_matrix) @ slopes, tau


class _Units:
    """The sampler's units for the effect and γ, from least squares at a given τ."""

    def __init__(
        self,
        differences: PairDifferences,
        effect_prior: EffectPrior | None,
        tau: Any,
        typical_tau: float,
    ) -> None:
        self.differences, likelihood = differences, Likelihood(differences)
        self.fit = fit = likelihood.at(typical_tau**2)
        weights = 1 / (known(likelihood.eigenvalues) + tau**2)
        precision = (weights * known(fit.design**2)).sum()
        self.stretch = pt.sqrt(known(fit.precision) / precision)
        centre, score = likelihood.centre + fit.effect, (weights * known(fit.design * fit.residual))
        pull, gap = (effect_prior.sd**-2, effect_prior.mean - centre) if effect_prior else (0, 0)
        total = precision + known(pull)
        self.effect = Near(known(centre) + (score.sum() + known(pull * gap)) / total, total**-0.5)

    def slopes(self, effect: Any) -> Whitened:
        """For γ, given the effect."""
        given, root_weights = self.differences, np.sqrt(self.fit.weights)
        columns = root_weights * given.spectrum.rotate(given.moderator_matrix.T)
        basis, inverse = np.linalg.qr(columns.T)
        root = np.linalg.inv(inverse)
        at_zero, fall = (
            known(root @ (root_weights * given.spectrum.rotate(values) @ basis))
            for values in (given.values, np.ones_like(given.values))
        )
        return Whitened(at_zero - fall * effect, known(root), known(inverse), self.stretch)
