"""The methods that neither sample nor permute. Each returns its estimate and what else it found."""

from collections.abc import Callable, Iterable
from dataclasses import asdict

import numpy as np

from paircal.models.pooling import likelihood
from paircal.models.pooling.differences import FirstLevel, PairDifferences
from paircal.models.pooling.exact import bayes_factor, exact_posterior, mixture_weights
from paircal.models.pooling.marginal import Variant, marginal_likelihood
from paircal.models.pooling.posterior import NumericalPosterior, Posterior
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.priors.prior import MixturePrior
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import Estimate
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.prior_checks import note_conflicts, note_narrow_prior
from paircal.pipelines.analysis.probabilities import probabilities
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import (
    Heterogeneity,
    MixtureWeight,
    PairEffect,
    Prediction,
    TauInterval,
)
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import listed

Pooled = tuple[Estimate, list[Finding]]


def mean(analysis: Analysis, settings: Settings) -> Pooled:
    """The primary method."""
    return analysis.estimator.estimate(settings.level), []


def mean_normal(analysis: Analysis, settings: Settings) -> Pooled:
    """The paper's first-level method."""
    return analysis.estimator.estimate(settings.level, normal=True), []


def _with_zero_explained(analysis: Analysis, estimate: Estimate, *found: Finding) -> Pooled:
    message = analysis.estimator.scheme.worded(
        "Where τ² is 0, the {units} differ no more than their standard errors predict, so the "
        "likelihood is highest at the boundary. That does not show that τ is "
        "really 0, and ml's interval ignores the doubt; the Bayesian methods carry it."
    )
    if estimate.tau2 == 0:
        return estimate, [*found, Kind.tau2_zero.note(message)]
    return estimate, list(found)


def ml(analysis: Analysis, settings: Settings) -> Pooled:
    """Two-level maximum likelihood."""
    differences = analysis.estimator.textbook_differences
    return _with_zero_explained(
        analysis, likelihood.maximum_likelihood(differences, settings.level)
    )


def profile(analysis: Analysis, settings: Settings) -> Pooled:
    """The profile-likelihood interval."""
    differences = analysis.estimator.textbook_differences
    return _with_zero_explained(
        analysis, likelihood.profile_likelihood(differences, settings.level)
    )


def reml(analysis: Analysis, settings: Settings) -> Pooled:
    """REML with the Knapp–Hartung interval, and its Q, I² and prediction interval."""
    differences = analysis.estimator.textbook_differences
    estimate, spread = likelihood.restricted_likelihood(differences, settings.level)
    values = asdict(spread)
    lower, upper = values.pop("prediction_lower"), values.pop("prediction_upper")
    return _with_zero_explained(
        analysis,
        estimate,
        Heterogeneity(analysis=analysis.name, **values),
        Prediction(analysis=analysis.name, method="reml", lower=lower, upper=upper),
    )


def posterior_if_any(
    first: FirstLevel, second: SecondLevel, variant: Variant = marginal_likelihood
) -> tuple[Posterior | None, list[Finding]]:
    """The posterior by quadrature, with a note on whatever about it does not exist."""
    try:
        posterior = exact_posterior(first, second, variant)
    except ImproperError as error:
        return None, [Kind.no_posterior.note(error.message)]
    moments = {
        "the effect's mean": posterior.mean,
        "the effect's sd": posterior.sd,
        "τ²'s mean": posterior.tau2,
    }
    if absent := [name for name, value in moments.items() if value is None]:
        message = (
            f"With {posterior.likelihood.size} and the prior {second.prior}, the posterior's "
            f"tail is so heavy that {listed(absent)} {'does' if len(absent) == 1 else 'do'} not "
            "exist. The interval does."
        )
        return posterior, [Kind.no_moment.note(message)]
    return posterior, []


def pair_effects(
    analysis: str, method: str, pairs: Iterable[str], summaries: Floats
) -> list[Finding]:
    """Each pair's entry. `summaries` holds the means, sds, lower limits and upper limits."""
    return [
        PairEffect(
            analysis=analysis, method=method, pair=pair, estimate=mean, se=sd, lower=low, upper=high
        )
        for pair, mean, sd, low, high in zip(pairs, *summaries.tolist(), strict=True)
    ]


def tau_interval(
    analysis: str, method: str, quantiles: Callable[[Floats], Floats], level: float
) -> TauInterval:
    """τ's entry, from its posterior's quantiles."""
    median, lower, upper = quantiles(np.array([0.5, (1 - level) / 2, (1 + level) / 2])).tolist()
    return TauInterval(analysis=analysis, method=method, median=median, lower=lower, upper=upper)


def borrowing(analysis: str, posterior: Posterior, settings: Settings) -> list[Finding]:
    """Each component's weight before and after, if the prior on the effect is a mixture."""
    prior = settings.effect_prior
    if not (isinstance(prior, MixturePrior) and isinstance(posterior, NumericalPosterior)):
        return []
    weights = zip(prior.components, prior.weights, mixture_weights(posterior, prior), strict=True)
    return [
        MixtureWeight(analysis=analysis, component=str(each), prior=before, posterior=after)
        for each, before, after in weights
    ]


def bayes_exact(analysis: Analysis, settings: Settings) -> Pooled:
    """The two-level posterior by quadrature, with the shrunken pairs and a new pair's interval."""
    differences, level = analysis.estimator.differences, settings.level
    posterior, found = posterior_if_any(differences, settings.second_level)
    if posterior is None:
        return Estimate(), found
    methods = f"the {analysis.name} Bayesian methods"
    found += note_narrow_prior(methods, differences, posterior, settings)
    found += note_conflicts(methods, differences, posterior.tau_median, settings)
    found += borrowing(analysis.name, posterior, settings)
    found.append(tau_interval(analysis.name, "bayes_exact", posterior.grid.quantiles, level))
    above, factor = posterior.probability_above, bayes_factor(posterior, settings.second_level)
    found.append(probabilities(analysis.name, "bayes_exact", above, settings, factor))
    lower, upper = posterior.interval(level, new_pair=True)
    found.append(Prediction(analysis=analysis.name, method="bayes_exact", lower=lower, upper=upper))
    if isinstance(differences, PairDifferences):
        shrunken = shrunken_differences(differences, posterior, level)
        found += pair_effects(analysis.name, "bayes_exact", differences.pairs, shrunken)
    return posterior.summary(level), found
