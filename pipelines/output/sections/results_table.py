"""The results as a journal prints them: what each arm showed, then the effects."""

from collections.abc import Iterator, Mapping

from paircal.models.trial.assignment import ARMS
from paircal.models.trial.scales import DIFFERENCE, RATIO
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections.subgroup_text import WHY_MERGED
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.numbers import ABSENT, Rounding, percent, probability
from paircal.pipelines.results.phrases import (
    WithInterval,
    arm_rounding,
    contrast_words,
    effect_numbers,
    horizon_words,
    icc_words,
    in_points,
    primary_means,
    scale_name,
)
from paircal.pipelines.results.tables import Arm, Effect, Interaction, OtherScale, Subgroup
from paircal.pipelines.results.variable_labels import arm_label, category_label, labelled
from paircal.pipelines.wording import listed

INDENT = "\N{EM SPACE}"
_ANALYSES = {
    "crude": "Crude effects use no covariates.",
    "calibrated": "Calibrated effects give both arms the same mix of participants' covariates.",
    "adjusted": "Adjusted effects also allow for covariates of whole clusters.",
}


def arm_heading(design: Design, arm: str) -> str:
    """An arm's label, or "Control" or "Intervention" if the data have only a code for it."""
    label = arm_label(design, arm)
    is_code = label.lower() in ("true", "false", "yes", "no") or not any(map(str.isalpha, label))
    text = arm if is_code and arm not in design.arm_labels else label
    return text.capitalize() if text == arm else text


def _arm_headings(results: Mapping[str, Content]) -> list[str]:
    """Each arm's own name, if all the results have the same one."""
    names = [{arm_heading(each.design, arm) for each in results.values()} for arm in ARMS]
    return [
        own.pop() if len(own) == 1 else arm.capitalize()
        for arm, own in zip(ARMS, names, strict=True)
    ]


def _observed(content: Content) -> tuple[list[str], str]:
    """Each arm's data, and what those figures are."""
    design = content.design
    arms = [arm for arm in content.tables[Arm] if arm.analysis == "crude"]
    if not arms:
        return [ABSENT, ABSENT], ""
    events = [f"{round(arm.events or 0, 1):,.12g}" for arm in arms]
    if design.follow_up:
        # With censoring, a share of the participants would understate the risk.
        cells = [f"{n}/{arm.outcomes:,}" for n, arm in zip(events, arms, strict=True)]
        return cells, f"events by {horizon_words(design)}/N"
    if design.is_risk:
        cells = [
            f"{n}/{arm.outcomes:,} ({(arm.events or 0) / arm.outcomes:.1%})"
            for n, arm in zip(events, arms, strict=True)
        ]
        return cells, "events/N (%)"
    if design.exposure:
        shown = Rounding.like((arms[0].exposure or 0) / 100)
        cells = [f"{n}/{shown(arm.exposure)}" for n, arm in zip(events, arms, strict=True)]
        return cells, f"events/{labelled(design, design.exposure)}"
    shown = Rounding.like(*(arm.observed_sd and arm.observed_sd / 3 for arm in arms))
    cells = [f"{a.outcomes:,}; {shown(a.observed_mean)} ({shown(a.observed_sd)})" for a in arms]
    return cells, "N; mean (sd)"


def _on_the_arms(results: Mapping[str, Content]) -> str:
    kinds = dict.fromkeys(filter(None, (_observed(each)[1] for each in results.values())))
    imputed = any((each.design.imputations or 1) > 1 for each in results.values())
    source = "averaged over any imputations" if imputed else "as observed"
    if any(each.design.row_weights for each in results.values()):
        source += ", without the sampling weights"
    return f"Each arm has {', or '.join(kinds)}, {source}." if kinds else ""


