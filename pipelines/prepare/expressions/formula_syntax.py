"""Parse a covariate formula into terms. Nothing is evaluated, and only listed syntax is allowed.

formulaic's parser evaluates nothing either, but it could replace only `_FormulaParser`, and would
need more code around it than that class has:

- It leaves the inside of a call as Python text, to be given to `eval`. So the checks of transforms,
  which are most of this module, would all stay.
- It parses that text as Python, so `log(class)` is a syntax error, and it rewrites it, so terms
  would lose the spelling that names their columns in saved results.
- It reads `age^2` as `age` without a word, as R does.
- It has no limit on size. It expands `(a + b + ...)^k` through all n^k products before they can be
  counted: 100 million for ten columns and k = 8.
"""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.prepare.expressions.arithmetic import FUNCTIONS
from paircal.pipelines.prepare.expressions.parsing import SIGNS
from paircal.pipelines.prepare.expressions.trees import (
    Arithmetic,
    Call,
    Compare,
    Expression,
    Not,
    Value,
)
from paircal.pipelines.wording import listed

ELEMENTWISE = (*FUNCTIONS, "center", "scale", "I")
# Transforms that give several columns, with their settings in positional order.
BASES = {
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots"),
    "cc": ("df", "knots"),
    "poly": ("degree", "raw"),
}

_TOKEN = re.compile(
    r"(?P<name>`[^`]+`|[^\W\d]\w*(?:\.[^\W_]\w*)*)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
    r"|\*\*|[<>=!]=|\S"
)
_R_WORDS = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False"}
_MOST_CHARACTERS = 10_000
_MOST_IN_TERM = 8
_MOST_IN_TRANSFORM = 400
_MOST_DEGREE = 10


@dataclass(frozen=True)
class Factor:
    """A column, or one transform of columns. Factors that differ only in spacing are equal.

    In `argument`, the `variables` are called v0, v1 and so on.
    """

    key: tuple[str, ...]
    text: str = field(compare=False)
    variables: tuple[str, ...] = field(compare=False)
    argument: Expression = field(compare=False)
    function: str | None = field(default=None, compare=False)
    settings: dict[str, Any] = field(default_factory=dict, compare=False)
    width: int = field(default=1, compare=False)


Term = tuple[Factor, ...]


@dataclass(frozen=True)
class TypedTerm:
    """What stands between two + signs of a formula, such as sex*C(region), and its columns."""

    text: str
    columns: tuple[str, ...]


def _refuse(problem: str) -> NoReturn:
    raise InputError(f"{mention('formula')}: {problem}")


def _expression(node: ast.expr, text: str) -> Expression:
    """Turn a transform's argument into the tree that conditions and derived columns have."""
    match node:
        case ast.Name(id=name) if re.fullmatch(r"v\d+", name):
            return name
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
            return Value(str(value), float(value))
        case ast.Call(func=ast.Name(id=name), args=[one], keywords=[]) if name in ELEMENTWISE:
            inside = _expression(one, text)
            return inside if name == "I" else Call(name, inside)
        case ast.UnaryOp(op=op, operand=one) if type(op) in SIGNS:
            return Arithmetic(Value("0", 0.0), ((SIGNS[type(op)], _expression(one, text)),))
        case ast.BinOp(left=one, op=op, right=two) if type(op) in SIGNS:
            return Arithmetic(_expression(one, text), ((SIGNS[type(op)], _expression(two, text)),))
        case ast.Compare(left=one, ops=[test], comparators=[two]) if type(test) in SIGNS:
            left, sign, right = _expression(one, text), SIGNS[type(test)], _expression(two, text)
            return Not(Compare(left, "==", right)) if sign == "!=" else Compare(left, sign, right)
    _refuse(
        f"{text} is not allowed. A transform takes one argument, made of columns, numbers "
        "and arithmetic; C, splines and poly cannot go inside another."
    )


