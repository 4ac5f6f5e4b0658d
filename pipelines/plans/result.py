"""The results of a plan."""

import copy
from typing import Any

import pandas as pd

from paircal.pipelines.results.display import Cells
from paircal.pipelines.results.headline import contrast_words, row_rounding
from paircal.pipelines.results.numbers import percent, probability
from paircal.pipelines.results.result import FORMAT, Result, Saveable
from paircal.pipelines.results.text import html_text, paragraph, table_html, table_text


class PlanResult(Saveable):
    """What `run` returns: a result for each outcome, and their primary rows side by side.

    Attributes
    ----------
    results : dict of str to Result
        By the outcomes' names, in the plan's order.
    """

    def __init__(
        self, plan: dict[str, Any], summary: list[dict[str, Any]], results: dict[str, Result]
    ) -> None:
        self._plan = plan
        self._summary = summary
        self.results = results

    @property
    def summary(self) -> pd.DataFrame:
        """Each outcome's primary row, with `p_holm` where the plan marks it."""
        numbers = ("estimate", "lower", "upper", "se", "p_value", "p_holm")
        table = pd.DataFrame(self._summary).drop(columns=["tau2", "caution"])
        return table.astype(dict.fromkeys(numbers, float))

    def to_dict(self) -> dict[str, Any]:
        """Everything but the posterior draws and covariances, as plain Python values."""
        outcomes = [{"name": name, "result": each.to_dict()} for name, each in self.results.items()]
        own = copy.deepcopy({"format": FORMAT, "plan": self._plan, "summary": self._summary})
        return own | {"outcomes": outcomes}

    def _cells(self) -> Cells:
        rows = []
        for row in self._summary:
            shown, estimand = row_rounding(row), self.results[row["name"]]._content["estimand"]
            rows.append(
                [
                    row["name"],
                    f"{row['analysis']} {row['scale']}, {contrast_words(estimand)}",
                    shown(row["estimate"]),
                    f"{percent(estimand['level'])}: {shown.interval(row['lower'], row['upper'])}",
                    probability(row["p_value"]),
                    probability(row["p_holm"]),
                ]
            )
        marked = sum(row["holm"] for row in self._summary)
        footer = (
            f"Holm's adjustment is across the {marked} marked outcomes; intervals are not adjusted."
        )
        header = ["outcome", "effect", "estimate", "interval", "p", "Holm p"]
        return Cells("Primary results", header, rows, 2, footer if marked else "")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanResult) and vars(self) == vars(other)

    def __repr__(self) -> str:
        parts = [paragraph(self._plan["title"]), table_text(self._cells())]
        for name, result in self.results.items():
            parts += [paragraph(f"══ {name} ══"), str(result)]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = (
            f"<h4>{html_text(name)}</h4>{each._repr_html_()}" for name, each in self.results.items()
        )
        return (
            f"<h3>{html_text(self._plan['title'])}</h3>{table_html(self._cells())}{''.join(parts)}"
        )