def observed_cells(results: Mapping[str, Content]) -> Cells:
    """What each arm showed, with its denominator, for several results by their names."""
    with_arms = {name: each for name, each in results.items() if each.tables[Arm]}
    rows = [[name, *_observed(content)[0]] for name, content in with_arms.items()]
    header = ["", *_arm_headings(results)]
    return Cells("What was observed", header, rows, 1, _on_the_arms(results))


def with_interval(content: Content, effect: WithInterval, like: Effect | OtherScale) -> str:
    """Such as "3.2 (1.4 to 5.0)", on the scale of `like` and rounded as that is."""
    estimate, interval = effect_numbers(content.design, effect, like)
    return estimate if interval == ABSENT else f"{estimate} ({interval})"


def effect_name(design: Design, effect: Effect | OtherScale) -> str:
    """Its measure, with any unit."""
    unit = ", percentage points" if in_points(design, effect) else ""
    return f"{scale_name(design, effect.scale)}{unit}"


def interval_name(results: Mapping[str, Content]) -> str:
    """Such as "95% CI"."""
    levels = {percent(each.estimand.level) for each in results.values()}
    bayesian = any(each.tables.probabilities_of(each.primary) for each in results.values())
    return " ".join([*(levels if len(levels) == 1 else ()), "interval" if bayesian else "CI"])


def _crude(content: Content) -> Effect:
    """The plain comparison of the arms, which may itself be the primary result."""
    return content.crude or content.mean


def results_cells(
    results: Mapping[str, Content], holm: Mapping[str, float | None], failed: list[str]
) -> Cells:
    """A line for each result, by its name. `holm` has the adjusted p-values of those with one."""
    has_crude = any(_crude(each) != each.primary for each in results.values())
    analyses = {each.primary.analysis for each in results.values()}
    interval, rows = interval_name(results), []
    for name, content in results.items():
        design, primary, crude = content.design, content.primary, _crude(content)
        measure = effect_name(design, primary)
        row = [name, measure + (f" ({primary.analysis})" if len(analyses) > 1 else "")]
        row += _observed(content)[0]
        if has_crude:
            same_scale = crude.scale == primary.scale
            cell = with_interval(content, crude, primary if same_scale else crude)
            named = cell if same_scale else f"{effect_name(design, crude)} {cell}"
            row += [named, probability(crude.p_value)]
        row += [with_interval(content, primary, primary), probability(primary.p_value)]
        if holm:
            row.append(probability(holm[name]) if name in holm else "")
        further = _further_rows(content, has_crude)
        rows += [row, *(each + [""] * (len(row) - len(each)) for each in further)]
    title = next(iter(analyses)).capitalize() if len(analyses) == 1 else "Primary"
    header = ["Outcome", "Effect", *_arm_headings(results)]
    if has_crude:
        header += [f"Crude ({interval})", "p"]
        title = "Primary" if title == "Crude" else title
    header += [f"{title} ({interval})", "p"]
    if holm:
        header.append("Holm p")
    rows += [[name, "not estimable"] + [""] * (len(header) - 2) for name in failed]
    return Cells("Outcomes and effects", header, rows, 2, " ".join(_footer(results, has_crude)))


def _second_scale(content: Content) -> list[OtherScale]:
    """The relative effect beside an absolute one, or the reverse: crude, then as the primary is."""
    wanted = DIFFERENCE if content.primary.is_ratio else RATIO
    by_analysis = {e.analysis: e for e in content.tables[OtherScale] if e.scale == wanted.name}
    analyses = ["crude", content.primary.analysis]
    return [by_analysis[name] for name in analyses] if by_analysis.keys() >= set(analyses) else []


def _further_rows(content: Content, has_crude: bool) -> Iterator[list[str]]:
    """The starts of the lines under a result's first: its restricted means and its second scale."""
    design = content.design
    if design.restricted_mean:
        means = primary_means(content.primary, content.tables)
        yield ["", "estimated restricted mean time", *map(arm_rounding(content.mean, means), means)]
    if both := _second_scale(content):
        row = ["", effect_name(design, both[-1]), "", ""]
        for each in both if has_crude else both[1:]:
            row += [with_interval(content, each, both[-1]), ""]
        yield row


