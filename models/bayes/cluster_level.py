"""The paper's two-level model written for clusters, as strata and unmatched trials need it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.bayes.forms import current, known, new_model
from paircal.models.bayes.transforms import Near
from paircal.models.bayes.two_level import add_priors, add_true_values, coords_of
from paircal.models.cluster_estimates import ClusterEstimates
from paircal.models.priors import EffectPrior, Prior


def build_cluster_level(
    means: ClusterEstimates,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float | None = None,
    level_prior: EffectPrior | None = None,
) -> pm.Model:
    """The generative model. With `nu`, level 2′ is Student's t, and an outlier counts for less."""
    with new_model(coords_of(means) | {"stratum": means.strata}) as model:
        observed = pm.Data("means", means.values, dims="cluster")
        # Level 2′: μ_c ~ N(α_stratum + effect × treated + γ′z_c, τ²/2)
        cluster_mean = _add_cluster_means(means, prior, effect_prior, nu, level_prior)
        # Level 1′: μ̂ ~ MVN(μ, Σ)
        pm.MvNormal("observed_mean", cluster_mean, means.matrix, observed=observed, dims="cluster")
    return model


def collapse_student_t(
    means: ClusterEstimates, prior: Prior, effect_prior: EffectPrior | None, nu: float
) -> pm.Model:
    """The form that is sampled for a Student-t level 2′, from which μ cannot be integrated out."""
    spectrum = means.own_spectrum
    with new_model(coords_of(means) | {"stratum": means.strata}, collapsed=True) as model:
        errors = known(means.values) - _add_cluster_means(means, prior, effect_prior, nu)
        if spectrum.vectors is not None:
            errors = errors @ known(spectrum.vectors)
        pm.Potential("observed_mean", -(errors**2 / known(spectrum.values)).sum() / 2)
    return model


def _add_cluster_means(
    means: ClusterEstimates,
    prior: Prior,
    effect_prior: EffectPrior | None,
    nu: float | None,
    level_prior: EffectPrior | None = None,
) -> Any:
    """Add the priors and level 2′. The covariates are measured from their stratum's mean."""
    priors, by_stratum = add_priors(means, prior, effect_prior, level_prior), means.by_stratum
    effect, tau = current(priors.effect, priors.typical_effect), priors.tau
    noise = known(by_stratum.means(means.variances))
    by_level = Near(
        known(by_stratum.means(means.values)) - effect * known(by_stratum.means(means.treated)),
        pt.sqrt(
            (current(tau, priors.typical_tau) ** 2 / 2 + noise) * known(1 / by_stratum.lengths)
        ),
    )
    options = {"dims": "stratum", "default_transform": by_level}
    if level_prior is None:
        level = pm.Flat("stratum_level", **options)
    else:
        level = pm.Normal("stratum_level", level_prior.mean, level_prior.sd, **options)
    mean = priors.moderated(level[known(means.stratum)] + priors.effect * known(means.treated))
    return add_true_values(means, mean, tau / np.sqrt(2), nu)
