"""The sections of paper.docx: what a journal article needs, then a page for its author."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from paircal.pipelines.output.blocks import Block, Diagram, Paragraph, Picture, Section, TableGroup
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.paper.consort import consort_stages
from paircal.pipelines.output.paper.methods_prose import methods_paragraphs
from paircal.pipelines.output.paper.results import Paper
from paircal.pipelines.output.paper.supporting import (
    supporting_cells,
    supporting_sentences,
    verdicts,
)
from paircal.pipelines.output.paper.table_one import baseline_tables
from paircal.pipelines.output.sections.references import cited_in
from paircal.pipelines.output.sections.results_table import results_cells, subgroup_results_cells
from paircal.pipelines.results.tables import CONDITION_FALSE, FlowStep
from paircal.pipelines.results.variable_labels import failed_name, result_names


def paper_sections(paper: Paper, pictures: Mapping[str, list[Picture]]) -> list[Section]:
    """The sections in order, given each one's figures."""

    def tables(name: str, *every: Cells) -> list[Block]:
        with_rows = [cells for cells in every if cells.rows]
        return [TableGroup(name, with_rows)] if with_rows else []

    methods = list(methods_paragraphs(paper))
    results = [*tables("results", _results(paper)), *verdicts(paper)]
    subgroups = tables("subgroups", subgroup_results_cells(paper.results))
    supporting = [*tables("supporting", supporting_cells(paper)), *supporting_sentences(paper)]
    every = [
        Section("flow", "Participant flow", list(_flows(paper))),
        Section("baseline", "Baseline", tables("baseline", *baseline_tables(paper))),
        Section("result", "Results", results, page="landscape"),
        Section("effects", "Effects", [*pictures.get("effects", [])], page="portrait"),
        Section("subgroups", "Subgroups", [*subgroups, *pictures.get("subgroups", [])]),
        Section("supporting", "Supporting analyses", [*supporting, *pictures.get("missing", [])]),
        Section("methods", "Statistical methods", [Paragraph(text, "methods") for text in methods]),
        Section(
            "references", "References", [Paragraph(e, "small") for e in cited_in(" ".join(methods))]
        ),
        Section("author", "For the author", list(_for_the_author(paper)), page="portrait"),
    ]
    return [section for section in every if section.blocks]


def _flows(paper: Paper) -> Iterator[Diagram]:
    """One for each two arms that are compared."""
    for results in paper.comparisons:
        name, content = next(iter(results.items()))
        text = "Flow of clusters and participants"
        if len(paper.results) > 1:
            text += f", for {name}. The table of results has the numbers analysed for each outcome"
        yield Diagram(consort_stages(content), f"{text}.")


def _results(paper: Paper) -> Cells:
    if not (plan := paper.plan):
        return results_cells(paper.results, {}, [])
    names = result_names(plan)
    holm = {names[line["name"]]: line["p_holm"] for line in plan.summary if line["holm"]}
    return results_cells(paper.results, holm, [failed_name(plan, each) for each in plan.failed])


def _for_the_author(paper: Paper) -> Iterator[Block]:
    yield Paragraph(
        "Remove this page before you submit. The full report has more on each warning, and what "
        "was assumed in reading the data."
    )
    if plan := paper.plan:
        for each in plan.failed:
            lead = f"{failed_name(plan, each)}."
            yield Paragraph("The effect does not exist for these data.", lead=lead)
    having = defaultdict(list)
    for name, content in paper.results.items():
        for text in content.account.paper_warnings:
            having[text].append(name)
    for text, names in having.items():
        whose = "" if len(names) == len(paper.results) else f" on {paper.naming(names)}"
        yield Paragraph(text, lead=f"Warning{whose}.")
    if not having:
        yield Paragraph("The analysis raised no warnings.")
    for name, content in paper.results.items():
        if content.has_note("no_mixed_model"):
            yield Paragraph("It has no mixed model. The report says why.", lead=f"{name}.")
    notes = (note for each in paper.results.values() for note in each.notes)
    yield from map(Paragraph, dict.fromkeys(n.message for n in notes if n.code == "withheld"))
    flows = (step for each in paper.results.values() for step in each.tables[FlowStep])
    if any(step.reason == CONDITION_FALSE for step in flows):
        yield Paragraph(
            "Some of your conditions for inclusion have no label, so the flow diagram cannot give "
            "their reasons. Label them, and run the analysis again."
        )
    yield Paragraph(
        "The flow diagram is a table, so you can type in it. Fill in its two boxes on screening, "
        "or delete them. Its other counts come from your data: add any clusters and participants "
        "that the data do not record. If any records that it does not count are of randomized "
        "participants, move them to their arm's boxes. Add to the methods how the allocation was "
        "concealed."
    )
