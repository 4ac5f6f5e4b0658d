"""The commands that analyse a trial: analyze, pool, sensitivity, run, report and demo."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import paircal
from paircal.pipelines.cli.flags import JSON, with_flags
from paircal.pipelines.output.narrow import fitted
from paircal.pipelines.output.saving.folder import (
    EXPORT,
    REPORT,
    check_destination,
    is_users,
    locked,
    write_files,
)
from paircal.pipelines.spec.analysis_options import (
    ANALYZE,
    ANALYZE_SEVERAL,
    POOL,
    SAVING,
    SENSITIVITY,
    Exporting,
)
from paircal.pipelines.spec.declaring import Option
from paircal.pipelines.spec.values import SWITCH

if TYPE_CHECKING:
    from paircal.pipelines.api.result import Saveable

_ALL_ROWS = Option("all_rows", False, SWITCH, "Print every method and note.", "Output")
_TEXT = Option("text", False, SWITCH, "Print the report, without its figures.", "Output")
# The exit status when some of several analyses gave no effect.
_SOME_FAILED = 3
_KEEP_SMALL_CELLS = next(option for option in ANALYZE if option.name == "keep_small_cells")
_OUTPUT = [_ALL_ROWS, JSON, *SAVING]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel, Stata, SPSS, SAS, R or Parquet.")
]


def _show(run: Callable[..., "Saveable"], file: Any, given: dict[str, Any]) -> None:
    """Check the folder, run an analysis, then print and save its result."""
    as_json, out = given.pop("json", False), given.pop("out", None)
    if out is not None:
        check_destination(out)
    all_rows = given.pop("all_rows", False)
    if as_json:
        result = run(file, **given)
        _print_and_save(result.to_json(), result, out)
    else:
        result, text = _answering_early(lambda: run(file, **given), all_rows)
        _print_and_save(text, result, out)
    if isinstance(result, paircal.PlanResult) and result.failed:
        raise typer.Exit(_SOME_FAILED)


def _answering_early(run: Callable[[], "Saveable"], all_rows: bool) -> tuple["Saveable", str]:
    """A result, and its text less any opening that a terminal was shown before the sampling."""
    from paircal.pipelines.api.preview import previewing

    shown = ""

    def show(opening: str) -> None:
        nonlocal shown
        shown = fitted(opening) + "\n\n"
        print(shown, end="", flush=True)

    with previewing(show if sys.stdout.isatty() else None):
        result = run()
    text = fitted(result._text(all_rows))
    if shown:
        # A blank line sets the rest apart from the progress bars.
        text = "\n" + text.removeprefix(shown)
    return result, text


def _print_and_save(text: str, result: "Saveable", out: Path | str | None) -> None:
    """Print first, in case the disk is full, and save even if the reader has closed the pipe."""
    try:
        print(text, flush=True)
    finally:
        if out is not None:
            print(f"Saved. The report is {result.save(out) / REPORT}", file=sys.stderr)


@with_flags(*ANALYZE_SEVERAL, *_OUTPUT)
def analyze(file: File, **given: Any) -> None:
    """Analyse a trial with one row a participant."""
    _show(paircal.analyze, file, given)


@with_flags(*POOL, *_OUTPUT)
def pool(file: File, **given: Any) -> None:
    """Pool differences with one row a pair."""
    _show(paircal.pool, file, given)


@with_flags(*SENSITIVITY, *_OUTPUT)
def sensitivity(file: File, **given: Any) -> None:
    """Ask whether other priors or models change the conclusion. Columns as for analyze or pool."""
    _show(paircal.sensitivity, file, given)


@with_flags(
    *(option for option in ANALYZE if option.name == "sampling"), _KEEP_SMALL_CELLS, *_OUTPUT
)
def run(plan: Annotated[Path, typer.Argument(metavar="PLAN.toml")], **given: Any) -> None:
    """Run a prespecified analysis of several outcomes."""
    from paircal.pipelines.api.plan_file import read_plan
    from paircal.pipelines.api.plans import run_plan

    read = read_plan(plan)
    _show(run_plan, read, {"out": read.out} | given)


@with_flags(_TEXT, _KEEP_SMALL_CELLS, *Exporting.declared())
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")], **given: Any) -> None:
    """Rebuild the report from saved results, without the data and without sampling."""
    from paircal.pipelines.output.saving.store import saved_folder

    if given.pop("text", False):
        print(fitted(paircal.load(folder)._whole_text()))
        if not given:
            return
    _rebuild(saved_folder(folder), **given)


def _rebuild(folder: Path, keep_small_cells: bool = False, **exports: Any) -> None:
    """Write the report and any exports. A report.html that is not paircal's own stays."""
    from paircal.pipelines.api.result import report_page
    from paircal.pipelines.output.saving.store import REBUILT_REPORT

    with locked(folder):
        # It is loaded under the lock, so that no new result gets an earlier one's report.
        saved = paircal.load(folder)
        name = REBUILT_REPORT if is_users(folder / REPORT) else REPORT
        check_destination(folder, [name])
        if exports:
            wanted: dict[str, Any] = {"tables": (), "figures": ()} | exports
            written = saved.export(folder / EXPORT, keep_small_cells=keep_small_cells, **wanted)
            print(*written, sep="\n")
        page = report_page(saved._for_files(keep_small_cells))
        print(*write_files(folder, {name: page.encode()}))
    if name != REPORT:
        print(
            f"{REPORT} was kept, as paircal cannot tell that you have not edited it.",
            file=sys.stderr,
        )


@with_flags(*(option for option in ANALYZE if option.panel == "Sampling"), _ALL_ROWS, *SAVING)
def demo(**given: Any) -> None:
    """Recompute the paper's Table 2, then analyse a synthetic trial."""
    from paircal.pipelines.demo.tour import CLOSING, opening, synthetic_analysis

    if (out := given.pop("out", None)) is not None:
        check_destination(out)
    print(fitted(opening()), end="\n\n", flush=True)
    all_rows = given.pop("all_rows", False)
    result, text = _answering_early(lambda: synthetic_analysis(given), all_rows)
    _print_and_save(f"{text}\n\n{CLOSING}", result, out)
