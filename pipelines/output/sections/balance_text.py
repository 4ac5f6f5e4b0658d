"""The baseline and balance tables gathered into the lines that a reader sees."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.tables import Balance, Baseline
from paircal.pipelines.results.variable_labels import category_line, labelled

_Described = TypeVar("_Described", Balance, Baseline)
_AFFIRMATIVE = {"yes", "y", "true"}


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


def lines(design: Design, entries: list[_Described]) -> Iterator[tuple[str, list[_Described]]]:
    """Each line's name, such as "age" or "sex: male", and its entries.

    Two categories mirror each other, so only one is given: the one that alone has a label, or the
    one that says yes, or else the last.
    """
    covariates: dict[tuple[str, str], dict[str | None, list[_Described]]] = {}
    for entry in entries:
        categories = covariates.setdefault((entry.of, entry.covariate), {})
        categories.setdefault(entry.level, []).append(entry)
    for (_, covariate), categories in covariates.items():
        shown = list(categories)
        if len(shown) == 2:
            has_label = [each in design.value_labels.get(covariate, {}) for each in shown]
            affirmative = str(shown[0]).lower() in _AFFIRMATIVE
            take_first = has_label[0] if has_label[0] != has_label[1] else affirmative
            shown = shown[:1] if take_first else shown[1:]
        for category in shown:
            if category is None:
                yield labelled(design, covariate), categories[category]
            else:
                yield category_line(design, covariate, category), categories[category]


def imbalances(content: Content) -> list[Imbalance]:
    """The balance table's lines."""
    found = []
    for name, entries in lines(content.design, content.tables[Balance]):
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
