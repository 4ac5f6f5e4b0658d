"""report.html: one file, with no scripts and nothing to fetch."""

from base64 import b64encode
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from paircal.models.errors import InputError
from paircal.pipelines.plans.result import PlanResult
from paircal.pipelines.report import prose
from paircal.pipelines.report.figures import FIGURES, drawn
from paircal.pipelines.report.tables import report_tables
from paircal.pipelines.results.display import design_line
from paircal.pipelines.results.result import Result
from paircal.pipelines.sensitivity.run import prior_sweep

# Notes that change how far the headline can be trusted, and so are repeated beneath it.
_WARNINGS = {"no_variation", "no_jackknife", "separation", "extrapolation", "exact_fit"}
_WARNINGS |= {
    "missing_codes",
    "large_pair",
    "sampler",
    "few_events",
    "unmeasured_units",
    "read_as_difference",
    "reversed_arms",
}


def sweep_if_any(result: Result) -> dict[str, Any] | None:
    """The sensitivity tables, unless there is no two-level model to vary."""
    try:
        return prior_sweep(result)
    except InputError:
        return None


def _section(name: str | None, result: Result) -> dict[str, Any]:
    content, sweep = result._content, sweep_if_any(result)
    methods = dict.fromkeys(["mean", *(row["method"] for row in content["estimates"])])
    return {
        "name": name,
        "content": content,
        "sweep": sweep,
        "precision": prose.precision(content),
        "warnings": [note for note in content["notes"] if note["code"] in _WARNINGS],
        "estimand": prose.estimand(content),
        "design": design_line(content),
        "tables": report_tables(content, sweep),
        "rows": {method: prose.ROWS[method] for method in methods},
        "figures": {
            name: (b64encode(svg).decode(), FIGURES[name][1])
            for name, svg in drawn(result, "svg").items()
        },
        "methods": prose.methods(content),
        "command": prose.command_line(content["run"]),
    }


def render(saved: Result | PlanResult) -> str:
    """The whole page."""
    folder = files("paircal.pipelines.report")
    environment = Environment(
        loader=FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page: dict[str, Any] = {"citation": prose.CITATION, "plan": None}
    if isinstance(saved, PlanResult):
        page["sections"] = [_section(name, result) for name, result in saved.results.items()]
        page |= {"title": saved._plan["title"], "plan": saved._plan, "summary": saved._cells()}
    else:
        outcome = saved._content["design"]["outcome"]
        page["title"] = f"Effect on {outcome}" if outcome else "Pooled pair differences"
        page["sections"] = [_section(None, saved)]
    return environment.get_template("report.html.jinja").render(page)
