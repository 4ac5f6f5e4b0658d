"""Dates in an expression, as microseconds since 1970. Those are whole numbers, and so exact."""

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.selection.raw_values import numbers_if_any
from paircal.pipelines.reading.dates import ISO_DATE, date_texts, has_offset, is_date, read_dates
from paircal.pipelines.reading.numerals import cell_text, number_text
from paircal.pipelines.reading.table import Table

DAY = 86_400e6
DATE_FORM = "written as YYYY-MM-DD, such as '2020-12-31'"
_SAMPLE = 200


def holds_dates(table: Table, column: str) -> bool:
    """Whether any of a column's values is a date, or most are numbers such as 20210406."""
    if table.frame[column].dtype.kind == "M":
        return True
    if (numbers := numbers_if_any(table, column)) is None:
        return any(map(is_date, _texts(table, column)))
    some = numbers[~np.isnan(numbers)][:_SAMPLE]
    plausible = some[(some > 1900_00_00) & (some < 2100_00_00)]
    return bool(2 * read_dates(list(map(number_text, plausible))).notna().sum() > len(some))


def has_time_zone(table: Table, column: str) -> bool:
    """Whether a column's times say how they lie to UTC."""
    if table.frame[column].dtype == "category":
        return all(map(has_offset, filter(is_date, _texts(table, column))))
    return getattr(table.frame[column].dtype, "tz", None) is not None


def _texts(table: Table, column: str) -> list[str]:
    used = table.frame[column].astype("category").cat.remove_unused_categories()
    return list(map(cell_text, used.cat.categories))


def is_run_together(number: float) -> bool:
    """Whether a number could be a date, such as 20210406."""
    return 1900_00_00 < number < 2100_00_00 and not read_dates([number_text(number)]).hasnans


def typed_instant(text: str, option: str) -> Floats:
    """A date in an expression, which may have a time of day."""
    if not (ISO_DATE.match(text) or text.isdigit()):
        raise InputError(
            f"{option}: '{text}' could be read in several ways. A date must be {DATE_FORM}. If it "
            "is arithmetic, put spaces around its signs."
        )
    if has_offset(text):
        raise InputError(f"{option}: write {text} by the column's own clock, without an offset.")
    if (dates := read_dates([text])).hasnans:
        raise InputError(f"{option}: {text} is not a date.")
    return _microseconds(dates)


def column_instants(table: Table, column: str, asked: Flags, option: str, utc: bool) -> Floats:
    """By the local clock, or in UTC. The `asked` rows must hold dates or nothing."""
    if table.frame[column].dtype.kind == "M":
        dates = pd.DatetimeIndex(table.frame[column])
        return _microseconds(dates.tz_convert(None) if utc else dates.tz_localize(None))
    stored = table.frame[column].astype("category").array
    dates = read_dates(list(map(cell_text, stored.categories)), utc)
    instants = np.append(_microseconds(dates), np.nan)[stored.codes]
    if (unread := asked & np.isnan(instants) & (stored.codes >= 0)).any():
        row = int(unread.argmax())
        raise InputError(
            f"{option}: '{column}' must hold dates, but {table.where(row, column)} has "
            f"'{table.cell(row, column)}'. A year needs four digits, and only one order of day and "
            f"month may fit the column. Dates are always read if they are {DATE_FORM}. Name a code "
            f"for a missing date with {mention('missing')}."
        )
    return np.asarray(instants)


def check_plausible(table: Table, instants: Floats, asked: Flags, option: str) -> None:
    """Refuse to count the days to a date such as 9999-12-31, which stands for none."""
    first, last = _microseconds(pd.to_datetime(["1800-01-01", "2200-01-01"]))
    if (far := asked & ((instants < first) | (instants > last))).any():
        row = int(far.argmax())
        (text,) = date_texts(as_dates(np.resize(instants, len(far))[[row]]).normalize())
        raise InputError(
            f"{option}: {table.where(row)} has the date {text}, which seems to be a code. Put the "
            f"real date in its place with ifelse, or make it missing with "
            f"{mention('missing', [text])}."
        )


def as_dates(instants: Floats) -> pd.DatetimeIndex:
    """As a column holds them."""
    return pd.DatetimeIndex(instants.astype("datetime64[us]"))


def _microseconds(dates: pd.DatetimeIndex) -> Floats:
    whole = dates.to_numpy().astype("datetime64[us]").astype(np.int64)
    return np.where(dates.isna(), np.nan, whole)
