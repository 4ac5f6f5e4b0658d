"""Phrases that notes, error messages and reports share."""

from collections.abc import Iterable
from difflib import get_close_matches


def counted(count: int, noun: str) -> str:
    """Write "1 pair" or "1,200 pairs"."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    """Write "pairs" or "strata"."""
    return "strata" if noun == "stratum" else f"{noun}s"


def listed(names: Iterable[object], most: int = 8) -> str:
    """Write "a, b and c", or "a, b and 40 more" for a long list."""
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(name: str, known: Iterable[str]) -> str:
    """Write " Did you mean 'age'?" for a near match, or nothing."""
    by_lower_case = {option.lower(): option for option in known}
    near = get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[near[0]]}'?" if near else ""


def printable(text: str) -> str:
    """Show control characters in a user's labels, so that they cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