def _by_value(values: Mapping[str, str]) -> str:
    """The one value that all the results have, or else each with the results that have it."""
    distinct = dict.fromkeys(values.values())
    if len(distinct) == 1:
        return next(iter(distinct))
    named = ((value, [name for name in values if values[name] == value]) for value in distinct)
    return "; ".join(f"{value} for {listed(names, len(names))}" for value, names in named)


def _footer(results: Mapping[str, Content], has_crude: bool) -> list[str]:
    footer = [_on_the_arms(results)]
    for kind, scale in (("Differences", DIFFERENCE), ("Ratios", RATIO)):
        if directions := {
            name: contrast_words(each.estimand, scale.name)
            for name, each in results.items()
            if each.primary.is_ratio == scale.is_ratio or _second_scale(each)
        }:
            footer.append(f"{kind} are {_by_value(directions)}.")
    if len({each.estimand.level for each in results.values()}) > 1:
        levels = {name: percent(each.estimand.level) for name, each in results.items()}
        footer.append(f"Intervals are {_by_value(levels)}.")
    if bayesian := [
        name for name, each in results.items() if each.tables.probabilities_of(each.primary)
    ]:
        footer.append(
            f"For {listed(bayesian, len(bayesian))}, the primary effect is Bayesian and has a "
            "credible interval."
        )
    footer.append(
        "Effects are estimated from the clusters' means, so they need not follow exactly from the "
        "arms' totals."
    )
    if has_crude:
        used = {"crude", *(each.primary.analysis for each in results.values())}
        footer += [meaning for name, meaning in _ANALYSES.items() if name in used]
    designs = {name: each.design for name, each in results.items() if each.design.icc is not None}
    if iccs := [f"{name} {icc_words(each).replace('-', '−')}" for name, each in designs.items()]:
        footer.append(f"Intracluster correlation: {'; '.join(iccs)}.")
    if any(None in (each.primary.lower, each.primary.p_value) for each in results.values()):
        footer.append(f"{ABSENT} Not available.")
    return list(filter(None, footer))


def subgroup_results_cells(results: Mapping[str, Content]) -> Cells:
    """Every result's subgroups in one table, each column with its test of interaction."""
    rows = []
    for name, content in results.items():
        design, like = content.design, content.mean
        for test in content.tables[Interaction]:
            heading = f"{name} ({effect_name(design, like)}), by {labelled(design, test.variable)}"
            rows.append([heading, "", "", probability(test.p_value)])
            for entry in content.tables[Subgroup]:
                if entry.variable == test.variable:
                    rows.append(_subgroup_row(content, entry, like))
    control, intervention = _arm_headings(results)
    footer = f"Participants are counted {control} / {intervention}, with or without an outcome."
    entries = [entry for each in results.values() for entry in each.tables[Subgroup]]
    if any(entry.mostly_left_out for entry in entries):
        footer += (
            " * Over half of this subgroup could not be analysed, so its estimate may not hold for "
            "the whole of it."
        )
    if any(entry.withheld for entry in entries):
        footer += f" {WHY_MERGED}"
    if any(entry.reason for entry in entries):
        footer += " † Not in the test of interaction."
    header = ["", "Participants", f"Effect ({interval_name(results)})", "Interaction p"]
    return Cells("Subgroups", header, rows, 1, footer).explaining_blanks("The data are too few.")


def _subgroup_row(content: Content, entry: Subgroup, like: Effect) -> list[str]:
    name = category_label(content.design, entry.variable, entry.level)
    if entry.analysis not in (None, content.primary.analysis):
        name += f" ({entry.analysis})"
    if entry.mostly_left_out:
        name += " *"
    if entry.reason:
        name += " †"
    people = f"{entry.participants_control:,} / {entry.participants_intervention:,}"
    return [f"{INDENT}{name}", people, with_interval(content, entry, like), ""]
