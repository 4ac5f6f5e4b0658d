import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import make_differences

from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.exact import exact_posterior, prior_grid
from paircal.models.pooling.quadrature import ImproperError
from paircal.models.pooling.sceptics import tipping_point
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.pooling.variants import dependent_on_se, without_pair
from paircal.models.priors.prior import normal
from paircal.models.priors.specs import custom_prior, parse_prior

VALUES = np.array([0.3, 2.9, -1.2, 4.4, 1.0, 2.2, 1.7])


def precise(pairs):
    """Differences with no sampling error to speak of, whose posterior is in closed form."""
    return PairDifferences(tuple("abcdefg"[:pairs]), VALUES[:pairs], np.full(pairs, 1e-14))


def posterior(given, prior="uniform-shrinkage", effect_prior=None):
    return exact_posterior(given, SecondLevel(parse_prior(prior), effect_prior))


@pytest.mark.parametrize("pairs", [2, 3, 4, 7])
def test_jeffreys_prior_gives_students_t_and_only_the_moments_it_has(pairs):
    found = posterior(precise(pairs), "jeffreys")
    expected = stats.t(pairs - 1, VALUES[:pairs].mean(), stats.sem(VALUES[:pairs]))
    assert found.interval(0.95) == pytest.approx(expected.interval(0.95), rel=1e-6)
    assert found.probability_above(0) == pytest.approx(expected.sf(0), rel=1e-6)
    assert found.mean == (pytest.approx(expected.mean()) if pairs > 2 else None)
    assert found.sd == (pytest.approx(expected.std(), rel=1e-6) if pairs > 3 else None)


def test_an_inverse_gamma_prior_is_conjugate():
    found = posterior(precise(7), "inverse-gamma:2,3")
    tau2 = stats.invgamma(2 + 3, scale=3 + 7 * VALUES.var() / 2)
    assert found.tau2 == pytest.approx(tau2.mean(), rel=1e-6)
    assert found.tau_median == pytest.approx(tau2.median() ** 0.5, rel=1e-4)
    new_pair = stats.t(10, VALUES.mean(), np.sqrt(tau2.kwds["scale"] / 5 * (1 + 1 / 7)))
    assert found.interval(0.9, new_pair=True) == pytest.approx(new_pair.interval(0.9), rel=1e-6)


def test_a_uniform_prior_has_no_posterior_with_two_pairs():
    with pytest.raises(ImproperError, match="does not exist"):
        posterior(precise(2), "uniform")


@pytest.mark.parametrize(
    ("spec", "quantile"),
    [
        ("half-normal:2", stats.halfnorm(scale=2).ppf),
        ("half-cauchy:0.5", stats.halfcauchy(scale=0.5).ppf),
        ("exponential:3", stats.expon(scale=3).ppf),
        ("log-normal:-1,0.7", stats.lognorm(0.7, scale=np.exp(-1)).ppf),
        ("inverse-gamma:3,2", lambda share: stats.invgamma(3, scale=2).ppf(share) ** 0.5),
        ("uniform-shrinkage", lambda share: 2 * np.sqrt(share / (1 - share))),
        ("dumouchel", lambda share: 2 * share / (1 - share)),
    ],
)
def test_proper_priors_are_the_distributions_they_name(spec, quantile):
    shares = np.array([0.05, 0.5, 0.9])
    found = prior_grid(parse_prior(spec), np.array([3.0, 6.0])).quantiles(shares)
    np.testing.assert_allclose(found, quantile(shares), rtol=1e-3)


def test_a_prior_of_your_own_can_have_bounded_support():
    bounded = custom_prior("below 2", lambda tau, xp: xp.log(1.0 * (tau < 2)))
    assert prior_grid(bounded, np.ones(3)).quantiles(np.array([0.5]))[0] == pytest.approx(1, 5e-3)


def test_with_tau_known_the_effect_and_pairs_are_a_normal_update():
    given, belief = make_differences(), normal(-1, 0.8)
    found = posterior(given, "log-normal:0,0.0001", belief)
    prior = np.eye(7) + 0.8**2
    gain = np.linalg.inv(prior + given.matrix)
    assert found.mean == pytest.approx(-1 + 0.8**2 * (gain @ (given.values + 1)).sum(), 1e-6)
    assert found.sd**2 == pytest.approx(0.8**2 - 0.8**4 * gain.sum(), 1e-6)
    mean = -1 + prior @ gain @ (given.values + 1)
    sd = np.sqrt(np.diag(prior - prior @ gain @ prior))
    expected = [mean, sd, *stats.norm(mean, sd).interval(0.9)]
    np.testing.assert_allclose(shrunken_differences(given, found, 0.9), expected, atol=1e-5)


def test_a_free_mean_for_one_pair_equals_deleting_it():
    given, rest = make_differences(), [0, 1, 3, 4, 5, 6]
    deleted = PairDifferences(tuple("abcdef"), given.values[rest], given.matrix[np.ix_(rest, rest)])
    found = exact_posterior(given, SecondLevel(), lambda first: without_pair(first, 2)).summary(
        0.95
    )
    assert vars(found) == pytest.approx(vars(posterior(deleted).summary(0.95)))


def test_a_mean_that_depends_on_the_se_removes_the_bias_of_weighting():
    generator = np.random.default_rng(0)
    se = generator.uniform(0.1, 2, 300)
    values = generator.normal(2 * (se - se.mean()), np.hypot(se, 0.1))
    given = PairDifferences(tuple(map(str, range(300))), values, se**2)
    usual, modified = posterior(given), exact_posterior(given, SecondLevel(), dependent_on_se)
    assert usual.mean < -3 * usual.sd
    assert abs(modified.mean) < 2 * modified.sd


@pytest.mark.parametrize("sign", [1, -1])
def test_the_tipping_point_brings_the_interval_to_zero(sign):
    given = PairDifferences(tuple("abcdefg"), sign * (VALUES + 1), np.ones(7))
    sd = tipping_point(given, SecondLevel(), 0.95)
    interval = posterior(given, effect_prior=normal(0, sd)).interval(0.95)
    assert interval[sign < 0] == pytest.approx(0, abs=1e-7)


def test_an_interval_that_holds_zero_has_no_tipping_point():
    given = PairDifferences(tuple("abcdefg"), VALUES - 1.5, np.ones(7))
    assert tipping_point(given, SecondLevel(), 0.95) is None


@pytest.mark.parametrize(("name", "power"), [("berger-deely", 1), ("conventional", 1.5)])
def test_priors_on_the_geometric_mean_variance_match_direct_integration(name, power):
    given = make_differences(correlated=False)

    def weighted(tau, moment):
        total = given.variances + tau**2
        precision = (1 / total).sum()
        mean = (given.values / total).sum() / precision
        likelihood = stats.norm.pdf(given.values, mean, total**0.5).prod() / precision**0.5
        return (
            [1, mean, mean**2 + 1 / precision][moment]
            * likelihood
            * tau
            / stats.gmean(total) ** power
        )

    mass, first, second = (quad(weighted, 0, np.inf, (k,), epsabs=0)[0] for k in range(3))
    found = posterior(given, name)
    assert found.mean == pytest.approx(first / mass, rel=1e-6)
    assert found.sd == pytest.approx((second / mass - (first / mass) ** 2) ** 0.5, rel=1e-6)
