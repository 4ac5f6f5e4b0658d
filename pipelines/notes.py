"""Notes on a result, and the phrases that notes and error messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

from paircal.models.errors import InputError


@dataclass(frozen=True)
class Note:
    """Something the reader of a result should know.

    Attributes
    ----------
    code : str
        A fixed name for the kind of note, for programs.
    message : str
        What was found and what was done, for people.
    """

    code: str
    message: str


def counted(count: int, noun: str) -> str:
    """Write "1 pair" or "1,200 pairs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """Write "a, b and c", or "a, b and 40 more" for a long list."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(name: str, known: Iterable[str]) -> str:
    """Write " Did you mean 'age'?" for a near match, or nothing."""
    by_lower_case = {option.lower(): option for option in known}
    near = get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[near[0]]}'?" if near else ""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in a file an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
