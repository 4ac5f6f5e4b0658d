"""Which codes of --missing are for which column. A bare one, such as -99, names no column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.reading.columns import Details
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import name_key
from paircal.pipelines.reading.numerals import number_text
from paircal.pipelines.reading.table import Table


def bare_codes(given: Sequence[str]) -> list[str]:
    """Those that name no column."""
    return [item for item in given if "=" not in item]


def codes_of(column: str, given: Sequence[str]) -> list[str]:
    """Those that were given as COLUMN=CODE for this column."""
    readings = (reading for item in given for reading in _readings(item))
    return [code for name, code in readings if name_key(name) == name_key(column)]


def _readings(item: str) -> list[tuple[str, str]]:
    """A name and a code can each have an equals sign of their own."""
    return [(item[:at], item[at + 1 :].strip()) for at, sign in enumerate(item) if sign == "="]


def check_named_columns(table: Table, given: Sequence[str]) -> None:
    """Refuse a COLUMN=CODE whose column is in no file."""
    for readings in map(_readings, given):
        if readings and not any(table.has(name) for name, _ in readings):
            table.resolve(readings[0][0], mention("missing"))


def refuse_ordinary(
    column: str, values: Any, details: Details, own: Sequence[str], as_is: bool
) -> None:
    """Refuse a bare code that blanked what may be real values. `own` has the column's codes."""
    for code in sorted(set(details.blanked) - set(MissingCodes(own).numbers)):
        others = (
            details.numbers if isinstance(values, pd.Categorical) else np.asarray(values, float)
        )
        text = number_text(code)
        if as_is:
            cause = f"'{column}' has {text}, and {mention('as_is')} says that its values are meant"
        elif _is_ordinary(code, np.unique(others[np.isfinite(others)])):
            cause = f"{text} is an ordinary value of '{column}'"
        else:
            continue
        raise InputError(
            f"{mention('missing', [text])} is for every column, but {cause}. Name each column in "
            f"which it means missing, as in {mention('missing', [f'COLUMN={text}'])}."
        )


def _is_ordinary(code: float, others: Floats) -> bool:
    """It lies among the other values, or no further from them than they are from each other."""
    if not others.size:
        return False
    if code < 0 <= others[0]:
        # Worse, the same and better are often scored -1, 0 and 1.
        return code == -1 and others.tolist() == [0, 1]
    step = np.diff(others).max() if others.size > 1 else 1
    return bool(others[0] - step <= code <= others[-1] + step)


def with_spared_ids(column: str, values: Any, details: Details, bare: Sequence[str]) -> Details:
    """Note an id such as 9 that a bare code did not reach. Refuse one such as -9 or 'unknown'."""
    for code in bare:
        meant = MissingCodes([code])
        if isinstance(values, pd.Categorical):
            named = any(label.casefold() in meant.words for label in values.categories)
            present = named or bool(np.isin(details.numbers, meant.numbers).any())
        else:
            present = values.dtype.kind in "iuf" and bool(np.isin(values, meant.numbers).any())
        if not present:
            continue
        own = mention("missing", [f"{column}={code}"])
        if not (meant.numbers and meant.numbers[0] > 0):
            raise InputError(
                f"'{column}' has the id '{code}', and a code with no column never reaches ids. If "
                f"it means missing there too, add {own}. If not, give {mention('as_is', [column])}."
            )
        message = f"In '{column}', {code} was kept as an id. If it means missing, add {own}."
        details = replace(details, notes=(*details.notes, Kind.declared_missing.note(message)))
    return details
