"""The sampled two-level model against the quadrature and dense formulas."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from support import make_differences, note, row, tau_prior

import paircal
from paircal.models.fits.power_scaling import power_scaling
from paircal.models.fits.two_level_draws import replicated_differences
from paircal.models.fits.two_level_fit import sample_two_level
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.priors.prior import normal
from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.models.priors.specs import TAU_FORMS, parse_prior
from paircal.models.sampling.arviz_groups import Along, dataset
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arviz_versions import az
from paircal.models.two_level import pair_model

pytestmark = pytest.mark.sampling
QUICK = SamplerSettings(draws=600, tune=300, chains=2, retry=False)
GUIDED = {"estimate": "calibrated_difference", "se": "calibrated_se", "progress": False}


def assert_below(run, name, value, share):
    """The share of draws below `value` is `share`, within four Monte Carlo errors."""
    below = (run.groups["posterior"][[name]] < value).astype(float)
    error = np.sqrt(share * (1 - share) / float(az.ess(below, method="mean")[name]))
    assert float(below[name].mean()) == pytest.approx(share, abs=4 * error), name


def assert_agrees(given, prior, effect_prior):
    run = sample_two_level(given, SecondLevel(prior, effect_prior), QUICK)
    exact = exact_posterior(given, SecondLevel(prior, effect_prior))
    for share in (0.1, 0.5, 0.9):
        assert_below(run, "effect", exact.quantile(share), share)
        assert_below(run, "new_pair", exact.quantile(share, new_pair=True), share)
        assert_below(run, "tau", exact.grid.quantiles(np.array([share]))[0], share)
    return run, exact


@pytest.mark.parametrize("form", TAU_FORMS)
@pytest.mark.one_stack
def test_each_prior_agrees_with_the_quadrature(form):
    assert_agrees(make_differences(), tau_prior(form), None)


def test_a_prior_on_the_effect_and_the_shrunken_pairs():
    given = make_differences(2)
    run, exact = assert_agrees(given, DEFAULT_PRIOR, normal(-1, 0.5))
    mean, sd = shrunken_differences(given, exact, 0.95)[:2]
    assert np.abs((run.draws("pair_effect").mean(axis=0) - mean) / sd).max() < 0.15
    np.testing.assert_allclose(run.draws("pair_effect").std(axis=0), sd, rtol=0.1)
    # Each replicated trial follows its own draw of the effect, and not one from the prior.
    replicated = run.groups["posterior_predictive"]["difference"].mean("pair").to_numpy().ravel()
    assert np.polyfit(run.draws("effect"), replicated, 1)[0] == pytest.approx(1, abs=0.3)


@pytest.mark.one_stack
@pytest.mark.parametrize(
    "distribution",
    [
        lambda: 4 * pm.Beta.dist(2, 3),
        lambda: pm.math.sqrt(pm.InverseGamma.dist(3, 2)),
        lambda: pm.Truncated.dist(pm.Normal.dist(1, 1), upper=2),
    ],
    ids=["scaled", "root", "truncated"],
)
def test_a_transformed_or_truncated_distribution_is_sampled_cleanly(distribution):
    run, _ = assert_agrees(make_differences(), paircal.custom_prior("mine", distribution()), None)
    assert run.diagnostics.divergences == 0


@pytest.mark.quick
@pytest.mark.parametrize(
    ("distribution", "cause"),
    [
        (lambda: pm.HalfNormal.dist(pm.Exponential.dist(1)), "hyperprior"),
        (lambda: pm.Poisson.dist(2), "discrete"),
        (lambda: pm.DiracDelta.dist(1.0), "point mass"),
        (lambda: pm.Censored.dist(pm.Normal.dist(), lower=0, upper=None), "point mass"),
        (lambda: pm.HalfNormal.dist([1, 2]), "vector"),
        (lambda: pm.HalfNormal.dist(-1), "impossible parameter"),
    ],
)
def test_a_distribution_that_is_no_fixed_density_is_refused(distribution, cause):
    with pytest.raises(paircal.InputError, match=cause):
        paircal.custom_prior("mine", distribution())


@pytest.mark.one_stack
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_units_change_no_answer(guided, unit):
    scaled = row(paircal.pool(paircal.guided_care() * unit, methods="bayes", **GUIDED), "bayes")
    usual = row(guided, "bayes")
    assert scaled["estimate"] / unit == pytest.approx(usual["estimate"], abs=usual["se"] / 10)
    assert scaled["caution"] == usual["caution"]


def test_a_pymc_distribution_can_be_the_prior():
    own = paircal.custom_prior("mine", pm.HalfNormal.dist(0.5))
    _, exact = assert_agrees(make_differences(), own, None)
    built_in = exact_posterior(make_differences(), SecondLevel(parse_prior("half-normal:0.5")))
    assert exact.sd == pytest.approx(built_in.sd)


def test_pointwise_densities_are_conditional_on_the_other_pairs():
    given = make_differences()
    run = sample_two_level(given, SecondLevel(), QUICK)
    residual = given.values - run.draws("effect")[0]
    total = given.matrix + run.draws("tau")[0] ** 2 * np.eye(7)
    expected = stats.multivariate_normal.logpdf(residual, cov=total)
    expected -= stats.multivariate_normal.logpdf(residual[1:], cov=total[1:, 1:])
    assert run.groups["log_likelihood"]["difference"][0, 0, 0] == pytest.approx(expected)


@pytest.mark.one_stack
def test_a_student_t_level_discounts_an_outlier():
    given = make_differences(3, pairs=12, correlated=False, tau=0.3)
    given.values[0] += 25
    run = sample_two_level(given, SecondLevel(nu=4), QUICK)
    normal = exact_posterior(given, SecondLevel())
    assert abs(run.draws("effect").mean() - given.values[1:].mean()) < 0.5
    assert normal.mean - given.values[1:].mean() > 1.5
    level = stats.t(4, run.draws("effect")[0], run.draws("tau")[0])
    seen = stats.norm(given.values[1], given.variances[1] ** 0.5)
    density = integrate.quad(lambda true: level.pdf(true) * seen.pdf(true), -20, 20)[0]
    found = run.groups["log_likelihood"]["difference"][0, 0, 1]
    assert found == pytest.approx(np.log(density), abs=1e-4)


@pytest.fixture(scope="module")
def guided():
    return paircal.pool(paircal.guided_care(), **GUIDED)


@pytest.mark.quick
def test_the_papers_posterior(guided):
    sampled, exact = row(guided, "bayes"), row(guided, "bayes_exact")
    checks = guided.diagnostics.iloc[0]
    assert (checks["divergences"], checks["retried"]) == (0, False)
    error = exact["se"] / checks["ess_bulk"] ** 0.5
    assert sampled["estimate"] == pytest.approx(exact["estimate"], abs=4 * error)
    assert sampled["lower"] == pytest.approx(exact["lower"], abs=4 * 3 * error)


@pytest.mark.quick
def test_arviz_accepts_the_posterior(guided):
    posterior = guided.posteriors["pooled/bayes"]
    assert posterior.posterior["pair_effect"].dims == ("chain", "draw", "pair")
    assert az.loo(posterior, pointwise=True).pareto_k.shape == (7,)
    assert "pair_effect[7]" in guided.posterior_summary("pooled/bayes").index
    assert set(guided.predictive_checks["stage"]) == {"prior", "posterior"}


def test_the_seed_fixes_the_numbers_whatever_ran_before(guided):
    options = GUIDED | {"methods": "bayes"}
    other = paircal.pool(paircal.guided_care(), seed=7, **options)
    again = paircal.pool(paircal.guided_care() * 1024, **options)
    assert row(other, "bayes")["estimate"] != row(guided, "bayes")["estimate"]
    assert row(again, "bayes")["se"] / 1024 == pytest.approx(row(guided, "bayes")["se"], rel=0.1)
    assert row(paircal.pool(paircal.guided_care(), **options), "bayes") == row(guided, "bayes")


def test_a_bad_run_is_retried_once_and_flagged_beside_the_result():
    result = paircal.pool(paircal.guided_care(), draws=20, tune=20, chains=2, **GUIDED)
    assert result.posteriors["pooled/bayes"].posterior.sizes["draw"] == 40
    assert "run again" in note(result, "sampler_retry")
    assert "ESS" in note(result, "sampler")
    assert "bayes ! unreliable" in str(result)


@pytest.mark.figures
@pytest.mark.one_stack
def test_a_sweep_keeps_the_posteriors_of_the_priors_that_are_named(tmp_path):
    options = GUIDED | {"draws": 700, "chains": 2}
    priors = ["half-normal:0.1", "half-normal:2", "half-normal:5"]
    result = paircal.sensitivity(paircal.guided_care(), prior=priors, **options)
    for prior, median in zip(priors, result.sensitivity["tau_median"], strict=True):
        drawn = result.posteriors[f"pooled/{prior}"].posterior["tau"]
        assert drawn.median() == pytest.approx(median, rel=0.2)
    assert list(result.posteriors) == [f"pooled/{name}" for name in (*priors, "student-t")]
    scaling = result.power_scaling.set_index("parameter")
    assert scaling.loc["tau", "diagnosis"] == "potential strong prior / weak likelihood"
    assert scaling.loc["effect", "prior"] < 0.05 < scaling.loc["effect", "likelihood"]
    saved = paircal.load(result.save(tmp_path))
    assert list(saved.posteriors) == list(result.posteriors)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ">student-t" in page
    assert ">Bayesian, exact (bayes_exact)" in page


@pytest.mark.one_stack
def test_moderators_in_any_units_agree_with_the_quadrature():
    plain, units = make_differences(4, pairs=12), np.array([1e7, 1e-7])
    z = np.random.default_rng(0).normal(0.7, 1, (12, 2))
    values = plain.values + z @ [3, -2]
    given = replace(plain, values=values, moderators=z * units, moderator_names=("size", "rate"))
    run, exact = assert_agrees(given, DEFAULT_PRIOR, None)
    mean, sd = shrunken_differences(given, exact, 0.95)[:2]
    assert np.abs((run.draws("pair_effect").mean(axis=0) - mean) / sd).max() < 0.15
    slopes = run.groups["posterior"]["cluster_slope"]
    assert list(slopes["cluster_covariate"]) == ["size", "rate"]
    np.testing.assert_allclose(run.draws("cluster_slope").mean(axis=0) * units, [3, -2], atol=1)
    replicated = run.groups["posterior_predictive"]["difference"].mean(("chain", "draw"))
    assert np.corrcoef(replicated, values)[0, 1] > 0.9
    assert power_scaling(run, given)["effect"][1] > 0.05
    expected = run.draws("effect")[0] + given.moderators @ run.draws("cluster_slope")[0]
    residual, total = values - expected, given.matrix + run.draws("tau")[0] ** 2 * np.eye(12)
    density = stats.multivariate_normal.logpdf(residual, cov=total)
    density -= stats.multivariate_normal.logpdf(residual[1:], cov=total[1:, 1:])
    assert run.groups["log_likelihood"]["difference"][0, 0, 0] == pytest.approx(density)


@pytest.mark.one_stack
def test_the_default_sweep_samples_only_its_first_prior_and_the_student_t_level():
    result = paircal.sensitivity(paircal.guided_care(), **GUIDED, chains=2)
    assert len(result.sensitivity) == 9
    assert list(result.posteriors) == ["pooled/uniform-shrinkage", "pooled/student-t"]


@pytest.mark.quick
@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("nu", [None, 9])
def test_replicated_trials_are_those_of_the_written_model(nu):
    given, count = replace(make_differences(), by_precision=False), 3000
    model = pm.do(pair_model(given, SecondLevel(nu=nu)), {"effect": 2.0, "tau": 1.5})
    by_pymc = pm.draw(model["difference"], count, random_seed=1)
    held = dataset(Along("pair", given.labels), effect=np.full((1, count), 2.0))
    held["tau"] = 0.75 * held["effect"]
    by_numpy = replicated_differences(held, given.modelled, nu, np.random.default_rng(1))[0]
    np.testing.assert_allclose(by_numpy.mean(axis=0), by_pymc.mean(axis=0), atol=0.2)
    np.testing.assert_allclose(np.cov(by_numpy.T), np.cov(by_pymc.T), atol=0.35, rtol=0.1)
