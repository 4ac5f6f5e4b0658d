"""Each row of the table of PyMC's tools in docs/python.md, on a builder's model and a result's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from support import ROLES, make_differences, make_strata, newest_only, small_trial

import paircal
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.support.arviz_versions import az, to_groups

pytestmark = [pytest.mark.sampling, pytest.mark.filterwarnings("ignore")]
GIVEN = make_differences()
PLAIN = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
BRIEF = {"draws": 10, "tune": 20, "chains": 2, "progress": False}
DIFFERENCES = GIVEN.values, {"covariance": GIVEN.matrix, "effect_prior": "normal:0,20"}
STRATA = make_strata(), ROLES | {"pair": None, "stratum": "stratum", "prior": "half-normal:1"}
# A model's builder, the method whose result has it, its posterior, and the data with their options.
MODELS = {
    "pairs": (paircal.two_level_model, "bayes", "pooled/bayes", *DIFFERENCES),
    "student-t": (
        paircal.two_level_model,
        "bayes",
        "pooled/bayes",
        GIVEN.values,
        DIFFERENCES[1] | {"student_t": 4},
    ),
    "clusters": (paircal.cluster_model, "bayes", "crude/bayes", *STRATA),
    "regression": (
        paircal.regression_model,
        "bayes_regression",
        "calibrated/regression",
        *small_trial("gaussian"),
    ),
    "counts": (paircal.regression_model, None, None, *small_trial("poisson")),
    "joint": (paircal.joint_model, "joint", "calibrated/joint", *small_trial("gaussian")),
    "binary joint": (paircal.joint_model, None, None, *small_trial("binomial")),
}


@cache
def result_of(name):
    build, method, _, data, options = MODELS[name]
    run = paircal.pool if build is paircal.two_level_model else paircal.analyze
    with pytensor.config.change_flags(mode="FAST_RUN"):
        return run(data, methods=method, **options, **BRIEF)


def model_of(case):
    source, name = case.split(": ")
    build, _, posterior, data, options = MODELS[name]
    if source == "result":
        return result_of(name).model(posterior)
    return build(data, **{key: value for key, value in options.items() if value is not None})


def cases(*names):
    """Both stacks try the builders, and the result for pairs, since sampling is slow."""
    results = [
        "result: pairs" if name == "pairs" else newest_only(f"result: {name}")
        for name in names
        if MODELS[name][1]
    ]
    return pytest.mark.parametrize("case", [*(f"builder: {name}" for name in names), *results])


def short_run(model):
    with model:
        step = pm.NUTS(max_treedepth=1, early_max_treedepth=1)
        return pm.sample(15, tune=5, step=step, **PLAIN)


@cases("pairs")
def test_the_two_level_model_prints_as_the_paper_has_it(case):
    lines = [line.strip() for line in model_of(case).str_repr().splitlines()]
    for start in (
        "shrinkage ~ Uniform(0, 1)",
        "effect ~ Normal(0, 20)",
        "pair_effect ~ Normal(effect, ",
        "difference ~ MultivariateNormal(",
    ):
        assert any(line.startswith(start) for line in lines), start


@cases("pairs")
def test_a_plain_sample_finds_the_posterior_of_the_data_that_are_set(case):
    model, other = model_of(case), replace(GIVEN, values=2 * GIVEN.values[::-1] + 5)
    pm.set_data({"differences": other.values}, model=model)
    fit = to_groups(pm.sample(model=model, **PLAIN))
    posterior = fit["posterior"][["effect", "tau"]]
    assert fit["sample_stats"]["diverging"].sum() == 0
    assert min(each.min() for each in az.ess(posterior).values()) > 400
    exact = exact_posterior(other, SecondLevel())
    assert posterior["effect"].mean() == pytest.approx(exact.mean, abs=exact.sd / 6)
    assert posterior["effect"].std() == pytest.approx(exact.sd, rel=0.12)
    assert posterior["tau"].median() == pytest.approx(exact.tau_median, rel=0.12)


@pytest.mark.usefixtures("uncompiled")
@cases("clusters")
def test_set_data_changes_the_means_that_the_model_of_clusters_observes(case):
    model = model_of(case)
    density, start = model.compile_logp(model.observed_RVs), model.initial_point()
    before = density(start)
    pm.set_data({"means": model["means"].get_value() + 50}, model=model)
    assert density(start) < before - 1000


@pytest.mark.usefixtures("uncompiled")
@cases("pairs", "student-t", "regression", "counts", "joint", "binary joint")
def test_proper_priors_give_trials_and_a_graph(case):
    model = model_of(case)
    (observed,) = model.observed_RVs
    prior = to_groups(pm.sample_prior_predictive(20, model, random_seed=1))
    assert model.potentials == []
    assert all(f"{rv.name}\n~" in pm.model_to_graphviz(model).source for rv in model.basic_RVs)
    assert prior["prior_predictive"][observed.name].shape == (1, 20, *observed.shape.eval())


@pytest.mark.usefixtures("uncompiled")
@cases(*MODELS)
def test_draws_give_predictions_log_densities_and_leave_one_out(case):
    model = model_of(case)
    (observed,), fit = (rv.name for rv in model.observed_RVs), short_run(model)
    with model:
        replicated = to_groups(pm.sample_posterior_predictive(fit, progressbar=False))
        pm.compute_log_likelihood(fit, progressbar=False)
        pm.stats.compute_log_prior(fit, progressbar=False)
    (size,) = replicated["observed_data"][observed].shape
    assert replicated["posterior_predictive"][observed].shape == (2, 15, size)
    assert set(to_groups(fit)["log_prior"]) == {rv.name for rv in model.free_RVs}
    assert np.isfinite(to_groups(fit)["log_likelihood"][observed]).all()
    # Level 1′ is one observation, so there is nothing to leave out but all of it.
    assert az.loo(fit, pointwise=True).pareto_k.size == (size if observed == "outcomes" else 1)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    "name", ["pairs", *map(newest_only, ["student-t", "clusters", "regression", "joint"])]
)
def test_a_results_draws_fit_its_model(name):
    model, draws = model_of(f"result: {name}"), result_of(name).posteriors[MODELS[name][2]]
    (observed,) = (rv.name for rv in model.observed_RVs)
    options = {"model": model, "extend_inferencedata": False, "progressbar": False}
    assert np.isfinite(pm.compute_log_likelihood(draws, **options)[observed]).all()
    replicated = to_groups(pm.sample_posterior_predictive(draws, **options, random_seed=1))
    seen = replicated["observed_data"][observed].to_numpy()
    predicted = replicated["posterior_predictive"][observed].mean(["chain", "draw"])
    assert np.corrcoef(predicted, seen)[0, 1] > 0.3


@pytest.mark.usefixtures("uncompiled")
@cases(*MODELS)
def test_do_changes_what_follows_from_the_variable(case):
    model = model_of(case)
    held = next(name for name in ("arm_level", "effect", "intercept") if name in model.named_vars)
    follows = "unit_level" if held == "arm_level" else model.observed_RVs[0].name
    # A flat prior cannot be drawn from, so those variables are held too.
    flat = [rv for rv in model.free_RVs if isinstance(rv.owner.op, pm.Flat)]
    zeros = {rv.name: np.zeros(rv.shape.eval()) for rv in flat}

    def highest_at(value):
        changed = pm.do(model, zeros | {held: np.full(model[held].shape.eval(), value)})
        assert np.isfinite(changed.compile_logp()(changed.initial_point()))
        return np.median(pm.draw(changed[follows], 30, random_seed=1), axis=0).max()

    assert highest_at(8.0) > highest_at(0.0) + 6


@pytest.mark.usefixtures("uncompiled")
@cases("joint")
def test_setting_joints_effect_changes_no_outcome_and_setting_its_arm_levels_does(case):
    model = model_of(case)

    def outcomes(held):
        return pm.draw(pm.do(model, held)["outcomes"], random_seed=1)

    np.testing.assert_array_equal(outcomes({"effect": 0.0}), outcomes({"effect": 50.0}))
    moved = outcomes({"arm_level": np.array([0.0, 50.0])}) - outcomes({"arm_level": np.zeros(2)})
    assert set(moved.round(6)) == {0, 50}


@pytest.mark.usefixtures("uncompiled")
@cases("pairs")
def test_the_two_level_model_has_no_mode_to_find(case):
    density = remove_value_transforms(model_of(case)).compile_logp()
    heights = [
        density({"shrinkage": 1 - gap, "effect": 28.4, "pair_effect": np.full(7, 28.4)})
        for gap in (1e-4, 1e-8, 1e-12)
    ]
    # Seven true values at the effect, as τ falls a hundredfold.
    np.testing.assert_allclose(np.diff(heights), 7 * np.log(100), rtol=1e-3)
