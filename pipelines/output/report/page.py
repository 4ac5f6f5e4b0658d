"""report.html: one file, with no scripts and nothing to fetch."""

from base64 import b64encode
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from paircal.pipelines.output import outline
from paircal.pipelines.output.blocks import Paragraph, Section, visible
from paircal.pipelines.output.report import figures
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.variable_labels import result_names


def render(outcomes: dict[str, Content], plan: PlanContent | None) -> str:
    """The whole page, for a plan's outcomes or for one result."""
    folder = files("paircal.pipelines.output.report")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda image: b64encode(image).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string(folder.joinpath("report.html.jinja").read_text("utf-8"))
    names = result_names(plan) if plan else {}
    page = template.render(
        title=outline.title(outcomes, plan),
        style=folder.joinpath("report.css").read_text("utf-8"),
        summary=plan and outline.opening(plan, figures.summary_pictures(plan, "svg")),
        outcomes=[
            _parts(names.get(name), outline.sections(figures.illustrated(each, plan, "svg")))
            for name, each in outcomes.items()
        ],
    )
    return visible(page)


def _parts(name: str | None, sections: list[Section]) -> dict[str, Any]:
    """One result as the page folds it: its headline, the rest of its answer, and its sections."""
    answer, *others = sections
    headline = [b for b in answer.blocks if isinstance(b, Paragraph) and b.style == "headline"]
    return {
        "name": name,
        "headline": headline,
        "basis": [block for block in answer.blocks if block not in headline],
        "main": [each for each in others if each.name not in outline.FOR_A_STATISTICIAN],
        "technical": [each for each in others if each.name in outline.FOR_A_STATISTICIAN],
    }
