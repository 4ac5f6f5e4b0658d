"""What a result says where a prior, and not the data, decides the answer."""

import numpy as np
import pytest
from scipy import stats
from support import note, row

import paircal

TABLE_1 = {"estimate": "calibrated_difference", "se": "calibrated_se", "sampling": False}
AGAINST_THE_DATA = {"effect_prior": "normal:10,0.5", "prior": "half-normal:0.5"}


def pool(**options):
    return paircal.pool(paircal.guided_care(), **TABLE_1 | options)


def printed(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("contrast", [1, -1])
def test_a_prior_far_from_the_data_is_a_warning_with_the_flat_priors_answer(contrast):
    result = pool(**AGAINST_THE_DATA | {"effect_prior": f"normal:{10 * contrast},0.5"})
    flat = row(pool(prior="half-normal:0.5"), "bayes_exact")
    assert row(result, "bayes_exact")["caution"] == "prior_conflict"
    assert [each.severity for each in result.notes if each.code == "prior_conflict"] == ["warning"]
    assert f"is {flat['estimate']:.2f} (95% interval" in note(result, "prior_conflict")


@pytest.mark.parametrize(("gap", "warned"), [(2.25, False), (2.4, True)])
def test_the_warning_starts_at_a_probability_of_one_in_a_hundred(gap, warned):
    """With τ near 0 the flat prior's posterior is N(0, ½²), and 1% lies beyond 2.33 sds."""
    options = {"se": [1] * 4, "prior": "half-normal:0.001", "sampling": False}
    prior = f"normal:{gap * np.hypot(0.5, 1)},1"
    result = paircal.pool([-0.3, -0.1, 0.1, 0.3], **options, effect_prior=prior)
    assert bool(note(result, "prior_conflict")) == warned


def test_pairs_that_differ_far_more_than_the_prior_on_tau_allows_are_a_warning():
    options = {"se": [0.5] * 6, "prior": "half-normal:0.5", "sampling": False}
    result = paircal.pool([-6, 4, 0, 9, -3, 5], **options)
    assert "above its prior's 95th percentile, 0.98" in note(result, "prior_conflict")


@pytest.mark.parametrize("options", [{}, {"effect_prior": "normal:0,3"}, {"prior": "jeffreys"}])
def test_priors_that_agree_with_the_data_get_no_warning(options):
    assert not note(pool(**options), "prior_conflict")


@pytest.mark.sampling
@pytest.mark.one_stack
def test_the_predictive_check_of_location_sees_the_conflict():
    result = pool(**AGAINST_THE_DATA, sampling=True, chains=2, progress=False)
    checks = result.predictive_checks.query("statistic == 'mean'")
    assert list(checks["stage"]) == ["prior", "posterior"]
    assert (checks["p_value"] > 0.99).all()
    assert "The mean of the pairs' differences is less than" in note(result, "poor_fit")
    assert row(result, "bayes")["caution"] == "prior_conflict"


@pytest.mark.sampling
@pytest.mark.usefixtures("uncompiled")
def test_a_one_sided_prior_is_said_to_force_its_probability():
    import pymc as pm

    options = {"se": [1] * 7, "effect_prior": pm.HalfNormal.dist(2), "sampling": False}
    result = paircal.pool(-np.arange(1, 8) / 7, **options, primary="bayes_exact")
    assert "over 99.9%. The prior on the effect rules out the other side" in result.headline
    assert "allows only effects above 0, and so forces" in printed(result)
    assert "forces" not in printed(pool(effect_prior="normal:0,3"))


def test_a_mixtures_posterior_weights_are_those_of_its_components_evidence():
    parts = ["normal:4,0.7", "normal:0,5"]
    result = pool(effect_prior=f"0.8*{parts[0]} + 0.2*{parts[1]}")
    factors = [pool(effect_prior=each).probabilities["bayes_factor"].item() for each in parts]
    expected = np.array([0.8, 0.2]) * factors
    weights = result.mixture_weights
    assert (list(weights["component"]), list(weights["prior"])) == (parts, [0.8, 0.2])
    np.testing.assert_allclose(weights["posterior"], expected / expected.sum(), rtol=1e-5)
    assert "Weights in the prior on the effect" in printed(result)
    assert pool().mixture_weights.empty


def test_taus_interval_is_that_of_its_conjugate_posterior():
    values = np.array([0.3, 2.9, -1.2, 4.4, 1.0, 2.2, 1.7])
    result = paircal.pool(values, se=[1e-6] * 7, prior="inverse-gamma:2,3", sampling=False)
    expected = stats.invgamma(5, scale=3 + 3.5 * values.var()).ppf([0.5, 0.025, 0.975]) ** 0.5
    found = result.tau_intervals[["median", "lower", "upper"]].iloc[0]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    assert "is {:.1f} (95% interval {:.1f} to {:.1f})".format(*expected) in printed(result)


def test_a_bayes_factor_near_1_reads_as_a_sentence():
    assert "The data are about as likely under" in printed(pool(effect_prior="normal:0,0.01"))
