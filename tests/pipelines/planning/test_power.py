import json

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.power import TTestPower
from support import ROOT, analyze, make_trial, note, row

import paircal

STATED = {"cluster_size": 25, "sd": 2, "icc": 0.1}


def test_power_is_the_paired_t_tests():
    table = paircal.power(
        [2, 6, 40], effect=-0.7, level=0.9, matching_correlation=0.5, **STATED
    ).table
    sd = (2 * 4 * (0.1 * 0.5 + 0.9 / 25)) ** 0.5
    for each in table.query("analysis == 'crude'").itertuples():
        assert each.power == pytest.approx(TTestPower().power(0.7 / sd, each.pairs, 0.1), abs=1e-5)
        assert each.detectable < 0
        assert TTestPower().power(each.detectable / sd, each.pairs, 0.1) == pytest.approx(
            0.8, abs=1e-5
        )


@pytest.mark.parametrize(
    "family", [{"sd": 1, "effect": 0.3}, {"family": "binomial", "baseline": 0.4, "effect": -0.14}]
)
@pytest.mark.slow
def test_power_agrees_with_simulated_trials(family):
    keys = {
        "pairs": 8,
        "cluster_size": 25,
        "cluster_size_cv": 0.5,
        "icc": 0.1,
        "covariate_r2": 0.25,
    }
    keys |= {"imbalance": 0.7, "matching_correlation": 0.3} | family
    keys |= {"cluster_covariates": 2, "cluster_covariate_r2": 0.7}
    simulated = paircal.simulate(
        **keys, methods="mean", replicates=600, workers=1, progress=False
    ).table
    gap = paircal.power(**keys).table["power"] - simulated["rejection"]
    assert (gap.abs() < 3 * simulated["rejection_mcse"]).all()


@pytest.mark.parametrize(
    "family",
    [
        {"family": "binomial", "baseline": 0.1, "effect": 0.1, "icc": 0.05},
        {"family": "poisson", "baseline": 2, "effect": 1, "icc": 0.2},
    ],
)
def test_the_variance_follows_a_large_change_in_the_mean(family):
    keys = {"pairs": 2000, "cluster_size": 50, "matching_correlation": 0.5} | family
    keys |= {"covariate_r2": 0.1, "imbalance": 0.5}
    keys |= {"cluster_covariates": 1, "cluster_covariate_r2": 0.7}
    options = {"outcome": "synthetic_outcome", "covariates": "x1", "methods": "mean"}
    options |= {"cluster_covariates": "z1"}
    result = analyze(paircal.generate_trial(**keys)[0], family=family["family"], **options)
    np.testing.assert_allclose(paircal.power(**keys).table["se"], result.estimates["se"], rtol=0.06)


@pytest.mark.parametrize(("pairs", "slopes"), [(5, 2), (8, 1), (12, 4)])
def test_adjusted_power_is_that_of_a_regressions_intercept(pairs, slopes):
    keys = STATED | {"cluster_covariates": slopes, "cluster_covariate_r2": 0.6, "covariates": 0}
    found = paircal.power(pairs, effect=0.9, **keys).table.iloc[-1]
    sd, df = (2 * 4 * (0.1 * 0.4 + 0.9 / 25)) ** 0.5, pairs - 1 - slopes
    design = np.random.default_rng(0).normal(size=(20_000, pairs, 1 + slopes))
    design[..., 0] = 1
    ses = sd * np.linalg.inv(design.transpose(0, 2, 1) @ design)[:, 0, 0] ** 0.5
    powers = stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, (0.9 / ses) ** 2)
    assert found["power"] == pytest.approx(powers.mean(), abs=4 * stats.sem(powers))
    assert found["df"] == df
    # With fewer df the variance is too heavy-tailed to average.
    assert df < 6 or found["se"] ** 2 == pytest.approx(np.mean(ses**2), rel=0.02)
    again = paircal.power(pairs, effect=found["detectable"], **keys).table.iloc[-1]
    assert again["power"] == pytest.approx(0.8)


