"""--regression, against pyfixest and against statsmodels with an indicator for each stratum."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.formula.api import glm
from support import (
    REFERENCE,
    ROLES,
    analyze,
    analyze_reference,
    make_strata,
    make_trial,
    note,
    report_text,
    stratified,
    with_triples,
)

import paircal

FROM_PYFIXEST = json.loads((REFERENCE / "regressions.json").read_text())
ASKED = {"regression": True, "methods": "mean"}
FAMILIES = {"difference": "Gaussian", "ratio": "Poisson", "odds-ratio": "Binomial"}


def working(result):
    """Each row's estimate, as its logarithm for a ratio, and its se."""
    table = result.regressions
    estimates = table["estimate"].where(
        table["scale"] == "difference", np.log(abs(table["estimate"]))
    )
    return np.column_stack([estimates, table["se"]])


def dense(rows, terms, scale, group, **options):
    """The arm's coefficient and its se, with the factor G/(G − 1) alone."""
    fit = glm(f"y ~ arm + {terms}", rows, family=getattr(sm.families, FAMILIES[scale])(), **options)
    robust = {"groups": rows[group], "use_correction": False}
    fit, groups = fit.fit(cov_type="cluster", cov_kwds=robust, tol=1e-12), rows[group].nunique()
    return np.array([fit.params["arm"], fit.bse["arm"] * np.sqrt(groups / (groups - 1))])


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    ("scale", "outcome", "family"),
    [
        ("difference", "synthetic_score", "gaussian"),
        ("ratio", "synthetic_visits", "poisson"),
        ("odds-ratio", "synthetic_event", "binomial"),
    ],
)
def test_it_matches_pyfixest(scale, outcome, family):
    options = {"covariates": "age,smoking", "cluster_covariates": "serves", "scale": scale}
    result = analyze_reference(outcome=outcome, family=family, **options, **ASKED)
    expected = [[each["estimate"], each["se"]] for each in FROM_PYFIXEST[scale]]
    np.testing.assert_allclose(working(result), expected, rtol=1e-6)
    assert result.regressions[["clustered_by", "df"]].values.tolist() == [
        ["pair", 6],
        ["cluster", 13],
    ]
    assert result.primary == analyze_reference(outcome=outcome, family=family, **options).primary


@pytest.mark.parametrize("scale", FAMILIES)
@pytest.mark.parametrize("unmatched", [False, True])
def test_outside_pairs_it_has_one_row(scale, unmatched):
    trial = make_strata(family="binomial")
    trial["y"] = trial["y"].mask((trial.index % 7 == 0) | (trial["cluster"] == 6))
    options = {"family": "binomial", "scale": scale, "cluster_covariates": "z", "level": 0.9}
    result = stratified(trial, unmatched=unmatched, **options, **ASKED)
    rows, terms = trial.dropna(), "x + g + z" if unmatched else "x + g + z + C(stratum)"
    estimate, se = dense(rows, terms, scale, "cluster")
    if scale == "difference":
        se *= np.sqrt((len(rows) - 1) / (len(rows) - (6 if unmatched else 8)))
    np.testing.assert_allclose(working(result), [[estimate, se]], rtol=1e-6)
    limits = np.array(stats.t.interval(0.9, 16, estimate, se))
    (found,) = result.to_dict()["regressions"]
    expected = limits if scale == "difference" else np.exp(limits)
    np.testing.assert_allclose([found["lower"], found["upper"]], expected, rtol=1e-6)
    assert found["p_value"] == pytest.approx(2 * stats.t.sf(abs(estimate) / se, 16), rel=1e-5)
    # The 17 clusters with an outcome are under six to each of the three strata.
    assert found["too_narrow"] == ("too narrow" in words(result)) == (not unmatched)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_an_exposure_is_an_offset_or_a_weight():
    trial = with_triples(make_trial(family="poisson")).assign(years=lambda t: 1 + t.index % 3)
    options = {"family": "poisson", "exposure": "years"} | ASKED
    expected = dense(trial, "x + g + C(pair)", "ratio", "cluster", exposure=trial["years"])
    for scale in ("ratio", "geometric-ratio"):
        np.testing.assert_allclose(
            working(analyze(trial, scale=scale, **options))[1], expected, 1e-6
        )
    rates = trial.assign(y=trial["y"] / trial["years"])
    expected = dense(rates, "x + g + C(pair)", "difference", "pair", var_weights=trial["years"])
    expected[1] *= np.sqrt((len(trial) - 1) / (len(trial) - 5))
    np.testing.assert_allclose(working(analyze(trial, **options))[0], expected, 1e-6)


@pytest.mark.parametrize("scale", FAMILIES)
def test_counts_of_events_equal_their_rows(scale):
    trial = make_trial(family="binomial")
    counts = trial.groupby(["pair", "cluster", "arm", "g"])["y"].agg(y="sum", n="size")
    options = {"family": "binomial", "covariates": "g", "scale": scale} | ASKED
    found = analyze(counts.reset_index(), trials="n", **options)
    pd.testing.assert_frame_equal(found.regressions, analyze(trial, **options).regressions)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_row_order_units_and_weights_change_nothing_and_the_contrast_only_the_sign(scale):
    trial = make_trial().assign(y=lambda t: t["y"] + 9)
    expected = working(analyze(trial, scale=scale, **ASKED)) * [-1, 1]
    other = trial.sample(frac=1, random_state=1)
    other = other.assign(y=other["y"] * 1e12, x=other["x"] * 1e-9, pair=-other["pair"])
    options = {"contrast": "control-intervention", "weights": "cluster-size", "scale": scale}
    found = working(analyze(other, **options, **ASKED))
    np.testing.assert_allclose(found / (1e12 if scale == "difference" else 1), expected, 1e-7)


