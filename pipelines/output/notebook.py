"""Sections, tables and notes as HTML for a notebook."""

from html import escape

from paircal.pipelines.notes import Note
from paircal.pipelines.output.blocks import Block, Caution, NoteList, Paragraph, Section, TableGroup
from paircal.pipelines.output.display import Cells


def html_text(text: str) -> str:
    """Escape text for a notebook."""
    # Notebooks typeset what lies between dollar signs unless each stands in an element of its own.
    return escape(text).replace("$", "<span>$</span>")


def table_html(cells: Cells) -> str:
    """A table for a notebook."""

    def line(row: list[str], tag: str) -> str:
        sides = ("left" if at < cells.labels else "right" for at in range(len(row)))
        inner = (
            f'<{tag} style="text-align:{side}">{html_text(c)}</{tag}>'
            for side, c in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(line(row, "td") for row in cells.rows)
    return (
        f"<p><b>{html_text(cells.title)}</b></p><table><thead>{line(cells.header, 'th')}</thead>"
        f"<tbody>{body}</tbody></table><p><small>{html_text(cells.footer)}</small></p>"
    )


def notes_html(notes: list[Note]) -> str:
    """The notes as a list for a notebook."""
    return f"<ul>{''.join(f'<li>{html_text(note.message)}</li>' for note in notes)}</ul>"


def as_notebook_html(sections: list[Section]) -> str:
    """The sections that a terminal would show."""
    parts = []
    for section in sections:
        if section.title:
            parts.append(f"<h5>{html_text(section.title)}</h5>")
        parts += map(_block_html, section.blocks)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _block_html(block: Block) -> str:
    match block:
        case Paragraph(text):
            return f"<p>{html_text(text)}</p>"
        case Caution(note):
            return f"<p><b>Caution.</b> {html_text(note.message)}</p>"
        case NoteList(notes):
            return notes_html(notes)
        case TableGroup(tables=tables):
            return "".join(map(table_html, tables))
    raise TypeError(f"Only the whole outline has {type(block).__name__}.")
