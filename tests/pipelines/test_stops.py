"""Likely mistakes stop a run, and the way on that the message names gives the answer meant."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_same, make_trial, note, refusal

import paircal

TRIAL = make_trial(pairs=8)
NOISE = np.random.default_rng(0).normal(size=len(TRIAL))


def ways_on(message):
    """The keywords that a refusal offers with a value, in order."""
    found = re.findall(r'`(\w+)=(True|\[.*?\]|".*?")`', message)
    return [{name: json.loads(value.replace("True", "true"))} for name, value in found]


@pytest.mark.parametrize(
    "values",
    [
        TRIAL["arm"] * np.abs(NOISE).round(),
        np.where(TRIAL["arm"] == 1, NOISE, np.nan),
        np.where(TRIAL["arm"] == 1, np.where(NOISE > 0, "many", "few"), "none"),
        TRIAL["arm"] * TRIAL["cluster"],
        ((TRIAL["arm"] == 1) & (NOISE > 0)) | (TRIAL.index == TRIAL["arm"].idxmin()),
    ],
)
@pytest.mark.parametrize("option", ["covariates", "formula"])
def test_a_covariate_of_one_arm(values, option):
    trial = TRIAL.assign(z=values)
    message = refusal(analyze, trial, **{option: "z"})
    assert "throughout the control arm" in message
    assert "`received`" in message
    assert analyze(trial, **{option: "z"}, **ways_on(message)[0]).primary.se > 0


def test_a_rare_value_may_fall_in_one_arm_by_chance():
    rare = (TRIAL["cluster"].isin([2, 6, 10]) & (NOISE > 1)).astype(int)
    assert analyze(TRIAL.assign(z=rare), covariates="z").design["calibrated_on"] == ["z"]


@pytest.mark.parametrize("within", [0, 0.001, 0.05])
def test_a_covariate_of_clusters(within):
    trial = TRIAL.assign(z=np.sin(3 * TRIAL["cluster"]) + within * NOISE)
    moved, meant = ways_on(refusal(analyze, trial, covariates="x,z"))
    assert analyze(trial, covariates="x", **moved).design["adjusted_for"] == ["z"]
    assert ("z" in analyze(trial, covariates="x,z", **meant).design["calibrated_on"]) == (
        within > 0
    )


def test_a_covariate_that_clusters_much_or_describes_pairs_is_let_through():
    trial = TRIAL.assign(z=np.sin(3 * TRIAL["cluster"]) + 0.4 * NOISE, w=TRIAL["pair"] % 3)
    assert analyze(trial, covariates="z,w").design["calibrated_on"] == ["z"]


def test_an_exact_fit():
    trial = TRIAL.assign(y=2 * TRIAL["x"] + TRIAL["arm"])
    (meant,) = ways_on(refusal(analyze, trial))
    assert analyze(trial, **meant).primary.estimate == pytest.approx(1)


def test_the_indicator_of_a_missing_covariate_does_not_separate():
    trial = make_trial(family="binomial")
    few = trial.index.isin(trial.query("y == 1").index[::30])
    assert not note(analyze(trial.assign(x=trial["x"].mask(few)), family="binomial"), "separation")
    flagged = analyze(trial.assign(z=few), covariates="x,z", family="binomial")
    assert "by z" in note(flagged, "separation")


@pytest.mark.parametrize("labels", [(0, 1), ("placebo", "drug"), ("other", "Intervention group")])
def test_arms_named_against_their_labels(labels):
    trial = TRIAL.assign(arm=np.array(labels)[TRIAL["arm"]])
    turned, meant = ways_on(refusal(analyze, trial, control=labels[1]))
    assert_same(
        analyze(trial, control=labels[1], **meant), analyze(trial, control=labels[0], **turned)
    )


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_cens", "censflag", "is_alive"])
def test_a_column_of_censoring(name):
    died = (NOISE > -0.5).astype(int)
    trial = TRIAL.assign(**{"y": died, name: 1 - died, "t": 1 + TRIAL.index % 20})
    options = {"follow_up": "t", "horizon": 10}
    zero, _ = ways_on(refusal(analyze, trial, outcome=name, **options))
    assert_same(analyze(trial, outcome=name, **options, **zero), analyze(trial, **options))


@pytest.mark.parametrize("condition", ["left != 1", "not left == 1", "left not in (1) and x > -9"])
def test_a_negation_of_a_column_that_is_mostly_blank(condition):
    trial = TRIAL.assign(left=np.resize([np.nan, 1, np.nan, 0, np.nan], len(TRIAL)))
    keeping, dropping = ways_on(refusal(analyze, trial, where=condition))
    assert_same(analyze(trial, **keeping), analyze(trial[trial["left"] != 1]))
    assert_same(analyze(trial, **dropping), analyze(trial[trial["left"] == 0]))


def test_blanks_in_rows_that_are_lost_anyway_stop_nothing():
    first, second = TRIAL.assign(t=1), TRIAL.assign(t=2, left=TRIAL.index % 2)
    rows, expected = pd.concat([first, second]), analyze(second.query("left == 0"))
    assert_same(analyze(rows, where="left != 1", time="t", at=2), expected)
    assert_same(analyze(rows, where=["left != 1", "t == 2"]), expected)
    unpaired = TRIAL.assign(pair=TRIAL["pair"].mask(TRIAL["pair"] > 6))
    assert_same(analyze(unpaired, where="pair != 1"), analyze(TRIAL.query("1 < pair <= 6")))


@pytest.mark.parametrize(
    "names",
    [
        (1999, 2001),
        (-1, 0),
        ("week 2", "week 12"),
        ("month_6_arm_1", "month_12_arm_1"),
        ("pre", "post"),
        ("Baseline", "6 months"),
        ("1 month", "12 months"),
        ("0m", "6m"),
        ("Screening", "Pre-discharge"),
        ("midline", "endline"),
        ("2020-03", "2021-01"),
    ],
)
def test_a_baseline_after_the_outcome(names):
    rows = pd.concat([make_trial(seed).assign(t=name) for seed, name in enumerate(names)])
    early, late = names
    assert analyze(rows, time="t", at=late, baseline_at=early).design["adjusted_for"]
    meant = ways_on(refusal(analyze, rows, time="t", at=early, baseline_at=late))[-1]
    assert analyze(rows, time="t", at=early, baseline_at=late, **meant).design["adjusted_for"]


@pytest.mark.parametrize("spread", [{}, {"variance": "v"}])
def test_a_total_among_pair_differences(spread):
    table = pd.DataFrame(
        {"name": list("abcde"), "d": [3.6, 1.2, 4.1, 0.7, 2.2], "v": [4.7, 2.9, 3.0, 3.7, 1.1]}
    )
    options = {"estimate": "d", "sampling": False, **spread}
    total, mean = (table[["d", "v"]].agg([how]) for how in ("sum", "mean"))
    labelled = pd.concat([table, mean])
    for rows in (pd.concat([table[["d", "v"]], total]), labelled, labelled.iloc[:, ::-1]):
        message = refusal(paircal.pool, rows, **options)
        assert "row 6 " in message
        assert paircal.pool(rows, **options, **ways_on(message)[0]).design["pairs"] == 6


@pytest.mark.parametrize("name", ["se2", "se_squared", "error_variance"])
def test_a_squared_standard_error_is_a_variance(name):
    table = pd.DataFrame({"d": [3.6, 1.2, 4.1], name: [4.7, 2.9, 3.0]})
    assert "suggests variances" in refusal(paircal.pool, table, estimate="d", se=name)
    assert paircal.pool(table, estimate="d", variance=name, sampling=False).design["pairs"] == 3


def test_an_arms_total_among_counts():
    counts = make_trial(family="binomial").groupby(["arm", "cluster"])["y"].agg(y="sum", m="size")
    totals = counts.groupby("arm").sum().reset_index()
    options = {"family": "binomial", "trials": "m", "covariates": None, "distinct_rows": True}
    options |= {"pair": None, "cluster": None, "unmatched": True}
    assert analyze(counts.reset_index(), **options).design["clusters"] == 14
    assert "row 15 " in refusal(analyze, pd.concat([counts.reset_index(), totals]), **options)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (lambda t: t.assign(b=t["b"].mask(t.index == 4, -99)), 'missing = ["b=-99"]'),
        (lambda t: t.assign(b=2 * t["x"] + t["cluster"] ** 2), 'as-is = ["b"]'),
        (lambda t: t.assign(wave=t.index % 2), "distinct-rows = true"),
    ],
)
def test_in_a_plan_a_stop_names_its_outcome_and_a_key(change, key, tmp_path):
    change(TRIAL.assign(b=NOISE)).to_csv(tmp_path / "trial.csv", index=False)
    plan = 'data = "trial.csv"\narm = "arm"\npair = "pair"\ncovariates = "x"\n'
    plan += '[[outcomes]]\noutcome = "b"\n'
    (file := tmp_path / "plan.toml").write_text(plan)
    message = refusal(paircal.run, file, sampling=False)
    assert message.startswith("plan.toml: outcome 'b': ")
    assert f"`{key}`" in message
    file.write_text(plan + key)
    assert list(paircal.run(file, sampling=False).results) == ["b"]


def test_in_a_plan_a_stop_says_to_keep_the_codes_at_the_top(tmp_path):
    TRIAL.assign(y=TRIAL["y"].mask(TRIAL.index == 4, -99)).to_csv(tmp_path / "trial.csv")
    plan = 'data = "trial.csv"\narm = "arm"\npair = "pair"\nmissing = ["x=-96"]\ncovariates = "x"\n'
    (file := tmp_path / "plan.toml").write_text(plan + '[[outcomes]]\noutcome = "y"\n')
    assert "Keep what the plan already has in `missing`" in refusal(paircal.run, file)
