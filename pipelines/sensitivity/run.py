"""A whole sensitivity analysis."""

import math
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from paircal.models.differences import PairDifferences
from paircal.models.errors import InputError
from paircal.models.pooling.posterior import SecondLevel
from paircal.models.pooling.sceptics import default_priors, opposed_priors, tipping_point
from paircal.models.pooling.variants import dependent_on_se
from paircal.models.priors import Prior, parse_prior
from paircal.pipelines.analysis.exact_rows import posterior_if_any
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.analysis.methods import has_covariance, run_stages
from paircal.pipelines.analysis.prepare import Prepared, prepare_rows, prepare_summaries
from paircal.pipelines.options import Settings
from paircal.pipelines.results.result import Result, saved_to
from paircal.pipelines.saving.folder import PathLike
from paircal.pipelines.sensitivity.conclusion import conclude, verdict
from paircal.pipelines.sensitivity.leave_out import leave_out_covariates, leave_out_pairs
from paircal.pipelines.sensitivity.sweep import Sweep


def sensitivity(
    data: Any,
    *,
    prior: Any = None,
    threshold: float | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Ask whether other priors, second levels, pairs or covariates change the conclusion.

    It varies the two-level model of the calibrated differences, or of the crude ones if there
    are no covariates.

    Parameters
    ----------
    data, **options
        As for `analyze`, or as for `pool`.
    prior : str, Prior or list of them, optional
        Priors on τ. The first is the baseline of every other variation. By default, a set
        scaled to the data.
    threshold : float, optional
        A difference that would matter. Each row gives the probability of an effect beyond it.
    out : str or path, optional
        A folder to save the result in.

    Returns
    -------
    Result
        With the tables `sensitivity`, `variations` and `power_scaling`.
    """
    return saved_to(out, lambda: _run(data, read_priors(prior), threshold, options))


def _run(
    data: Any, priors: list[Prior], threshold: float | None, options: dict[str, Any]
) -> Result:
    options = options | {"prior": priors[0] if priors else None}
    options["methods"] = options.get("methods") or ("mean", "bayes_exact")
    summaries = any(options.get(name) is not None for name in ("estimate", "se", "covariance"))
    if summaries == (options.get("outcome") is not None):
        raise InputError(
            "Give either --outcome, --arm and --pair for participants' rows, or --estimate and "
            "--se for pair summaries."
        )
    prepared = prepare_summaries(data, options) if summaries else prepare_rows(data, options)
    check_variations(prepared, threshold)
    run_stages(prepared.stages, prepared.findings)
    add_sensitivity(prepared, priors, threshold)
    return prepared.findings.result("sensitivity")


def read_priors(prior: Any) -> list[Prior]:
    """Read one prior or several, without repeats."""
    specs = [] if prior is None else prior if isinstance(prior, list | tuple) else [prior]
    priors = list(dict.fromkeys(parse_prior(spec) for spec in specs))
    if len({str(each) for each in priors}) < len(priors):
        raise InputError("Two different priors have the same name. Rename one.")
    return priors


def check_variations(prepared: Prepared, threshold: Any) -> None:
    """Refuse a threshold that is not a number, and a trial that has no two-level model."""
    if threshold is not None and not (isinstance(threshold, Real) and math.isfinite(threshold)):
        raise InputError(f"--threshold must be a finite number, not {threshold!r}.")
    if not has_covariance(prepared.stages[-1], prepared.findings):
        raise InputError(
            "The outcomes vary too little within units, or are too few, to give each pair a "
            "standard error, so there is no two-level model to vary."
        )


def prior_sweep(result: Result) -> dict[str, Any]:
    """A result's content with sensitivity tables: its own, or the default priors by quadrature."""
    content = result._content
    if content["conclusion"]:
        return content
    analysis, options = content["primary"]["analysis"], content["run"]["options"]
    settings = Settings(
        effect_prior=options["effect_prior"], level=options["level"], sampling=False
    )
    # Only the name of a user's own prior is kept, so the default then stands in for it.
    with suppress(InputError):
        settings.prior = parse_prior(options["prior"])
    findings = Findings(settings, {}, {})
    _conclude(_sweep_priors(analysis, result.differences[analysis], [], None, findings), None)
    return content | {
        "sensitivity": findings.tables["sensitivity"],
        "conclusion": findings.conclusion,
    }


def _sweep_priors(
    analysis: str,
    differences: PairDifferences,
    priors: list[Prior],
    threshold: float | None,
    findings: Findings,
) -> Sweep:
    _ = differences.spectrum  # Refuses a covariance that is not positive definite.
    priors = priors or list(dict.fromkeys([findings.settings.prior, *default_priors(differences)]))
    findings.options |= {"priors": [str(prior) for prior in priors], "threshold": threshold}
    sweep = Sweep(analysis, differences, priors[0], threshold, findings)
    for prior in priors:
        summary = sweep.summary(exact := sweep.posterior(prior=prior))
        if exact and findings.settings.sampling:
            from paircal.pipelines.sensitivity.sampled import sample_prior

            by_quadrature, summary = summary, sample_prior(sweep, prior, exact)
            if verdict(summary) != verdict(by_quadrature):
                message = (
                    f"Under {prior} the interval ends so near 0 that Monte Carlo error decides "
                    f"its side. By quadrature, which has none, it {verdict(by_quadrature)}."
                )
                findings.note("borderline", message)
        findings.add("sensitivity", prior=str(prior), **summary)
    return sweep


def _conclude(sweep: Sweep, tipping: float | None) -> None:
    findings = sweep.findings
    tables = findings.tables["sensitivity"], findings.tables["variations"]
    findings.conclusion = {
        "sentence": conclude(*tables, findings.settings.level, sweep.threshold, tipping),
        "threshold": sweep.threshold,
        "tipping_point": tipping,
    }


def add_sensitivity(prepared: Prepared, priors: list[Prior], threshold: float | None) -> None:
    """Fill in the sensitivity tables for the last analysis."""
    stage, findings = prepared.stages[-1], prepared.findings
    threshold = None if threshold is None else float(threshold)
    if threshold is not None:
        findings.note_if_ratio("--threshold")
    sweep = _sweep_priors(stage.name, stage.first_level.differences, priors, threshold, findings)
    tipping = None
    if baseline := sweep.posterior():
        tipping = _effect_priors(sweep)
        if findings.settings.sampling:
            from paircal.pipelines.sensitivity.sampled import add_student_t

            add_student_t(sweep, baseline)
        else:
            message = (
                "The Student-t second level and power-scaling need the sampler, and were left out."
            )
            findings.note("not_sampled", message)
        _dependent_second_level(sweep)
        if prepared.study and stage.name == "calibrated":
            leave_out_covariates(sweep, prepared.study)
        leave_out_pairs(sweep, stage)
    _conclude(sweep, tipping)


def _effect_priors(sweep: Sweep) -> float | None:
    """Add the sceptic's and the enthusiast's rows, and return the tipping point.

    All three replace the user's own prior on the effect, so they start from the flat one.
    """
    model = SecondLevel.normal(sweep.differences)
    flat = posterior_if_any(model, sweep.prior, None, sweep.findings)
    if flat is None:
        return None
    for name, belief in opposed_priors(flat, sweep.threshold).items():
        sweep.vary("effect_prior", f"{name}, {belief}", sweep.posterior(effect_prior=belief))
    return tipping_point(model, sweep.prior, sweep.findings.settings.level)


def _dependent_second_level(sweep: Sweep) -> None:
    se = np.sqrt(sweep.differences.variances)
    if len(se) < 3 or np.ptp(se) <= 1e-6 * se.max():
        message = (
            "A second level that depends on the standard errors needs three pairs with unequal "
            "ones."
        )
        sweep.findings.note("no_dependence_model", message)
        return
    posterior = sweep.posterior(dependent_on_se(sweep.differences))
    sweep.vary("second_level", "mean depends on the pair's se", posterior)
