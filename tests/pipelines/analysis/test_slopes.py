"""Slopes by arm, against a separate regression in each arm."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import ROLES, analyze, assert_same, make_trial, note, row, with_triples

import paircal


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_each_cluster_is_averaged_over_its_pair_with_its_own_arms_slopes(family):
    trial = with_triples(make_trial(6, family=family, size=(30, 40)), pairs=(1, 4))
    trial["y"] = trial["y"].mask((trial["x"] > 0.5) & (trial.index % 3 == 0))
    means = []
    for arm, own in trial.dropna().groupby("arm"):
        distribution = getattr(sm.families, family.title())()
        columns = pd.get_dummies(own["cluster"], dtype=float).assign(x=own["x"])
        fit = sm.GLM(own["y"], columns, distribution).fit(tol=1e-12).params
        for cluster, pair in own.groupby("cluster")["pair"].first().items():
            eta = fit[cluster] + fit["x"] * trial["x"][trial["pair"] == pair]
            means.append((pair, arm, distribution.link.inverse(eta).mean()))
    expected = pd.DataFrame(means).groupby([0, 1])[2].mean().unstack()
    options = {"family": family, "covariates": "x", "slopes": "by-arm"}
    result = analyze(trial, **options)
    pairs = result.pairs.query("analysis == 'calibrated'")
    np.testing.assert_allclose(pairs[["mean_control", "mean_intervention"]], expected, rtol=1e-7)
    without = [row(analyze(trial[trial["pair"] != p], **options), "mean") for p in range(1, 8)]
    se = np.sqrt(6 * np.var([each["estimate"] for each in without]))
    assert row(result, "mean")["se"] == pytest.approx(se, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"cluster_covariates": "x"}, {"weights": "cluster-size"}])
def test_the_permutation_rows_keep_common_slopes(trial, options):
    common, by_arm = (analyze(trial, slopes=s, **options) for s in ("common", "by-arm"))
    for method in ("mean_permutation", "ml_permutation"):
        assert row(by_arm, method) == row(common, method)
    assert row(by_arm, "mean")["estimate"] != pytest.approx(row(common, "mean")["estimate"])
    assert note(by_arm, "slopes_by_arm")
    assert by_arm.design["calibrated_on"] == ["x", "g"]


def test_units_and_the_arms_names_act_as_they_should(trial):
    other = trial.assign(x=1e3 * trial["x"] + 5e4, arm=1 - trial["arm"])
    swapped = analyze(other, slopes="by-arm", contrast="control-intervention")
    assert_same(swapped, analyze(trial, slopes="by-arm"))


def test_a_sensitivity_analysis_refits_the_slopes_by_arm(trial):
    options = ROLES | {"slopes": "by-arm", "sampling": False}
    result = paircal.sensitivity(trial, covariates="x,g", prior="uniform-shrinkage", **options)
    found = result.variations.set_index("label")["estimate"]
    for label, data, covariates in (
        ("without g", trial, "x"),
        ("without pair 3", trial[trial["pair"] != 3], "x,g"),
    ):
        expected = row(paircal.analyze(data, covariates=covariates, **options), "bayes_exact")
        assert found[label] == pytest.approx(expected["estimate"])


def test_slopes_that_matter_for_the_missing_are_warned_of():
    trial = make_trial(3, pairs=20)
    gone = (trial["x"] > 0.5) & (trial.index % 4 > 0)
    modified = trial.assign(y=trial["y"] + 2 * trial["arm"] * trial["x"])
    selective = modified.assign(y=modified["y"].mask(gone))
    by_arm = analyze(selective, slopes="by-arm")
    estimate = row(by_arm, "mean")["estimate"]
    assert f"the estimate is {estimate:.2f}" in note(analyze(selective), "slopes_differ")
    for quiet in (by_arm, analyze(modified), analyze(trial.assign(y=trial["y"].mask(gone)))):
        assert not note(quiet, "slopes_differ")


def test_the_arm_times_a_covariate_is_warned_of(trial):
    made = trial.assign(product=trial["arm"] * (trial["x"] + 50))
    message = note(analyze(made, covariates="x,product"), "one_arm_covariate")
    assert "'product' is 0 throughout the control arm" in message
    assert 'slopes="by-arm"' in message
    assert not note(analyze(trial), "one_arm_covariate")


@pytest.mark.parametrize("lacking", ["a", "c"])
def test_a_category_that_one_arm_lacks_is_warned_of(lacking):
    trial = make_trial()
    assert not note(analyze(trial, slopes="by-arm"), "one_arm_covariate")
    these = (trial["g"] == lacking) & (trial["arm"] == 0)
    for data in (trial[~these], trial.assign(y=trial["y"].mask(these))):
        message = note(analyze(data, slopes="by-arm"), "one_arm_covariate")
        assert f"The control arm has no outcome for '{lacking}' of 'g'" in message


@pytest.mark.parametrize("lacking", [1, 3])
@pytest.mark.parametrize(
    "coding", [{"covariates": "one,two"}, {"covariates": None, "formula": "I(n == 1) + I(n == 2)"}]
)
def test_so_is_one_that_is_coded_as_indicators(lacking, coding):
    trial = make_trial().assign(n=lambda t: t["g"].map({"a": 1, "b": 2, "c": 3}))
    trial = trial.assign(one=1 * (trial["n"] == 1), two=1 * (trial["n"] == 2))
    assert not note(analyze(trial, slopes="by-arm", **coding), "one_arm_covariate")
    fewer = trial[(trial["n"] != lacking) | (trial["arm"] == 1)]
    assert "control arm" in note(analyze(fewer, slopes="by-arm", **coding), "one_arm_covariate")
