"""The public models: what they say, that PyMC's tools take them, and their two shortcuts."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from support import ROLES, make_differences, make_trial, with_triples

import paircal
from paircal.models.effect_priors import EffectPrior
from paircal.models.joint import build_joint
from paircal.models.pooling.exact import exact_posterior, prior_grid
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors import FORMS, Prior
from paircal.models.regression import build_regression
from paircal.models.sampling.outcomes import Outcomes
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.support.arviz_versions import az, to_groups
from paircal.models.trial.estimand import Estimand
from paircal.models.two_level import build_two_level
from paircal.pipelines.analysis.prepared_run import prepare_rows

pytestmark = pytest.mark.sampling
GIVEN = make_differences()
MODERATED = replace(GIVEN, moderators=np.c_[np.arange(7.0) - 2], moderator_names=("size",))
PLAIN = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
PRIORS = {name: Prior(form, (0.8, 1.5)[: len(form.parameters)]) for name, form in FORMS.items()}
IMPROPER = ("jeffreys", "berger-deely", "uniform")


def small_trial(family):
    """Three pairs, with missing outcomes and, where the family has them, trials or exposures."""
    trial = make_trial(3, 3, family, size=(8, 14))
    trial["y"] = trial["y"].mask(trial.index % 7 == 0)
    trial["n"] = 1 + trial.index % 3
    denominator = {"binomial": {"trials": "n"}, "poisson": {"exposure": "n"}}.get(family, {})
    return trial, ROLES | {"family": family, "covariates": "x,g"} | denominator


def two_level(**options):
    return paircal.two_level_model(GIVEN.values, covariance=GIVEN.matrix, **options)


def points_of(model):
    """A few values of a model's free variables and deterministics, near where its chains start."""
    generator, names = np.random.default_rng(0), [each.name for each in model.unobserved_RVs]
    outputs = model.replace_rvs_by_values(model.unobserved_RVs)
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    for _ in range(3):
        start = model.initial_point()
        point = {name: generator.uniform(-1, 1, np.shape(value)) for name, value in start.items()}
        yield dict(zip(names, function(point), strict=True))


def log_density(model):
    """The model's log density, from values in their own units."""
    compiled = remove_value_transforms(model).compile_logp()
    return lambda values: compiled({each.name: values[each.name] for each in model.free_RVs})


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("given", "second"),
    [
        (MODERATED, SecondLevel(PRIORS["half-cauchy"], EffectPrior.normal(1, 2))),
        *((GIVEN, SecondLevel(prior)) for prior in PRIORS.values()),
    ],
)
def test_integrating_out_the_pairs_leaves_the_posterior_as_it_was(given, second):
    marginal = build_two_level(given, second, marginal=True)
    whole, shortcut, ratios = log_density(build_two_level(given, second)), log_density(marginal), []
    for values in points_of(marginal):
        mean = values["effect"] + given.moderator_matrix @ values.get("cluster_slope", [])
        precision = np.linalg.inv(given.matrix)
        covariance = np.linalg.inv(precision + np.eye(7) / values["tau"] ** 2)
        mode = covariance @ (precision @ given.values + mean / values["tau"] ** 2)
        conditional = stats.multivariate_normal.logpdf(mode, mode, covariance)
        ratios.append(whole(values | {"pair_effect": mode}) - conditional - shortcut(values))
    assert np.ptp(ratios) < 1e-6


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("family", "covariates", "design"),
    [
        ("gaussian", "x,g", "pair"),
        ("gaussian", "x", "stratum"),
        ("binomial", None, "pair"),
        ("poisson", None, "stratum"),
    ],
)
def test_sufficient_statistics_leave_the_posterior_as_it_was(family, covariates, design):
    trial, options = small_trial(family)
    options |= {"covariates": covariates, "pair": None} | {design: "pair"}
    prepared = prepare_rows(with_triples(trial, [2]), options)
    outcomes = Outcomes(prepared.primary.fitted_trials()[0])
    joint = outcomes, Estimand.named("difference", "participants", None), EffectPrior.normal(0, 1)
    for build, arguments in ((build_regression, (outcomes, 1)), (build_joint, joint)):
        by_row, summed = build(*arguments), build(*arguments, sufficient_statistics=True)
        assert len(summed.coords["observation"]) == 7 < len(by_row.coords["observation"])
        whole, shortcut = log_density(by_row), log_density(summed)
        assert np.ptp([whole(values) - shortcut(values) for values in points_of(by_row)]) < 1e-6


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", [name for name in PRIORS if name not in IMPROPER])
def test_a_proper_prior_is_a_distribution_that_draws_what_the_quadrature_integrates(name):
    model = build_two_level(GIVEN, SecondLevel(PRIORS[name], EffectPrior.normal(0, 1)))
    assert model.potentials == []
    shares = np.array([0.1, 0.5, 0.9])
    below = pm.draw(model["tau"], 1500, random_seed=1)[:, None] < prior_grid(
        PRIORS[name], GIVEN.variances
    ).quantiles(shares)
    np.testing.assert_allclose(below.mean(axis=0), shares, atol=0.04)


