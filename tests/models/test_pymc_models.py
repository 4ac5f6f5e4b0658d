"""The public models: what they say, that PyMC's tools take them, and their collapsed forms."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from support import ROLES, ROOT, make_differences, make_strata, make_trial, with_triples

import paircal
from paircal.models.bayes.cluster_level import build_cluster_level, collapse_student_t
from paircal.models.bayes.density import Density
from paircal.models.bayes.stratified_joint import build_stratified_joint
from paircal.models.joint import build_joint
from paircal.models.pooling.posterior import MarginalLikelihood, exact_posterior, prior_grid
from paircal.models.priors import DEFAULT_PRIOR, FORMS, EffectPrior, Prior
from paircal.models.regression import build_regression
from paircal.models.sampling.outcomes import Outcomes
from paircal.models.sampling.transforms import Signed, Whitened
from paircal.models.support.arviz_versions import az, to_groups
from paircal.models.trial.estimand import Estimand
from paircal.models.two_level import build_two_level, collapse_two_level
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


def log_ratios(generative, collapsed, integrated=lambda values: ({}, 0.0)):
    """The sampler's log density less the generative model's, at a few points.

    The Jacobian is taken by differences, so a wrong one in a transform shows too. So does a wrong
    gradient, or a model that would have to be compiled.
    """
    density, names = Density(collapsed), [rv.name for rv in collapsed.free_RVs]
    natural = remove_value_transforms(generative).compile_logp()
    steps, ratios = 1e-5 * np.eye(density.size), []
    for position in np.random.default_rng(0).uniform(-1, 1, (3, density.size)):
        drawn = density.variables(names, np.vstack([position, position + steps, position - steps]))
        flat = np.column_stack([each.reshape(len(each), -1) for each in drawn.values()])
        jacobian = np.linalg.slogdet(np.subtract(*np.split(flat[1:], 2)))[1]
        values = {name: each[0] for name, each in drawn.items()}
        more, conditional = integrated(values)
        expected = natural(values | more) - conditional + jacobian
        value, gradient = density.gradient(position)
        ratios.append(value - expected)
        ahead, behind = (
            [density.gradient(at)[0] for at in position + by] for by in (steps, -steps)
        )
        np.testing.assert_allclose(gradient, np.subtract(ahead, behind) / 2e-5, 1e-5, 1e-6)
    assert density.taped
    return ratios


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("given", [GIVEN, MODERATED], ids=["plain", "moderated"])
@pytest.mark.parametrize("nu", [None, 4])
def test_the_two_level_forms_have_one_posterior(given, nu):
    arguments = given, PRIORS["half-cauchy"], None if given is GIVEN else EffectPrior(1, 2), nu

    def pairs_given_the_rest(values):
        if nu:
            return {}, 0.0
        mean = values["effect"] + given.moderator_matrix @ values.get("cluster_slope", [])
        first = np.linalg.inv(given.matrix)
        covariance = np.linalg.inv(first + np.eye(7) / values["tau"] ** 2)
        mode = covariance @ (first @ given.values + mean / values["tau"] ** 2)
        return {"pair_effect": mode}, stats.multivariate_normal.logpdf(mode, mode, covariance)

    models = build_two_level(*arguments), collapse_two_level(*arguments)
    assert np.ptp(log_ratios(*models, pairs_given_the_rest)) < 1e-6


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("family", "covariates", "triples"),
    [
        ("gaussian", "x,g", []),
        ("binomial", "x,g", []),
        ("poisson", "x", []),
        ("poisson", None, []),
        ("binomial", "x", [2]),
    ],
)
def test_the_participant_models_forms_have_one_posterior(family, covariates, triples):
    trial, options = small_trial(family)
    trial = with_triples(trial, triples)
    prepared = prepare_rows(trial, options | {"covariates": covariates})
    outcomes = Outcomes(prepared.primary.fitted_trials()[0])
    joint = outcomes, Estimand.named("difference", "participants", None), EffectPrior(0, 1)
    for build, arguments in ((build_regression, (outcomes, 1)), (build_joint, joint)):
        assert np.ptp(log_ratios(build(*arguments), build(*arguments, collapsed=True))) < 1e-6


@pytest.mark.one_stack
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_forms_for_strata_have_one_posterior(family):
    trial = make_strata(layout=[(2, 1), (1, 2)], family=family, size=(8, 14))
    options = ROLES | {"pair": None, "stratum": "stratum", "family": family, "covariates": "x"}
    primary = prepare_rows(trial, options).primary
    estimand = Estimand.named("difference", "participants", None)
    joint = Outcomes(primary.fitted_trials()[0]), estimand, EffectPrior(0, 1)
    models = build_stratified_joint(*joint), build_stratified_joint(*joint, collapsed=True)
    assert np.ptp(log_ratios(*models)) < 1e-6
    heavy = primary.estimator.differences, PRIORS["half-cauchy"], None, 4
    assert np.ptp(log_ratios(build_cluster_level(*heavy), collapse_student_t(*heavy))) < 1e-6


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", [name for name in PRIORS if name not in IMPROPER])
def test_a_proper_prior_is_a_distribution_that_draws_what_the_quadrature_integrates(name):
    model = build_two_level(GIVEN, PRIORS[name], EffectPrior(0, 1))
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
@pytest.mark.parametrize("name", PRIORS)
def test_the_two_level_forms_agree_under_every_prior(name):
    arguments = GIVEN, PRIORS[name], None, 4
    assert np.ptp(log_ratios(build_two_level(*arguments), collapse_two_level(*arguments))) < 1e-6


@pytest.mark.usefixtures("uncompiled")
def test_a_models_density_integrates_to_one_in_the_samplers_coordinates():
    grid = np.linspace(-12, 12, 61)
    with pm.Model() as model:
        root = np.array([[0.8, 0.0], [0.3, 0.4]])
        pm.Normal("slope", shape=2, default_transform=Whitened(np.ones(2), root, 2.0))
    density = model.compile_logp()
    heights = [density({"slope_standard__": np.array([a, b])}) for a in grid for b in grid]
    assert np.exp(heights).sum() * 0.4**2 == pytest.approx(1, rel=1e-6)
    with pm.Model() as model:
        pm.HalfNormal("sd", 1, default_transform=Signed(0.3, 0.7))
    density = model.compile_logp()
    heights = [density({"sd_standard__": np.array(at)}) for at in grid]
    assert np.exp(heights).sum() * 0.4 == pytest.approx(1, rel=1e-6)


@pytest.mark.usefixtures("uncompiled")
def test_the_two_level_model_has_no_mode_as_the_manual_says():
    density = remove_value_transforms(two_level()).compile_logp()
    heights = [
        density({"shrinkage": 1 - gap, "effect": 28.4, "pair_effect": np.full(7, 28.4)})
        for gap in (1e-4, 1e-8, 1e-12)
    ]
    # Seven true values at the effect, as τ falls a hundredfold.
    np.testing.assert_allclose(np.diff(heights), 7 * np.log(100), rtol=1e-3)
    assert "no mode" in (ROOT / "docs" / "python.md").read_text("utf-8")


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
    exact = exact_posterior(MarginalLikelihood.normal(other), DEFAULT_PRIOR)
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
