"""Parse a condition of --where, or a column of --derive, into a tree. Nothing in it is ever run."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, NoReturn

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.expressions.arithmetic import FUNCTIONS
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
    columns_of,
)
from paircal.pipelines.wording import listed

_TOKEN = re.compile(
    r"""(?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*"|‘[^’]*’|“[^”]*”)"""
    # A date in any order, so that 05/03/2021 is never worked out as a division.
    r"|(?P<date>(?:\d{4}(?:[-/]\d\d?){2}|(?:\d\d?[-/]){2}(?:\d{4}|\d\d))(?![\w.]))"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))"
    r"|(?P<quoted_name>`[^`]+`)"
    r"|(?P<name>[\w.]+)"
    r"|(?P<sign>%in%|[<>=!~]=|<>|&&|\|\||\*\*|\S)"
)
_IN_DATE = re.compile(r"(?P<number>\d+)|(?P<sign>.)")
# A year, or a day or month such as 05.
_ONLY_IN_DATES = re.compile(r"\b(?:(?:19|20)\d\d|0\d)\b")
# R's, Stata's and SQL's spellings.
_SPELLINGS = {
    **{"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not", "%in%": "in"},
    **{"=": "==", "<>": "!=", "~=": "!=", "≠": "!=", "≤": "<=", "≥": ">=", "[": "(", "]": ")"},
    **{"−": "-", "×": "*", "÷": "/", "**": "^"},
}
_KEYWORDS = {"and", "or", "not", "in", "is"}
_MISSING_TESTS = {"missing", "is.na", "isna"}
_MISSING_WORDS = {"NA", "NaN", "nan", "None", "NULL", "null", ".", "missing"}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_MOST_DEPTH = 50
_EXAMPLES = {
    mention("where"): "conditions such as age >= 18, site in ('a', 'b') or score is not missing",
    mention("derive"): "columns such as change = post - pre or old = ifelse(age >= 65, 1, 0)",
}


def parse_condition(text: str) -> Condition:
    """Read a condition, or say where it stops making sense."""
    parser = _ExpressionParser(text, mention("where"))
    condition = parser.condition(parser.either(0))
    parser.end("'and' or 'or'")
    return condition


def parse_derivation(text: str) -> tuple[str, Expression]:
    """Read "name = expression"."""
    parser = _ExpressionParser(text, mention("derive"))
    if parser.kind() not in ("name", "quoted_name"):
        parser.expected("the new column's name")
    name = parser.next().strip("`")
    if parser.word() != "=":
        parser.expected("'='")
    parser.next()
    expression = parser.either(0)
    parser.end("a sign such as +")
    return name, expression


def as_typed(column: str) -> str:
    """A column's name as a condition must write it."""
    return column if [token.kind for token in _tokens(column)] == ["name"] else f"`{column}`"


def names_typed_bare(text: str, columns: Iterable[str]) -> dict[str, Expression]:
    """The columns whose names stand in the text without backticks, and what each reads as."""
    lowered, found = text.lower(), dict[str, Expression]()
    tokens = list(_TOKEN.finditer(text))
    starts, ends = [token.start() for token in tokens], {token.end() for token in tokens}
    for name in columns:
        if any(lowered.startswith(name.lower(), at) and at + len(name) in ends for at in starts):
            with suppress(InputError):
                parser = _ExpressionParser(name, mention("derive"))
                reading = parser.either(0)
                parser.end("nothing")
                if not isinstance(reading, str) and columns_of(reading):
                    found[name] = reading
    return found


class _Token(NamedTuple):
    """A keyword or a sign is a `kind` of its own. `start` is its place in the text."""

    kind: str
    word: str
    start: int


def _tokens(text: str) -> Iterator[_Token]:
    for found in _TOKEN.finditer(text):
        if found["date"] and _is_arithmetic(found):
            yield from map(_token, _IN_DATE.finditer(text, *found.span()))
        else:
            yield _token(found)


