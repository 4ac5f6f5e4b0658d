"""Naming an option as its user would: as a flag, a Python keyword or a key of a TOML file.

A message is written with flags, as in "needs --family binomial" or "give --missing=-99". It is
respelled once, as it leaves paircal.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import Any, Literal

from paircal.models.errors import InputError
from paircal.pipelines.notes import Note
from paircal.pipelines.spec.declaring import Option, Options, declared, flag

Spelling = Literal["flags", "keywords", "keys"]
_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default="keywords")
_COMMAND_NOTES: ContextVar[tuple[Note, ...]] = ContextVar("command_notes", default=())
# Quoted text is the user's own, and is matched only to be passed over.
_FLAG = re.compile(
    r"(?<!\w)'[^']*'(?!\w)"
    r"|(?<![^\s(])--(?P<name>[a-z][a-z0-9-]*)"
    r"(?:=(?P<attached>\S+?)(?=[.,;]?(?:\s|$))| (?P<next>\w[\w-]*))?"
)


@cache
def _by_flag(groups: Any) -> dict[str, Option]:
    """Of two options with one name, the one that knows its choices is kept."""
    options = sorted(declared(*groups), key=lambda each: len(each.value.choices))
    return {name: each for each in options for name in (each.flag, flag(each.name))}


def _respell_flag(match: re.Match[str]) -> str:
    groups: Any = tuple(Options.__subclasses__())
    option = _by_flag(groups).get(f"--{match['name']}")
    if option is None:
        return match[0]
    python = _SPELLING.get() == "keywords"
    name, equals = (option.name, "=") if python else (option.name.replace("_", "-"), " = ")
    value, rest = match["attached"], f" {match['next']}" if match["next"] else ""
    if match["next"] in option.value.choices:
        value, rest = match["next"], ""
    elif match["next"] == option.value.placeholder:
        rest = ""
    if match["name"].startswith("no-"):
        return f"`{name}{equals}{'False' if python else 'false'}`{rest}"
    if value is None:
        return f"`{name}`{rest}"
    given = value.split(",") if option.value.placeholder == "A,B" else value
    return f"`{name}{equals}{json.dumps(given, ensure_ascii=False)}`{rest}"


def respelled(message: str) -> str:
    """The message with its options as the present caller writes them."""
    if "--" not in message or _SPELLING.get() == "flags":
        return message
    return _FLAG.sub(_respell_flag, message)


def respelled_notes(notes: list[Note]) -> list[Note]:
    """A result's notes after any on the command itself, each once, with messages respelled."""
    notes = [*_COMMAND_NOTES.get(), *notes]
    return [replace(note, message=respelled(note.message)) for note in dict.fromkeys(notes)]


@contextmanager
def noting(notes: list[Note]) -> Iterator[None]:
    """Put these notes on the command into each result that is made meanwhile."""
    token = _COMMAND_NOTES.set(tuple(notes))
    try:
        yield
    finally:
        _COMMAND_NOTES.reset(token)


@contextmanager
def speaking(spelling: Spelling | None = None, place: str = "") -> Iterator[None]:
    """Name options in this way, or as before, and say in an error where it arose."""
    token = _SPELLING.set(spelling or _SPELLING.get())
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: " * bool(place) + respelled(str(error)),)
        raise
    finally:
        _SPELLING.reset(token)
