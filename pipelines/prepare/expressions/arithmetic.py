"""Arithmetic that gives the answers that one gets on paper.

In binary, 8.4 − 8.1 is 0.3000000000000007. So each result carries a bound on its rounding error,
and two numbers are equal if rounding can account for their difference.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.pipelines.prepare.expressions.decimals import as_decimals, rounded
from paircal.pipelines.reading.numerals import EXACT

_EPSILON = np.finfo(np.float64).eps
_SIGNS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# Each operation, and its derivatives in its operands given them and the result r.
_OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., tuple[Any, ...]]]] = {
    "+": (np.add, lambda a, b, r: (1, 1)),
    "-": (np.subtract, lambda a, b, r: (1, -1)),
    "*": (np.multiply, lambda a, b, r: (b, a)),
    "/": (np.divide, lambda a, b, r: (1 / b, -r / b)),
    "^": (np.power, lambda a, b, r: (r * b / a, r * np.log(np.abs(a)))),
    "abs": (np.abs, lambda a, r: (1,)),
    "exp": (np.exp, lambda a, r: (r,)),
    "log": (np.log, lambda a, r: (1 / a,)),
    "log1p": (np.log1p, lambda a, r: (1 / (1 + a),)),
    "log2": (np.log2, lambda a, r: (1 / (a * np.log(2)),)),
    "log10": (np.log10, lambda a, r: (1 / (a * np.log(10)),)),
    "sqrt": (np.sqrt, lambda a, r: (0.5 / r,)),
}
FUNCTIONS = tuple(name for name in _OPERATIONS if name.isidentifier())


@dataclass(frozen=True)
class Numbers:
    """A number for each row, or one for them all, with NaN for missing.

    `errors` bounds the rounding error of those that were worked out. It is None for those that
    were read or typed, which are compared with each other as they stand.
    """

    values: Floats
    errors: Floats | None = None

    @classmethod
    def typed(cls, number: float) -> "Numbers":
        """One number for all rows, read as it would be in a column."""
        values = np.array([number], dtype=np.float64)
        return cls(as_decimals(values, single=False))

    @property
    def bounds(self) -> Floats:
        """How far each value can be from the one on paper."""
        return _rounding(self.values) if self.errors is None else self.errors


def _rounding(values: Floats) -> Floats:
    """The error in storing these numbers, which is none for whole ones."""
    sizes = np.abs(values)
    return np.asarray(_EPSILON * sizes * ((np.rint(sizes) != sizes) | (sizes >= EXACT)))


def calculate(operation: str, operands: Sequence[Numbers]) -> Numbers:
    """Apply a sign or a function. What has no value, such as log(0), is not finite."""
    function, derivatives = _OPERATIONS[operation]
    inputs = [each.values for each in operands]
    with np.errstate(all="ignore"):
        values = function(*inputs)
        errors = _rounding(values)
        for slope, operand in zip(derivatives(*inputs, values), operands, strict=True):
            errors += np.abs(slope) * operand.bounds
    # A root or a power of 0 has no finite derivative.
    errors[~np.isfinite(errors)] = 0
    # So that dividing by 8.4 − 8.1 − 0.3 is refused, and its square root is not.
    values[np.abs(values) <= errors] = 0
    return Numbers(values, errors)


def mean_of(numbers: Numbers) -> Numbers:
    """The mean of all rows, none of which may be missing."""
    values = numbers.values
    in_summing = _EPSILON * np.log2(2 * len(values)) * np.abs(values).mean()
    return Numbers(values.mean(keepdims=True), numbers.bounds.mean(keepdims=True) + in_summing)


def compare(left: Numbers, sign: str, right: Numbers) -> Flags:
    """Where the comparison holds. It does not where either side is missing."""
    if left.errors is None and right.errors is None:
        return np.asarray(_SIGNS[sign](left.values, right.values))
    with np.errstate(over="ignore"):
        difference = left.values - right.values
    difference[np.abs(difference) <= left.bounds + right.bounds] = 0
    return np.asarray(_SIGNS[sign](difference, 0))


def selected(rows: Sequence[Flags], choices: Sequence[Numbers]) -> Numbers:
    """Each choice in its own rows, and missing in any others."""
    values = np.select(rows, [each.values for each in choices], np.nan)
    if all(each.errors is None for each in choices):
        return Numbers(values)
    return Numbers(values, np.select(rows, [each.bounds for each in choices]))


def as_on_paper(numbers: Numbers) -> Numbers:
    """The numbers as a column should hold them: 0.3 as 0.3, and equal ones as one value."""
    if numbers.errors is None:
        return numbers
    values, errors = numbers.values, numbers.errors
    with np.errstate(all="ignore"):
        # The last place that the error cannot reach, with a wide margin.
        places = np.clip(-np.log10(50 * errors), 0, 22).astype(np.intp)
        decimals = rounded(values, places)
    values = np.where(np.abs(decimals - values) <= errors, decimals, values)
    return _merged(values, np.nan_to_num(errors + np.abs(values - numbers.values)))


def _merged(values: Floats, errors: Floats) -> Numbers:
    """Give the most precise of their values to equal numbers that are no short decimal, as 1/3."""
    if not (np.diff(np.unique(values)) <= 2 * errors.max()).any():
        return Numbers(values, errors)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    rising, bounds = values[order], errors[order]
    is_new = np.append(True, np.diff(rising) > bounds[1:] + bounds[:-1])
    starts, group = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    least = np.minimum.reduceat(bounds, starts)[group]
    best = np.minimum.reduceat(np.where(bounds == least, rising, np.inf), starts)[group]
    # One imprecise number must not link two that differ.
    equal = np.abs(best - rising) <= bounds + least
    values[order[equal]], errors[order[equal]] = best[equal], least[equal]
    return Numbers(values, errors)
