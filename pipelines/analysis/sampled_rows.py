"""The rows that PyMC samples. Importing this module imports PyMC."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.arviz_versions import from_groups
from paircal.models.bayes.groups import stack
from paircal.models.bayes.joint_fit import sample_joint
from paircal.models.bayes.outcomes import Outcomes
from paircal.models.bayes.regression import build_regression, first_level
from paircal.models.bayes.sampler import Run, Sampler
from paircal.models.bayes.two_level_fit import sample_two_level
from paircal.models.differences import PairDifferences
from paircal.models.estimate import Estimate
from paircal.models.imputation import pool_differences
from paircal.models.pooling.posterior import posterior_row
from paircal.models.priors import DEFAULT_PRIOR
from paircal.models.sampler_settings import Diagnostics, SamplerSettings
from paircal.pipelines.analysis.exact_rows import default_posterior
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.analysis.progress import progress_bar
from paircal.pipelines.analysis.stages import Stage
from paircal.pipelines.notes import listed

# Below this many numbers in the likelihood, a draw is cheaper than passing it between processes.
_WORTH_PARALLEL = 5_000
_STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "spread": lambda differences: differences.std(axis=-1, ddof=1),
    "largest deviation": lambda differences: np.abs(
        differences - np.median(differences, axis=-1, keepdims=True)
    ).max(axis=-1),
}


def equal_tailed(draws: Floats, level: float) -> Floats:
    """The interval's two limits, over the first axis."""
    return np.asarray(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))


def bayes(stage: Stage, findings: Findings) -> Estimate:
    """The two-level model."""
    return _two_level(stage.first_level.differences, (stage.name, "bayes"), [], findings)


def bayes_regression(stage: Stage, findings: Findings) -> Estimate:
    """The PyMC calibration regression, then the two-level model on its differences."""
    settings, runs, levels = findings.settings, [], []
    for number, trial in enumerate(stage.fitted_trials()):
        with progress_bar(_label(stage, "regression", number), settings.progress) as watcher:
            model = build_regression(Outcomes(trial), settings.estimand.sign)
            work = (
                len(trial.lengths) * len(trial.columns) ** 2
                if trial.family.linear
                else trial.covariates.size
            )
            heavy = work > _WORTH_PARALLEL
            runs.append(Sampler(model, parallel=heavy).run(_seeded(findings, number), watcher))
        levels.append(first_level(runs[-1], trial.pairs))
    regression = _mixed(runs)
    findings.posteriors[f"{stage.name}/regression"] = from_groups(regression.groups)
    differences = findings.differences["regression"] = pool_differences(levels)
    return _two_level(
        differences, (stage.name, "bayes_regression"), [regression.diagnostics], findings
    )


def joint(stage: Stage, findings: Findings) -> Estimate:
    """One model from the outcomes up to the effect."""
    settings, row, runs = findings.settings, (stage.name, "joint"), []
    for number, trial in enumerate(stage.fitted_trials()):
        with progress_bar(_label(stage, "joint", number), settings.progress) as watcher:
            priors = settings.estimand, settings.effect_prior
            runs.append(sample_joint(Outcomes(trial), *priors, _seeded(findings, number), watcher))
    run = _mixed(runs)
    if settings.prior != DEFAULT_PRIOR:
        message = (
            "joint has pair and cluster sds with weak priors in place of τ, so --prior does not "
            "reach it."
        )
        findings.note("joint_prior", message)
    effect = run.draws("effect")
    if not np.isfinite(effect).all():
        means = run.draws("arm_mean")
        message = (
            f"Under joint an arm's mean is not above 0 in {(means <= 0).any(axis=1).mean():.1%} "
            "of the draws, so the ratio has no posterior. Use --scale difference."
        )
        findings.note("no_posterior", message, row)
        return Estimate()
    record(run, row, findings)
    lower, upper = equal_tailed(effect, settings.level)
    estimate = posterior_row(float(effect.mean()), float(effect.std(ddof=1)), (lower, upper), None)
    first = stage.first_level
    apart = abs(effect.mean() - first.effect) > first.se or effect.std() > 2 * first.se
    if apart and not settings.effect_prior:
        message = (
            f"The {stage.name} joint row is far from mean, or far wider. It rests on normal pair "
            "and cluster effects on the link's scale, which an extreme cluster or very few pairs "
            "can strain."
        )
        findings.note("joint_differs", message, row)
    return estimate.exponentiated() if settings.estimand.logarithmic else estimate


