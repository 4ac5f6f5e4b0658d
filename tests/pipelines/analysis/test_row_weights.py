"""Sampling weights, against repeated rows, closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from support import (
    ROLES,
    analyze,
    assert_agrees,
    assert_same,
    make_strata,
    make_trial,
    note,
    row,
    stratified,
)

import paircal
from paircal.pipelines.account.command import command_line
from paircal.pipelines.output.sections.baseline_text import baseline_cells
from paircal.pipelines.output.sections.trial_tables import arm_cells

WEIGHTED = {"row_weights": "w"}
FIRST_LEVEL = {"methods": "mean,mean_permutation", "permutations": 199}


def with_weights(trial, seed=1):
    """Whole-number weights that go with the outcome, and a column of who took the intervention."""
    generator = np.random.default_rng(seed)
    w = generator.integers(1, 4, len(trial)) + 2 * (trial["y"] > trial["y"].mean())
    took = trial["arm"] * (generator.random(len(trial)) < 0.7)
    return trial.assign(w=w, took=took, half=generator.integers(2, size=len(trial)))


def repeated(trial):
    return trial.loc[trial.index.repeat(trial["w"])].drop(columns="w")


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"received": "took", "subgroups": "half"}),
        ("gaussian", {"weights": "pairs", "cluster_covariates": "x"}),
        ("binomial", {"scale": "odds-ratio", "regression": True, "weights": "clusters"}),
        ("poisson", {"scale": "ratio", "regression": True, "weights": "participants"}),
        ("poisson", {"scale": "geometric-ratio"}),
    ],
)
@pytest.mark.parametrize("design", ["pair", "stratum", "unmatched"])
@pytest.mark.parametrize("published", [False, True])
def test_a_weight_of_three_is_three_rows(design, family, options, published):
    trial = with_weights(
        make_trial(pairs=8, family=family) if design == "pair" else make_strata(family=family)
    )
    # How far the robust means trust an arm's own slopes depends on the number of outcomes.
    trial.loc[::9, "y"] += np.nan if published else 0
    options = FIRST_LEVEL | {"family": family, "weights": "cluster-size"} | options
    options |= {"as_published": published}
    if design != "pair":
        options |= {"unmatched": design == "unmatched"}
    run = analyze if design == "pair" else stratified
    ours, theirs = run(trial, **options, **WEIGHTED), run(repeated(trial), **options)
    assert_same(ours, theirs, 1e-5)
    for table, columns in {
        "arms": ["mean"],
        "baseline": ["mean", "share"],
        "subgroups": ["estimate", "se"],
        "compliers": ["estimate", "lower", "upper"],
        "regressions": ["estimate", "se", "primary_reweighted"],
    }.items():
        found, expected = (getattr(each, table)[columns].astype(float) for each in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert ours.design["participants"] == len(trial)
    assert ours.arms["outcomes"][:2].sum() == trial["y"].notna().sum()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("within_variance", ["own", "pooled"])
def test_the_weights_units_change_nothing(family, within_variance):
    trial = with_weights(make_trial(family=family))
    trial.loc[trial["cluster"] == 3, "y"] = 0
    options = {"family": family, "within_variance": within_variance, "weights": "pairs"}
    found = analyze(trial, **options, **WEIGHTED)
    for factor in (1e-9, 1e9):
        assert_same(found, analyze(trial.assign(w=trial["w"] * factor), **options, **WEIGHTED))
    assert_same(analyze(trial.assign(w=7), **options, **WEIGHTED), analyze(trial, **options))


def test_the_crude_variances_are_those_of_weighted_means():
    trial = with_weights(make_trial())
    cluster, w, y = trial["cluster"] - 1, trial["w"], trial["y"]
    m, total = np.bincount(cluster), np.bincount(cluster, w)
    residuals = y - (np.bincount(cluster, w * y) / total)[cluster]
    own = m / (m - 1) * np.bincount(cluster, (w * residuals) ** 2) / total**2
    within = np.average(residuals**2, weights=w) * len(y) / (len(y) - len(m))
    pooled = within * np.bincount(cluster, w**2) / total**2
    for name, expected in {"own": own, "pooled": pooled}.items():
        found = (
            analyze(trial, **WEIGHTED, as_published=True, within_variance=name)
            .differences["crude"]
            .variances
        )
        np.testing.assert_allclose(found, expected.reshape(-1, 2).sum(axis=1))


def test_the_sandwich_and_the_usual_regression_are_statsmodels():
    models = pytest.importorskip("statsmodels.formula.api")
    trial = with_weights(make_trial())
    result = analyze(trial, covariates="x", regression=True, **WEIGHTED, as_published=True)
    fit = models.wls("y ~ 0 + C(cluster) + x", trial, weights=trial["w"]).fit(cov_type="HC0")
    # With the identity link, a pair's calibrated difference is that of its two intercepts.
    contrasts = np.kron(np.eye(7), [-1, 1])
    expected = contrasts @ fit.cov_params().to_numpy()[:14, :14] @ contrasts.T
    np.testing.assert_allclose(result.differences["calibrated"].matrix, expected, atol=1e-12)
    usual = models.wls("y ~ arm + x + C(pair)", trial, weights=trial["w"])
    fit = usual.fit(cov_type="cluster", cov_kwds={"groups": trial["cluster"]})
    expected = {"estimate": fit.params["arm"], "se": fit.bse["arm"]}
    assert_agrees(result.regressions.iloc[1], expected)


def test_imputations_and_tipping_points_use_the_weights():
    trial = with_weights(make_trial())
    sets = [trial.assign(m=m, y=trial["y"] + m * (trial.index % 7 == 0)) for m in (1, 2, 3)]
    stacked, options = pd.concat(sets, ignore_index=True), FIRST_LEVEL | {"imputation": "m"}
    by_size = {"weights": "cluster-size"}
    assert_same(
        analyze(stacked, **options, **WEIGHTED), analyze(repeated(stacked), **options, **by_size)
    )
    trial.loc[::5, "y"] = np.nan
    ours, theirs = (
        paircal.sensitivity(data, **ROLES, **more, sampling=False).missing_tipping
        for data, more in ((trial, WEIGHTED), (repeated(trial), by_size))
    )
    np.testing.assert_allclose(ours[["shift", "implied_mean"]], theirs[["shift", "implied_mean"]])


def test_a_clusters_baseline_is_weighted():
    rounds = [with_weights(make_trial(seed), seed).assign(round=seed) for seed in (1, 2)]
    trial = pd.concat(rounds, ignore_index=True)
    options = FIRST_LEVEL | {"time": "round", "at": 2, "baseline_at": 1, "weights": "pairs"}
    assert_same(analyze(trial, **options, **WEIGHTED), analyze(repeated(trial), **options))


def test_counts_are_of_people_and_the_report_says_what_is_weighted():
    trial = with_weights(make_trial(family="binomial"))
    result = analyze(trial, family="binomial", covariates="half,x", **WEIGHTED)
    control = trial[trial["arm"] == 0]
    assert result.to_dict()["estimand"]["weights"] == "cluster-size"
    assert result.arms["events"][0] == control["y"].sum()
    assert result.arms["mean"][0] == pytest.approx(np.average(control["y"], weights=control["w"]))
    variance = np.cov(control["x"], aweights=control["w"], ddof=0) / (1 - 1 / len(control))
    assert result.baseline.query("covariate == 'x'")["sd"].iloc[0] == pytest.approx(variance**0.5)
    baseline = baseline_cells(result._saved(), "participants")
    share = np.average(control["half"], weights=control["w"])
    assert baseline.rows[0][1] == f"{control['half'].sum()} ({share:.1%})"
    for cells in (baseline, arm_cells(result._saved())):
        assert "sampling weights" in cells.footer


def test_a_weight_of_0_leaves_its_row_out():
    trial = with_weights(make_trial())
    trial.loc[[3, 50], "w"] = 0
    result = analyze(trial, **WEIGHTED)
    assert_same(result, analyze(trial.drop([3, 50]), **WEIGHTED))
    assert "2 rows where 'w' is 0" in note(result, "dropped_rows")
    assert "'w' is 0" in result.flow["reason"].tolist()
    with pytest.raises(paircal.InputError, match="in every one, 'w' is 0"):
        analyze(trial.assign(w=0), **WEIGHTED)


@pytest.mark.parametrize(
    ("weight", "options", "words"),
    [
        (-1, {}, "'w' must not be negative, but row 5 .* has -1"),
        (np.nan, {}, "'w' must give each row a weight.* row 5 .* is empty"),
        (1, {"population": "half"}, "row_weights.* and .*population.* Give only one"),
        (1, {"trials": "half", "family": "binomial"}, "row_weights.* and .*trials"),
        (1, {"exposure": "half", "family": "poisson"}, "row_weights.* and .*exposure"),
        (1, {"methods": "joint", "sampling": True}, "no joint with .*row_weights"),
    ],
)
def test_refusals(weight, options, words):
    trial = with_weights(make_trial()).astype({"w": float})
    trial.loc[4, "w"] = weight
    with pytest.raises(paircal.InputError, match=words):
        analyze(trial, **WEIGHTED, **options)


def test_rows_that_are_not_analysed_need_no_weight():
    trial = with_weights(make_trial())
    gaps = trial.assign(w=trial["w"].where(trial["x"] < 1))
    assert_same(analyze(gaps, where="x < 1", **WEIGHTED), analyze(gaps.dropna(), **WEIGHTED))


@pytest.mark.parametrize("weights", [None, "pairs"])
def test_a_plan_is_saved_and_its_command_runs_again(tmp_path, monkeypatch, command, weights):
    monkeypatch.chdir(tmp_path)
    with_weights(make_trial()).to_csv("trial.csv", index=False)
    keys = ROLES | WEIGHTED | {"data": "trial.csv", "weights": weights}
    lines = [f'{key} = "{value}"' for key, value in keys.items() if value]
    (tmp_path / "plan.toml").write_text("\n".join(["format = 1", "sampling = false", *lines]))
    (result,) = paircal.run("plan.toml").results.values()
    result.save("saved")
    loaded = paircal.load("saved")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.design["row_weights"] == "w"
    command(*command_line(loaded._saved().run).split()[1:], "--out", "again")
    assert_same(paircal.load("again"), result)


@pytest.mark.sampling
@pytest.mark.one_stack
def test_the_models_of_participants_are_left_out():
    trial = with_weights(make_trial())
    result = analyze(
        trial, **WEIGHTED, weights="clusters", sampling=True, draws=200, tune=200, chains=2
    )
    assert "no bayes_regression with" in note(result, "not_available")
    assert "bayes_regression" not in set(result.estimates["method"])
    exact = row(result, "bayes_exact")
    assert row(result, "bayes")["estimate"] == pytest.approx(exact["estimate"], abs=exact["se"] / 2)
    for build in (paircal.regression_model, paircal.joint_model):
        with pytest.raises(paircal.InputError, match="'row_weights' is not an option"):
            build(trial, **ROLES, covariates="x", **WEIGHTED)


def test_someone_with_no_row_at_the_round_is_not_said_to_have_an_empty_weight(trial):
    trial = trial.assign(id=trial.index)
    rounds = pd.concat([trial.assign(visit=0, w=1), trial[1:].assign(visit=1, w=2)])
    with pytest.raises(paircal.InputError, match=r"in row 1 .* has none at the round analysed"):
        analyze(rounds, id="id", time="visit", at=1, row_weights="w")
