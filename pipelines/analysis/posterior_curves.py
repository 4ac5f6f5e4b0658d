"""The curves of the pictures of priors and posteriors, worked out from a result."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.exact import exact_posterior, prior_grid
from paircal.models.pooling.posterior import Posterior
from paircal.models.pooling.quadrature import ImproperError, TauGrid
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.forms import FORMS
from paircal.models.priors.prior import NamedPrior, Prior, normal
from paircal.models.priors.specs import parse_effect_prior, parse_prior
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.trial.estimand import CONTRASTS, Estimand
from paircal.pipelines.analysis.bayesian_limits import why_no_bayes
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.exhibits import Densities, Density, OverScales
from paircal.pipelines.results.tables import SamplerCheck

_POINTS, _SCALES = 400, 25


def first_level_of(content: Content, analysis: str) -> FirstLevel:
    """An analysis's estimates, if they can carry a second level."""
    content.require_pairs()
    design, target = content.design, content.estimand
    estimand = Estimand.named(target.scale, target.weights, target.contrast)
    has_likelihood = not (design.row_weights or design.follow_up)
    reason = why_no_bayes(estimand, design.scheme, design.few_events, has_likelihood)
    if reason and not content.differences[analysis].by_precision:
        raise InputError(reason)
    try:
        _ = content.differences[analysis].spectrum
    except InputError:
        units = content.design.scheme.units
        message = f"The {units} have no usable standard errors, so there is no two-level model."
        raise InputError(message) from None
    return content.differences[analysis]


def prior_of(content: Content) -> Prior:
    """The run's prior on τ."""
    if second := content.unsaved.second_level:
        return second.prior
    try:
        return parse_prior(content.run.options["prior"])
    except InputError:
        raise _only_named(content.run.options["prior"], "τ") from None


def effect_prior_of(content: Content) -> Prior | None:
    """The run's prior on the effect."""
    if second := content.unsaved.second_level:
        return second.effect_prior
    try:
        return parse_effect_prior(content.run.options["effect_prior"])
    except InputError:
        raise _only_named(content.run.options["effect_prior"], "the effect") from None


def _only_named(name: str, what: str) -> InputError:
    return InputError(f"The prior on {what}, '{name}', is your own, and only its name was saved.")


def other_models(content: Content, analysis: str) -> list[str]:
    """The sampled methods whose posterior is not the quadrature's, and so is shown beside it."""
    sampled = [check.method for check in content.tables[SamplerCheck] if check.analysis == analysis]
    usual = {"bayes_regression", "student-t", *content.run.options.get("priors", ())}
    usual -= {content.primary.method}
    if not content.run.options.get("student_t"):
        usual.add("bayes")
    return [name for name in sampled if name not in usual]


def densities_of(
    content: Content,
    analysis: str,
    parameter: str,
    priors: Sequence[Prior] = (),
    effect_priors: Sequence[Prior | None] = (),
    methods: Sequence[str] = (),
) -> Densities:
    """The two-level posterior under each of these priors, then those of these sampled methods."""
    first, level = first_level_of(content, analysis), content.estimand.level
    posteriors = {}
    for prior in priors or [prior_of(content)]:
        for effect_prior in effect_priors or [effect_prior_of(content)]:
            names = [str(prior)] * (len(priors) > 1)
            names += [str(effect_prior or "flat")] * (len(effect_priors) > 1)
            second = SecondLevel(prior, effect_prior)
            posteriors["; ".join(names) or "two-level"] = second, exact_posterior(first, second)
    draws = {name: _draws(content, f"{analysis}/{name}", parameter) for name in methods}
    # A value that a user's model holds fixed has no density.
    draws = {name: values for name, values in draws.items() if len(values) and np.ptp(values)}

    def quantiles(posterior: Posterior, shares: Floats) -> Floats:
        if parameter == "tau":
            return posterior.grid.quantiles(shares)
        return np.array([posterior.quantile(share) for share in shares])

    tails, outer = np.array([1 - level, 1 + level]) / 2, np.array([0.02, 0.98])
    reach = [quantiles(posterior, outer) for _, posterior in posteriors.values()]
    reach += [np.quantile(values, outer) for values in draws.values()]
    lower, upper = np.min(reach), np.max(reach)
    if parameter == "tau":
        x, curves = np.linspace(0, 1.15 * upper, _POINTS + 1)[1:], _tau_curves
    else:
        margin = 0.4 * (upper - lower)
        x, curves = np.linspace(lower - margin, upper + margin, _POINTS), _effect_curves
    found = []
    for name, (second, posterior) in posteriors.items():
        after, before, prior_name = curves(x, second, posterior)
        found.append(Density(name, after, quantiles(posterior, tails), before, prior_name))
    for name, values in draws.items():
        found.append(Density(name, _smoothed(values, x, parameter), np.quantile(values, tails)))
    return Densities(analysis, parameter, x, found)


