"""Read dates and times as people write them."""

import re
from collections.abc import Sequence

import pandas as pd

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"


def _pattern(year: str) -> str:
    return (
        rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2{year}"
        rf"|\d\d?[-/. ]*{_MONTH}[-/, ]*{year}|{_MONTH} \d\d?,? \d{{4}})(?:,?[ T:]\d.*)?"
    )


_WHOLE_DATE = re.compile(_pattern(r"\d{4}"), re.IGNORECASE)
_DATE_OR_TIME = re.compile(
    _pattern(r"(?:\d{4}|\d\d)") + r"|(?:-?\d+ days?,? \+?)?\d\d?:\d\d(?::[\d.]+)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_RUN_TOGETHER = re.compile(r"^(\d{4})(\d\d)(\d\d)$")
_OFFSET = re.compile(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def has_offset(text: str) -> bool:
    """Say whether a time says how it lies to UTC."""
    return _OFFSET.search(text) is not None


def is_date(text: str) -> bool:
    """Say whether text is a date or a time, in any common form."""
    return _DATE_OR_TIME.fullmatch(text) is not None


def read_dates(texts: Sequence[str], utc: bool = False) -> pd.DatetimeIndex:
    """A column's dates, by their own clock or in UTC, with NaT for each that is not surely one.

    A year needs four digits, and 03/04/2021 needs other dates that allow only one order.
    """
    numbers = [
        (int(found[1]), int(found[2])) for text in texts if (found := _DAY_AND_MONTH.match(text))
    ]
    day_first = any(second <= 12 < first <= 31 for first, second in numbers)
    settled = day_first or any(first <= 12 < second <= 31 for first, second in numbers)

    def year_first(text: str) -> str:
        found = _DAY_AND_MONTH.match(text := _RUN_TOGETHER.sub(r"\1-\2-\3", text))
        if not _WHOLE_DATE.fullmatch(text):
            return ""
        if found:
            day, month = map(int, found.group(1, 2) if day_first else found.group(2, 1))
            if month > 12 or not (settled or day == month):
                return ""
            return f"{found[3]}-{month:02}-{day:02}{text[found.end() :]}"
        # SAS puts a colon before the time.
        return re.sub(r"(?<=[A-Za-z]\d{4}):", " ", text)

    ordered = [year_first(text if utc else _OFFSET.sub(r"\1", text)) for text in texts]
    return pd.to_datetime(ordered, format="mixed", errors="coerce", utc=True).tz_localize(None)


def date_texts(dates: pd.DatetimeIndex) -> list[str]:
    """Such as "2021-03-30", or "2021-03-30 21:33:00", by the clock of their own time zone."""
    texts = dates.tz_localize(None).to_numpy().astype("datetime64[ms]").astype(str).tolist()
    return [re.sub(r"( 00:00:00)?\.000$", "", text.replace("T", " ")) for text in texts]
