"""The commands that analyse a trial: analyze, pool, sensitivity, run, report and demo."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import paircal
from paircal.models.errors import InputError
from paircal.pipelines.cli.options import (
    COLUMNS,
    ESTIMAND,
    METHODS,
    OUTPUT,
    READING,
    SAMPLING,
    SUMMARIES,
    Group,
    keywords,
    with_options,
)
from paircal.pipelines.saving.folder import REPORT, check_destination, replacing

if TYPE_CHECKING:
    from paircal.pipelines.results.result import Saveable

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel, Stata, SPSS, SAS, R or Parquet.")
]
_SENSITIVITY: Group = (
    "Sensitivity",
    {
        "prior": (
            list[str],
            "SPEC",
            "A prior on τ; repeat it for more. Default: a set scaled to the data.",
        ),
        "threshold": (
            float,
            "D",
            "A difference that would matter: gives the probability of one beyond it.",
        ),
    },
)
_EXPORT: Group = (
    "Files in DIR/export",
    {
        "tables": (list[str], "A,B", "csv or latex."),
        "figures": (list[str], "A,B", "pdf, svg or png."),
    },
)


def _show(run: Callable[..., "Saveable"], file: Any, options: dict[str, Any]) -> None:
    """Run an analysis, and print its result before saving it, in case the disk is full."""
    as_json, out = options.pop("json"), options.pop("out", None)
    if out is not None:
        check_destination(out)
    result = run(file, **options)
    print(result.to_json() if as_json else result, flush=True)
    _save(result, out)


def _save(result: "Saveable", out: str | None) -> None:
    if out is not None:
        print(f"Saved. The report is {result.save(out) / REPORT}", file=sys.stderr)


def _one_prior(options: dict[str, Any]) -> dict[str, Any]:
    given = keywords(options)
    if len(priors := given.get("prior", [None])) > 1:
        raise InputError(
            "This command takes one --prior. To compare several, use paircal sensitivity."
        )
    return given | {"prior": priors[0]}


@with_options(COLUMNS, ESTIMAND, METHODS, SAMPLING, READING, OUTPUT)
def analyze(file: File, **options: Any) -> None:
    """Analyse a trial with one row a participant."""
    _show(paircal.analyze, file, dict.fromkeys(("outcome", "arm", "pair")) | _one_prior(options))


@with_options(SUMMARIES, METHODS, SAMPLING, READING, OUTPUT)
def pool(file: File, **options: Any) -> None:
    """Pool differences with one row a pair."""
    _show(paircal.pool, file, _one_prior(options))


@with_options(_SENSITIVITY, COLUMNS, SUMMARIES, ESTIMAND, METHODS, SAMPLING, READING, OUTPUT)
def sensitivity(file: File, **options: Any) -> None:
    """Ask whether other priors or models change the conclusion. Columns as for analyze or pool."""
    _show(paircal.sensitivity, file, keywords(options))


@with_options(("Sampling", {"no_sampling": SAMPLING[1]["no_sampling"]}), OUTPUT)
def run(plan: Annotated[Path, typer.Argument(metavar="PLAN.toml")], **options: Any) -> None:
    """Run a prespecified analysis of several outcomes."""
    from paircal.pipelines.plans.plan import read_plan
    from paircal.pipelines.plans.run import run_plan

    read = read_plan(plan)
    _show(run_plan, read, {"out": read.out, "progress": True} | keywords(options))


@with_options(_EXPORT)
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")], **options: Any) -> None:
    """Rebuild the report from saved results, without the data and without sampling."""
    from paircal.pipelines.report.page import render

    saved = paircal.load(folder)
    folder = folder.parent if folder.is_file() else folder
    if any(options.values()):
        kinds = {name: ",".join(typed or []) for name, typed in options.items()}
        print(*saved.export(folder / "export", **kinds), sep="\n")
    page = render(saved)
    with replacing(folder) as staging:
        (staging / REPORT).write_bytes(page.encode())
    print(folder / REPORT)


@with_options(SAMPLING, ("Output", {"out": OUTPUT[1]["out"]}))
def demo(**options: Any) -> None:
    """Recompute the paper's Table 2, then analyse a synthetic trial."""
    from paircal.pipelines.demo.tour import CLOSING, opening, synthetic_analysis

    if (out := options.pop("out")) is not None:
        check_destination(out)
    print(opening(), end="\n\n", flush=True)
    result = synthetic_analysis(keywords(options))
    print(result, CLOSING, sep="\n\n", flush=True)
    _save(result, out)
