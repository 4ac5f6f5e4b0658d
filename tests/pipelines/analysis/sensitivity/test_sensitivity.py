import json

import numpy as np
import pytest
from support import REFERENCE, ROLES, SHARED, analyze, make_strata, needs_shared, note

import paircal

GUIDED = {"estimate": "calibrated_difference", "se": "calibrated_se", "sampling": False}


def test_priors_match_bayesmeta():
    expected = json.loads((REFERENCE / "bayesmeta.json").read_text())["priors"]
    result = paircal.sensitivity(
        paircal.guided_care(), prior=list(expected), **GUIDED, as_published=True
    )
    for prior, found in result.sensitivity.set_index("prior").iterrows():
        assert dict(found[list(expected[prior])]) == pytest.approx(expected[prior], abs=0.003)


@pytest.mark.parametrize("primary", ["mean", "mean_permutation", "reml", "bayes_exact"])
def test_leaving_out_equals_a_new_analysis_by_the_primary_method(trial, primary):
    result = paircal.sensitivity(trial, **ROLES, covariates="x,g", sampling=False, primary=primary)
    found = result.variations.set_index("label")
    for label, other in {
        "without pair 3": analyze(trial[trial["pair"] != 3], primary=primary),
        "without x": analyze(trial, covariates="g", primary=primary),
        "without any (crude)": analyze(trial, covariates=None, primary=primary),
    }.items():
        for field in ("estimate", "lower", "upper"):
            expected = np.array(vars(other.primary)[field], dtype=float)
            assert found.loc[label, field] == pytest.approx(expected, nan_ok=True)


def test_the_default_priors_scale_with_the_data():
    table = paircal.guided_care()
    usual, scaled = (paircal.sensitivity(t, **GUIDED).sensitivity for t in (table, table * 1000))
    np.testing.assert_allclose(
        scaled[["lower", "tau_median"]] / 1000, usual[["lower", "tau_median"]]
    )


@pytest.mark.parametrize("limit", ["lower", "upper"])
def test_the_probability_beyond_a_limit_of_the_interval(limit):
    table, options = paircal.guided_care(), GUIDED | {"prior": "jeffreys"}
    threshold = paircal.sensitivity(table, **options).sensitivity[limit][0]
    result = paircal.sensitivity(table, **options, threshold=threshold)
    assert result.sensitivity["probability_beyond"][0] == pytest.approx(0.025)


@pytest.mark.parametrize(
    ("second", "words"),
    [("half-normal:0.2", "does not change with the prior"), ("log-normal:3,0.1", "changes with")],
)
def test_a_sentence_says_whether_the_conclusion_changes(second, words):
    result = paircal.sensitivity(
        [1, 2, 1.5, 2.5, 1.2], se=[1] * 5, prior=["half-normal:0.1", second], sampling=False
    )
    assert words in result.conclusion.sentence.split(". ")[-2]
    assert result.conclusion.sentence in " ".join(str(result).split())


def test_the_sceptic_and_the_enthusiast_replace_the_users_prior():
    flat, own = (
        paircal.sensitivity(paircal.guided_care(), **GUIDED, effect_prior=belief).variations
        for belief in ("flat", "normal:0,0.2")
    )
    assert own.query("kind == 'effect_prior'").equals(flat.query("kind == 'effect_prior'"))


def test_what_does_not_exist_is_named():
    priors = ["uniform-shrinkage", "jeffreys", "uniform"]
    result = paircal.sensitivity([1, 3], se=[1, 2], prior=priors, sampling=False)
    assert result.sensitivity["estimate"].isna().tolist() == [False, True, True]
    assert result.sensitivity["lower"].isna().tolist() == [False, False, True]
    assert "the prior uniform does not exist" in note(result, "no_posterior")
    assert "the effect's mean" in note(result, "no_moment")


def test_a_prior_of_your_own_equals_the_built_in_one():
    own = paircal.custom_prior("mine", lambda tau, xp: -xp.log1p((tau / 2) ** 2))
    result = paircal.sensitivity(paircal.guided_care(), prior=[own, "half-cauchy:2"], **GUIDED)
    values = result.sensitivity[["estimate", "se", "lower", "upper", "tau_median"]].to_numpy()
    np.testing.assert_allclose(values[0], values[1])


@pytest.mark.parametrize("primary", ["mean", "reml"])
@pytest.mark.parametrize("weights", ["pairs", "clusters", "participants", "cluster-size"])
def test_leaving_out_a_cluster_equals_a_new_crude_analysis(weights, primary):
    trial = make_strata(layout=[(3, 2), (4, 6), (1, 2), (3, 3)])
    options = ROLES | {"pair": None, "stratum": "stratum", "cluster_covariates": "z"}
    options |= {"weights": weights, "primary": primary, "sampling": False}
    lines = paircal.sensitivity(trial, **options).variations.set_index("label")
    # The 16th is its stratum's only control.
    for cluster in (1, 9, 16):
        other = paircal.analyze(trial[trial["cluster"] != cluster], **options).primary
        found = lines.loc[f"without cluster {cluster}"]
        assert (found["estimate"], found["lower"]) == pytest.approx((other.estimate, other.lower))


@needs_shared
def test_a_covariate_is_said_to_matter_only_if_it_does_to_the_primary_result():
    options = {"outcome": "laz", "arm": "arm", "pair": "pair", "sampling": False}
    file, covariates = SHARED / "data" / "washb_growth.csv", ["momheight", "sex", "momeduy"]
    result = paircal.sensitivity(file, **options, covariates=covariates)
    without = paircal.analyze(file, **options, covariates=covariates[1:]).primary
    changes = (without.p_value < 0.05) != (result.primary.p_value < 0.05)
    assert ("without momheight" in result.conclusion.sentence) == changes
