"""The methods that PyMC samples. Importing this module imports PyMC."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from paircal.models.building.outcomes import Outcomes
from paircal.models.calibration.covariance import MeanCovariance
from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.estimators.rubins_rules import pool_differences
from paircal.models.fits.joint_fit import sample_joint
from paircal.models.fits.regression_fit import sample_regression, sampled_first_level
from paircal.models.fits.two_level_fit import sample_two_level
from paircal.models.fits.user_fit import build_user_model, sample_user_model
from paircal.models.joint import joint_model, joint_priors
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.posterior import NumericalPosterior, sampled_estimate
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.prior import Prior
from paircal.models.priors.pymc_priors import prior_quantile
from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.models.priors.specs import SD_NAMES
from paircal.models.regression import regression_model, regression_priors
from paircal.models.sampling.arviz_groups import stack
from paircal.models.sampling.sampler import Fit
from paircal.models.sampling.sampler_settings import Diagnostics, SamplerSettings
from paircal.models.support.arrays import Floats
from paircal.models.support.arviz_versions import from_groups
from paircal.models.support.estimate import Estimate
from paircal.models.support.mentions import mention
from paircal.models.trial.scales import DIFFERENCE, Scale
from paircal.models.trial.trial import Trial
from paircal.models.two_level import two_level_model
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.exact_methods import (
    Pooled,
    borrowing,
    posterior_if_any,
)
from paircal.pipelines.analysis.findings import (
    Finding,
    NamedDifferences,
    NamedPosterior,
    UsedPriors,
)
from paircal.pipelines.analysis.prior_checks import note_conflicts, note_narrow_prior
from paircal.pipelines.analysis.probabilities import probabilities, share_above
from paircal.pipelines.analysis.sampled.fit_findings import (
    describe_fit,
    describe_two_level,
    has_scalar,
)
from paircal.pipelines.notes import Kind
from paircal.pipelines.progress import progress_bar
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import printable

# The sd of joint is marked outside these multiples of the standard error of mean.
_JOINT_NARROWER, _JOINT_WIDER = 0.75, 2.0


def bayes(analysis: Analysis, settings: Settings) -> Pooled:
    """The two-level model."""
    return _two_level(analysis.estimator.differences, analysis.name, "bayes", [], settings)


def bayes_regression(analysis: Analysis, settings: Settings) -> Pooled:
    """The PyMC calibration regression, then the two-level model on its differences."""
    fits, sets, sign = [], [], settings.estimand.sign
    estimators = analysis.estimator.imputations or (analysis.estimator,)
    builders: list[Callable[[], Any]] = []
    for number, trial in enumerate(analysis.fitted_trials()):
        outcomes = Outcomes(trial)
        priors = regression_priors(outcomes, settings.model_prior or {})
        arguments = outcomes, sign, priors
        with progress_bar(_label(analysis, "regression", number), settings.progress) as watcher:
            fits.append(sample_regression(*arguments, _seeded(settings, number), watcher))
        builders.append(partial(regression_model, *arguments))
        sets.append(_first_level(fits[-1], estimators[number], trial))
    regression, differences = _mixed(fits), pool_differences(sets)
    estimate, found = _two_level(
        differences, analysis.name, "bayes_regression", [regression.diagnostics], settings
    )
    regression = regression.labelled(priors=_listing(priors), scale=DIFFERENCE.name).coarsened()
    name, draws = f"{analysis.name}/regression", from_groups(regression.groups)
    found += [NamedDifferences("regression", differences), UsedPriors(tuple(priors))]
    return estimate, [NamedPosterior(name, draws, builders), *found]


def _first_level(fit: Fit, estimator: MeanEstimator, trial: Trial) -> FirstLevel:
    estimand = estimator.estimand
    paper = estimator.design.differences(
        calibrate(trial).means,
        MeanCovariance.independent(np.ones(len(trial.assignment))),
        estimand.sign,
    )
    stretch = estimator.design.stretch(estimand.weights(trial))
    if estimand.as_published:
        stretch = np.ones_like(stretch)
    # Without weights that use sizes, all of a pair's clusters have the same.
    by_unit = stretch[np.unique(estimator.design.unit_of_cluster, return_index=True)[1]]
    return sampled_first_level(fit, estimator.differences, paper.values, by_unit)


def joint(analysis: Analysis, settings: Settings) -> Pooled:
    """One model from the outcomes up to the effect."""
    fits, estimand = [], settings.estimand
    builders: list[Callable[[], Any]] = []
    for number, trial in enumerate(analysis.fitted_trials()):
        outcomes = Outcomes(trial)
        priors = joint_priors(outcomes, estimand, settings.model_prior or {})
        arguments = outcomes, estimand, priors, settings.effect_prior
        with progress_bar(_label(analysis, "joint", number), settings.progress) as watcher:
            fits.append(sample_joint(*arguments, _seeded(settings, number), watcher))
        builders.append(partial(joint_model, *arguments))
    on_effect = f"; effect={settings.effect_prior}" if settings.effect_prior else ""
    fit = _mixed(fits).labelled(priors=_listing(priors) + on_effect, scale=_working(estimand.scale))
    found: list[Finding] = [
        UsedPriors(tuple(priors)),
        *_note_tight_priors(fit, priors, analysis.name),
    ]
    if settings.prior != DEFAULT_PRIOR:
        message = (
            "joint has sds of its own, with weak priors, in place of τ, so "
            f"{mention('prior')} does not reach it. {mention('model_prior')} does."
        )
        found.append(Kind.joint_prior.note(message))
    effect = fit.draws("effect")
    means = fit.draws("arm_mean")
    compared = estimand.differences(estimand.two_level_scale.working(means))
    if not np.isfinite([effect, compared]).all():
        message = (
            f"Under joint an arm's mean is not above 0 in {(means <= 0).any(axis=1).mean():.1%} "
            f"of the draws, so the ratio has no posterior. Use {mention('scale', 'difference')}."
        )
        return Estimate(), [*found, Kind.no_posterior.note(message)]
    found += describe_fit(fit, analysis.name, "joint", settings.level, builders)
    found.append(probabilities(analysis.name, "joint", share_above(compared), settings))
    if not settings.effect_prior:
        found += _note_joint_differs(analysis, effect)
    return sampled_estimate(effect, settings.level), found


def _note_joint_differs(analysis: Analysis, effect: Floats) -> Iterator[Finding]:
    first, sd = analysis.estimator, effect.std()
    if first.has_few_events:
        # The standard error of mean is then no yardstick.
        return
    if abs(effect.mean() - first.effect) > first.se:
        how = "over a standard error from"
    elif sd < _JOINT_NARROWER * first.se:
        how = "much narrower than"
    elif sd > _JOINT_WIDER * first.se:
        how = "much wider than"
    else:
        return
    yield Kind.joint_differs.note(
        f"The {analysis.name} estimate of joint is {how} that of mean. It fits one effect on the "
        "link's scale, in which large clusters count for more. So it misses the estimand if the "
        "effect depends on a cluster's size, or differs between strata that treat different "
        "shares. With few "
        f"{first.scheme.units}, its priors and any extreme cluster also move it. Prefer mean."
    )


def _note_tight_priors(fit: Fit, priors: dict[str, Prior], analysis: str) -> Iterator[Finding]:
    """Caution where the data push an sd into its prior's upper tail."""
    for name in filter(priors.__contains__, SD_NAMES):
        median, limit = np.median(fit.draws(name), axis=0).max(), prior_quantile(priors[name], 0.95)
        if median > limit:
            yield Kind.prior_conflict.note(
                f"In {analysis} joint, the posterior median of {name} is {median:.3g}, above its "
                f"prior's 95th percentile ({limit:.2g}). The prior holds it down, so the interval "
                f"may be too narrow. Give it a wider one with {mention('model_prior')}."
            )


