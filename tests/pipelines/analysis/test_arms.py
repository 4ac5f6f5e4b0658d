"""Each arm's result, the other scales, and the measures of clustering that CONSORT asks for."""

import numpy as np
import pandas as pd
import pytest
from support import (
    ADJUSTED_IN_R,
    analyze,
    analyze_reference,
    assert_agrees,
    make_trial,
    row,
)

import paircal


def test_each_arm_has_its_risk_and_counts():
    trial = make_trial(family="binomial")
    trial.loc[:2, "y"] = np.nan
    result = analyze(trial, family="binomial", covariates=None)
    for arm, entry in enumerate(result.to_dict()["arms"]):
        own = trial[trial["arm"] == arm]
        counts = {"participants": len(own), "outcomes": own["y"].count(), "events": own["y"].sum()}
        risk = own.groupby("cluster")["y"].mean().mean()
        assert_agrees(entry, counts | {"clusters": 7, "mean": risk})
        assert f"{risk:.1%}" in result.headline
        assert f"{own['y'].sum():.0f} events in {own['y'].count()} outcomes" in " ".join(
            str(result).split()
        )
    assert "and the risk ratio" in result.headline


@pytest.mark.parametrize("asked", ["difference", "geometric-ratio"])
def test_the_other_scales_are_what_asking_for_them_gives(asked):
    trial = make_trial(pairs=10, family="binomial")
    trial["z"] = np.sin(trial["cluster"])
    options = {"family": "binomial", "cluster_covariates": "z", "methods": "mean"}
    entries = analyze(trial, **options, scale=asked).to_dict()["scales"]
    assert {entry["scale"] for entry in entries} == {"difference", "ratio", "odds-ratio"} - {asked}
    for entry in entries:
        expected = row(analyze(trial, **options, scale=entry["scale"]), "mean", entry["analysis"])
        assert_agrees(entry, {name: expected[name] for name in ("estimate", "lower", "upper")})
    assert analyze(make_trial()).scales.empty


def test_the_icc_and_matching_match_r():
    even = analyze_reference(lambda trial: trial.groupby("clinic").head(14)).design
    assert [even["icc"], even["icc_lower"], even["icc_upper"]] == pytest.approx(
        ADJUSTED_IN_R["icc"]
    )
    names = ("matching_correlation", "matching_gain")
    assert_agrees(analyze_reference().design, {name: ADJUSTED_IN_R[name] for name in names})


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_between_cluster_cv_is_hayes_and_moultons(family):
    trial = make_trial(1, 20, family, (60, 90))
    trial["y"] += 5 * (family == "gaussian")
    clusters = trial.groupby(["pair", "arm", "cluster"])["y"].agg(y="sum", m="size", v="var")
    given = trial if family == "gaussian" else clusters.reset_index()
    options = {"binomial": {"trials": "m"}, "poisson": {"exposure": "m"}}.get(family, {})
    entry = analyze(given, family=family, covariates=None, **options).clusters.iloc[0]
    control = clusters.xs(0, level="arm")
    overall = control["y"].sum() / control["m"].sum()
    pooled = np.average(clusters["v"], weights=clusters["m"] - 1)
    one = {"gaussian": pooled, "binomial": overall * (1 - overall), "poisson": overall}[family]
    between = (control["y"] / control["m"]).var() - one * (1 / control["m"]).mean()
    assert entry["between_cluster_cv"] == pytest.approx(between**0.5 / overall)
    if family != "poisson":
        sizes = control["m"].agg(["mean", "std", "min", "median", "max"])
        assert list(entry.filter(like="size_")) == pytest.approx(list(sizes))


def test_the_true_matching_correlation_is_the_populations():
    keys = {"pairs": 2000, "cluster_size": 10, "icc": 0.2, "matching_correlation": 0.6}
    trial, _ = paircal.generate_trial(**keys)
    design = analyze(trial, outcome="synthetic_outcome", covariates=None, methods="mean").design
    assert design["true_matching_correlation"] == pytest.approx(0.6, abs=0.05)
    assert design["matching_correlation"] == pytest.approx(0.6 * 0.2 / (0.2 + 0.08), abs=0.05)


def extrapolated(low):
    """Risks that follow a covariate, which adjusting carries beyond the 0 or 1 that they near."""
    z = np.array([0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0, 6.0])
    events = np.array([1, 2, 1, 12, 2, 31, 1, 39, 2, 52, 1, 60])
    table = {"pair": np.arange(12) // 2, "cluster": range(12), "arm": np.arange(12) % 2, "z": z}
    return pd.DataFrame(table | {"y": events if low else 100 - events, "n": 100})


def test_no_ratio_of_impossible_means_is_given():
    options = {"family": "binomial", "trials": "n", "covariates": None, "cluster_covariates": "z"}
    options |= {"as_is": "z"}
    result = analyze(extrapolated(low=True), **options)
    assert result.arms["mean"].min() < 0
    assert set(result.scales["analysis"]) == {"crude"}
    assert "ratio" not in result.headline
    with pytest.raises(paircal.InputError, match="each must be a risk between 0 and 1"):
        analyze(extrapolated(low=False), **options, scale="ratio")
