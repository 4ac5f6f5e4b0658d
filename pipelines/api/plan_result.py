"""The results of a plan, or of several outcomes or interventions."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import NoEffectError, PaircalWarning
from paircal.pipelines.account.writing import with_account
from paircal.pipelines.api.result import Result, Saveable
from paircal.pipelines.output.notebook import html_text, table_html
from paircal.pipelines.output.outline import (
    brief_sections,
    heading,
    plan_sections,
    sections,
    summary_section,
)
from paircal.pipelines.output.sections.summary import summary_cells
from paircal.pipelines.output.text import as_text, paragraph
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.entries import Record, as_record, plain
from paircal.pipelines.results.phrases import primary_means
from paircal.pipelines.results.variable_labels import result_names
from paircal.pipelines.spec.spelling import shown


class PlanResult(Saveable):
    """A result for each outcome or comparison, and their primary results side by side.

    `run` returns one, and so does `analyze` given several outcomes or interventions.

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
        """Each outcome's primary result, with its arms' means, and `p_holm` where it is marked."""
        numbers = ("estimate", "lower", "upper", "se", "p_value", "p_holm")
        table = pd.DataFrame(self._summary).drop(
            columns=["tau2", "caution", "primary"], errors="ignore"
        )
        return table.astype(dict.fromkeys(numbers, float))

    @property
    def failed(self) -> dict[str, str]:
        """The outcomes whose effect does not exist, with the reasons. They are not in `results`."""
        return {each["name"]: each["reason"] for each in self._saved().failed}

    def _saved(self) -> PlanContent:
        outcomes = {name: result._saved() for name, result in self.results.items()}
        return PlanContent(self._plan, self._summary, outcomes)

    def _with_exhibits(self) -> PlanContent:
        outcomes = {name: result._with_exhibits() for name, result in self.results.items()}
        return PlanContent(self._plan, self._summary, outcomes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanResult) and vars(self) == vars(other)

    def _text(self, all_rows: bool) -> str:
        saved = self._saved()
        views = {name: result._view(all_rows) for name, result in self.results.items()}
        if all_rows:
            shown = [summary_section(saved)]
            for name, view in views.items():
                shown += [heading(saved, name), *sections(view)]
        elif saved.from_file:
            shown = plan_sections(saved, views)
        else:
            shown = brief_sections(saved)
        return f"{paragraph(self._plan['title'])}\n\n{as_text(shown)}"

    def _repr_html_(self) -> str:
        names = result_names(self._saved())
        parts = (
            f"<h4>{html_text(names[name])}</h4>{each._repr_html_()}"
            for name, each in self.results.items()
        )
        table = table_html(summary_cells(self._saved()))
        return f"<h3>{html_text(self._plan['title'])}</h3>{table}{''.join(parts)}"


def failure(name: str, error: NoEffectError, holm: bool) -> Record:
    """What a plan records of an outcome that gave no effect."""
    return {"name": name, "reason": shown(error.message), "holm": holm}


def with_failures(plan: Record, failures: list[Record]) -> Record:
    """A plan's record with its failed outcomes, each of which also raises a warning."""
    for each in failures:
        warnings.warn(f"'{each['name']}' failed. {each['reason']}", PaircalWarning, stacklevel=5)
    return plan | {"failed": failures} if failures else plan


def side_by_side(
    plan: dict[str, Any], contents: dict[str, Content], marked: Collection[str]
) -> PlanResult:
    """Gather finished analyses, with Holm's adjustment across those whose names are `marked`."""
    # A Bayesian primary result has no p-value to adjust.
    marked = [n for n in marked if not contents[n].tables.probabilities_of(contents[n].primary)]
    p_values = [contents[name].primary.p_value for name in marked]
    # An outcome that failed still counts as a test.
    p_values += [None for each in plan.get("failed", ()) if each["holm"]]
    adjusted, summary = dict(zip(marked, holm(np.array(p_values, float)), strict=False)), []
    for name, content in contents.items():
        control, intervention = primary_means(content.primary, content.tables)
        summary.append(
            {
                "name": name,
                **as_record(content.primary),
                "holm": name in marked,
                "p_holm": plain(adjusted.get(name)),
                "mean_control": control,
                "mean_intervention": intervention,
            }
        )
    peers = list(contents.values())
    results = {name: Result(with_account(each, peers)) for name, each in contents.items()}
    return PlanResult(plan, summary, results)


def holm(p_values: Floats) -> Floats:
    """Holm's step-down adjustment. A missing p-value stays missing, yet counts as a test."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
