"""Two-level ratios, probabilities, and a primary method other than `mean`."""

import json
import re
import shlex
from pathlib import PurePath

import numpy as np
import pytest
from scipy.special import logit
from support import NUMBERS, ROLES, analyze, make_strata, make_trial, note, refusal, row, stratified

import paircal
from paircal.pipelines.account.command import command_line
from paircal.pipelines.results.content import Provenance

EVENTS = make_trial(3, 12, "binomial")
RATIO = {"family": "binomial", "scale": "ratio"}
TABLE_1 = {"estimate": "calibrated_difference", "se": "calibrated_se", "sampling": False}


def report(result, command, folder):
    return " ".join(command("report", result.save(folder), "--text").out.split())


@pytest.mark.parametrize(("scale", "link"), [("ratio", np.log), ("odds-ratio", logit)])
def test_the_linearised_pairs_average_to_the_log_ratio(scale, link):
    result = analyze(EVENTS, family="binomial", scale=scale)
    control, intervention = result.arms.query("analysis == 'calibrated'")["mean"]
    expected = link(intervention) - link(control)
    assert result.differences["calibrated"].values.mean() == pytest.approx(expected)
    assert set(result.estimates["scale"]) == set(result.predictions["scale"]) == {scale}
    assert (result.pair_effects["lower"] > 0).all()
    plain = analyze(
        EVENTS,
        family="binomial",
        scale=scale,
        two_level_scale="difference",
        within_variance="pooled",
    )
    assert result.pairs.equals(plain.pairs)
    assert "† The risk difference" in str(plain)


def test_reversing_the_contrast_inverts_the_ratio_and_mirrors_the_probabilities():
    options = RATIO | {"cluster_covariates": "z", "effect_prior": "cauchy:0,0.5"}
    options |= {"methods": "reml,bayes_exact"}
    trial = make_strata(family="binomial")
    one = stratified(trial, **options, threshold=1.25, rope=(0.9, 1.2))
    other = stratified(
        trial, **options, threshold=0.8, rope=(1 / 1.2, 1 / 0.9), contrast="control-intervention"
    )
    for method in ("reml", "bayes_exact"):
        assert row(one, method)["lower"] == pytest.approx(1 / row(other, method)["upper"])
    mirrored = other.probabilities.assign(above_null=lambda table: 1 - table["above_null"])
    columns = ["above_null", "beyond_threshold", "within_rope", "bayes_factor"]
    np.testing.assert_allclose(one.probabilities[columns], mirrored[columns], rtol=1e-6)


def test_a_ratio_ignores_the_units_and_identical_imputations():
    trial, options = make_trial(2, 9, "poisson").assign(t=1.0), RATIO | {"family": "poisson"}
    expected = row(analyze(trial, **options, exposure="t"), "bayes_exact")
    found = row(analyze(trial.assign(t=365.0), **options, exposure="t"), "bayes_exact")
    assert [found[name] for name in NUMBERS] == pytest.approx([expected[name] for name in NUMBERS])
    twice = trial.loc[trial.index.repeat(2)].assign(m=np.tile([1, 2], len(trial)))
    found = row(analyze(twice, **options, exposure="t", imputation="m"), "bayes_exact")
    assert found["lower"] == pytest.approx(expected["lower"])


def test_the_intervals_limits_have_the_tail_probabilities():
    exact = row(analyze(EVENTS, **RATIO), "bayes_exact")
    result = analyze(
        EVENTS, **RATIO, threshold=exact["upper"], rope=[exact["lower"], exact["upper"]]
    )
    found = result.probabilities.iloc[-1]
    assert (found["beyond_threshold"], found["within_rope"]) == pytest.approx((0.025, 0.95))


def test_a_sensitivity_analysis_of_a_ratio_is_in_ratios():
    columns = {"outcome": "y", "arm": "arm", "pair": "pair", "covariates": "x", "sampling": False}
    options = columns | RATIO | {"threshold": 0.8, "prior": "half-normal:0.5"}
    options |= {"primary": "bayes_exact"}
    result = paircal.sensitivity(EVENTS, **options, effect_prior=["normal:0,0.5", "flat"])
    baseline, lines = result.sensitivity.iloc[0], result.variations.set_index("label")
    assert baseline["upper"] == pytest.approx(row(result, "bayes_exact")["upper"])
    assert baseline["probability_beyond"] == result.probabilities["beyond_threshold"].iloc[-1]
    flat = row(paircal.analyze(EVENTS, **options), "bayes_exact")
    assert lines.loc["flat", "lower"] == pytest.approx(flat["lower"])
    without = row(
        paircal.analyze(EVENTS.query("pair != 4"), **options, effect_prior="normal:0,0.5"),
        "bayes_exact",
    )
    assert lines.loc["without pair 4", "estimate"] == pytest.approx(without["estimate"])
    assert "enthusiastic, normal:-0.223,0.136 (ratio 0.8, 95% from 0.613 to 1.04)" in lines.index
    side = "lies above 1" if baseline["lower"] > 1 else "includes 1"
    assert side in result.conclusion.sentence


