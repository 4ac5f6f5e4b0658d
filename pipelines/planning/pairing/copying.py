"""A list's cells as text that keeps its meaning without the list's layout and reading options."""

import re

import numpy as np

from paircal.pipelines.reading import kinds
from paircal.pipelines.reading.cells import ColumnCells, Origin
from paircal.pipelines.reading.columns import STORED, NumberColumn, TextColumn, number_text
from paircal.pipelines.reading.labels import distinct_texts
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import encodable, tidy
from paircal.pipelines.reading.numerals import marks_shown, read_number, reads_two_ways

_LAST_GROUP = re.compile(r"[.,．，](\d{3})")


def texts_of(column: TextColumn) -> list[str]:
    """Each row's text. One that was stored as a number still starts with `STORED`."""
    codes, texts = distinct_texts(column)
    return [encodable(texts[code]) for code in codes]


def has_decimal_commas(origin: Origin) -> bool:
    """Whether anything in a list could make a reader doubt that 1.250 has a decimal point."""
    columns = origin.contents.columns.values()
    texts = (text for each in columns if isinstance(each, TextColumn) for text in texts_of(each))
    return origin.mark == "," or "," in marks_shown(texts)


def copied(cells: ColumnCells, mark: str, commas: bool) -> list[str]:
    """A column's cells as written, except for codes of --missing and numbers such as 1.250.

    Parameters
    ----------
    mark : str
        The decimal mark for a column that is stored as numbers.
    commas : bool
        What `has_decimal_commas` says of the list.
    """
    column, missing = cells.stored, cells.origin.missing
    if isinstance(column, NumberColumn):
        return _stored_numbers(column, missing, mark)
    quantity = column.kind == "text" and kinds.is_quantity(cells)
    own_mark = cells.reading.mark if quantity else cells.origin.mark
    settled = quantity and not cells.reading.doubtful
    found = []
    for text in texts_of(column):
        number = read_number(text, own_mark) if missing.numbers else None
        if tidy(text).casefold() in missing.words or number in missing.numbers:
            found.append("")
        elif settled and text.startswith(STORED):
            found.append(_one_way(text.removeprefix(STORED).replace(".", own_mark), own_mark))
        elif settled and (commas or "," in text):
            found.append(_one_way(text, own_mark))
        else:
            found.append(text.removeprefix(STORED))
    return found


def _stored_numbers(column: NumberColumn, missing: MissingCodes, mark: str) -> list[str]:
    """Codes that all have a value label of their own become those labels."""
    codes = [*missing.numbers, *kinds.missing_by_label(column, missing)]
    blank = np.isnan(column.values) | np.isin(column.values, codes)
    labels, present = column.value_labels, {float(value) for value in column.values[~blank]}
    named = present <= labels.keys() and len({labels[value] for value in present}) == len(present)
    found = []
    for value, is_blank in zip(column.values, blank, strict=True):
        if is_blank:
            found.append("")
        elif named:
            found.append(labels[float(value)])
        else:
            found.append(_one_way(number_text(value).replace(".", mark), mark))
    return found


def _one_way(text: str, mark: str) -> str:
    """1.250 becomes 1.2500 if its point is the decimal mark, and otherwise 1250."""
    if not reads_two_ways(text):
        return text
    return _LAST_GROUP.sub(r"\g<0>0" if mark in tidy(text) else r"\1", text)
