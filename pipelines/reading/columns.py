"""Give a stored column its type: numbers, dates or categories, with missing values blanked."""

import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, private
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.dates import ISO_DATE, date_texts, has_offset, read_dates
from paircal.pipelines.reading.labels import MOST_LEVELS, fold, natural_key
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import tidy
from paircal.pipelines.reading.numerals import (
    EXACT,
    choose_mark,
    number_text,
    plain_numbers,
    read_number,
    reads_two_ways,
    without_unit,
)
from paircal.pipelines.wording import counted

# 007 and 1.23457E+15 are ids, whose spelling must be kept.
_SPELT_ID = r"^\s*(-?0\d|\d[.,]?\d*E\+\d\d$)"
_MARK_SAMPLE = 5_000
_WHOLE = re.compile(r"(-?\d+)[.,]0+")


@dataclass(frozen=True)
class Details:
    """What a column's dtype cannot hold.

    Attributes
    ----------
    value_labels : mapping
        Of a column of numbers.
    numbers : array of float
        Of a column of categories: the number that each spells, or NaN.
    kind : str
        Whether the source held those categories as text, or declared them.
    mark, doubtful : str
        The decimal mark of those numbers, and one such as 1,234 if nothing settles it.
    errors : Series or None
        Of a column that was worked out: bounds on its rounding errors, by row number.
    parts : tuple of str
        Of a key such as district,band: the columns that it is made of.
    blanked : tuple of float
        The numbers that --missing took out of it.
    calculated, made_from_codes
        Whether it was worked out from other columns. By column and code, the numbers of the rows in
        which that used something like -99.
    notes, number_notes, label_notes : tuple of Note
        What to tell the user if the column is used at all, as numbers, or as labels.
    """

    description: str | None = None
    value_labels: Mapping[float, str] = field(default_factory=dict)
    numbers: Floats = field(default_factory=lambda: np.empty(0))
    kind: Literal["text", "category", "boolean"] = "text"
    mark: str = "."
    doubtful: str | None = None
    errors: pd.Series | None = None
    parts: tuple[str, ...] = ()
    blanked: tuple[float, ...] = ()
    calculated: bool = False
    made_from_codes: Mapping[tuple[str, str], Ints] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    number_notes: tuple[Note, ...] = ()
    label_notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Rules:
    """How a source's cells are read. `file_marks` has the decimal marks that it allows."""

    missing: MissingCodes = field(default_factory=lambda: MissingCodes((), keep_na=True))
    decimal: str | None = None
    file_marks: frozenset[str] = frozenset()

    def mark_of(self, texts: list[str]) -> tuple[str, str | None]:
        """A column's decimal mark, and a value in doubt if that is a guess."""
        return (self.decimal, None) if self.decimal else choose_mark(texts, self.file_marks)


def typed(
    name: str, stored: pd.Series, details: Details, rules: Rules, as_text: bool = False
) -> tuple[Any, Details]:
    """The column as an array. With `as_text`, numbers and dates keep their spelling."""
    if stored.dtype == object:
        with suppress(TypeError, ValueError):
            stored = _by_its_values(stored)
    if stored.dtype.kind == "m":
        note = Kind.number_format.note(f"The durations in '{name}' were read as days.")
        stored, details = stored / pd.Timedelta(days=1), replace(details, number_notes=(note,))
    if stored.dtype.kind == "M":
        return _dates(name, pd.DatetimeIndex(stored), details, rules.missing)
    if stored.dtype.kind in "iuf":
        values = _as_numpy(stored)
        # As floats, long ids would lose digits.
        if stored.dtype.kind == "f" or not (np.abs(values) >= EXACT).any():
            return _numbers(name, values, details, rules.missing)
    codes, distinct = _distinct(name, stored)
    is_text = (
        isinstance(distinct.dtype, pd.ArrowDtype | pd.StringDtype) and stored.dtype != "category"
    )
    if is_text and not as_text and (plain := _if_plain_numbers(distinct, rules)) is not None:
        return _numbers(name, np.append(plain, np.nan)[codes], details, rules.missing)
    return _from_cells(
        name, codes, distinct.to_numpy(object).tolist(), stored.dtype, details, rules, as_text
    )


def _by_its_values(stored: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(stored)
    if kind in ("date", "datetime"):
        return pd.Series(pd.DatetimeIndex(stored.tolist()))
    return pd.to_timedelta(stored) if kind == "timedelta" else stored


def _as_numpy(stored: pd.Series) -> Any:
    if isinstance(stored.dtype, np.dtype):
        return np.asarray(stored.to_numpy(), stored.dtype.newbyteorder("="))
    single = stored.dtype.kind == "f" and getattr(stored.dtype, "itemsize", None) == 4
    return stored.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


def _declared(name: str, count: int) -> tuple[Note, ...]:
    message = f"{mention('missing')} made {counted(count, 'value')} of '{name}' missing."
    return (Kind.declared_missing.note(message),) if count else ()


def _numbers(
    name: str, values: Any, details: Details, missing: MissingCodes
) -> tuple[Any, Details]:
    labels = details.value_labels.items()
    codes = missing.numbers + [
        code for code, text in labels if tidy(text).casefold() in missing.words
    ]
    with np.errstate(invalid="ignore"):
        gaps = np.isnan(values)
        if codes:
            coded = np.isin(values, codes)
            notes, blanked = _declared(name, int(coded.sum())), tuple(np.unique(values[coded]))
            gaps, details = gaps | coded, replace(details, notes=notes, blanked=blanked)
    # This also replaces R's NA, a signalling NaN, at which NumPy would warn in any arithmetic.
    return np.where(gaps, np.nan, values) if gaps.any() else values, details


def _dates(
    name: str, dates: pd.DatetimeIndex, details: Details, missing: MissingCodes
) -> tuple[Any, Details]:
    if missing.days:
        coded = np.isin(date_texts(dates.normalize()), list(missing.days))
        dates, details = (
            dates.where(~coded),
            replace(details, notes=_declared(name, int(coded.sum()))),
        )
    return dates.array, details


def _distinct(name: str, stored: pd.Series) -> tuple[Ints, pd.Index]:
    if isinstance(stored.dtype, pd.CategoricalDtype):
        return stored.array.codes, stored.dtype.categories
    try:
        codes, distinct = pd.factorize(stored)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"The column '{name}' holds lists or other objects, not one value a row."
        ) from None
    return codes, distinct


