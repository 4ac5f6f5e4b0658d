"""Columns under the variable labels of a Stata, SPSS or SAS file."""

from collections import Counter

from paircal.pipelines.results.content import Design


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
