"""Subgroups in words and cells. The interaction leads, as one level's p-value is no finding."""

from paircal.pipelines.output.display import Cells
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import ABSENT, p_words, percent
from paircal.pipelines.results.phrases import contrast_words, effect_rounding, scale_name
from paircal.pipelines.results.tables import Interaction, Subgroup
from paircal.pipelines.results.variable_labels import category_label, labelled
from paircal.pipelines.wording import listed

WHY_MERGED = "Levels with one or two people in an arm are merged, and their estimates are withheld."


def interaction_sentence(content: Content, test: Interaction, entries: list[Subgroup]) -> str:
    """The test of one subgroup column."""
    name = labelled(content.design, test.variable)
    if test.p_value is None:
        return f"Whether the effect differs by {name} cannot be tested with these data."
    sentence = f"Test of whether the effect differs by {name}: interaction {p_words(test.p_value)}."
    if untested := [f"'{subgroup_name(content, entry)}'" for entry in entries if entry.reason]:
        sentence += f" The test leaves out {listed(untested, 12)}."
    return sentence


def subgroup_name(content: Content, entry: Subgroup) -> str:
    """Its category, under any label."""
    return category_label(content.design, entry.variable, entry.level)


def other_analysis(content: Content, entry: Subgroup) -> str | None:
    """The analysis that gave a level's estimate, if it is not the primary one."""
    return None if entry.analysis == content.mean.analysis else entry.analysis


def units_in(content: Content, entry: Subgroup) -> int:
    """How many pairs a level's estimate rests on, or without pairs how many clusters."""
    return content.design.scheme.count_units(entry.pairs, entry.clusters or 0)


def subgroup_cells(content: Content) -> list[Cells]:
    """A table for each subgroup column, titled by its test."""
    estimand, shown, tables = content.estimand, effect_rounding(content.mean), []
    interval = f"{percent(estimand.level)} interval"
    for test in content.tables[Interaction]:
        name = labelled(content.design, test.variable)
        entries = [each for each in content.tables[Subgroup] if each.variable == test.variable]
        some_left_out = any(e.left_out_control or e.left_out_intervention for e in entries)
        rows = []
        for entry in entries:
            other = other_analysis(content, entry)
            row = [
                subgroup_name(content, entry)
                + (f" ({other})" if other else "")
                + (" !" if entry.mostly_left_out else ""),
                ABSENT if entry.withheld else f"{units_in(content, entry):,}",
                f"{entry.participants_control:,} / {entry.participants_intervention:,}",
            ]
            if some_left_out:
                row.append(f"{entry.left_out_control:,} / {entry.left_out_intervention:,}")
            rows.append([*row, shown(entry.estimate), shown.interval(entry.lower, entry.upper)])
        footer = [
            f"{scale_name(content.design, estimand.scale).capitalize()}, "
            f"{contrast_words(estimand)}.",
            "Participants are counted control / intervention.",
            "Judge a difference between levels by the interaction, not by each level's interval.",
            *(
                f"'{subgroup_name(content, entry)}': {entry.reason}"
                for entry in entries
                if entry.reason
            ),
        ]
        if any(other_analysis(content, entry) for entry in entries):
            footer.append(
                f"A marked level is not {content.mean.analysis}, as it is too small for a "
                "regression of its own or its covariates do not vary."
            )
        if any(entry.withheld for entry in entries):
            footer.append(WHY_MERGED)
        if any(entry.mostly_left_out for entry in entries):
            footer.append("! Caution, as over half of this subgroup is left out.")
        title, counts = (
            interaction_sentence(content, test, entries),
            [content.design.scheme.units, "participants"],
        )
        if some_left_out:
            counts.append("left out")
        header = [name, *counts, "estimate", interval]
        tables.append(Cells(title, header, rows, 1, " ".join(footer)))
    return tables
