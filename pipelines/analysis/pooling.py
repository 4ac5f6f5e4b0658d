"""Running the chosen methods on each analysis, with the checks that go with them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.pooling.cluster_estimates import MOST_MODELLED, SLOW_TO_MODEL
from paircal.models.pooling.dependence import dependence
from paircal.models.pooling.posterior import with_normal_p_value
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.bayesian_limits import TWO_LEVEL_BAYES, why_no_bayes_in
from paircal.pipelines.analysis.findings import (
    Finding,
    SampledFlips,
    UsedPriors,
    on_outcome_scale,
)
from paircal.pipelines.analysis.first_level_tables import first_level_findings
from paircal.pipelines.analysis.methods import (
    Method,
    choose_methods,
    lacks_likelihood,
    method_named,
    primary_method,
)
from paircal.pipelines.analysis.permutation_methods import note_constraint
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.progress import announce
from paircal.pipelines.results.numbers import percent
from paircal.pipelines.results.tables import Dependence, Effect, MixtureWeight, SamplerCheck
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.spelling import shown
from paircal.pipelines.wording import listed


def pool_analyses(analyses: list[Analysis], settings: Settings) -> Iterator[Finding]:
    """Every analysis's pairs and pooled effects, with one note for all the tests that sampled."""
    if settings.models:
        from paircal.pipelines.analysis.sampled.sampled_methods import check_user_models

        check_user_models(list(filter(has_covariance, analyses)), settings)
    found = list(_pool_each(analyses, settings))
    yield from (each for each in found if not isinstance(each, SampledFlips | UsedPriors))
    yield from _note_unused_priors(found, settings)
    if sampled := [each.test for each in found if isinstance(each, SampledFlips)]:
        draws = settings.permutations
        yield Kind.monte_carlo.note(
            f"For {listed(dict.fromkeys(sampled))}, {draws:,} draws of the assignment give a Monte "
            f"Carlo error of {np.sqrt(0.05 * 0.95 / draws):.2g} in a p-value near 0.05."
        )


def _note_unused_priors(found: list[Finding], settings: Settings) -> Iterator[Note]:
    used = dict.fromkeys(n for each in found if isinstance(each, UsedPriors) for n in each.names)
    if unused := [name for name in settings.model_prior or () if name not in used]:
        reason = (
            f"the models that were sampled have only {listed(used, len(used))}"
            if used
            else "neither bayes_regression nor joint was sampled"
        )
        message = f"{mention('model_prior')} for {listed(unused)} changed nothing: {reason}."
        yield Kind.not_available.note(message)


def _why_not_run(name: str, analysis: Analysis, settings: Settings) -> str | None:
    """Any reason that a method cannot run on this analysis's rows, or give its estimand."""
    if reason := lacks_likelihood(name, analysis.without_likelihood):
        return reason
    if name in TWO_LEVEL_BAYES and (reason := why_no_bayes_in(analysis)):
        return reason
    at_limit = any(trial.at_limit.any() for trial in analysis.trials)
    if method_named(name).own_variances and at_limit and not settings.as_published:
        return (
            f"There is no {name} when a cluster has no events, or only events, as it would be "
            "biased. joint is a Bayesian regression that allows for those."
        )
    return method_named(name).lacks(analysis.name, settings.estimand, analysis.estimator.scheme)


def check_primary(analysis: Analysis, settings: Settings) -> None:
    """Refuse a primary method that can give no estimate for the primary analysis."""
    name = primary_method(settings)
    method, asked = method_named(name), mention("primary", name)
    if analysis.name not in method.analyses:
        raise InputError(f"{asked} would not be run: there is no {name} {_in_analysis(analysis)}.")
    estimand = settings.estimand
    is_model = method.two_level or method.bayesian
    if settings.margin is not None and is_model and estimand.two_level_scale != estimand.scale:
        raise InputError(
            f"{mention('margin')} is on {mention('scale')}, so {asked} must answer on that too. "
            f"Leave out {mention('two_level_scale')}."
        )
    if reason := _why_not_run(name, analysis, settings):
        raise InputError(f"{asked} would not be run. {reason}")
    if method.two_level and not has_covariance(analysis):
        raise InputError(f"{asked} would not be run: {no_variance_cause(analysis)}.")


def _in_analysis(analysis: Analysis) -> str:
    if analysis.adjusted_for:
        return f"with {mention('cluster_covariates')}, which make the adjusted analysis"
    return f"in the {analysis.name} analysis"


