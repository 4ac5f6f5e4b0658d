"""The calibration regression and `joint`."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import multivariate_normal
from support import (
    ROLES,
    SHARED,
    analyze,
    make_trial,
    needs_shared,
    newest_only,
    note,
    row,
    with_triples,
)

import paircal
from paircal.models.building.outcomes import Outcomes
from paircal.models.calibration.glm import fit_regression
from paircal.models.fits import joint_fit
from paircal.models.sampling.sampler import Fit
from paircal.models.sampling.sampler_settings import Diagnostics
from paircal.models.support.arviz_versions import az, to_groups
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.analysis.prepared_run import prepare_rows
from paircal.pipelines.analysis.sampled import sampled_methods

pytestmark = pytest.mark.sampling
# The older stack samples both models in one family, and test_pymc_models.py checks the rest.
FAMILIES = [newest_only("gaussian"), "binomial", newest_only("poisson")]
SAMPLED = {"sampling": True, "chains": 2}


def assert_regression_agrees(result):
    sampled, exact = row(result, "bayes_regression"), row(result, "bayes_exact")
    assert sampled["estimate"] == pytest.approx(exact["estimate"], abs=exact["se"] / 4)
    assert sampled["se"] == pytest.approx(exact["se"], rel=0.15)
    assert result.diagnostics["divergences"].sum() == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_the_regression_agrees_with_the_robust_fit(family):
    trial = make_trial(5, family=family, size=(60, 90))
    trial["x"] = 1e6 * trial["x"] + 1e8
    trial["y"] *= 1e-6 if family == "gaussian" else 1
    result = analyze(trial, family=family, methods="bayes_exact,bayes_regression", **SAMPLED)
    assert_regression_agrees(result)
    sampled, robust = result.differences["regression"], result.differences["calibrated"]
    assert np.abs((sampled.values - robust.values) / robust.variances**0.5).max() < 0.25
    np.testing.assert_allclose(sampled.variances**0.5, robust.variances**0.5, rtol=0.15)
    slopes = result.posteriors["calibrated/regression"].posterior["slope"]
    assert slopes["covariate"][0] == "x"


@pytest.mark.one_stack
def test_units_with_equal_outcomes_do_not_collapse_the_residual_sds():
    trial = make_trial(5, size=(20, 30))
    trial["y"] = np.random.default_rng(0).normal(size=len(trial)) * (trial["cluster"] % 3 == 0)
    result = analyze(trial, methods="bayes_exact,bayes_regression", **SAMPLED)
    assert_regression_agrees(result)
    assert row(result, "bayes_regression")["caution"] is None
    assert "nan" not in note(result, "sampler_retry")


@pytest.mark.one_stack
def test_the_regression_on_an_irregular_imputed_trial():
    trial = make_trial(6, family="binomial", size=(40, 60))
    trial.loc[trial["cluster"] == 2, "y"] = 0
    trial["y"] = trial["y"].mask(trial.index % 9 == 0)
    trial["x"] = trial["x"].mask(trial.index % 11 == 0)
    trial = trial[(trial["cluster"] != 14) & ((trial["cluster"] != 1) | (trial.index == 1))]
    long = pd.concat([trial.assign(m=1), trial.assign(m=2, x=trial["x"].round())])
    options = {"family": "binomial", "imputation": "m", "methods": "bayes_exact,bayes_regression"}
    assert "no bayes_regression when a cluster has no events" in note(
        analyze(long, **options | {"methods": "bayes_regression"}, **SAMPLED), "not_available"
    )
    result = analyze(long, **options, **SAMPLED, as_published=True)
    sampled, exact = row(result, "bayes_regression"), row(result, "bayes_exact")
    assert sampled["estimate"] == pytest.approx(exact["estimate"], abs=exact["se"] / 2)
    assert "empty_clusters" in sampled["caution"]
    # Both imputations' draws are there. They are doubled if both runs had to be repeated.
    retried = "bayes_regression" in note(result, "sampler_retry")
    draws = result.posteriors["calibrated/regression"].posterior.sizes["draw"]
    assert draws == 2000 or (retried and draws == 4000)


@needs_shared
@pytest.mark.one_stack
def test_the_regression_on_a_real_trial():
    result = paircal.analyze(
        SHARED / "data" / "awards_2001_eight.csv",
        outcome="Bagrut_status",
        family="binomial",
        arm="treated",
        pair="pair",
        covariates="sex,siblings,immigrant,father_ed,mother_ed,lagscore",
        methods="bayes_exact,bayes_regression",
        progress=False,
        chains=2,
    )
    assert_regression_agrees(result)


def assert_joint_agrees(result, analysis, pairs):
    joint, mean = row(result, "joint", analysis), row(result, "mean", analysis)
    working = float if mean["scale"] == "difference" else np.log
    assert abs(working(joint["estimate"]) - working(mean["estimate"])) < mean["se"] / 2
    assert joint["se"] == pytest.approx(mean["se"], rel=0.3)
    assert joint["caution"] is None
    loo = az.loo(result.posteriors[f"{analysis}/joint"], pointwise=True)
    assert loo.pareto_k.shape == (2 * pairs,)
    assert result.predictive_checks.query("stage == 'posterior'")["p_value"].min() > 0.01


@pytest.fixture
def calibrated_only(monkeypatch):
    """Compiling is most of a joint run, so leave out the crude model."""
    monkeypatch.setitem(METHODS, "joint", replace(METHODS["joint"], analyses=("calibrated",)))


@pytest.mark.usefixtures("calibrated_only")
@pytest.mark.parametrize(
    ("family", "scale"), [newest_only("gaussian", "difference"), ("binomial", "ratio")]
)
def test_joint_lands_beside_the_mean(family, scale):
    trial = make_trial(7, 25, family)
    result = analyze(trial, family=family, scale=scale, methods="mean,bayes,joint", **SAMPLED)
    assert_joint_agrees(result, "calibrated", 25)
    # One is a likelihood of outcomes and the other of differences, so no ranking means anything.
    with pytest.raises(ValueError, match="number of observations"):
        az.compare({name: result.posteriors[f"calibrated/{name}"] for name in ("joint", "bayes")})


@pytest.mark.quick
def test_a_clusters_log_likelihood_is_its_density_given_the_rest_of_its_pair():
    table = with_triples(make_trial(2, 3, size=(9, 12)), pairs=[2])
    outcomes = Outcomes(prepare_rows(table, ROLES).primary.fitted_trials()[0])
    trial, arm = outcomes.trial, outcomes.trial.assignment.arm
    centres, own, dispersion = np.array([[0.2, -0.4], [0.4, 0.2], [1.5, 0.8]])[:, arm]
    shared = joint_fit.SharedDraws(centres, 0.5, own, np.zeros(0), np.zeros(1), dispersion)
    found = joint_fit._log_likelihoods(outcomes, shared, np.ones(len(arm)))

    def density(clusters):
        rows = np.isin(outcomes.cluster, list(clusters))
        cluster = outcomes.cluster[rows]
        total = 0.5 + (cluster[:, None] == cluster) * own[cluster] + np.diag(dispersion[cluster])
        return multivariate_normal.logpdf(trial.outcome[rows], centres[cluster], total)

    expected = [density(pair) - density(pair - {c}) for pair in ({0, 1}, {2, 3, 4}) for c in pair]
    assert found[:5] == pytest.approx(expected)


@pytest.mark.usefixtures("calibrated_only")
@pytest.mark.one_stack
def test_both_models_work_by_cluster_in_triples():
    trial = with_triples(make_trial(7, 25, size=(30, 40)), pairs=range(1, 16))
    # The small control clusters lie higher, so pooling participants would miss by two se.
    trial["y"] += np.where(trial["cluster"] > 1000, 0.8, 0)
    result = analyze(trial, methods="mean,bayes_exact,bayes_regression,joint", **SAMPLED)
    assert_regression_agrees(result)
    joint, mean = row(result, "joint"), row(result, "mean")
    assert joint["estimate"] == pytest.approx(mean["estimate"], abs=mean["se"] * 0.75)
    intercepts = result.posteriors["calibrated/regression"].posterior["intercept"]
    assert list(intercepts["cluster"][:3]) == [
        "1 control '1'",
        "1 control '1001'",
        "1 intervention",
    ]
    assert az.loo(result.posteriors["calibrated/joint"], pointwise=True).pareto_k.shape == (65,)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_both_models_differences_in_triples_are_the_calibrated_ones(family):
    trial = with_triples(make_trial(6, family=family, size=(30, 40)), pairs=(1, 4))
    options = ROLES | {"covariates": "x", "family": family}
    prepared = prepare_rows(trial, options | {"as_published": True}).primary
    fit, outcomes = fit_regression(prepared.trials[0]), Outcomes(prepared.trials[0])
    values = {"slope": fit.slopes, "intercept": fit.intercepts + fit.slopes @ outcomes.centres}
    for build, name in (
        (paircal.regression_model, "difference"),
        (paircal.joint_model, "pair_effect"),
    ):
        found = pm.draw(pm.do(build(trial, **options), values)[name], mode="FAST_COMPILE")
        assert found == pytest.approx(prepared.estimator.differences.values)


@pytest.mark.one_stack
def test_joint_on_rates_and_its_note_when_far_from_the_mean(monkeypatch):
    trial = make_trial(7, 60, "poisson").assign(years=2.0)
    options = {"family": "poisson", "exposure": "years", "weights": "participants"}
    options |= {"covariates": None, "methods": "mean,joint"} | SAMPLED
    result = analyze(trial, **options)
    assert_joint_agrees(result, "crude", 60)
    run = Fit(to_groups(result.posteriors["crude/joint"]), Diagnostics(1, 1000, 0))
    monkeypatch.setattr(sampled_methods, "sample_joint", lambda *_: run)
    other = analyze(trial.assign(y=trial["y"] + trial["arm"]), **options)
    assert row(other, "joint")["caution"] == "joint_differs"
    # Each arm gains in half of the pairs, so that mean keeps its place and loses its precision.
    noisy = analyze(trial.assign(y=trial["y"] + 3 * (trial["arm"] == trial["pair"] % 2)), **options)
    assert row(noisy, "joint")["caution"] == "joint_differs"
    assert "much narrower than that of mean" in note(noisy, "joint_differs")


@pytest.mark.one_stack
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_joint_gives_one_answer_in_any_units(unit):
    trial = make_trial(7, 12)
    result = analyze(trial.assign(y=trial["y"] * unit), covariates=None, methods="joint", **SAMPLED)
    joint, mean = row(result, "joint"), result.primary
    assert joint["estimate"] == pytest.approx(mean.estimate, abs=mean.se / 3)
    assert joint["caution"] is None


@pytest.mark.one_stack
def test_a_named_prior_reaches_joint_and_a_tight_one_is_marked():
    trial = make_trial(7, 12)
    options = {"covariates": None, "methods": "joint", "model_prior": "cluster_sd=half-normal:0.08"}
    result = analyze(trial.assign(y=trial["y"] + trial["cluster"] % 3), **options, **SAMPLED)
    assert "prior_conflict" in row(result, "joint")["caution"]
    assert "cluster_sd" in note(result, "prior_conflict")
    assert (
        "cluster_sd=half-normal:0.08" in result.posteriors["crude/joint"].posterior.attrs["priors"]
    )


@needs_shared
@pytest.mark.one_stack
def test_joint_holds_0_as_the_mean_does_where_clusters_differ_hugely():
    options = {"outcome": "saved", "family": "binomial", "covariates": None, "pair": None}
    options |= {"stratum": "province", "cluster": "association", "methods": "joint"}
    result = analyze(SHARED / "data" / "mozambique_savings.csv", **options, **SAMPLED)
    joint = row(result, "joint")
    assert result.primary.lower < 0 < result.primary.upper
    assert joint["lower"] < 0 or joint["caution"]


@pytest.mark.one_stack
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("design", [{"pair": None, "unmatched": True}, {}])
def test_arviz_checks_joint_by_cluster_and_scales_its_priors(design):
    result = analyze(make_trial(7, 10), **design, covariates=None, methods="joint", **SAMPLED)
    joint = result.posteriors["crude/joint"]
    pit = az.loo_pit(joint)["outcomes"]
    assert pit.size == 20
    assert 0.3 < pit.mean() < 0.7
    figure = az.plot_loo_interval(joint, backend="matplotlib").viz["figure"].item()
    assert sum(ax.has_data() for ax in figure.axes) == 1
    plt.close(figure)
    assert {"cluster"} == set(joint["posterior"]["intercept"].dims) - {"chain", "draw"}
    scaled = az.psense_summary(joint, var_names="effect").loc["effect"]
    assert scaled["prior"] < 0.05 < scaled["likelihood"]
