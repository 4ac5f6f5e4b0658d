"""Running a plan."""

from typing import Any

import numpy as np

from paircal.models.multiplicity import holm
from paircal.pipelines.analysis.methods import METHODS, run_stages
from paircal.pipelines.analysis.prepare import Prepared, prepare_rows
from paircal.pipelines.notes import within
from paircal.pipelines.plans.plan import Plan, PlannedOutcome, read_plan
from paircal.pipelines.plans.result import PlanResult
from paircal.pipelines.results.result import Result, saved_to
from paircal.pipelines.results.tables import plain
from paircal.pipelines.saving.folder import PathLike
from paircal.pipelines.sensitivity.run import add_sensitivity, check_variations, read_priors


def run(
    plan: PathLike, *, out: PathLike | None = None, sampling: bool = True, progress: bool = True
) -> PlanResult:
    """Run a prespecified analysis. The plan and its data are checked whole before any sampling.

    Parameters
    ----------
    plan : str or path
        A TOML file.
    out : str or path, optional
        A folder to save the results in, in place of the plan's own ``out``.
    sampling : bool, default True
        False skips the sampled rows, even those that the plan names, for a quick rehearsal.
    progress : bool, default True

    Returns
    -------
    PlanResult
    """
    read = read_plan(plan)
    return saved_to(read.out if out is None else out, lambda: run_plan(read, sampling, progress))


def run_plan(plan: Plan, sampling: bool, progress: bool) -> PlanResult:
    """Prepare every outcome, then analyse each."""
    prepared = []
    for outcome in plan.outcomes:
        with within(f"{plan.record['name']}: outcome '{outcome.name}'"):
            prepared.append(_prepare(outcome, sampling, progress))
    results = {
        outcome.name: _analyse(outcome, ready)
        for outcome, ready in zip(plan.outcomes, prepared, strict=True)
    }
    summary: list[dict[str, Any]] = [
        {
            "name": outcome.name,
            **results[outcome.name]._content["primary"],
            "holm": outcome.holm,
            "p_holm": None,
        }
        for outcome in plan.outcomes
    ]
    family = [row for row in summary if row["holm"]]
    adjusted = holm(np.array([row["p_value"] for row in family], dtype=float))
    for row, p_value in zip(family, adjusted, strict=True):
        row["p_holm"] = plain(p_value)
    return PlanResult(plan.record, summary, results)


def _prepare(outcome: PlannedOutcome, sampling: bool, progress: bool) -> Prepared:
    prepared = prepare_rows(outcome.data, outcome.options)
    if outcome.priors is not None:
        read_priors(outcome.priors)
        check_variations(prepared, outcome.threshold)
    settings = prepared.findings.settings
    settings.progress &= progress
    if settings.sampling and not sampling:
        settings.sampling = prepared.findings.options["sampling"] = False
        if named := settings.methods:
            settings.methods = tuple(n for n in named if not METHODS[n.lower()].sampled) or (
                "mean",
            )
            prepared.findings.options["methods"] = list(settings.methods)
        prepared.findings.note("not_sampled", "The plan's sampled rows were left out of this run.")
    return prepared


def _analyse(outcome: PlannedOutcome, prepared: Prepared) -> Result:
    findings = prepared.findings
    run_stages(prepared.stages, findings)
    if outcome.priors is not None:
        priors = outcome.priors and read_priors([findings.settings.prior, *outcome.priors])
        add_sensitivity(prepared, priors, outcome.threshold)
    return findings.result("analyze" if outcome.priors is None else "sensitivity")
