"""What labelled codes, yes and no, dates, text and odd names mean in an expression."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import analyze, assert_same, make_trial, note, refusal

import paircal

TRIAL = make_trial()
YES = (TRIAL["y"] > 0.3).astype(int)
ITEM = np.resize([1, 2, 3, 4, 5, 6, 7], len(TRIAL))


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    file = tmp_path_factory.mktemp("survey") / "survey.dta"
    codes = {"fever": 2 - YES, "cough": 1 + YES, "item": ITEM, "dose": 1 + YES}
    codes["job"] = np.resize([*range(1, 21), 99, *range(101, 121)], len(TRIAL))
    labels = {
        "fever": {1: "Yes", 2: "No"},
        "cough": {1: "No", 2: "Yes"},
        "item": {**{code: f"Level {code}" for code in range(1, 7)}, 7: "Don't know"},
        "dose": {1: "5", 2: "20"},
        "job": {**{code: f"Job {code}" for code in range(1, 121)}, 99: "Refused"},
    }
    pyreadstat.write_dta(TRIAL.assign(**codes), file, variable_value_labels=labels)
    return file


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("fever", YES, "the event is 'Yes'"),
        ("item", ITEM, "7 = 'Don't know'"),
        ("dose", 5 + 15 * YES, "such as 5 for the code 1"),
    ],
)
def test_a_column_means_what_it_does_as_an_outcome(survey, column, values, words):
    expected = analyze(TRIAL.assign(y=values))
    as_outcome = analyze(survey, outcome=column, as_is="item")
    derived = analyze(survey, derive=f"new = {column} + 0", outcome="new", as_is="item")
    for result in (as_outcome, derived):
        assert_same(result, expected)
        assert words in note(result, "event") + note(result, "value_labels")


@pytest.mark.parametrize(
    "options",
    [
        {"where": "item + 1 > 2"},
        {"where": "item > 2"},
        {"formula": "I(item + x)"},
        {"cluster_covariates": "log(item)"},
        {"derive": "new = ifelse(item > 3, item, 0) + ifelse(item < 3, item, 0)"},
    ],
)
def test_labelled_codes_are_noted_wherever_they_count(survey, options):
    assert "7 = 'Don't know'" in note(analyze(survey, **options, as_is="item"), "value_labels")
    if "derive" not in options:
        assert "item=7" in refusal(analyze, survey, **options)


def test_a_long_list_of_labels_keeps_a_missing_code(survey):
    message = note(analyze(survey, derive="new = job + 1"), "value_labels")
    assert "99 = 'Refused'" in message
    assert "Job 15" not in message


@pytest.mark.parametrize(
    ("formula", "warns"),
    [
        ("1 * fever", True),
        ("1 - (1 - cough)", True),
        ("2 - fever", False),
        ("cough - 1", False),
        ("fever == 1", False),
        ("fever < 2", False),
        ("cough == TRUE", False),
        ("(fever == cough) * (2 - fever)", False),
    ],
)
def test_yes_and_no_with_codes_of_their_own(survey, formula, warns):
    result = analyze(survey, derive=f"new = {formula}", outcome="new")
    assert result.primary.estimate == pytest.approx(analyze(TRIAL.assign(y=YES)).primary.estimate)
    assert bool(note(result, "yes_no_codes")) == warns


@pytest.mark.parametrize("words", [("No", "Yes"), ("FALSE", "TRUE"), ("n", "y"), (False, True)])
def test_yes_and_no_are_1_and_0(words):
    trial = TRIAL.assign(said=np.array(words)[YES], yes=YES)
    formulas = ["a = said + 0", "b = said == 1", "c = said > 0", "d = said == yes"]
    result = analyze(trial, derive=formulas, where="a == yes and b == yes and c == yes and d == 1")
    assert result.design["participants"] == len(trial)
    assert_same(analyze(trial, formula="I(said * x)"), analyze(trial, formula="I(yes * x)"))


def test_the_recipe_for_compliers():
    trial = TRIAL.assign(attended=np.where(TRIAL["arm"], np.array(["No", "Yes"])[YES], None))
    result = analyze(trial, derive="took = ifelse(arm == 0, 0, attended)", received="took")
    expected = analyze(trial.assign(took=YES * TRIAL["arm"]), received="took")
    pd.testing.assert_frame_equal(result.compliers, expected.compliers)


DAYS = np.arange(len(TRIAL)) * 37 % 900
DATED = TRIAL.assign(start=pd.Timestamp("2019-12-01") + pd.to_timedelta(TRIAL.index % 50, "D"))
DATED["end"] = DATED["start"] + pd.to_timedelta(DAYS, "D")
DATED["died"] = DATED["end"].where(YES == 1)


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        (["new = end - start"], DAYS),
        (["new = (end - start + 1) / 365.25"], (DAYS + 1) / 365.25),
        (["new = end - 2019-12-01"], DAYS + TRIAL.index % 50),
        (["new = ifelse(died is missing, start, died) - start"], DAYS * YES),
        (["last = ifelse(died is missing, start, died)", "new = last - start"], DAYS * YES),
    ],
)
def test_one_date_minus_another_is_days(formulas, expected):
    assert_same(analyze(DATED, derive=formulas, outcome="new"), analyze(TRIAL.assign(y=expected)))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("end + start", "can be compared with another, be subtracted"),
        ("end / start", "'end' holds dates"),
        ("x - end", "no number of days"),
        ("end - 05/03/2021", "could be read in several ways"),
        ("x - 15/11/2021", "YYYY-MM-DD"),
        ("x - 2020-01-15 / 365", "2020-01-15 is a date"),
        ("end - british", "'british' must hold dates.*one order of day and month"),
    ],
)
def test_what_dates_cannot_do(formula, words):
    with pytest.raises(paircal.InputError, match=words):
        analyze(DATED.assign(british="05/03/2021"), derive=f"new = {formula}")


def test_text_stays_text():
    result = analyze(
        TRIAL, derive="v = ifelse(x > 0, '1.10', '1.1')", covariates="v", subgroups="v"
    )
    assert list(result.subgroups["level"]) == ["1.1", "1.10"]
    assert_same(result, analyze(TRIAL.assign(v=TRIAL["x"] > 0), covariates="v"))


@pytest.mark.parametrize("spelling", ["1.{}".format, lambda n: 2**60 + n])
def test_copied_ids_stay_apart(spelling):
    trial = TRIAL.assign(old=TRIAL["cluster"].map(spelling))
    result = analyze(trial, derive="new = ifelse(x > 99, NA, old)", cluster="new")
    assert_same(result, analyze(TRIAL))


def test_a_derived_column_has_the_files_row_numbers(tmp_path):
    TRIAL.assign(n=3 * (TRIAL.index == 12)).to_csv(file := tmp_path / "a.csv", index=False)
    with pytest.raises(paircal.InputError, match=r"row 14 of a\.csv has 3"):
        analyze(file, derive="took = n + 0", received="took")


ODD = TRIAL.assign(**{"g/1": YES, "visit-minutes": ITEM, "y-x": ITEM, "<5": 0})


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"where": "g/1 == 1"}, "g/1"),
        ({"derive": "hours = Visit-Minutes / 60"}, "visit-minutes"),
        ({"formula": "visit-minutes"}, "visit-minutes"),
    ],
)
def test_a_name_with_signs_needs_backticks(options, name):
    with pytest.raises(paircal.InputError, match=f"backticks: `{name}`"):
        analyze(ODD, **options)


def test_a_name_that_is_also_arithmetic_is_refused():
    message = refusal(analyze, ODD, derive="new = y-x", outcome="new")
    assert "`y-x`" in message
    assert "add a space" in message
    result = analyze(ODD, derive="new = y - x", outcome="new")
    assert_same(result, analyze(TRIAL.assign(y=TRIAL["y"] - TRIAL["x"])))
    assert_same(analyze(ODD, derive="new = `y-x`", outcome="new"), analyze(ODD, outcome="y-x"))
