"""The kinds of value that an option can take: how each is typed, checked and recorded."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import join_commas
from paircal.pipelines.wording import suggestion

PathLike = str | os.PathLike[str]
_ITEM = re.compile(r' *"((?:[^"]|"")*)" *(?=,|$)|([^,]+)')


@dataclass(frozen=True)
class ValueType:
    """One kind of value.

    Attributes
    ----------
    annotation : type
        What a Python caller may pass.
    placeholder : str
        What stands for the value in the command's help.
    check : callable
        From the option's flag and a value to the value as it is used. It accepts its own output.
    typed_as : type
        What the command line parses. With `list[str]` the flag may be repeated.
    from_terminal : callable
        From that to what a Python caller would pass.
    choices : tuple of str
        The accepted words, if they are few.
    repeated : bool
        Whether each of several values needs a flag of its own, since it may hold commas.
    """

    annotation: Any
    placeholder: str
    check: Callable[[str, Any], Any] = lambda flag, value: value
    typed_as: Any = str
    from_terminal: Callable[[Any], Any] = lambda typed: typed
    choices: tuple[str, ...] = ()
    repeated: bool = False


def check_choice(flag: str, value: object, accepted: Collection[str]) -> str:
    """Return the accepted word that `value` is, or say what is accepted."""
    word = str(value).strip().lower()
    if word not in accepted:
        raise InputError(
            f"{flag} cannot be '{value}'.{suggestion(word, accepted)} "
            f"Accepted: {', '.join(accepted)}."
        )
    return word


def choice(accepted: Collection[str]) -> ValueType:
    """One of a few words."""
    return ValueType(
        str, "NAME", lambda flag, v: check_choice(flag, v, accepted), choices=tuple(accepted)
    )


def whole(least: int, most: int) -> ValueType:
    """A whole number within bounds."""

    def check(flag: str, value: Any) -> int:
        counts = isinstance(value, Integral) and not isinstance(value, bool)
        if not (counts and least <= int(value) <= most):
            raise InputError(
                f"{flag} must be a whole number from {least:,} to {most:,}, not {value!r}."
            )
        return int(value)

    return ValueType(int, "N", check, int)


def number(
    placeholder: str, rule: str, holds: Callable[[float], bool] = math.isfinite
) -> ValueType:
    """A number for which `holds` is true. `rule` says that in words."""

    def check(flag: str, value: Any) -> float:
        if not (isinstance(value, Real) and holds(float(value))):
            raise InputError(f"{flag} must be {rule}, not {value!r}.")
        return float(value)

    return ValueType(float, placeholder, check, float)


def text(placeholder: str, annotation: Any = str) -> ValueType:
    """One name or label. A number stands for its text."""

    def check(flag: str, value: Any) -> str:
        if isinstance(value, Iterable) and not isinstance(value, str):
            raise InputError(f"{flag} takes one name, not a {type(value).__name__}.")
        return str(value)

    return ValueType(annotation, placeholder, check)


def _items(text: str) -> list[str]:
    """Split at commas, except inside an item that is in double quotes."""
    return [plain or quoted.replace('""', '"') for quoted, plain in _ITEM.findall(text)]


def _names(value: str | Iterable[object] | None) -> tuple[str, ...]:
    if value is None:
        return ()
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    words = value if listed else _items(str(value))
    return tuple(filter(None, (str(word).strip() for word in words)))


def as_names(value: str | Iterable[object] | None) -> tuple[str, ...]:
    """Read "a,b" or a list as names, without repeats."""
    return tuple(dict.fromkeys(_names(value)))


def split_commas(typed: list[str]) -> list[str]:
    """The words of a repeated flag whose values are lists."""
    return [word for words in typed for word in _items(words)]


def as_terms(value: str | Iterable[object]) -> tuple[str, ...]:
    """Read terms such as "a,log(b)" like names, but keep commas in brackets or backticks.

    It only splits a list. A term may be any column's name, so it is not parsed as a formula here.
    """
    if not isinstance(value, str):
        return as_names(value)
    terms, depth, quoted = [""], 0, False
    for character in value:
        if character == "`":
            quoted = not quoted
        elif character in "([" and not quoted:
            depth += 1
        elif character in ")]" and not quoted:
            depth -= 1
        if character == "," and depth <= 0 and not quoted:
            terms.append("")
        else:
            terms[-1] += character
    return as_names(terms)


def as_path(given: object) -> Path:
    """A user's path. An empty one, as from an unset shell variable, is not the current folder."""
    if not isinstance(given, str | os.PathLike) or given == "":
        found = "an empty name" if isinstance(given, str) else type(given).__name__
        raise InputError(f"A path is needed, not {found}.")
    return Path(given).expanduser()


def path(placeholder: str) -> ValueType:
    """A file or folder."""
    return ValueType(PathLike, placeholder, lambda flag, value: as_path(value))


def _check_switch(flag: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{flag} must be true or false, not {value!r}.")
    return bool(value)


def _check_key(flag: str, value: Any) -> str:
    if not isinstance(value, list | tuple):
        return str(COLUMN.check(flag, value))
    if not (names := as_names(value)):
        raise InputError(f"{flag} must name at least one column.")
    return names[0] if len(names) == 1 else join_commas(names)


def _check_labels(flag: str, value: Any) -> Path | dict[str, str]:
    if isinstance(value, str | os.PathLike):
        return as_path(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{flag} takes a file or a dict, not {type(value).__name__}.")
    for name, label in value.items():
        if not isinstance(label, str):
            raise InputError(f"In {flag}, the label of '{name}' must be text, not {label!r}.")
    return {str(name): label for name, label in value.items()}


LABELS = ValueType(PathLike | Mapping[str, str], "FILE", _check_labels)
COLUMN = text("COL")
# One column, or several that name something together. Either way it is held as it would be typed.
KEY = ValueType(str | Sequence[str], "COL", _check_key)
LABEL = text("LABEL", str | float)
NAMES = ValueType(str | Sequence[str], "A,B", lambda flag, v: as_names(v), list[str], split_commas)
# Repeats stay until `Table.resolve_all` has seen them: "Height, cm,Waist, cm" is two columns.
COLUMNS = replace(NAMES, check=lambda flag, value: _names(value))
TERMS = ValueType(
    str | Sequence[str],
    "A,B",
    lambda flag, value: as_terms(value),
    list[str],
    lambda typed: [term for words in typed for term in as_terms(words)],
)
SWITCH = ValueType(bool, "", _check_switch, bool)
