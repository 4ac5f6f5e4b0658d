"""The balance table gathered into the lines that a reader sees."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.tables import Balance
from paircal.pipelines.results.variable_labels import category_line, labelled, says_yes


@dataclass(frozen=True, eq=False)
class Imbalance:
    """One number's effect size, or one category's odds ratio, in each pair; NaN if undefined.

    A cluster covariate's category is a number: the share of the cluster that is in it.
    """

    name: str
    numeric: bool
    of_clusters: bool
    values: Floats
    entries: list[Balance]


def one_of_two(design: Design, column: str, categories: list[str | None]) -> list[str | None]:
    """The categories to show. Of two, the one that says yes or alone has a label is enough."""
    if len(categories) != 2:
        return categories
    labels = design.value_labels.get(column, {})
    for shown in (
        [each for each in categories if says_yes(labels.get(str(each), str(each)))],
        [each for each in categories if each in labels],
        [each for each in categories if says_yes(str(each))],
        ["1"] if set(categories) == {"0", "1"} else [],
    ):
        if len(shown) == 1:
            return list(shown)
    return categories


def _lines(design: Design, entries: list[Balance]) -> Iterator[tuple[str, list[Balance]]]:
    """Each line's name, such as "age" or "sex: male". Two categories mirror each other."""
    covariates: dict[tuple[str, str], dict[str | None, list[Balance]]] = {}
    for entry in entries:
        categories = covariates.setdefault((entry.of, entry.covariate), {})
        categories.setdefault(entry.level, []).append(entry)
    for (_, covariate), categories in covariates.items():
        shown = one_of_two(design, covariate, list(categories))
        if len(shown) == 2:
            shown = shown[1:]
        for category in shown:
            name = labelled(design, covariate)
            if category is not None:
                name = category_line(design, covariate, category, alone=len(shown) == 1)
            yield name, categories[category]


def imbalances(content: Content) -> list[Imbalance]:
    """The balance table's lines."""
    found = []
    for name, entries in _lines(content.design, content.tables[Balance]):
        of_clusters = entries[0].of == "clusters"
        numeric = entries[0].level is None or of_clusters
        values = [entry.effect_size if numeric else entry.odds_ratio for entry in entries]
        found.append(Imbalance(name, numeric, of_clusters, np.array(values, dtype=float), entries))
    return found


def adjusted_covariates(content: Content) -> list[str]:
    """The cluster covariates that were really adjusted for, each once, whatever its categories."""
    if not (used := set(content.design.adjusted_for)):
        return []
    return list(
        dict.fromkeys(
            entry.covariate
            for entry in content.tables[Balance]
            if entry.of == "clusters"
            and (entry.covariate if entry.level is None else f"{entry.covariate}[{entry.level}]")
            in used
        )
    )


def cluster_sd_words(design: Design) -> str:
    """What a cluster covariate's difference is divided by. Pair summaries have no clusters."""
    return "the sd of its differences" if design.outcome is None else "its sd over all clusters"
