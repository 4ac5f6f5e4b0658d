"""What a result keeps of a sampled model. Importing this module imports PyMC."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from paircal.models.sampling.sampler import Fit
from paircal.models.sampling.sampler_settings import Diagnostics
from paircal.models.support.arrays import Floats
from paircal.models.support.arviz_versions import from_groups
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.exact_methods import (
    pair_effects,
    tau_interval,
)
from paircal.pipelines.analysis.findings import (
    Finding,
    NamedPosterior,
)
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import Prediction, PredictiveCheck, SamplerCheck
from paircal.pipelines.wording import listed

_STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "mean": lambda differences: differences.mean(axis=-1),
    "spread": lambda differences: differences.std(axis=-1, ddof=1),
    "largest deviation": lambda differences: np.abs(
        differences - np.median(differences, axis=-1, keepdims=True)
    ).max(axis=-1),
}


def equal_tailed(draws: Floats, level: float) -> Floats:
    """The interval's two limits, over the first axis."""
    return np.asarray(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))


def has_scalar(fit: Fit, name: str) -> bool:
    return name in fit.posterior and fit.posterior[name].ndim == 2


def describe_two_level(
    fit: Fit, analysis: str, method: str, level: float, build: Callable[[], Any]
) -> Iterator[Finding]:
    """`describe_fit`, with the reason if there is no prior predictive check."""
    yield from describe_fit(fit, analysis, method, level, [build])
    if "prior_predictive" not in fit.groups:
        yield Kind.improper_prior.note(
            f"The prior on τ of {analysis} {method} is improper, so no prior predictive check "
            "exists."
        )


def describe_fit(
    fit: Fit, analysis: str, method: str, level: float, builders: list[Callable[[], Any]]
) -> Iterator[Finding]:
    """A fit's posterior and diagnostics, and any new-pair interval, shrunken pairs and checks."""
    fit = fit.coarsened()
    yield NamedPosterior(f"{analysis}/{method}", from_groups(fit.groups), builders)
    yield from _diagnose(fit.diagnostics, analysis, method)
    if has_scalar(fit, "tau"):
        yield tau_interval(analysis, method, partial(np.quantile, fit.draws("tau")), level)
    if has_scalar(fit, "new_pair"):
        lower, upper = equal_tailed(fit.draws("new_pair"), level)
        yield Prediction(analysis=analysis, method=method, lower=lower, upper=upper)
    if "pair_effect" in fit.posterior and fit.posterior["pair_effect"].dims[2:] == ("pair",):
        draws, pairs = fit.draws("pair_effect"), fit.posterior["pair"].to_numpy()
        summaries = np.vstack([draws.mean(0), draws.std(0, ddof=1), equal_tailed(draws, level)])
        yield from pair_effects(analysis, method, map(str, pairs), summaries)
    if "observed_data" in fit.groups:
        yield from _predictive_checks(fit, analysis, method, level)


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
            f"{mention('tune')} or a higher {mention('target_accept')}, or report bayes_exact, "
            "which needs no sampler."
        )


def _predictive_checks(fit: Fit, analysis: str, method: str, level: float) -> Iterator[Finding]:
    differences = fit.groups["observed_data"]["difference"]
    seen, (unit,) = differences.to_numpy(), differences.dims
    for stage in ("prior", "posterior"):
        if f"{stage}_predictive" not in fit.groups:
            continue
        trials = fit.groups[f"{stage}_predictive"]["difference"].to_numpy().reshape(-1, len(seen))
        for name, statistic in _STATISTICS.items():
            if (stage, name) == ("prior", "mean") and "effect" not in fit.groups["prior"]:
                # Those trials were not drawn from a prior on the effect.
                continue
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
            if stage == "posterior":
                yield from _note_poor_fit(name, p_value, unit, f"{analysis} {method}")


def _note_poor_fit(statistic: str, p_value: float, unit: Hashable, row: str) -> Iterator[Finding]:
    if statistic == "mean":
        share, cause = max(p_value, 1 - p_value), "a prior that pulls the effect away from the data"
    else:
        share, cause = 1 - p_value, f"an outlying {unit} or too tight a prior on τ"
    if share > 0.99:
        side = "greater" if p_value < 0.5 else "less"
        yield Kind.poor_fit.note(
            f"The {statistic} of the {unit}s' differences is {side} than in {share:.1%} of trials "
            f"replicated from {row}. Look for {cause}."
        )
