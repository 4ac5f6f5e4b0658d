"""What a section of any output is made of. The terminal, the page and Word only draw these."""

import re
from dataclasses import dataclass
from typing import Literal

from paircal.pipelines.notes import Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.wording import printable

# What XML forbids, other control characters, and those that reverse the direction of what follows.
# Tabs, line feeds and the invisible characters that some scripts need are left alone.
_UNSAFE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


@dataclass(frozen=True)
class Paragraph:
    """Some sentences, after any `lead` in bold."""

    text: str
    style: Literal["plain", "headline", "small", "methods", "command"] = "plain"
    lead: str = ""


@dataclass(frozen=True)
class Caution:
    """A warning, which stands under the answer."""

    note: Note


@dataclass(frozen=True)
class NoteList:
    """Notes, each with its code."""

    notes: list[Note]


@dataclass(frozen=True)
class TableGroup:
    """Tables under the name of their export. If they are long, `folded` says what they hold."""

    name: str
    tables: list[Cells]
    folded: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure, as the bytes of the kind of file that the output asked for."""

    name: str
    image: bytes
    caption: str


@dataclass(frozen=True)
class Definitions:
    """Terms with what each means."""

    items: dict[str, str]


@dataclass(frozen=True)
class Box:
    """A heading, and the lines under it."""

    heading: str
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stage:
    """What was lost on the way to a step, and what is left: one box each, or one for each arm."""

    lost: tuple[Box, ...]
    left: tuple[Box, ...]


@dataclass(frozen=True)
class Diagram:
    """A flow diagram that stays text, so that it can be edited in Word."""

    stages: list[Stage]
    caption: str


Block = Paragraph | Caution | NoteList | TableGroup | Picture | Definitions | Diagram


@dataclass(frozen=True)
class Section:
    """A part of one result. The answer comes first, and alone has no title.

    In Word, one with a `page` starts a new page that is turned that way.
    """

    name: str
    title: str
    blocks: list[Block]
    page: Literal["portrait", "landscape"] | None = None


def visible(text: str) -> str:
    """Text with its control characters written as codes."""
    return _UNSAFE.sub(lambda found: printable(found[0]), text)
