"""The options that settle what a file leaves open."""

import codecs
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.spec.declaring import Options, option
from paircal.pipelines.spec.values import COLUMNS, NAMES, SWITCH, ValueType

DELIMITER_WORDS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
}
DECIMAL_WORDS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


def _checked_text(check: Callable[[str], str], placeholder: str, *choices: str) -> ValueType:
    return ValueType(
        str, placeholder, lambda flag, value: check(_of_type(flag, value, str)), choices=choices
    )


def _of_type(flag: str, value: Any, kinds: Any) -> Any:
    if not isinstance(value, kinds):
        raise InputError(f"{flag} cannot be {value!r}.")
    return value


def _encoding(name: str) -> str:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(
            f"{mention('encoding')} '{name}' is not a known text encoding. "
            "Examples are utf-8, utf-16, cp1252 and cp1251."
        ) from None
    return name


def _delimiter(given: str) -> str:
    delimiter = DELIMITER_WORDS.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n' or delimiter.isalnum():
        raise InputError(
            f"{mention('delimiter')} '{given}' cannot separate columns. "
            "Give one character, or comma, semicolon, tab, pipe or space."
        )
    return delimiter


def _decimal(given: str) -> str:
    if given.lower() not in DECIMAL_WORDS:
        raise InputError(f"{mention('decimal')} must be point or comma, not '{given}'.")
    return DECIMAL_WORDS[given.lower()]


def _header_row(flag: str, value: Any) -> int:
    if _of_type(flag, value, int) < 1:
        raise InputError(f"{flag} counts from 1, so it cannot be {value}.")
    return int(value)


def _codes(flag: str, given: Any) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        return tuple(f"{name}={code}" for name in given for code in _codes(flag, given[name]))
    # From Python, missing="-99" would otherwise mean the three codes "-", "9" and "9".
    codes = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(str(code).strip() for code in codes)


@dataclass(frozen=True)
class ReadOptions(Options):
    """How to read a file. Whatever is left out is worked out from the file."""

    panel = "Reading the file"

    sheet: str | int | None = option(
        None,
        ValueType(str | int, "NAME", lambda flag, value: _of_type(flag, value, str | int)),
        "A workbook's sheet or an .RData file's object, by name or by position from 1.",
    )
    encoding: str | None = option(
        None,
        _checked_text(_encoding, "NAME"),
        "The text encoding, such as cp1250. Give it if accented letters come out wrong.",
    )
    delimiter: str | None = option(
        None,
        _checked_text(_delimiter, "CHAR"),
        "What separates the columns: one character, or comma, semicolon, tab, pipe or space.",
    )
    decimal: str | None = option(
        None,
        _checked_text(_decimal, "MARK", "point", "comma"),
        "The decimal mark, for a file in which 1,234 could be read either way.",
    )
    header_row: int | None = option(
        None, ValueType(int, "N", _header_row, int), "The row with the column names, from 1."
    )
    missing: tuple[str, ...] = option(
        (),
        replace(
            NAMES,
            annotation=str | float | Sequence[str | float] | Mapping[str, Any],
            placeholder="COL=CODE",
            check=_codes,
        ),
        f"Codes for a missing value, as in {mention('missing', ['score=-99'])}. A code by itself "
        "is for every column but ids.",
    )
    as_is: tuple[str, ...] = option(
        (), COLUMNS, "Columns whose odd values or names are meant, so that they stop nothing."
    )
    keep_na: bool = option(
        False, SWITCH, "Read NA and N/A among words as a category, in a text file or workbook."
    )
