"""Tables as CSV, LaTeX or Word, and figures as PDF, SVG or PNG."""

import re
from pathlib import Path

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.output.display import Cells, varied
from paircal.pipelines.output.outline import report_tables
from paircal.pipelines.output.plots.image_files import KINDS
from paircal.pipelines.output.report import figures
from paircal.pipelines.output.saving.folder import write_files
from paircal.pipelines.output.sections.summary import summary_cells
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.spreadsheet import as_csv
from paircal.pipelines.results.tables import TABLES, Arm, UnderPrior
from paircal.pipelines.spec.analysis_options import Exporting
from paircal.pipelines.spec.values import check_choice
from paircal.pipelines.wording import printable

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


def export(
    outcomes: dict[str, Content], plan: PlanContent | None, folder: Path, wanted: Exporting
) -> list[Path]:
    """Write one file for each table and figure, in each format named; Word has one for all."""
    tables = [
        check_choice(mention("tables"), kind, ("csv", "latex", "docx")) for kind in wanted.tables
    ]
    formats = [check_choice(mention("figures"), kind, KINDS) for kind in wanted.figures]
    files: dict[str, bytes] = {}
    if "docx" in tables:
        from paircal.pipelines.output.report.word import as_word

        files["tables.docx"] = as_word(outcomes, plan)
    if wanted.paper:
        from paircal.pipelines.output.report.word import paper_as_word

        if not all(each.tables[Arm] for each in outcomes.values()):
            raise InputError(
                f"{mention('paper')} needs each arm's counts, which this result lacks. "
                f"{mention('tables', 'docx')} gives the report in Word."
            )
        files["paper.docx"] = paper_as_word(outcomes, plan)
    if plan:
        files |= _table_files({"summary": plan.summary}, {"summary": [summary_cells(plan)]}, tables)
        for kind in formats:
            pictures = figures.summary_pictures(plan, kind)
            files |= {f"{each.name}.{kind}": each.image for each in pictures}
    for number, (name, content) in enumerate(outcomes.items(), start=1):
        records = {table: content.tables.records(kind) for table, kind in TABLES.items()}
        records[UnderPrior.table] = (varied(content) or content).tables.records(UnderPrior)
        own = _table_files(records, report_tables(content), tables)
        for kind in formats:
            own |= {f"{name}.{kind}": data for name, data in figures.drawn(content, kind).items()}
        prefix = f"{number}-{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}-" if plan else ""
        files |= {prefix + file: data for file, data in own.items()}
    return write_files(folder, files)


def _table_files(
    records: dict[str, list[Record]], cells: dict[str, list[Cells]], kinds: list[str]
) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    if "csv" in kinds:
        files |= {f"{name}.csv": as_csv(each) for name, each in records.items() if each}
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
