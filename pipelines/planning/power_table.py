"""Power and the smallest detectable effect by number of pairs."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from paircal.models.planning.power import detectable, inflation, t_power
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.scales import SCALES
from paircal.pipelines.output.display import Cells
from paircal.pipelines.planning.assumptions import Basis
from paircal.pipelines.planning.planning_result import PlanningResult
from paircal.pipelines.results.entries import Record, plain
from paircal.pipelines.results.numbers import ABSENT, percent
from paircal.pipelines.spec.planning_options import Question
from paircal.pipelines.wording import listed


def power_table(question: Question, level: float, basis: Basis, inputs: Record) -> PlanningResult:
    """Each analysis's power and smallest detectable effect at each number of pairs."""
    sizes, effect, power = list(question.pairs), question.effect, question.power
    if not isinstance(power, Real) or not 1 - level + 1e-6 < power < 1:
        raise InputError(
            f"{mention('power')} must lie between {1 - level:.3g} and 1, such as 0.8, not "
            f"{power!r}."
        )
    ratio = SCALES[basis.scale].is_ratio
    if ratio and effect is not None and effect <= 0:
        raise InputError(
            f"The pilot's effect is a {basis.scale}, so {mention('effect')} must be one too, "
            "above 0."
        )
    if basis.slopes and sizes[0] < basis.slopes + 3:
        raise InputError(
            f"Each cluster covariate costs a degree of freedom, so with {basis.slopes} of them "
            f"{mention('pairs')} must be at least {basis.slopes + 3}, not {sizes[0]}."
        )
    working = None if effect is None else float(np.log(effect) if ratio else effect)
    lowest, highest = basis.limits
    limit = highest if working is None or working >= 0 else lowest
    rows: list[Record] = []
    for count in sizes:
        for analysis, of_pair in basis.variances.items():
            variance = partial(of_pair, count)
            slopes = basis.slopes if analysis == "adjusted" else 0
            smallest = detectable(variance, count, level, power, limit, slopes)
            at_effect = variance(working or 0.0)
            found = None if working is None else t_power(working, at_effect, count, level, slopes)
            se = (at_effect * inflation(count, slopes) / count) ** 0.5
            smallest = plain(np.exp(min(smallest, 700)) if ratio else smallest)
            rows.append(
                {
                    "pairs": count,
                    "analysis": analysis,
                    "power": found,
                    "detectable": smallest,
                    "se": se,
                    "df": count - 1 - slopes,
                }
            )
    record = (
        inputs
        | basis.inputs
        | {
            "pairs": sizes,
            "effect": effect,
            "scale": basis.scale,
            "level": level,
            "power": power,
        }
    )
    opening, cells = _opening(record, rows), _cells(record, rows, basis.slopes)
    return PlanningResult("power", record, rows, basis.notes, opening, [*cells, *basis.showed])


def _opening(inputs: dict[str, Any], rows: list[Record]) -> str:
    test = f"two-sided at {percent(1 - inputs['level'])}"
    if inputs["effect"] is None:
        what = inputs["scale"].replace("-", " ")
        return (
            f"The smallest {what} that the primary analysis detects with "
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


def _cells(inputs: dict[str, Any], rows: list[Record], slopes: int) -> list[Cells]:
    powers: dict[str, list[str]] = {}
    effects: dict[str, list[str]] = {}
    for row in rows:
        name, power, smallest = row["analysis"], row["power"], row["detectable"]
        if power is not None:
            shown = ">99.9%" if power > 0.999 else f"{power:.1%}"
            powers.setdefault(f"power, {name}", []).append(shown)
        shown = ABSENT if smallest is None else f"{smallest:#.3g}".rstrip(".")
        effects.setdefault(f"detectable, {name}", []).append(shown)
    footer = f"Detectable: with {percent(inputs['power'])} power."
    if any(row["detectable"] is None for row in rows):
        footer += f" {ABSENT}: no possible effect has that power."

    def table(title: str, columns: dict[str, list[str]], footer: str) -> Cells:
        body = zip(map(str, inputs["pairs"]), *columns.values(), strict=True)
        return Cells(title, ["pairs", *columns], list(map(list, body)), 1, footer)

    title = "Power by number of pairs"
    if not slopes:
        return [table(title, powers | effects, footer)]
    # Three analyses' figures side by side would not fit in a terminal.
    cost = f"The adjusted analysis has pairs − {slopes + 1} degrees of freedom."
    of_effects = table("Smallest detectable effect", effects, f"{footer} {cost}")
    return [table(title, powers, ""), of_effects] if powers else [of_effects]
