"""The effect among compliers in cells, with its assumptions in words."""

from paircal.pipelines.output.display import Cells
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.results.phrases import contrast_words, scale_name
from paircal.pipelines.results.tables import Arm, Compliers

ASSUMPTIONS = (
    "This assumes that the offer acts only through receiving the intervention, which spillover "
    "within a cluster breaks, and that no one does the opposite of what they are offered."
)


def complier_cells(content: Content) -> list[Cells]:
    """Its table, or none if no column said who received the intervention."""
    return [_cells(content, entry) for entry in content.tables[Compliers]]


def _cells(content: Content, entry: Compliers) -> Cells:
    design, estimand = content.design, content.estimand
    shown = Rounding.like(entry.se, entry.estimate)
    effect = shown(entry.estimate), shown.interval(entry.lower, entry.upper), shown.se(entry.se)
    rows = [
        ["uptake with control", f"{entry.uptake_control:z.1%}", "", ""],
        ["uptake with the intervention", f"{entry.uptake_intervention:z.1%}", "", ""],
        [f"{scale_name(design, estimand.scale)} among compliers", *effect],
    ]
    control, intervention = (arm.outcomes for arm in content.tables[Arm][:2])
    footer = (
        f"The {content.mean_word} effect over the difference in uptake, with Fieller's interval. "
        "It does not replace the primary result. Of those with an outcome, "
        f"{entry.received_intervention:,.0f} of {intervention:,} received the intervention in its "
        f"arm, and {entry.received_control:,.0f} of {control:,} in the control arm. Uptake is "
        f"estimated from these as the {content.mean_word} result is, with the same weights and "
        "any covariates."
    )
    title = f"Uptake, and the effect of receiving the intervention ({contrast_words(estimand)})"
    header = ["", "estimate", f"{percent(estimand.level)} interval", "se"]
    return Cells(title, header, rows, 1, footer).explaining_blanks("The cautions say why.")