def check_user_models(analyses: list[Analysis], settings: Settings) -> None:
    """Refuse a model that cannot give an estimate, before anything is sampled."""
    for name in settings.models or {}:
        for analysis in analyses:
            _build_user_model(name, analysis, settings)


def _build_user_model(name: str, analysis: Analysis, settings: Settings) -> Any:
    first, function = analysis.estimator.differences, (settings.models or {})[name]
    clusters = len(analysis.trials[0].assignment) if analysis.trials else 2 * len(first.values)
    return build_user_model(name, function, first, clusters, settings.sampler)


def user_model(name: str, analysis: Analysis, settings: Settings) -> Pooled:
    """A model of the first level that the user wrote."""
    first = analysis.estimator.differences
    build = partial(_build_user_model, name, analysis, settings)
    with progress_bar(f"Sampling {analysis.name} {name}", settings.progress) as watcher:
        fit = sample_user_model(build(), first, settings.sampler_settings, watcher)
    fit = fit.labelled(priors="the model's own", scale=_working(settings.estimand.two_level_scale))
    effect = fit.draws("effect")
    if not np.isfinite(effect).all():
        message = f"In {analysis.name} {name}, some draws of the effect are not finite."
        return Estimate(), [Kind.no_posterior.note(message)]
    found = list(describe_fit(fit, analysis.name, name, settings.level, [build]))
    # The run's prior on the effect does not reach this model.
    own = replace(settings, effect_prior=None)
    found.append(probabilities(analysis.name, name, share_above(effect), own))
    if first.moderator_names:
        message = (
            f"The adjusted estimate of {name} is adjusted only if that model uses its argument's "
            "`moderators`, which hold the cluster covariates."
        )
        found.append(Kind.user_model.note(message))
    tau2 = float((fit.draws("tau") ** 2).mean()) if has_scalar(fit, "tau") else None
    return sampled_estimate(effect, settings.level, tau2), found