def _spelling(cell: Any, mark: str) -> tuple[str, float | None]:
    """A cell as a label, and the number that it is, if any."""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell)), None
    if isinstance(cell, numbers.Real | Decimal):
        return number_text(cell), float(cell)
    text = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
    label, value = tidy(text), read_number(text, mark)
    whole = _WHOLE.fullmatch(label)
    # A column of ids with one blank comes out of pandas as 1.0, 2.0, ...
    return whole[1] if whole and float(whole[1]) == value else label, value


def _if_plain_numbers(distinct: pd.Index, rules: Rules) -> Floats | None:
    """Arrow reads the usual column of measurements, ten times as fast as `_from_cells`."""
    texts = pa.array(distinct)
    if not (pa.types.is_string(texts.type) or pa.types.is_large_string(texts.type)):
        return None
    mark, doubtful = rules.mark_of(texts[:_MARK_SAMPLE].to_pylist())
    values = None if doubtful else plain_numbers(texts, mark)
    return values if values is not None and _spelling_adds_nothing(texts, values) else None


def _from_cells(
    name: str,
    codes: Ints,
    cells: list[Any],
    dtype: Any,
    details: Details,
    rules: Rules,
    as_text: bool,
) -> tuple[Any, Details]:
    """Read each distinct cell once. `codes` has each row's."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    mark, doubtful = rules.mark_of(texts)
    details = replace(details, mark=mark, doubtful=doubtful)
    if isinstance(dtype, pd.CategoricalDtype):
        details = replace(details, kind="category")
    elif cells and all(isinstance(cell, bool | np.bool_) for cell in cells):
        details = replace(details, kind="boolean")
    may_convert = details.kind == "text" and not (as_text or doubtful)

    spellings = [_spelling(cell, mark) for cell in cells]
    if rules.missing.days:
        days = date_texts(read_dates([label for label, _ in spellings]).normalize())
        coded = zip(days, spellings, strict=True)
        spellings = [(day, None) if day in rules.missing.days else own for day, own in coded]
    counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:].tolist()
    folded = fold(name, spellings, counts, rules.missing)
    categories = list(folded.numbers)
    if details.kind != "category" and len(categories) <= MOST_LEVELS:
        categories.sort(key=lambda label: natural_key(label, folded.numbers[label]))
    place = {label: at for at, label in enumerate(categories)}
    codes = np.array([*(-1 if label is None else place[label] for label in folded.labels), -1])[
        codes
    ]
    values = np.array([folded.numbers[label] for label in categories], dtype=float)
    values, unit = without_unit(categories, values)
    if details.kind == "boolean":
        values = np.array([label == "True" for label in categories], dtype=float)
    notes = _note_format(name, texts, unit, None if rules.decimal or doubtful else mark)
    blanked = tuple(
        set(rules.missing.numbers) & {number for _, number in compress(spellings, counts)}
    )
    details = replace(
        details, notes=_declared(name, folded.declared), number_notes=notes, blanked=blanked
    )

    if (
        may_convert
        and not np.isnan(values).any()
        and _spelling_adds_nothing(pa.array(categories, pa.string()), values)
    ):
        return np.append(values, np.nan)[codes], details
    # Other spellings and offsets stay as they are, and are read as dates where they are used so.
    if may_convert and all(ISO_DATE.match(each) and not has_offset(each) for each in categories):
        dates = read_dates(categories)
        if not dates.hasnans:
            return dates.array.take(codes, allow_fill=True), details
    ordered = bool(getattr(dtype, "ordered", False))
    column = pd.Categorical.from_codes(codes, pd.Index(categories, dtype=object), ordered)
    return column, replace(details, numbers=values, label_notes=folded.notes)


def _spelling_adds_nothing(texts: Any, values: Floats) -> bool:
    """It does in ids such as 007, or 1.1 beside 1.10."""
    fractions = values[np.floor(values) < values]
    distinct = len(pd.unique(fractions)) == len(fractions) and not (np.abs(values) >= EXACT).any()
    return distinct and not pc.any(pc.match_substring_regex(texts, _SPELT_ID)).as_py()


def _note_format(name: str, texts: list[str], unit: str, mark: str | None) -> tuple[Note, ...]:
    messages = [f"'{name}' was read without its {unit} sign."] if unit else []
    other = {".": ",", ",": "."}.get(mark or "")
    if other and (grouped := next((t for t in texts if other in t and reads_two_ways(t)), None)):
        messages.append(
            f"In '{name}', {private(repr(grouped.strip()), 'a number')} was read as having a "
            f"thousands separator, going by the other numbers in the file. {mention('decimal')} "
            "sets the decimal mark."
        )
    return tuple(map(Kind.number_format.note, messages))
