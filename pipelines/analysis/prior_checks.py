"""Notes on a two-level model's priors, where they and not the data decide the answer."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from paircal.models.pooling.differences import FirstLevel, harmonic_mean
from paircal.models.pooling.exact import exact_posterior, prior_exceeds, prior_grid
from paircal.models.pooling.marginal import marginal_likelihood
from paircal.models.pooling.posterior import Posterior
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.reference import DEFAULT_PRIOR, REFERENCE_PRIORS
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.numbers import Rounding, percent, significant
from paircal.pipelines.spec.analysis_options import Settings

_ENOUGH_PAIRS = 15
_CONFLICT = 0.01


def _answer(opening: str, first: FirstLevel, second: SecondLevel, settings: Settings) -> str:
    """A sentence with the estimate under other priors, or nothing if there is no posterior."""
    try:
        row = exact_posterior(first, second).summary(settings.level)
    except ImproperError:
        return ""
    scale = settings.estimand.two_level_scale
    row = row.exponentiated() if scale.is_ratio else row
    shown = Rounding.like(((row.upper or 0) - (row.lower or 0)) / 4)
    interval = f"{percent(settings.level)} interval {shown.interval(row.lower, row.upper)}"
    found = (
        f"has the {interval}" if row.estimate is None else f"is {shown(row.estimate)} ({interval})"
    )
    return f" {opening}, the {scale.title.lower()} {found}."


def note_narrow_prior(
    methods: str, first: FirstLevel, posterior: Posterior, settings: Settings
) -> Iterator[Note]:
    """Caution where the paper's prior, which is scaled to the sampling error s₀, pulls τ down."""
    s0 = harmonic_mean(first.prior_variances) ** 0.5
    few = first.contrast_count < _ENOUGH_PAIRS
    papers = settings.as_published and settings.prior == DEFAULT_PRIOR
    if papers and few and posterior.tau_median > 2 * s0:
        jeffreys = replace(settings.second_level, prior=REFERENCE_PRIORS["jeffreys"])
        yield Kind.narrow_prior.note(
            f"For {methods}, τ is about {posterior.tau_median / s0:.1f} times the sampling error. "
            f"With only {posterior.likelihood.size}, the paper's prior then pulls τ down and "
            "narrows the interval."
            + _answer(f"With {mention('prior', 'jeffreys')}", first, jeffreys, settings)
        )


def note_conflicts(
    methods: str, first: FirstLevel, tau_median: float, settings: Settings
) -> Iterator[Note]:
    """Warn where the data point far from the prior on the effect, or above that on τ."""
    second, conflicts = settings.second_level, []
    flat = replace(second, effect_prior=None)
    # Neither check can be made of a density that is improper.
    with suppress(ImproperError):
        if prior := second.effect_prior:
            above = prior_exceeds(prior, exact_posterior(first, flat))
            if not _CONFLICT <= above <= 1 - _CONFLICT:
                conflicts.append(f"the prior on the effect, {prior}, lies far from the data")
    with suppress(ImproperError):
        variances = marginal_likelihood(first).variances_for(second.prior)
        (limit,) = prior_grid(second.prior, variances).quantiles(np.array([0.95]))
        if tau_median > limit:
            conflicts.append(
                f"τ's posterior median, {significant(tau_median)}, is above its prior's 95th "
                f"percentile, {significant(limit)}, so that prior may narrow the interval"
            )
    if not conflicts:
        return
    if second.effect_prior:
        other = _answer("Under a flat prior on the effect", first, flat, settings)
    else:
        wider = replace(second, prior=REFERENCE_PRIORS["jeffreys"])
        other = _answer(f"With {mention('prior', 'jeffreys')}", first, wider, settings)
    yield Kind.prior_conflict.note(f"For {methods}, {', and '.join(conflicts)}.{other}")