def _pool_each(analyses: list[Analysis], settings: Settings) -> Iterator[Finding]:
    scheme = analyses[0].estimator.scheme
    family = next((trial.family for trial in analyses[0].trials), None)
    names = choose_methods(settings, [analysis.name for analysis in analyses], scheme, family)
    yield from _note_few_pairs(analyses[0].estimator, settings.level)
    yield from note_constraint(analyses[0], settings)
    for analysis in analyses:
        yield from first_level_findings(analysis)
        yield from _check_standard_error(analysis)
        wanted = [name for name in names if analysis.name in method_named(name).analyses]
        reasons = {name: _why_not_run(name, analysis, settings) for name in wanted}
        yield from (Kind.not_available.note(reason) for reason in reasons.values() if reason)
        yield from _pool(analysis, [name for name in wanted if not reasons[name]], settings)


def _pool(analysis: Analysis, names: list[str], settings: Settings) -> Iterator[Finding]:
    two_level = [name for name in names if method_named(name).two_level]
    if two_level and settings.progress:
        _announce_if_slow(analysis)
    if two_level and not has_covariance(analysis):
        yield Kind.no_variance.note(
            f"The two-level methods were left out: {no_variance_cause(analysis)}. The design-based "
            "methods need none."
        )
        names, two_level = [name for name in names if name not in two_level], []
    r_squared, p_value = dependence(analysis.estimator.textbook_differences)
    by_precision = [
        name for name in names if method_named(name).by_precision(settings.as_published)
    ]
    if not analysis.adjusted_for:
        yield Dependence(analysis=analysis.name, r_squared=r_squared, p_value=p_value)
        if p_value < 0.05 and by_precision:
            yield _note_dependence(analysis, r_squared, p_value)
    of_design = list(_note_allocations(analysis)) if two_level else []
    yield from of_design
    shared: list[Finding] = []
    for name in names:
        dependent = p_value < 0.05 and name in by_precision
        doubts = _doubts(analysis, method_named(name), dependent, of_design)
        effect, found = apply(name, analysis, settings, doubts)
        # bayes and bayes_exact have one posterior, and so the same mixture's weights.
        yield from (effect, *(each for each in found if each not in shared))
        shared += [each for each in found if isinstance(each, MixtureWeight)]


def _announce_if_slow(analysis: Analysis) -> None:
    count = len(analysis.estimator.differences.values)
    if SLOW_TO_MODEL <= count <= MOST_MODELLED:
        announce(
            shown(
                f"Fitting the {analysis.name} two-level models to {count:,} "
                f"{analysis.estimator.scheme.units}, which can take a minute. "
                f"{mention('methods', 'mean,mean_permutation')} leaves them out."
            )
        )


def _doubts(analysis: Analysis, method: Method, dependent: bool, notes: list[Note]) -> list[Kind]:
    """Why a method may mislead. `notes` are those on the analysis's design."""
    if not method.two_level:
        return []
    noted, doubts = {Kind[note.code] for note in notes}, []
    if dependent:
        doubts.append(Kind.dependence)
    own_variances = method.own_variances or not analysis.pooled_variance
    if own_variances and any(trial.at_limit.any() for trial in analysis.trials):
        doubts.append(Kind.empty_clusters)
    if analysis.estimator.design.merges_many_clusters:
        doubts.append(Kind.large_strata)
    if Kind.common_effect in noted:
        doubts.append(Kind.common_effect)
    return doubts


def _note_allocations(analysis: Analysis) -> Iterator[Note]:
    estimates = analysis.estimator.differences
    if (allocations := len(estimates.allocations)) == 1:
        return
    opening = f"The strata treat {allocations} different shares of their clusters"
    if estimates.allocation_matrix.size:
        yield Kind.effect_by_allocation.note(
            f"{opening}. The two-level methods give each share an effect of its own, and report "
            "their average over the clusters."
        )
    else:
        yield Kind.common_effect.note(
            f"{opening}, and there are too few clusters for the {analysis.name} two-level methods "
            "to give each share its own effect. Their one effect weighs the strata by precision, "
            "and is biased if the strata's effects differ. Prefer mean."
        )


