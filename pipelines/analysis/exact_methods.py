"""The methods that neither sample nor permute. Each returns its estimate and what else it found."""

from collections.abc import Iterable
from dataclasses import asdict, replace

from paircal.models.estimators.estimate import Estimate
from paircal.models.pooling import likelihood
from paircal.models.pooling.differences import FirstLevel, PairDifferences, harmonic_mean
from paircal.models.pooling.exact import bayes_factor, exact_posterior
from paircal.models.pooling.marginal import Variant, marginal_likelihood
from paircal.models.pooling.posterior import Posterior
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.priors import DEFAULT_PRIOR, FORMS, Prior
from paircal.models.support.arrays import Floats
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.probabilities import probabilities
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.results.tables import Heterogeneity, PairEffect, Prediction
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import listed

Pooled = tuple[Estimate, list[Finding]]
_ENOUGH_PAIRS = 15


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


def note_narrow_prior(
    methods: str, first: FirstLevel, posterior: Posterior, settings: Settings
) -> list[Finding]:
    """Caution where the paper's prior, which is scaled to the sampling error s₀, pulls τ down."""
    s0 = harmonic_mean(first.prior_variances) ** 0.5
    few = first.contrast_count < _ENOUGH_PAIRS
    papers = settings.as_published and settings.prior == DEFAULT_PRIOR
    if not (papers and few and posterior.tau_median > 2 * s0):
        return []
    message = (
        f"For {methods}, τ is about {posterior.tau_median / s0:.1f} times the sampling error. With "
        f"only {posterior.likelihood.size}, the paper's prior then pulls τ down and narrows the "
        "interval."
    )
    jeffreys = replace(settings.second_level, prior=Prior(FORMS["jeffreys"]))
    if wider := posterior_if_any(first, jeffreys)[0]:
        row, scale = wider.summary(settings.level), settings.estimand.two_level_scale
        row = row.exponentiated() if scale.is_ratio else row
        shown = Rounding.like(((row.upper or 0) - (row.lower or 0)) / 4)
        message += (
            f" With {mention('prior', 'jeffreys')} the {scale.title.lower()}'s "
            f"{percent(settings.level)} interval is {shown.interval(row.lower, row.upper)}."
        )
    return [Kind.narrow_prior.note(message)]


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
    differences, level = analysis.estimator.differences, settings.level
    posterior, found = posterior_if_any(differences, settings.second_level)
    if posterior is None:
        return Estimate(), found
    found += note_narrow_prior(
        f"the {analysis.name} Bayesian methods", differences, posterior, settings
    )
    above, factor = posterior.probability_above, bayes_factor(posterior, settings.second_level)
    found.append(probabilities(analysis.name, "bayes_exact", above, settings, factor))
    lower, upper = posterior.interval(level, new_pair=True)
    found.append(Prediction(analysis=analysis.name, method="bayes_exact", lower=lower, upper=upper))
    if isinstance(differences, PairDifferences):
        shrunken = shrunken_differences(differences, posterior, level)
        found += pair_effects(analysis.name, "bayes_exact", differences.pairs, shrunken)
    return posterior.summary(level), found