@pytest.mark.parametrize("weights", ["pairs", "participants"])
def test_an_adjusted_pilot_gives_its_residual_variance_and_loses_its_df(weights, tmp_path):
    trial = make_trial(pairs=9)
    trial["z"] = np.sin(trial["cluster"]) + trial["arm"]
    trial["site"] = np.where(trial["cluster"] % 3, "town", "village")
    analyze(trial, covariates=None, cluster_covariates="z,site", weights=weights, out=tmp_path)
    means = trial.assign(site=trial["site"] == "town").groupby("cluster")[["y", "z", "site"]].mean()
    differences = means.to_numpy()[1::2] - means.to_numpy()[::2]
    sizes = trial.groupby("pair").size().to_numpy() ** (weights != "pairs")
    without = [np.average(differences, 0, sizes * (np.arange(9) != at)) for at in range(9)]
    pseudo = 9 * np.average(differences, 0, sizes) - 8 * np.array(without)
    fit = sm.OLS(pseudo[:, 0], sm.add_constant(pseudo[:, 1:])).fit()
    # Weighted by size, the planned analysis will have the HC3 se, as the pilot's had.
    variance = fit.scale * (1 if weights == "pairs" else (fit.HC3_se[0] / fit.bse[0]) ** 2)
    result = paircal.power(20, pilot=tmp_path)
    assert result.table["df"].tolist() == [19, 17]
    assert result.table["se"][1] ** 2 == pytest.approx(variance / 20 * 18 / 16)
    assert "6 degrees of freedom" in note(result, "pilot")
    with pytest.raises(paircal.InputError, match="at least 5, not 4"):
        paircal.power([4, 20], pilot=tmp_path)


@pytest.mark.parametrize(
    "family",
    [{"sd": 3}, {"family": "binomial", "baseline": 0.3}, {"family": "poisson", "baseline": 2}],
)
def test_a_large_pilot_gives_back_its_scenario_and_answers_as_it_would(family):
    keys = {"cluster_size": 30, "cluster_size_cv": 0.4, "icc": 0.15, "matching_correlation": 0.4}
    keys |= {"missing_outcomes": 0.2} | family
    hidden = {
        "covariate_r2": 0.2,
        "imbalance": 0.4,
        "cluster_covariates": 1,
        "cluster_covariate_r2": 0.5,
    }
    options = {"outcome": "synthetic_outcome", "covariates": "x1", "cluster_covariates": "z1"}
    trial = paircal.generate_trial(pairs=3000, **keys, **hidden)[0]
    pilot = analyze(trial, family=family.get("family"), methods="mean", **options)
    own = paircal.power(10, pilot=pilot)
    carried = own.inputs["from_pilot"]
    wanted = keys | ({} if "family" in carried else {"sd": trial["synthetic_outcome"].std()})
    assert len(carried) == 6 + (family.get("family") == "binomial")
    for name in carried.keys() - {"family"}:
        assert carried[name] == pytest.approx(wanted[name], rel=0.1), name
    assert carried["matching_correlation"] == pilot.design["true_matching_correlation"]
    assert paircal.power(10, **carried).table["se"][0] == pytest.approx(
        own.table["se"][0], rel=0.03
    )
    same = paircal.power(10, pilot=pilot, matching_correlation=carried["matching_correlation"])
    np.testing.assert_allclose(same.table["se"], own.table["se"])
    unmatched = paircal.power(10, pilot=pilot, matching_correlation=0).table["se"][0]
    assert (unmatched / own.table["se"][0]) ** 2 == pytest.approx(
        pilot.design["matching_gain"], rel=1e-3
    )
    changes = {"matching_correlation": 0.8, "cluster_size": 60}
    np.testing.assert_allclose(
        paircal.power(10, pilot=pilot, **changes).table["se"],
        paircal.power(10, **keys | hidden | changes).table["se"],
        rtol=0.06,
    )


def test_a_pilot_saved_by_the_first_release_shows_its_figures(command):
    ended = command(
        "power --pairs 10 --outcome synthetic_event --pilot", ROOT / "tests/saved/format-1/pymc6"
    )
    assert ended.status == 0
    assert all(flag in ended.out for flag in ("--icc", "--cluster-size-cv"))


