"""Power and the smallest detectable effect by number of pairs."""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from paircal.models.errors import InputError
from paircal.models.simulation.power import detectable, t_power
from paircal.models.simulation.scenario import Scenario
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.notes import listed
from paircal.pipelines.options import Settings, as_names, check_known, check_whole
from paircal.pipelines.planning.basis import STATED_KEYS, from_pilot, stated
from paircal.pipelines.planning.result import PlanningResult
from paircal.pipelines.results.display import Cells
from paircal.pipelines.results.numbers import ABSENT, percent
from paircal.pipelines.results.result import Result
from paircal.pipelines.results.tables import Row, plain
from paircal.pipelines.saving.folder import PathLike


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
    basis = stated(inputs, effect) if pilot is None else from_pilot(pilot, inputs)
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