def _label(stage: Stage, model: str, number: int) -> str:
    which = f" {number + 1}/{len(stage.trials)}" if len(stage.trials) > 1 else ""
    return f"Sampling {stage.name} {model}{which}"


def _seeded(findings: Findings, imputation: int) -> SamplerSettings:
    return replace(findings.settings.sampler, seed=findings.settings.seed + imputation)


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
    differences: PairDifferences,
    row: tuple[str, str],
    earlier: list[Diagnostics],
    findings: Findings,
) -> Estimate:
    settings = findings.settings
    exact = default_posterior(differences, findings, row)
    if exact is None:
        return Estimate()
    with progress_bar(f"Sampling {' '.join(row)}", settings.progress) as watcher:
        run = sample_two_level(
            differences, settings.prior, settings.effect_prior, settings.sampler, watcher
        )
    record(Run(run.groups, Diagnostics.worst([run.diagnostics, *earlier])), row, findings)
    effect = run.draws("effect")
    lower, upper = equal_tailed(effect, settings.level)
    # Draws always have a mean, so the quadrature decides whether the posterior has one.
    return posterior_row(
        None if exact.mean is None else float(effect.mean()),
        None if exact.sd is None else float(effect.std(ddof=1)),
        (lower, upper),
        None if exact.tau2 is None else float((run.draws("tau") ** 2).mean()),
    )


def record(run: Run, row: tuple[str, str], findings: Findings) -> None:
    """Keep a run's posterior, diagnostics, shrunken pairs, new-pair interval and checks."""
    names, level = {"analysis": row[0], "method": row[1]}, findings.settings.level
    findings.posteriors["/".join(row)] = from_groups(run.groups)
    _diagnose(run.diagnostics, row, findings)
    lower, upper = equal_tailed(run.draws("new_pair"), level)
    findings.add("predictions", **names, lower=lower, upper=upper)
    by_pair = run.draws("pair_effect")
    lower, upper = equal_tailed(by_pair, level)
    findings.extend(
        "pair_effects",
        **names,
        pair=tuple(map(str, run.groups["posterior"]["pair"].to_numpy())),
        estimate=by_pair.mean(axis=0),
        se=by_pair.std(axis=0, ddof=1),
        lower=lower,
        upper=upper,
    )
    _predictive_checks(run, row, findings)


def _diagnose(diagnostics: Diagnostics, row: tuple[str, str], findings: Findings) -> None:
    name, first = " ".join(row), diagnostics.first_try
    findings.add(
        "diagnostics",
        analysis=row[0],
        method=row[1],
        r_hat=diagnostics.r_hat,
        ess_bulk=diagnostics.ess_bulk,
        divergences=diagnostics.divergences,
        retried=first is not None,
    )
    if first:
        steps = " and smaller steps" if first.divergences else ""
        message = (
            f"The first run of {name} had {listed(first.troubles)}, so it was run again with "
            f"twice the draws{steps}. The second run is reported."
        )
        findings.note("sampler_retry", message)
    if diagnostics.troubles:
        message = (
            f"Do not rely on {name}: it has {listed(diagnostics.troubles)}. The chains may not "
            "have covered the posterior. Try more --draws and --tune, or report bayes_exact, "
            "which needs no sampler."
        )
        findings.note("sampler", message, row)


def _predictive_checks(run: Run, row: tuple[str, str], findings: Findings) -> None:
    seen = run.groups["observed_data"]["difference"].to_numpy()
    for stage in ("prior", "posterior"):
        if f"{stage}_predictive" not in run.groups:
            message = (
                f"The prior on τ of {' '.join(row)} is improper, so no prior predictive check "
                "exists."
            )
            findings.note("improper_prior", message)
            continue
        trials = run.groups[f"{stage}_predictive"]["difference"].to_numpy().reshape(-1, len(seen))
        for name, statistic in _STATISTICS.items():
            replicated, observed = statistic(trials), statistic(seen)
            lower, upper = equal_tailed(replicated, findings.settings.level)
            p_value = (replicated >= observed).mean()
            findings.add(
                "predictive_checks",
                analysis=row[0],
                method=row[1],
                stage=stage,
                statistic=name,
                observed=observed,
                lower=lower,
                upper=upper,
                p_value=p_value,
            )
            if stage == "posterior" and p_value < 0.01:
                message = (
                    f"The {name} of the pair differences is greater than in {1 - p_value:.1%} of "
                    f"trials replicated from {' '.join(row)}. Look for an outlying pair or too "
                    "tight a prior on τ."
                )
                findings.note("poor_fit", message)
