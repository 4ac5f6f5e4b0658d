"""A table as a CSV file that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from paircal.pipelines.results.entries import Record

_NEGATIVE = re.compile(r"\s*-[.,]?\d[\d.,]*([eE][-+]?\d+)?%?\s*")


def _runs(value: Any) -> bool:
    starts = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return bool(starts) and not _NEGATIVE.fullmatch(value)


def unescaped(cell: str) -> str:
    """A cell without the apostrophe that `rows_as_csv` would have put before it."""
    return cell[1:] if cell.startswith("'") and _runs(cell[1:]) else cell


def rows_as_csv(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> bytes:
    """The rows at full precision. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [f"'{cell}" if _runs(cell) else cell for cell in row] for row in rows
    )
    # The byte-order mark makes Excel read the file as UTF-8.
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def as_csv(records: list[Record]) -> bytes:
    """`rows_as_csv`, under the records' keys."""
    return rows_as_csv([records[0], *(record.values() for record in records)])
