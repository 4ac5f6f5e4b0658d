"""Users' own models, and the model behind each posterior."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import analyze, make_differences, make_trial, note, row

import paircal
from paircal.models.support.arviz_versions import az, to_groups

pytestmark = pytest.mark.sampling
GIVEN = make_differences()
SHORT = {"progress": False, "chains": 2}


def restated(first):
    """The two-level model under half-normal:2, as a user might write it."""
    with pm.Model(coords={"pair": first.pairs}) as model:
        effect, tau = pm.Normal("effect", 0, 5), pm.HalfNormal("tau", 2)
        true = effect + tau * pm.Normal("standard", dims="pair")
        pm.MvNormal("difference", true, first.matrix, observed=first.values, dims="pair")
    return model


def pool(**options):
    return paircal.pool(GIVEN.values, covariance=GIVEN.matrix, **SHORT | options)


@pytest.fixture(scope="module")
def own():
    priors = {"prior": "half-normal:2", "effect_prior": "normal:0,5", "as_published": True}
    return pool(models={"restated": restated}, methods="bayes_exact,bayes", **priors)


def test_a_users_model_has_a_row_that_agrees_with_the_quadrature(own):
    found, exact = row(own, "restated"), row(own, "bayes_exact")
    assert found["estimate"] == pytest.approx(exact["estimate"], abs=exact["se"] / 6)
    assert found["se"] == pytest.approx(exact["se"], rel=0.15)
    assert found["tau2"] == pytest.approx(exact["tau2"], rel=0.25)
    assert list(own.diagnostics["method"]) == ["bayes", "restated"]
    assert own.posteriors["pooled/restated"].posterior["standard"].dims[-1] == "pair"
    assert "restated" in str(own)
    assert "A custom model has only its own priors" in " ".join(str(own).split())


@pytest.mark.one_stack
@pytest.mark.figures
def test_a_users_model_is_saved_and_reported(own, tmp_path):
    saved = paircal.load(own.save(tmp_path))
    assert saved == own
    assert "restated" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(paircal.InputError, match="your own model"):
        saved.model("pooled/restated")


@pytest.mark.usefixtures("uncompiled")
def test_a_posterior_fits_its_model_before_and_after_saving(own, tmp_path):
    saved = paircal.load(own.save(tmp_path))
    for result, name in ((own, "restated"), (own, "bayes"), (saved, "bayes")):
        model, draws = result.model(f"pooled/{name}"), result.posteriors[f"pooled/{name}"]
        few = draws.isel(draw=slice(5), missing_dims="ignore")
        found = pm.stats.compute_log_prior(
            few, model=model, extend_inferencedata=False, progressbar=False
        )
        tau = to_groups(few)["posterior"]["tau"]
        np.testing.assert_allclose(found["tau"], np.log(1 / (2 * np.pi)) / 2 - tau**2 / 8)


@pytest.mark.one_stack
def test_a_participants_model_needs_the_data_once_it_is_saved(tmp_path):
    result = analyze(make_trial(), methods="bayes_regression", sampling=True, **SHORT)
    model = result.model("calibrated/regression")
    posterior = result.posteriors["calibrated/regression"].posterior
    assert {each.name for each in model.free_RVs} <= set(posterior)
    saved = paircal.load(result.save(tmp_path))
    assert "effect" in saved.model("calibrated/bayes_regression").named_vars
    with pytest.raises(paircal.InputError, match="needs the participants' data"):
        saved.model("calibrated/regression")


@pytest.mark.one_stack
def test_an_adjusted_row_says_that_the_model_must_use_the_moderators():
    trial = make_trial().assign(z=lambda rows: rows["cluster"] % 5)
    options = {"covariates": None, "cluster_covariates": "z", "methods": "mean", "sampling": True}
    result = analyze(trial, models={"restated": restated}, **options, **SHORT, draws=100, tune=100)
    assert "moderators" in note(result, "user_model")


@pytest.mark.one_stack
def test_student_t_changes_the_sampled_row_alone():
    values = GIVEN.values + 30 * (np.arange(7) == 0)
    options = {"se": GIVEN.variances**0.5, "methods": "bayes_exact,bayes"} | SHORT
    result = paircal.pool(values, student_t=3, **options)
    assert row(result, "bayes")["estimate"] < row(result, "bayes_exact")["estimate"] - 2
    assert "3 df" in note(result, "student_t")
    assert "StudentT" in result.model("pooled/bayes").str_repr()


def test_its_leave_one_out_score_is_that_of_the_same_built_in_model(own):
    fits = {name: own.posteriors[f"pooled/{name}"] for name in ("restated", "bayes")}
    ranked = az.compare(fits)
    assert set(ranked.index) == set(fits)
    assert abs(ranked["elpd_diff"]).max() < 0.3
    assert az.loo(fits["restated"], pointwise=True).pareto_k.max() < 0.7


@pytest.mark.one_stack
def test_its_priors_can_be_power_scaled(own):
    fit = own.posteriors["pooled/restated"]
    assert set(fit["log_prior"].data_vars) == {"effect", "tau"}
    scaled = az.psense_summary(fit, var_names="effect").loc["effect"]
    assert scaled["prior"] < 0.05 < scaled["likelihood"]


@pytest.mark.one_stack
def test_independent_pairs_with_a_constant_tau_have_their_normal_densities(tmp_path):
    def fixed(first):
        with pm.Model(coords={"pair": first.pairs}) as model:
            tau = pm.Deterministic("tau", pm.math.constant(1.0))
            true = pm.Normal("true", pm.Normal("effect", 0, 5), tau, dims="pair")
            pm.Normal("seen", true, first.variances**0.5, observed=first.values, dims="pair")
        return model

    result = pool(models={"fixed": fixed}, methods="mean")
    fit = result.posteriors["pooled/fixed"]
    effect = fit["posterior"]["effect"].to_numpy()[..., None]
    exact = stats.norm.logpdf(GIVEN.values, effect, (GIVEN.variances + 1) ** 0.5)
    gaps = fit["log_likelihood"]["difference"].to_numpy() - exact
    assert np.abs(gaps.mean(axis=(0, 1))).max() < 0.1
    assert paircal.load(result.save(tmp_path)) == result
    plt.close(paircal.plot_posterior(result))


@pytest.mark.one_stack
def test_a_models_labels_are_saved_whatever_their_type(tmp_path):
    days = pd.date_range("2020-01-01", periods=2)
    coords = {"day": days.as_unit("s"), "hour": days.as_unit("us"), "flag": [False, True]}
    coords |= {"zoned": days.tz_localize("UTC"), "date": days.date, "gap": days - days[0]}

    def dated(first):
        with pm.Model(coords=coords) as model:
            for dim in coords:
                pm.Normal(f"by_{dim}", dims=dim)
            pm.Normal("seen", pm.Normal("effect"), observed=first.values)
        return model

    result = pool(models={"dated": dated}, methods="mean")
    saved = paircal.load(result.save(tmp_path)).posteriors["pooled/dated"]["posterior"]
    xr.testing.assert_equal(saved, result.posteriors["pooled/dated"]["posterior"])
    assert list(saved["day"].to_index()) == list(days)
    assert list(saved["date"]) == ["2020-01-01", "2020-01-02"]


@pytest.mark.quick
def test_a_model_of_the_participants_outcomes_is_refused(trial):
    def by_participant(first):
        with pm.Model() as model:
            pm.Normal("y", pm.Normal("effect") * trial["arm"].to_numpy(), observed=trial["y"])
        return model

    with pytest.raises(paircal.InputError, match=r"the trial has 14 clusters.*joint_model"):
        analyze(trial, models={"mine": by_participant}, sampling=True)


def vector_effect(first):
    with pm.Model() as model:
        pm.Normal("seen", pm.Normal("effect", shape=7), observed=first.values)
    return model


def no_effect(first):
    with pm.Model() as model:
        pm.Normal("seen", pm.Normal("mu"), observed=first.values)
    return model


@pytest.mark.quick
@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"mine": vector_effect}, "effect"),
        ({"mine": no_effect}, "effect"),
        ({"mine": lambda first: None}, "pm.Model"),
        ({"bayes": restated}, "a name that paircal uses"),
        ({"a/b": restated}, "not a name"),
        ([restated], "takes a dict"),
    ],
)
def test_a_model_that_cannot_give_a_row_is_refused(models, message):
    with pytest.raises(paircal.InputError, match=message):
        pool(models=models)
