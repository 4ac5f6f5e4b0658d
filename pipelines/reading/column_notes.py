"""The notes on a column, which depend on how it is used and on which of its rows.

Reading a column notes nothing, so code may look at any column freely. What settles a column's use
gives a `ColumnUse`, and `notes_on` turns those into notes.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from paircal.models.support.mentions import mention, of_clusters, private
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading import kinds
from paircal.pipelines.reading.cells import ColumnCells
from paircal.pipelines.reading.columns import NumberColumn, number_text
from paircal.pipelines.reading.labels import Labels
from paircal.pipelines.reading.missing_cells import SUSPECT_WORDS, USUAL_CODES, suspect_codes
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted, listed

_LABELS_AT_EACH_END = 6
_MOST_SHARED_LABELS = 30


@dataclass(frozen=True)
class ColumnUse:
    """A column, and how it was read.

    `numbers`, `labels` and `binary` are the table's methods. In an expression a column can also be
    `yes_no`, as 1 and 0, or `dates`. `ids` only tell rows apart.
    """

    table: Table
    column: str
    read_as: Literal["numbers", "labels", "binary", "yes_no", "numbers_in_labels", "dates", "ids"]
    event: str | None = None


def notes_on(uses: Iterable[ColumnUse]) -> list[Note]:
    """What was assumed or noticed in these columns, each said once.

    If a column is used again on other rows, the later note replaces an earlier one of its kind.
    """
    latest: dict[tuple[str, str], ColumnCells] = {}
    found = []
    for use in dict.fromkeys(uses):
        cells = use.table.cells(use.column)
        for note in _on_use(use):
            latest[use.column, note.code] = cells
            found.append((use.column, cells, note))
    current = (note for column, cells, note in found if latest[column, note.code] is cells)
    return list(dict.fromkeys(current))


def _on_use(use: ColumnUse) -> Iterator[Note]:
    if use.read_as == "binary":
        return _on_binary(use.table, use.column, use.event)
    notes_for = {
        "numbers": _on_numbers,
        "labels": _on_labels,
        "yes_no": _on_yes_no,
        "numbers_in_labels": _on_numbers_in_labels,
        "dates": _on_dates,
        "ids": _on_ids,
    }
    return notes_for[use.read_as](use.table, use.column)


def _on_numbers(table: Table, column: str) -> Iterator[Note]:
    cells = table.cells(column)
    stored, missing = cells.stored, cells.origin.missing
    written, values = table.numbers_as_written(column), table.numbers(column)
    if isinstance(stored, NumberColumn):
        by_label = kinds.missing_by_label(stored, missing)
        labelled_missing = np.isin(written, by_label)
        yield from _on_declared_missing(column, int(labelled_missing.sum()))
        written = written[~labelled_missing] if by_label else written
        present = {code: text for code, text in stored.value_labels.items() if code in values}
        if present:
            yield Kind.value_labels.note(
                f"'{column}' was read as numbers, including the labelled values "
                f"{_listed_labels(present)}. If any stands for a missing value, name it with "
                f"{mention('missing')}."
            )
    elif stored.kind == "boolean":
        yield from _on_binary(table, column, None)
    else:
        yield from _on_number_format(cells, column)
    yield from _on_declared_missing(column, int(np.isin(written, missing.numbers).sum()))
    codes = suspect_codes(values, float(np.fmin.reduce(values)), float(np.fmax.reduce(values)))
    yield from _on_codes(column, {f"{code:.9g}": int(np.sum(values == code)) for code in codes})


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


def _on_number_format(cells: ColumnCells, column: str) -> Iterator[Note]:
    reading = cells.reading
    if reading.regrouped and not cells.origin.decimal:
        example = private(f"'{reading.regrouped}'", "a number")
        yield Kind.number_format.note(
            f"In '{column}', {example} was read as having a thousands separator, going "
            f"by the other numbers in the file. {mention('decimal')} sets the decimal mark."
        )
    if reading.unit:
        yield Kind.number_format.note(f"'{column}' was read without its {reading.unit} sign.")


def _on_labels(table: Table, column: str) -> Iterator[Note]:
    labels, merged, recoded, na_words = table.folded(column)
    if merged:
        groups = listed((" = ".join(map(repr, group[:4])) for group in merged), 4)
        # Among so many labels, one may be an id or a participant's own words.
        marked = private if len(labels.names) > _MOST_SHARED_LABELS else of_clusters
        shown = marked(groups, "labels that differ only in their spelling")
        yield Kind.merged_labels.note(f"In '{column}', these were read as one: {shown}.")
    yield from _on_declared_missing(column, recoded)
    if na_words:
        found = listed(f"'{text}' in {counted(rows, 'row')}" for text, rows in na_words.items())
        if table.cells(column).origin.missing.keep_na:
            reading = f"a category. If it means missing, give {mention('missing', list(na_words))}"
        else:
            reading = f"missing. If it is a category, give {mention('keep_na')}"
        yield Kind.text_na.note(f"In '{column}', the text {found} was read as {reading}.")
    yield from _on_codes(column, _suspect_levels(labels))
    if rounded := kinds.rounded_id(labels.names):
        rounded = private(rounded, "[withheld]")
        yield Kind.rounded_ids.note(
            f"'{column}' holds values such as {rounded}. If these are long ids that were rounded "
            "on saving, different ids may have become one: save them as text."
        )
    else:
        yield from _on_ids(table, column)


def _on_ids(table: Table, column: str) -> Iterator[Note]:
    stored = table.cells(column).stored
    if not isinstance(stored, NumberColumn) or stored.values.dtype.kind != "f":
        return
    exact = 2 ** (np.finfo(stored.values.dtype).nmant + 1)
    if (largest := np.fmax.reduce(np.abs(stored.values))) >= exact:
        precision = "single" if stored.values.dtype == np.float32 else "double"
        example = private(f"values such as {number_text(largest)}", "large values")
        yield Kind.rounded_ids.note(
            f"'{column}' holds {example} in {precision} precision, "
            f"where whole numbers above {exact:,} are rounded. Different ids may have become one: "
            "make the column again from its source, as text."
        )


def _on_dates(table: Table, column: str) -> Iterator[Note]:
    yield from _on_labels(table, column)
    if timed := next((name for name in table.labels(column).names if ":" in name), None):
        example = private(f"values such as '{timed}'", "its values")
        yield Kind.number_format.note(
            f"'{column}' was read by the day, without the time in {example}."
        )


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


def _on_binary(table: Table, column: str, event: str | None) -> Iterator[Note]:
    yield from _on_labels(table, column)
    names, indicators = table.labels(column).names, table.events(column, event)
    if list(names) != [str(indicator) for indicator in indicators]:
        events = [name for name, hit in zip(names, indicators, strict=True) if hit]
        said = f"the event is {quoted(events)}" if events else "no row has the event"
        if others := [name for name in names if name not in events]:
            said += f"; {quoted(others)} is no event"
        yield Kind.event.note(f"In '{column}', {said}.")


def _suspect_levels(labels: Labels) -> dict[str, int]:
    values = np.array([value for value in labels.values if value is not None])
    codes = suspect_codes(values, values.min(), values.max()) if values.size > 1 else []
    return {
        name: int(np.sum(labels.codes == code))
        for code, (name, value) in enumerate(zip(labels.names, labels.values, strict=True))
        # Among ids a 9 is only the next id.
        if (value in codes and value != 9) or name.casefold() in SUSPECT_WORDS
    }


def _on_codes(column: str, counts: Mapping[str, int]) -> Iterator[Note]:
    if counts:
        found = listed(f"{code} in {counted(count, 'row')}" for code, count in counts.items())
        yield Kind.missing_codes.note(
            f"'{column}' has {found}, which may be a code for a missing value. It was used as it "
            f"stands; if it means missing, give {mention('missing', list(counts))}."
        )


def _on_declared_missing(column: str, count: int) -> Iterator[Note]:
    if count:
        yield Kind.declared_missing.note(
            f"{mention('missing')} made {counted(count, 'value')} of '{column}' missing."
        )
