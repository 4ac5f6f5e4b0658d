"""The notes on a column, which depend on how it is used and on which of its rows.

Reading a column notes nothing, so code may look at any column freely. What settles a column's use
gives a `ColumnUse`, and `notes_on` turns those into notes.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.suspect_codes import USUAL_CODES
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.numerals import number_text
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import listed

_LABELS_AT_EACH_END = 6


@dataclass(frozen=True)
class ColumnUse:
    """A column, and how it was read.

    `numbers`, `labels` and `binary` are the table's methods. `censored` is `binary` with a time to
    the event. In an expression a column can also be `yes_no`, as 1 and 0, or `dates`. `ids` are
    the labels of pairs or clusters, and `differences` are numbers of either sign.
    """

    table: Table
    column: str
    read_as: Literal[
        "numbers",
        "differences",
        "labels",
        "binary",
        "censored",
        "yes_no",
        "numbers_in_labels",
        "dates",
        "ids",
    ]
    event: str | None = None


def notes_on(uses: Iterable[ColumnUse]) -> list[Note]:
    """What was assumed or noticed in these columns, each said once.

    If a column is used again on other rows, the later note replaces an earlier one of its kind.
    """
    found = [(use, note) for use in dict.fromkeys(uses) for note in _on_use(use)]
    latest = {(use.column, note.code): use.table for use, note in found}
    current = (note for use, note in found if latest[use.column, note.code] is use.table)
    return list(dict.fromkeys(current))


def _on_use(use: ColumnUse) -> Iterator[Note]:
    if use.read_as in ("binary", "censored"):
        return _on_binary(use.table, use.column, use.event, use.read_as == "censored")
    notes_for = {
        "numbers": _on_numbers,
        "differences": _on_numbers,
        "labels": _on_labels,
        "yes_no": _on_yes_no,
        "numbers_in_labels": _on_numbers_in_labels,
        "dates": _on_dates,
        "ids": _on_labels,
    }
    return notes_for[use.read_as](use.table, use.column)


def _on_numbers(table: Table, column: str) -> Iterator[Note]:
    details, values = table.details[column], table.numbers(column)
    yield from (*details.notes, *details.number_notes)
    if present := {code: text for code, text in details.value_labels.items() if code in values}:
        yield Kind.value_labels.note(
            f"'{column}' was read as numbers, including the labelled values "
            f"{_listed_labels(present)}."
        )
    if details.kind == "boolean":
        yield from _on_binary(table, column, None)


def _listed_labels(labels: Mapping[float, str]) -> str:
    """A long list keeps what could mean missing: both of its ends, and any code such as 99."""
    codes = sorted(labels)
    ends = {*codes[:_LABELS_AT_EACH_END], *codes[-_LABELS_AT_EACH_END:]}
    shown = [code for code in codes if code in ends or code in USUAL_CODES]
    words = [f"{number_text(code)} = '{labels[code]}'" for code in shown]
    if len(shown) < len(codes):
        words.append(f"{len(codes) - len(shown):,} more between these")
    return listed(words, len(words))


def _on_numbers_in_labels(table: Table, column: str) -> Iterator[Note]:
    labels = table.labels(column)
    for name, code in zip(labels.names, labels.values, strict=True):
        if name != number_text(code):
            yield Kind.value_labels.note(
                f"'{column}' was read as the numbers in its labels, such as {name} for the code "
                f"{number_text(code)}."
            )
            return


def _on_labels(table: Table, column: str) -> Iterator[Note]:
    details = table.details[column]
    yield from (*details.notes, *details.label_notes)


def _on_dates(table: Table, column: str) -> Iterator[Note]:
    yield from table.details[column].notes


def _on_yes_no(table: Table, column: str) -> Iterator[Note]:
    yield from _on_binary(table, column, None)
    labels = table.labels(column)
    changed = [
        f"'{name}' as {event}, not as its code {number_text(code)}"
        for name, code, event in zip(
            labels.names, labels.values, table.events(column, None), strict=True
        )
        if code not in (None, event)
    ]
    if changed:
        yield Kind.yes_no_codes.note(
            f"In arithmetic, '{column}' counts {', and '.join(changed)}. Check that the expression "
            "was not written for the codes. A comparison with a label leaves no doubt."
        )


def _on_binary(
    table: Table, column: str, event: str | None, censored: bool = False
) -> Iterator[Note]:
    yield from _on_labels(table, column)
    names, indicators = table.labels(column).names, table.events(column, event, censored)
    if list(names) != [str(indicator) for indicator in indicators]:
        events = [name for name, hit in zip(names, indicators, strict=True) if hit]
        said = f"the event is {quoted(events)}" if events else "no row has the event"
        if others := [name for name in names if name not in events]:
            said += f"; {quoted(others)} {'are' if others[1:] else 'is'} no event"
        if censored and others[1:]:
            said += ". All of those are taken as censoring, even an event that competes with it"
        yield Kind.event.note(f"In '{column}', {said}.")
