"""Find a value, as it was typed, among a column's numbers, labels and codes."""

from collections.abc import Sequence

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.pipelines.prepare.expressions.arithmetic import Numbers, compare
from paircal.pipelines.prepare.expressions.quantities import own_numbers
from paircal.pipelines.prepare.expressions.trees import Value
from paircal.pipelines.prepare.selection.raw_values import as_number, numbers_if_any
from paircal.pipelines.reading.dates import ISO_DATE, date_texts, read_dates
from paircal.pipelines.reading.events import plain_events
from paircal.pipelines.reading.names import quoted, tidy
from paircal.pipelines.reading.numerals import EXACT, number_text
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.wording import listed

MOST_LISTED = 12
_TRUTH = {"true": 1.0, "false": 0.0}


def typed_number(value: Value) -> float | None:
    """The number that a value is, even in quotes or as true or false."""
    if value.number is not None:
        return value.number
    spelt = as_number(value.text)
    return _TRUTH.get(value.text.lower()) if spelt is None else float(spelt)


def described(labels: Labels) -> str:
    """A column's values for a message, with their codes where they have them."""
    words = [
        quoted([name]) + (f" (code {number_text(value)})" if is_labelled(name, value) else "")
        for name, value in zip(labels.names, labels.values, strict=True)
    ]
    return listed(words, MOST_LISTED) or "no values"


def is_labelled(name: str, value: float | None) -> bool:
    """Whether a category's name is a label for a code, and not that number itself."""
    spelt = as_number(name)
    return value is not None and (spelt is None or float(spelt) != value)


def numbers_differ(labels: Labels) -> bool:
    """Whether some label is a number other than its code, as when the label 2001 has code 2."""
    pairs = zip(labels.names, labels.values, strict=True)
    return any(as_number(name) is not None and is_labelled(name, code) for name, code in pairs)


def categories_meant(labels: Labels, value: Value) -> list[int]:
    """The categories that a value means: by label, by the label's number, or else by code.

    Yes and no are true and false, and without codes of their own they are 1 and 0.
    """
    key, spelt = tidy(value.text).casefold(), as_number(value.text)
    names = [name.casefold() for name in labels.names]
    found = [at for at, name in enumerate(names) if key in (name, f"{name}.", name.rstrip("."))]
    if spelt is not None and (not found or (value.number is not None and spelt == int(spelt))):
        found = [at for at, name in enumerate(names) if as_number(name) == spelt]
    if not found and ISO_DATE.fullmatch(key):
        days = date_texts(read_dates(labels.names).normalize())
        found = [at for at, day in enumerate(days) if day == key]
    code = _TRUTH.get(key, value.number if spelt is None else float(spelt))
    if found or code is None or abs(code) >= EXACT or numbers_differ(labels):
        return found
    codes: Sequence[float | None] = labels.values
    if key in _TRUTH or None in codes:
        codes = plain_events(labels) or codes
    return [at for at, own in enumerate(codes) if own == code]


def are_found_by_number(table: Table, column: str, values: Sequence[Value]) -> bool:
    """Whether these values are looked for among a column's numbers, and not among its labels."""
    plain = all(value.number is not None and abs(value.number) < EXACT for value in values)
    return plain and numbers_if_any(table, column) is not None


def find_values(
    table: Table, column: str, values: Sequence[Value]
) -> tuple[Flags, Flags, list[Value]]:
    """The rows with one of the values, those with any value, and the values that none has."""
    if are_found_by_number(table, column, values):
        numbers = own_numbers(table, column)
        holds, absent = np.zeros(table.rows, dtype=bool), []
        for value in values:
            assert value.number is not None
            equal = compare(numbers, "==", Numbers.typed(value.number))
            holds |= equal
            absent += [] if equal.any() else [value]
        return holds, ~np.isnan(numbers.values), absent
    labels = table.labels(column)
    found = {value: categories_meant(labels, value) for value in values}
    wanted = np.zeros(len(labels.names) + 1, dtype=bool)
    wanted[[at for places in found.values() for at in places]] = True
    return wanted[labels.codes], labels.codes >= 0, [v for v in values if not found[v]]


def shared_codes(one: Labels, other: Labels) -> tuple[Floats, Floats]:
    """Two columns of text as numbers that are equal where the texts are."""
    known: dict[object, int] = {}

    def recoded(labels: Labels) -> Floats:
        keys = [
            name.casefold() if as_number(name) is None else as_number(name) for name in labels.names
        ]
        codes = [known.setdefault(key, len(known)) for key in keys]
        return np.array([*codes, np.nan])[labels.codes]

    return recoded(one), recoded(other)
