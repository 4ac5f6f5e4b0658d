"""The report, or the parts of it that a paper needs, as one Word file."""

import io
import re
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from unicodedata import east_asian_width

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml.ns import qn
from docx.shared import Emu, Mm, Pt, RGBColor

from paircal.pipelines.output import outline
from paircal.pipelines.output.blocks import (
    Block,
    Caution,
    Definitions,
    Diagram,
    NoteList,
    Paragraph,
    Picture,
    Section,
    TableGroup,
    visible,
)
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.paper.contents import paper_sections
from paircal.pipelines.output.paper.results import Paper
from paircal.pipelines.output.report import figures
from paircal.pipelines.output.report.word_diagram import add_diagram
from paircal.pipelines.output.report.word_xml import borders, element
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.variable_labels import result_names

_PAGE_MM, _MARGIN_MM = (210, 297), 20
_MOST_ROWS_KEPT_TOGETHER = 35
# The least that a column of labels is given, even if its words are shorter.
_LEAST_LABEL_MM = 22
# A digit of the tables' font, or of a wider one that stands in for it, and a cell's two margins.
_FONT, _CHARACTER_MM, _PADDING_MM = "Arial", 1.9, 4.2
_LONGEST_CELL = 48
_PICTURE_MM = 135, 215
# Past this many cells, tables that the page folds away would fill dozens of pages.
_MOST_FOLDED_CELLS = 3_000


def as_word(outcomes: dict[str, Content], plan: PlanContent | None) -> bytes:
    """The file's bytes, for a plan's outcomes or for one result."""
    writer = _Writer(outline.title(outcomes, plan))
    if plan:
        for block in outline.opening(plan, figures.summary_pictures(plan, "png")):
            _write(writer, block)
    for name, content in outcomes.items():
        if plan:
            writer.text(result_names(plan)[name], "Heading 1")
        for section in outline.sections(figures.illustrated(content, plan, "png")):
            _write_section(writer, section, "Heading 2" if plan else "Heading 1")
    return writer.finished()


def paper_as_word(outcomes: dict[str, Content], plan: PlanContent | None) -> bytes:
    """The bytes of paper.docx."""
    paper = Paper.of(outcomes, plan)
    writer = _Writer(paper.title)
    for section in paper_sections(paper, figures.paper_pictures(paper)):
        _write_section(writer, section, "Heading 1")
    return writer.finished()


def _write_section(writer: "_Writer", section: Section, heading: str) -> None:
    if section.page:
        writer.new_page(landscape=section.page == "landscape")
    if section.title:
        writer.text(section.title, heading)
    for block in section.blocks:
        _write(writer, block)


def _write(writer: "_Writer", block: Block) -> None:
    match block:
        case Paragraph(text, style, lead):
            writer.text(text, "Table Note" if style == "small" else "Normal", lead)
        case Caution(note):
            writer.text(note.message, lead="Caution.")
        case NoteList(notes):
            for note in notes:
                writer.text(note.message, "List Bullet")
        case Definitions(items):
            for term, meaning in items.items():
                writer.text(meaning, "Table Note", f"{term}:")
        case Picture():
            writer.picture(block)
        case Diagram():
            writer.diagram(block)
        case TableGroup(_, tables, folded):
            if folded and sum(len(t.rows) * len(t.header) for t in tables) > _MOST_FOLDED_CELLS:
                writer.text(f"{folded}: see the report, or the CSV export.")
                return
            for cells in tables:
                writer.table(cells)


def _text_mm(text: str, bold: bool = False) -> float:
    """A generous estimate of the width of a text in a table."""
    digits = sum(map(_in_digits, text))
    return _CHARACTER_MM * digits * (1.1 if bold else 1) + _PADDING_MM


def _in_digits(character: str) -> float:
    if character in " .,:;()/'ijlft":
        return 0.6
    if character in "mwMW%@" or east_asian_width(character) in ("W", "F"):
        return 1.6
    # The hyphen before a number is printed as a minus sign.
    if character in "-−+<>=∞":
        return 1.35
    return 1.25 if character.isupper() else 1.0