def _is_arithmetic(date: re.Match[str]) -> bool:
    """Whether what could be a date is a part of a longer calculation, as in post*10/2/12."""
    beside = {date.string[: date.start()].rstrip()[-1:], date.string[date.end() :].lstrip()[:1]}
    if "/" in date[0] and beside & set("*/^×÷"):
        return True
    return bool(beside & set("+-−*/^×÷")) and not _ONLY_IN_DATES.search(date[0])


def _token(found: re.Match[str]) -> _Token:
    kind, word = str(found.lastgroup), found[0]
    if kind == "text":
        word = word[1:-1].replace(2 * word[0], word[0])
    elif kind == "sign":
        kind = _SPELLINGS.get(word, word)
    elif kind == "name" and word.lower() in _KEYWORDS:
        kind = word.lower()
    elif kind == "date" or (kind == "name" and word.lower() in ("true", "false")):
        kind = "text"
    return _Token(kind, word, found.start())


class _ExpressionParser:
    """Recursive descent. From loosest to tightest: or, and, not, comparisons, + −, × ÷, powers."""

    def __init__(self, text: str, option: str) -> None:
        self.text, self.option, self.place = text, option, 0
        end = _Token("end", "", len(text))
        self.tokens = [*_tokens(text), end, end]

    def kind(self, ahead: int = 0) -> str:
        return self.tokens[self.place + ahead].kind

    def word(self) -> str:
        return self.tokens[self.place].word

    def next(self) -> str:
        self.place += 1
        return self.tokens[self.place - 1].word

    def take(self, kind: str) -> bool:
        found = self.kind() == kind
        if found:
            self.next()
        return found

    def refuse(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        raise InputError(f'{self.option} "{shown}": {problem}')

    def expected(self, what: str) -> NoReturn:
        if self.kind() in ("'", '"', "`"):
            self.refuse(f"a {self.kind()} is never closed.")
        found = "the end" if self.kind() == "end" else f"'{self.word()}'"
        self.refuse(
            f"expected {what}, but found {found}. Write {_EXAMPLES[self.option]}, with text in "
            "quotes and a column name that has spaces or signs in `backticks`."
        )

    def need(self, kind: str) -> None:
        if not self.take(kind):
            self.expected(f"'{kind}'")

    def end(self, otherwise: str) -> None:
        if self.kind() != "end":
            self.expected(otherwise)

    def deeper(self, depth: int) -> int:
        if depth >= _MOST_DEPTH:
            self.refuse(f"it is nested more than {_MOST_DEPTH} deep.")
        return depth + 1

    def condition(self, just_read: Expression) -> Condition:
        if not isinstance(just_read, Condition):
            self.expected("a comparison")
        return just_read

    def column(self, operand: Expression) -> str:
        if isinstance(operand, Value):
            self.refuse(
                f"'{operand.text}' is a value, where a column is needed. If it is a column's name, "
                f"write it in backticks: `{operand.text}`."
            )
        if not isinstance(operand, str):
            self.refuse(
                f"only a column can be in a list, or missing. Make one with {mention('derive')}."
            )
        return operand

    def either(self, depth: int) -> Expression:
        first = self.both(depth)
        if self.kind() != "or":
            return first
        parts = [self.condition(first)]
        while self.take("or"):
            parts.append(self.condition(self.both(depth)))
        return Either(tuple(parts))

    def both(self, depth: int) -> Expression:
        parts: list[Condition] = []
        texts = []
        while not parts or self.take("and"):
            start, part = self.tokens[self.place].start, self.negation(depth)
            if not parts and self.kind() != "and":
                return part
            parts.append(self.condition(part))
            texts.append(self.text[start : self.tokens[self.place].start].strip())
        return All(tuple(parts), tuple(texts))

    def negation(self, depth: int) -> Expression:
        if self.take("not"):
            return Not(self.condition(self.negation(self.deeper(depth))))
        return self.test(depth)

    def test(self, depth: int) -> Expression:
        left = self.sum(depth)
        if self.take("is"):
            negated = self.take("not")
            if self.word().lower() not in ("missing", "null", "na"):
                self.expected("'missing'")
            self.next()
            return Not(Missing(self.column(left))) if negated else Missing(self.column(left))
        if self.kind() == "not" and self.kind(1) == "in":
            self.next()
            return Not(self.membership(left))
        if self.kind() == "in":
            return self.membership(left)
        parts = []
        while (sign := self.kind()) in _MIRRORED:
            self.next()
            self.refuse_missing_word()
            right = self.sum(depth)
            parts.append(self.comparison(left, sign, right))
            left = right
        if not parts:
            return left
        return parts[0] if len(parts) == 1 else All(tuple(parts))

    def comparison(self, left: Expression, sign: str, right: Expression) -> Condition:
        if isinstance(left, Value):
            left, sign, right = right, _MIRRORED[sign], left
        if isinstance(left, Value):
            self.column(left)
        if sign not in ("==", "!="):
            return Compare(left, sign, right)
        equal: Condition = Compare(left, "==", right)
        if isinstance(left, str) and isinstance(right, Value):
            equal = Among(left, (right,))
        return equal if sign == "==" else Not(equal)

    def refuse_missing_word(self) -> None:
        if self.kind() == "name" and self.word() in _MISSING_WORDS:
            self.refuse(
                "nothing equals a missing value. Write 'COLUMN is missing' or "
                "'COLUMN is not missing'."
            )

    def membership(self, left: Expression) -> Among:
        as_in_r = self.next() == "%in%"
        if self.word() == "c" and self.kind(1) == "(":
            self.next()
        self.need("(")
        values: list[Value] = []
        while not values or (self.take(",") and self.kind() != ")"):
            self.refuse_missing_word()
            value = self.signed(_MOST_DEPTH - 1)
            if not isinstance(value, Value):
                example = value if isinstance(value, str) else "a"
                self.refuse(f"put text in quotes, as in ('{example}').")
            values.append(value)
        self.need(")")
        return Among(self.column(left), tuple(values), as_in_r)

    def chain(self, signs: str, operand: Callable[[], Expression]) -> Expression:
        first, rest = operand(), []
        while (sign := self.kind()) in tuple(signs):
            self.next()
            rest.append((sign, operand()))
        return Arithmetic(first, tuple(rest)) if rest else first

    def sum(self, depth: int) -> Expression:
        return self.chain("+-", lambda: self.chain("*/", lambda: self.signed(depth)))

    def signed(self, depth: int) -> Expression:
        if (sign := self.kind()) not in ("+", "-"):
            base = self.operand(depth)
            if self.take("^"):
                return Arithmetic(base, (("^", self.signed(self.deeper(depth))),))
            return base
        self.next()
        operand = self.signed(self.deeper(depth))
        if isinstance(operand, Value) and operand.number is not None and operand.number >= 0:
            return Value(sign + operand.text, -operand.number if sign == "-" else operand.number)
        return Arithmetic(Value("0", 0.0), ((sign, operand),))

    def operand(self, depth: int) -> Expression:
        if self.take("("):
            inside = self.either(self.deeper(depth))
            self.need(")")
            return inside
        if (kind := self.kind()) not in ("name", "quoted_name", "text", "number"):
            self.expected("a column or a value")
        word = self.next()
        if kind == "name" and self.take("("):
            called = self.call(word, self.deeper(depth))
            self.need(")")
            return called
        if kind == "number":
            if not math.isfinite(float(word)):
                self.refuse(f"{word} is too large a number.")
            return Value(word, float(word))
        return Value(word) if kind == "text" else word.strip("`")

    def call(self, function: str, depth: int) -> Expression:
        if function in _MISSING_TESTS:
            return Missing(self.column(self.either(depth)))
        if function in FUNCTIONS:
            return Call(function, self.either(depth))
        if function != "ifelse":
            self.refuse(
                f"'{function}' is not a function. There are {listed([*FUNCTIONS, 'ifelse'])}. "
                "Put a column name that has brackets in `backticks`."
            )
        return IfElse(self.condition(self.either(depth)), self.branch(depth), self.branch(depth))

    def branch(self, depth: int) -> Expression:
        self.need(",")
        if self.kind() == "name" and self.word() in ("NA", "missing") and self.kind(1) != "(":
            return Value(self.next(), math.nan)
        return self.either(depth)
