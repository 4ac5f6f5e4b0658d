"""The results that a paper reports, under the names that its reader sees."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.sections.results_table import arm_heading
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.variable_labels import labelled, result_names
from paircal.pipelines.wording import listed


@dataclass(frozen=True)
class Paper:
    """One result or several, by name."""

    results: dict[str, Content]
    plan: PlanContent | None

    @classmethod
    def of(cls, outcomes: Mapping[str, Content], plan: PlanContent | None) -> "Paper":
        """From what a report is made of."""
        if plan:
            names = result_names(plan)
            return cls({names[name]: each for name, each in outcomes.items()}, plan)
        design = outcomes[""].design
        return cls({labelled(design, str(design.outcome)): outcomes[""]}, None)

    @property
    def title(self) -> str:
        """The plan's title, unless that is only the default, which names its file."""
        plan = self.plan.plan if self.plan else {}
        if plan.get("name") and plan["name"] not in plan["title"]:
            return str(plan["title"])
        return "Results of a cluster randomized trial"

    @property
    def comparisons(self) -> list[dict[str, Content]]:
        """The results of each two arms that are compared. Most trials have one such comparison."""
        by_arms: dict[tuple[str, ...], dict[str, Content]] = defaultdict(dict)
        for name, content in self.results.items():
            by_arms[tuple(getattr(content.design, arm) for arm in ARMS)][name] = content
        return list(by_arms.values())

    def naming(self, names: list[str]) -> str:
        """Write "a and b", or name the two arms that just these results compare."""
        for results in self.comparisons:
            if names == list(results) and len(names) > 1:
                design = results[names[0]].design
                return " vs ".join(arm_heading(design, arm) for arm in ARMS[::-1])
        return listed(names, len(names))

    def lead(self, name: str) -> str:
        """What opens a paragraph on one result. The only result needs no name."""
        return f"{name}." if len(self.results) > 1 else ""
