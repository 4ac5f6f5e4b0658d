"""A power calculation as sentences and tables."""

import math
from collections.abc import Iterator

from paircal.models.planning.power import PlannedDesign
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_CLUSTERS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.planning.planning_result import PlanningResult
from paircal.pipelines.planning.power_calculation import Calculation
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.numbers import ABSENT, percent
from paircal.pipelines.wording import counted, listed


def power_table(calculation: Calculation, inputs: Record) -> PlanningResult:
    """Each analysis's power, with what was asked and stated for the record."""
    question, basis = calculation.question, calculation.basis
    layouts = [str(design) for design in calculation.designs]
    record = inputs | basis.inputs
    record |= {"strata": layouts} if question.strata else {"pairs": list(question.pairs)}
    record |= {
        "solve": question.solve,
        "effect": question.effect,
        "margin": question.margin,
        "effect_prior": question.effect_prior and str(question.effect_prior),
        "scale": basis.scale.name,
        "level": calculation.level,
        "power": question.power,
    }
    opening = " ".join(filter(None, _opening(calculation)))
    cells = [_solutions(calculation)] if question.solve else _tables(calculation)
    notes = [*basis.notes, *_notes(calculation, inputs)]
    return PlanningResult(
        "power", record, calculation.rows, notes, opening, cells + basis.showed, calculation.curve()
    )


def _notes(calculation: Calculation, inputs: Record) -> Iterator[Note]:
    question = calculation.question
    if question.solve == "clusters" and question.pairs:
        yield Kind.not_used.note(f"{mention('pairs')} was not used, as it is solved for.")
    if question.solve == "cluster-size" and "cluster_size" in inputs:
        yield Kind.not_used.note(f"{mention('cluster_size')} was not used, as it is solved for.")


def _aim(calculation: Calculation) -> str:
    question, scale = calculation.question, calculation.basis.scale
    if question.margin is None:
        return (
            f"{percent(question.power)} power for {scale.comparison} of {question.effect:g}, "
            f"two-sided at {percent(1 - calculation.level)}"
        )
    effect = scale.no_effect if question.effect is None else question.effect
    return (
        f"{percent(question.power)} power to show non-inferiority, one-sided at "
        f"{percent((1 - calculation.level) / 2)}, with a margin of {question.margin:g} and a true "
        f"{scale.name.replace('-', ' ')} of {effect:g}"
    )


def _layout(row: Record) -> str:
    return str(row.get("pairs") or row.get("strata") or ABSENT)


def _design_words(row: Record) -> str:
    if "pairs" in row:
        return counted(row["pairs"], "pair")
    return f"{row['clusters']:,} clusters ({row['strata']})"


def _opening(calculation: Calculation) -> Iterator[str]:
    question, basis = calculation.question, calculation.basis
    if calculation.effect is None:
        yield (
            f"The smallest {basis.scale.name.replace('-', ' ')} that the primary analysis detects "
            f"with {percent(question.power)} power, two-sided at {percent(1 - calculation.level)}."
        )
        return
    yield f"The aim is {_aim(calculation)}."
    yield basis.arms
    for analysis in basis.variances:
        subject = f"The {analysis} mean" if len(basis.variances) > 1 else "The trial"
        rows = [row for row in calculation.rows if row["analysis"] == analysis]
        if question.solve == "cluster-size":
            yield from (_size_needed(subject, row, basis.person_time) for row in rows)
        elif question.solve:
            needed = [_design_words(row) for row in rows if row["clusters"]]
            too_many = f"more than {MAX_CLUSTERS:,} clusters"
            yield f"{subject} needs {' or '.join(needed) or too_many}."
        elif enough := [row for row in rows if row["power"] >= question.power]:
            yield f"{subject} has that with {_design_words(enough[0])}."
        else:
            yield f"{subject} falls short with {'all of these' if rows[1:] else 'this design'}."


