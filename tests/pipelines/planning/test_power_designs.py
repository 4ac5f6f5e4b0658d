"""Power for strata and unmatched trials, solving for a size, and the other questions."""

import json
import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from power_formula import DESIGNS, compare
from scipy import integrate, stats
from statsmodels.stats.power import TTestIndPower
from support import analyze, make_trial, note, refusal, row, stratified

import paircal

STATED = {"cluster_size": 25, "sd": 2, "icc": 0.1}
VARIANCE = 4 * (0.1 + 0.9 / 25)
Z = stats.norm.ppf(0.975) + stats.norm.ppf(0.8)


def only(**keys):
    [line] = json.loads(paircal.power(**keys).to_json())["power"]
    return line


def noncentral(shift, df, alpha=0.05):
    return stats.ncf.sf(stats.f.isf(alpha, 1, df), 1, df, shift**2)


def test_an_unmatched_trial_has_the_two_sample_t_tests_power():
    found = only(strata="9+9", effect=0.9, **STATED)
    assert found["power"] == pytest.approx(TTestIndPower().power(0.9 / VARIANCE**0.5, 9, 0.05))
    assert (found["clusters"], found["cluster_size"], found["df"]) == (18, 25, 16)


@pytest.mark.parametrize("strata", ["3 of 7+7", "12+4", "5 of 1+1, 5 of 2+1", "2+6, 5+3"])
def test_power_is_the_noncentral_t_on_the_df_of_the_analysis(strata):
    trial = paircal.generate_trial(strata=strata, cluster_size=3)[0]
    df = stratified(trial, outcome="synthetic_outcome", covariates=None, methods="mean").design[
        "df"
    ]
    arms = trial.drop_duplicates("cluster").groupby(["stratum", "arm"]).size().unstack().to_numpy()
    se = np.sqrt(VARIANCE * (arms.sum(1) / arms.sum()) ** 2 @ (1 / arms).sum(1))
    found = only(strata=strata, effect=-0.6, **STATED)
    assert (found["se"], found["df"]) == pytest.approx((se, df))
    assert found["power"] == pytest.approx(noncentral(0.6 / se, df), abs=1e-5)
    assert noncentral(found["detectable"] / se, df) == pytest.approx(0.8, abs=1e-5)


def test_strata_of_two_are_pairs():
    keys = {"family": "poisson", "baseline": 2, "effect": 0.7, "icc": 0.1, "cluster_size": 20}
    keys |= {"matching_correlation": 0.5, "covariate_r2": 0.2, "imbalance": 0.3}
    pairs, strata = paircal.power(9, **keys), paircal.power(strata="9 of 1+1", **keys)
    np.testing.assert_allclose(pairs.table["power"], strata.table["power"])


@pytest.mark.slow
@pytest.mark.parametrize("design", [DESIGNS[3], DESIGNS[7], DESIGNS[11]])
def test_power_is_within_three_points_of_simulated_trials(design):
    for _, formula, simulated in compare(design, 2000):
        assert formula == pytest.approx(simulated, abs=0.03)


@pytest.mark.parametrize("k", [0.1, 0.25, 0.4])
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("keys", "means", "sampling"),
    [
        ({"family": "poisson", "person_time": 424}, (0.0148, 0.0104), (0.0148 + 0.0104) / 424),
        ({"family": "binomial", "cluster_size": 1000}, (0.02, 0.01), (0.0196 + 0.0099) / 1000),
        ({"cluster_size": 30}, (10, 12), 2 * 6**2 / 30),
    ],
)
def test_the_clusters_needed_are_hayes_and_bennetts(keys, means, sampling, paired, k):
    """Their formulas add one cluster an arm, or two if paired, to the normal approximation."""
    control, treated = means
    spread = sampling + k**2 * (control**2 + treated**2)
    expected = 1 + paired + Z**2 * spread / (treated - control) ** 2
    if "family" not in keys:
        keys = keys | {"sd": math.hypot(6, k * control)}
    keys = keys | {"baseline": control, "effect": treated - control, "between_cv": k}
    found = only(strata=None if paired else "1+1", solve="clusters", **keys)
    assert abs(found["clusters"] / 2 - math.ceil(expected)) <= 1


