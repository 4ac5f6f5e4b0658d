"""The methods that PyMC samples. Importing this module imports PyMC."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.arviz_versions import from_groups
from paircal.models.bayes.groups import stack
from paircal.models.bayes.joint_fit import sample_joint
from paircal.models.bayes.outcomes import Outcomes
from paircal.models.bayes.regression import first_level, sample_regression
from paircal.models.bayes.sampler import Run
from paircal.models.bayes.two_level_fit import sample_two_level
from paircal.models.differences import LevelOne
from paircal.models.estimate import Estimate
from paircal.models.imputation import pool_differences
from paircal.models.mentions import mention
from paircal.models.pooling.posterior import SecondLevel, posterior_row
from paircal.models.priors import DEFAULT_PRIOR
from paircal.models.sampler_settings import Diagnostics, SamplerSettings
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.exact_methods import (
    Pooled,
    note_narrow_prior,
    pair_effects,
    posterior_if_any,
)
from paircal.pipelines.analysis.findings import Finding, NamedDifferences, NamedPosterior
from paircal.pipelines.notes import Kind
from paircal.pipelines.progress import progress_bar
from paircal.pipelines.results.tables import Prediction, PredictiveCheck, SamplerCheck
from paircal.pipelines.spec.analysis import Settings
from paircal.pipelines.wording import listed

# The sd of joint is marked outside these multiples of the standard error of mean.
_JOINT_NARROWER, _JOINT_WIDER = 0.75, 2.0
_STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "spread": lambda differences: differences.std(axis=-1, ddof=1),
    "largest deviation": lambda differences: np.abs(
        differences - np.median(differences, axis=-1, keepdims=True)
    ).max(axis=-1),
}


def equal_tailed(draws: Floats, level: float) -> Floats:
    """The interval's two limits, over the first axis."""
    return np.asarray(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))


def bayes(analysis: Analysis, settings: Settings) -> Pooled:
    """The two-level model."""
    return _two_level(analysis.first_level.differences, analysis.name, "bayes", [], settings)


def bayes_regression(analysis: Analysis, settings: Settings) -> Pooled:
    """The PyMC calibration regression, then the two-level model on its differences."""
    runs, each_set = [], []
    for number, trial in enumerate(analysis.fitted_trials()):
        with progress_bar(_label(analysis, "regression", number), settings.progress) as watcher:
            sign, seeded = settings.estimand.sign, _seeded(settings, number)
            runs.append(sample_regression(Outcomes(trial), sign, seeded, watcher))
        each_set.append(first_level(runs[-1], analysis.first_level.differences))
    regression, differences = _mixed(runs).coarsened(), pool_differences(each_set)
    estimate, found = _two_level(
        differences, analysis.name, "bayes_regression", [regression.diagnostics], settings
    )
    posterior = NamedPosterior(f"{analysis.name}/regression", from_groups(regression.groups))
    return estimate, [posterior, NamedDifferences("regression", differences), *found]


def joint(analysis: Analysis, settings: Settings) -> Pooled:
    """One model from the outcomes up to the effect."""
    runs = []
    for number, trial in enumerate(analysis.fitted_trials()):
        with progress_bar(_label(analysis, "joint", number), settings.progress) as watcher:
            priors = settings.estimand, settings.effect_prior
            runs.append(sample_joint(Outcomes(trial), *priors, _seeded(settings, number), watcher))
    run = _mixed(runs)
    found: list[Finding] = []
    if settings.prior != DEFAULT_PRIOR:
        message = (
            "joint has sds of its own, with weak priors, in place of τ, so "
            f"{mention('prior')} does not reach it."
        )
        found.append(Kind.joint_prior.note(message))
    effect = run.draws("effect")
    if not np.isfinite(effect).all():
        means = run.draws("arm_mean")
        message = (
            f"Under joint an arm's mean is not above 0 in {(means <= 0).any(axis=1).mean():.1%} "
            f"of the draws, so the ratio has no posterior. Use {mention('scale', 'difference')}."
        )
        return Estimate(), [*found, Kind.no_posterior.note(message)]
    found += describe_run(run, analysis.name, "joint", settings.level)
    lower, upper = equal_tailed(effect, settings.level)
    estimate = posterior_row(float(effect.mean()), float(effect.std(ddof=1)), (lower, upper), None)
    if not settings.effect_prior:
        found += _note_joint_differs(analysis, effect)
    return estimate.exponentiated() if settings.estimand.scale.is_ratio else estimate, found


def _note_joint_differs(analysis: Analysis, effect: Floats) -> Iterator[Finding]:
    first, sd = analysis.first_level, effect.std()
    if abs(effect.mean() - first.effect) > first.se:
        how = "over a standard error from"
    elif sd < _JOINT_NARROWER * first.se:
        how = "much narrower than"
    elif sd > _JOINT_WIDER * first.se:
        how = "much wider than"
    else:
        return
    yield Kind.joint_differs.note(
        f"The {analysis.name} joint row is {how} mean. It fits one effect on the link's scale, in "
        "which large clusters count for more. So it misses the estimand if the effect depends on "
        "a cluster's size, or differs between strata that treat different shares. With few "
        f"{first.scheme.units}, its priors and any extreme cluster also move it. Prefer mean."
    )


