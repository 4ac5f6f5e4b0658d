"""Power and the smallest detectable effect by number of pairs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import chdtri

from paircal.models.errors import InputError
from paircal.models.simulation.power import detectable, pair_variance, t_power
from paircal.models.simulation.scenario import Scenario
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.notes import Note, listed
from paircal.pipelines.options import Settings, as_names, check_known, check_whole, flag
from paircal.pipelines.planning.result import PlanningResult
from paircal.pipelines.results.display import Cells
from paircal.pipelines.results.numbers import ABSENT, percent
from paircal.pipelines.results.result import Result
from paircal.pipelines.results.tables import Row, plain
from paircal.pipelines.saving.folder import PathLike

_STATED = "cluster_size cluster_size_cv family baseline sd icc matching_correlation effect_sd"
STATED_KEYS = f"{_STATED} covariates covariate_r2 imbalance missing_outcomes".split()


@dataclass(frozen=True)
class _Basis:
    """Each analysis's variance of one pair's difference, given the pairs and the effect."""

    variances: dict[str, Callable[[int, float], float]]
    notes: list[Note]
    scale: str = "difference"
    limits: tuple[float, float] = (-np.inf, np.inf)


def power(
    pairs: int | str | Iterable[int],
    *,
    effect: float | None = None,
    pilot: Result | PathLike | None = None,
    level: float = 0.95,
    power: float = 0.8,
    out: PathLike | None = None,
    **inputs: Any,
) -> PlanningResult:
    """The power of the primary analysis, crude against calibrated, and what it could detect.

    Parameters
    ----------
    pairs : int or list of int
    effect : float, optional
        The effect to detect: a difference, or a ratio if the pilot's was. Without it, only the
        smallest detectable effect is given.
    pilot : Result or path, optional
        An earlier trial, whose pairs' variation stands in for the stated inputs. `cluster_size`
        may still be given, and `outcome` picks one of a plan's.
    level : float, default 0.95
    power : float, default 0.8
        The power at which an effect counts as detectable.
    out : str or path, optional
        A folder to save the table in.
    **inputs
        `cluster_size`, `icc`, and `sd` (or `family` and `baseline`); then any of `covariate_r2`,
        `imbalance`, `covariates`, `matching_correlation`, `cluster_size_cv`, `effect_sd` and
        `missing_outcomes`.

    Returns
    -------
    PlanningResult
    """
    sizes, level = _read_pairs(pairs), Settings(level=level).level
    if not isinstance(power, Real) or not 1 - level + 1e-6 < power < 1:
        raise InputError(
            f"--power must lie between {1 - level:.3g} and 1, such as 0.8, not {power!r}."
        )
    inputs = {name: value for name, value in inputs.items() if value is not None}
    check_known(inputs, [*STATED_KEYS, "outcome"], "power")
    Scenario(effect=0 if effect is None else effect)
    basis = _stated(inputs, effect) if pilot is None else _from_pilot(pilot, inputs)
    ratio = basis.scale != "difference"
    if ratio and effect is not None and effect <= 0:
        raise InputError(
            f"The pilot's effect is a {basis.scale}, so --effect must be one too, above 0."
        )
    working = None if effect is None else float(np.log(effect) if ratio else effect)
    limit = basis.limits[working is None or working >= 0]
    rows: list[Row] = []
    for count in sizes:
        for analysis, of_pair in basis.variances.items():
            variance = partial(of_pair, count)
            smallest = detectable(variance, count, level, power, limit)
            found = None if working is None else t_power(working, variance(working), count, level)
            se = (variance(working or 0.0) / count) ** 0.5
            smallest = plain(np.exp(min(smallest, 700)) if ratio else smallest)
            rows.append(
                {
                    "pairs": count,
                    "analysis": analysis,
                    "power": found,
                    "detectable": smallest,
                    "se": se,
                }
            )
    record = inputs | {
        "pairs": sizes,
        "effect": effect,
        "scale": basis.scale,
        "level": level,
        "power": power,
    }
    result = PlanningResult(
        "power", record, rows, basis.notes, _opening(record, rows), [_cells(record, rows)]
    )
    if out is not None:
        result.save(out)
    return result


def _read_pairs(pairs: Any) -> list[int]:
    words = as_names(pairs)
    if not words:
        raise InputError("--pairs must list numbers of pairs, such as 6,8,10.")
    return sorted(
        {
            check_whole("pairs", int(word) if word.isdecimal() else word, 2, MAX_PAIRS)
            for word in words
        }
    )


def _stated(inputs: dict[str, Any], effect: float | None) -> _Basis:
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
    return _Basis(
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


def _from_pilot(pilot: Result | PathLike, inputs: dict[str, Any]) -> _Basis:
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
    return _Basis(dict(variances), [Note("pilot", message)], content["primary"]["scale"])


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


def _opening(inputs: dict[str, Any], rows: list[Row]) -> str:
    test = f"two-sided at {percent(1 - inputs['level'])}"
    if inputs["effect"] is None:
        return (
            "The smallest effect that the primary analysis detects with "
            f"{percent(inputs['power'])} power, {test}."
        )
    reached = []
    for analysis in dict.fromkeys(row["analysis"] for row in rows):
        enough = [
            row["pairs"]
            for row in rows
            if row["analysis"] == analysis and row["power"] >= inputs["power"]
        ]
        count = enough[0] if enough else f"more than {inputs['pairs'][-1]}"
        reached.append(f"{count} for the {analysis} mean")
    return (
        f"Pairs that give {percent(inputs['power'])} power for a "
        f"{inputs['scale'].replace('-', ' ')} of {inputs['effect']:g}, {test}, among the numbers "
        f"tried: {listed(reached)}."
    )


def _cells(inputs: dict[str, Any], rows: list[Row]) -> Cells:
    columns: dict[str, list[str]] = {"pairs": [str(count) for count in inputs["pairs"]]}
    for row in rows if inputs["effect"] is not None else []:
        shown = ">99.9%" if row["power"] > 0.999 else f"{row['power']:.1%}"
        columns.setdefault(f"power, {row['analysis']}", []).append(shown)
    for row in rows:
        columns.setdefault(f"detectable, {row['analysis']}", []).append(
            ABSENT if row["detectable"] is None else f"{row['detectable']:#.3g}".rstrip(".")
        )
    footer = f"Detectable: with {percent(inputs['power'])} power."
    if any(row["detectable"] is None for row in rows):
        footer += f" {ABSENT}: no possible effect has that power."
    return Cells(
        "Power by number of pairs",
        list(columns),
        [list(row) for row in zip(*columns.values(), strict=True)],
        1,
        footer,
    )
