"""Columns, categories and arms under their labels: those of --labels, or else the file's own."""

import re
from collections import Counter

from paircal.pipelines.results.content import Design, PlanContent
from paircal.pipelines.results.entries import Record
from paircal.pipelines.wording import listed


def column_labels(design: Design) -> dict[str, str]:
    """Each labelled column's label, followed by its name where two would else look the same."""
    uses = Counter(design.labels.values())
    uses.update(name for name in design.covariates or () if name not in design.labels)
    return {
        name: text if uses[text] == 1 else f"{text} ({name})"
        for name, text in design.labels.items()
    }


def labelled(design: Design, name: str) -> str:
    """A column's label, or its name if it has none."""
    return column_labels(design).get(name, name)


def listed_labels(design: Design, names: list[str]) -> str:
    """Write "Age, Sex and site", however many there are."""
    return listed((labelled(design, name) for name in names), len(names))


def with_labels(design: Design, text: str) -> str:
    """A phrase such as "'age' is missing", with labels in place of the names that it quotes."""
    labels = {f"'{name}'": label for name, label in column_labels(design).items()}
    if not labels:
        return text
    return re.sub("|".join(map(re.escape, labels)), lambda found: labels[found[0]], text)


def category_label(design: Design, column: str, category: str) -> str:
    """A category's label, followed by its value if another has that label too."""
    labels = design.value_labels.get(column, {})
    label = labels.get(category, category)
    shared = category in labels and list(labels.values()).count(label) > 1
    return f"{label} ({category})" if shared else label


def says_yes(text: str) -> bool:
    """Whether a category or its label means only that its column applies."""
    return text.lower() in ("yes", "y", "true")


def category_line(design: Design, column: str, category: str, alone: bool) -> str:
    """Write "Sex: boy". A column's one line needs no "yes", nor a name if its label says it all."""
    label = design.value_labels.get(column, {}).get(category, category)
    if alone and says_yes(label):
        return labelled(design, column)
    every = (text for labels in design.value_labels.values() for text in set(labels.values()))
    stands_alone = label != category and list(every).count(label) == 1 and label.lower() != "no"
    if alone and stands_alone and column not in design.labels:
        return label
    return f"{labelled(design, column)}: {label}"


def arm_label(design: Design, arm: str) -> str:
    """The label of "control" or "intervention", or else that arm's value in the data."""
    return design.arm_labels.get(arm, str(getattr(design, arm)))


def result_names(plan: PlanContent) -> dict[str, str]:
    """What to call each of several results. A name that a plan gave it is kept."""
    designs = {name: content.design for name, content in plan.outcomes.items()}
    names = {}
    for name, design in designs.items():
        outcome = labelled(design, str(design.outcome))
        as_in_data = f"{design.intervention} vs {design.control}"
        comparison = f"{arm_label(design, 'intervention')} vs {arm_label(design, 'control')}"
        names[name] = {
            design.outcome: outcome,
            as_in_data: comparison,
            f"{design.outcome}: {as_in_data}": f"{outcome}: {comparison}",
        }.get(name, name)
    uses = Counter(names.values())
    return {name: text if uses[text] == 1 else f"{text} ({name})" for name, text in names.items()}


def failed_name(plan: PlanContent, failure: Record) -> str:
    """What to call an outcome that failed. It has no labels of its own, but the others do."""
    return labelled(next(iter(plan.outcomes.values())).design, failure["name"])