def _needed(cells: Cells) -> tuple[list[float], list[float]]:
    """Each column's width in mm if no cell wraps, and the least that breaks no word or number."""
    full, least, longest = [], [], _LONGEST_CELL * _CHARACTER_MM
    for at, (title, *column) in enumerate(zip(cells.header, *cells.rows, strict=True)):
        # A header may take two lines.
        of_title = max(_text_mm(w, True) for w in [*title.split(), title[: len(title) * 2 // 3]])
        full.append(min(max(of_title, *map(_text_mm, column)), longest))
        words = [_text_mm(word) for cell in column for word in cell.split()]
        words += [_text_mm(word, True) for word in title.split()]
        wrapped = max([_LEAST_LABEL_MM, *words])
        least.append(min(full[-1], wrapped) if at < cells.labels else full[-1])
    return full, least


def _fitting(cells: Cells, room: float) -> list[Cells]:
    """The table, or if its numbers would crowd out its labels, its left and right parts."""
    labels, columns = cells.labels, len(cells.header)
    if sum(_needed(cells)[1]) <= room or columns - labels < 2:
        return [cells]
    middle, parts = (labels + columns + 1) // 2, []
    if cells.header[middle].endswith("interval") and middle > labels + 1:
        middle -= 1  # An estimate stays beside its interval.
    for these in (slice(labels, middle), slice(middle, None)):
        header, *rows = (row[:labels] + row[these] for row in (cells.header, *cells.rows))
        parts += _fitting(replace(cells, header=header, rows=rows), room)
    return parts


def _widths(cells: Cells, room: float) -> list[float]:
    """Widths that fill the page. Only labels give way, as a number that wraps is misread."""
    widths, least = _needed(cells)
    while sum(widths) > room:
        if not (spare := [at for at in range(cells.labels) if widths[at] > least[at]]):
            break
        widest = max(spare, key=widths.__getitem__)
        widths[widest] = max(widths[widest] - 1, least[widest])
    return [width * room / sum(widths) for width in widths]


class _Writer:
    """A document in plain black styles, which takes paragraphs, tables and figures."""

    def __init__(self, title: str) -> None:
        self.document, self._tables, self._figures = docx.Document(), 0, 0
        about, page = self.document.core_properties, self.document.sections[0]
        about.author, about.comments = "paircal", ""
        about.created = about.modified = datetime.now(UTC)
        page.page_width, page.page_height = map(Mm, _PAGE_MM)
        page.left_margin = page.right_margin = page.top_margin = Mm(_MARGIN_MM)
        page.bottom_margin = Mm(_MARGIN_MM)
        self._room = _PAGE_MM[0] - 2 * _MARGIN_MM
        self._set_styles()
        self.text(title, "Title")

    def _set_styles(self) -> None:
        styles: Any = self.document.styles
        for name in ("Table Text", "Table Note"):
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        for name, points, before, after in (
            ("Normal", 10.5, 6, 6),
            ("Title", 20, 0, 10),
            ("Heading 1", 14, 18, 4),
            ("Heading 2", 12, 14, 4),
            ("Caption", 10, 12, 4),
            ("Table Text", 8.5, 1.5, 1.5),
            ("Table Note", 8.5, 3, 6),
        ):
            font, spacing = styles[name].font, styles[name].paragraph_format
            font.size, font.color.rgb = Pt(points), RGBColor(0, 0, 0)
            spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        styles["Normal"].font.name = _FONT
        styles["Table Text"].paragraph_format.line_spacing = 1
        styles["Caption"].paragraph_format.keep_with_next = True

    def new_page(self, landscape: bool) -> None:
        """Start a page, which stays turned this way until the next such one."""
        page, (width, height) = self.document.add_section(), sorted(_PAGE_MM, reverse=landscape)
        page.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
        page.page_width, page.page_height = Mm(width), Mm(height)
        self._room = width - 2 * _MARGIN_MM

    def finished(self) -> bytes:
        """The file."""
        file = io.BytesIO()
        self.document.save(file)
        return file.getvalue()

    def text(self, text: str, style: str = "Normal", lead: str = "") -> None:
        """Add a paragraph, after any `lead` in bold."""
        paragraph = self.document.add_paragraph(style=style)
        if lead:
            paragraph.add_run(f"{visible(lead)} ").bold = True
        paragraph.add_run(visible(text))

    def picture(self, picture: Picture) -> None:
        """Add a numbered figure that fits on a page, above its caption."""
        self._figures += 1
        shape = self.document.add_picture(io.BytesIO(picture.image))
        widest, tallest = map(Mm, _PICTURE_MM)
        scale = min(widest / shape.width, tallest / shape.height)
        shape.width, shape.height = Emu(int(shape.width * scale)), Emu(int(shape.height * scale))
        holder = self.document.paragraphs[-1]
        holder.alignment, holder.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
        self.text(picture.caption, "Table Note", f"Figure {self._figures}.")

    def diagram(self, diagram: Diagram) -> None:
        """Add a numbered figure whose text can be edited, above its caption."""
        self._figures += 1
        add_diagram(self.document, diagram.stages, self._room)
        self.text(diagram.caption, "Table Note", f"Figure {self._figures}.")

    def table(self, cells: Cells) -> None:
        """Add a table with three rules, whose header repeats on each page."""
        self._tables += 1
        self.text(f"Table {self._tables}. {cells.title}", "Caption")
        for at, part in enumerate(_fitting(cells, self._room)):
            if at:
                self.text(f"Table {self._tables}, continued", "Caption")
            self._grid(part)
        self.text(cells.footer, "Table Note")

    def _grid(self, cells: Cells) -> None:
        table = self.document.add_table(2, len(cells.header))
        table.autofit = False
        # python-docx has no interface for borders or repeated headers, so those go into the XML.
        grid = self.document.element.body.findall(qn("w:tbl"))[-1]
        top, below = grid.findall(qn("w:tr"))
        grid.tblPr.find(qn("w:tblLayout")).addprevious(borders("tblBorders", "top", "bottom"))
        header, pattern = table.rows
        together = len(cells.rows) <= _MOST_ROWS_KEPT_TOGETHER
        for at, mm in enumerate(_widths(cells, self._room)):
            table.columns[at].width = width = Mm(mm)
            for row in (header, pattern):
                cell = row.cells[at]
                cell.width, paragraph = width, cell.paragraphs[0]
                paragraph.style = "Table Text"
                paragraph.paragraph_format.keep_with_next = together or row is header
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if at >= cells.labels else None
                paragraph.add_run("-").bold = row is header or None
        for properties in top.iter(qn("w:tcPr")):
            properties.append(borders("tcBorders", "bottom"))
        top.get_or_add_trPr().append(element("tblHeader"))
        below.get_or_add_trPr().append(element("cantSplit"))
        # Copying one row is many times quicker than formatting each cell through python-docx.
        grid.extend(deepcopy(below) for _ in cells.rows[1:])
        texts = list(cells.header)
        for line in cells.rows:
            # A line may break after a hyphen, which would part a number from its sign.
            numbers = (re.sub(r"(?<!\w)-(?=[\d∞])", "−", text) for text in line[cells.labels :])
            texts += [*line[: cells.labels], *numbers]
        for holder, text in zip(grid.iter(qn("w:t")), texts, strict=True):
            holder.text = visible(text)
