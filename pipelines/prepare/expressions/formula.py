"""Covariate formulas: splines, transforms and interactions.

formulaic builds the splines, contrasts and products. It would also run any Python written in a
formula, so it never sees the user's text: `formula_syntax` parses that, the `Evaluator` works out
the transforms, and formulaic gets the results under names of our own.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.prepare.expressions.arithmetic import as_on_paper
from paircal.pipelines.prepare.expressions.evaluator import Evaluator, NoValueError
from paircal.pipelines.prepare.expressions.formula_syntax import BASES, Factor, Term, parse_formula
from paircal.pipelines.reading.columns import Details
from paircal.pipelines.reading.numerals import number_text
from paircal.pipelines.reading.table import Table


@dataclass(frozen=True)
class FormulaColumn:
    """One column of a formula's design.

    Attributes
    ----------
    name : str
        Such as ``bs(age, df=4)[2]`` or ``age:sex[male]``.
    variables : tuple of str
        The data columns it is made from.
    values : array of float
    """

    name: str
    variables: tuple[str, ...]
    values: Floats


def _factors(terms: list[Term]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def formula_variables(formula: str) -> list[str]:
    """Check a formula without evaluating it, and list the data columns it uses, in order."""
    factors = _factors(parse_formula(formula))
    return list(dict.fromkeys(name for factor in factors for name in factor.variables))


def categorical_variables(formula: str) -> set[str]:
    """Return the data columns that a formula wraps in ``C()``."""
    factors = _factors(parse_formula(formula))
    return {factor.variables[0] for factor in factors if factor.function == "C"}


def transformed_variables(formula: str) -> set[str]:
    """Return the data columns that a formula uses inside transforms, and so as numbers."""
    factors = _factors(parse_formula(formula))
    return {n for factor in factors if factor.function not in ("C", None) for n in factor.variables}


def plain_variables(formula: str) -> set[str]:
    """Return the data columns that a formula uses as they stand."""
    factors = _factors(parse_formula(formula))
    return {factor.variables[0] for factor in factors if factor.function is None}


def _evaluate(factor: Factor, data: Mapping[str, Any], errors: Mapping[str, Any]) -> Floats:
    """Work out a factor's argument, as --derive would."""
    for name in factor.variables:
        if isinstance(data[name], pd.Categorical):
            raise InputError(
                f"{mention('formula')}: {factor.text} needs numbers, but '{name}' holds categories."
            )
    if factor.function is None:
        return np.asarray(data[factor.variables[0]], dtype=np.float64)
    names = {f"v{place}": name for place, name in enumerate(factor.variables)}
    bounds = {name: pd.Series(each) for name, each in errors.items() if each is not None}
    frame = pd.DataFrame({alias: data[name] for alias, name in names.items()})
    details = {alias: Details(errors=bounds.get(name)) for alias, name in names.items()}
    table = Table(frame, details, columns=list(names))
    evaluator = Evaluator(table, table, mention("formula"))
    try:
        return as_on_paper(
            evaluator.numbers(factor.argument, np.ones(table.rows, dtype=bool))
        ).values
    except NoValueError as error:
        values = [f"'{name}' is {data[name][error.row]:g}" for name in factor.variables]
        raise InputError(
            f"{mention('formula')}: {factor.text} is not a finite number where "
            f"{' and '.join(values)}. Shift the values or use another transform, such as log1p "
            "for counts with zeros."
        ) from None


def _categories(factor: Factor, data: Mapping[str, Any]) -> Any:
    """Return a factor's categories if it has them, and otherwise None."""
    values = data[factor.variables[0]]
    if factor.function in ("C", None) and isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    if factor.function == "C":
        codes, distinct = pd.factorize(np.asarray(values), sort=True)
        return pd.Categorical.from_codes(codes, distinct)
    return None


