"""Where the pairs' variances come from: each unit's own, the pooled one, or the user."""

import numpy as np
import pandas as pd
import pytest
from support import (
    ADJUSTED_IN_R,
    analyze,
    analyze_reference,
    assert_same,
    make_trial,
    note,
    refusal,
    row,
)

import paircal


def test_the_pooled_covariance_matches_lm_and_sandwich():
    result = analyze_reference(covariates="age", within_variance="pooled")
    found = result.differences["calibrated"].matrix
    np.testing.assert_allclose(found, ADJUSTED_IN_R["pooled_covariance"], rtol=1e-8)


def test_a_unit_with_no_events_makes_it_the_default():
    trial = make_trial(family="binomial")
    assert analyze(trial, family="binomial").design["within_variance"] == "own"
    trial.loc[trial["cluster"] == 1, "y"] = 0
    result = analyze(trial, family="binomial")
    assert result.design["within_variance"] == "pooled"
    assert_same(result, analyze(trial, family="binomial", within_variance="pooled"))
    assert "pooled within-cluster" in note(result, "empty_clusters")
    assert row(result, "bayes_exact")["caution"] is None


def test_with_an_exposure_it_is_per_unit_of_that():
    options = {
        "family": "poisson",
        "exposure": "t",
        "within_variance": "pooled",
        "covariates": None,
    }
    trial = make_trial(family="poisson")
    trial["t"] = np.random.default_rng(1).uniform(1, 3, len(trial))
    totals = trial.groupby(["pair", "arm", "cluster"], as_index=False)[["y", "t"]].sum()
    by_exposure = (1 / totals["t"].to_numpy()).reshape(-1, 2).sum(axis=1)
    overall = totals["y"].sum() / totals["t"].sum()
    np.testing.assert_allclose(analyze(totals, **options).pairs["se"] ** 2, overall * by_exposure)
    expected = trial["t"] * (totals["y"] / totals["t"]).to_numpy()[trial["cluster"] - 1]
    pooled = ((trial["y"] - expected) ** 2).sum() / trial["t"].sum()
    pooled *= len(trial) / (len(trial) - 14)
    np.testing.assert_allclose(analyze(trial, **options).pairs["se"] ** 2, pooled * by_exposure)


def deaths(seed=1, clusters=40, people=300):
    """Synthetic person-time, in which a death ends the follow-up, now and then within a day."""
    generator = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), people)
    lives = generator.exponential(1 / generator.gamma(9, 0.05 / 9, clusters)[cluster])
    lives[:: 10 * people] = 0.001
    rows = {"y": 1.0 * (lives < 2), "t": np.minimum(lives, 2), "x": generator.random(len(lives))}
    return pd.DataFrame({"pair": cluster // 2, "cluster": cluster, "arm": cluster % 2} | rows)


@pytest.mark.parametrize("covariates", [None, "x"])
def test_person_time_gives_about_what_its_sums_by_cluster_do(covariates):
    trial = deaths()
    totals = trial.groupby(["pair", "arm", "cluster"], as_index=False)[["y", "t"]].sum()
    options = {"family": "poisson", "exposure": "t", "within_variance": "pooled"}
    by_person = analyze(trial, **options, covariates=covariates)
    summed = analyze(totals, **options, covariates=None)
    np.testing.assert_allclose(by_person.pairs["se"][-20:], summed.pairs["se"], rtol=0.05)
    variation = [each.clusters["between_cluster_cv"] for each in (by_person, summed)]
    np.testing.assert_allclose(*variation, rtol=0.05)


def test_a_lone_person_borrows_the_variance_of_as_much_exposure():
    trial = deaths(clusters=14)
    trial = trial[(trial["cluster"] != 3) | (trial.groupby("cluster").cumcount() == 0)].copy()
    trial.loc[trial["cluster"] == 3, ["y", "t"]] = 1, 0.1
    options = {"family": "poisson", "exposure": "t", "covariates": None, "pair": None}
    own, pooled = (
        analyze(trial, **options, unmatched=True, within_variance=kind).cluster_means
        for kind in ("own", "pooled")
    )
    lone = own["outcomes"] == 1
    assert own["se"][lone].item() == pytest.approx(pooled["se"][lone].item())


@pytest.mark.parametrize("exposure", [None, "t"])
def test_counts_that_are_constant_within_clusters_give_no_two_level_rows(exposure):
    trial = make_trial(family="poisson")
    trial["t"] = 0.3 * (1 + trial.index % 3)
    trial["y"] = (1 + trial["cluster"] % 5) * (1 + trial.index % 3 if exposure else 1)
    result = analyze(trial, family="poisson", exposure=exposure)
    assert "calibrated outcomes vary too little" in note(result, "no_variance")
    assert result.estimates["tau2"].isna().all()


@pytest.fixture
def summaries():
    se = np.array([0.5, 0.3, 0.6, 0.2, 0.4, 0.7])
    return pd.DataFrame({"yi": [1, 0.2, 0.9, 0.4, -0.3, 1.5], "sei": se, "vi": se**2})


def test_pool_takes_variances_and_refuses_a_mix_up(summaries):
    def pool(**options):
        return paircal.pool(summaries, estimate="yi", sampling=False, **options)

    assert_same(pool(variance="vi"), pool(se="sei"))
    assert_same(
        paircal.pool(summaries["yi"], variance=summaries["vi"], sampling=False), pool(se="sei")
    )
    assert not [
        each
        for r in (pool(variance="vi"), pool(se="sei"))
        for each in r.notes
        if each.severity == "warning"
    ]
    assert "Give it as `variance`" in refusal(pool, se="vi")
    assert "Give it as `se`" in refusal(pool, variance="sei")
    assert pool(se="vi", as_is="vi").differences["pooled"].variances == pytest.approx(
        summaries["vi"] ** 2
    )


def test_pool_without_variances_gives_the_rows_that_need_none(summaries, tmp_path):
    result = paircal.pool(summaries["yi"], sampling=False, out=tmp_path)
    assert list(result.estimates["method"]) == ["mean", "mean_permutation"]
    assert row(result, "mean")["se"] == pytest.approx(summaries["yi"].sem())
    assert "no standard errors" in note(result, "no_variance")
    assert paircal.load(tmp_path) == result
