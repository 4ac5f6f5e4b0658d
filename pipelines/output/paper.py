"""The sections of paper.docx: what a journal article needs, then a page for its author.

They name no option, condition, file or code, and list no clusters.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.blocks import Block, Paragraph, Picture, Section, TableGroup
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections import summary
from paircal.pipelines.output.sections.references import cited_in
from paircal.pipelines.output.sections.results_table import (
    arm_heading,
    results_cells,
    subgroup_results_cells,
)
from paircal.pipelines.output.sections.trial_tables import WHY_WITHHELD, WITHHELD, baseline_cells
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.phrases import software
from paircal.pipelines.results.tables import CONDITION_FALSE, Arm, Baseline, FlowStep
from paircal.pipelines.results.variable_labels import failed_name, labelled, result_names
from paircal.pipelines.wording import listed


@dataclass(frozen=True)
class Paper:
    """One result or several, under the names that a reader sees."""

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
        """Write "For a and b:", or name the arms that they compare. All results need no name."""
        if len(names) == len(self.results):
            return ""
        for results in self.comparisons:
            if names == list(results) and len(names) > 1:
                design = results[names[0]].design
                return f"For {' vs '.join(arm_heading(design, arm) for arm in ARMS[::-1])}:"
        return f"For {listed(names, len(names))}:"


def paper_sections(paper: Paper, flows: list[Picture], effects: list[Picture]) -> list[Section]:
    """The sections in order, given the figures."""
    subgroups = subgroup_results_cells(paper.results)
    methods = list(_methods(paper))
    cited = cited_in(" ".join(paragraph.text for paragraph in methods))
    baselines = [cells for cells in _baselines(paper) if cells.rows]
    every = [
        Section("flow", "Participant flow", list(flows)),
        Section("baseline", "Baseline", [TableGroup("baseline", baselines)] if baselines else []),
        Section("result", "Results", [TableGroup("results", [_results(paper)])], page="landscape"),
        Section("effects", "Effects", list(effects), page="portrait"),
        Section(
            "subgroups",
            "Subgroups",
            [TableGroup("subgroups", [subgroups])] if subgroups.rows else [],
        ),
        Section("methods", "Statistical methods", list(methods)),
        Section("references", "References", [Paragraph(each, "small") for each in cited]),
        Section("author", "For the author", list(_for_the_author(paper)), page="portrait"),
    ]
    return [section for section in every if section.blocks]


def _results(paper: Paper) -> Cells:
    if not (plan := paper.plan):
        return results_cells(paper.results, {}, [])
    names = result_names(plan)
    holm = {names[line["name"]]: line["p_holm"] for line in plan.summary if line["holm"]}
    return results_cells(paper.results, holm, [failed_name(plan, each) for each in plan.failed])


def _who(content: Content) -> list[tuple[int, int]]:
    """Each arm's clusters and participants, which tell whether two analyses had the same ones."""
    return [(arm.clusters, arm.participants) for arm in content.tables[Arm][:2]]


def _alike(results: dict[str, Content]) -> list[Content]:
    """The first result, and every other that has the same participants."""
    first = next(iter(results.values()))
    return [content for content in results.values() if _who(content) == _who(first)]


def _baseline_lines(results: dict[str, Content]) -> dict[str, list[str]]:
    """By characteristic: the two arms' cells, then the two arms' numbers of missing values."""
    alike = _alike(results)
    arms, lines = alike[0].tables[Arm][:2], {}
    if arms:
        lines["Clusters"] = [*(f"{arm.clusters:,}" for arm in arms), "0", "0"]
    if arms and not alike[0].design.cluster_counts:
        lines["Participants"] = [*(f"{arm.participants:,}" for arm in arms), "0", "0"]
    for of, mark in (("participants", ""), ("clusters", " †")):
        for content in alike:
            for line, control, intervention, *missing in baseline_cells(content, of).rows:
                counts = missing[0].split(" / ") if missing else ["0", "0"]
                lines.setdefault(line + mark, [control, intervention, *counts])
    return lines


def _baselines(paper: Paper) -> list[Cells]:
    """One table of all the arms, unless the control's column differs between the comparisons."""
    controls = [
        {line: cells[::2] for line, cells in _baseline_lines(results).items()}
        for results in paper.comparisons
    ]
    if all(each == controls[0] for each in controls):
        return [_baseline(paper, paper.comparisons)]
    return [_baseline(paper, [results]) for results in paper.comparisons]


