"""Dates in an expression, as numbers of days."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.pipelines.prepare.selection.raw_values import numbers_if_any
from paircal.pipelines.reading.kinds import is_date
from paircal.pipelines.reading.table import Table

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
DATE_FORM = "written as YYYY-MM-DD, such as '2020-12-31'"


def looks_like_date(text: str) -> bool:
    """Whether text is a date or a time, in a form that can be used or in any other."""
    return bool(ISO_DATE.match(text)) or is_date(text)


def holds_dates(table: Table, column: str) -> bool:
    """Whether any of a column's values is a date."""
    if numbers_if_any(table, column) is not None:
        return False
    return any(map(looks_like_date, table.labels(column).names))


def typed_day(text: str, option: str) -> float:
    """The day of a date in an expression."""
    if not ISO_DATE.fullmatch(text):
        raise InputError(
            f"{option}: '{text}' could be read in several ways. Dates must be {DATE_FORM}, both "
            "here and in the data. If it is arithmetic, put spaces around its signs."
        )
    if np.isnan(day := float(_as_days([text])[0])):
        raise InputError(f"{option}: {text} is not a date.")
    return day


def column_days(table: Table, column: str, asked: Flags, option: str) -> Floats:
    """Each row's day. The `asked` rows must hold dates or nothing."""
    labels = table.labels(column)
    days = np.append(_as_days(labels.names), np.nan)[labels.codes]
    if (unread := asked & np.isnan(days) & (labels.codes >= 0)).any():
        row = int(unread.argmax())
        raise InputError(
            f"{option}: '{column}' must hold dates {DATE_FORM}, but {table.where(row, column)} "
            f"has '{table.cell(row, column)}'."
        )
    return days


def _as_days(texts: Sequence[str]) -> Floats:
    """Days since 1970, whatever the time of day, and NaN for what is not a date."""
    dates = [found[0] if (found := ISO_DATE.match(text)) else "" for text in texts]
    parsed = pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").to_numpy("datetime64[D]")
    return np.asarray((parsed - np.datetime64(0, "D")) / np.timedelta64(1, "D"))
