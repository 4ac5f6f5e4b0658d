"""Every spelling of a cut-off must keep the rows that exact arithmetic on the decimals keeps."""

import operator
from fractions import Fraction

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import analyze, assert_same, make_trial

import paircal
from paircal.pipelines.prepare.expressions.decimals import as_decimals
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.parsing import parse_condition, parse_derivation
from paircal.pipelines.prepare.selection.deriving import derive
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.reading_options import ReadOptions

SIGNS = {name: getattr(operator, word) for name, word in [("<", "lt"), ("<=", "le"), (">", "gt")]}
SIGNS |= {">=": operator.ge, "==": operator.eq, "!=": operator.ne}
# Each whole, then in two steps, then exactly.
CALCULATIONS = [
    ("a - b", ["d = a", "e = d - b"], lambda a, b, c: a - b),
    ("a + b - 2 * c", ["d = a + b", "e = d - 2 * c"], lambda a, b, c: a + b - 2 * c),
    ("(a - b) * c", ["d = a - b", "e = d * c"], lambda a, b, c: (a - b) * c),
    ("a / 3 - b / 3", ["d = a / 3", "e = d - b / 3"], lambda a, b, c: (a - b) / 3),
    ("(a / 7 - b / 7) * 7", ["d = a / 7 - b / 7", "e = d * 7"], lambda a, b, c: a - b),
    ("100 * (1 - b / a)", ["d = b / a", "e = 100 * (1 - d)"], lambda a, b, c: 100 * (1 - b / a)),
    ("abs(a - b)^2", ["d = abs(a - b)", "e = d^2"], lambda a, b, c: (a - b) ** 2),
]


def table_of(frame, *formulas):
    table = read_table(frame, list(frame), ReadOptions())
    return derive(table, {text: parse_derivation(text) for text in formulas})[0]


def holds(table, text):
    everywhere = np.ones(table.rows, dtype=bool)
    return Evaluator(table, table).evaluate(parse_condition(text), everywhere).true.tolist()


def typed(number):
    """A fraction as a decimal if it is a short one, and otherwise as a division."""
    decimal = f"{float(number):.9f}"
    return decimal if Fraction(decimal) == number else f"{number.numerator} / {number.denominator}"


@pytest.mark.parametrize("stored_as", [str, np.float64, np.float32, "Float32"])
@pytest.mark.parametrize(("whole", "steps", "exactly"), CALCULATIONS)
def test_conditions_agree_with_exact_arithmetic(stored_as, whole, steps, exactly):
    generator = np.random.default_rng(1)
    for digits in (2, 3, 4, 6):
        # Values that lie close together make many ties, and lose most in a subtraction.
        start, places = generator.integers(10 ** (digits - 1), 10**digits), generator.integers(1, 4)
        units = start + generator.integers(0, 9, (60, 3))
        exact = [exactly(*(Fraction(int(n), 10 ** int(places)) for n in row)) for row in units]
        frame = pd.DataFrame(units / 10**places, columns=[*"abc"]).astype(stored_as)
        table, cut = table_of(frame, *steps), exact[0]
        for sign, test in SIGNS.items():
            expected = [test(value, cut) for value in exact]
            for side in (whole, "e"):
                assert holds(table, f"{side} {sign} {typed(cut)}") == expected
                assert holds(table, f"{side} - {typed(cut)} {sign} 0") == expected
        assert table.labels("e").codes.tolist() == [sorted(set(exact)).index(e) for e in exact]


def test_single_precision_is_read_as_it_prints():
    generator = np.random.default_rng(1)
    singles = (generator.normal(size=5000) * 10.0 ** generator.integers(-9, 5, 5000)).astype("f4")
    found = as_decimals(singles.astype(float), singles.dtype)
    assert found.tolist() == [float(str(each)) for each in singles]


@pytest.mark.parametrize(
    ("values", "text", "expected"),
    [
        (np.float32([8.4, 1234.56]).astype(float), "a - 0.1 == 8.3 or a == 1234.56", [1, 1]),
        ([100000.125, 1e6], "a > 100000.12 and a < 1000000.01", [1, 1]),
        ([1e15 + 1, 1e15 + 2], "a + 1 - 1000000000000000 > 2", [0, 1]),
        ([1.0000000000001, 1.0], "a * 3 > 3", [1, 0]),
        ([1e-30, 2e-30], "a * 3 > 3e-30", [0, 1]),
        ([10.0, 70.0], "log(4 * a) - log(a) - log(4) == 0", [1, 1]),
        ([8.4, 8.5], "sqrt(a - 8.1 - 0.3) > 0", [0, 1]),
        ([1.2, 2.4], "a*10/2/12 == 0.5 and a+10/2/10 == 1.7 and 1000/60/24*a < 1", [1, 0]),
    ],
)
def test_edges(values, text, expected):
    assert holds(table_of(pd.DataFrame({"a": values})), text) == expected


def test_equal_fractions_are_one_value_beside_missing_ones():
    frame = pd.DataFrame({"a": [1, 8, 101, 0], "b": [0, 7, 100, 0]})
    table = table_of(frame, "d = ifelse(a > 0, a / 3 - b / 3, NA)")
    assert table.labels("d").codes.tolist() == [0, 0, 0, -1]


def test_what_is_0_on_paper_cannot_be_divided_by():
    with pytest.raises(paircal.InputError, match="needs 1 / 0"):
        table_of(pd.DataFrame({"a": [8.4]}), "d = a - 8.1", "e = 1 / (d - 0.3)")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav"])
def test_every_option_sees_the_same_responders(tmp_path, suffix):
    trial, generator = make_trial(), np.random.default_rng(1)
    tenths, before = generator.integers(1, 5, len(trial)), generator.integers(60, 99, len(trial))
    trial["pre"], trial["post"] = np.float32(before / 10), np.float32((before - tenths) / 10)
    file = tmp_path / f"trial.{suffix}"
    if suffix == "sav":
        pyreadstat.write_sav(trial.astype({"pre": float, "post": float}), file)
    else:
        getattr(trial, f"to_{suffix}".replace("dta", "stata"))(file)
    made = trial.assign(fall=tenths / 10, responds=1 * (tenths >= 3))
    fall = "fall = pre - post"
    expected = analyze(made, covariates="responds", subgroups="fall")
    for formula in ("I(pre - post >= 0.3)", "I(fall - 0.3 >= 0)"):
        result = analyze(file, derive=fall, covariates=None, formula=formula, subgroups="fall")
        assert_same(result, expected)
    assert list(result.subgroups["level"]) == ["0.1", "0.2", "0.3", "0.4"]
    kept = analyze(file, derive=fall, where="fall == 0.3", covariates=None)
    assert kept.design["participants"] == (tenths == 3).sum()


def test_a_derived_column_keeps_its_error_bounds_in_a_formula_and_between_rows():
    trial = make_trial().assign(a=lambda t: 1000 + (t.index % 3 + 1) / 10, id=lambda t: t.index)
    options = {"derive": "d = a / 7 - 1000 / 7", "covariates": None}
    expected = analyze(trial.assign(high=1 * (trial.index % 3 == 1)), covariates="high")
    assert_same(analyze(trial, formula="I(7 * d == 0.2)", **options), expected)
    rounds = pd.concat([trial.assign(time=1, a=np.nan), trial.assign(time=0)])
    result = analyze(rounds, id="id", time="time", at=1, where="7 * d == 0.2", **options)
    assert result.design["participants"] == (trial.index % 3 == 1).sum()
