"""Work out a condition or an expression on a table's rows.

A comparison with a missing value is neither true nor false, and so is its opposite. A row is kept
only if the whole condition is true, so `x != 1` and `not x == 1` keep the same rows.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from paircal.models.arrays import Flags, Floats
from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.pipelines.design.selection.cells import (
    as_number,
    numbers_if_any,
    only,
)
from paircal.pipelines.design.selection.expressions import (
    All,
    Among,
    Arithmetic,
    Call,
    Compare,
    Condition,
    Either,
    Expression,
    IfElse,
    Missing,
    Not,
    Value,
    parts_of,
)
from paircal.pipelines.design.selection.lookup import (
    ISO_DATE,
    MOST_LISTED,
    are_found_by_number,
    as_stored,
    categories_meant,
    described,
    find_values,
    numbers_differ,
    shared_codes,
    typed_number,
)
from paircal.pipelines.reading.column_notes import ColumnUse
from paircal.pipelines.reading.kinds import is_date
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.wording import suggestion

_SIGNS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt},
}
_OTHERWISE = "set such rows apart with a condition first"
_DATE_FORM = "written as YYYY-MM-DD, such as '2020-12-31'"


class Verdict(NamedTuple):
    """The rows for which a condition is true, and those for which it is false."""

    true: Flags
    false: Flags


@dataclass(frozen=True)
class Judge:
    """Works on `table`. Whether a column ever has a value is asked of `source`.

    Without `r_lists`, %in% is unknown for a missing value, as other comparisons are. `uses` lists
    the columns that it has read so far, for a caller who wants their notes.
    """

    table: Table
    source: Table
    option: str = mention("where")
    r_lists: bool = True
    uses: list[ColumnUse] = field(default_factory=list)

    def verdict(self, condition: Condition, asked: Flags) -> Verdict:
        """Judge the `asked` rows. Nothing that the others hold is an error."""
        match condition:
            case Not(part):
                false, true = self.verdict(part, asked)
                return Verdict(true, false)
            case All(parts):
                true, false = asked, np.zeros_like(asked)
                for part in parts:
                    found = self.verdict(part, asked & ~false)
                    true, false = true & found.true, false | found.false
                return Verdict(true, false)
            case Either(parts):
                return self.verdict(Not(All(tuple(map(Not, parts)))), asked)
            case Missing(name):
                holds, known = self.missing(self.column(name)), np.ones_like(asked)
            case Among(name, values, as_in_r):
                holds, known = self.among(self.column(name), values)
                if as_in_r and self.r_lists:
                    known = np.ones_like(asked)
            case Compare(one, sign, other):
                left, right = self._sides(one, sign, other, asked)
                holds, known = _SIGNS[sign](left, right), ~(np.isnan(left) | np.isnan(right))
        return Verdict(asked & known & holds, asked & known & ~holds)

    def numbers(self, expression: Expression, asked: Flags) -> Floats:
        """Its value in the `asked` rows, which is NaN where anything that it needs is missing."""
        match expression:
            case str(name):
                return self._quantities(self.column(name), asked)
            case Value(text):
                if (number := typed_number(expression)) is None:
                    raise InputError(f"{self.option}: '{text}' is text, where a number is needed.")
                return np.full(self.table.rows, number)
            case Call(function, argument):
                return self._applied(function, [self.numbers(argument, asked)], asked)
            case Arithmetic(first, rest):
                found = self.numbers(first, asked)
                for sign, operand in rest:
                    found = self._applied(sign, [found, self.numbers(operand, asked)], asked)
                return found
            case IfElse(condition, if_true, if_false):
                true, false = self.verdict(condition, asked)
                branches = self.numbers(if_true, true), self.numbers(if_false, false)
                return np.select([true, false], branches, np.nan)
        return np.select(self.verdict(expression, asked), [1.0, 0.0], np.nan)

    def _applied(self, operation: str, operands: list[Floats], asked: Flags) -> Floats:
        """Refuse what has no value, such as log(0), and never pass it off as missing."""
        with np.errstate(all="ignore"):
            found = _OPERATIONS[operation](*operands)
        known = asked & ~np.isnan(operands).any(axis=0)
        if (undefined := known & ~np.isfinite(found)).any():
            row = int(undefined.argmax())
            values = [f"{each[row]:.12g}" for each in operands]
            what = f" {operation} ".join(values) if values[1:] else f"{operation}({values[0]})"
            raise InputError(
                f"{self.option}: {self.table.where(row)} needs {what}, which has no value. Say "
                "what such a row gets, as in ifelse(x > 0, log(x), NA)."
            )
        return np.where(known, found, np.nan)

    def column(self, name: str) -> str:
        """The column that a name refers to."""
        return self.table.resolve(name, self.option)

    def columns(self, expression: Expression) -> list[str]:
        """The columns that an expression names, each of which must exist."""
        match expression:
            case str(name):
                return [self.column(name)]
            case Compare(str(name), _, str(other)) if not self.table.has(other):
                raise InputError(
                    f"{self.option}: there is no column '{other}' to compare "
                    f"'{self.column(name)}' with. If it is a value, put it in quotes: '{other}'."
                )
        return list(dict.fromkeys(n for part in parts_of(expression) for n in self.columns(part)))

    def labels(self, column: str) -> Labels:
        """A column as categories."""
        labels = self.table.labels(column)
        self.uses.append(ColumnUse(self.table, column, "labels"))
        return labels

    def _numbers_if_any(self, column: str) -> Floats | None:
        if (numbers := numbers_if_any(self.table, column)) is not None:
            self.uses.append(ColumnUse(self.table, column, "numbers"))
        return numbers

    def missing(self, column: str) -> Flags:
        """The rows without a value."""
        if (numbers := self._numbers_if_any(column)) is not None:
            return np.isnan(numbers)
        try:
            return self.labels(column).codes < 0
        except InputError:
            # There are too many values to name.
            return self.table.id_codes(column) < 0

    def among(self, column: str, values: Sequence[Value]) -> tuple[Flags, Flags]:
        """The rows that have one of the values, and those that have any value."""
        holds, known, absent = find_values(self.table, column, values)
        by_number = are_found_by_number(self.table, column, values)
        self.uses.append(ColumnUse(self.table, column, "numbers" if by_number else "labels"))
        if absent and self.source is not self.table:
            absent = find_values(self.source, column, absent)[2]
        if absent:
            self._refuse_absent(column, absent[0])
        return holds, known

    def _refuse_absent(self, column: str, value: Value) -> NoReturn:
        numbers = numbers_if_any(self.source, column)
        distinct = np.unique(numbers[~np.isnan(numbers)]) if numbers is not None else np.empty(0)
        if len(distinct) > MOST_LISTED:
            near, has = "", f"{len(distinct):,} values from {distinct[0]:g} to {distinct[-1]:g}"
        else:
            labels = self.source.labels(column)
            near = "" if as_number(value.text) is not None else suggestion(value.text, labels.names)
            has = described(labels)
        raise InputError(
            f"{self.option}: '{column}' never has the value '{value.text}'.{near} It has {has}."
        )

    def _sides(
        self, one: Expression, sign: str, other: Expression, asked: Flags
    ) -> tuple[Any, Any]:
        """Both sides of a comparison as numbers."""
        if not (isinstance(one, str) and isinstance(other, str | Value)):
            # Rounded, 0.3 − 0.1 is 0.2 as it is on paper, so a cut-off falls where it was meant to.
            return _rounded(self.numbers(one, asked)), _rounded(self.numbers(other, asked))
        column = self.column(one)
        if isinstance(other, str):
            both = column, self.column(other)
            if all(self._holds_dates(name) for name in both):
                return self._days(both[0], asked), self._days(both[1], asked)
            if sign == "==" and not all(map(self.table.is_numeric, both)):
                return shared_codes(*map(self.labels, both))
            return self._quantities(both[0], asked), self._quantities(both[1], asked)
        if ISO_DATE.fullmatch(other.text):
            if np.isnan(day := _as_days([other.text])[0]):
                raise InputError(f"{self.option}: {other.text} is not a date.")
            return self._days(column, asked), day
        if is_date(other.text):
            raise InputError(
                f"{self.option}: '{other.text}' could be read in several ways. Dates must be "
                f"{_DATE_FORM}, both here and in '{column}'."
            )
        values = self._quantities(column, asked)
        number = other.number if other.number is not None else as_number(other.text)
        if number is None:
            labels = self.source.labels(column)
            self.uses.append(ColumnUse(self.source, column, "labels"))
            codes = [labels.values[at] for at in categories_meant(labels, other)]
            if not codes or codes[0] is None:
                self._refuse_absent(column, other)
            number = codes[0]
        return values, as_stored(float(number), values)

    def _quantities(self, column: str, asked: Flags) -> Floats:
        """A column's numbers: its labels if those are numbers, and otherwise its codes."""
        if (numbers := self._numbers_if_any(column)) is not None:
            return numbers
        if self._holds_dates(column):
            raise InputError(
                f"{self.option}: '{column}' holds dates. It can only be compared with a date, "
                f"and both must be {_DATE_FORM}."
            )
        table = only(self.table, [column], asked)
        if table.is_numeric(column):
            self.uses.append(ColumnUse(table, column, "numbers"))
            return table.numbers(column, _OTHERWISE)
        self.uses.append(ColumnUse(table, column, "labels"))
        labels = table.labels(column)
        spelt = [as_number(name) for name in labels.names]
        if None not in spelt:
            return np.array([*spelt, np.nan], dtype=float)[labels.codes]
        if None in labels.values or numbers_differ(labels):
            raise InputError(
                f"{self.option}: the values of '{column}' have no clear order: "
                f"{described(labels)}. List those that you want, as in "
                f"{column} in ('{labels.names[0]}', ...)."
            )
        return np.array([*labels.values, np.nan], dtype=float)[labels.codes]

    def _holds_dates(self, column: str) -> bool:
        if self._numbers_if_any(column) is not None:
            return False
        return any(ISO_DATE.match(n) or is_date(n) for n in self.labels(column).names)

    def _days(self, column: str, asked: Flags) -> Floats:
        labels = self.labels(column)
        days = np.append(_as_days(labels.names), np.nan)[labels.codes]
        if (unread := asked & np.isnan(days) & (labels.codes >= 0)).any():
            row = int(unread.argmax())
            raise InputError(
                f"{self.option}: to be compared with a date, '{column}' must hold dates "
                f"{_DATE_FORM}, but {self.table.where(row, column)} has "
                f"'{self.table.cell(row, column)}'."
            )
        return days


def _rounded(values: Floats) -> Floats:
    """To about 12 significant digits."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fraction * 2.0**40), exponent - 40))


def _as_days(texts: Sequence[str]) -> Floats:
    """Days since 1970, whatever the time of day, and NaN for what is not a date."""
    dates = [found[0] if (found := ISO_DATE.match(text)) else "" for text in texts]
    parsed = pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce")
    return np.asarray((parsed - pd.Timestamp(0)).days, dtype=float)
