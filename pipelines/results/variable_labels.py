"""Columns under the variable labels of a Stata, SPSS or SAS file."""

from collections import Counter

from paircal.pipelines.results.content import Design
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
