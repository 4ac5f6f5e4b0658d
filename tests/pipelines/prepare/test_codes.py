"""Likely codes for missing stop a run, and a declared code reaches only what it is meant for."""

import re

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_same, make_trial, note, refusal, rerun_command

import paircal
from paircal.pipelines.prepare.suspect_codes import suspect_codes

TRIAL = make_trial().assign(id=lambda t: t.index, age=lambda t: 40.0 + t.index % 23)
SCALE = [1, 2, 3, 4, 5] * 8


def with_value(column, value, rows=(3, 50), trial=TRIAL):
    return trial.assign(**{column: trial[column].mask(trial.index.isin(rows), value)})


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(18, 90), -99, 999], [-99, 999]),
        ([*range(10), 97, 98, 99], [97, 98, 99]),
        ([0, 1, 1, 9], [9]),
        ([*SCALE, 9], [9]),
        ([*SCALE, 8, 9], [8, 9]),
        ([*SCALE, -1], [-1]),
        ([0, 0, 1, 2, 3] * 4 + [-1], [-1]),
        ([*range(18, 96), 99], []),
        (range(100), []),
        ([-1, 0, 1], []),
        ([-1, 0, 1, 2] * 10, []),
        ([1, 2, 8, 9], []),
        ([0, 2, 4, 8] * 10, []),
        ([0] * 40 + [1] * 20 + [2] * 9 + [3] * 4 + [4, 5, 9], []),
        ([np.nan], []),
        ([*range(18, 90), 999, 2300], [999]),
        ([*range(18, 90), -99, -96], [-99]),
        ([*range(0, 9000, 100), -99, -2], [-99]),
        ([*range(-20, 20), -100, -99, 996, 999], [-99, 999]),
        ([*SCALE * 2, 7, 8, 9], [7, 8, 9]),
        ([1] * 40 + [2] * 20 + [3] * 9 + [4, 4, 5] + [9] * 12, [9]),
        ([*range(1, 10)] * 10, []),
        ([10, 20, 99, 100] * 10, []),
    ],
)
def test_what_looks_like_a_code(values, codes):
    assert suspect_codes(np.array(values, dtype=float)) == codes


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "age"},
        {"covariates": "x,age"},
        {"formula": "I(age^2)"},
        {"cluster_covariates": "age"},
        {"describe": "age"},
        {"row_weights": "age"},
        {"where": "age > 45"},
        {"derive": "old = age > 50", "subgroups": "old"},
        {"derive": ["a = age / 10", "b = ifelse(a > 5, 'old', 'young')"], "covariates": "b"},
    ],
)
def test_a_code_stops_the_run_wherever_it_would_count(options):
    coded = with_value("age", 999)
    message = refusal(analyze, coded, **options)
    assert "'age' has 999 in 2 rows" in message
    assert '`missing=["age=999"]`' in message
    assert '`as_is=["age"]`' in message
    assert "--as-is age" in rerun_command(analyze(coded, **options, as_is="age"))
    if "row_weights" not in options:
        blank = analyze(with_value("age", np.nan), **options)
        assert_same(analyze(coded, **options, missing="age=999"), blank)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"covariates": "age", "where": "id not in (3, 50)"},
        {"derive": "unused = age + 1"},
        {"derive": "new = ifelse(age == 999, 50, age)", "covariates": "new"},
        {"derive": "new = ifelse(age > 900, NA, age)", "covariates": "new"},
        {"covariates": "age", "categorical": "age"},
    ],
)
def test_a_code_that_counts_for_nothing_stops_nothing(options):
    coded = with_value("age", 999)
    assert_same(analyze(coded, **options), analyze(coded, **options, as_is="age"))


def test_only_the_rows_that_are_analysed_are_looked_at():
    extra = TRIAL[:5].assign(y=-99, id=-1 - TRIAL["id"])
    other_arm, no_pair = extra.assign(arm=2, cluster=20), extra.assign(pair=np.nan, cluster=21)
    for rows in (other_arm, no_pair):
        assert_same(analyze(pd.concat([TRIAL, rows]), control=0, intervention=1), analyze(TRIAL))


@pytest.mark.parametrize("ids", [{"id": "id"}, {}])
def test_a_code_in_the_outcome_at_baseline(ids):
    before = with_value("y", -99, trial=TRIAL.assign(y=np.sin(TRIAL.index), t=0))
    rows, options = pd.concat([before, TRIAL.assign(t=1)]), {"time": "t", "at": 1, **ids}
    assert_same(analyze(rows, **options), analyze(TRIAL))
    assert "y=-99" in refusal(analyze, rows, **options, baseline_at=0)
    meant, blank = (
        analyze(rows, **options, baseline_at=0, **way) for way in ({"as_is": "y"}, {"missing": -99})
    )
    assert meant.primary.estimate != blank.primary.estimate


def test_a_change_may_be_minus_one():
    scores = np.resize([-1, 0, 1, 2, 3, 4, 5, 6, 7], len(TRIAL))
    assert "visits=-1" in refusal(analyze, TRIAL.assign(visits=scores), outcome="visits")
    assert_same(
        analyze(TRIAL.assign(change=scores), outcome="change"),
        analyze(TRIAL.assign(a=scores + 10, b=10), derive="d = a - b", outcome="d"),
    )
    table = pd.DataFrame({"d": [-1, 2, 3, 7, 4]})
    assert paircal.pool(table, estimate="d", sampling=False).primary.estimate == 3
    assert "d=-99" in refusal(paircal.pool, table.replace(-1, -99), estimate="d", sampling=False)