def _size_needed(subject: str, row: Record, person_time: bool) -> str:
    opening, size = f"With {_design_words(row)}", row["cluster_size"]
    if size is None:
        return (
            f"{opening}, no cluster size is enough for {subject.lower()}: its power levels off at "
            f"{row['power']:.1%}, so it needs more clusters."
        )
    amount = f"a person-time of {_size(size)}" if person_time else counted(size, "participant")
    return f"{opening}, {subject.lower()} needs {amount} a cluster."


def _size(size: float) -> str:
    return f"{size:,.0f}" if size >= 1000 else f"{size:.4g}"


def _share(value: float) -> str:
    return ">99.9%" if value > 0.999 else f"{value:.1%}"


def _assurance_words(calculation: Calculation) -> str:
    prior, scale = calculation.question.effect_prior, calculation.basis.scale
    if not prior:
        return ""
    aim = f"an interval wholly {'above' if calculation.side > 0 else 'below'} {scale.no_effect:g}"
    if calculation.margin is not None:
        aim = "showing non-inferiority"
    on = "the log of the ratio" if scale.is_ratio else "the effect"
    return f"Assurance: the chance of {aim}, with the prior {prior} on {on}."


def _solutions(calculation: Calculation) -> Cells:
    question, rows = calculation.question, calculation.rows
    shares = ["power", "assurance"] if question.effect_prior else ["power"]
    body = [
        [
            row["analysis"],
            _layout(row),
            ABSENT if row["clusters"] is None else f"{row['clusters']:,}",
            ABSENT if row["cluster_size"] is None else _size(row["cluster_size"]),
            *(_share(row[name]) for name in shares),
        ]
        for row in rows
    ]
    layout = "strata" if question.strata else "pairs"
    footer = [_assurance_words(calculation)]
    if question.solve == "clusters" and question.strata:
        footer.append("Only whole multiples of the layout were tried.")
        first = calculation.designs[0]
        if (factor := math.gcd(*(count for counts in first.strata for count in counts))) > 1:
            finer = PlannedDesign(tuple((a // factor, b // factor) for a, b in first.strata))
            footer.append(f'The layout "{finer}" takes smaller steps.')
    header = ["analysis", layout, "clusters", "cluster size", *shares]
    return Cells("The least that is enough", header, body, 2, " ".join(footer).strip())


def _tables(calculation: Calculation) -> list[Cells]:
    question, analyses = calculation.question, list(calculation.basis.variances)
    columns: dict[str, dict[str, list[str]]] = {"power": {}, "assurance": {}, "detectable": {}}
    if calculation.margin is not None:
        del columns["detectable"]
    for row in calculation.rows:
        for figure, own in columns.items():
            value, name = row[figure], f"{figure}, {row['analysis']}" if analyses[1:] else figure
            if figure == "detectable":
                shown = ABSENT if value is None else f"{value:#.3g}".rstrip(".")
                own.setdefault(name, []).append(shown)
            elif value is not None:
                own.setdefault(name, []).append(_share(value))
    footers = {
        "power": "",
        "assurance": _assurance_words(calculation),
        "detectable": f"Detectable: with {percent(question.power)} power.",
    }
    if any(row["detectable"] is None for row in calculation.rows):
        footers["detectable"] += f" {ABSENT}: no possible effect has that power."
    firsts = calculation.rows[:: len(analyses)]
    leading = {"pairs": list(map(_layout, firsts))}
    if question.strata:
        leading = {"strata": leading["pairs"], "clusters": [f"{r['clusters']:,}" for r in firsts]}

    def table(figures: list[str]) -> Cells:
        body = leading | {name: cells for each in figures for name, cells in columns[each].items()}
        footer = " ".join(filter(None, (footers[each] for each in figures)))
        rows = list(map(list, zip(*body.values(), strict=True)))
        names = ["the smallest detectable effect" if f == "detectable" else f for f in figures]
        return Cells(listed(names).capitalize(), list(body), rows, 1, footer)

    figures = [figure for figure, own in columns.items() if own]
    # More figures side by side would not fit in a terminal.
    if len(figures) * len(analyses) > 4:
        return [table([figure]) for figure in figures]
    return [table(figures)]
