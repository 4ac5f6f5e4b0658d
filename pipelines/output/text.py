"""Sections, tables and notes as text for a terminal."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from paircal.pipelines.notes import Note
from paircal.pipelines.output.blocks import (
    Block,
    Caution,
    Definitions,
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
# A column of labels keeps room for its longest word, within these limits.
_LEAST_LABEL_WIDTH, _LONGEST_WORD = 8, 20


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
    rows = [[fitted(printable(cell)) for cell in row] for row in (cells.header, *cells.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    words = [[word for row in rows for word in row[at].split()] for at in range(cells.labels)]
    least = [min(max([_LEAST_LABEL_WIDTH, *map(len, each)]), _LONGEST_WORD) for each in words]
    # Words are broken only if the table cannot fit in any other way.
    for floors in (least, [_LEAST_LABEL_WIDTH] * cells.labels):
        for _ in range(sum(widths) + 2 * len(widths) - 2 - WIDTH):
            if spare := [at for at in range(cells.labels) if widths[at] > floors[at]]:
                widths[max(spare, key=widths.__getitem__)] -= 1

    def line(row: Sequence[str]) -> str:
        aligned = (
            cell.ljust(width) if at < cells.labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        return "  ".join(aligned).rstrip()

    lines = [paragraph(cells.title)]
    for number, row in enumerate(rows):
        wrapped = (
            textwrap.wrap(cell, width) if len(cell) > width else [cell]
            for cell, width in zip(row, widths, strict=True)
        )
        lines += map(line, zip_longest(*wrapped, fillvalue=""))
        if number == 0:
            lines.append(line(["─" * width for width in widths]))
    return "\n".join([*lines, paragraph(cells.footer)] if cells.footer else lines)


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
        case Picture(caption=caption):
            return paragraph(caption, "Figure: ")
