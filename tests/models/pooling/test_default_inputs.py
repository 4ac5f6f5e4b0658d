"""The default two-level model, which weighs as the estimand does, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space
from support import (
    SHARED,
    analyze,
    make_differences,
    make_strata,
    make_trial,
    needs_shared,
    note,
    row,
    stratified,
    with_triples,
)

import paircal
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.marginal import marginal_likelihood
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.pooling.unequal_arms import RHO
from paircal.models.priors.specs import parse_effect_prior, parse_prior


@pytest.mark.parametrize("effect_prior", ["flat", "normal:0,0.5", "cauchy:0,0.5"])
@pytest.mark.parametrize("columns", [0, 2])
def test_it_is_the_papers_model_given_the_covariance_without_its_cross_terms(effect_prior, columns):
    z = np.random.default_rng(0).normal(0.3, 1, (9, columns))
    given = make_differences(pairs=9).moderated(z, ("a", "b")[:columns])
    x = np.c_[np.ones(9), z]
    j = x @ np.linalg.pinv(x)
    p = np.eye(9) - j
    star = replace(given, covariance=p @ given.matrix @ p + j @ given.matrix @ j)
    ours = replace(given, by_precision=False)
    np.testing.assert_allclose(ours.modelled.matrix, star.matrix, atol=1e-12)
    second = SecondLevel(parse_prior("half-normal:2"), parse_effect_prior(effect_prior))
    found, expected = exact_posterior(ours, second), exact_posterior(star, second)
    assert vars(found.summary(0.95)) == pytest.approx(vars(expected.summary(0.95)), rel=1e-6)
    np.testing.assert_allclose(
        shrunken_differences(ours, found, 0.95), shrunken_differences(star, expected, 0.95), 1e-4
    )


@pytest.mark.parametrize("layout", [[(12, 4)], [(3, 2), (4, 6), (2, 2)]])
def test_with_unequal_arms_the_likelihood_is_that_of_a_decomposition_for_each_rho(layout):
    first = stratified(make_strata(layout=layout), cluster_covariates="z").differences["adjusted"]
    contrasts = null_space(np.eye(len(layout))[first.stratum].T).T
    x = contrasts @ np.c_[first.treated, first.moderator_matrix, first.allocation_matrix]
    y, within = contrasts @ first.values, contrasts @ first.modelled.matrix @ contrasts.T
    tau2, expected = np.array([1e-30, 1e-3, 0.07, 2, 1e30]), np.empty((3, 5, 16))
    for at, rho in np.ndindex(5, 16):
        spread = np.where(first.treated, RHO[rho], 1 - RHO[rho])
        precision = np.linalg.inv(within + tau2[at] * contrasts * spread @ contrasts.T)
        covariance = np.linalg.inv(x.T @ precision @ x)
        fit = covariance @ x.T @ precision @ y
        value = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(covariance)[1]
        value -= (y - x @ fit) @ precision @ (y - x @ fit)
        expected[:, at, rho] = value / 2, fit[0], covariance[0, 0]
    value, mean, variance = marginal_likelihood(first).given(tau2)
    np.testing.assert_allclose(value - value[2, 8], expected[0] - expected[0, 2, 8], atol=1e-5)
    np.testing.assert_allclose([mean, variance], expected[1:], rtol=1e-5)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio", "geometric-ratio"])
@pytest.mark.parametrize("weights", ["pairs", "clusters"])
@pytest.mark.parametrize("design", [{}, {"pair": None, "stratum": "pair"}])
def test_under_a_flat_prior_its_estimate_is_that_of_mean_on_any_scale(design, weights, scale):
    trial = with_triples(make_trial(3, 9, "binomial", (40, 90)))
    result = analyze(trial, family="binomial", scale=scale, weights=weights, **design)
    found = row(result, "bayes_exact")
    assert (found["scale"], found["estimate"]) == (scale, pytest.approx(result.primary.estimate))


@pytest.mark.parametrize("effect_prior", ["flat", "normal:2,1", "student-t:3,0,1"])
def test_the_interval_ends_at_no_effect_at_its_p_value(effect_prior):
    given = make_differences(pairs=4, tau=2)
    options = {"covariance": given.matrix, "methods": "bayes_exact", "effect_prior": effect_prior}
    p_value = row(paircal.pool(given.values, **options), "bayes_exact")["p_value"]
    found = row(paircal.pool(given.values, **options, level=1 - p_value), "bayes_exact")
    assert min(abs(found["lower"]), abs(found["upper"])) < 1e-7
    papers = row(paircal.pool(given.values, **options, as_published=True), "bayes_exact")
    assert papers["p_value"] == pytest.approx(
        2 * stats.norm.sf(abs(papers["estimate"]) / papers["se"])
    )


def test_a_prior_and_a_threshold_beside_a_ratio_are_on_its_scale_and_shown_as_ratios():
    options = {"family": "binomial", "scale": "ratio", "effect_prior": "normal:0,0.354"}
    result = analyze(make_trial(family="binomial"), **options, primary="bayes_exact")
    assert "the risk ratio (intervention ÷ control) was estimated" in result.headline
    assert "(ratio 1, 95% from 0.5 to 2)" in " ".join(str(result).split())
    at_limit = analyze(make_trial(family="binomial"), **options, threshold=result.primary.lower)
    assert at_limit.probabilities["beyond_threshold"].iloc[-1] == pytest.approx(0.025)


def test_a_harm_is_given_the_probability_of_its_own_side():
    result = paircal.sensitivity([-1, -2, 0.5, -2.5, -1.2], se=[1] * 5, sampling=False)
    text, below = " ".join(str(result).split()), 1 - result.probabilities["above_null"].item()
    assert f"is below 0 is {below:.1%}" in text
    assert ("P(< 0)" in text, "above 0" in text, "P(> 0)" in text) == (True, False, False)


@pytest.mark.parametrize("weights", ["pairs", "participants", "cluster-size"])
def test_the_average_clusters_and_participants_effects_are_both_given_if_far_apart(weights):
    trial = make_trial(pairs=40, size=(3, 60))
    sizes = trial.groupby("cluster")["y"].transform("size")
    assert not note(analyze(trial, weights=weights), "unlike_observed")
    trial["y"] += 5 + trial["arm"] * sizes / 10
    result = analyze(trial, weights=weights)
    (warning,) = (each for each in result.notes if each.code == "unlike_observed")
    for other in ("clusters", "cluster-size"):
        assert f"{analyze(trial, weights=other).primary.estimate:.2f} (" in warning.message
    assert not note(analyze(trial, weights=weights, scale="geometric-ratio"), "unlike_observed")


@needs_shared
def test_skewed_profits_no_longer_reverse_the_effect():
    roles = {"outcome": "profit", "arm": "arm", "unmatched": True, "cluster": "area"}
    ours, papers = (
        paircal.analyze(SHARED / "data" / "spandana_loans.csv", **roles, sampling=False, **more)
        for more in ({}, {"as_published": True})
    )
    assert row(ours, "bayes_exact")["estimate"] == pytest.approx(809, abs=0.5)
    assert row(papers, "bayes_exact")["estimate"] == pytest.approx(-135, abs=0.5)
