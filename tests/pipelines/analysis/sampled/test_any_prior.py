"""Priors on the effect in PyMC, and distributions given as they are."""

import re
from types import SimpleNamespace

import docx
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import (
    ROLES,
    analyze,
    make_differences,
    make_strata,
    make_trial,
    methods_paragraph,
    newest_only,
    note,
    row,
)

import paircal
from paircal.models.priors.specs import parse_effect_prior
from paircal.models.sampling.sampler import Fit
from paircal.pipelines.analysis.sampled import sampled_methods

pytestmark = pytest.mark.sampling
GIVEN = make_differences()
BOTH = {"methods": "bayes_exact,bayes", "progress": False, "sampling": True, "chains": 2}
MIXTURE = "0.8*normal:3,0.5 + 0.2*student-t:4,0,3"


def pool(**options):
    return paircal.pool(GIVEN.values, covariance=GIVEN.matrix, **BOTH | options)


def assert_sampler_agrees(result):
    drawn, exact = row(result, "bayes"), row(result, "bayes_exact")
    working = float if exact["scale"] == "difference" else np.log
    assert working(drawn["estimate"]) == pytest.approx(
        working(exact["estimate"]), abs=exact["se"] / 5
    )
    assert drawn["se"] == pytest.approx(exact["se"], rel=0.15)
    assert drawn["caution"] == exact["caution"]
    exact, drawn = result.probabilities.iloc[-2:, 2:4].to_numpy()
    np.testing.assert_allclose(drawn, exact, atol=0.06)


@pytest.mark.parametrize(
    "prior", [MIXTURE, newest_only(pm.Uniform.dist(0, 1.5))], ids=["mixture", "bounded"]
)
def test_the_sampler_agrees_with_the_quadrature(prior):
    assert_sampler_agrees(pool(effect_prior=prior, threshold=1))


@pytest.mark.one_stack
def test_they_agree_on_a_ratio_in_strata_with_a_cluster_covariate():
    options = {"pair": None, "stratum": "stratum", "cluster_covariates": "z", "family": "binomial"}
    options |= {"two_level_scale": "ratio", "effect_prior": "cauchy:0,0.2", "threshold": 1.1}
    result = analyze(make_strata(family="binomial"), covariates=None, **options, **BOTH)
    assert_sampler_agrees(result)
    assert result.posteriors["adjusted/bayes"].posterior.attrs["scale"] == "log ratio"


def test_chains_that_miss_a_mode_are_marked(monkeypatch):
    sample = sampled_methods.sample_two_level

    def stuck(*arguments):
        fit = sample(*arguments)
        posterior = fit.posterior.assign(effect=fit.posterior["effect"].clip(min=2))
        return Fit(fit.groups | {"posterior": posterior}, fit.diagnostics)

    monkeypatch.setattr(sampled_methods, "sample_two_level", stuck)
    result = pool(effect_prior=MIXTURE)
    assert "sampler" in row(result, "bayes")["caution"]
    assert "two modes" in note(result, "sampler")


@pytest.mark.quick
@pytest.mark.usefixtures("uncompiled")
def test_a_distribution_that_a_spec_can_name_is_kept_as_that_spec():
    exact = {"sampling": False, "methods": "bayes_exact"}
    given = pool(
        prior=pm.HalfNormal.dist(2), effect_prior=pm.StudentT.dist(3, mu=0, sigma=1), **exact
    )
    assert given == pool(prior="half-normal:2", effect_prior="student-t:3,0,1", **exact)
    # This is as much of a PreliZ distribution as is used.
    preliz = SimpleNamespace(is_frozen=True, to_pymc=lambda name: pm.Normal(name, 1, tau=4))
    assert str(parse_effect_prior(preliz)) == "normal:1,0.5"


@pytest.mark.usefixtures("uncompiled")
def test_any_other_distribution_has_its_posterior_and_is_saved_by_name(tmp_path, command):
    result = pool(effect_prior=pm.HalfNormal.dist(2), sampling=False, methods="bayes_exact")
    whole = pool(effect_prior="normal:0,2", sampling=False, methods="bayes_exact")
    above, factor = whole.probabilities.iloc[0][["above_null", "bayes_factor"]]
    found = result.probabilities.iloc[0]
    assert (found["above_null"], found["bayes_factor"]) == pytest.approx((1, 2 * above * factor))
    assert row(result, "bayes_exact")["lower"] > 0
    assert "Priors on τ" in (result.save(tmp_path) / "report.html").read_text("utf-8")
    assert "Priors on τ" in command("report", tmp_path, "--text").out
    with pytest.raises(paircal.InputError, match="only its name was saved"):
        paircal.plot_posterior(paircal.load(tmp_path))


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("design", "scale", "free"),
    [("pair", "difference", "arm_level"), ("stratum", "ratio", "arm_gap")],
)
def test_joints_effect_has_the_prior_that_was_given(design, scale, free):
    """With all else held, the prior's density along the effect is integrated numerically."""
    options = ROLES | {"pair": None, design: "pair", "family": "binomial", "covariates": "x"}
    options |= {"scale": scale, "two_level_scale": scale, "effect_prior": "normal:0.05,0.04"}
    model = paircal.joint_model(make_trial(3, 4, "binomial"), **options)
    outputs = model.replace_rvs_by_values([model["effect"]])
    outputs.append(model.logp([model[free], *model.potentials]))
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    start, name = model.initial_point(), f"{free}_standard__"
    step = np.array([0, 1.0]) if design == "pair" else 1.0
    points = [function(start | {name: start[name] + at * step}) for at in np.linspace(-12, 12, 200)]
    effects, log_densities = np.array(points).T
    weights = np.exp(log_densities - log_densities.max())
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    np.testing.assert_allclose(below, stats.norm.cdf(effects, 0.05, 0.04), atol=0.005)


