"""Messages with parts that depend on their reader: options, and text that names participants.

`mention` gives a mark to put in a message. It becomes a flag, a Python keyword or a key of a TOML
file only when the message is shown, so nothing that a user typed can be taken for an option.
`private` marks text that the analyst sees, and that a saved file does not hold.
"""

import json
import re
import shlex
from collections.abc import Callable, Iterable
from typing import Literal

Spelling = Literal["flags", "keywords", "keys"]
OptionValue = str | bool | list[str] | None
# Unicode sets these characters aside for a program's own use, and no text holds them.
_MARK, _PRIVATE = "\ufdd0", "\ufdd1"


def mention(name: str, value: OptionValue = None) -> str:
    """The option with this keyword, perhaps with a value. False is a switch turned off."""
    return f"{_MARK}{json.dumps([name, value])}{_MARK}"


def private(text: str, saved: str = "") -> str:
    """Text that may name a participant or give one's value, and what is saved in its place."""
    return f"{_PRIVATE}{json.dumps([text, saved, True])}{_PRIVATE}"


def of_clusters(text: str, saved: str = "") -> str:
    """The same for names of pairs or clusters, which are private only if a cluster is small."""
    return f"{_PRIVATE}{json.dumps([text, saved, False])}{_PRIVATE}"


def as_saved(message: str, small_clusters: bool) -> str:
    """The message without its private text. Its options are still to be spelled."""

    def write(text: str, saved: str, always: bool) -> str:
        return saved if always or small_clusters else text

    return _each_marked(message, _PRIVATE, write)


def flag(name: str) -> str:
    """An option's name as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def spelled(message: str, spelling: Spelling) -> str:
    """The message as it is shown."""
    message = _each_marked(message, _PRIVATE, lambda text, saved, always: text)
    if spelling == "flags":
        return _each_mention(message, _as_flag)
    return _each_mention(message, _as_keyword if spelling == "keywords" else _as_key)


def renamed(message: str, old: str, new: str) -> str:
    """The message with one option in place of another, for code that serves both."""
    return _each_mention(message, lambda name, value: mention(new if name == old else name, value))


def mentions(message: str, name: str) -> bool:
    """Whether a message names this option, with any value."""
    return f"{_MARK}[{json.dumps(name)}," in message


def _each_mention(message: str, write: Callable[[str, OptionValue], str]) -> str:
    return _each_marked(message, _MARK, write)


def _each_marked(message: str, mark: str, write: Callable[..., str]) -> str:
    parts = message.split(mark)
    try:
        parts[1::2] = [write(*json.loads(part)) for part in parts[1::2]]
    except (ValueError, TypeError, AttributeError):
        # A damaged file can hold any character, and its message must still be shown.
        return message
    return "".join(parts)


def join_commas(words: Iterable[str]) -> str:
    """Write a list so that it can be split at its commas again."""
    return ",".join(
        '"' + word.replace('"', '""') + '"' if "," in word or word.startswith('"') else word
        for word in words
    )


def shell_quoted(text: str) -> str:
    """Quote for a shell. Where that is safe, double quotes keep site == 'a' readable."""
    plain = "'" in text and not re.search(r'["$`\\]|!(?!=)', text)
    return f'"{text}"' if plain else shlex.quote(text)


def typed_flag(name: str, text: str) -> str:
    """An option and its value, for a shell. A negative number must not look like another flag."""
    return f"{flag(name)}{'=' if text.startswith('-') else ' '}{shell_quoted(text)}"


def _as_flag(name: str, value: OptionValue) -> str:
    if value is None or isinstance(value, bool):
        return flag(f"no_{name}" if value is False else name)
    return typed_flag(name, join_commas(value) if isinstance(value, list) else value)


def _as_keyword(name: str, value: OptionValue) -> str:
    if value is None:
        return f"`{name}`"
    return f"`{name}={value if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)}`"


def _as_key(name: str, value: OptionValue) -> str:
    key = name.replace("_", "-")
    return f"`{key}`" if value is None else f"`{key} = {json.dumps(value, ensure_ascii=False)}`"
