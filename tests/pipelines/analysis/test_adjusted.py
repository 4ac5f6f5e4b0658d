"""Cluster covariates and the other estimands, against R and against their definitions."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS, add_constant
from support import (
    ADJUSTED_IN_R,
    ROLES,
    analyze,
    analyze_reference,
    assert_agrees,
    assert_same,
    make_trial,
    note,
    refusal,
    row,
)

import paircal

RATES = {"outcome": "synthetic_visits", "family": "poisson", "exposure": "years"}
ESTIMANDS = [
    ("gaussian", "difference", "participants"),
    ("gaussian", "geometric-ratio", "pairs"),
    ("binomial", "odds-ratio", "cluster-size"),
    ("binomial", "geometric-ratio", "participants"),
    ("poisson", "ratio", "cluster-size"),
]


def with_cluster_covariates(family="gaussian", pairs=10):
    trial = make_trial(3, pairs, family)
    z = np.random.default_rng(5).lognormal(size=2 * pairs + 1)[trial["cluster"]]
    region = np.array(["north", "south", "west"])[trial["cluster"] % 3]
    return trial.assign(z=z, region=region, y=trial["y"] + 5 * (family == "gaussian"))


def test_a_crude_difference_is_adjusted_as_by_lm():
    result = analyze_reference(cluster_covariates="log(serves),age", as_published=True)
    assert_agrees(result.to_dict()["primary"], ADJUSTED_IN_R["adjusted"])
    assert row(result, "mean_permutation")["p_value"] == ADJUSTED_IN_R["adjusted_permutation"]
    control, intervention = result.arms.query("analysis == 'adjusted'")["mean"]
    assert control == pytest.approx(ADJUSTED_IN_R["adjusted_control"])
    assert intervention - control == pytest.approx(ADJUSTED_IN_R["adjusted"]["estimate"])
    methods = result.estimates.query("analysis == 'adjusted'")["method"]
    assert list(methods) == ["mean", "mean_permutation", "ml", "reml", "bayes_exact"]
    assert "4 degrees of freedom" in note(result, "many_cluster_covariates")
    assert "adjusted for log(serves) and age" in " ".join(str(result).split())


def test_a_geometric_ratio_is_a_paired_t_test_of_log_rates():
    result = analyze_reference(**RATES, scale="geometric-ratio", cluster_covariates="log(serves)")
    assert_agrees(row(result, "mean", "crude"), ADJUSTED_IN_R["geometric"])
    assert_agrees(row(result, "mean"), ADJUSTED_IN_R["geometric_adjusted"])
    logs = np.log(result.pairs["mean_intervention"] / result.pairs["mean_control"])
    on_logs = row(paircal.pool(logs, sampling=False), "mean_permutation")
    expected = {name: np.exp(on_logs[name]) for name in ("lower", "upper")}
    assert_agrees(
        row(result, "mean_permutation", "crude"), expected | {"p_value": on_logs["p_value"]}
    )


def test_a_geometric_ratio_adds_half_an_event_to_every_unit():
    trial = make_trial(pairs=10, family="binomial")
    trial.loc[trial["cluster"] == 1, "y"] = 0
    result = analyze(trial, family="binomial", scale="geometric-ratio", covariates=None)
    units = trial.groupby(["pair", "arm"])["y"]
    logs = np.log((units.sum() + 0.5) / units.size()).unstack()
    assert row(result, "mean")["estimate"] == pytest.approx(np.exp((logs[1] - logs[0]).mean()))
    assert "pair 1 control" in note(result, "half_events")
    trial.loc[trial["cluster"] == 3, "y"] = 0
    with pytest.raises(
        paircal.InputError, match=r'2 of the control arm.s 10 clusters.*scale="ratio"'
    ):
        analyze(trial, family="binomial", scale="geometric-ratio")


def test_cluster_size_weights_compare_the_arms_pooled_means():
    result = analyze_reference(weights="cluster-size", cluster_covariates="age")
    assert_agrees(row(result, "mean", "crude"), ADJUSTED_IN_R["cluster_size"])
    permuted = row(result, "mean_permutation")
    assert (permuted["analysis"], permuted["lower"]) == ("crude", None)
    assert permuted["p_value"] == ADJUSTED_IN_R["cluster_size_permutation"]
    assert "no adjusted mean_permutation" in note(result, "not_available")


@pytest.mark.parametrize(("family", "scale", "weights"), ESTIMANDS)
def test_adjusting_follows_its_definition_on_top_of_calibration(family, scale, weights):
    trial = with_cluster_covariates(family, 7)
    options = {"weights": weights, "methods": "mean", "as_published": True}

    def pseudo_values(working, **more):
        parts = [trial, *(trial[trial["pair"] != pair] for pair in range(1, 8))]
        found = [row(analyze(part, **options, **more), "mean")["estimate"] for part in parts]
        whole, *without = working(np.array(found))
        return whole, 7 * whole - 6 * np.array(without)

    working = np.positive if scale == "difference" else np.log
    theta, of_theta = pseudo_values(working, family=family, scale=scale)
    z, of_z = pseudo_values(np.positive, outcome="z", covariates=None)
    fit = OLS(of_theta, add_constant(of_z)).fit(
        "pinv", "nonrobust" if weights == "pairs" else "HC3"
    )
    result = analyze(trial, **options, family=family, scale=scale, cluster_covariates="z")
    assert working(row(result, "mean")["estimate"]) == pytest.approx(theta - fit.params[1] * z)
    assert row(result, "mean")["se"] == pytest.approx(fit.bse[0])


def test_units_labels_order_and_the_contrast_act_as_they_should():
    trial, options = with_cluster_covariates(pairs=15), {"cluster_covariates": "z,region"}
    result = analyze(trial, **options)
    renamed = trial["region"].map({"north": "c", "south": "a", "west": "b"})
    other = trial.assign(z=1e6 + 1e4 * trial["z"], region=renamed).sample(frac=1, random_state=1)
    assert_same(analyze(other, **options), result)
    flipped = analyze(trial, **options, contrast="control-intervention")
    np.testing.assert_allclose(flipped.estimates["estimate"], -result.estimates["estimate"])
    np.testing.assert_allclose(flipped.estimates["p_value"], result.estimates["p_value"], 1e-6)
    np.testing.assert_allclose(flipped.arms["mean"], result.arms["mean"])


def test_imputations_are_adjusted_one_by_one():
    trial = with_cluster_covariates()
    sets = [
        trial.assign(m=m, z=trial["z"] ** m, y=trial["y"] + m * trial["x"] ** 2) for m in (1, 2)
    ]
    each = [row(analyze(part, cluster_covariates="z"), "mean") for part in sets]
    estimates, ses = np.array([[part["estimate"], part["se"]] for part in each]).T
    found = row(analyze(pd.concat(sets), cluster_covariates="z", imputation="m"), "mean")
    assert found["estimate"] == pytest.approx(estimates.mean())
    assert found["se"] ** 2 == pytest.approx((ses**2).mean() + 1.5 * estimates.var(ddof=1))


def test_pool_adjusts_for_columns_of_differences():
    result = analyze(with_cluster_covariates(), covariates=None, cluster_covariates="z")
    z = result.balance.query("of == 'clusters'")["difference"].to_numpy()
    columns = {"estimate": "difference", "se": "se", "cluster_covariates": "z"}
    assert_same(paircal.pool(result.pairs.assign(z=z), **columns, sampling=False), result)


def test_columns_that_add_nothing_are_left_out_with_a_note():
    trial = with_cluster_covariates()
    trial = trial.assign(grade=trial["pair"] % 3, twice=2 * trial["z"] + trial["pair"])
    result = analyze(trial, cluster_covariates="grade,z,twice")
    assert_same(result, analyze(trial, cluster_covariates="z"))
    assert "within pairs: grade" in note(result, "dropped_cluster_covariates")
    assert "within pairs: twice" in note(result, "dropped_cluster_covariates")
    assert (
        analyze(trial, cluster_covariates="grade").to_dict()["primary"]["analysis"] == "calibrated"
    )


def test_a_row_without_a_cluster_covariate_takes_its_clusters():
    trial = with_cluster_covariates()
    gaps = trial.assign(**{c: trial[c].mask(trial.index % 3 == 0) for c in ("z", "region")})
    options = {"cluster_covariates": "log(z),region"}
    assert_same(analyze(gaps, **options), analyze(trial, **options))


@pytest.mark.parametrize(
    ("options", "name"),
    [({"covariates": "x,z"}, "z"), ({"formula": "log(z)"}, "log(z)"), ({"covariates": "x,w"}, "w")],
)
def test_a_cluster_covariate_among_the_covariates_stops_the_run(options, name):
    trial = with_cluster_covariates()
    trial = trial.assign(w=trial["x"] + trial["z"], grade=trial["pair"] % 3)
    given = {"covariates": "x,grade"} | options
    message = refusal(analyze, trial, **given)
    assert f"cannot adjust for {name}, " in message
    assert "`cluster_covariates=" in message
    result = analyze(trial, **given, as_is="z,w")
    assert_same(result, analyze(trial, covariates="x"))
    assert "calibrated on x." in " ".join(str(result).split())
    both = analyze(trial, **options, cluster_covariates=name)
    assert both.design["adjusted_for"] == [name]


@pytest.mark.parametrize("name", ["x", "g"])
def test_a_pair_is_not_calibrated_on_what_one_of_its_units_lacks(trial, name):
    trial["x"] += 5 * (trial["pair"] == 1)
    result = analyze(
        trial.assign(**{name: trial[name].mask(trial["cluster"] == 1)}), covariates=name
    )
    crude, calibrated = result.pairs.query("pair == '1'")["difference"]
    assert calibrated == pytest.approx(crude)
    assert "pair 1 control" in note(result, "unmeasured_units")


def test_sensitivity_follows_the_adjusted_analysis():
    trial, options = with_cluster_covariates(), {"cluster_covariates": "z", "covariates": "x"}
    result = paircal.sensitivity(trial, **ROLES, **options, sampling=False)
    varied = result.variations.set_index("label")["estimate"]
    for found, rerun in (
        (result.sensitivity["estimate"][0], analyze(trial, **options)),
        (varied["not adjusted for z"], analyze(trial, covariates="x")),
        (varied["without x"], analyze(trial, covariates=None, cluster_covariates="z")),
        (varied["without pair 2"], analyze(trial.query("pair != 2"), **options)),
    ):
        assert found == pytest.approx(row(rerun, "bayes_exact")["estimate"], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster_covariates": "gaps"}, r"'gaps' has no value in 1 cluster \('4'\)"),
        ({"cluster_covariates": "poly(z, 4),region,x,log(z)"}, "8 columns .* at most 7"),
        ({"cluster_covariates": "arm"}, "cannot use the arm"),
        ({"cluster_covariates": "z,dose"}, "'dose' has one value throughout the control arm"),
        (
            {"cluster_covariates": "z,dose", "as_is": "dose"},
            "'dose'.* cannot be told from the intervention",
        ),
        ({"cluster_covariates": "log(x)"}, r"`cluster_covariates`: log\(x\) is not a finite"),
        ({"cluster_covariates": "zz"}, "no column 'zz'"),
        ({"outcome": "x", "covariates": None, "scale": "geometric-ratio"}, "not above 0 in"),
        ({"weights": "cluster-size", "methods": "joint", "sampling": True}, "joint cannot give"),
    ],
)
def test_refusals(options, words):
    trial = with_cluster_covariates()
    trial = trial.assign(gaps=trial["z"].mask(trial["cluster"] == 4), dose=3 * trial["arm"])
    with pytest.raises(paircal.InputError, match=words):
        analyze(trial, **options)


@pytest.mark.parametrize("covariates", [None, "x"])
def test_sensitivity_copes_with_as_many_columns_as_are_allowed(covariates):
    trial = with_cluster_covariates(pairs=5)
    trial["lone"] = 1.0 * (trial["cluster"] == 3)
    options = {"cluster_covariates": "z,lone", "covariates": covariates, "sampling": False}
    result = paircal.sensitivity(trial, **ROLES, **options)
    varied = result.variations.set_index("label")["lower"]
    assert varied[["without pair 1", "not adjusted for lone"]].notna().all()
    assert np.isnan(varied["without pair 2"]) == ("without pair 2" in note(result, "leave_out"))


@pytest.mark.parametrize("term", ["kind", "C(kind)"])
def test_an_imputed_category_is_adjusted_for_whichever_is_commoner(term):
    trial = with_cluster_covariates()
    sets = [
        trial.assign(m=m, urban=1.0 * (trial["cluster"] <= last)) for m, last in ((1, 7), (2, 13))
    ]
    stacked = pd.concat(sets).assign(kind=lambda t: t["urban"].map({0: "rural", 1: "urban"}))
    found, expected = (
        analyze(stacked, imputation="m", cluster_covariates=t) for t in (term, "urban")
    )
    assert found.design["adjusted_for"]
    assert_same(found, expected)
    assert "Observed or imputed" in " ".join(str(found).split())


def test_a_value_held_only_by_someone_with_no_outcome_does_not_calibrate_the_pair(trial):
    trial["x"] += 5 * (trial["pair"] == 1)
    trial = trial.assign(x=trial["x"].mask((trial["cluster"] == 1) & (trial.index > 0)))
    result = analyze(trial.assign(y=trial["y"].mask(trial.index == 0)), covariates="x")
    crude, calibrated = result.pairs.query("pair == '1'")["difference"]
    assert calibrated == pytest.approx(crude)


def test_what_is_missing_is_named_as_missing(trial):
    one_arm = analyze(trial.assign(x=trial["x"].mask(trial["arm"] == 0)), as_is="x")
    assert "x in 7 clusters" in note(one_arm, "unmeasured_units")
    assert "constant" not in note(one_arm, "dropped_covariates")
    gaps = trial.assign(**{name: trial[name].mask(trial.index % 7 == 0) for name in "xy"})
    assert analyze(gaps).design["calibrated_on"] == ["x", "g"]
    averaged = analyze(gaps, cluster_covariates="x")
    assert f"for {gaps['x'].isna().sum()} participants" in note(
        averaged, "partial_cluster_covariate"
    )


def test_an_impossible_risk_gets_a_warning():
    units = {"pair": np.repeat(range(6), 2), "arm": [0, 1] * 6, "cluster": range(12), "n": 100}
    trial = pd.DataFrame(units | {"y": [3, 0, 4, 1, 6, 0, 2, 0, 9, 6, 5, 0]})
    trial["z"] = [0, 1, 0, 1.5, 0, 1, 0, 0.5, 0, 3, 0, 1]
    result = analyze(
        trial, covariates=None, family="binomial", trials="n", cluster_covariates="z", as_is="z"
    )
    assert "-0.0237 with the intervention" in note(result, "extrapolation")
