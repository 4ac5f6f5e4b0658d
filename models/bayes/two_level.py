"""The paper's two-level model in PyMC."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.bayes.forms import current, known, new_model
from paircal.models.bayes.tau_priors import add_tau
from paircal.models.bayes.transforms import Near, PartlyCentred, Whitened
from paircal.models.differences import LevelOne
from paircal.models.pooling.likelihood import Likelihood
from paircal.models.pooling.posterior import SecondLevel, exact_posterior
from paircal.models.priors import EffectPrior, Prior

TRUE_VALUES = {"pair": "pair_effect", "cluster": "cluster_mean"}


def build_two_level(
    differences: LevelOne,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float | None = None,
) -> pm.Model:
    """The generative model. With `nu`, level 2′ is Student's t, and an outlier counts for less."""
    with new_model(coords_of(differences)) as model:
        observed = pm.Data("differences", differences.values, dims="pair")
        priors = add_priors(differences, prior, effect_prior)
        # Level 2′: δ_p ~ N(effect + γ′z_p, τ²)
        pair_effect = add_true_values(differences, priors.moderated(priors.effect), priors.tau, nu)
        # Level 1′: δ̂ ~ MVN(δ, Σ)
        pm.MvNormal("difference", pair_effect, differences.matrix, observed=observed, dims="pair")
    return model


def collapse_two_level(
    differences: LevelOne,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float | None = None,
) -> pm.Model:
    """The collapsed form, in the eigenbasis of Σ, where the differences are independent.

    Under a normal level 2′ δ is integrated out too, which adds τ² to each eigenvalue. That form
    also serves clusters, whose contrasts leave out the strata's levels.
    """
    spectrum = differences.spectrum
    with new_model(coords_of(differences), collapsed=True) as model:
        priors = add_priors(differences, prior, effect_prior)
        variances = known(spectrum.values)
        if nu is None:
            expected = priors.effect * known(spectrum.rotate(differences.regressor))
            if differences.moderator_names:
                rotated = spectrum.rotate(differences.moderator_matrix.T)
                expected += model["cluster_slope"] @ known(rotated)
            if differences.allocation_matrix.size:
                rotated = spectrum.rotate(differences.allocation_matrix.T)
                expected += model["allocation_effect"] @ known(rotated)
            variances += priors.tau**2
        else:
            mean = priors.moderated(priors.effect)
            expected = add_true_values(differences, mean, priors.tau, nu)
            if spectrum.vectors is not None:
                expected = expected @ known(spectrum.vectors)
        residual = known(spectrum.rotate(differences.values)) - expected
        pm.Potential("difference", -(pt.log(variances) + residual**2 / variances).sum() / 2)
    return model


def coords_of(estimates: LevelOne) -> dict[str, Any]:
    """The pairs or clusters, and any cluster covariates."""
    names = estimates.moderator_names
    return {estimates.unit: estimates.labels} | ({"cluster_covariate": names} if names else {})


def add_true_values(estimates: LevelOne, mean: Any, scale: Any, nu: float | None) -> Any:
    """Add level 2′: each pair's true difference, or each cluster's true mean."""
    units = PartlyCentred(known(estimates.values), known(1 / estimates.variances))
    name, options = (
        TRUE_VALUES[estimates.unit],
        {"dims": estimates.unit, "default_transform": units},
    )
    if nu is None:
        return pm.Normal(name, mean, scale, **options)
    return pm.StudentT(name, nu, mu=mean, sigma=scale, **options)


class Priors(NamedTuple):
    """The top level. `by_covariates` is any γ′z, and the typical values set samplers' units."""

    effect: Any
    tau: Any
    by_covariates: Any
    typical_effect: float
    typical_tau: float

    def moderated(self, mean: Any) -> Any:
        """Level 2′'s mean, with any cluster covariates' part added."""
        return mean if self.by_covariates is None else mean + self.by_covariates


def add_priors(
    estimates: LevelOne,
    prior: Prior,
    effect_prior: EffectPrior | None,
    level_prior: EffectPrior | None = None,
) -> Priors:
    """Add `tau`, `effect`, any `cluster_slope` (γ) and any `allocation_effect`."""
    # The quadrature only sets the units that the sampler works in; the posterior ignores them.
    exact = exact_posterior(SecondLevel.normal(estimates), prior, effect_prior)
    typical_effect, typical_tau = exact.quantile(0.5), exact.tau_median
    tau = add_tau(prior, estimates.prior_variances, exact.grid.quantiles(np.array([0.16, 0.84])))
    units = _Units(estimates, effect_prior, current(tau, typical_tau), typical_tau)
    if effect_prior is None:
        effect = pm.Flat("effect", default_transform=units.effect)
    else:
        belief = known(effect_prior.mean), known(effect_prior.sd)
        effect = pm.Normal("effect", *belief, default_transform=units.effect)
    by_covariates = None
    if estimates.moderator_names:
        by_slope = units.slopes(current(effect, typical_effect))
        slopes = pm.Flat("cluster_slope", dims="cluster_covariate", default_transform=by_slope)
        by_covariates = slopes @ known(estimates.levelled(estimates.moderator_matrix.T))
    if estimates.allocation_matrix.size:
        # How far each other allocation's effect lies from the first's. It is flat, as the strata's
        # levels are, unless those have a prior: trials must then be drawable.
        pm.modelcontext(None).add_coord("allocation", estimates.allocations[1:])
        if level_prior is None:
            by_gap = Near(known(0.0), known(units.fit.precision**-0.5))
            gaps = pm.Flat("allocation_effect", dims="allocation", default_transform=by_gap)
        else:
            gaps = pm.Normal("allocation_effect", 0, level_prior.sd, dims="allocation")
        by_allocation = gaps @ known(estimates.levelled(estimates.allocation_matrix.T))
        by_covariates = by_allocation if by_covariates is None else by_covariates + by_allocation
    return Priors(effect, tau, by_covariates, typical_effect, typical_tau)


class _Units:
    """The sampler's units for the effect and γ, from least squares at a given τ."""

    def __init__(
        self,
        differences: LevelOne,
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
            for values in (given.values, given.regressor)
        )
        return Whitened(at_zero - fall * effect, root, self.stretch)
