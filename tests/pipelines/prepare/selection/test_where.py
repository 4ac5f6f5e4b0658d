"""--where, against SQLite's logic of missing values and against rows chosen in pandas."""

import shlex
import sqlite3

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import (
    ROLES,
    analyze,
    assert_same,
    make_trial,
    note,
    refusal,
    report_page,
    rerun_command,
)

import paircal
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.parsing import parse_condition
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.reading_options import ReadOptions

SMALL = pd.DataFrame(
    {
        "n": [1, 2, 3, np.nan],
        "site": ["North", "south", "O'Hare", None],
        "age (years)": [10, 20, 30, 40],
        "code": ["07", "7", "1.10", "1.1"],
        "seen": ["2020-01-05", "2020-02-01 13:00", "2021-01-01", None],
        "due": ["2020-01-06", "2020-01-06", "2020-01-06", "2020-01-06"],
        "flag": [True, False, True, False],
        "dose": np.array([0.1, 0.2, 0.3, 0.4], dtype=np.float32),
        "mixed": ["1", "2", "unknown", "4"],
        "long": [2**60, 2**60 + 1, 2**60 + 2, 2**60 + 3],
    }
)


def truth(data, text, columns=tuple(SMALL)):
    table = read_table(data, list(columns), ReadOptions())
    return Evaluator(table, table).evaluate(parse_condition(text), np.ones(table.rows, dtype=bool))


def kept(data, text, columns=tuple(SMALL)):
    return np.flatnonzero(truth(data, text, columns).true).tolist()


def random_condition(generator, depth=0):
    pick = generator.choice
    if depth < 3 and generator.random() < 0.6:
        one, other = (random_condition(generator, depth + 1) for _ in range(2))
        return pick([f"{one} and {other}", f"{one} or {other}", f"not {one}", f"({one})"])
    number = f"{pick(['a', 'b'])} {pick(['==', '!=', '<', '<=', '>', '>='])} {pick([*'012ab'])}"
    member = f"{pick(['', 'not '])}in"
    tests = [f"a {member} (0, 2)", f"t {member} ('x', 'z')", f"t {pick(['==', '!='])} 'y'"]
    return pick([number, number, *tests, f"{pick([*'abt'])} is {pick(['', 'not '])}null"])


def test_random_conditions_are_true_false_or_unknown_as_in_sql():
    generator = np.random.default_rng(1)
    values = {"a": [0, 1, 2, None], "b": [0, 1, 2, None], "t": ["x", "y", "z", None]}
    frame = pd.MultiIndex.from_product(values.values(), names=list(values)).to_frame(index=False)
    database = sqlite3.connect(":memory:")
    frame.to_sql("trial", database)
    for _ in range(200):
        text = str(random_condition(generator))
        theirs = [value for (value,) in database.execute(f"select {text} from trial")]
        true, false = truth(frame, text, values)
        assert [1 if t else 0 if f else None for t, f in zip(true, false, strict=True)] == theirs
    database.close()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("n != 1", [1, 2]),
        ("not n == 1", [1, 2]),
        ("n != 1 or n is missing", [1, 2, 3]),
        ("!is.na(n) & n %in% c(1, 3)", [0, 2]),
        ("missing(site) | n = 2", [1, 3]),
        ("1 < n <= 3 AND n <> 3", [1]),
        ("site in ['north', \"O'Hare\"]", [0, 2]),
        ("site == 'O''Hare' or site == ‘south’", [1, 2]),
        ("`age (years)` >= 3e1", [2, 3]),
        ("code == 7", [0, 1]),
        ("code == '07'", [0]),
        ("code == '1.10'", [2]),
        ("n == '2'", [1]),
        ("!n %in% c(1, 3)", [1, 3]),
        ("n not in (1, 3)", [1]),
        ("n>-1 and n-1 > 0", [1, 2]),
        ("-n^2 * 2 + 9 > 0", [0, 1]),
        ("n / 10 - 0.1 >= 0.2", [2]),
        ("seen <= 2020-02-01", [0, 1]),
        ("seen == '2020-02-01'", [1]),
        ("seen > due", [1, 2]),
        ("flag == TRUE", [0, 2]),
        ("flag == 0", [1, 3]),
        ("dose <= 0.1 or dose == 0.3", [0, 2]),
        ("mixed != 'unknown' and mixed > 1", [1, 3]),
        ("mixed == 2", [1]),
        (f"long == {2**60 + 1}", [1]),
    ],
)
def test_spellings(text, rows):
    assert kept(SMALL, text) == rows


