"""--mixed-model, against lme4 and under changes that must not matter."""

import json
import sys

import mixedlm
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    REFERENCE,
    analyze,
    analyze_reference,
    assert_agrees,
    make_strata,
    make_trial,
    methods_paragraph,
    note,
    refusal,
    stratified,
)

import paircal

LME4 = json.loads((REFERENCE / "mixed.json").read_text())
STRATA, UNMATCHED = {"pair": None, "stratum": "third"}, {"pair": None, "unmatched": True}
EVENT = {"outcome": "synthetic_event", "family": "binomial"}
RATE = {"outcome": "synthetic_visits", "family": "poisson", "exposure": "years", "scale": "ratio"}
CASES = {
    "linear_pairs": {"covariates": "age"},
    "linear_cluster_mean": {"cluster_covariates": "age"},
    "linear_strata": STRATA | {"covariates": "age"},
    "risk_difference": UNMATCHED | EVENT,
    "logistic_pairs": EVENT | {"covariates": "age", "scale": "odds-ratio"},
    "logistic_strata": STRATA | EVENT | {"scale": "odds-ratio"},
    "poisson_rate": UNMATCHED | RATE | {"covariates": "age"},
}
ASKED = {"mixed_model": True, "methods": "mean"}


def mixed(result):
    [entry] = result.to_dict()["mixed_models"]
    return entry


@pytest.mark.parametrize("case", CASES)
def test_it_is_lme4s(case):
    result = analyze_reference(lambda t: t.assign(third=t["pair"] % 3), **ASKED | CASES[case])
    found, expected, design = mixed(result), LME4[case], result.design
    working = np.array([found[name] for name in ("estimate", "lower", "upper")])
    working = working if found["scale"] == "difference" else np.log(working)
    contrasts = (
        design["pairs"]
        if "pairs" in case or "mean" in case
        else design["clusters"] - design["pairs"]
    )
    df = contrasts - 1 - ("mean" in case)
    limits = expected["coefficient"] + expected["se"] * stats.t.ppf([0.5, 0.025, 0.975], df)
    np.testing.assert_allclose(working, limits, atol=2e-3 * expected["se"])
    assert found["cluster_sd"] == pytest.approx(expected["cluster_sd"], abs=5e-3 * expected["se"])
    assert found["df"] == df


def test_row_order_units_and_the_contrast_act_as_they_should(trial):
    usual = mixed(analyze(trial, **ASKED))
    other = trial.assign(y=1e4 * trial["y"] + 1e7, x=1e-5 * trial["x"]).sample(
        frac=1, random_state=0
    )
    found = mixed(analyze(other, contrast="control-intervention", **ASKED))
    expected = -1e4 * usual["estimate"], 1e4 * usual["se"], usual["p_value"]
    assert (found["estimate"], found["se"], found["p_value"]) == pytest.approx(expected, rel=1e-4)


def test_with_equal_clusters_it_is_the_paired_t_test():
    trial = paircal.generate_trial(pairs=12, icc=0.3, matching_correlation=0.5)[0]
    result = analyze(trial, outcome="synthetic_outcome", covariates=None, **ASKED)
    for name in ("estimate", "se", "p_value"):
        assert mixed(result)[name] == pytest.approx(getattr(result.primary, name), rel=1e-4)
    assert "is close to the primary one" in " ".join(str(result).split())
    assert "linear mixed model" in methods_paragraph(result)


@pytest.mark.parametrize("scale", ["difference", "odds-ratio"])
def test_counts_of_trials_give_what_their_rows_do(scale):
    trial = make_strata(family="binomial")
    counts = trial.groupby(["stratum", "cluster", "arm"])["y"].agg(y="sum", n="size").reset_index()
    options = ASKED | {"family": "binomial", "scale": scale, "covariates": None}
    found, expected = (
        mixed(stratified(counts, trials="n", **options)),
        mixed(stratified(trial, **options)),
    )
    assert_agrees(found, {name: expected[name] for name in ("estimate", "se", "df")}, rel=1e-3)


def test_imputations_are_combined_by_rubins_rules(trial):
    generator = np.random.default_rng(0)
    gaps = trial.index % 5 == 0
    sets = [
        trial.assign(y=trial["y"].mask(gaps, generator.normal(size=len(trial))), m=m)
        for m in (1, 2, 3)
    ]
    each = pd.DataFrame([mixed(analyze(one, **ASKED)) for one in sets])
    found = mixed(analyze(pd.concat(sets), imputation="m", **ASKED))
    total = (each["se"] ** 2).mean() + 4 / 3 * each["estimate"].var()
    assert (found["estimate"], found["se"] ** 2) == pytest.approx((each["estimate"].mean(), total))


def test_a_stratum_with_no_events_does_not_stop_it():
    trial = make_strata(family="binomial", layout=((3, 3),) * 4)
    trial.loc[trial["stratum"] == 4, "y"] = 0
    options = ASKED | {"family": "binomial", "scale": "odds-ratio", "covariates": None}
    found, without = (mixed(stratified(t, **options)) for t in (trial, trial.query("stratum < 4")))
    assert (found["estimate"], found["se"]) == pytest.approx(
        (without["estimate"], without["se"]), rel=2e-3
    )


@pytest.mark.parametrize(
    ("change", "scale", "words"),
    [
        (lambda t: t, "ratio", "A risk ratio has no mixed model"),
        (lambda t: t.assign(y=t["y"] * t["arm"]), "odds-ratio", "an arm has no events"),
        (lambda t: t.drop_duplicates("cluster"), "difference", "one row a cluster"),
    ],
)
def test_what_cannot_be_fitted_is_left_out_with_its_reason(change, scale, words):
    trial = change(make_trial(pairs=12, family="binomial"))
    result = analyze(trial, family="binomial", scale=scale, covariates=None, **ASKED)
    assert result.mixed_models.empty
    assert words in note(result, "no_mixed_model")


@pytest.mark.parametrize("admits_it", [True, False])
def test_a_fit_that_stopped_short_is_never_shown(monkeypatch, admits_it):
    glmer = mixedlm.glmer

    def stopping_short(*arguments, **options):
        fit = glmer(*arguments, **options)
        fit.beta[0] += 0.05
        fit.converged = not admits_it
        return fit

    monkeypatch.setattr(mixedlm, "glmer", stopping_short)
    result = analyze(make_trial(family="binomial"), family="binomial", scale="odds-ratio", **ASKED)
    assert result.mixed_models.empty
    assert "did not converge" in note(result, "no_mixed_model")


def test_a_rate_difference_has_none():
    result = analyze_reference(**ASKED | RATE | {"scale": "difference"})
    assert result.mixed_models.empty
    assert 'There is one for `scale="ratio"`' in note(result, "no_mixed_model")


def test_refusals(trial, monkeypatch):
    assert "does not go with `row_weights`" in refusal(
        analyze, trial.assign(w=1), row_weights="w", **ASKED
    )
    monkeypatch.setitem(sys.modules, "mixedlm", None)
    assert "pip install mixedlm" in refusal(analyze, trial, **ASKED)


def test_a_simulation_fits_it_in_strata_too():
    keys = {"strata": "2 of 3+3", "icc": 0.4, "replicates": 10, "workers": 1, "progress": False}
    table = paircal.simulate(**keys, covariates=0, methods="mixed_model").table
    assert table["bias"][1] == pytest.approx(table["bias"][0], abs=1e-6)
    risks = {"family": "binomial", "baseline": 0.3, "scale": "ratio", "methods": "mixed_model"}
    assert "no mixed model" in refusal(paircal.simulate, **keys, **risks)
