"""The balance table gathered by covariate, for the report and its plot."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from paircal.models.arrays import Floats
from paircal.pipelines.results.tables import Row


@dataclass(frozen=True, eq=False)
class Imbalance:
    """One number's effect size, or one category's odds ratio, in each pair; NaN if undefined."""

    name: str
    numeric: bool
    values: Floats
    rows: list[Row]


def covariate_name(row: Row) -> str:
    """Write "age", or "sex: female" for a category."""
    return str(row["covariate"] if row["level"] is None else f"{row['covariate']}: {row['level']}")


def imbalances(content: dict[str, Any]) -> list[Imbalance]:
    """The balance table's rows, by covariate and level."""
    found = []
    for name, group in groupby(content["balance"], covariate_name):
        rows = list(group)
        numeric = rows[0]["level"] is None
        values = [row["effect_size" if numeric else "odds_ratio"] for row in rows]
        found.append(Imbalance(name, numeric, np.array(values, dtype=float), rows))
    return found
