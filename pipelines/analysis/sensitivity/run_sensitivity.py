"""A whole sensitivity analysis."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.sceptics import default_priors, opposed_priors, rounded, tipping_point
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.variants import dependent_on_se, slope_on_se
from paircal.models.priors.prior import Prior
from paircal.models.support.errors import InputError
from paircal.pipelines.analysis.bayesian_limits import why_no_bayes_in
from paircal.pipelines.analysis.checks.option_checks import check_effect_options
from paircal.pipelines.analysis.exact_methods import posterior_if_any
from paircal.pipelines.analysis.findings import Finding, on_outcome_scale
from paircal.pipelines.analysis.pooling import has_covariance, no_variance_cause
from paircal.pipelines.analysis.prepared_run import Prepared
from paircal.pipelines.analysis.sensitivity.conclusion import conclude
from paircal.pipelines.analysis.sensitivity.leave_out import LeavingOut
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.phrases import as_ratios
from paircal.pipelines.results.tables import SlopeOnSe, UnderPrior
from paircal.pipelines.spec.analysis_options import Settings, Variations


def check_variable(prepared: Prepared, asked: Variations) -> None:
    """Refuse a trial whose two-level model would be varied, but has no data."""
    check_effect_options(prepared.settings, prepared.design, prepared.study, asked.effect_prior)
    if not (why_no_bayes_in(prepared.primary) or has_covariance(prepared.primary)):
        cause = no_variance_cause(prepared.primary)
        raise InputError(f"There is no two-level model to vary: {cause}.")


def priors_to_try(differences: FirstLevel, settings: Settings, asked: Variations) -> list[Prior]:
    """The priors named, or else the run's own and a set scaled to the data."""
    return list(asked.prior or dict.fromkeys([settings.prior, *default_priors(differences)]))


def sweep_priors(
    sweep: Sweep, priors: list[Prior], sampled: Sequence[Prior] = ()
) -> Iterator[Finding]:
    """The effect under each prior on τ, by quadrature: draws could put an interval either side.

    Those that are `sampled` also have their draws kept.
    """
    for prior in priors:
        second = replace(sweep.second, prior=prior)
        exact, notes = posterior_if_any(sweep.differences, second)
        yield from notes
        if exact and prior in sampled:
            from paircal.pipelines.analysis.sampled.sampled_sensitivity import sample_prior

            yield from sample_prior(sweep, second)
        yield UnderPrior(analysis=sweep.analysis, prior=str(prior), **vars(sweep.summary(exact)))


def vary(prepared: Prepared, priors: list[Prior], asked: Variations) -> list[Finding]:
    """The sensitivity tables of the primary analysis, and what they come to."""
    analysis, settings = prepared.primary, prepared.settings
    second, estimator = SecondLevel(priors[0], settings.effect_prior), analysis.estimator
    sweep = Sweep(analysis.name, estimator.differences, second, settings, estimator.most)
    found: list[Finding] = []
    tipping = None
    if not why_no_bayes_in(analysis):
        tipping, found = _vary_priors(sweep, priors, asked)
    leaving_out = LeavingOut(prepared, sweep)
    found += leaving_out.findings()
    found = on_outcome_scale(found, settings.estimand.two_level_scale, estimator.most)
    primary = leaving_out.effect(estimator)
    return [*found, conclude(found, settings, tipping, primary, estimator.scheme.unit)]


def _vary_priors(
    sweep: Sweep, priors: list[Prior], asked: Variations
) -> tuple[float | None, list[Finding]]:
    """The sceptic's tipping point, and the lines for other priors and second levels."""
    second, settings = sweep.second, sweep.settings
    sampled = (asked.prior or priors[:1]) if settings.sampling else ()
    found = list(sweep_priors(sweep, priors, sampled))
    for prior in asked.effect_prior if len(asked.effect_prior) > 1 else ():
        found += sweep.vary(
            "effect_prior", _label(prior, sweep), replace(second, effect_prior=prior)
        )
    tipping = None
    if baseline := posterior_if_any(sweep.differences, second)[0]:
        tipping, more = _effect_priors(sweep)
        found += more
        if settings.sampling:
            from paircal.pipelines.analysis.sampled.sampled_sensitivity import sample_heavy_tails

            found += sample_heavy_tails(sweep, baseline)
        else:
            message = (
                "The Student-t second level and power-scaling need the sampler, and were left out."
            )
            found.append(Kind.not_sampled.note(message))
        found += _dependent_second_level(sweep)
    return tipping, found


def _label(prior: Prior | None, sweep: Sweep) -> str:
    if prior and sweep.settings.estimand.two_level_scale.is_ratio:
        return f"{prior} ({as_ratios(prior)})"
    return str(prior or "flat")


def _effect_priors(sweep: Sweep) -> tuple[float | None, list[Finding]]:
    """The tipping point, and the sceptic's and the enthusiast's effects.

    All three replace the user's own prior on the effect, so they start from the flat one.
    """
    flat, found = posterior_if_any(sweep.differences, replace(sweep.second, effect_prior=None))
    if flat is None:
        return None, found
    target = sweep.settings.threshold
    if target is not None and sweep.settings.estimand.two_level_scale.is_ratio:
        target = rounded(np.log(target), 3)
    for name, belief in opposed_priors(flat, target).items():
        second = replace(sweep.second, effect_prior=belief)
        found += sweep.vary("effect_prior", f"{name}, {_label(belief, sweep)}", second)
    return tipping_point(sweep.differences, sweep.second, sweep.settings.level), found


def _dependent_second_level(sweep: Sweep) -> list[Finding]:
    se = np.sqrt(sweep.differences.variances)
    unit = sweep.differences.unit
    if sweep.differences.contrast_count < 3 or np.ptp(se) <= 1e-6 * se.max():
        message = (
            "A second level that depends on the standard errors needs three "
            f"{sweep.differences.contrast_noun}s with unequal ones."
        )
        return [Kind.no_dependence_model.note(message)]
    found = sweep.vary("second_level", f"mean depends on the {unit}'s se", variant=dependent_on_se)
    # Where γ has no posterior, the notes of that line have said why.
    with suppress(InputError):
        flat = replace(sweep.second, effect_prior=None)
        slope = exact_posterior(sweep.differences, flat, slope_on_se)
        lower, upper = slope.interval(sweep.settings.level)
        found.append(
            SlopeOnSe(
                analysis=sweep.analysis, estimate=slope.mean, se=slope.sd, lower=lower, upper=upper
            )
        )
    return found
