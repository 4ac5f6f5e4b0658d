"""What plans and scenarios share: a TOML file whose every key is known."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, get_args

import charset_normalizer

from paircal.models.support.errors import InputError
from paircal.pipelines.wording import suggestion

_FORMAT = 1
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file, also as Windows editors save it."""
    try:
        text = charset_normalizer.from_path(
            path, cp_isolation=["utf_8", "utf_16"], threshold=1.0
        ).best()
        if text is None:
            raise ValueError("it is not UTF-8 text, so save it as UTF-8")
        return tomllib.loads(str(text))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        hint = " Put a Windows path in 'single quotes'." if b"\\" in path.read_bytes() else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None


def check_format(table: Mapping[str, Any], what: str) -> None:
    """Refuse a file written for a later paircal. One that names no format is in format 1."""
    if (version := table.get("format", 1)) not in range(1, _FORMAT + 1):
        raise InputError(
            f"This {what} is in format {version!r}, and this paircal reads up to format {_FORMAT}. "
            "Install a newer paircal."
        )


def keywords(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The table with hyphens in its keys read as underscores. An unknown key is an error."""
    found = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(f"'{key}' is not a known key.{suggestion(name, known)}")
        if name in found:
            raise InputError(f"'{key}' is given twice, with a hyphen and with an underscore.")
        found[name] = value
    return found


def check_kinds(table: Mapping[str, Any], kinds: Mapping[str, Any]) -> None:
    """Refuse a value of the wrong type. A kind is a type or a union of types."""
    for key, kind in kinds.items():
        allowed = get_args(kind) or (kind,)
        if key in table and type(table[key]) not in allowed:
            words = (_KINDS[each] for each in allowed if each is not int or float not in allowed)
            raise InputError(f"'{key}' must be {', or '.join(words)}, not {table[key]!r}.")
