"""Table 1: the arms at baseline."""

from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.paper.results import Paper
from paircal.pipelines.output.sections.baseline_text import (
    BaselineLine,
    baseline_footer,
    baseline_lines,
)
from paircal.pipelines.output.sections.results_table import arm_heading
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import Arm, Baseline
from paircal.pipelines.wording import listed


def _who(content: Content) -> list[tuple[int, int]]:
    """Each arm's clusters and participants, which tell whether two analyses had the same ones."""
    return [(arm.clusters, arm.participants) for arm in content.tables[Arm][:2]]


def _alike(results: dict[str, Content]) -> list[Content]:
    """The first result, and every other that has the same participants."""
    first = next(iter(results.values()))
    return [content for content in results.values() if _who(content) == _who(first)]


def _lines(results: dict[str, Content]) -> list[BaselineLine]:
    """Each covariate's lines come from the first of those results that has it."""
    alike = _alike(results)
    clusters, people = ([f"{n:,}" for n in each] for each in zip(*_who(alike[0]), strict=True))
    lines = [BaselineLine(("", "clusters", None), "Clusters", clusters, [0, 0])]
    if not alike[0].design.cluster_counts:
        lines.append(BaselineLine(("", "participants", None), "Participants", people, [0, 0]))
    for of, mark in (("participants", ""), ("clusters", " †")):
        for content in alike:
            listed_already = {line.key[:2] for line in lines}
            own = (e for e in baseline_lines(content, of) if e.key[:2] not in listed_already)
            lines += [line._replace(name=line.name + mark) for line in own]
    return lines


def baseline_tables(paper: Paper) -> list[Cells]:
    """One table of all the arms, unless the control's column differs between the comparisons."""
    controls = [
        [(line.key, line.cells[0], line.missing[0]) for line in _lines(results)]
        for results in paper.comparisons
    ]
    if all(each == controls[0] for each in controls):
        return [_table(paper, paper.comparisons)]
    return [_table(paper, [results]) for results in paper.comparisons]


def _table(paper: Paper, comparisons: list[dict[str, Content]]) -> Cells:
    """A column for the control that these comparisons share, and one for each intervention."""
    designs = [_alike(results)[0].design for results in comparisons]
    arms = [arm_heading(designs[0], "control")]
    arms += [arm_heading(design, "intervention") for design in designs]
    rows = []
    for lines in zip(*map(_lines, comparisons), strict=True):
        missing = [lines[0].missing[0], *(line.missing[1] for line in lines)]
        counted = " / ".join(f"{count:,}" for count in missing) if any(missing) else ""
        rows.append([lines[0].name, lines[0].cells[0], *(line.cells[1] for line in lines), counted])
    alike = [content for results in comparisons for content in _alike(results)]
    footer, header = [], ["", *arms]
    if any(content.tables[Baseline] for content in alike):
        footer = baseline_footer(designs[0], [cell for row in rows for cell in row[1:]])
    if any(entry.of == "clusters" for content in alike for entry in content.tables[Baseline]):
        footer.append("† Of the clusters, each counting once.")
    if any(row[-1] for row in rows):
        footer.append(f"Missing values are counted {' / '.join(arms)}.")
        header.append("Missing")
    title = "Baseline characteristics in the clusters analysed"
    if len(alike) < len(paper.results):
        title += f" for {listed((next(iter(each)) for each in comparisons), len(comparisons))}"
    return Cells(title, header, [row[: len(header)] for row in rows], 1, " ".join(footer))