@pytest.mark.one_stack
@pytest.mark.figures
def test_joint_can_be_primary_and_is_drawn_beside_the_two_level_model(tmp_path):
    options = {
        "family": "binomial",
        "scale": "ratio",
        "two_level_scale": "ratio",
        "covariates": None,
    }
    options |= {"effect_prior": "normal:0.4,0.02", "primary": "joint", "threshold": 1.5}
    options["model_prior"] = {"cluster_sd": pm.HalfNormal.dist(1), "slope": "normal:0,1"}
    result = analyze(make_trial(3, 8, "binomial"), **options, **BOTH | {"methods": "joint"})
    assert np.log(result.primary.estimate) == pytest.approx(0.4, abs=0.015)
    assert result.primary.se == pytest.approx(0.02, rel=0.15)
    assert "credible interval" in result.headline
    assert 0.15 < result.probabilities["beyond_threshold"].item() < 0.5
    curve = next(
        e for e in paircal.plot_posterior(result).axes[0].lines if e.get_label() == "joint"
    )
    ratios, heights = curve.get_data()
    assert ratios[heights.argmax()] == pytest.approx(result.primary.estimate, rel=0.02)
    saved = paircal.load(result.save(tmp_path))
    (file,) = saved.export(tmp_path / "export", tables=None, figures=None, paper=True)
    for text in (
        re.search(r'class="methods">(.*)', (tmp_path / "report.html").read_text("utf-8"))[1],
        " ".join(each.text for each in docx.Document(file).paragraphs),
    ):
        assert "log risk ratio in that model, however, had the prior normal:0.4,0.02" in text
        assert "except for cluster_sd=HalfNormal(loc=0, sigma=1)" in text
        assert "seed 2014" in text
        # Without covariates there is no slope, so its prior was not used.
        assert "slope=" not in text


@pytest.mark.quick
@pytest.mark.usefixtures("uncompiled")
def test_joint_refuses_a_bounded_prior_on_the_effect(trial):
    with pytest.raises(paircal.InputError, match="cannot take a bounded prior"):
        analyze(trial, effect_prior=pm.HalfNormal.dist(1), **BOTH | {"methods": "joint"})


def exact_mean(**priors):
    return row(pool(**priors, sampling=False, methods="bayes_exact"), "bayes_exact")["estimate"]


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("width", [1e-3, 1e-6])
def test_a_narrow_spike_counts_for_its_weight(width):
    """The posterior is a mixture of the components' own, weighted by their Bayes factors."""
    parts = [
        pool(effect_prior=f"normal:{each}", sampling=False, methods="bayes_exact")
        for each in (f"0,{width}", "2,3")
    ]
    weights = np.array([0.2, 0.8]) * [each.probabilities["bayes_factor"].item() for each in parts]
    expected = np.average([row(each, "bayes_exact")["estimate"] for each in parts], weights=weights)
    spike = pm.NormalMixture.dist([0.2, 0.8], mu=[0, 2], sigma=[width, 3])
    assert exact_mean(effect_prior=spike) == pytest.approx(expected, rel=1e-4)
    # No spec can name this one, so its spike must be found from its draws.
    shifted = pm.NormalMixture.dist([0.2, 0.8], mu=[-1, 1], sigma=[width, 3]) + 1
    assert exact_mean(effect_prior=shifted) == pytest.approx(expected, rel=1e-3)


@pytest.mark.usefixtures("uncompiled")
def test_a_spike_in_the_prior_on_tau_is_integrated_or_refused():
    def with_spike(width):
        parts = [pm.LogNormal.dist(1, width), pm.LogNormal.dist(0, 1)]
        spike = pm.Mixture.dist([0.999, 0.001], parts)
        return pool(prior=spike, sampling=False, methods="bayes_exact")

    assert row(with_spike(0.01), "bayes_exact")["tau2"] == pytest.approx(np.exp(2), rel=0.05)
    with pytest.raises(paircal.InputError, match="too narrow to integrate"):
        with_spike(0.0005)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("distribution", "name"),
    [
        (lambda: pm.Gamma.dist(2, 4), "Gamma(alpha=2, scale=0.25)"),
        (lambda: pm.Normal.dist(1, 2), "Normal(mu=1, sigma=2) cut at 0"),
        (lambda: 4 * pm.Beta.dist(2, 3), "mul(4, Beta(alpha=2, beta=3))"),
    ],
)
def test_the_methods_give_a_distributions_parameters(distribution, name):
    result = pool(prior=distribution(), sampling=False, methods="bayes_exact")
    assert name in methods_paragraph(result)


@pytest.mark.one_stack
def test_a_sampled_headline_has_no_digit_that_another_seed_would_change():
    result = pool(primary="bayes", draws=250)
    decimals = len(re.search(r"estimated as -?\d\.(\d*) \(95%", result.headline)[1])
    assert 10.0**-decimals >= result.primary.mcse > 10.0 ** -(decimals + 1)
    assert re.search(r"was (over )?\d\d%\.$", result.headline)