def _working(scale: Scale) -> str:
    return f"log {scale.name}" if scale.is_ratio else scale.name


def _listing(priors: dict[str, Prior]) -> str:
    return "; ".join(f"{name}={prior}" for name, prior in priors.items())


def _label(analysis: Analysis, model: str, number: int) -> str:
    which = f" {number + 1}/{len(analysis.trials)}" if len(analysis.trials) > 1 else ""
    return f"Sampling {analysis.name} {model}{which}"


def _seeded(settings: Settings, imputation: int) -> SamplerSettings:
    return replace(settings.sampler_settings, seed=settings.seed + imputation)


def _mixed(fits: list[Fit]) -> Fit:
    """Mix the imputations' posteriors equally, even where a retry gave one of them more draws."""
    fewest = min(fit.posterior.sizes["draw"] for fit in fits)
    trimmed = [
        {
            name: group
            if name.startswith("prior")
            else group.isel(draw=slice(fewest), missing_dims="ignore")
            for name, group in fit.groups.items()
        }
        for fit in fits
    ]
    return Fit(stack(trimmed), Diagnostics.worst([fit.diagnostics for fit in fits]))


def fit_two_level(
    first: FirstLevel, second: SecondLevel, settings: Settings, label: str
) -> tuple[Fit, Callable[[], Any]]:
    """Sample the two-level model under a progress bar. It also gives what builds that model."""
    with progress_bar(label, settings.progress) as watcher:
        fit = sample_two_level(first, second, settings.sampler_settings, watcher)
    fit = fit.labelled(
        priors=printable(f"tau={second.prior}; effect={second.effect_prior or 'flat'}"),
        second_level=f"student-t:{second.nu:g}" if second.nu else "normal",
        scale=_working(settings.estimand.two_level_scale),
    )
    return fit, partial(two_level_model, first, second)


def _two_level(
    differences: FirstLevel,
    analysis: str,
    method: str,
    earlier: list[Diagnostics],
    settings: Settings,
) -> Pooled:
    second = settings.second_level
    exact, found = posterior_if_any(differences, second)
    if exact is None:
        return Estimate(), found
    # bayes has the posterior of bayes_exact, and so shares its note.
    methods = f"the {analysis} Bayesian methods" if method == "bayes" else method
    found += note_narrow_prior(methods, differences, exact, settings)
    if method == "bayes" and not second.nu:
        found += borrowing(analysis, exact, settings)
    if nu := second.nu:
        message = (
            f"The sampled two-level methods have a Student-t second level with {nu:g} df, whose "
            "scale is τ. Every other method, bayes_exact too, is as it would be without it."
        )
        found.append(Kind.student_t.note(message))
    fit, build = fit_two_level(differences, second, settings, f"Sampling {analysis} {method}")
    fit = Fit(fit.groups, Diagnostics.worst([fit.diagnostics, *earlier]))
    effect = fit.draws("effect")
    found.append(probabilities(analysis, method, share_above(effect), settings))
    # The quadrature is of a normal second level, whose τ is not that of a Student-t one.
    tau = float(np.median(fit.draws("tau"))) if nu else exact.tau_median
    found += note_conflicts(methods, differences, tau, settings)
    if isinstance(exact, NumericalPosterior) and not second.nu:
        found += _note_missed_mode(fit, exact, f"{analysis} {method}")
    estimate = exact.with_own_moments(
        sampled_estimate(effect, settings.level, float((fit.draws("tau") ** 2).mean()))
    )
    return estimate, [*found, *describe_two_level(fit, analysis, method, settings.level, build)]


def _note_missed_mode(fit: Fit, exact: NumericalPosterior, row: str) -> Iterator[Finding]:
    """Chains can agree with each other and all miss a second mode, which the quadrature finds."""
    shares = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    drawn = (fit.draws("effect")[:, None] < [exact.quantile(each) for each in shares]).mean(axis=0)
    error = np.sqrt(shares * (1 - shares) / fit.diagnostics.ess_bulk)
    if (np.abs(drawn - shares) > 5 * error).any():
        yield Kind.sampler.note(
            f"Do not rely on {row}: its draws disagree with the quadrature. Under this prior the "
            "posterior can have two modes, and the chains may have missed one. Report bayes_exact."
        )