def test_labels_and_codes(tmp_path):
    frame = pd.DataFrame({"school": [1, 2, 3], "year": [1, 2, 3], "kids": [1, 2, 3]})
    labels = {
        "school": {1: "Primary", 2: "Secondary", 3: "College"},
        "year": {1: "2", 2: "3", 3: "4"},
        "kids": {1: "0", 2: "1", 3: "2 or more"},
    }
    pyreadstat.write_dta(frame, file := tmp_path / "a.dta", variable_value_labels=labels)
    for text in ("school == 2", "school == 'secondary'", "'Primary' < school < 3", "year == 3"):
        assert kept(file, text, frame) == [1]
    # Where labels are numbers they are what a user sees, and the codes beneath them never count.
    assert kept(file, "year >= 3", frame) == [1, 2]
    with pytest.raises(paircal.InputError, match=r"never has the value '1'.*'2' \(code 1\)"):
        kept(file, "year == 1", frame)
    with pytest.raises(paircal.InputError, match="no clear order"):
        kept(file, "kids > 1", frame)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("h == 1", "has no column 'h'"),
        ("g == 'd'", "never has the value 'd'. It has 'a', 'b' and 'c'"),
        ("g not in ('a', 'd')", "never has the value 'd'"),
        ("x != -99", "values from"),
        ("g == a", "put it in quotes"),
        ("g in (a, b)", "put text in quotes"),
        ("'g' == 'a'", "backticks"),
        ("g > 'a'", "no clear order"),
        ("x > 99", "keeps nothing"),
        ("arm == 1", "has only '1', and two arms"),
        ("x == NA", "is missing"),
        ("x", "expected a comparison"),
        ("x > 0 x", "cannot be understood at or after"),
        ("(x > 0", "brackets do not match"),
        ("x > 0) or (x < 0", "cannot be understood"),
        ("x.real(1)(2) > 0", "cannot be understood"),
        ("g == 'a", "never closed"),
        ("x % 2 > 0", "'%' is not a sign"),
        ("x + g > 0", "no clear order"),
        ("log(x) > 0", "which has no value"),
        ("x > 05/03/2021", "YYYY-MM-DD"),
        ("x > 2020-13-45", "not a date"),
        ("__import__('os') == 1", "not a function"),
        ("not " * 99 + "x > 0", "nested"),
    ],
)
def test_refusals(trial, text, words):
    with pytest.raises(paircal.InputError) as error:
        analyze(trial, where=text)
    assert words in str(error.value)


def test_the_flow_counts_missing_values_apart_and_by_arm(trial):
    trial = trial.assign(z=np.resize([1, 2, 2, np.nan, 2], len(trial)))
    result = analyze(trial, where=["z == 2", "cluster > 2"])
    steps = [trial, trial.dropna(), trial.query("z == 2"), trial.query("z == 2 and cluster > 2")]
    assert_same(result, analyze(steps[-1]))
    flow = result.flow[:4]
    assert list(flow["step"][1:]) == ["with a value of 'z'", "where z == 2", "where cluster > 2"]
    for (_, step), rows in zip(flow.iterrows(), steps, strict=True):
        assert step["pairs"] == rows["pair"].nunique()
        assert step["participants_control"] == (rows["arm"] == 0).sum()
        assert step["participants_intervention"] == (rows["arm"] == 1).sum()
        assert step["clusters"] == rows["cluster"].nunique()
    assert f"{trial['z'].isna().sum()} in which 'z' is missing" in note(result, "chosen_rows")