def test_gamma_is_the_weighted_slope_on_the_se_when_tau_is_0():
    se = np.linspace(0.5, 2, 8)
    values = 1 + 0.7 * se + np.random.default_rng(0).normal(0, 0.1, 8)
    result = paircal.sensitivity(
        values, se=se, prior="half-normal:1e-6", sampling=False, as_published=True
    )
    (slope, _), covariance = np.polyfit(se, values, 1, w=1 / se, cov="unscaled")
    found = result.se_slopes.iloc[0]
    assert (found["estimate"], found["se"]) == pytest.approx((slope, covariance[0, 0] ** 0.5))


def test_a_bayesian_primary_row_has_a_credible_interval_and_no_p_value(command, tmp_path):
    options = RATIO | {"subgroups": "g", "effect_prior": "normal:0,1"}
    usual, result = analyze(EVENTS, **options), analyze(EVENTS, **options, primary="bayes_exact")
    assert (result.primary.method, result.primary.p_value) == ("bayes_exact", None)
    assert result.primary.lower == row(usual, "bayes_exact")["lower"]
    assert result.estimates["primary"].sum() == 1
    assert "credible interval" in result.headline
    assert "p =" not in result.headline
    assert result.subgroups.equals(usual.subgroups)
    text = report(result, command, tmp_path)
    assert "The primary analysis estimated the risk ratio" in text
    assert "This rests on the design-based estimate" in text
    assert "The primary estimate was" not in text
    assert paircal.load(tmp_path) == result


def test_a_caution_on_the_primary_row_is_a_warning():
    wide = {"se": [0.1] * 5, "sampling": False, "as_published": True}
    for primary, severity in (("mean", "info"), ("bayes_exact", "warning")):
        notes = paircal.pool([1, 5, -3, 8, 0], **wide, primary=primary).notes
        assert {each.severity for each in notes if each.code == "narrow_prior"} == {severity}


def test_a_two_level_primary_row_without_a_tau_is_not_said_to_weigh_pairs_equally():
    shown = " ".join(str(analyze(make_trial(), primary="ml_permutation")).split())
    assert "weighing each pair by its precision" in shown


def test_a_caution_on_another_analysis_stays_a_note():
    trial = make_trial(2, 6)
    result = analyze(
        trial.assign(y=trial["y"] + trial["cluster"] % 5), primary="bayes_exact", as_published=True
    )
    crude, calibrated = (each.severity for each in result.notes if each.code == "narrow_prior")
    assert (crude, calibrated) == ("info", "warning")


def test_the_terminal_names_the_priors_and_the_command_repeats_the_run(command, tmp_path):
    paircal.guided_care().to_csv(file := tmp_path / "pairs.csv", index=False)
    options = {"effect_prior": ["0.8*normal:4,0.7 + 0.2*normal:0,5", "flat"], "rope": (-1, 1)}
    result = paircal.sensitivity(file, **TABLE_1, **options, threshold=-2, primary="bayes_exact")
    shown = " ".join(str(result).split())
    assert "on τ, uniform-shrinkage; on the effect, 0.8*normal:4,0.7 + 0.2*normal:0,5." in shown
    assert "depends on the prior's width" in shown
    line = command_line(Provenance(**result.to_dict()["run"]))
    words = map(PurePath, shlex.split(line)[3:])
    again = json.loads(command("sensitivity", file, *words, "--json").out)
    assert (again["probabilities"], again["variations"]) == tuple(
        result.to_dict()[name] for name in ("probabilities", "variations")
    )


