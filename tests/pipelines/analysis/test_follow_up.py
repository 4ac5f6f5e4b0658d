"""Times to an event, from the options to the report."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import ROLES, analyze, assert_same, make_strata, make_trial, note, row, stratified

import paircal
from paircal.pipelines.account.command import command_line

TIMES = {"follow_up": "t", "horizon": 1}
POOLED = {"within_variance": "pooled"}


def with_times(trial, censoring=0.4, seed=1):
    """The outcome becomes an event at the time t. Follow-up ends at 2."""
    generator = np.random.default_rng(seed)
    until_event = generator.exponential(np.exp(0.5 * trial["arm"] - 0.4 * trial["x"]))
    until_lost = np.minimum(generator.exponential(1 / censoring, len(trial)), 2)
    t = np.minimum(until_event, until_lost)
    return trial.assign(t=t, y=(until_event < until_lost).astype(float))


def survival(rows, at):
    return stats.ecdf(stats.CensoredData.right_censored(rows["t"], rows["y"] == 0)).sf.evaluate(at)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": "ratio", "two_level_scale": "ratio"},
        {"subgroups": "g", "cluster_covariates": "x", "regression": True},
    ],
)
@pytest.mark.parametrize("restricted_mean", [False, True])
def test_without_censoring_the_outcome_is_what_was_observed(restricted_mean, options):
    for make, run in ((make_trial, analyze), (make_strata, stratified)):
        trial = with_times(make(), censoring=1e-9)
        observed = trial["t"].clip(upper=1) if restricted_mean else (trial["t"] <= 1) * 1.0
        ours = run(trial, **TIMES, restricted_mean=restricted_mean, **options)
        theirs = run(trial.assign(y=observed), **POOLED, **options)
        assert_same(ours, theirs)
        for table in ("subgroups", "regressions"):
            pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table))


def test_each_clusters_mean_is_its_own_kaplan_meier_risk():
    trial = with_times(make_trial(size=(30, 50)))
    result = analyze(trial, **TIMES)
    expected = [1 - survival(rows, 1) for _, rows in trial.groupby("cluster")]
    found = result.pairs.query("analysis == 'crude'")[["mean_control", "mean_intervention"]]
    np.testing.assert_allclose(found.to_numpy().ravel(), expected)
    assert not {"curves_by_arm", "binary_outcome"} & {each.code for each in result.notes}


def test_a_cluster_that_withdraws_is_carried_on_by_its_arms_curve():
    trial = with_times(make_trial(pairs=10, size=(30, 50)))
    trial.loc[(trial["cluster"] <= 3) & (trial["t"] > 0.5), ["t", "y"]] = 0.5, 0
    risks = []
    for (arm, cluster), rows in trial.groupby(["arm", "cluster"]):
        of_arm = trial[trial["arm"] == arm]
        rest = survival(of_arm, 1) / survival(of_arm, 0.5) if cluster <= 3 else 1
        risks.append(1 - survival(rows, 1) * rest)
    found = analyze(trial, **TIMES).arms["mean"][:2]
    np.testing.assert_allclose(found, np.reshape(risks, (2, 10)).mean(axis=1))


def test_times_that_differ_by_round_off_are_tied():
    trial = with_times(make_trial())
    trial["t"] = np.ceil(trial["t"] * 10) / 10
    blurred = trial.assign(t=trial["t"] * (1 + 1e-15 * (2 * trial["y"] - 1)))
    assert_same(analyze(blurred, **TIMES), analyze(trial, **TIMES), 1e-12)


def test_calibration_allows_for_censoring_that_depends_on_a_covariate():
    generator = np.random.default_rng(1)
    trial = make_trial(pairs=10, size=(1500, 1501))
    until = generator.exponential(np.exp(-trial["x"]))
    lost = generator.exponential(2 * np.exp(-trial["x"]))
    trial = trial.assign(t=np.minimum(until, lost), y=1 * (until < lost))
    risks = analyze(trial, **TIMES | {"covariates": "x"}).arms.groupby("analysis")["mean"].mean()
    assert risks["calibrated"] == pytest.approx((until < 1).mean(), abs=0.006)
    assert risks["crude"] < risks["calibrated"] - 0.025


def test_row_order_and_the_units_of_time_change_nothing():
    trial = with_times(make_trial())
    trial["t"] = trial["t"].round(1)
    found = analyze(trial, **TIMES | {"horizon": 0.3})
    assert_same(found, analyze(trial.sample(frac=1, random_state=1), **TIMES | {"horizon": 0.3}))
    assert_same(found, analyze(trial.astype({"t": "float32"}), **TIMES | {"horizon": 0.3}))
    in_days = analyze(trial, derive="days = t * 365", follow_up="days", horizon=109.5)
    assert_same(found, in_days)
    words = trial.assign(y=trial["y"].map({0: "alive", 1: "dead"}))
    assert_same(found, analyze(words, **TIMES | {"horizon": 0.3}, event="dead"))


@pytest.mark.parametrize("size", [(1, 3), (30, 40)])
def test_a_weight_of_three_is_three_people(size):
    trial = with_times(make_trial(pairs=30, size=size))
    trial["w"] = np.random.default_rng(1).integers(1, 4, len(trial))
    options = TIMES | {"methods": "mean", "weights": "cluster-size", "covariates": None}
    ours = analyze(trial, **options, row_weights="w")
    theirs = analyze(trial.loc[trial.index.repeat(trial["w"])], **options)
    assert_same(ours, theirs)
    np.testing.assert_allclose(ours.survival["survival"], theirs.survival["survival"])
    assert ours.survival["at_risk"][0] == (trial["arm"] == 0).sum()


def test_each_imputation_has_its_own_curves():
    sets = [with_times(make_trial(), seed=m).assign(m=m) for m in (1, 2, 3)]
    found, each = (
        analyze(pd.concat(sets), **TIMES, imputation="m"),
        [analyze(s, **TIMES) for s in sets],
    )
    assert found.primary.estimate == pytest.approx(np.mean([e.primary.estimate for e in each]))
    np.testing.assert_allclose(found.arms["events"], np.mean([e.arms["events"] for e in each], 0))


@pytest.mark.parametrize("size", [(4, 8), (60, 80)])
def test_a_subgroup_is_analysed_as_if_its_rows_were_the_trial(size):
    trial = with_times(make_trial(pairs=20, size=size)).assign(high=lambda t: t["x"] > 0)
    options = TIMES | {"covariates": "x", "methods": "mean"}
    levels = analyze(trial, **options, subgroups="high").subgroups
    for level, (_, rows) in zip(levels.itertuples(), trial.groupby("high"), strict=True):
        alone = analyze(rows, **options).primary
        assert (level.estimate, level.se) == pytest.approx((alone.estimate, alone.se))


def test_a_subgroup_that_was_not_followed_to_the_horizon_has_no_estimate():
    trial = with_times(make_trial(size=(30, 50))).assign(late=lambda t: t.index % 2)
    trial.loc[(trial["late"] == 1) & (trial["t"] > 0.4), ["t", "y"]] = 0.4, 0
    result = analyze(trial, **TIMES, subgroups="late")
    assert list(result.subgroups["estimate"].isna()) == [False, True]
    assert "past an arm's follow-up" in result.subgroups["reason"][1]
    assert result.interactions["p_value"].isna().all()


@pytest.mark.parametrize(("make", "run"), [(make_trial, analyze), (make_strata, stratified)])
def test_a_cluster_in_which_no_one_was_seen_is_lost_and_not_free_of_risk(make, run):
    trial = with_times(make())
    unseen = trial["cluster"] == trial["cluster"].iloc[0]
    trial.loc[unseen, ["t", "y"]] = 0
    result = run(trial, **TIMES)
    assert_same(result, run(trial[~unseen], **TIMES))
    assert note(result, "lost_clusters") or note(result, "dropped_pairs")
    assert result.flow["reason"].str.contains("no outcome").any()


def test_the_arms_are_described_and_no_ones_time_is_kept():
    trial = with_times(make_trial())
    result, control = analyze(trial, **TIMES), trial[trial["arm"] == 0]
    arm, curve = result.arms.iloc[0], result.survival.query("arm == 'control'")
    assert arm["events"] == control.eval("y == 1 and t <= 1").sum()
    assert arm["censored"] == control.eval("y == 0 and t < 1").sum()
    assert arm["median_follow_up"] == pytest.approx(control["t"].median(), rel=5e-3)
    np.testing.assert_allclose(curve["time"], np.linspace(0, 1, 61))
    np.testing.assert_allclose(curve["survival"], survival(control, curve["time"]))
    saved = json.dumps(result.to_dict())
    assert not any(f"{time:.12f}"[:-2] in saved for time in trial["t"] if time < 2)
    assert "risk of y by time 1 (t) was" in result.headline
    assert "percentage points" in result.headline
    assert "risk ratio" in result.headline
    restricted = analyze(trial, **TIMES, restricted_mean=True)
    assert "restricted mean time free of y up to time 1 (t) was" in restricted.headline


def test_an_impossible_estimate_is_warned_of_and_has_no_ratio():
    trial = with_times(make_trial())
    # With no events in an arm, calibration carries its mean past the limit in one direction.
    trial["y"] *= 1 - trial["arm"]
    trial["x"] += trial["arm"]
    for restricted_mean in (False, True):
        result = analyze(trial, **TIMES, restricted_mean=restricted_mean)
        assert "which is not possible" in note(result, "extrapolation")
        assert "calibrated" not in set(result.scales["analysis"])
    with pytest.raises(paircal.InputError, match="each must be within the horizon"):
        analyze(trial, **TIMES, restricted_mean=True, scale="ratio")


def test_few_events_are_warned_of():
    result = analyze(with_times(make_trial()), **TIMES | {"horizon": 0.04})
    assert "arm has only" in note(result, "few_events")


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        ({"t": -1}, {}, "'t' must not be negative, but row 5 .* has -1"),
        ({"t": np.nan}, {}, "'t' must give the time .* row 5 .* is empty"),
        ({"y": 2}, {}, "'y' must be 1 for an event and 0 for censoring.* row 5 .* has 2"),
        ({"y": np.nan}, {}, "'y' must be 1 for an event .* row 5 .* is empty"),
        ({"t": 3}, {"horizon": 2.5}, "longest 't' is 3 in the control arm and 2 in the inter"),
        ({}, {"horizon": 1e-9}, "No one had the event"),
        ({}, {"horizon": 0}, "a time above 0"),
        ({}, {"horizon": None}, "follow_up.* needs .*horizon"),
        ({}, {"follow_up": None}, "horizon.* needs .*follow_up"),
        ({}, {"follow_up": None, "horizon": None, "restricted_mean": True}, "needs .*follow_up"),
        ({}, {"family": "binomial"}, "Leave out .*family"),
        ({}, {"scale": "odds-ratio"}, "a difference or a ratio"),
        ({}, {"two_level_scale": "odds-ratio"}, "a difference or a ratio"),
        ({}, {"primary": "bayes_regression", "sampling": True}, "no bayes_regression with"),
        ({}, {"within_variance": "own"}, "needs the pooled variance"),
        ({}, {"covariates": "t"}, "part of the outcome"),
        ({}, {"scale": "ratio", "regression": True}, "has a pseudo-value of -"),
        ({}, {"methods": "bayes_regression", "sampling": True}, "no bayes_regression with"),
    ],
)
def test_refusals(cells, options, words):
    trial = with_times(make_trial())
    for column, value in cells.items():
        trial.loc[4, column] = value
    with pytest.raises(paircal.InputError, match=words):
        analyze(trial, **TIMES | options)


def test_rows_that_are_not_analysed_need_no_time():
    trial = with_times(make_trial()).assign(w=1)
    gaps = trial.copy()
    gaps.loc[[3, 4, 5], "t"] = np.nan
    gaps.loc[3, "arm"], gaps.loc[4, "w"], gaps.loc[5, "g"] = 2, 0, "z"
    gaps.loc[3, "cluster"] = 99
    options = TIMES | {"row_weights": "w", "control": 0, "intervention": 1}
    assert_same(analyze(gaps, where="g != 'z'", **options), analyze(gaps.dropna(), **options))


def test_a_plan_is_saved_and_its_command_runs_again(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with_times(make_trial()).to_csv("trial.csv", index=False)
    keys = ROLES | TIMES | {"data": "trial.csv", "restricted_mean": True, "sampling": False}
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    (tmp_path / "plan.toml").write_text("\n".join(["format = 1", *lines]))
    (result,) = paircal.run("plan.toml").results.values()
    result.save("saved", keep_small_cells=True)
    loaded = paircal.load("saved")
    assert loaded.to_dict() == result.to_dict()
    page = (tmp_path / "saved" / "report.html").read_text("utf-8")
    for words in ("censoring is independent of the event within each cluster", "median follow-up"):
        assert words in page
    command(*command_line(loaded._saved().run).split()[1:], "--out", "again")
    assert row(paircal.load("again"), "mean") == row(result, "mean")


@pytest.mark.figures
@pytest.mark.parametrize("restricted_mean", [False, True])
def test_the_plot_has_the_curves_and_the_numbers_at_risk(restricted_mean, tmp_path):
    trial = with_times(make_trial()).rename(columns={"t": "$\\t$"})
    result = analyze(trial, follow_up="$\\t$", horizon=1, restricted_mean=restricted_mean)
    (ax,) = paircal.plot_survival(result, Figure()).axes
    control = trial[trial["arm"] == 0].rename(columns={"$\\t$": "t"})
    free = survival(control, 1)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(free if restricted_mean else 1 - free)
    at_risk = [str((control["t"] >= time).sum()) for time in ax.get_xticks()]
    assert [each.get_text() for each in ax.texts][: len(at_risk) + 1] == ["control", *at_risk]
    result.save(tmp_path)
    assert "Kaplan–Meier curves of each arm" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(paircal.InputError, match="no times to an event"):
        paircal.plot_survival(analyze(make_trial()), Figure())
