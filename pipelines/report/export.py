"""Tables as CSV or LaTeX, and figures as PDF, SVG or PNG."""

import re
from pathlib import Path
from typing import Any

from paircal.pipelines.options import as_names, check_choice
from paircal.pipelines.plans.result import PlanResult
from paircal.pipelines.plots.files import KINDS
from paircal.pipelines.report.figures import drawn
from paircal.pipelines.report.page import sweep_if_any
from paircal.pipelines.report.tables import report_tables
from paircal.pipelines.results.display import Cells
from paircal.pipelines.results.result import Result
from paircal.pipelines.results.spreadsheet import as_csv
from paircal.pipelines.results.tables import COLUMNS, Row
from paircal.pipelines.results.text import printable
from paircal.pipelines.saving.folder import replacing

_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "–": "--",
    "÷": r"$\div$",
    "†": r"\dag{}",
    "²": "$^2$",
    "τ": r"$\tau$",
    "∞": r"$\infty$",
}


def export(saved: Result | PlanResult, folder: Path, tables: Any, figures: Any) -> list[Path]:
    """Write one file for each table and figure, in each format named."""
    tables = [check_choice("tables", kind, ("csv", "latex")) for kind in as_names(tables)]
    figures = [check_choice("figures", kind, KINDS) for kind in as_names(figures)]
    files: dict[str, bytes] = {}
    results = {"": saved} if isinstance(saved, Result) else {}
    if isinstance(saved, PlanResult):
        files |= _table_files({"summary": saved._summary}, {"summary": [saved._cells()]}, tables)
        for number, (name, result) in enumerate(saved.results.items(), start=1):
            results[f"{number}-{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}-"] = result
    for prefix, result in results.items():
        sweep = sweep_if_any(result)
        rows = {name: result._content[name] for name in COLUMNS}
        rows["sensitivity"] = sweep["sensitivity"] if sweep else []
        own = _table_files(rows, report_tables(result._content, sweep), tables)
        for kind in figures:
            own |= {f"{name}.{kind}": data for name, data in drawn(result, kind).items()}
        files |= {prefix + name: data for name, data in own.items()}
    with replacing(folder) as staging:
        for name, data in files.items():
            (staging / name).write_bytes(data)
    return [folder / name for name in files]


def _table_files(
    rows: dict[str, list[Row]], cells: dict[str, list[Cells]], kinds: list[str]
) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    if "csv" in kinds:
        files |= {f"{name}.csv": as_csv(each) for name, each in rows.items() if each}
    if "latex" in kinds:
        files |= {
            f"{name}.tex": "\n".join(map(as_latex, each)).encode()
            for name, each in cells.items()
            if each
        }
    return files


def _latex(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX))


def as_latex(cells: Cells) -> str:
    """A table rounded as in the report. It needs the packages booktabs and longtable."""

    def line(row: list[str]) -> str:
        # The braces keep a leading [ or * from being read as part of the line break before it.
        labels = (f"{{{_latex(cell)}}}" for cell in row[: cells.labels])
        numbers = (
            _latex(re.sub(r"(?<![\w])-(?=[\d∞])", "−", cell)) for cell in row[cells.labels :]
        )
        return " & ".join([*labels, *numbers]) + r" \\"

    columns = "l" * cells.labels + "r" * (len(cells.header) - cells.labels)
    lines = [
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{_latex(f'{cells.title}. {cells.footer}'.strip())}}} \\",
        *(r"\toprule", line(cells.header), r"\midrule", r"\endfirsthead"),
        *(r"\toprule", line(cells.header), r"\midrule", r"\endhead"),
        *map(line, cells.rows),
        r"\bottomrule",
        r"\end{longtable}",
    ]
    return "\n".join(lines) + "\n"