def _label(analysis: Analysis, model: str, number: int) -> str:
    which = f" {number + 1}/{len(analysis.trials)}" if len(analysis.trials) > 1 else ""
    return f"Sampling {analysis.name} {model}{which}"


def _seeded(settings: Settings, imputation: int) -> SamplerSettings:
    return replace(settings.sampler, seed=settings.seed + imputation)


def _mixed(runs: list[Run]) -> Run:
    """Mix the imputations' posteriors equally, even where a retry gave one of them more draws."""
    fewest = min(run.groups["posterior"].sizes["draw"] for run in runs)
    trimmed = [
        {
            name: group
            if name.startswith("prior")
            else group.isel(draw=slice(fewest), missing_dims="ignore")
            for name, group in run.groups.items()
        }
        for run in runs
    ]
    return Run(stack(trimmed), Diagnostics.worst([run.diagnostics for run in runs]))


def _two_level(
    differences: LevelOne,
    analysis: str,
    method: str,
    earlier: list[Diagnostics],
    settings: Settings,
) -> Pooled:
    model, priors = SecondLevel.normal(differences), (settings.prior, settings.effect_prior)
    exact, found = posterior_if_any(model, *priors)
    if exact is None:
        return Estimate(), found
    # bayes has the posterior of bayes_exact, and so shares its note.
    rows = f"the {analysis} Bayesian rows" if method == "bayes" else method
    found += note_narrow_prior(rows, model, exact, settings)
    with progress_bar(f"Sampling {analysis} {method}", settings.progress) as watcher:
        run = sample_two_level(differences, *priors, settings.sampler, watcher)
    run = Run(run.groups, Diagnostics.worst([run.diagnostics, *earlier]))
    effect = run.draws("effect")
    lower, upper = equal_tailed(effect, settings.level)
    # Draws always have a mean, so the quadrature decides whether the posterior has one.
    estimate = posterior_row(
        None if exact.mean is None else float(effect.mean()),
        None if exact.sd is None else float(effect.std(ddof=1)),
        (lower, upper),
        None if exact.tau2 is None else float((run.draws("tau") ** 2).mean()),
    )
    return estimate, [*found, *describe_run(run, analysis, method, settings.level)]


def describe_run(run: Run, analysis: str, method: str, level: float) -> Iterator[Finding]:
    """A run's posterior, diagnostics, new-pair interval, shrunken pairs and checks."""
    run = run.coarsened()
    yield NamedPosterior(f"{analysis}/{method}", from_groups(run.groups))
    yield from _diagnose(run.diagnostics, analysis, method)
    lower, upper = equal_tailed(run.draws("new_pair"), level)
    yield Prediction(analysis=analysis, method=method, lower=lower, upper=upper)
    if "pair_effect" in run.groups["posterior"]:
        draws, pairs = run.draws("pair_effect"), run.groups["posterior"]["pair"].to_numpy()
        summaries = np.vstack([draws.mean(0), draws.std(0, ddof=1), equal_tailed(draws, level)])
        yield from pair_effects(analysis, method, map(str, pairs), summaries)
    yield from _predictive_checks(run, analysis, method, level)


def _diagnose(diagnostics: Diagnostics, analysis: str, method: str) -> Iterator[Finding]:
    first = diagnostics.first_try
    yield SamplerCheck(
        analysis=analysis,
        method=method,
        r_hat=diagnostics.r_hat,
        ess_bulk=diagnostics.ess_bulk,
        divergences=diagnostics.divergences,
        retried=first is not None,
    )
    if first:
        steps = " and smaller steps" if first.divergences else ""
        yield Kind.sampler_retry.note(
            f"The first run of {analysis} {method} had {listed(first.troubles)}, so it was run "
            f"again with twice the draws{steps}. The second run is reported."
        )
    if diagnostics.troubles:
        yield Kind.sampler.note(
            f"Do not rely on {analysis} {method}: it has {listed(diagnostics.troubles)}. The "
            f"chains may not have covered the posterior. Try more {mention('draws')} and "
            f"{mention('tune')}, or report bayes_exact, which needs no sampler."
        )


def _predictive_checks(run: Run, analysis: str, method: str, level: float) -> Iterator[Finding]:
    differences = run.groups["observed_data"]["difference"]
    seen, (unit,) = differences.to_numpy(), differences.dims
    for stage in ("prior", "posterior"):
        if f"{stage}_predictive" not in run.groups:
            yield Kind.improper_prior.note(
                f"The prior on τ of {analysis} {method} is improper, so no prior predictive check "
                "exists."
            )
            continue
        trials = run.groups[f"{stage}_predictive"]["difference"].to_numpy().reshape(-1, len(seen))
        for name, statistic in _STATISTICS.items():
            replicated, observed = statistic(trials), statistic(seen)
            lower, upper = equal_tailed(replicated, level)
            p_value = (replicated >= observed).mean()
            yield PredictiveCheck(
                analysis=analysis,
                method=method,
                stage=stage,
                statistic=name,
                observed=float(observed),
                lower=lower,
                upper=upper,
                p_value=p_value,
            )
            if stage == "posterior" and p_value < 0.01:
                yield Kind.poor_fit.note(
                    f"The {name} of the {unit}s' differences is greater than in {1 - p_value:.1%} "
                    f"of trials replicated from {analysis} {method}. Look for an outlying {unit} "
                    "or too tight a prior on τ."
                )