def test_a_pilot_that_cannot_show_matching_refuses_to_change_it():
    trial = make_trial()
    level = trial.assign(y=trial["y"] - 0.99 * trial.groupby("cluster")["y"].transform("mean"))
    pilot = analyze(level, covariates=None)
    larger = paircal.power(10, pilot=pilot, cluster_size=500)
    assert not {"icc", "matching_correlation"} & larger.inputs["from_pilot"].keys()
    assert "cannot support an ICC" in " ".join(str(larger).split())
    assert "best case" in note(larger, "larger_clusters")
    with pytest.raises(paircal.InputError, match="differ by more than chance"):
        paircal.power(10, pilot=pilot, matching_correlation=0.5)
    with pytest.raises(paircal.InputError, match="needs a pilot of participants' rows"):
        paircal.power(10, pilot=paircal.pool([1, 3, 2.5], sampling=False), matching_correlation=0.5)


def test_a_pilots_missing_outcomes_carry_over():
    trial = make_trial(size=(20, 21))
    pilot = analyze(trial.assign(y=trial["y"].mask(trial.index % 2 == 0)), covariates=None)
    same, own = (paircal.power(7, pilot=pilot, cluster_size=m).table["se"][0] for m in (20, None))
    assert same == pytest.approx(max(own, (pilot.differences["crude"].variances.mean() / 7) ** 0.5))


def test_no_possible_risk_may_be_detectable():
    keys = {
        "family": "binomial",
        "baseline": 0.02,
        "effect": -0.01,
        "cluster_size": 20,
        "icc": 0.02,
    }
    assert list(paircal.power([4, 400], **keys).table["detectable"].isna()) == [True, False]


def test_a_pilot_gives_its_own_standard_errors_at_its_own_size(command, tmp_path):
    pilot = analyze(make_trial(size=(20, 21)), out=tmp_path)
    ended = command("power --pairs 7,28 --effect 0.4 --json --pilot", tmp_path)
    found = [each["se"] for each in json.loads(ended.out)["power"]]
    ses = [row(pilot, "mean", analysis)["se"] for analysis in ("crude", "calibrated")]
    np.testing.assert_allclose(found, [*ses, *np.divide(ses, 2)])
    within = pilot.differences["crude"].variances.mean()
    larger = paircal.power(7, pilot=pilot, cluster_size=40).table["se"][0]
    assert 7 * larger**2 == pytest.approx(7 * ses[0] ** 2 - within / 2)


def test_a_pilot_of_ratios_plans_on_the_log_scale():
    pilot = analyze(make_trial(family="poisson"), family="poisson", scale="ratio")
    up, down = (paircal.power(10, pilot=pilot, effect=effect).table for effect in (1.25, 0.8))
    np.testing.assert_allclose(up["power"], down["power"])
    np.testing.assert_allclose(up["detectable"] * down["detectable"], 1)


def test_the_table_and_the_plot(command, tmp_path):
    ended = command(
        "power --pairs 6,8,10 --cluster-size 25 --effect 1 --sd 2 --icc 0.1 --out", tmp_path
    )
    result = paircal.power([6, 8, 10], effect=1, **STATED)
    assert ended.out.strip() == str(result)
    assert "crude" not in ended.out
    assert "calibrated" not in ended.out
    assert sorted(file.name for file in tmp_path.glob("power*")) == [
        "power.csv",
        "power.json",
        "power.svg",
    ]
    crude = paircal.plot_power(result, Figure()).axes[0].lines[0]
    assert list(crude.get_ydata()) == list(result.table["power"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--pairs 6 --sd 1", "--cluster-size and --icc must be given"),
        ("--pairs 1 --sd 1 --icc 0.1 --cluster-size 9", "--pairs must be"),
        ("--pairs 6 --sd 1 --icc 1.2 --cluster-size 9", "--icc must be at least 0 and below 1"),
        ("--pairs 6 --sd 1 --icc 0.1 --cluster-size 9 --power 80", "--power must lie"),
        ("--pairs 4,9 --sd 1 --icc 0.1 --cluster-size 9 --cluster-covariates 2", "at least 5"),
        ("--pairs 6 --sd 1 --pilot .", "stands in for --sd"),
    ],
)
def test_bad_input(command, options, words):
    ended = command("power", options)
    assert ended.status == 2
    assert words in ended.err