def _check_size(terms: list[Term], categories: Mapping[Factor, Any], rows: int) -> None:
    present = {frozenset(term) for term in [*terms, ()]}

    def width(factor: Factor, term: Term) -> int:
        if categories[factor] is None:
            return factor.width
        # A category loses its first category where the term without it is also in the model.
        return max(len(categories[factor].categories) - (frozenset(term) - {factor} in present), 1)

    widths = {term: math.prod(width(factor, term) for factor in term) for term in terms}
    total, widest = sum(widths.values()), max(widths, key=widths.__getitem__)
    most = min(limits.MAX_DESIGN_COLUMNS, limits.MAX_DESIGN_CELLS // max(rows, 1))
    if total > most:
        raise InputError(
            f"{mention('formula')} would make {total:,} columns, {widths[widest]:,} of them from "
            f"{':'.join(factor.text for factor in widest)}; the limit for {rows:,} rows is "
            f"{most:,}. An id column used as a category is the usual cause."
        )


def _basis(factor: Factor, values: Floats) -> dict[int, Floats]:
    from formulaic.transforms import TRANSFORMS

    distinct = len(pd.unique(values))
    if factor.width >= distinct:
        raise InputError(
            f"{mention('formula')}: {factor.text} needs at least {factor.width + 1} distinct "
            f"values, and there are {distinct}. Ask for fewer degrees of freedom."
        )
    settings = dict(factor.settings)
    if not all(values.min() < knot < values.max() for knot in settings.get("knots", ())):
        raise InputError(
            f"{mention('formula')}: the knots of {factor.text} must lie between the smallest and "
            f"largest values, {values.min():g} and {values.max():g}."
        )
    if factor.function in ("cr", "cc"):
        # Otherwise the basis holds a constant, which the intercepts already do.
        settings["constraints"] = "center"
    try:
        basis = TRANSFORMS[str(factor.function)](values, **settings)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{mention('formula')}: {factor.text} cannot be built. {error}") from None
    columns = list(basis.values() if isinstance(basis, dict) else np.asarray(basis).T)
    # A B-spline basis comes with one column more, for models that have no intercept.
    return dict(enumerate(columns[-factor.width :], start=1))


def _factor_values(
    factor: Factor, categories: Any, data: Mapping[str, Any], errors: Mapping[str, Any]
) -> Any:
    if categories is None:
        values = _evaluate(factor, data, errors)
        return _basis(factor, values) if factor.function in BASES else values
    if len(categories.categories) == 1:
        # As a constant column it is dropped with a note; as a category it would just vanish.
        return np.ones(len(categories))
    return pd.Series(categories.rename_categories(range(len(categories.categories))))


def formula_columns(
    formula: str, data: Mapping[str, Any], errors: Mapping[str, Any] | None = None
) -> list[FormulaColumn]:
    """Build a formula's design columns, without an intercept.

    Parameters
    ----------
    formula : str
        The right-hand side only, such as ``bs(age, df=4) + sex``.
    data : mapping
        A float array or a `pandas.Categorical` for each name from `formula_variables`, with no
        missing values.
    errors : mapping, optional
        For those that were derived, the bounds on their rounding errors.

    Raises
    ------
    InputError
        If the formula is invalid, would pass the size limits or gives values that are not finite.
    """
    terms = parse_formula(formula)
    factors = _factors(terms)
    rows = len(data[factors[0].variables[0]])
    categories = {factor: _categories(factor, data) for factor in factors}
    _check_size(terms, categories, rows)

    from formulaic import model_matrix

    aliases = {factor: f"f{index}" for index, factor in enumerate(factors)}
    with np.errstate(all="ignore"):
        context = {
            aliases[f]: _factor_values(f, categories[f], data, errors or {}) for f in factors
        }
        matrix = model_matrix(
            " + ".join(":".join(aliases[factor] for factor in term) for term in terms),
            pd.DataFrame(index=range(rows)),
            context=context,
            na_action="ignore",
        )

    columns = []
    for alias in matrix.columns.drop("Intercept"):
        names: list[str] = []
        variables: list[str] = []
        for index, part in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", alias):
            factor = factors[int(index)]
            if part and categories[factor] is not None:
                category = categories[factor].categories[int(part)]
                part = number_text(category) if isinstance(category, float) else str(category)
            names.append(f"{factor.text}[{part}]" if part else factor.text)
            variables += factor.variables
        name, values = ":".join(names), matrix[alias].to_numpy(dtype=np.float64)
        if not np.isfinite(values).all():
            raise InputError(
                f"{mention('formula')}: {name} has values too large to hold. Rescale it."
            )
        columns.append(FormulaColumn(name, tuple(dict.fromkeys(variables)), values))
    return columns
