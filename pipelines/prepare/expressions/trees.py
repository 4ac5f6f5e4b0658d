"""The trees that conditions and derived columns are parsed into."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Value:
    """A value as it was typed. `number` is None for text in quotes, and NaN for a missing value."""

    text: str
    number: float | None = None


@dataclass(frozen=True)
class Arithmetic:
    """A first operand, then signs with their operands, worked from left to right."""

    first: "Expression"
    rest: tuple[tuple[str, "Expression"], ...]


@dataclass(frozen=True)
class Call:
    """A function of one number, such as log."""

    function: str
    argument: "Expression"


@dataclass(frozen=True)
class IfElse:
    """One value where a condition is true and another where it is false."""

    condition: "Condition"
    if_true: "Expression"
    if_false: "Expression"


@dataclass(frozen=True)
class Among:
    """The column has one of these values. As R's %in%, it is false where the column is missing."""

    column: str
    values: tuple[Value, ...]
    as_in_r: bool = False


@dataclass(frozen=True)
class Compare:
    """By order or for equality. Where either side is a column, the left one is."""

    left: "Expression"
    sign: str
    right: "Expression"


@dataclass(frozen=True)
class Missing:
    """The column has no value."""

    column: str


@dataclass(frozen=True)
class Not:
    """The opposite of a condition."""

    part: "Condition"


@dataclass(frozen=True)
class All:
    """Every part is true. `texts` has the parts as they were typed, if they were joined by and."""

    parts: tuple["Condition", ...]
    texts: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Either:
    """Some part is true."""

    parts: tuple["Condition", ...]


Condition = Among | Compare | Missing | Not | All | Either
# A string is a column's name. As a number, a condition is 1, 0 or missing.
Expression = str | Value | Arithmetic | Call | IfElse | Condition


def parts_of(expression: Expression) -> tuple[Expression, ...]:
    """What an expression is directly made of."""
    match expression:
        case All(parts) | Either(parts):
            return parts
        case Not(part) | Call(_, part) | Among(part) | Missing(part):
            return (part,)
        case Compare(left, _, right):
            return left, right
        case IfElse(condition, if_true, if_false):
            return condition, if_true, if_false
        case Arithmetic(first, rest):
            return first, *(operand for _, operand in rest)
    return ()


def columns_of(expression: Expression) -> list[str]:
    """The names in an expression, as they were typed."""
    if isinstance(expression, str):
        return [expression]
    return list(dict.fromkeys(name for part in parts_of(expression) for name in columns_of(part)))


def compared_columns(expression: Expression, negated_only: bool = False) -> list[str]:
    """The columns whose missing values can leave a condition unknown, or only those under a not."""
    if isinstance(expression, Missing):
        return []
    if isinstance(expression, str):
        return [] if negated_only else [expression]
    negated_only = negated_only and not isinstance(expression, Not)
    found = (name for part in parts_of(expression) for name in compared_columns(part, negated_only))
    return list(dict.fromkeys(found))


def tested_for_missing(expression: Expression) -> list[str]:
    """The columns whose being missing can itself make a condition true or false."""
    match expression:
        case Missing(column) | Among(column, as_in_r=True):
            return [column]
    return [name for part in parts_of(expression) for name in tested_for_missing(part)]
