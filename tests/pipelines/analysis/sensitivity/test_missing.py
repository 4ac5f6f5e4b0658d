"""The tipping point for missing outcomes, against reruns on shifted data."""

import numpy as np
import pytest
from statsmodels.formula.api import logit
from support import ROLES, analyze, assert_agrees, make_trial, note, row

import paircal
from paircal.pipelines.analysis.prepared_run import prepare_rows
from paircal.pipelines.analysis.sensitivity.missing_scenarios import vary_missing
from paircal.pipelines.results.tables import MissingTipping


def with_gaps(family="gaussian", effect=0.0):
    trial = make_trial(2, 12, family)
    lost = np.random.default_rng(1).random(len(trial)) < 0.1 + 0.1 * trial["arm"]
    y = trial["y"] + (5 + effect * trial["arm"]) * (family == "gaussian")
    return trial.assign(y=y.mask(lost), z=np.sin(trial["cluster"]))


@pytest.mark.parametrize("effect", [0.6, -0.4], ids=["clear", "unclear"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": "ratio", "weights": "cluster-size", "contrast": "control-intervention"},
        {"scale": "geometric-ratio", "cluster_covariates": "z"},
        {"covariates": "x,g", "cluster_covariates": "z", "weights": "participants"},
    ],
)
def test_a_rerun_on_the_shifted_data_ends_at_no_effect(options, effect):
    trial, options = with_gaps(effect=effect), {"covariates": None} | options
    result = paircal.sensitivity(trial, **ROLES, **options, sampling=False)
    units, no_effect = trial.groupby("cluster")["y"], float("scale" in options)
    assert list(result.missing_tipping["arm"]) == ["control", "intervention"]

    def limits(arm, shift):
        moved = shift * (trial["arm"] == arm)
        y = trial["y"].fillna(units.transform("mean") + moved)
        if options["covariates"]:
            # Filled-in outcomes would move the slopes, which the definition holds as they are.
            y = trial["y"] + moved * (1 - units.transform("count") / units.transform("size"))
        found = row(analyze(trial.assign(y=y), **options, methods="mean"), "mean")
        return np.array([found["lower"], found["upper"]]) - no_effect

    for arm, shift in enumerate(result.missing_tipping["shift"]):
        assert np.abs(limits(arm, shift)).min() < 1e-8
        for nearer in (0.98 * shift, -0.98 * shift):
            assert (np.sign(limits(arm, nearer)) == np.sign(limits(arm, 0))).all()


def test_a_binary_outcome_has_extremes_and_may_need_an_impossible_risk():
    trial = with_gaps("binomial")
    trial["y"] = trial["y"].mask(
        (trial["arm"] == 1) & trial["y"].notna() & (trial.index % 4 > 0), 1
    )
    options = {"family": "binomial", "covariates": None}
    result = paircal.sensitivity(trial, **ROLES, **options, sampling=False, prior="dumouchel")
    for arm, extreme in enumerate(result.to_dict()["missing_extremes"]):
        filled = trial.assign(y=trial["y"].fillna(1.0 * (trial["arm"] == arm)))
        expected = row(analyze(filled, **options), "mean")
        assert_agrees(extreme, {name: expected[name] for name in ("estimate", "lower", "upper")})
    assert len(result.missing_extremes) == 2
    control = result.missing_tipping.iloc[0]
    assert control["implied_mean"] > 1
    assert not control["possible"]
    assert "an impossible risk, above 1." in " ".join(str(result).split())


def test_over_a_twentieth_missing_gives_each_arms_share():
    trial = make_trial(size=(20, 21))
    assert not note(analyze(trial.assign(y=trial["y"].mask(trial.index < 14))), "many_missing")
    result = analyze(trial.assign(y=trial["y"].mask(trial.index < 15)))
    assert "10.7% of the control arm and 0.0% of the intervention" in note(result, "many_missing")


