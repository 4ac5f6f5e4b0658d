"""The rows that need no sampler, with the notes that each may call for."""

from dataclasses import asdict

import numpy as np

from paircal.models.differences import PairDifferences
from paircal.models.estimate import Estimate
from paircal.models.pooling import likelihood, mean_permutation, ml_permutation
from paircal.models.pooling.posterior import (
    Posterior,
    SecondLevel,
    exact_posterior,
    shrunken_differences,
)
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.sign_flips import Flips
from paircal.models.priors import EffectPrior, Prior
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.analysis.stages import Stage
from paircal.pipelines.notes import listed
from paircal.pipelines.results.numbers import percent


def mean(stage: Stage, findings: Findings) -> Estimate:
    """The primary row."""
    return stage.first_level.row(findings.settings.level)


def mean_normal(stage: Stage, findings: Findings) -> Estimate:
    """The paper's first-level row."""
    return stage.first_level.row(findings.settings.level, normal=True)


def _flips(method: str, exact_limit: int, stage: Stage, findings: Findings) -> Flips:
    settings, pairs = findings.settings, len(stage.first_level.means)
    flips = Flips.up_to(exact_limit, pairs, settings.permutations, settings.seed)
    if flips.draws:
        findings.note(
            "monte_carlo",
            f"Past {exact_limit} pairs, {method} samples the sign flips: {flips.draws:,} draws "
            f"with seed {flips.seed}. The Monte Carlo error of a p-value is "
            f"{np.sqrt(0.05 * 0.95 / flips.draws):.2g} near 0.05 and at most "
            f"{0.5 / np.sqrt(flips.draws):.2g}. --permutations sets the draws.",
        )
    return flips


def permuted_mean(stage: Stage, findings: Findings) -> Estimate:
    """The sign-flip test of the mean, with its interval."""
    flips = _flips("mean_permutation", mean_permutation.EXACT_LIMIT, stage, findings)
    return mean_permutation.permutation_row(stage.first_level, findings.settings.level, flips)


def note_few_pairs(pairs: int, findings: Findings) -> None:
    """Say when no sign-flip test can reach the chosen level."""
    level, smallest = findings.settings.level, 2.0 ** (1 - pairs)
    if smallest > 1 - level + 1e-12:
        findings.note(
            "few_pairs",
            f"With {pairs} pairs the smallest p-value that a permutation test can give is "
            f"{smallest:.3g}, so it cannot reach {1 - level:.3g} and its {percent(level)} "
            "interval is unbounded. The other intervals rest on normal pair differences, which "
            "so few pairs cannot check.",
        )


def _explain_zero(row: Estimate, findings: Findings) -> Estimate:
    if row.tau2 == 0:
        findings.note(
            "tau2_zero",
            "Where τ² is 0, the pairs differ no more than their standard errors predict, so the "
            "likelihood is highest at the boundary. That does not show that the true differences "
            "are equal, and ml's interval ignores the doubt; the Bayesian rows carry it.",
        )
    return row


def ml(stage: Stage, findings: Findings) -> Estimate:
    """Two-level maximum likelihood."""
    row = likelihood.maximum_likelihood(stage.first_level.differences, findings.settings.level)
    return _explain_zero(row, findings)


def profile(stage: Stage, findings: Findings) -> Estimate:
    """The profile-likelihood interval."""
    row = likelihood.profile_likelihood(stage.first_level.differences, findings.settings.level)
    return _explain_zero(row, findings)


def permuted_ml(stage: Stage, findings: Findings) -> Estimate:
    """The sign-flip test of the maximum-likelihood estimate."""
    differences = stage.first_level.differences
    flips = _flips("ml_permutation", ml_permutation.EXACT_LIMIT, stage, findings)
    estimate = likelihood.maximum_likelihood(differences, findings.settings.level).estimate
    return Estimate(estimate, p_value=ml_permutation.p_value(differences, flips))


def reml(stage: Stage, findings: Findings) -> Estimate:
    """REML with the Knapp–Hartung interval, and its Q, I² and prediction interval."""
    row, spread = likelihood.restricted_likelihood(
        stage.first_level.differences, findings.settings.level
    )
    values = asdict(spread)
    lower, upper = values.pop("prediction_lower"), values.pop("prediction_upper")
    findings.add("heterogeneity", analysis=stage.name, **values)
    findings.add("predictions", analysis=stage.name, method="reml", lower=lower, upper=upper)
    return _explain_zero(row, findings)


def posterior_if_any(
    model: SecondLevel,
    prior: Prior,
    effect_prior: EffectPrior | None,
    findings: Findings,
    row: tuple[str, str] | None = None,
) -> Posterior | None:
    """The posterior by quadrature, with a note on whatever about it does not exist."""
    try:
        posterior = exact_posterior(model, prior, effect_prior)
    except ImproperError as error:
        findings.note("no_posterior", str(error), row)
        return None
    moments = {
        "the effect's mean": posterior.mean,
        "the effect's sd": posterior.sd,
        "τ²'s mean": posterior.tau2,
    }
    if absent := [name for name, value in moments.items() if value is None]:
        findings.note(
            "no_moment",
            f"With {len(model.variances)} pairs and the prior {prior}, the posterior's tail is so "
            f"heavy that {listed(absent)} {'does' if len(absent) == 1 else 'do'} not exist. The "
            "interval does.",
            row,
        )
    return posterior


def default_posterior(
    differences: PairDifferences, findings: Findings, row: tuple[str, str]
) -> Posterior | None:
    """`posterior_if_any` under the run's own priors."""
    settings = findings.settings
    return posterior_if_any(
        SecondLevel.normal(differences), settings.prior, settings.effect_prior, findings, row
    )


def bayes_exact(stage: Stage, findings: Findings) -> Estimate:
    """The two-level posterior by quadrature, with the shrunken pairs and a new pair's interval."""
    differences, level = stage.first_level.differences, findings.settings.level
    posterior = default_posterior(differences, findings, (stage.name, "bayes_exact"))
    if posterior is None:
        return Estimate()
    names = {"analysis": stage.name, "method": "bayes_exact"}
    lower, upper = posterior.interval(level, new_pair=True)
    findings.add("predictions", **names, lower=lower, upper=upper)
    shrunken = shrunken_differences(differences, posterior, level)
    columns = dict(zip(("estimate", "se", "lower", "upper"), shrunken, strict=True))
    findings.extend("pair_effects", **names, pair=differences.pairs, **columns)
    return posterior.summary(level)
