"""Priors on the effect that are not normal, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import make_differences

import paircal
from paircal.models.pooling.exact import bayes_factor, exact_posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.priors.prior import normal
from paircal.models.priors.specs import parse_effect_prior, parse_prior

GIVEN = make_differences()
HALF_NORMAL = parse_prior("half-normal:1")


def second(spec, prior=HALF_NORMAL):
    return SecondLevel(prior, parse_effect_prior(spec))


def brute_force(density):
    """The posterior and the Bayes factor on a dense grid, from SciPy's multivariate normal."""
    effects, taus = np.linspace(-10, 10, 4001), np.arange(0.02, 6, 0.04)
    gaps = GIVEN.values - effects[:, None]
    by_tau = [
        stats.multivariate_normal.pdf(gaps, cov=GIVEN.matrix + t**2 * np.eye(7)) for t in taus
    ]
    likelihood = stats.halfnorm.pdf(taus) @ by_tau
    masses = likelihood * density(effects) * 0.005
    return effects, masses / masses.sum(), masses.sum() / likelihood[2000]


@pytest.mark.parametrize(
    ("spec", "density"),
    [
        ("normal:0.5,2", stats.norm(0.5, 2).pdf),
        ("student-t:3,-1,0.5", stats.t(3, -1, 0.5).pdf),
        ("cauchy:0,0.1", stats.cauchy(0, 0.1).pdf),
        (
            "0.9*normal:4,0.2 + 0.1*cauchy:0,2",
            lambda x: 0.9 * stats.norm.pdf(x, 4, 0.2) + 0.1 * stats.cauchy.pdf(x, 0, 2),
        ),
    ],
)
def test_the_posterior_and_bayes_factor_are_those_of_a_dense_grid(spec, density):
    effects, weights, factor = brute_force(density)
    found = exact_posterior(GIVEN, second(spec))
    assert found.mean == pytest.approx(weights @ effects, abs=1e-6)
    assert found.sd == pytest.approx((weights @ (effects - found.mean) ** 2) ** 0.5, rel=1e-5)
    below = np.cumsum(weights) - weights / 2
    assert found.interval(0.9) == pytest.approx(np.interp([0.05, 0.95], below, effects), abs=1e-3)
    assert found.probability_above(1) == pytest.approx(1 - np.interp(1, effects, below), abs=1e-5)
    np.testing.assert_allclose(found.density(effects[::100]), weights[::100] / 0.005, atol=1e-6)
    assert bayes_factor(found, second(spec)) == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize(("mean", "sd"), [(0, 3), (1, 1e-4), (-400, 0.5), (0, 1e6)])
@pytest.mark.parametrize("prior", ["uniform-shrinkage", "half-normal:0.1"])
def test_a_mixture_of_one_normal_with_itself_is_that_normal(mean, sd, prior):
    both = second(f"0.3*normal:{mean},{sd} + 0.7*normal:{mean},{sd}", parse_prior(prior))
    one = replace(both, effect_prior=normal(mean, sd))
    found, expected = exact_posterior(GIVEN, both), exact_posterior(GIVEN, one)
    close = {"abs": 1e-5 * expected.sd}
    assert (found.mean, found.sd) == pytest.approx((expected.mean, expected.sd), **close)
    assert found.interval(0.95) == pytest.approx(expected.interval(0.95), **close)
    new_pair = expected.interval(0.9, new_pair=True)
    assert found.interval(0.9, new_pair=True) == pytest.approx(
        new_pair, abs=np.ptp(new_pair) / 1000
    )
    pairs = [shrunken_differences(GIVEN, each, 0.95) for each in (found, expected)]
    np.testing.assert_allclose(*pairs, atol=2e-3)


@pytest.mark.parametrize("unit", [1e-6, -1e7])
def test_units_and_sign_carry_through(unit):
    def under(unit):
        given = replace(GIVEN, values=GIVEN.values * unit, covariance=GIVEN.matrix * unit**2)
        spec = f"0.8*student-t:4,{3 * unit},{abs(unit) / 2} + 0.2*normal:0,{5 * abs(unit)}"
        level = SecondLevel(effect_prior=parse_effect_prior(spec))
        found = exact_posterior(given, level)
        return found.mean / unit, found.sd / abs(unit), bayes_factor(found, level)

    assert under(unit) == pytest.approx(under(1), rel=1e-6)


def test_under_two_heavy_tails_the_sd_does_not_exist():
    found = exact_posterior(make_differences(pairs=2), second("cauchy:0,1", parse_prior("uniform")))
    assert found.mean is not None
    assert found.sd is None


def test_the_bayes_factor_of_table_1_is_bayesmetas():
    columns = {"estimate": "calibrated_difference", "se": "calibrated_se", "sampling": False}
    result = paircal.pool(
        paircal.guided_care(), **columns, effect_prior="normal:0,3", as_published=True
    )
    assert result.probabilities["bayes_factor"].item() == pytest.approx(0.785, abs=5e-4)
    assert paircal.pool(paircal.guided_care(), **columns).probabilities["bayes_factor"].isna().all()


@pytest.mark.parametrize(
    "spec", ["0.8*normal:4,0.7 + 0.2*normal:0,5", "0.5*cauchy:1e+20,2 + 0.5*student-t:3,-1,1e-05"]
)
def test_a_spec_is_written_as_it_is_read_with_or_without_spaces(spec):
    assert str(parse_effect_prior(spec)) == str(parse_effect_prior(spec.replace(" ", ""))) == spec


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("0.8*normal:4,1 + 0.3*normal:0,5", "sum to 1.1"),
        ("0.5*normal:0,1", "sum to 0.5"),
        ("normal:4,1 + normal:0,5", "each term needs a weight"),
        ("-0.5*normal:4,1 + 1.5*normal:0,5", "weight above 0"),
        ("0.5*flat + 0.5*normal:0,1", "'flat' is not a prior on the effect in a mixture"),
        ("student-t:0,1", "takes a finite number for NU"),
        ("cauchy:0,-1", "S must be above 0"),
    ],
)
def test_a_bad_spec_is_refused(spec, message):
    with pytest.raises(paircal.InputError, match=message):
        paircal.pool([1, 2, 4], se=[1, 1, 1], effect_prior=spec, sampling=False)
