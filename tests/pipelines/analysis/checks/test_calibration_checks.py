"""The calibration's mix, the robust means, and the warnings that go with them."""

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_agrees, make_strata, make_trial, note, row, stratified

INTERVAL = ("estimate", "lower", "upper", "se")


@pytest.mark.parametrize(
    ("design", "weights", "by_rows"),
    [
        ({}, "pairs", True),
        ({}, "participants", True),
        ({}, "clusters", False),
        ({}, "cluster-size", True),
        ({"pair": None, "stratum": "pair"}, "pairs", False),
        ({"pair": None, "stratum": "pair"}, "participants", False),
        ({"pair": None, "stratum": "pair"}, "clusters", False),
        ({"pair": None, "stratum": "pair"}, "cluster-size", True),
    ],
)
@pytest.mark.parametrize("published", [False, True])
def test_the_mix_follows_the_estimand(design, weights, by_rows, published):
    by_rows = by_rows if published else weights == "cluster-size"
    trial = make_trial(size=(5, 60))
    trial["y"] = trial["x"] + trial["cluster"] + np.sin(trial.index) * 1e-9
    options = {"covariates": "x", "weights": weights, "as_published": published, "as_is": "y"}
    pairs = analyze(trial, **options, **design).pairs
    points = trial if by_rows else trial.groupby("cluster")[["pair", "x"]].mean()
    expected = points.groupby("pair")["x"].mean() + 2 * np.arange(7) + 1
    found = pairs.query("analysis == 'calibrated'")["mean_control"]
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_where_clusters_count_equally_a_population_changes_nothing(family):
    trial = make_strata(family=family)
    trial["served"] = 100 * trial["cluster"]
    options = {"family": family, "methods": "mean"}
    plain, served = (stratified(trial, **options, population=p) for p in (None, "served"))
    pd.testing.assert_frame_equal(plain.estimates, served.estimates)
    assert "changed nothing" in note(served, "unused_population")


def test_for_counts_the_robust_means_are_observed_less_expected():
    trial = make_strata(layout=[(6, 5)], family="poisson")
    result = stratified(trial, family="poisson", covariates="x", unmatched=True)
    from statsmodels.formula.api import poisson

    slope = poisson("y ~ C(cluster) + x", trial).fit(disp=False).params["x"]
    clusters = trial.assign(risk=np.exp(slope * trial["x"])).groupby("cluster")
    clusters = clusters[["arm", "y", "risk"]].mean()
    of_arms = clusters.groupby("arm").transform("mean")
    level = of_arms["y"] / of_arms["risk"]
    robust = clusters["y"] + level * (clusters["risk"].mean() - clusters["risk"])
    by_arm = robust.groupby(clusters["arm"])
    expected = {"estimate": by_arm.mean().diff()[1], "se": (by_arm.sem() ** 2).sum() ** 0.5}
    assert_agrees(row(result, "mean"), expected, 1e-6)


def test_the_robust_means_take_trials_and_exposures_as_the_rows_they_stand_for():
    trial = make_trial(family="binomial")
    keys = ["pair", "cluster", "arm", "g"]
    counts = trial.groupby(keys, as_index=False)["y"].agg(y="sum", n="size")
    for family, column in (("binomial", "trials"), ("poisson", "exposure")):
        options = {"family": family, "covariates": "g", "methods": "mean"}
        by_row = row(analyze(trial, **options), "mean")
        grouped = row(analyze(counts, **options, **{column: "n"}), "mean")
        assert_agrees(grouped, {name: by_row[name] for name in INTERVAL}, 1e-6)


def test_the_robust_means_follow_the_contrast_and_rubins_rules():
    sets = [make_trial(family="binomial").assign(m=m) for m in (1, 2)]
    sets[1]["y"] = sets[1]["y"].mask(sets[1].index % 7 == 0, 1)
    options = {"family": "binomial", "scale": "odds-ratio"}
    each = [row(analyze(one, **options), "mean")["estimate"] for one in sets]
    both = analyze(pd.concat(sets), **options, imputation="m", contrast="control-intervention")
    assert row(both, "mean")["estimate"] == pytest.approx(np.prod(each) ** -0.5)


def test_an_arm_with_no_events_keeps_its_risk_of_0():
    trial = make_trial(family="binomial")
    result = analyze(trial.assign(y=trial["y"] * trial["arm"]), family="binomial")
    assert result.arms.query("arm == 'control'")["mean"].tolist() == [0, 0]


def test_a_calibration_that_costs_precision_names_the_covariate():
    trial, generator = make_trial(pairs=12), np.random.default_rng(0)
    assert not note(analyze(trial), "calibration_costs")
    within = generator.normal(size=len(trial))
    trial = trial.assign(
        y=trial["y"] + within, w=within + generator.normal(0, 3, 25)[trial.cluster]
    )
    trial["constant"] = trial["pair"] + trial["x"]
    result = analyze(trial, covariates="x,constant,g,w")
    assert "overlap least in w," in note(result, "calibration_costs")


def test_separation_gives_no_negative_variance():
    trial = make_trial(247, 2, "binomial", size=(3, 8))
    result = analyze(trial, family="binomial", pair=None, unmatched=True)
    assert (result.differences["calibrated"].variances >= 0).all()
    assert result.primary.se > 0


@pytest.mark.parametrize(("people", "warned"), [(2, True), (3, False)])
def test_tiny_clusters_are_noted(people, warned):
    trial = make_trial()
    trial = trial[(trial["cluster"] != 3) | (trial.groupby("cluster").cumcount() < people)]
    assert ("in 1 cluster" in note(analyze(trial), "identifiable_clusters")) == warned
