"""Stop at what looks like a code for missing, and at ids that were rounded."""

import re
from collections.abc import Iterable

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.quantities import numbers_in_labels
from paircal.pipelines.prepare.suspect_codes import SUSPECT_LABEL, SUSPECT_WORDS, suspect_codes
from paircal.pipelines.reading.numerals import number_text
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted, listed

# By column and code, the rows that have it or were worked out from it.
Coded = dict[tuple[str, str], Flags]
_SIGNED_NAME = re.compile(r"(?i:change|chg|delta|diff(?!ic))|(?<![a-z])gain|Gain|GAIN")
# How a spreadsheet spoils a long id.
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")


def refuse_codes(uses: Iterable[ColumnUse], rows: Flags) -> None:
    """Refuse a likely code in these `rows` of the uses' tables, naming every one at once."""
    if not (found := coded_rows(uses, rows)):
        return
    held = (
        f"'{column}' has {code} in {counted(int(these.sum()), 'row')}"
        for (column, code), these in found.items()
    )
    columns = list(dict.fromkeys(column for column, _ in found))
    raise InputError(
        f"{listed(held, 20)}, which looks like a code for a missing value. If it is one, give "
        f"{mention('missing', [f'{column}={code}' for column, code in found])}. If it is a real "
        f"value, give {mention('as_is', columns)}."
    )


def coded_rows(uses: Iterable[ColumnUse], rows: Flags) -> Coded:
    """Those of these rows in which a column has a likely code, or was worked out from one."""
    found: Coded = {}
    for use in dict.fromkeys(uses):
        table, column = use.table, use.column
        details = table.details[column]
        own = {
            key: np.isin(table.row_numbers(column), numbers)
            for key, numbers in details.made_from_codes.items()
        }
        if not (details.calculated or table.is_meant(column)):
            own |= {(column, code): these for code, these in _codes(use, rows).items()}
        for key, these in own.items():
            if (these & rows).any():
                found[key] = found.get(key, False) | (these & rows)
    return found


def by_row_number(table: Table, found: Coded) -> dict[tuple[str, str], Ints]:
    """As a new column keeps them, whichever rows it is taken to."""
    return {key: table.frame.index[these].to_numpy() for key, these in found.items()}


def _codes(use: ColumnUse, rows: Flags) -> dict[str, Flags]:
    """A code among a covariate's categories does no harm: a missing value is a category too."""
    if use.read_as in ("numbers", "differences", "numbers_in_labels"):
        return _among_numbers(use, rows)
    if use.read_as in ("binary", "censored", "ids"):
        return _among_labels(use.table, use.column, rows)
    return {}


def _among_numbers(use: ColumnUse, rows: Flags) -> dict[str, Flags]:
    table, column = use.table, use.column
    in_labels = numbers_in_labels(table, column) if use.read_as == "numbers_in_labels" else None
    values: Floats = table.numbers(column) if in_labels is None else in_labels
    signed = use.read_as == "differences" or bool(_SIGNED_NAME.search(column))
    codes = suspect_codes(values if rows.all() else values[rows], signed)
    labels = table.details[column].value_labels
    codes += [code for code in labels if SUSPECT_LABEL.fullmatch(labels[code].strip())]
    # In single precision, 9999.9 is held as 9999.900390625.
    stored = np.float32 if table.frame[column].dtype == np.float32 else float
    return {number_text(float(str(stored(code)))): values == code for code in codes}


def _among_labels(table: Table, column: str, rows: Flags) -> dict[str, Flags]:
    labels = table.labels(column)
    numbers = np.array([*labels.values, None], dtype=float)
    used = np.bincount(labels.codes[rows] + 1, minlength=len(numbers))[1:] > 0
    # Among ids a 9 is only the next id.
    codes = set(suspect_codes(numbers[:-1][used])) - {8, 9}
    return {
        name: labels.codes == at
        for at, name in enumerate(labels.names)
        if numbers[at] in codes or name.casefold() in SUSPECT_WORDS
    }


def refuse_rounded(table: Table, columns: Iterable[str]) -> None:
    """Refuse ids that were too long for a spreadsheet, or for their precision."""
    for column in columns:
        if not table.is_meant(column) and (sign := _sign_of_rounding(table, column)):
            raise InputError(
                f"'{column}' in {table.name} has {sign}, so different ids may have become one. "
                "Make the column again from its source, as text. If the ids are right, give "
                f"{mention('as_is', [column])}."
            )


def _sign_of_rounding(table: Table, column: str) -> str | None:
    series = table.frame[column]
    if series.dtype == "category":
        found = next(filter(_ROUNDED.fullmatch, series.cat.categories), None)
        return found and f"values such as {found}, which were rounded on saving"
    if series.dtype.kind != "f":
        return None
    exact, largest = 2 ** (np.finfo(series.dtype).nmant + 1), series.abs().max()
    if not largest >= exact:
        return None
    return (
        f"values such as {number_text(largest)} in "
        f"{'single' if series.dtype == np.float32 else 'double'} precision, where whole numbers "
        f"above {exact:,} are rounded"
    )