def _effect_curves(
    x: Floats, second: SecondLevel, posterior: Posterior
) -> tuple[Floats, Floats, str]:
    """The posterior, the prior and its name. An improper prior is given a nominal height."""
    after, prior = posterior.density(x), second.effect_prior
    if prior is None:
        return after, np.full(len(x), after.max() / 8), "flat, not to scale"
    return after, np.exp(prior.log_density(x)), str(prior)


def _tau_curves(x: Floats, second: SecondLevel, posterior: Posterior) -> tuple[Floats, Floats, str]:
    after, prior, variances = (
        _density(posterior.grid, x),
        second.prior,
        posterior.likelihood.variances_for(second.prior),
    )
    with suppress(ImproperError):
        return after, _density(prior_grid(prior, variances), x), str(prior)
    shape = prior.scaled_to(variances).log_density(x)
    return after, np.exp(shape - shape.max()) * after.max() / 2, f"{prior}, not to scale"


def _density(grid: TauGrid, x: Floats) -> Floats:
    logs = np.log(np.maximum(grid.weights / grid.tau / grid.step, 1e-300))
    return np.asarray(np.exp(np.interp(np.log(x), np.log(grid.tau), logs, -np.inf, -np.inf)))


def _draws(content: Content, name: str, parameter: str) -> Floats:
    """A sampled method's draws on the two-level scale; none if it has no such parameter."""
    posterior = content.posteriors[name]["posterior"]
    if name.endswith("/joint") and parameter == "effect":
        control, intervention = content.two_level_scale.working(posterior["arm_mean"].values).T
        return np.asarray(
            CONTRASTS[str(content.estimand.contrast)] * (intervention - control)
        ).ravel()
    if parameter not in posterior or posterior[parameter].ndim != 2:
        return np.empty(0)
    return np.asarray(posterior[parameter].values.ravel())


def _smoothed(draws: Floats, x: Floats, parameter: str) -> Floats:
    """A kernel density estimate. That of τ is reflected at 0."""
    from scipy.stats import gaussian_kde

    density = gaussian_kde(draws)
    return np.asarray(density(x) + density(-x) if parameter == "tau" else density(x))


def over_prior_scales(content: Content) -> list[OverScales]:
    """The primary analysis's effect as the prior on τ, then that on the effect, is widened.

    The run's own prior is widened if it has a scale. If not, a half-normal or a normal one is.
    """
    first = first_level_of(content, content.primary.analysis)
    second = SecondLevel(prior_of(content), effect_prior_of(content))
    on_tau, on_effect = NamedPrior("half-normal", (1,)), normal(0, 1)
    if isinstance(second.prior, NamedPrior) and FORMS[second.prior.form].parameters == ("S",):
        on_tau = second.prior
    if isinstance(second.effect_prior, NamedPrior):
        on_effect = second.effect_prior

    def curve(title: str, typical: float, field: str, prior: NamedPrior) -> OverScales:
        *shape, scale = prior.parameters
        own = scale if prior is getattr(second, field) else None
        ends = [typical / 20, 10 * typical, *([own / 2, 2 * own] if own else [])]
        scales = np.geomspace(min(ends), max(ends), _SCALES)
        level = content.estimand.level
        shares = 0.5, (1 - level) / 2, (1 + level) / 2
        limits = []
        for each in scales:
            changed: dict[str, Any] = {field: NamedPrior(prior.form, (*shape, each))}
            posterior = exact_posterior(first, replace(second, **changed))
            limits.append([posterior.quantile(share) for share in shares])
        spec = f"{prior.form}:{''.join(f'{value:g},' for value in shape)}S"
        return OverScales(f"{title}: {spec}", scales, np.array(limits), own)

    effect = max(abs(first.differences.mean()), first.spread / first.contrast_count**0.5)
    return [
        curve("τ", first.spread, "prior", on_tau),
        curve("the effect", effect, "effect_prior", on_effect),
    ]
