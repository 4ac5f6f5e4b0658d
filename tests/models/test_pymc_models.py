"""The public models: what they say, their priors, and their two shortcuts."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from support import ROLES, make_differences, make_trial, small_trial, tau_prior, with_triples

import paircal
from paircal.models.building.outcomes import Outcomes
from paircal.models.joint import joint_model, joint_priors
from paircal.models.pooling.exact import prior_grid
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.prior import normal
from paircal.models.priors.specs import TAU_FORMS
from paircal.models.regression import regression_model, regression_priors
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.trial.estimand import Estimand
from paircal.models.two_level import marginal_model, pair_model
from paircal.pipelines.analysis.prepared_run import prepare_rows

pytestmark = pytest.mark.sampling
GIVEN = make_differences()
MODERATED = replace(GIVEN, moderators=np.c_[np.arange(7.0) - 2], moderator_names=("size",))
PRIORS = {form: tau_prior(form) for form in TAU_FORMS}
IMPROPER = ("jeffreys", "berger-deely", "uniform")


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
        (MODERATED, SecondLevel(PRIORS["half-cauchy"], normal(1, 2))),
        *((GIVEN, SecondLevel(prior)) for prior in PRIORS.values()),
    ],
)
def test_integrating_out_the_pairs_leaves_the_posterior_as_it_was(given, second):
    marginal = marginal_model(given, second)
    whole, shortcut, ratios = log_density(pair_model(given, second)), log_density(marginal), []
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
    estimand = Estimand.named("difference", "participants", None)
    regression = outcomes, 1, regression_priors(outcomes, {})
    joint = outcomes, estimand, joint_priors(outcomes, estimand, {}), normal(0, 1)
    for build, arguments in ((regression_model, regression), (joint_model, joint)):
        by_row, summed = build(*arguments), build(*arguments, sufficient_statistics=True)
        assert len(summed.coords["observation"]) == 7 < len(by_row.coords["observation"])
        whole, shortcut = log_density(by_row), log_density(summed)
        assert np.ptp([whole(values) - shortcut(values) for values in points_of(by_row)]) < 1e-6


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", [name for name in PRIORS if name not in IMPROPER])
def test_a_proper_prior_is_a_distribution_that_draws_what_the_quadrature_integrates(name):
    model = pair_model(GIVEN, SecondLevel(PRIORS[name], normal(0, 1)))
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


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("transform", [Standardised(0.3, 0.7), PartlyCentred(2.0, 1.5)])
def test_a_density_integrates_to_one_in_the_samplers_coordinates(transform):
    with pm.Model() as model:
        pm.Normal("level", 1, 0.8, default_transform=transform)
    density = model.compile_logp()
    heights = [density({"level_standard__": np.array(at)}) for at in np.linspace(-12, 12, 61)]
    assert np.exp(heights).sum() * 0.4 == pytest.approx(1, rel=1e-6)


@pytest.mark.usefixtures("uncompiled")
def test_quasi_poisson_counts_are_replicated_with_their_dispersion():
    trial = make_trial(1, 3, "poisson", size=(60, 80))
    model = paircal.regression_model(trial.assign(y=5 * trial["y"]), **ROLES, family="poisson")
    counts = pm.draw(pm.do(model, {"intercept": np.full(6, 2.0)})["outcomes"], 50, random_seed=1)
    assert counts.mean() == pytest.approx(np.exp(2), rel=0.05)
    assert counts.var() > 5 * counts.mean()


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