def test_a_rate_does_not_depend_on_the_unit_of_time():
    keys = {"strata": "20+20", "family": "poisson", "between_cv": 0.3, "scale": "ratio"}
    years = only(baseline=0.0148, person_time=424, effect=0.7, **keys)
    thousands = only(baseline=14.8, person_time=0.424, effect=0.7, **keys)
    assert years["se"] ** 2 == pytest.approx((2 * 0.09 + (1 + 1 / 0.7) / 0.0148 / 424) / 20)
    assert thousands["power"] == pytest.approx(years["power"])


def test_solving_gives_the_least_that_is_enough():
    keys = STATED | {"effect": 0.5, "power": 0.9}
    found = only(strata="2 of 1+2", solve="clusters", **keys)
    multiple = found["clusters"] // 6
    assert found == only(strata=f"2 of {multiple}+{2 * multiple}", **keys)
    fewer = only(strata=f"2 of {multiple - 1}+{2 * multiple - 2}", **keys)
    assert fewer["power"] < 0.9 <= found["power"]
    pairs = only(solve="clusters", **keys)["pairs"]
    assert only(pairs=pairs - 1, **keys)["power"] < 0.9 <= only(pairs=pairs, **keys)["power"]
    assert "not used" in note(paircal.power(6, solve="clusters", **keys), "not_used")
    del keys["cluster_size"]
    size = only(pairs=50, solve="cluster-size", **keys)["cluster_size"]
    smaller, enough = (only(pairs=50, cluster_size=m, **keys)["power"] for m in (size - 1, size))
    assert smaller < 0.9 <= enough


def test_no_size_may_be_enough():
    keys = {"strata": "5+5", "effect": 0.5, "sd": 2, "icc": 0.1, "solve": "cluster-size"}
    assert only(**keys)["cluster_size"] is None
    assert only(**keys)["power"] == pytest.approx(noncentral(0.5 / 0.16**0.5, 8), abs=1e-5)
    assert "no cluster size is enough" in " ".join(str(paircal.power(**keys)).split())
    assert only(solve="clusters", effect=1e-4, **STATED)["clusters"] is None


@pytest.mark.parametrize(("margin", "effect"), [(-0.8, None), (0.8, 0.2), (0.5, -0.3)])
def test_non_inferiority_is_one_sided_against_the_margin(margin, effect):
    shift = abs(margin - (effect or 0)) / (VARIANCE * 2 / 12) ** 0.5
    expected = stats.nct.sf(stats.t.ppf(0.975, 22), 22, shift)
    found = only(strata="12+12", margin=margin, effect=effect, **STATED)
    assert found["power"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("mean", "sd", "margin"), [(0.7, 0.3, None), (-0.7, 5, None), (0, 0.2, -1)]
)
def test_assurance_under_a_normal_prior_is_a_scaled_noncentral_t(mean, sd, margin):
    se = (VARIANCE * 2 / 12) ** 0.5
    total = math.hypot(se, sd)
    expected = stats.nct.sf(
        stats.t.ppf(0.975, 22) * se / total, 22, abs(mean - (margin or 0)) / total
    )
    found = only(strata="12+12", effect_prior=f"normal:{mean},{sd}", margin=margin, **STATED)
    assert found["assurance"] == pytest.approx(expected, abs=2e-4)


def test_assurance_under_heavy_tails_and_the_direction_that_is_wanted():
    se, bar = (VARIANCE * 2 / 12) ** 0.5, stats.t.ppf(0.975, 22)

    def power(share):
        return stats.nct.sf(bar, 22, np.clip(-stats.cauchy.ppf(share, 0.2, 0.3) / se, -5, 12))

    found = only(strata="12+12", effect=-0.5, effect_prior="cauchy:0.2,0.3", **STATED)
    assert found["assurance"] == pytest.approx(integrate.quad(power, 0, 1)[0], abs=2e-4)