def test_after_calibration_the_missing_are_expected_to_be_like_those_with_their_covariates():
    trial = make_trial(2, 12, "binomial", (60, 70))
    trial["high"] = 1.0 * (trial["x"] > 0.5)
    trial["y"] = trial["y"].mask((trial["high"] == 1) & (trial.index % 2 == 0))
    options = {"family": "binomial", "covariates": "high", "scale": "geometric-ratio"}
    options |= {"as_published": True}
    result = paircal.sensitivity(trial, **ROLES, **options, sampling=False, prior="dumouchel")
    fit = logit("y ~ C(cluster) + high", trial).fit(disp=False)
    lost, tipping = trial[trial["y"].isna()], result.missing_tipping
    predicted = fit.predict(lost).groupby(lost["arm"]).mean()
    np.testing.assert_allclose(tipping["implied_mean"] - tipping["shift"], predicted, rtol=1e-6)
    filled = trial.assign(y=trial["y"].fillna(1.0 * trial["arm"]))
    expected = row(analyze(filled, **options), "mean")
    assert_agrees(result.missing_extremes.iloc[1], {n: expected[n] for n in ("estimate", "lower")})


def test_lost_clusters_count_as_missing_and_are_told_from_pairs_with_one_arm():
    trial = make_trial(2, 13, "binomial", (20, 21))
    trial["y"] = trial["y"].mask(trial["cluster"].isin([2, 4, 6, 8]) | (trial.index == 170))
    options = {"family": "binomial", "sampling": False, "prior": "dumouchel"}
    result = paircal.sensitivity(trial[trial["cluster"] != 26], **ROLES, **options)
    warnings = {each.code: each.message for each in result.notes if each.severity == "warning"}
    assert "0.4% of the control arm and 33.3% of the intervention" in warnings["many_missing"]
    assert "4 pairs (160 participants) that lost a cluster" in warnings["dropped_pairs"]
    assert "1 pair (20 participants) with no cluster in one arm: 13" in warnings["dropped_pairs"]
    assert result.flow["pairs"].tolist()[-4:] == [13, 12, 8, 8]
    text = " ".join(str(result).split())
    assert "is for the 8 pairs analysed. It leaves out 4 lost clusters, and so 4 pairs" in text
    assert "intervention arm's missing outcomes (33.3% of it) are in lost clusters" in text
    assert "(0.6% of it there, and 0.4% in all)" in text
    assert len(paircal.plot_missing(result).axes[0].get_legend_handles_labels()[1]) == 1


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_an_arm_is_said_to_be_unable_to_tip_only_if_no_filling_in_does(family):
    options, seen = {"family": family, "covariates": None, "methods": "mean"}, set()

    def conclusion(trial):
        found = analyze(trial, **options).primary
        return found.lower > 0, found.upper < 0

    for seed in range(12):
        trial, generator = make_trial(seed, 6, family), np.random.default_rng(seed)
        risk = generator.beta(1, 5, 13)[trial["cluster"]]
        trial["y"] = trial["y"].mask(generator.random(len(trial)) < risk)
        prepared = prepare_rows(trial, ROLES | options | {"sampling": False})
        for entry in vary_missing(prepared.study, prepared.primary, prepared.settings):
            if not isinstance(entry, MissingTipping):
                continue
            gaps = trial["y"].isna() & (trial["arm"] == (entry.arm == "intervention"))
            limits = (0, 1) if family == "binomial" else (0, 1000)
            filled = [conclusion(trial.assign(y=trial["y"].mask(gaps, each))) for each in limits]
            assert entry.possible or filled == [conclusion(trial)] * 2
            if entry.tips_if_all is not None:
                assert filled[int(entry.tips_if_all)] != conclusion(trial)
            seen.add((bool(entry.possible), entry.tips_if_all is not None))
    assert seen >= {(False, False), (True, False)}
    assert (True, True) in seen or family == "poisson"
