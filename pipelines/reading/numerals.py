"""Read numbers as people write them: decimal commas, thousands separators, currency signs."""

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paircal.models.support.arrays import Floats
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import tidy

# Whole numbers from here on are not all distinct as floats.
EXACT = 2**53
_SIGNS = str.maketrans("−–’", "--'")
_UNIT = re.compile(r"[%$€£¥₹]")
_WORD = re.compile(r"[a-df-zA-DF-Z]")
_GROUPING = re.compile(r"[ '.,]")
# 1,234 and 1.234 are each a thousand in one country and about one in another.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # The second grouping is South Asia's 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?P<whole>\d*|{grouped})"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<exponent>[eE][+-]?\d+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number_text(value: Any) -> str:
    """Write a number with the fewest digits that identify it, and 1.0 as "1"."""
    if isinstance(value, numbers.Integral) or (abs(value) < 1e21 and value == int(value)):
        return str(int(value))
    return str(value)


def cell_text(cell: Any) -> str:
    """Write a cell of any type, and a missing one as nothing."""
    if isinstance(cell, str):
        return cell
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        return number_text(cell)
    return str(cell).removesuffix(" 00:00:00")


def _bare(text: str) -> str:
    return _UNIT.sub("", tidy(text).translate(_SIGNS), count=1).strip()


def read_number(text: str, mark: str) -> float | None:
    """Read one number with the given decimal mark, or return None."""
    if _WORD.search(text):
        return None
    match = _PATTERNS[mark].fullmatch(_bare(text))
    if match is None or not (match["whole"] or match["fraction"]):
        return None
    whole = _GROUPING.sub("", match["whole"])
    return float(f"{match['sign']}{whole}.{match['fraction'] or ''}{match['exponent'] or ''}")


def reads_two_ways(text: str) -> bool:
    """Say whether a text is one number with a decimal point and another with a decimal comma."""
    return _EITHER.fullmatch(_bare(text)) is not None


def marks_shown(cells: Iterable[str], enough: int = 200) -> Counter[str]:
    """Count the cells that are numbers with only one of the two decimal marks."""
    shown: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell):
            marks = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(marks) == 1:
                shown[marks[0]] += 1
                if shown[marks[0]] == enough:
                    break
    return shown


def choose_mark(texts: Sequence[str], file_marks: frozenset[str]) -> tuple[str, str | None]:
    """Return a column's decimal mark, and a value in doubt if the mark is a guess."""
    if shown := marks_shown(texts, enough=20):
        return shown.most_common(1)[0][0], None
    if len(file_marks) == 1:
        return next(iter(file_marks)), None
    # With no sign of decimal commas anywhere, 1.234 means what it usually does.
    marks = ".," if file_marks else ","
    doubted = (text for text in texts if marks[0] in text or marks[-1] in text)
    return ".", next((text.strip() for text in doubted if reads_two_ways(text)), None)


def plain_numbers(texts: Any, mark: str) -> Floats | None:
    """Read an Arrow array of texts that are all ordinary numbers or missing, and otherwise None."""
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    texts = pc.utf8_trim_whitespace(texts)
    blank = pc.is_in(texts, pa.array(MissingCodes.usual))
    with suppress(pa.ArrowInvalid):
        return np.asarray(pc.if_else(blank, "nan", texts).cast(pa.float64()))
    return None


def without_unit(texts: Sequence[str], values: Floats) -> tuple[Floats, str]:
    """The commonest percent or currency sign, and NaN for the values that cannot be in it."""
    units = np.array([found[0] if (found := _UNIT.search(text)) else "" for text in texts])
    counts = Counter(units[np.abs(values) > 0].tolist())
    if not set(counts) - {""}:
        return values, ""
    # Beside 12%, a bare 0.3 could be 0.3% or 30%. Beside $12, a bare 3 is $3.
    if "%" not in counts:
        del counts[""]
    unit = counts.most_common(1)[0][0]
    return np.where(
        (units != unit) & np.isin(units, list(counts)) & (values != 0), np.nan, values
    ), unit
