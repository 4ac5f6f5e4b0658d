"""Parse a condition of --where, or a column of --derive, into a tree. Nothing in it is ever run.

Its tokens are put in Python's spelling for `ast.parse`, and only the nodes listed here are allowed.
"""

import ast
import math
import re
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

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
from paircal.pipelines.wording import counted, listed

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
    **{"−": "-", "×": "*", "÷": "/", "^": "**"},
}
_KEYWORDS = {"and", "or", "not", "in", "is"}
_MISSING_TESTS = {"missing", "is.na", "isna"}
_MISSING_WORDS = {"NA", "NaN", "nan", "None", "NULL", "null", ".", "missing"}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPERANDS = ("name", "quoted_name", "text", "number")
_ALLOWED = {*_OPERANDS, *_KEYWORDS, *_MIRRORED, *"+-*/(),", "**"}
SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"},
    **{ast.USub: "-", ast.UAdd: "+"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_MOST_DEPTH = 50
_EXAMPLES = {
    mention("where"): "conditions such as age >= 18, site in ('a', 'b') or score is not missing",
    mention("derive"): "columns such as change = post - pre or old = ifelse(age >= 65, 1, 0)",
}


def parse_condition(text: str) -> Condition:
    """Read a condition, or say where it stops making sense."""
    reader = _Reader(text, list(_tokens(text)), mention("where"))
    return reader.condition(reader.parse())


def parse_derivation(text: str) -> tuple[str, Expression]:
    """Read "name = expression"."""
    tokens = list(_tokens(text))
    reader = _Reader(text, tokens[2:], mention("derive"))
    if len(tokens) < 2 or tokens[0].kind not in ("name", "quoted_name") or tokens[1].word != "=":
        raise reader.misreading("it must start with the new column's name and '='")
    return tokens[0].word.strip("`"), reader.expression(reader.parse())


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
                reader = _Reader(name, list(_tokens(name)), mention("derive"))
                reading = reader.expression(reader.parse())
                if not isinstance(reading, str) and columns_of(reading):
                    found[name] = reading
    return found


class _Token(NamedTuple):
    """A keyword or a sign is a `kind` of its own, in Python's spelling."""

    kind: str
    word: str
    start: int
    end: int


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
    return _Token(kind, word, *found.span())


class _Reader:
    """Python is given one token a line, so a node's line number finds the token that was typed."""

    def __init__(self, text: str, tokens: list[_Token], option: str) -> None:
        self.text, self.tokens, self.option = text, tokens, option

    def refusal(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        return InputError(f'{self.option} "{shown}": {problem}')

    def misreading(self, problem: str) -> InputError:
        return self.refusal(
            f"{problem}. Write {_EXAMPLES[self.option]}, with text in quotes and a column name "
            "that has spaces or signs in `backticks`."
        )

    def parse(self) -> ast.expr:
        for token in self.tokens:
            if token.kind in ("'", '"', "`"):
                raise self.refusal(f"a {token.kind} is never closed.")
            if token.kind not in _ALLOWED:
                raise self.misreading(f"'{token.word}' is not a sign that can be used")
        kinds = [token.kind for token in self.tokens]
        if kinds.count("(") != kinds.count(")"):
            raise self.misreading("its brackets do not match")
        code = "\n".join("operand" if kind in _OPERANDS else kind for kind in kinds)
        try:
            whole = ast.parse(f"[{code}]", mode="eval").body
        except SyntaxError as error:
            at = self.tokens[min(error.lineno or 1, len(kinds)) - 1]
            raise self.misreading(f"it cannot be understood at or after '{at.word}'") from None
        except (RecursionError, MemoryError):
            raise self.refusal("it is too long, or nested too deeply.") from None
        if not isinstance(whole, ast.List) or len(whole.elts) != 1:
            raise self.misreading("it must be one expression")
        return whole.elts[0]

    def token(self, node: ast.expr) -> _Token:
        return self.tokens[node.lineno - 1]

    def is_word(self, node: ast.expr, words: Container[str]) -> bool:
        token = self.token(node)
        return isinstance(node, ast.Name) and token.kind == "name" and token.word in words

    def typed(self, node: ast.expr) -> str:
        """A node's text, with any brackets around it."""
        first, last, kinds = (
            node.lineno - 1,
            (node.end_lineno or 0) - 1,
            [t.kind for t in self.tokens],
        )
        while first and kinds[first - 1] == "(" and kinds[last + 1] == ")":
            first, last = first - 1, last + 1
        return self.text[self.tokens[first].start : self.tokens[last].end]

    def condition(self, node: ast.expr, depth: int = 0) -> Condition:
        if not isinstance(found := self.expression(node, depth), Condition):
            raise self.misreading(f"expected a comparison, but found {self.typed(node)}")
        return found

    def expression(self, node: ast.expr, depth: int = 0) -> Expression:
        if (depth := depth + 1) > _MOST_DEPTH:
            raise self.refusal(f"it is nested more than {_MOST_DEPTH} deep.")
        match node:
            case ast.Name():
                return self.operand(self.token(node))
            case ast.BoolOp(op, values):
                parts = tuple(self.condition(each, depth) for each in values)
                return (
                    Either(parts)
                    if isinstance(op, ast.Or)
                    else All(parts, tuple(map(self.typed, values)))
                )
            case ast.UnaryOp(ast.Not(), operand):
                return Not(self.condition(operand, depth))
            case ast.UnaryOp(op, operand):
                return _signed(SIGNS[type(op)], self.expression(operand, depth))
            case ast.BinOp():
                return self.arithmetic(node, depth)
            case ast.Compare(left, ops, others):
                sides = zip([left, *others], ops, others, strict=False)
                tests = tuple(self.test(one, op, other, depth) for one, op, other in sides)
                return All(tests) if tests[1:] else tests[0]
            case ast.Call(ast.Name() as function, arguments):
                return self.call(self.token(function).word, arguments, depth)
        raise self.misreading(f"{self.typed(node)} cannot be understood")

    def operand(self, token: _Token) -> Expression:
        if token.kind == "number":
            if not math.isfinite(float(token.word)):
                raise self.refusal(f"{token.word} is too large a number.")
            return Value(token.word, float(token.word))
        return Value(token.word) if token.kind == "text" else token.word.strip("`")

    def arithmetic(self, last: ast.BinOp, depth: int) -> Arithmetic:
        """A whole sum or product, which Python nests from the left."""
        alike = next(signs for signs in ("+-", "*/", "^") if SIGNS[type(last.op)] in signs)
        node: ast.expr = last
        rest: list[tuple[str, Expression]] = []
        while isinstance(node, ast.BinOp) and (sign := SIGNS[type(node.op)]) in alike:
            rest.insert(0, (sign, self.expression(node.right, depth)))
            node = node.left
        return Arithmetic(self.expression(node, depth), tuple(rest))

    def column(self, operand: Expression) -> str:
        if isinstance(operand, Value):
            raise self.refusal(
                f"'{operand.text}' is a value, where a column is needed. If it is a column's name, "
                f"write it in backticks: `{operand.text}`."
            )
        if not isinstance(operand, str):
            raise self.refusal(
                f"only a column can be in a list, or missing. Make one with {mention('derive')}."
            )
        return operand

    def compared(self, node: ast.expr, depth: int) -> Expression:
        if self.is_word(node, _MISSING_WORDS):
            raise self.refusal(
                "nothing equals a missing value. Write 'COLUMN is missing' or "
                "'COLUMN is not missing'."
            )
        return self.expression(node, depth)

    def test(self, one: ast.expr, op: ast.cmpop, other: ast.expr, depth: int) -> Condition:
        left = self.expression(one, depth)
        found: Condition
        if isinstance(op, ast.Is | ast.IsNot):
            if not isinstance(other, ast.Name) or self.token(other).word.lower() not in (
                "missing",
                "null",
                "na",
            ):
                raise self.misreading("expected 'missing' after 'is'")
            found = Missing(self.column(left))
        elif isinstance(op, ast.In | ast.NotIn):
            between = self.tokens[one.end_lineno : other.lineno]
            as_in_r = any(token.word == "%in%" for token in between)
            found = Among(self.column(left), self.values(other, depth), as_in_r)
        else:
            found = self.comparison(left, SIGNS[type(op)], self.compared(other, depth))
        return Not(found) if isinstance(op, ast.IsNot | ast.NotIn | ast.NotEq) else found

    def comparison(self, left: Expression, sign: str, right: Expression) -> Condition:
        if isinstance(left, Value):
            left, sign, right = right, _MIRRORED[sign], left
        if isinstance(left, Value):
            self.column(left)
        if sign not in ("==", "!="):
            return Compare(left, sign, right)
        if isinstance(left, str) and isinstance(right, Value):
            return Among(left, (right,))
        return Compare(left, "==", right)

    def values(self, node: ast.expr, depth: int) -> tuple[Value, ...]:
        items = node.elts if isinstance(node, ast.Tuple) and node.elts else [node]
        if isinstance(node, ast.Call) and self.is_word(node.func, ["c"]) and node.args:
            items = node.args
        values = []
        for value in (self.compared(item, depth) for item in items):
            if not isinstance(value, Value):
                raise self.refusal(
                    f"put text in quotes, as in ('{value if isinstance(value, str) else 'a'}')."
                )
            values.append(value)
        return tuple(values)

    def call(self, function: str, arguments: list[ast.expr], depth: int) -> Expression:
        if function not in (*_MISSING_TESTS, *FUNCTIONS, "ifelse"):
            raise self.refusal(
                f"'{function}' is not a function. There are {listed([*FUNCTIONS, 'ifelse'])}. "
                "Put a column name that has brackets in `backticks`."
            )
        if len(arguments) != (needed := 3 if function == "ifelse" else 1):
            raise self.misreading(f"{function} takes {counted(needed, 'argument')}")
        if function in _MISSING_TESTS:
            return Missing(self.column(self.expression(arguments[0], depth)))
        if function in FUNCTIONS:
            return Call(function, self.expression(arguments[0], depth))
        branches = (
            Value("NA", math.nan)
            if self.is_word(each, ("NA", "missing"))
            else self.expression(each, depth)
            for each in arguments[1:]
        )
        return IfElse(self.condition(arguments[0], depth), *branches)


def _signed(sign: str, operand: Expression) -> Expression:
    if isinstance(operand, Value) and operand.number is not None and operand.number >= 0:
        return Value(sign + operand.text, -operand.number if sign == "-" else operand.number)
    return Arithmetic(Value("0", 0.0), ((sign, operand),))