def test_a_refusal_of_a_negative_count_offers_to_make_it_missing():
    counts = with_value("y", -1, trial=make_trial(family="poisson"))
    assert '`missing=["y=-1"]`' in refusal(analyze, counts, family="poisson")


@pytest.mark.parametrize("given", ["age=99", ["AGE = 99"], {"age": 99}, {"age": [98, 99]}])
def test_a_named_code_is_for_its_column_alone(given):
    trial = TRIAL.assign(y=TRIAL["y"].round() + 99)
    result = analyze(with_value("age", 99, trial=trial), covariates="age", missing=given)
    assert_same(result, analyze(with_value("age", np.nan, trial=trial), covariates="age"))
    assert result.design["outcomes"] == len(trial)


def test_a_bare_code_is_refused_where_it_is_an_ordinary_value():
    trial = TRIAL.assign(y=TRIAL.index % 10, smoker=np.resize([0, 1, 1, 9], len(TRIAL)))
    assert "9 is an ordinary value of 'y'" in refusal(
        analyze, trial, covariates="smoker", missing=9
    )
    assert_same(
        analyze(trial.replace({"smoker": {9: np.nan}}), covariates="smoker"),
        analyze(trial, covariates="smoker", missing="smoker=9"),
    )
    assert "ordinary" in refusal(analyze, TRIAL.assign(y=TRIAL.index % 3 - 1), missing=-1)


def test_as_is_does_not_cancel_a_bare_code():
    coded = with_value("y", -99)
    assert "COLUMN=-99" in refusal(analyze, coded, missing=-99, as_is="y")
    blank = analyze(with_value("y", np.nan))
    assert_same(analyze(coded, missing="y=-99", as_is="y"), blank)


@pytest.mark.parametrize("code", [9999.9, 99999999])
def test_a_code_in_single_precision(code):
    coded = with_value("age", code).astype({"age": np.float32})
    (given,) = re.findall(r'missing=\["(.*?)"', refusal(analyze, coded, covariates="age"))
    blank = analyze(with_value("age", np.nan), covariates="age")
    assert_same(analyze(coded, covariates="age", missing=given), blank)


@pytest.mark.parametrize(("name", "signed"), [("difficulty", False), ("weight_gain", True)])
def test_only_a_change_may_have_a_negative_digit(name, signed):
    coded = with_value("age", -9).rename(columns={"age": name})
    if signed:
        assert analyze(coded, covariates=name).design["calibrated_on"] == [name]
    else:
        assert "has -9" in refusal(analyze, coded, covariates=name)


def test_a_code_in_a_copied_column_is_named_where_it_came_from(tmp_path):
    labels = {"age": {999: "Refused"}}
    coded = with_value("age", 999).astype({"age": int})
    coded.to_stata(file := tmp_path / "trial.dta", value_labels=labels, write_index=False)
    assert "age=999" in refusal(analyze, file, derive="copy = age", covariates="copy")


def test_a_code_or_a_total_among_plain_numbers():
    values, variances = [3.6, 1.2, 4.1, 0.7], [4.7, 2.9, 3.0, 3.7]
    for value, variance, cause in [(-99, 1, "code"), (1, 999, "code"), (9.6, 14.3, "sum up")]:
        given = {"data": [*values, value], "variance": [*variances, variance], "sampling": False}
        assert cause in refusal(paircal.pool, **given)
        assert paircal.pool(**given, as_is="estimate").design["pairs"] == 5
    assert "for a table" in refusal(paircal.pool, [*values, -99], missing=-99)


def test_a_weight_that_is_declared_missing_has_a_way_on():
    options = {"row_weights": "age", "missing": "age=999"}
    coded, where = with_value("age", 999), "age is not missing"
    assert where in refusal(analyze, coded, **options)
    assert_same(analyze(coded, **options, where=where), analyze(TRIAL.drop([3, 50]), **options))


@pytest.mark.parametrize("key", [{}, {"pair": "pair,one"}, {"pair": None, "stratum": "pair"}])
def test_a_bare_code_never_reaches_ids(key):
    trial = make_trial(pairs=10).assign(one=1)
    result = analyze(trial, missing=9, **key)
    assert_same(result, analyze(trial, **key))
    assert "In 'pair', 9 was kept as an id" in note(result, "declared_missing")
    assert analyze(trial, missing="pair=9", **key).design["pairs"] == 9


@pytest.mark.parametrize(("code", "given"), [(99, None), (99, 99), (-9, -9), ("none", "none")])
def test_a_pair_that_may_stand_for_no_pair_stops_the_run(code, given):
    trial = TRIAL.assign(pair=[code if each == 7 else each for each in TRIAL["pair"]])
    assert f"pair={code}" in refusal(analyze, trial, missing=given)
    assert analyze(trial, missing=f"pair={code}").design["pairs"] == 6
    assert analyze(trial, missing=given, as_is="pair").design["pairs"] == 7


@pytest.mark.parametrize("options", [{"missing": "agee=99"}, {"as_is": "agee"}])
def test_a_mistyped_column_is_refused(options):
    assert "Did you mean 'age'?" in refusal(analyze, TRIAL, **options)


def test_ids_that_a_spreadsheet_rounded():
    trial = TRIAL.assign(cluster=[f"1.{each:02}457E+15" for each in TRIAL["cluster"]])
    assert "rounded on saving" in refusal(analyze, trial)
    assert_same(analyze(trial, as_is="cluster"), analyze(TRIAL))
