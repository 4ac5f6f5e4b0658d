"""The results of a plan."""

from typing import Any

import pandas as pd

from paircal.pipelines.api.result import Result, Saveable
from paircal.pipelines.output.display import plan_cells
from paircal.pipelines.output.notebook import html_text, table_html
from paircal.pipelines.output.text import paragraph, table_text
from paircal.pipelines.results.content import PlanContent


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
        table = pd.DataFrame(self._summary).drop(
            columns=["tau2", "caution", "primary"], errors="ignore"
        )
        return table.astype(dict.fromkeys(numbers, float))

    def _saved(self) -> PlanContent:
        outcomes = {name: result._saved() for name, result in self.results.items()}
        return PlanContent(self._plan, self._summary, outcomes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanResult) and vars(self) == vars(other)

    def _text(self, all_rows: bool) -> str:
        parts = [paragraph(self._plan["title"]), table_text(plan_cells(self._saved()))]
        for name, result in self.results.items():
            parts += [paragraph(f"══ {name} ══"), result._text(all_rows)]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = (
            f"<h4>{html_text(name)}</h4>{each._repr_html_()}" for name, each in self.results.items()
        )
        table = table_html(plan_cells(self._saved()))
        return f"<h3>{html_text(self._plan['title'])}</h3>{table}{''.join(parts)}"