def test_a_plan_takes_them_all_and_leaves_a_bayesian_outcome_out_of_holm(tmp_path):
    EVENTS.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'data = "trial.csv"\narm = "arm"\npair = "pair"\nsampling = false\n'
        '[[outcomes]]\noutcome = "x"\nholm = true\n'
        '[[outcomes]]\noutcome = "y"\nfamily = "binomial"\nprimary = "bayes_exact"\n'
        'two-level-scale = "ratio"\neffect-prior = "student-t:3,0,0.5"\nthreshold = 1.2\n'
        'rope = [0.9, 1.1]\nsensitivity = true\neffect-priors = ["flat"]\n'
    )
    plan = paircal.run(tmp_path / "plan.toml")
    assert list(plan.summary["method"]) == ["mean", "bayes_exact"]
    assert plan.results["y"].probabilities.drop(columns="better_than_margin").notna().all(axis=None)
    assert "flat" in set(plan.results["y"].variations["label"])
    both = analyze(EVENTS, outcome=["x", "y"], covariates=None, primary="bayes_exact")
    assert not both.summary["holm"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rope": "1,-1"}, "first limit must be below"),
        ({"rope": "1"}, "two finite numbers"),
        (RATIO | {"threshold": 0}, "is a ratio, and must be above 0"),
        (RATIO | {"rope": (-1, 1)}, "is a ratio, and must be above 0"),
        (RATIO | {"within_variance": "own"}, "needs the pooled variance"),
        ({"two_level_scale": "odds-ratio"}, "needs `family"),
        ({"primary": "bayes"}, "is sampled"),
        ({"primary": "reml", "methods": "mean"}, "would not be run"),
        ({"primary": "bayes_exat"}, "Did you mean"),
        ({"primary": "profile", "cluster_covariates": "z"}, "no profile with `cluster_covariates`"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(paircal.InputError, match=message):
        analyze(EVENTS.assign(z=EVENTS["cluster"] % 5), **options)


def test_a_ratio_needs_events_in_both_arms_and_participants_rows():
    with pytest.raises(paircal.InputError, match="no log ratio to model"):
        analyze(EVENTS.assign(y=EVENTS["y"] * EVENTS["arm"]), **RATIO, primary="reml")
    with pytest.raises(paircal.InputError, match="not an option of pool"):
        paircal.pool(paircal.guided_care(), **TABLE_1, two_level_scale="ratio")
    with pytest.raises(paircal.InputError, match="would not be run: without"):
        paircal.pool([1, 2, 4], primary="bayes_exact", sampling=False)


def test_a_log_ratios_prior_centred_on_one_is_refused():
    assert "centre it on 0" in refusal(analyze, EVENTS, **RATIO, effect_prior="normal:1,1")
    assert analyze(EVENTS, **RATIO, effect_prior="normal:0.993,1").primary.estimate > 0
    given = {**ROLES, **RATIO, "effect_prior": ["normal:0,1", "normal:1,1"], "sampling": False}
    assert "centre it on 0" in refusal(paircal.sensitivity, EVENTS, **given)


def test_a_range_without_a_bayesian_method_is_pointed_out():
    without = analyze(EVENTS, methods="mean", rope="-0.1,0.1")
    assert "no Bayesian method" in note(without, "not_available")


@pytest.mark.parametrize(
    ("name", "as_points", "as_proportion"),
    [
        ("threshold", 5, 0.05),
        ("rope", "-2,2", "-0.02,0.02"),
        ("effect_prior", "normal:5,2", "normal:0.05,2"),
    ],
)
@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_a_risk_difference_given_in_percentage_points_is_refused(
    family, name, as_points, as_proportion
):
    message = refusal(analyze, EVENTS, family=family, **{name: as_points})
    assert re.search(rf"`{name}`.* percentage points, give -?0\.0[25]\.", message)
    assert analyze(EVENTS, family=family, **{name: as_proportion}).primary.se > 0
    assert analyze(make_trial(), **{name: as_points}).primary.se > 0


def test_the_probabilities_of_a_risk_difference_are_in_the_headlines_units():
    text = " ".join(
        str(analyze(EVENTS, family="binomial", threshold=0.07, rope="-0.02,0.02")).split()
    )
    assert "above 7 percentage points" in text
    assert "between -2 and 2 percentage points" in text


def test_a_primary_test_that_has_no_interval_still_gives_its_p_value():
    result = analyze(EVENTS, primary="mean_permutation", weights="cluster-size")
    assert result.primary.lower is None
    assert f"p = {result.primary.p_value:.3f}" in result.headline
