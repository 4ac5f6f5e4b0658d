"""How the present caller writes options, and spelling messages so as they leave paircal."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import Spelling, as_saved, spelled
from paircal.pipelines.notes import Note

_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default="keywords")


def shown(message: str) -> str:
    """The message with its options as the present caller writes them."""
    return spelled(message, _SPELLING.get())


def shown_notes(notes: list[Note]) -> list[Note]:
    """A result's notes, each once, and ready to show."""
    return [replace(note, message=shown(note.message)) for note in dict.fromkeys(notes)]


def saved_wording(messages: list[str], small_clusters: bool) -> dict[str, str]:
    """Each of these messages that has private text, as it is shown and as it is saved."""
    both = ((shown(each), shown(as_saved(each, small_clusters))) for each in messages)
    return {whole: saved for whole, saved in both if whole != saved}


@contextmanager
def speaking(spelling: Spelling | None = None, place: str = "") -> Iterator[None]:
    """Name options in this way, or as before, and say in an error where it arose."""
    token = _SPELLING.set(spelling or _SPELLING.get())
    try:
        yield
    except InputError as error:
        message = shown(error.message)
        error.args = (f"{place}: {message}" if place else message,)
        raise
    finally:
        _SPELLING.reset(token)
