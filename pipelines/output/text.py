"""Sections, tables and notes as text for a terminal."""

import io
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from paircal.pipelines.notes import Note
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
)
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.narrow import fitted
from paircal.pipelines.wording import printable

WIDTH = 100
_LEAST_LABEL_WIDTH = 8


def paragraph(text: str, bullet: str = "") -> str:
    """Wrap to the terminal's width."""
    indent = " " * min(len(bullet), 2)
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def table_text(cells: Cells) -> str:
    """Align a table. Labels that would push it past the width run on to further lines."""
    # A symbol that must be spelled out takes more room, so that is done before measuring.
    header, *rows = (
        [Text(fitted(printable(cell))) for cell in row] for row in (cells.header, *cells.rows)
    )
    table, least = (
        Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False),
        0,
    )
    for at, column in enumerate(zip(header, *rows, strict=True)):
        if at < cells.labels:
            table.add_column(column[0], overflow="fold")
            least += _LEAST_LABEL_WIDTH + 2
        else:
            table.add_column(column[0], justify="right", no_wrap=True)
            least += max(cell.cell_len for cell in column) + 2
    for row in rows:
        table.add_row(*row)
    # Rich would cut numbers short to fit.
    console = Console(width=max(WIDTH, least), height=25, file=io.StringIO(), legacy_windows=False)
    lines = ("".join(part.text for part in line).rstrip() for line in console.render_lines(table))
    return "\n".join([paragraph(cells.title), *lines, *filter(None, [paragraph(cells.footer)])])


def _note_text(note: Note, bullet: str = "- ") -> str:
    return paragraph(f"{note.message} [{note.code}]", bullet)


def notes_text(notes: list[Note]) -> str:
    """The notes under their heading, or nothing."""
    return as_text([Section("notes", "Notes", [NoteList(notes)])]) if notes else ""


def as_text(sections: list[Section]) -> str:
    """The sections within 100 columns, each under its title."""
    parts = []
    for section in sections:
        blocks = "\n\n".join(map(_block_text, section.blocks))
        parts.append(f"{section.title}\n{blocks}" if section.title else blocks)
    return "\n\n".join(parts)


def _block_text(block: Block) -> str:
    match block:
        case Paragraph(text, "command"):
            # Wrapped, it could not be pasted.
            return printable(text)
        case Paragraph(text, lead=lead):
            return paragraph(f"{lead} {text}".strip())
        case Caution(note):
            return _note_text(note, "Caution: ")
        case NoteList(notes):
            return "\n".join(map(_note_text, notes))
        case TableGroup(tables=tables):
            return "\n\n".join(map(table_text, tables))
        case Definitions(items):
            return "\n".join(paragraph(f"{term}: {what}", "- ") for term, what in items.items())
        case Picture(caption=caption) | Diagram(caption=caption):
            return paragraph(caption, "Figure: ")


def planning_text(opening: str, tables: list[Cells], notes: list[Note]) -> str:
    """What a command that comes before a trial prints: its answer, warnings, tables and notes."""
    warnings = [note for note in notes if note.severity == "warning"]
    parts = [
        paragraph(opening),
        *(paragraph(f"{note.message} [{note.code}]", "Caution: ") for note in warnings),
        *map(table_text, tables),
        notes_text([note for note in notes if note not in warnings]),
    ]
    return fitted("\n\n".join(filter(None, parts)))
