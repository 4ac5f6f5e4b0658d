import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

from paircal.models.support.errors import InputError
from paircal.pipelines import limits
from paircal.pipelines.prepare.expressions.formula import (
    categorical_variables,
    formula_columns,
    formula_variables,
)
from paircal.pipelines.prepare.expressions.formula_syntax import typed_terms

ROWS = 600
AGE = np.random.default_rng(1).uniform(20, 80, ROWS)
SITE = np.arange(ROWS) % 3 * 5.0
MALE = np.arange(ROWS) % 2
DATA = {
    "age": AGE,
    "site": SITE,
    "sex": pd.Categorical.from_codes(MALE, ["female", "male", "unused"]),
    "id": np.arange(ROWS, dtype=float),
    "one": pd.Categorical(["only"] * ROWS),
    "body mass": AGE / 2,
    "class": AGE + 1,
}


def built(formula):
    return {column.name: column.values for column in formula_columns(formula, DATA)}


def test_variables_come_in_order_with_odd_names():
    formula = "~ bs(age, df=4)*sex + log(`body mass`/age) + C(class) + father.ed + factor(log) - 1"
    assert formula_variables(formula) == ["age", "sex", "body mass", "class", "father.ed", "log"]
    assert categorical_variables(formula) == {"class", "log"}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("log(`body mass`)", np.log(AGE / 2)),
        ("I(-age^2 / 2 + class)", -(AGE**2) / 2 + AGE + 1),
        ("I(age >= 65)", AGE >= 65),
        ("scale(sqrt(age))", (AGE**0.5 - np.mean(AGE**0.5)) / np.std(AGE**0.5, ddof=1)),
        ("center(age)", AGE - AGE.mean()),
        ("one", np.ones(ROWS)),
    ],
)
def test_transforms(formula, expected):
    (column,) = formula_columns(formula, DATA)
    assert_allclose(column.values, expected)


def test_categories_and_interactions():
    expected = {
        "age": AGE,
        "sex[male]": MALE,
        "age:sex[male]": AGE * MALE,
        "C(site)[5]": SITE == 5,
        "C(site)[10]": SITE == 10,
    }
    columns = built("0 + age*sex + C(site)")
    assert set(columns) == set(expected)
    for name, values in expected.items():
        assert_allclose(columns[name], values)
    assert formula_columns("age*sex", DATA)[-1].variables == ("age", "sex")


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("(age + id + site)^2 - id:age", {"age", "id", "site", "age:site", "id:site"}),
        ("age*id:site", {"age", "id:site", "age:id:site"}),
        ("sex/age", {"sex[male]", "sex[female]:age", "sex[male]:age"}),
        ("log(age) + log( age ) + log(id+1)", {"log(age)", "log(id+1)"}),
    ],
)
def test_terms_expand_as_in_r(formula, names):
    assert set(built(formula)) == names


LOW, HIGH = AGE.min(), AGE.max()
CUBIC = BSpline.design_matrix(AGE, [*[LOW] * 4, np.median(AGE), *[HIGH] * 4], 3).toarray()


@pytest.mark.parametrize(
    ("formula", "basis"),
    [
        ("bs(age, df=4)", CUBIC),
        ("poly(age, 2)", np.vander(AGE, 3)),
        ("poly(age, degree=2, raw=TRUE)", np.vander(AGE, 3)),
        (
            "cr(age, knots=c(40, 60))",
            CubicSpline([LOW, 40, 60, HIGH], np.eye(4), bc_type="natural")(AGE),
        ),
    ],
)
def test_bases_span_the_right_curves(formula, basis):
    design = np.column_stack([np.ones(ROWS), *built(formula).values()])
    assert design.shape == basis.shape
    assert_allclose(design @ np.linalg.lstsq(design, basis)[0], basis, atol=1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "print(age)",
        "np.log(age)",
        "I(age.sum())",
        "I(age.__class__)",
        "I(age[0])",
        "I(lambda: age)",
        "I([a for a in age])",
        "I(age if id else site)",
        "I('text')",
        "{age + 1}",
        "log(age, out=id)",
        "log(age)(id)",
        "bs(age, df=id)",
        "bs(age, df=4, _state=1)",
        "bs(*age)",
        "bs(age)",
        "log(bs(age, df=4))",
        "C(site, levels=id)",
        "poly(age, 50)",
        "log(2)",
        "y ~ age",
        "age | sex",
        "age^2",
        "age +",
        "log(age",
        "body mass",
        "1",
        "",
        pytest.param("(" * 2000 + "age" + ")" * 2000, id="deep brackets"),
        pytest.param("I(" + "age+" * 2000 + "1)", id="long sum"),
        pytest.param("*".join(f"x{i}" for i in range(40)), id="forty-way interaction"),
        pytest.param("(" + "+".join(f"x{i}" for i in range(40)) + ")^8", id="high order"),
    ],
)
def test_anything_else_is_refused_without_data(formula):
    with pytest.raises(InputError, match="--formula"):
        formula_variables(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(site)", "not a finite number where 'site' is 0"),
        ("I(sqrt(age - 50) > 1)", "not a finite number"),
        ("I(age * 9**9**9)", "not a finite number"),
        ("exp(age * 8):exp(class * 8)", "too large"),
        ("log(sex)", "'sex' holds categories"),
        ("C(id)", r"599 of them from C\(id\)"),
        ("bs(age, df=100000)", "100,000 columns"),
        ("bs(age, df=30):bs(id, df=30)", "900 columns"),
        ("bs(site, df=4)", "there are 3"),
        ("bs(age, knots=[10])", "must lie between"),
    ],
)
def test_what_the_data_cannot_support_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        formula_columns(formula, DATA)


def test_the_limit_on_cells(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DESIGN_CELLS", 2 * ROWS)
    with pytest.raises(InputError, match="limit for 600 rows is 2"):
        formula_columns("poly(age, 3)", DATA)


def test_terms_as_they_were_typed():
    terms = typed_terms("~ 1 + I(a + `b+c`) +(d + e)^2 - d:e + bs(f,df=4)*d")
    assert [(term.text, term.columns) for term in terms] == [
        ("I(a + `b+c`)", ("a", "b+c")),
        ("(d + e)^2 - d:e", ("d", "e")),
        ("bs(f,df=4)*d", ("f", "d")),
    ]