def test_rows_left_out_cause_no_error_and_no_note(tmp_path):
    good = make_trial(family="binomial").assign(keep=1, m=2)
    bad = good[:4].astype(object).assign(keep=0, arm=[2, 1, 0, 0], pair=[1, 2, "01", 99])
    bad = bad.assign(x=["?", -999, "inf", 1], y=[-1, 7, "lost", 0.5], g="d", m=[3, "n", 1, 1])
    options = {"family": "binomial", "trials": "m"}
    pd.concat([bad, good]).to_csv(tmp_path / "a.csv", index=False)
    result, clean = (
        analyze(tmp_path / "a.csv", where="keep == 1", **options),
        analyze(good, **options),
    )
    assert_same(result, clean)
    assert [each for each in result.notes if each.code != "chosen_rows"] == list(clean.notes)
    first = result.flow.iloc[0]
    assert first["participants"] == 2 * len(good) + 5
    assert first["participants_control"] == clean.flow["participants_control"][0] + 2
    with pytest.raises(paircal.InputError, match=r"row 4 of a\.csv has 'lost'"):
        analyze(tmp_path / "a.csv", where="arm != 2 and pair != 2", **options)


def test_a_missing_code_that_passes_a_filter_is_refused(trial):
    trial = trial.assign(age=np.resize([-99, 10, 12, 30], len(trial)))
    assert "age=-99" in refusal(analyze, trial, where="age < 18")
    assert_same(analyze(trial, where="0 < age < 18"), analyze(trial, where="age < 18", missing=-99))


def test_imputations(trial):
    sets = [trial.assign(m=m, x=trial["x"] + (trial.index % 3 == 0) * m) for m in (1, 2)]
    stacked = pd.concat([trial.assign(m=0, x=trial["x"].mask(trial.index % 3 == 0)), *sets])
    result = analyze(stacked, imputation="m", where="g != 'c'")
    assert_same(result, analyze(stacked.query("g != 'c'"), imputation="m"))
    assert f"of {len(trial)} rows" in note(result, "chosen_rows")
    with pytest.raises(paircal.InputError, match="different rows in different imputations"):
        analyze(stacked, imputation="m", where="x < 1")


def test_sensitivity_the_report_and_the_rerun_command(trial):
    where = ["g in ('a', 'b')", "x > -1"]
    result = paircal.sensitivity(trial, **ROLES, where=where, sampling=False)
    chosen = paircal.sensitivity(trial.query("g != 'c' and x > -1"), **ROLES, sampling=False)
    pd.testing.assert_frame_equal(result.sensitivity, chosen.sensitivity)
    words = shlex.split(rerun_command(result))
    assert [words[at + 1] for at, word in enumerate(words) if word == "--where"] == where
    assert f'--where "{where[0]}"' in rerun_command(result)
    assert "restricted to the rows for which (g in" in report_page(result)


@pytest.mark.parametrize(
    ("text", "gaps", "advice"),
    [
        ("z != 1", 1, "z != 1 or z is missing"),
        ("not z in (1, 3) and x < 1", 1, "(not z in (1, 3) or z is missing) and x < 1"),
        ("z == 2", 40, "z == 2 or z is missing"),
        ("z %in% c(2)", 40, "z %in% c(2) or z is missing"),
        ("z == 2 or x > 1", 1, None),
        ("!z %in% c(1)", 40, None),
        ("z is not missing", 40, None),
    ],
)
def test_rows_lost_for_being_missing_are_warned_of(trial, text, gaps, advice):
    trial = trial.assign(z=np.resize([2.0, 2, 1, 2, 3], len(trial)))
    trial.loc[trial.index[trial["x"] < 1][::5][:gaps], "z"] = np.nan
    message = note(analyze(trial, where=text), "where_missing")
    if advice is None:
        assert not message
        return
    assert f"left out {gaps} of" in message
    assert f'write "{advice}"' in message
    kept, advised = (analyze(trial, where=each).design["participants"] for each in (text, advice))
    assert advised == kept + gaps


@pytest.mark.parametrize("text", ["seen > '05/03/2021'", "seen > 5"])
def test_dates_in_another_form_are_named_as_the_cause(trial, text):
    trial["seen"] = [f"{1 + day % 28:02}/03/2021" for day in range(len(trial))]
    with pytest.raises(paircal.InputError, match="YYYY-MM-DD") as error:
        analyze(trial, where=text)
    assert "categorical" not in str(error.value)
