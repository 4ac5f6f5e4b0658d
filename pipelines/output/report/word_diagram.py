"""A flow diagram as a Word table, whose boxes grow with whatever the author types in them."""

from typing import Any

from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.oxml.ns import qn
from docx.shared import Mm

from paircal.pipelines.output.blocks import Box, Stage, visible
from paircal.pipelines.output.paper.consort import TO_FILL_IN
from paircal.pipelines.output.report.word_xml import borders

# The grid's columns as shares of the page, then the first and the last of them that a box spans.
_SHARES = (0.24, 0.22, 0.04, 0.04, 0.22, 0.24)
_TRUNK, _ARMS, _BESIDE = (1, 4), ((0, 1), (4, 5)), (4, 5)
# The trunk's line is the right edge of this column.
_LINE = 2


def add_diagram(document: Any, stages: list[Stage], room: float) -> None:
    """Add the stages, on a page that is `room` mm wide."""
    table = document.add_table(0, len(_SHARES))
    table.autofit = False
    for column, share in zip(table.columns, _SHARES, strict=True):
        column.width = Mm(room * share)
    above = 0
    for stage in stages:
        places = _ARMS if len(stage.left) > 1 else (_TRUNK,)
        for box in stage.lost:
            _add_row(table, {}, line=True)
            _add_row(table, {(3, 3): "→", _BESIDE: box}, line=True)
        if above == 1 and len(places) > 1:
            _add_row(table, {(1, 1): "↙", (4, 4): "↘"})
        elif above:
            _add_row(table, dict.fromkeys(places, "↓"))
        _add_row(table, dict(zip(places, stage.left, strict=True)))
        above = len(places)


def _add_row(table: Any, contents: dict[tuple[int, int], Box | str], line: bool = False) -> None:
    cells = table.add_row().cells
    for cell in cells:
        _style(cell.paragraphs[0])
    if line:
        _rule(cells[_LINE], "right")
    for (first, last), content in contents.items():
        cell = cells[first].merge(cells[last]) if last > first else cells[first]
        paragraph = cell.paragraphs[0]
        if isinstance(content, str):
            paragraph.add_run(content)
            continue
        _rule(cell, "top", "left", "bottom", "right")
        paragraph.add_run(visible(content.heading)).bold = True
        for text in content.lines:
            run = _style(cell.add_paragraph()).add_run(visible(text))
            if TO_FILL_IN in text:
                run.font.highlight_color = WD_COLOR_INDEX.YELLOW


def _rule(cell: Any, *sides: str) -> None:
    # A cell shows its XML only through that of its paragraphs' formats.
    xml = cell.paragraphs[0].paragraph_format.element.getparent()
    xml.find(qn("w:tcPr")).append(borders("tcBorders", *sides))


def _style(paragraph: Any) -> Any:
    paragraph.style, paragraph.alignment = "Table Text", WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.keep_with_next = True
    return paragraph
