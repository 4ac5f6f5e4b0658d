"""The methods that need no sampler. Each returns its estimate and what else it found."""

from collections.abc import Callable, Iterable
from dataclasses import asdict

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.estimate import Estimate
from paircal.models.first_level import FirstLevel
from paircal.models.imputation import pool_p_values
from paircal.models.pooling import likelihood, mean_permutation, ml_permutation
from paircal.models.pooling import refitted_permutation as refitted
from paircal.models.pooling.posterior import (
    Posterior,
    SecondLevel,
    exact_posterior,
    shrunken_differences,
)
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.sign_flips import Flips
from paircal.models.priors import EffectPrior, Prior
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding, SampledFlips
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import Heterogeneity, PairEffect, Prediction
from paircal.pipelines.spec.analysis import Settings
from paircal.pipelines.wording import listed

Pooled = tuple[Estimate, list[Finding]]
# A two-sided p-value, and the effect whose sign says to which side the data lean.
SignedTest = tuple[float, float]


def mean(analysis: Analysis, settings: Settings) -> Pooled:
    """The primary method."""
    return analysis.first_level.estimate(settings.level), []


def mean_normal(analysis: Analysis, settings: Settings) -> Pooled:
    """The paper's first-level method."""
    return analysis.first_level.estimate(settings.level, normal=True), []


def _flips(method: str, limit: int, pairs: int, settings: Settings) -> tuple[Flips, list[Finding]]:
    flips = Flips.up_to(limit, pairs, settings.permutations, settings.seed)
    return flips, [SampledFlips(method)] if flips.draws else []


def _over_imputations(first: FirstLevel, test: Callable[[FirstLevel], SignedTest]) -> float:
    """The p-value of a test that is run on each imputation.

    Imputations that use the arm share one estimated effect, so flipping their average would reject
    a true null far too often.
    """
    p_values, effects = np.array([test(each) for each in first.imputations]).T
    return pool_p_values(p_values, effects)


def permuted_mean(analysis: Analysis, settings: Settings) -> Pooled:
    """The sign-flip test of the mean, with an interval where its statistic is a sum over pairs."""
    first, level = analysis.permuted, settings.level
    name, limit = "mean_permutation", mean_permutation.EXACT_LIMIT
    if is_refitted := bool(first.covariates) or first.estimand.weighting.by_own_size:
        limit = refitted.EXACT_LIMIT
    if first.covariates:
        name = "the adjusted mean_permutation"
    flips, notes = _flips(name, limit, len(first.design.assignment.strata), settings)

    def test(each: FirstLevel) -> SignedTest:
        if each.covariates:
            return refitted.adjusted_p_value(each, flips), each.effect
        if is_refitted:
            return refitted.swapped_p_value(each, flips), each.effect
        return mean_permutation.p_value(mean_permutation.flip_terms(each), flips), each.effect

    if not (first.imputations or is_refitted):
        return mean_permutation.permutation_estimate(first, level, flips), notes
    p_value = _over_imputations(first, test) if first.imputations else test(first)[0]
    return Estimate(first.estimate(level).estimate, p_value=p_value), notes


def _with_zero_explained(estimate: Estimate, *found: Finding) -> Pooled:
    message = (
        "Where τ² is 0, the pairs differ no more than their standard errors predict, so the "
        "likelihood is highest at the boundary. That does not show that the true differences "
        "are equal, and ml's interval ignores the doubt; the Bayesian rows carry it."
    )
    if estimate.tau2 == 0:
        return estimate, [*found, Kind.tau2_zero.note(message)]
    return estimate, list(found)


def ml(analysis: Analysis, settings: Settings) -> Pooled:
    """Two-level maximum likelihood."""
    differences = analysis.first_level.differences
    return _with_zero_explained(likelihood.maximum_likelihood(differences, settings.level))


def profile(analysis: Analysis, settings: Settings) -> Pooled:
    """The profile-likelihood interval."""
    differences = analysis.first_level.differences
    return _with_zero_explained(likelihood.profile_likelihood(differences, settings.level))


def permuted_ml(analysis: Analysis, settings: Settings) -> Pooled:
    """The sign-flip test of the maximum-likelihood estimate."""
    first = analysis.permuted
    flips, notes = _flips(
        "ml_permutation", ml_permutation.EXACT_LIMIT, len(first.differences.pairs), settings
    )

    def estimate(each: FirstLevel) -> float | None:
        return likelihood.maximum_likelihood(each.differences, settings.level).estimate

    def test(each: FirstLevel) -> SignedTest:
        return ml_permutation.p_value(each.differences, flips), estimate(each) or 0.0

    if first.imputations:
        return Estimate(estimate(first), p_value=_over_imputations(first, test)), notes
    p_value, value = test(first)
    return Estimate(value, p_value=p_value), notes


def reml(analysis: Analysis, settings: Settings) -> Pooled:
    """REML with the Knapp–Hartung interval, and its Q, I² and prediction interval."""
    differences = analysis.first_level.differences
    estimate, spread = likelihood.restricted_likelihood(differences, settings.level)
    values = asdict(spread)
    lower, upper = values.pop("prediction_lower"), values.pop("prediction_upper")
    return _with_zero_explained(
        estimate,
        Heterogeneity(analysis=analysis.name, **values),
        Prediction(analysis=analysis.name, method="reml", lower=lower, upper=upper),
    )


def posterior_if_any(
    model: SecondLevel, prior: Prior, effect_prior: EffectPrior | None
) -> tuple[Posterior | None, list[Finding]]:
    """The posterior by quadrature, with a note on whatever about it does not exist."""
    try:
        posterior = exact_posterior(model, prior, effect_prior)
    except ImproperError as error:
        return None, [Kind.no_posterior.note(error.message)]
    moments = {
        "the effect's mean": posterior.mean,
        "the effect's sd": posterior.sd,
        "τ²'s mean": posterior.tau2,
    }
    if absent := [name for name, value in moments.items() if value is None]:
        message = (
            f"With {len(model.variances)} pairs and the prior {prior}, the posterior's tail is so "
            f"heavy that {listed(absent)} {'does' if len(absent) == 1 else 'do'} not exist. The "
            "interval does."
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


def bayes_exact(analysis: Analysis, settings: Settings) -> Pooled:
    """The two-level posterior by quadrature, with the shrunken pairs and a new pair's interval."""
    differences, level = analysis.first_level.differences, settings.level
    model = SecondLevel.normal(differences)
    posterior, found = posterior_if_any(model, settings.prior, settings.effect_prior)
    if posterior is None:
        return Estimate(), found
    lower, upper = posterior.interval(level, new_pair=True)
    found.append(Prediction(analysis=analysis.name, method="bayes_exact", lower=lower, upper=upper))
    shrunken = shrunken_differences(differences, posterior, level)
    found += pair_effects(analysis.name, "bayes_exact", differences.pairs, shrunken)
    return posterior.summary(level), found