def _baseline(paper: Paper, comparisons: list[dict[str, Content]]) -> Cells:
    """A column for the control that these comparisons share, and one for each intervention."""
    designs = [_alike(results)[0].design for results in comparisons]
    arms = [arm_heading(designs[0], "control")]
    arms += [arm_heading(design, "intervention") for design in designs]
    lines, rows = [_baseline_lines(results) for results in comparisons], []
    for line, (control, _, control_missing, _) in lines[0].items():
        missing = [control_missing, *(each[line][3] for each in lines)]
        counted = "" if set(missing) == {"0"} else " / ".join(missing)
        rows.append([line, control, *(each[line][1] for each in lines), counted])
    alike = [content for results in comparisons for content in _alike(results)]
    has_covariates = any(content.tables[Baseline] for content in alike)
    footer = "Mean (sd), or count (%) of those with a value." if has_covariates else ""
    if any(line.endswith(" †") for line in lines[0]):
        footer += " † Of the clusters, each counting once."
    header = ["", *arms]
    if any(row[-1] for row in rows):
        footer += f" Missing values are counted {' / '.join(arms)}."
        header.append("Missing")
    if designs[0].row_weights:
        footer += " Means, sds and shares use the sampling weights, and counts do not."
    if (designs[0].imputations or 1) > 1:
        footer += " From the first imputation."
    if any(WITHHELD in row for row in rows):
        footer += f" {WHY_WITHHELD}"
    title = "Baseline characteristics in the clusters analysed"
    if len(alike) < len(paper.results):
        title += f" for {listed((next(iter(each)) for each in comparisons), len(comparisons))}"
    return Cells(title, header, [row[: len(header)] for row in rows], 1, footer)


def _methods(paper: Paper) -> Iterator[Paragraph]:
    """Each passage once, after the names of the results that have it unless they all do."""
    topics = {name: each.account.paper_methods for name, each in paper.results.items()}
    for topic in zip(*topics.values(), strict=True):
        having, passages = defaultdict(list), defaultdict(list)
        for name, own in zip(topics, topic, strict=True):
            for text in filter(None, own):
                having[text].append(name)
        for text, names in having.items():
            passages[paper.naming(names)].append(text)
        for lead, texts in passages.items():
            yield Paragraph(" ".join(texts), "methods", lead)
    closing = [software(next(iter(paper.results.values())).run)]
    if paper.plan and (names := summary.holm_family(paper.plan)):
        every = len(names) == len(paper.plan.summary) + len(paper.plan.failed)
        whose = "" if every else f" of {listed(names, len(names))}"
        closing.insert(
            0,
            f"The primary p-values{whose} were adjusted for their number by Holm's method. "
            "Intervals were not adjusted.",
        )
    yield Paragraph(" ".join(closing), "methods")


def _for_the_author(paper: Paper) -> Iterator[Block]:
    yield Paragraph(
        "Remove this page before you submit. The full report has the figures behind each warning, "
        "the supporting analyses, and what was assumed in reading the data."
    )
    if plan := paper.plan:
        for each in plan.failed:
            lead = f"For {failed_name(plan, each)}:"
            yield Paragraph("The effect does not exist for these data.", lead=lead)
    having = defaultdict(list)
    for name, content in paper.results.items():
        for text in content.account.paper_warnings:
            having[text].append(name)
    for text, names in having.items():
        yield Paragraph(text, lead=paper.naming(names) or "Warning.")
    if not having:
        yield Paragraph("The analysis raised no warnings.")
    notes = (note for each in paper.results.values() for note in each.notes)
    yield from map(Paragraph, dict.fromkeys(n.message for n in notes if n.code == "withheld"))
    flows = (step for each in paper.results.values() for step in each.tables[FlowStep])
    if any(step.reason == CONDITION_FALSE for step in flows):
        yield Paragraph(
            "Some of your conditions for inclusion have no label, so the flow diagram cannot give "
            "their reasons. Label them, and run the analysis again."
        )
    yield Paragraph(
        "The flow diagram starts from your data. Add any screening, recruitment and follow-up that "
        "the data do not record."
    )