def test_a_stratified_pilot_gives_its_own_errors_and_its_scenarios_power():
    keys = STATED | {"matching_correlation": 0.5, "covariate_r2": 0.3, "imbalance": 0.4}
    trial = paircal.generate_trial(strata="150 of 4+6", **keys)[0]
    pilot = stratified(trial, outcome="synthetic_outcome", covariates="x1", methods="mean")
    own = paircal.power(strata="150 of 4+6", pilot=pilot).table
    np.testing.assert_allclose(own["se"], [row(pilot, "mean", a)["se"] for a in own["analysis"]])
    for changes in ({}, {"cluster_size": 80}, {"matching_correlation": 0.1}):
        found = paircal.power(strata="200 of 2+2", pilot=pilot, **changes).table
        expected = paircal.power(strata="200 of 2+2", **keys | changes).table
        np.testing.assert_allclose(found["se"], expected["se"], rtol=0.06)
    unmatched = paircal.power(strata="9+9", pilot=pilot).table["se"][0]
    assert unmatched == pytest.approx(only(strata="9+9", **STATED)["se"], rel=0.06)


def test_a_paired_pilot_loses_its_matching_in_an_unmatched_trial():
    trial = paircal.generate_trial(pairs=30, matching_correlation=0.8, **STATED)[0]
    options = {"outcome": "synthetic_outcome", "covariates": None, "methods": "mean"}
    broken = stratified(trial, unmatched=True, **options)
    found = paircal.power(strata="30+30", pilot=analyze(trial, **options))
    assert found.table["se"].item() == pytest.approx(broken.primary.se)
    assert "gain nothing" in note(found, "pilot")
    assert only(strata="30+30", pilot=broken)["se"] == pytest.approx(broken.primary.se)


def test_a_pilot_offers_no_matching_correlation_that_it_cannot_support():
    clipped = 0
    for seed in range(25):
        trial = paircal.generate_trial(pairs=10, cluster_size=20, icc=0.03, seed=seed)[0]
        pilot = analyze(trial, outcome="synthetic_outcome", covariates=None, methods="mean")
        result = paircal.power(10, pilot=pilot)
        clipped += pilot.design["true_matching_correlation"] == 1
        offered = result.inputs["from_pilot"].get("matching_correlation")
        assert offered == 0 or "cannot support a matching" in " ".join(str(result).split())
        assert not offered
    assert clipped


def test_a_pilot_with_another_primary_method_plans_for_mean():
    usual, bayesian = (analyze(make_trial(), primary=name) for name in ("mean", "bayes_exact"))
    assert paircal.power(9, pilot=bayesian).table.equals(paircal.power(9, pilot=usual).table)


def test_a_correlation_in_one_stratum_gets_a_warning():
    assert "30%" in note(
        paircal.power(strata="8+8", matching_correlation=0.3, **STATED), "one_stratum"
    )


def test_a_solution_is_plotted_as_a_curve_and_survives_pickling():
    result = paircal.power(strata="3 of 1+1", solve="clusters", effect=0.6, **STATED)
    ax = paircal.plot_power(pickle.loads(pickle.dumps(result)), Figure()).axes[0]
    clusters, powers = ax.lines[0].get_data()
    assert min(np.array(clusters)[np.array(powers) >= 0.8]) == result.table["clusters"].item()
    assert min(powers) < 0.5


