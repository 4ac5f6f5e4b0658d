"""What a power calculation rests on: stated inputs, or a pilot trial."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from paircal.models.errors import InputError
from paircal.models.simulation.power import pair_variance
from paircal.models.simulation.scenario import Scenario
from paircal.pipelines.notes import Note, listed
from paircal.pipelines.options import flag
from paircal.pipelines.results.result import Result
from paircal.pipelines.saving.folder import PathLike

_STATED = "cluster_size cluster_size_cv family baseline sd icc matching_correlation effect_sd"
STATED_KEYS = f"{_STATED} covariates covariate_r2 imbalance missing_outcomes".split()


@dataclass(frozen=True)
class Basis:
    """Each analysis's variance of one pair's difference, given the pairs and the effect."""

    variances: dict[str, Callable[[int, float], float]]
    notes: list[Note]
    scale: str = "difference"
    limits: tuple[float, float] = (-np.inf, np.inf)


def stated(inputs: dict[str, Any], effect: float | None) -> Basis:
    """From the ICC and the other inputs that planners state."""
    if "outcome" in inputs:
        raise InputError("--outcome picks an outcome of a --pilot.")
    gaussian = inputs.get("family", "gaussian") == "gaussian"
    needed = ("cluster_size", "icc", "sd" if gaussian else "baseline")
    if absent := [flag(name) for name in needed if name not in inputs]:
        raise InputError(f"{listed(absent)} must be given, or else a --pilot.")
    scenario = Scenario(**inputs, effect=effect or 0.0)
    notes = []
    if not scenario.covariate_r2:
        message = (
            "Without --covariate-r2 and --imbalance, the covariates are taken to explain nothing."
        )
        notes.append(Note("no_covariates", message))
    if not gaussian:
        message = (
            "This rests on normal pair differences. With few events, check it with paircal "
            "simulate."
        )
        notes.append(Note("normal_approximation", message))

    def variance(calibrated: bool, pairs: int, effect: float) -> float:
        return pair_variance(replace(scenario, pairs=pairs), effect, calibrated)

    low, high = {"binomial": (0, 1), "poisson": (0, np.inf)}.get(scenario.family, (-np.inf, np.inf))
    limits = low - scenario.means[0], high - scenario.means[0]
    return Basis(
        {"crude": partial(variance, False), "calibrated": partial(variance, True)},
        notes,
        limits=limits,
    )


def _pilot_result(pilot: Result | PathLike, outcome: str | None) -> Result:
    from paircal.pipelines.plans.result import PlanResult
    from paircal.pipelines.saving.store import load

    loaded = pilot if isinstance(pilot, Result | PlanResult) else load(pilot)
    if isinstance(loaded, Result):
        if outcome is not None:
            raise InputError(
                "--outcome picks one of a plan's outcomes, but this pilot has only one."
            )
        return loaded
    if outcome not in loaded.results:
        raise InputError(
            f"The pilot is a plan. Pick one of {listed(loaded.results, 30)} with --outcome."
        )
    return loaded.results[outcome]


def from_pilot(pilot: Result | PathLike, inputs: dict[str, Any]) -> Basis:
    """From an earlier result's jackknife."""
    if stated := [flag(name) for name in inputs if name not in ("cluster_size", "outcome")]:
        raise InputError(f"A --pilot stands in for {listed(stated)}. Give one or the other.")
    content = _pilot_result(pilot, inputs.get("outcome"))._content
    count, variances = content["design"]["pairs"], {}
    for row in filter(None, [content["crude"], content["primary"]]):
        if not row["se"]:
            raise InputError(
                f"The pilot's {row['analysis']} mean has no standard error to plan from."
            )
        variance = count * row["se"] ** 2
        if "cluster_size" in inputs:
            variance = _resized(variance, content, row["analysis"], inputs["cluster_size"])
        variances[row["analysis"]] = partial(lambda pairs, effect, fixed: fixed, fixed=variance)
    larger = ((count - 1) / chdtri(count - 1, 0.8)) ** 0.5
    message = (
        f"The pairs' variation is estimated from the pilot's {count} pairs. There is a one in "
        f"five chance that its sd, and so the detectable effect, is more than {larger:.2f} times "
        "as large."
    )
    return Basis(dict(variances), [Note("pilot", message)], content["primary"]["scale"])


def _resized(variance: float, content: dict[str, Any], analysis: str, size: Any) -> float:
    """Keep the variance between pairs, and scale the part within them to the new cluster size."""
    Scenario(cluster_size=size)
    rows = [row for row in content["pairs"] if row["analysis"] == analysis]
    design, estimand = content["design"], content["estimand"]
    of_participants = analysis != "pooled" and "cluster_counts" not in {
        note["code"] for note in content["notes"]
    }
    plain_mean = estimand["scale"] == "difference" and estimand["weights"] == "pairs"
    if not (of_participants and plain_mean and all(row["se"] for row in rows)):
        raise InputError(
            "--cluster-size needs a pilot of participants' rows, analysed as a difference with "
            "pairs weighted equally."
        )
    # The new trial is taken to lose the same share of outcomes as the pilot.
    size *= design["outcomes"] / design["participants"]
    within = np.array([row["se"] ** 2 for row in rows])
    sizes = np.array([2 / (1 / row["n_control"] + 1 / row["n_intervention"]) for row in rows])
    return float(max(variance - within.mean(), 0) + (within * sizes).mean() / size)