def _basis_settings(function: str, call: ast.Call, text: str) -> tuple[dict[str, Any], int]:
    """Return a spline's or polynomial's settings, and the number of columns it makes."""
    allowed = BASES[function]
    nodes = dict(zip(allowed, call.args[1:], strict=False))
    nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(nodes) != len(call.args) - 1 + len(call.keywords) or set(nodes) - set(allowed):
        _refuse(f"{text} is not allowed. The settings of {function} are {listed(allowed)}.")
    settings: dict[str, Any] = {}
    for name, node in nodes.items():
        # R's way to write a list of knots is c(40, 60).
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "c" and not node.keywords:
            node = ast.List(node.args)
        try:
            value = ast.literal_eval(node)
            if name == "knots":
                value = sorted(set(np.array(value, dtype=float, ndmin=1).tolist()))
                if not value:
                    raise ValueError
            elif name != "raw" and (type(value) is not int or value < 1):
                raise ValueError
        except (ValueError, TypeError, OverflowError):
            kinds = {"knots": "a list of numbers", "raw": "True or False"}
            _refuse(f"in {text}, {name} must be {kinds.get(name, 'a whole number from 1 up')}.")
        settings[name] = value
    degree = settings.get("degree", 1 if function == "poly" else 3)
    if degree > _MOST_DEGREE:
        _refuse(f"in {text}, the degree can be at most {_MOST_DEGREE}.")
    if function == "poly":
        return settings, degree
    if ("df" in settings) == ("knots" in settings):
        _refuse(f"{text} needs either df or knots, as in {function}(age, df=4).")
    least = degree if function == "bs" else 2
    if settings.get("df", least) < least:
        _refuse(f"in {text}, df must be at least {least}.")
    beyond_knots = {"bs": degree, "cr": 1, "cc": 0}[function]
    return settings, settings.get("df") or len(settings["knots"]) + beyond_knots