RISK = {"family": "binomial", "baseline": 0.3, "sd": None}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pairs": 5}, "not both"),
        ({"strata": None}, "Give `pairs` or `strata`"),
        ({"strata": "1+5"}, "two clusters in each arm"),
        ({"strata": "2+2", "cluster_covariates": 1}, "at least 4, not 3"),
        ({"solve": "clusters"}, "needs the `effect`"),
        ({"solve": "clusters", "effect": 0}, "no effect"),
        ({"between_cv": 0.2}, "not both"),
        ({"between_cv": 0.2, "icc": None}, "`baseline` must be given"),
        ({"between_cv": 0.3, "icc": None, "baseline": 10}, "within and between clusters together"),
        ({"person_time": 300, "cluster_size": None}, "is for a rate"),
        ({"margin": 0}, "worse side"),
        ({"margin": -1, "effect": -1.5}, "not better than"),
        ({"effect_prior": "normal:0,1"}, "which way is wanted"),
        ({"scale": "odds-ratio"}, "binomial"),
        (RISK | {"scale": "ratio", "effect": -0.1}, "must be one too"),
        (RISK | {"scale": "ratio", "effect": 4}, "between 0 and 1"),
        (RISK | {"margin": 5}, "such as 0.05"),
    ],
)
def test_bad_input(keys, words):
    assert words in refusal(paircal.power, **{"strata": "6+6"} | STATED | keys)


def test_the_person_time_that_is_needed_does_not_depend_on_its_unit():
    keys = {"pairs": 10, "family": "poisson", "effect": 0.6, "scale": "ratio", "between_cv": 0.2}
    years, thousands = (
        only(**keys, baseline=rate, person_time=1, solve="cluster-size") for rate in (0.0148, 14.8)
    )
    assert thousands["cluster_size"] == pytest.approx(years["cluster_size"] / 1000)
    assert 0.8 <= thousands["power"] < 0.8005


def lucky_pilot(**options):
    """Each arm's clusters have almost the same risk."""
    trial = make_trial(pairs=9, family="binomial", size=(40, 41))
    events = 12 - 2 * trial["arm"] + (trial["cluster"] == 1)
    trial["y"] = 1 * (trial.groupby("cluster").cumcount() < events)
    return analyze(trial, covariates=None, family="binomial", **options)


@pytest.mark.parametrize(("scale", "effect"), [("difference", -0.15), ("ratio", 0.5)])
def test_a_lucky_pilot_gives_no_more_power_than_sampling_allows(scale, effect):
    pilot = lucky_pilot(scale=scale)
    asked = {"pairs": 9, "effect": effect}
    stated = {"family": "binomial", "baseline": 0.3, "icc": 0, "cluster_size": 40, "scale": scale}
    assert only(pilot=pilot, **asked)["se"] == pytest.approx(
        only(**stated, **asked)["se"], rel=0.03
    )
    assert "which was luck" in " ".join(str(paircal.power(pilot=pilot, **asked)).split())


@pytest.mark.parametrize(("scale", "effect"), [("difference", -0.5), ("ratio", 6)])
def test_a_pilot_refuses_an_impossible_risk(scale, effect):
    with pytest.raises(paircal.InputError, match=r"control arm has a risk of 0\.303"):
        paircal.power(pilot=lucky_pilot(scale=scale), pairs=9, effect=effect)


def test_a_cv_must_be_possible_in_both_arms():
    keys = {"family": "binomial", "baseline": 0.9, "between_cv": 0.3, "cluster_size": 30}
    with pytest.raises(paircal.InputError, match=r"an sd of 0\.285"):
        paircal.power(**keys, pairs=10, effect=0.05)


def test_a_rates_pilot_offers_all_that_a_stated_calculation_needs():
    trial = make_trial(pairs=30, family="poisson", size=(40, 41)).assign(years=2.0)
    pilot = analyze(trial, covariates=None, family="poisson", exposure="years", scale="ratio")
    asked = {"pairs": 30, "effect": 0.8}
    found = paircal.power(pilot=pilot, **asked)
    figures = found.inputs["from_pilot"]
    assert figures["person_time"] == 80
    assert figures["baseline"] == pytest.approx(trial.query("arm == 0")["y"].mean() / 2)
    stated = only(**figures, **asked, scale="ratio")
    assert stated["se"] == pytest.approx(found.table["se"][0], rel=0.25)