def _note_dependence(analysis: Analysis, r_squared: float, p_value: float) -> Note:
    units = analysis.estimator.scheme.units
    message = (
        f"The {analysis.name} {units}' standard errors are related to their differences (R² "
        f"{r_squared:.2f}, p = {p_value:.2g}). Methods that weigh {units} by precision are then "
        "biased; mean and the permutation tests are not."
    )
    if analysis.trials and not analysis.pooled_variance:
        message += f" {mention('within_variance', 'pooled')} weighs them by their sizes alone."
    return Kind.dependence.note(message)


def no_variance_cause(analysis: Analysis) -> str:
    """Why an analysis's pairs or clusters have no usable covariance."""
    if not analysis.trials:
        return (
            f"without {mention('se')}, {mention('variance')} or {mention('covariance')} the pairs "
            "have no standard errors"
        )
    if len(analysis.estimator.differences.values) > MOST_MODELLED:
        return f"there are over {MOST_MODELLED:,} clusters, more than that model takes"
    if not np.isfinite(analysis.estimator.differences.values).all():
        return "an arm's mean is at or past its limit, so there is no log ratio to model"
    units = analysis.estimator.scheme.units
    outcomes = f"the {'calibrated' if analysis.calibrated else 'crude'} outcomes"
    return f"{outcomes} vary too little within clusters, or are too few, to give {units} variances"


def apply(
    name: str, analysis: Analysis, settings: Settings, doubts: list[Kind]
) -> tuple[Effect, list[Finding]]:
    """One method's effect, flagged with `doubts` and with its own notes that are cautions."""
    method = method_named(name)
    estimate, found = method.compute(analysis, settings)
    scale = settings.estimand.two_level_scale if method.two_level else settings.estimand.scale
    if method.bayesian and settings.as_published:
        estimate = with_normal_p_value(estimate)
    if (method.two_level or method.bayesian) and scale.is_ratio:
        estimate = estimate.exponentiated()
    if method.two_level:
        found = on_outcome_scale(found, scale, analysis.estimator.most)
    estimate = estimate if scale.is_ratio else estimate.clipped(analysis.estimator.most)
    primary = analysis.primary and name == primary_method(settings)
    if primary and method.bayesian:
        estimate = replace(estimate, p_value=None)
    kinds = [*doubts, *(Kind[each.code] for each in found if isinstance(each, Note))]
    effect = Effect(
        analysis=analysis.name,
        method=name,
        **vars(estimate),
        scale=scale.name,
        primary=primary,
        mcse=_monte_carlo_error(estimate.se, found),
        caution=" ".join(kind.name for kind in dict.fromkeys(kinds) if kind.value.caution) or None,
    )
    return effect, found


def _monte_carlo_error(se: float | None, found: list[Finding]) -> float | None:
    """That of a sampled estimate, by its model's worst effective sample size."""
    ess = next((each.ess_bulk for each in found if isinstance(each, SamplerCheck)), None)
    return se / ess**0.5 if se and ess else None


def has_covariance(analysis: Analysis) -> bool:
    """Whether the pairs' or clusters' covariance is usable by a two-level model."""
    try:
        return analysis.estimator.differences.spectrum is not None
    except InputError:
        return False


def _note_few_pairs(estimator: MeanEstimator, level: float) -> Iterator[Note]:
    smallest, scheme = estimator.design.smallest_p_value, estimator.scheme
    if smallest > 1 - level + 1e-12:
        count = len(estimator.design.units)
        yield Kind.few_pairs.note(
            f"With {count} {scheme.units} the smallest p-value that a permutation test can give is "
            f"{smallest:.3g}, so it cannot reach {1 - level:.3g} and its {percent(level)} "
            f"interval is unbounded. The other intervals rest on a normal distribution, "
            f"which so few {scheme.units} cannot check."
        )


def _check_standard_error(analysis: Analysis) -> Iterator[Note]:
    estimator, name, scheme = analysis.estimator, analysis.name, analysis.estimator.scheme
    if estimator.has_few_events:
        # Newcombe's interval needs no standard error.
        return
    if estimator.se == 0:
        yield Kind.no_variation.note(
            f"Every {name} {scheme.unit} shows the same effect, so the standard error is 0 and "
            "supports no interval or p-value. Real data rarely do this: check them."
        )
    elif not estimator.has_interval:
        yield Kind.no_jackknife.note(
            f"The {name} estimate has no standard error, as it does not exist with some "
            f"{scheme.unit} left out. {scheme.no_error}"
        )
