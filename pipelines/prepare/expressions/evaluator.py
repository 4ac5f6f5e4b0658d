"""Work out the conditions and expressions of --where, --derive and --formula on a table's rows.

A comparison with a missing value is neither true nor false, and so is its opposite. A row is kept
only if the whole condition is true, so `x != 1` and `not x == 1` keep the same rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, NoReturn

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.arithmetic import (
    Numbers,
    calculate,
    compare,
    mean_of,
    selected,
)
from paircal.pipelines.prepare.expressions.dates import (
    DATE_FORM,
    DAY,
    check_plausible,
    column_instants,
    has_time_zone,
    holds_dates,
    is_run_together,
    typed_instant,
)
from paircal.pipelines.prepare.expressions.lookup import (
    MOST_LISTED,
    are_found_by_number,
    categories_meant,
    described,
    find_values,
    numbers_differ,
    shared_codes,
    typed_number,
)
from paircal.pipelines.prepare.expressions.quantities import (
    has_value_labels,
    is_zero_or_one,
    numbers_in_labels,
    own_numbers,
    quantity_uses,
)
from paircal.pipelines.prepare.expressions.trees import (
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
from paircal.pipelines.prepare.selection.raw_values import as_number, numbers_if_any
from paircal.pipelines.reading.dates import is_date
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.wording import suggestion

_OTHERWISE = "set such rows apart with a condition first"


class NoValueError(InputError):
    """An expression needs something like log(0) in this `row`."""

    row: int


class Truth(NamedTuple):
    """The rows for which a condition is true, and those for which it is false."""

    true: Flags
    false: Flags


@dataclass(frozen=True)
class Evaluator:
    """Works on `table`. Whether a column ever has a value is asked of `source`.

    Without `r_lists`, %in% is unknown for a missing value, as other comparisons are. `uses` lists
    the columns that it has read so far, for a caller who wants their notes, and `calculated_with`
    those that it took as quantities, each with its rows.
    """

    table: Table
    source: Table
    option: str = mention("where")
    r_lists: bool = True
    uses: list[ColumnUse] = field(default_factory=list)
    calculated_with: list[tuple[list[ColumnUse], Flags]] = field(default_factory=list)

    def evaluate(self, condition: Condition, asked: Flags) -> Truth:
        """Test the `asked` rows. Nothing that the others hold is an error."""
        match condition:
            case Not(part):
                false, true = self.evaluate(part, asked)
                return Truth(true, false)
            case All(parts):
                true, false = asked, np.zeros_like(asked)
                for part in parts:
                    found = self.evaluate(part, asked & ~false)
                    true, false = true & found.true, false | found.false
                return Truth(true, false)
            case Either(parts):
                return self.evaluate(Not(All(tuple(map(Not, parts)))), asked)
            case Missing(name):
                holds, known = self.missing(self.column(name)), np.ones_like(asked)
            case Among(name, values, as_in_r):
                holds, known = self.among(self.column(name), values)
                if as_in_r and self.r_lists:
                    known = np.ones_like(asked)
            case Compare(one, sign, other):
                left, right = self._sides(one, sign, other, asked)
                holds = compare(left, sign, right)
                known = ~(np.isnan(left.values) | np.isnan(right.values))
        return Truth(asked & known & holds, asked & known & ~holds)

    def numbers(self, expression: Expression, asked: Flags) -> Numbers:
        """Its value in the `asked` rows, which is NaN where anything that it needs is missing."""
        match expression:
            case str(name):
                return self.quantities(self.column(name), asked)
            case Value(text):
                if (number := typed_number(expression)) is not None:
                    return Numbers.typed(number)
                if is_date(text):
                    typed_instant(text, self.option)
                    raise self._misused_date(f"{text} is a date")
                raise InputError(f"{self.option}: '{text}' is text, where a number is needed.")
            case Call("center", argument):
                found = self.numbers(argument, asked)
                return self._applied("-", [found, mean_of(found)], asked)
            case Call("scale", argument):
                found = self.numbers(Call("center", argument), asked)
                variance = found.values @ found.values / max(len(found.values) - 1, 1)
                return self._applied("/", [found, Numbers(np.sqrt([variance]))], asked)
            case Call(function, argument):
                return self._applied(function, [self.numbers(argument, asked)], asked)
            case Arithmetic():
                return self._arithmetic(expression, asked)
            case IfElse(condition, if_true, if_false):
                true, false = rows = self.evaluate(condition, asked)
                return selected(rows, [self.numbers(if_true, true), self.numbers(if_false, false)])
        return Numbers(np.select(self.evaluate(expression, asked), [1.0, 0.0], np.nan))

    def _arithmetic(self, expression: Arithmetic, asked: Flags) -> Numbers:
        if dates := self._dates_in(expression):
            if sum(sign for sign, _ in dates):
                raise self._misused_date("the result is no number of days")
            return self._in_days(expression, asked)
        signs, operands = ["+", *(sign for sign, _ in expression.rest)], parts_of(expression)

        def term(place: int) -> Numbers:
            operand = operands[place]
            if place < 2 and isinstance(operand, str) and self._recodes(expression):
                return self.quantities(self.column(operand), asked, by_code=True)
            return self.numbers(operand, asked)

        found = term(0)
        for place in range(1, len(operands)):
            found = self._applied(signs[place], [found, term(place)], asked)
        return found

    def _recodes(self, expression: Arithmetic) -> bool:
        """Whether it starts by turning a column's two codes into 0 and 1, as 2 - fever does."""
        match expression.first, *expression.rest[0]:
            case (Value(number=float(number)), "-", str(name)):
                wanted = {number, number - 1}
            case (str(name), "-", Value(number=float(number))):
                wanted = {number, number + 1}
            case _:
                return False
        table, column = self.table, self.column(name)
        labelled = has_value_labels(table, column) and table.is_yes_no(column)
        return labelled and set(table.labels(column).values) == wanted

    def _applied(self, operation: str, operands: list[Numbers], asked: Flags) -> Numbers:
        """Refuse what has no value, such as log(0), and never pass it off as missing."""
        found, known = calculate(operation, operands), asked
        for each in operands:
            known = known & ~np.isnan(each.values)
        if (undefined := known & ~np.isfinite(found.values)).any():
            row = int(undefined.argmax())
            values = [f"{np.resize(each.values, len(asked))[row]:.12g}" for each in operands]
            what = f" {operation} ".join(values) if values[1:] else f"{operation}({values[0]})"
            error = NoValueError(
                f"{self.option}: {self.table.where(row)} needs {what}, which has no value. Say "
                "what such a row gets, as in ifelse(x > 0, log(x), NA)."
            )
            error.row = row
            raise error
        return found if known.all() else selected([known], [found])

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
    ) -> tuple[Numbers, Numbers]:
        """Both sides of a comparison as numbers."""
        typed_date = isinstance(other, Value) and self.is_date(other)
        if typed_date or (self.is_date(one) and self.is_date(other)):
            utc = self._all_have_zones([one, other])
            right, left = (self.instants(each, asked, utc) for each in (other, one))
            # Beside a date with no time of day, a time counts as its day.
            if any(not np.nansum(each % DAY) for each in (left, right)):
                left, right = left // DAY, right // DAY
            return Numbers(left), Numbers(right)
        if isinstance(one, str) and isinstance(other, Value):
            column = self.column(one)
            if ranks := self._ranks(column, other):
                return ranks
            return self.quantities(column, asked, by_code=True), self._cut_off(column, other)
        if isinstance(one, str) and isinstance(other, str) and sign == "==":
            both = self.column(one), self.column(other)
            if not self._are_equal_by_number(both):
                left_codes, right_codes = shared_codes(*map(self.labels, both))
                return Numbers(left_codes), Numbers(right_codes)
        return self.numbers(one, asked), self.numbers(other, asked)

    def _ranks(self, column: str, value: Value) -> tuple[Numbers, Numbers] | None:
        """Each row's place among ordered categories, and that of the one that is named."""
        series = self.table.frame[column]
        if not getattr(series.dtype, "ordered", False):
            return None
        names = tuple(series.cat.categories)
        every = Labels(np.arange(len(names)), names, (None,) * len(names))
        if not (meant := categories_meant(every, value)):
            return None
        self.uses.append(ColumnUse(self.table, column, "labels"))
        codes = series.array.codes
        return Numbers(np.where(codes < 0, np.nan, codes)), Numbers.typed(meant[0])

    def _are_equal_by_number(self, columns: Sequence[str]) -> bool:
        """Whether two columns are compared as numbers, and not by their labels."""
        table = self.table
        if all(map(table.is_numeric, columns)):
            return True
        if all(has_value_labels(table, name) for name in columns):
            return False
        return all(numbers_if_any(table, n) is not None or table.is_yes_no(n) for n in columns)

    def _cut_off(self, column: str, value: Value) -> Numbers:
        """The number that a column is compared with, which may be given by its label."""
        number = value.number if value.number is not None else as_number(value.text)
        if number is None:
            labels = self.source.labels(column)
            self.uses.append(ColumnUse(self.source, column, "labels"))
            if not (meant := categories_meant(labels, value)):
                self._refuse_absent(column, value)
            if (number := labels.values[meant[0]]) is None:
                self._refuse_unordered(column, labels)
        return Numbers.typed(float(number))

    def quantities(self, column: str, asked: Flags, by_code: bool = False) -> Numbers:
        """A column's numbers, 1 and 0 for yes and no, labels that are numbers, or else its codes.

        With `by_code`, yes and no keep any codes that they have.
        """
        table = self.table
        if numbers_if_any(table, column) is None and not has_value_labels(table, column):
            if holds_dates(table, column):
                raise self._misused_date(f"'{column}' holds dates")
            table = table.only([column], asked)
        if table.is_numeric(column):
            table.numbers(column, _OTHERWISE)
            found = own_numbers(table, column)
        elif is_zero_or_one(table, column, by_code):
            found = Numbers(table.binary(column, None))
        elif (values := numbers_in_labels(table, column)) is not None:
            found = Numbers(values)
        elif None in (labels := table.labels(column)).values or numbers_differ(labels):
            self._refuse_unordered(column, labels)
        else:
            found = own_numbers(table, column)
        self.uses.extend(uses := quantity_uses(table, column, by_code))
        self.calculated_with.append((uses, asked))
        return found

    def _refuse_unordered(self, column: str, labels: Labels) -> NoReturn:
        raise InputError(
            f"{self.option}: the values of '{column}' have no clear order: {described(labels)}. "
            f"List those that you want, as in {column} in ('{labels.names[0]}', ...)."
        )

    def is_date(self, expression: Expression) -> bool:
        """Whether an expression's values are dates."""
        match expression:
            case str(name):
                return holds_dates(self.table, self.column(name))
            case Value(text, None):
                return is_date(text)
            case Arithmetic():
                return sum(sign for sign, _ in self._dates_in(expression)) == 1
            case IfElse(_, if_true, if_false):
                return self._are_dates([if_true, if_false]) == [True, True]
        return False

    def _are_dates(self, terms: Sequence[Expression]) -> list[bool]:
        """Beside a date, a number such as 20210406 is one too, and so is NA."""
        found = list(map(self.is_date, terms))
        for at, term in enumerate(terms) if any(found) else ():
            if isinstance(term, Value) and term.number is not None:
                found[at] = np.isnan(term.number) or is_run_together(term.number)
        return found

    def _dates_in(self, expression: Arithmetic) -> list[tuple[int, Expression]]:
        """The dates that a sum adds and subtracts, each with 1 or −1."""
        if expression.rest[0][0] not in "+-":
            return []
        signs = [1, *(1 if sign == "+" else -1 for sign, _ in expression.rest)]
        terms = parts_of(expression)
        dated = self._are_dates(terms)
        # No one adds a million days, so with such a number the column is not meant as dates.
        if any(
            isinstance(t, Value) and (t.number or 0) > 1e6 and not d
            for t, d in zip(terms, dated, strict=True)
        ):
            return []
        return list(compress(zip(signs, terms, strict=True), dated))

    def _all_have_zones(self, dates: Sequence[Expression]) -> bool:
        """Then they are taken in UTC, so that a change of the clocks adds no hour."""
        return all(isinstance(e, str) and has_time_zone(self.table, self.column(e)) for e in dates)

    def _in_days(self, expression: Arithmetic, asked: Flags) -> Numbers:
        """A sum that has dates in it, each of which counts from 1970."""
        dates, total = self._dates_in(expression), np.zeros(1)
        utc = self._all_have_zones([term for _, term in dates]) and len(dates) > 1
        for sign, term in dates:
            instants = self.instants(term, asked, utc)
            check_plausible(self.table, instants, asked, self.option)
            total = total + sign * instants
        found = self._applied("/", [Numbers(total), Numbers.typed(DAY)], asked)
        for operation, term in [("+", expression.first), *expression.rest]:
            if term not in [date for _, date in dates]:
                found = self._applied(operation, [found, self.numbers(term, asked)], asked)
        return found

    def instants(self, expression: Expression, asked: Flags, utc: bool = False) -> Floats:
        """The values of an expression that `is_date`."""
        match expression:
            case str(name):
                column = self.column(name)
                self.uses.append(ColumnUse(self.table, column, "dates"))
                return column_instants(self.table, column, asked, self.option, utc)
            case Value(text, None):
                return typed_instant(text, self.option)
            case Value(_, float(number)) if np.isnan(number):
                return np.array([number])
            case Value(text, float(number)) if is_run_together(number):
                return typed_instant(text, self.option)
            case IfElse(condition, if_true, if_false):
                true, false = rows = self.evaluate(condition, asked)
                branches = [self.instants(if_true, true), self.instants(if_false, false)]
                return np.select(rows, branches, np.nan)
            case Arithmetic() if self.is_date(expression):
                return np.round(self._in_days(expression, asked).values * DAY, -3)
        raise self._misused_date("a number stands in place of a date")

    def _misused_date(self, problem: str) -> InputError:
        return InputError(
            f"{self.option}: {problem}. In {mention('where')} and {mention('derive')}, a date "
            "can be compared with another, be subtracted from one, or have days added. One that "
            f"you type must be {DATE_FORM}."
        )
