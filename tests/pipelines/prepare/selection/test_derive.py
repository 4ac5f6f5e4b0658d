"""--derive, against the same columns made in pandas."""

import html
import shlex

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_same, make_trial, note, report_page, rerun_command

import paircal
from paircal.pipelines.prepare.expressions.parsing import parse_derivation
from paircal.pipelines.prepare.selection.deriving import derive
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.reading_options import ReadOptions

NAN = np.nan
SMALL = pd.DataFrame(
    {
        "a": [4, 1, 0, NAN],
        "b (kg)": [1, 2, 3, 4],
        "answer": ["3", "None", "1.5", None],
        "site": ["north", "south", "west", None],
    }
)


def derived(text, frame=SMALL):
    table = read_table(frame, list(frame), ReadOptions())
    return derive(table, {text: parse_derivation(text)})[0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a-`b (kg)`", [3, -1, -3, NAN]),
        ("sqrt(a) * 2 ** -1", [1, 0.5, 0, NAN]),
        ("log(exp(abs(-a)))", [4, 1, 0, NAN]),
        ("a >= 1", [1, 1, 0, NAN]),
        ("(a > 0) + (site == 'south')", [1, 2, 0, NAN]),
        ("a > 9 and site is missing", [0, 0, 0, NAN]),
        ("a %in% c(1, 4)", [1, 1, 0, 0]),
        ("ifelse(answer == 'None', 0, answer)", [3, 0, 1.5, NAN]),
        ("ifelse(a > 0, 1 / a, NA)", [0.25, 1, NAN, NAN]),
        ("ifelse(a is missing, -1, a)", [4, 1, 0, -1]),
        ("a ^ 0", [1, 1, 1, NAN]),
    ],
)
def test_formulas(formula, expected):
    np.testing.assert_allclose(derived(f"new = {formula}").numbers("new"), expected)


def test_words_make_categories():
    labels = derived("new = ifelse(site == 'west', 'north', site)").labels("new")
    assert (labels.names, labels.codes.tolist()) == (("north", "south"), [0, 1, 0, -1])


def random_arithmetic(generator, depth=0):
    if depth == 4 or generator.random() < 0.2:
        return generator.choice(["p", "q", "3", "0.5"])
    one, other = (random_arithmetic(generator, depth + 1) for _ in range(2))
    sign = generator.choice(["+", "-", "*", "/ q +", "/ p *"])
    return generator.choice([f"{one} {sign} {other}", f"({one} {sign} {other})", f"-({one})**2"])


def test_arithmetic_binds_as_it_does_in_pandas():
    generator = np.random.default_rng(1)
    frame = pd.DataFrame(generator.uniform(0.5, 2, (5, 2)), columns=["p", "q"])
    for _ in range(100):
        formula = f"p + {random_arithmetic(generator)}"
        found = derived(f"new = {formula}", frame).numbers("new")
        np.testing.assert_allclose(found, frame.eval(formula, engine="python"), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a + 1", "the new column's name and '='"),
        ("new == a", "the new column's name and '='"),
        ("A = a + 1", "already has a column 'A'"),
        ("new = c + 1", "has no column 'c'"),
        ("new = log(a)", "row 3 of the data frame (index 2) needs log(0)"),
        ("new = 1 / a", "needs 1 / 0"),
        ("new = answer + 1", "has 'None'"),
        ("new = a + 'one'", "'one' is text"),
        ("new = mean(a)", "'mean' is not a function"),
        ("new = ifelse(a, 1, 0)", "expected a comparison"),
        ("new = ifelse(a > 0, 1)", "ifelse takes 3 arguments"),
        ("new = " + "-" * 999 + "a", "nested"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(paircal.InputError) as error:
        derived(text)
    assert words in str(error.value)
    assert "categorical" not in str(error.value)


def test_derived_columns_serve_every_role_and_are_recorded(command, tmp_path, monkeypatch):
    trial = make_trial(pairs=8).assign(pre=lambda t: t["x"].round().mask(t.index == 3))
    made = trial.assign(change=trial["y"] - trial["pre"], square=trial["x"] ** 2)
    made["high"] = 1 * (made["square"] > 0.5)
    formulas = ["change = y - pre", "square = x^2", "high = square > 0.5"]
    options = {"outcome": "change", "covariates": "square", "subgroups": "high"}
    options |= {"where": "square < 5"}
    monkeypatch.chdir(tmp_path)
    trial.to_csv("trial.csv", index=False)
    result, expected = analyze("trial.csv", derive=formulas, **options), analyze(made, **options)
    assert_same(result, expected)
    pd.testing.assert_frame_equal(result.subgroups, expected.subgroups)
    assert f"It is missing in 1 of {len(trial)} rows" in note(result, "derived")
    sentence = "We derived change = y - pre, square = x^2 and high = square > 0.5."
    assert sentence in html.unescape(report_page(result))
    words = shlex.split(rerun_command(result))[1:]
    assert result.headline in " ".join(command(*map(Word, words)).out.split())


class Word:
    """One word of a command, which the fixture must not split at its spaces."""

    def __init__(self, text):
        self.text = text

    def __str__(self):
        return self.text


def test_a_plan_derives_from_the_files_that_it_joins(tmp_path):
    trial = make_trial()
    clusters = trial[["cluster", "pair", "arm"]].drop_duplicates()
    trial.drop(columns=["pair", "arm"]).to_csv(tmp_path / "people.csv", index=False)
    clusters.to_csv(tmp_path / "arms.csv", index=False)
    pd.DataFrame({"pair": range(1, 8), "unit": range(2, 9)}).to_csv(tmp_path / "units.csv")
    (tmp_path / "plan.toml").write_text(
        'data = "people.csv"\narm = "arm"\npair = "pair"\ncluster = "cluster"\n'
        'join = ["arms.csv", "units.csv"]\njoin-on = ["cluster", "pair"]\n'
        '[[outcomes]]\noutcome = "scaled"\nderive = "scaled = y * unit"\n'
    )
    (result,) = paircal.run(tmp_path / "plan.toml", sampling=False).results.values()
    assert_same(result, analyze(trial.assign(y=trial["y"] * (trial["pair"] + 1)), covariates=None))
    files = [each["name"] for each in result.to_dict()["run"]["data"]["joins"]]
    assert files == ["arms.csv", "units.csv"]