def _transform(tokens: list[re.Match[str]]) -> Factor:
    """Parse one call, such as bs(log(age), df=4)."""
    text = tokens[0].string[tokens[0].start() : tokens[-1].end()]
    if len(tokens) > _MOST_IN_TRANSFORM:
        _refuse(f"a transform has more than {_MOST_IN_TRANSFORM} names, numbers and signs.")
    words = [token[0] for token in tokens]
    variables: list[str] = []
    code = []
    for token, word, following in zip(tokens, words, [*words[1:], ""], strict=True):
        if token["name"] and following == "(":
            word = "C" if word == "factor" else word
            if word not in (*ELEMENTWISE, *BASES, "C", "c"):
                known = listed([*BASES, "C", *ELEMENTWISE], 30)
                _refuse(f"'{word}' is not a transform that can be used. They are {known}.")
        elif token["name"] and following != "=" and word not in _R_WORDS:
            # Columns get stand-in names, so that `class` or father.ed can be one.
            name = word.strip("`")
            variables += [] if name in variables else [name]
            word = f"v{variables.index(name)}"
        elif not (token["name"] or token["number"] or re.fullmatch(r"[-+*/^()\[\],<>=!]+", word)):
            _refuse(f"{text} is not allowed, because of the {word} in it.")
        code.append("**" if word == "^" else _R_WORDS.get(word, word))
    try:
        call = ast.parse(" ".join(code), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        _refuse(f"{text} cannot be understood. Put `backticks` around names with spaces.")
    if not isinstance(call, ast.Call) or not call.args:
        _refuse(f"{text} needs a column to work on.")
    function = code[0]
    settings, width = _basis_settings(function, call, text) if function in BASES else ({}, 1)
    if function == "C" and code != ["C", "(", "v0", ")"]:
        _refuse(f"{text} is not allowed. C takes one column and nothing else.")
    argument = _expression(call.args[0] if function in (*BASES, "C") else call, text)
    if not variables:
        _refuse(f"{text} uses no column.")
    return Factor((*code, *variables), text, tuple(variables), argument, function, settings, width)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """Drop repeated terms, refusing as soon as there are too many."""
    kept: dict[frozenset[Factor], Term] = {}
    for term in terms:
        key = frozenset(term)
        if key not in kept:
            kept[key] = tuple(dict.fromkeys(term))
            if len(kept) > limits.MAX_DESIGN_COLUMNS or len(key) > _MOST_IN_TERM:
                _refuse(
                    f"it expands past the limit of {limits.MAX_DESIGN_COLUMNS:,} columns, or "
                    f"{_MOST_IN_TERM} variables in one term. Use fewer interactions."
                )
    return list(kept.values())


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(one + other for one in left for other in right)


class _FormulaParser:
    """R's formula grammar. From loosest to tightest: + and -, * and /, :, ^."""

    def __init__(self, formula: str) -> None:
        self.tokens = list(_TOKEN.finditer(formula))
        self.position = 0

    def take(self, *words: str) -> str | None:
        """Step over the next token if it is one of `words`."""
        if self.position < len(self.tokens) and self.tokens[self.position][0] in words:
            self.position += 1
            return self.tokens[self.position - 1][0]
        return None

    def unexpected(self) -> NoReturn:
        if self.position >= len(self.tokens):
            _refuse("it ends too soon. Check its brackets and its last operator.")
        token = self.tokens[self.position]
        _refuse(
            f"'{token[0]}' is not expected at character {token.start() + 1}. Join terms with +, "
            "put arithmetic inside I(), and put `backticks` around unusual column names."
        )

    def sum(self) -> list[Term]:
        terms: list[Term] = []
        sign: str | None = self.take("+", "-") or "+"
        while sign:
            others = self.summand()
            if sign == "+":
                terms = _distinct(terms + others)
            else:
                removed = set(map(frozenset, others))
                terms = [term for term in terms if frozenset(term) not in removed]
            sign = self.take("+", "-")
        return terms

    def summand(self) -> list[Term]:
        # Each cluster has its own intercept, whatever the formula says about one.
        return [] if self.take("0", "1") else self.product()

    def product(self) -> list[Term]:
        terms = self.interaction()
        while operator := self.take("*", "/"):
            others = self.interaction()
            if operator == "*":
                terms = _distinct(terms + others + _interactions(terms, others))
            else:
                terms = _distinct(terms + _interactions([sum(terms, ())], others))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.power()
        while self.take(":"):
            terms = _interactions(terms, self.power())
        return terms

    def power(self) -> list[Term]:
        terms = base = self.atom()
        if self.take("^", "**"):
            order = self.take(*map(str, range(1, _MOST_IN_TERM + 1))) or self.unexpected()
            if len(base) == 1:
                # In R this silently means the column itself.
                text = ":".join(factor.text for factor in base[0])
                _refuse(f"to raise {text} to a power, write I({text}^{order}).")
            for _ in range(int(order) - 1):
                terms = _distinct(terms + _interactions(terms, base))
        return terms

    def atom(self) -> list[Term]:
        if self.take("("):
            terms = self.sum()
            return terms if self.take(")") else self.unexpected()
        start = self.position
        if start == len(self.tokens) or not self.tokens[start]["name"]:
            self.unexpected()
        self.position += 1
        if not self.take("("):
            name = self.tokens[start][0].strip("`")
            return [(Factor((name,), name, (name,), "v0"),)]
        depth = 1
        while depth:
            if self.position == len(self.tokens):
                self.unexpected()
            depth += {"(": 1, ")": -1}.get(self.tokens[self.position][0], 0)
            self.position += 1
        return [(_transform(self.tokens[start : self.position]),)]


def parse_formula(formula: str) -> list[Term]:
    """Expand a formula into its terms, each a product of factors."""
    if len(formula) > _MOST_CHARACTERS:
        _refuse(f"it is longer than {_MOST_CHARACTERS:,} characters.")
    parser = _FormulaParser(formula)
    if any(token[0] == "~" for token in parser.tokens[1:]):
        _refuse(
            f"give only the covariates, with nothing before the ~. {mention('outcome')} names the "
            "outcome."
        )
    parser.take("~")
    try:
        terms = parser.sum() if parser.tokens else []
    except RecursionError:
        _refuse("its brackets are nested too deeply.")
    if parser.position < len(parser.tokens):
        parser.unexpected()
    if not terms:
        _refuse("it has no covariates.")
    return terms


def typed_terms(formula: str) -> list[TypedTerm]:
    """Split a formula that `parse_formula` accepts at its outermost + signs, without expanding it.

    What is subtracted stays with the term before it, and an intercept by itself is left out.
    """
    parser, found = _FormulaParser(formula), []
    parser.take("~")
    while parser.position < len(parser.tokens):
        parser.take("+")
        start = parser.tokens[parser.position].start()
        parser.take("-")
        terms = parser.summand()
        while parser.take("-"):
            terms += parser.summand()
        end = parser.tokens[parser.position - 1].end()
        if names := [name for term in terms for factor in term for name in factor.variables]:
            found.append(TypedTerm(formula[start:end], tuple(dict.fromkeys(names))))
    return found