def test_imputations_follow_rubins_rules(trial):
    sets = [trial.assign(m=m, y=trial["y"] + np.sin(m * trial["cluster"]) / 5) for m in (1, 2, 3)]
    estimates, ses = np.array([working(analyze(each, **ASKED)) for each in sets]).T
    se = np.sqrt((ses**2).mean(axis=1) + 4 / 3 * estimates.var(axis=1, ddof=1))
    result = analyze(pd.concat(sets), imputation="m", **ASKED)
    np.testing.assert_allclose(working(result), np.column_stack([estimates.mean(axis=1), se]))
    assert (result.regressions["df"] < [6, 13]).all()


def test_pairs_with_an_infinite_fixed_effect_are_left_out_and_named():
    trial = make_trial(family="binomial")
    trial["y"] = trial["y"].mask(trial["pair"] == 2, 0).mask(trial["pair"] == 5, 1)
    for scale, gone in (("ratio", [2]), ("odds-ratio", [2, 5])):
        result = analyze(trial, family="binomial", scale=scale, **ASKED)
        expected = dense(trial[~trial["pair"].isin(gone)], "x + g + C(pair)", scale, "pair")
        np.testing.assert_allclose(working(result)[0], expected, rtol=1e-6)
        assert f"leaves out {len(gone)} pair" in note(result, "regression_left_out")


def test_a_category_without_events_leaves_the_estimate_of_the_other_rows():
    trial = make_trial(family="binomial")
    trial["y"] = trial["y"].mask(trial["g"] == "c", 0)
    result = analyze(trial, family="binomial", scale="odds-ratio", **ASKED)
    expected = dense(trial[trial["g"] != "c"], "x + g + C(pair)", "odds-ratio", "pair")
    np.testing.assert_allclose(working(result)[0], expected, rtol=1e-6)


def test_an_infinite_coefficient_gives_a_note_and_no_row():
    trial = make_trial(family="binomial")
    y = trial["y"].mask((trial["arm"] == 0) & (trial["pair"] < 4), 0)
    trial["y"] = y.mask((trial["arm"] == 1) & (trial["pair"] >= 4), 1)
    result = analyze(trial, family="binomial", scale="odds-ratio", covariates=None, **ASKED)
    assert result.regressions.empty
    assert "infinite" in note(result, "no_regression")


def test_an_exact_fit_has_no_interval(trial):
    result = analyze(trial.assign(y=0.1 * trial["pair"] + 0.3 * trial["arm"]), **ASKED)
    assert result.regressions["estimate"].tolist() == pytest.approx([0.3, 0.3])
    assert result.regressions[["se", "lower", "p_value"]].isna().all(axis=None)
    assert "leaves no residuals" in words(result)


def test_a_covariate_of_clusters_is_left_out_as_in_the_primary_result(trial):
    result = analyze(
        trial.assign(z=np.sin(trial["cluster"])), covariates="x,g,z", as_is="z", **ASKED
    )
    pd.testing.assert_frame_equal(result.regressions, analyze(trial, **ASKED).regressions)
    assert "leaves out z" in note(result, "regression_left_out")


def test_the_weights_explain_all_of_a_crude_difference():
    trial = with_triples(make_trial(size=(8, 90)))
    trial["y"] += trial["arm"] * trial.groupby("pair")["y"].transform("size") / 20
    for result in (
        analyze(trial, covariates=None, **ASKED),
        analyze(trial, covariates=None, pair=None, stratum="pair", **ASKED),
    ):
        table = result.regressions
        np.testing.assert_allclose(table["primary_reweighted"], table["estimate"])
        assert "mainly because the regression weighs each" in words(result)


def test_the_other_causes_are_named_where_weights_are_equal():
    trial = make_trial(family="binomial", pairs=12, size=(40, 41))
    level = np.where(trial["pair"] % 2, 2.5, -2.5) + 1.5 * trial["arm"] - 0.75
    trial["y"] = np.random.default_rng(1).logistic(level) > 0
    options = {"family": "binomial", "covariates": None} | ASKED
    assert "conditional on the pair, and" in words(analyze(trial, scale="odds-ratio", **options))
    assert "arithmetic means" in words(analyze(trial, scale="geometric-ratio", **options))
    same = words(analyze(trial, **options))
    assert "agrees with the primary" in same
    assert "cluster !" in same


def test_it_is_in_the_json_the_report_and_the_rerun_command(trial, tmp_path):
    result = paircal.sensitivity(trial, **ROLES, **ASKED, prior="dumouchel", sampling=False)
    loaded = paircal.load(result.save(tmp_path))
    assert len(loaded.regressions) == 2
    text = " ".join(report_text(loaded).split())
    assert "errors clustered by pair and by cluster" in text
    assert " --regression" in text


def test_what_it_cannot_do_is_refused(trial):
    with pytest.raises(paircal.InputError, match="allows no negative outcome, and 'y' has -"):
        analyze(trial.assign(y=trial["y"] + 2), scale="ratio", **ASKED)
    with pytest.raises(paircal.InputError, match="'regression' is not an option of pool"):
        paircal.pool([1, 2, 4], regression=True)
