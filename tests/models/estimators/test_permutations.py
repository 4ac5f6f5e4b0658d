from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, permutation_test
from support import make_differences

from paircal.models.estimators import mean_permutation
from paircal.models.pooling import ml_permutation
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.likelihood import maximum_likelihood
from paircal.models.pooling.sign_flips import Flips


def exact(pairs):
    return Flips(pairs, None, 0)


@pytest.mark.parametrize("pairs", [2, 5, 8, 13])
def test_the_mean_p_value_matches_scipy(pairs):
    values = np.random.default_rng(pairs).normal(0.5, 1, pairs)
    expected = permutation_test(
        [values], np.mean, permutation_type="samples", n_resamples=np.inf
    ).pvalue
    assert mean_permutation.p_value(values, exact(pairs)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 0.1, 1e12])
def test_ties_count_at_any_scale(unit):
    # Differences of one size make it the sign test, in which nearly every flip ties with another.
    values = unit * np.repeat([1.0, -1.0], [28, 12])
    assert mean_permutation.p_value(values, exact(40)) == pytest.approx(2 * binom.cdf(12, 40, 0.5))


@pytest.mark.parametrize("pairs", [6, 9, 17, 18, 24])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_interval_is_the_shifts_that_the_test_accepts(pairs, weighted):
    generator = np.random.default_rng(pairs)
    values = generator.normal(size=pairs)
    weights = generator.uniform(1, 5, pairs) if weighted else np.ones(pairs)
    limits = mean_permutation.interval(weights * values, weights, 0.95, exact(pairs))
    for limit, outwards in zip(limits, (-1e-7, 1e-7), strict=True):
        inside, outside = (
            mean_permutation.p_value(weights * (values - limit - step), exact(pairs))
            for step in (-outwards, outwards)
        )
        assert outside <= 0.05 < inside


def test_five_pairs_cannot_bound_the_interval():
    assert mean_permutation.interval(np.arange(5.0), np.ones(5), 0.95, exact(5)) == (
        -np.inf,
        np.inf,
    )


def test_sampled_flips_agree_with_enumeration():
    values, sampled = np.random.default_rng(3).normal(0.3, 1, 30), Flips(30, 40_000, 1)
    p = mean_permutation.p_value(values, exact(30))
    error = np.sqrt(p * (1 - p) / 40_000)
    assert mean_permutation.p_value(values, sampled) == pytest.approx(p, abs=4 * error)
    both = [mean_permutation.interval(values, np.ones(30), 0.95, f) for f in (sampled, exact(30))]
    assert both[0] == pytest.approx(both[1], abs=0.01)


def test_a_sampled_interval_leaves_out_zero_exactly_when_its_test_rejects():
    values, flips = np.random.default_rng(1).normal(size=50), Flips(50, 999, 1)
    rejected = []
    for shift in np.linspace(1.8, 2.2, 41) * values.std() / 50**0.5 - values.mean():
        rejected.append(mean_permutation.p_value(values + shift, flips) <= 0.05)
        assert (
            mean_permutation.interval(values + shift, np.ones(50), 0.95, flips)[0] > 0
        ) == rejected[-1]
    assert 0 < sum(rejected) < 41


def test_a_sampled_p_value_is_never_zero():
    assert mean_permutation.p_value(np.arange(1.0, 61), Flips(60, 999, 1)) == 1 / 1000


@pytest.mark.parametrize("seed", range(8))
def test_ml_permutation_equals_refitting_every_flip(seed):
    given = make_differences(seed, pairs=7, correlated=seed % 2, tau=seed // 2)
    sizes = []
    for signs in map(np.array, product([1, -1], repeat=7)):
        covariance = given.matrix * np.outer(signs, signs)
        flipped = PairDifferences(given.pairs, signs * given.values, covariance)
        sizes.append(abs(maximum_likelihood(flipped, 0.95).estimate))
    expected = np.mean(np.array(sizes) >= sizes[0] * (1 - 1e-9))
    assert ml_permutation.p_value(given, exact(7)) == expected


@pytest.mark.parametrize("seed", range(12))
def test_screening_on_the_grid_never_misjudges_a_flip(seed):
    generator = np.random.default_rng(seed)
    se = 10 ** generator.uniform(-2 if seed < 6 else -0.5, 1, 11)
    covariance = np.outer(se, se) * (0.3 + 0.7 * np.eye(11)) if seed % 2 else se**2
    given = PairDifferences(tuple("abcdefghijk"), generator.normal(0.3, se + 0.2), covariance)
    refits = ml_permutation.FlippedFits(given)
    signs = np.concatenate(list(exact(11).others(given.values)))
    sizes = np.abs(refits.exact(given.spectrum.rotate(signs)))
    for threshold in np.quantile(sizes, [0.1, 0.5, 0.95]):
        beyond, short = refits.screen(signs, threshold)
        assert (sizes[beyond] > threshold).all()
        assert (sizes[short] < threshold).all()
        assert (beyond | short).any()


def test_an_estimate_of_zero_has_a_p_value_of_one():
    given = PairDifferences(tuple("abcd"), np.array([1.0, -1, 2, -2]), np.ones(4))
    assert ml_permutation.p_value(given, exact(4)) == 1
    assert mean_permutation.p_value(given.values, exact(4)) == 1