@pytest.mark.usefixtures("uncompiled")
def test_a_prior_of_your_own_is_normalised_and_cut_off_at_zero():
    expected = stats.halfnorm(scale=2).logpdf(0.7)
    for density in (pm.HalfNormal.dist(2), pm.Normal.dist(0, 2), lambda tau, xp: -(tau**2) / 8):
        model = two_level(prior=paircal.custom_prior("mine", density))
        assert pm.logp(model["tau"], 0.7).eval() == pytest.approx(expected, rel=1e-6)
        assert pm.draw(model["tau"], 50, random_seed=1).min() > 0


@pytest.mark.quick
def test_the_two_level_model_prints_as_the_paper_has_it():
    lines = [line.strip() for line in two_level().str_repr().splitlines()]
    for start in (
        "shrinkage ~ Uniform(0, 1)",
        "effect ~ Flat()",
        "pair_effect ~ Normal(effect, ",
        "difference ~ MultivariateNormal(",
    ):
        assert any(line.startswith(start) for line in lines), start


def public_model(name):
    if name in ("normal", "student-t"):
        return two_level(effect_prior="normal:0,2", student_t=4 if name == "student-t" else None)
    kind, family = name.split()
    trial, options = small_trial(family)
    return getattr(paircal, f"{kind}_model")(trial, **options)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "held", "follows"),
    [
        ("normal", "effect", "pair_effect"),
        ("student-t", "effect", "pair_effect"),
        ("regression gaussian", "intercept", "outcomes"),
        ("regression poisson", "intercept", "outcomes"),
        ("joint binomial", "arm_level", "unit_level"),
        ("joint gaussian", "arm_level", "unit_level"),
    ],
)
def test_pymcs_tools_take_each_model(name, held, follows):
    model = public_model(name)
    (observed,) = (rv.name for rv in model.observed_RVs)
    assert model.potentials == []
    assert all(f"{rv.name}\n~" in pm.model_to_graphviz(model).source for rv in model.basic_RVs)
    with model:
        prior = to_groups(pm.sample_prior_predictive(20, random_seed=1))
        fit = pm.sample(15, tune=5, step=pm.NUTS(max_treedepth=1, early_max_treedepth=1), **PLAIN)
        replicated = to_groups(pm.sample_posterior_predictive(fit, progressbar=False))
        pm.compute_log_likelihood(fit, progressbar=False)
        pm.stats.compute_log_prior(fit, progressbar=False)
    shape = replicated["observed_data"][observed].shape
    assert prior["prior_predictive"][observed].shape == (1, 20, *shape)
    assert replicated["posterior_predictive"][observed].shape == (2, 15, *shape)
    assert set(to_groups(fit)["log_prior"]) == {rv.name for rv in model.free_RVs}
    assert np.isfinite(to_groups(fit)["log_likelihood"][observed]).all()
    # Level 1′ is one observation, so there is nothing to leave out but all of it.
    assert az.loo(fit, pointwise=True).pareto_k.size == (shape[0] if observed == "outcomes" else 1)

    def mean_at(value):
        changed = pm.do(model, {held: np.full(model[held].shape.eval(), value)})
        assert np.isfinite(changed.compile_logp()(changed.initial_point()))
        return np.median(pm.draw(changed[follows], 30, random_seed=1))

    assert mean_at(4.0) > mean_at(-4.0) + 4


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("transform", [Standardised(0.3, 0.7), PartlyCentred(2.0, 1.5)])
def test_a_density_integrates_to_one_in_the_samplers_coordinates(transform):
    with pm.Model() as model:
        pm.Normal("level", 1, 0.8, default_transform=transform)
    density = model.compile_logp()
    heights = [density({"level_standard__": np.array(at)}) for at in np.linspace(-12, 12, 61)]
    assert np.exp(heights).sum() * 0.4 == pytest.approx(1, rel=1e-6)


