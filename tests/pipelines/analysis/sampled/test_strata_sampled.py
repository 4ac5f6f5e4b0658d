"""The PyMC models of stratified and unmatched trials."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support import analyze, make_strata, row

import paircal
from paircal.models.building.outcomes import Outcomes
from paircal.models.calibration.standardising import calibrate
from paircal.models.support.arviz_versions import az
from paircal.pipelines.analysis.prepared_run import prepare_rows

pytestmark = pytest.mark.sampling
COLUMNS = {"outcome": "y", "arm": "arm", "stratum": "stratum", "cluster": "cluster"}
SHORT = {
    "sampling": True,
    "draws": 500,
    "tune": 300,
    "chains": 2,
    "pair": None,
    "stratum": "stratum",
}


@pytest.fixture(scope="module")
def sampled_strata():
    options = {"cluster_covariates": "z", "methods": "bayes_exact,bayes", "as_published": True}
    return analyze(make_strata(), **options, **SHORT)


def test_the_sampler_agrees_with_the_quadrature(sampled_strata):
    for analysis in ("crude", "calibrated", "adjusted"):
        exact, drawn = (row(sampled_strata, name, analysis) for name in ("bayes_exact", "bayes"))
        assert drawn["estimate"] == pytest.approx(exact["estimate"], abs=0.15 * exact["se"])
        assert drawn["se"] == pytest.approx(exact["se"], rel=0.12)
        assert drawn["tau2"] == pytest.approx(exact["tau2"], rel=0.2)
    assert not sampled_strata.diagnostics["divergences"].any()


@pytest.mark.parametrize("layout", [[(24, 7), (3, 5)], [(4, 4), (5, 5)]], ids=["unequal", "equal"])
def test_by_default_it_agrees_too_where_one_arm_varies_more(layout, tmp_path):
    trial = make_strata(layout=layout, size=(8, 60))
    trial["y"] += trial["arm"] * np.sin(3 * trial["cluster"])
    result = analyze(
        trial, covariates=None, cluster_covariates="z", methods="bayes_exact,bayes", **SHORT
    )
    for analysis in ("crude", "adjusted"):
        exact, drawn = (row(result, name, analysis) for name in ("bayes_exact", "bayes"))
        assert drawn["estimate"] == pytest.approx(exact["estimate"], abs=0.15 * exact["se"])
        assert drawn["se"] == pytest.approx(exact["se"], rel=0.12)
        assert drawn["tau2"] == pytest.approx(exact["tau2"], rel=0.2)
        assert (drawn["p_value"] < 0.05) == (drawn["lower"] * drawn["upper"] > 0)
    draws = result.posteriors["adjusted/bayes"]
    assert np.isfinite(az.loo(draws, pointwise=True).pareto_k).all()
    if layout[0] == (24, 7):
        assert draws["posterior"]["rho"].mean() > 0.7
    saved = paircal.load(result.save(tmp_path))
    assert saved == result
    assert ("rho" in saved.model("adjusted/bayes").named_vars) == (layout[0] == (24, 7))


def test_loo_and_the_predictive_checks_are_by_cluster(sampled_strata, tmp_path):
    draws = sampled_strata.posteriors["adjusted/bayes"]
    means = sampled_strata.differences["adjusted"]
    assert tuple(draws["log_likelihood"]["cluster"].values) == means.labels
    assert az.loo(draws, pointwise=True).pareto_k.shape == (len(means.labels),)
    checks = sampled_strata.predictive_checks.query("stage == 'posterior'")
    assert checks["p_value"].between(0.01, 0.99).all()
    assert paircal.load(sampled_strata.save(tmp_path)) == sampled_strata

    # A very wide normal prior on the strata's levels stands in for the flat one.
    one = draws["posterior"].isel(chain=0, draw=0)
    expected = one["effect"].item() * means.treated + means.moderators @ one["cluster_slope"].values
    expected += means.allocation_matrix @ one["allocation_effect"].values
    same_stratum = means.stratum[:, None] == means.stratum
    covariance = (
        means.matrix + one["tau"].item() ** 2 / 2 * np.eye(len(expected)) + 1e6 * same_stratum
    )
    gaps = means.values - expected
    given_the_rest = multivariate_normal.logpdf(gaps, cov=covariance)
    given_the_rest -= multivariate_normal.logpdf(gaps[1:], cov=covariance[1:, 1:])
    found = draws["log_likelihood"]["difference"].values[0, 0, 0]
    assert found == pytest.approx(given_the_rest, abs=1e-4)


@pytest.mark.quick
@pytest.mark.usefixtures("uncompiled")
def test_the_public_model_is_its_two_equations():
    import pymc as pm

    trial, options = make_strata(), {"covariates": "x", "cluster_covariates": "z"}
    model = paircal.cluster_model(trial, **COLUMNS, **options, prior="half-normal:1")
    means = paircal.analyze(trial, **COLUMNS, **options, sampling=False).differences["adjusted"]
    true = means.values + np.random.default_rng(0).normal(0, 0.1, len(means.values))
    levels, z = np.array([0.2, -0.1, 0.4]), means.levelled(means.moderators[:, 0])
    at = {"effect": 0.3, "tau": 0.5, "cluster_slope": [0.7], "stratum_level": levels, "rho": 0.8}
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    terms = plain.compile_logp([plain["cluster_mean"], plain["observed_mean"]], sum=False)
    second, first = terms(at | {"cluster_mean": true, "allocation_effect": [0.2, -0.3]})
    expected = levels[means.stratum] + 0.3 * means.treated + 0.7 * z
    expected += means.levelled(means.allocation_matrix @ [0.2, -0.3])
    np.testing.assert_allclose(
        second, norm.logpdf(true, expected, 0.5 * np.where(means.treated, 0.8, 0.2) ** 0.5)
    )
    assert first == pytest.approx(
        multivariate_normal.logpdf(means.values, true, means.modelled.matrix)
    )
    with pytest.raises(paircal.InputError, match="'pair' is not an option"):
        paircal.cluster_model(trial, outcome="y", arm="arm", pair="stratum")


@pytest.mark.quick
@pytest.mark.usefixtures("uncompiled")
def test_with_proper_priors_it_generates_trials():
    import pymc as pm

    priors = {"prior": "half-normal:1", "effect_prior": "normal:2,1", "level_prior": "normal:10,1"}
    model = paircal.cluster_model(make_strata(), **COLUMNS, **priors)
    means = pm.draw(model["observed_mean"], 400, random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(means.mean(axis=0)[:5], [10, 10, 10, 12, 12], atol=0.3)


@pytest.mark.quick
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_regressions_calibrated_means_are_those_of_least_squares(family):
    given = COLUMNS | {"covariates": "x,g", "family": family}
    trial = prepare_rows(make_strata(family=family), given).primary.fitted_trials()[0]
    outcomes, calibration = Outcomes(trial), calibrate(trial)
    slopes = calibration.fit.slopes
    intercepts = calibration.fit.intercepts + slopes @ outcomes.centres
    by_numpy = outcomes.calibrated_draws(intercepts[None], slopes[None])[0]
    np.testing.assert_allclose(by_numpy, calibration.means, rtol=1e-9)
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model():
        levels = pt.constant(intercepts - slopes @ outcomes.imbalance)
        by_pymc = outcomes.calibrated_means(levels, pt.constant(slopes)).eval()
    np.testing.assert_allclose(by_pymc, calibration.means, rtol=1e-9)


@pytest.mark.one_stack
@pytest.mark.parametrize(("method", "covariates"), [("bayes_regression", "x"), ("joint", None)])
def test_the_participants_models_agree_with_the_mean(method, covariates):
    trial = make_strata(family="binomial", size=(40, 70))
    options = {"family": "binomial", "covariates": covariates, "methods": ["mean", method]}
    result = analyze(trial, **options, **SHORT)
    mean, found = row(result, "mean"), row(result, method)
    assert found["estimate"] == pytest.approx(mean["estimate"], abs=0.4 * mean["se"])
    assert found["se"] == pytest.approx(mean["se"], rel=0.35)
    draws = result.posteriors[f"{mean['analysis']}/{method}"]
    assert draws["posterior_predictive"]["difference"].dims[-1] == "cluster"
    assert "pair" not in draws["posterior"].dims


@pytest.mark.one_stack
def test_a_student_t_second_level_discounts_an_outlying_cluster():
    trial = make_strata(layout=[(3, 3), (4, 4), (2, 2)])
    trial.loc[trial["cluster"] == trial["cluster"].max(), "y"] += 6
    options = COLUMNS | SHORT | {"covariates": "x", "prior": "half-cauchy:1", "progress": False}
    result = paircal.sensitivity(trial, **options)
    by_label = result.variations.set_index("label")["estimate"]
    without = by_label[f"without cluster {trial['cluster'].max()}"]
    normal, heavy = result.sensitivity["estimate"][0], by_label["Student-t with 4 df"]
    assert abs(heavy - without) < abs(normal - without) / 2
    assert len(result.power_scaling) == 2