@pytest.mark.usefixtures("uncompiled")
def test_the_two_level_model_has_no_mode():
    density = remove_value_transforms(two_level()).compile_logp()
    heights = [
        density({"shrinkage": 1 - gap, "effect": 28.4, "pair_effect": np.full(7, 28.4)})
        for gap in (1e-4, 1e-8, 1e-12)
    ]
    # Seven true values at the effect, as τ falls a hundredfold.
    np.testing.assert_allclose(np.diff(heights), 7 * np.log(100), rtol=1e-3)


@pytest.mark.usefixtures("uncompiled")
def test_setting_joints_effect_changes_no_outcome_and_setting_its_arm_levels_does():
    model = public_model("joint gaussian")

    def outcomes(held):
        return pm.draw(pm.do(model, held)["outcomes"], random_seed=1)

    np.testing.assert_array_equal(outcomes({"effect": 0.0}), outcomes({"effect": 50.0}))
    moved = outcomes({"arm_level": np.array([0.0, 50.0])}) - outcomes({"arm_level": np.zeros(2)})
    assert set(moved.round(6)) == {0, 50}


@pytest.mark.usefixtures("uncompiled")
def test_quasi_poisson_counts_are_replicated_with_their_dispersion():
    trial = make_trial(1, 3, "poisson", size=(60, 80))
    model = paircal.regression_model(trial.assign(y=5 * trial["y"]), **ROLES, family="poisson")
    counts = pm.draw(pm.do(model, {"intercept": np.full(6, 2.0)})["outcomes"], 50, random_seed=1)
    assert counts.mean() == pytest.approx(np.exp(2), rel=0.05)
    assert counts.var() > 5 * counts.mean()


def assert_converged(fit, names):
    posterior = to_groups(fit)["posterior"][names]
    assert to_groups(fit)["sample_stats"]["diverging"].sum() == 0
    assert min(each.min() for each in az.ess(posterior).values()) > 400
    return posterior


def test_a_plain_sample_finds_the_two_level_posterior_of_the_data_that_are_set():
    model, other = two_level(), replace(GIVEN, values=2 * GIVEN.values[::-1] + 5)
    pm.set_data({"differences": other.values}, model=model)
    posterior = assert_converged(pm.sample(model=model, **PLAIN), ["effect", "tau"])
    exact = exact_posterior(other, SecondLevel())
    assert posterior["effect"].mean() == pytest.approx(exact.mean, abs=exact.sd / 6)
    assert posterior["effect"].std() == pytest.approx(exact.sd, rel=0.12)
    assert posterior["tau"].median() == pytest.approx(exact.tau_median, rel=0.12)


def test_nothing_is_added_to_a_model_that_the_caller_has_open():
    trial, options = small_trial("gaussian")
    with pm.Model(name="mine") as mine:
        paircal.pool(GIVEN.values, covariance=GIVEN.matrix, methods="bayes", progress=False)
        built = two_level(), paircal.regression_model(trial, **options)
        built += (paircal.joint_model(trial, **options),)
    assert (mine.named_vars, mine.coords) == ({}, {})
    assert ["slope" in model.named_vars for model in built] == [False, True, True]


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    "given", ["slope=student-t:3,1,2", {"slope": pm.StudentT.dist(3, mu=1, sigma=2)}]
)
def test_a_named_prior_is_replaced_by_a_spec_or_a_distribution(given):
    trial, options = small_trial("binomial")
    for build in (paircal.regression_model, paircal.joint_model):
        model = build(trial, **options, model_prior=given)
        assert model.named_vars_to_dims["slope"] == ("covariate",)
        assert model.coords.keys() == build(trial, **options).coords.keys()
        found = pm.logp(model["slope"], np.zeros(3)).eval()
        np.testing.assert_allclose(found, stats.t(3, 1, 2).logpdf(0))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("slop=normal:0,1", "no prior is named 'slop'. There are: slope, intercept"),
        ("cluster_sd=normal:0,1", "not a prior on cluster_sd"),
        ({"cluster_sd": pm.Normal.dist()}, "reaches below 0"),
        ("residual_sd=half-normal:1", "This model has no prior named"),
        (["slope=normal:0,1", "slope=normal:0,2"], "two priors"),
    ],
)
def test_a_named_prior_that_cannot_be_used_is_refused(given, message):
    trial, options = small_trial("binomial")
    with pytest.raises(paircal.InputError, match=message):
        paircal.joint_model(trial, **options, model_prior=given)
