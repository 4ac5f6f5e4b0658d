import numpy as np
import pytest
from scipy.stats import chi2, multivariate_normal, ttest_1samp
from support import make_differences

from paircal.models.pooling import likelihood
from paircal.models.pooling.differences import PairDifferences


def dense_log_likelihood(given, effect, tau2):
    pairs = len(given.values)
    covariance = given.matrix + tau2 * np.eye(pairs)
    return multivariate_normal(np.full(pairs, effect), covariance).logpdf(given.values)


def test_equal_variances_have_closed_forms():
    values = np.array([0.3, 2.9, -1.2, 4.4, 1.0, 2.2])
    given = PairDifferences(tuple("abcdef"), values, np.full(6, 0.5))
    assert likelihood.maximum_likelihood(given, 0.95).tau2 == pytest.approx(values.var() - 0.5)
    reml = likelihood.restricted_likelihood(given, 0.9)[0]
    assert reml.tau2 == pytest.approx(values.var(ddof=1) - 0.5)
    assert (reml.lower, reml.upper) == pytest.approx(
        ttest_1samp(values, 0).confidence_interval(0.9)
    )


def test_the_higher_of_two_peaks_is_found():
    # Two precise pairs that agree make a peak at 0, and the rest a higher one far from it.
    values = np.array([0.0, 0.001, 9, -8, 11, -10])
    given = PairDifferences(tuple("abcdef"), values, np.array([1e-4, 1e-4, 1, 1, 1, 1]))
    assert dense_log_likelihood(given, 0, 0) > dense_log_likelihood(given, 0, 1e-3)
    best = likelihood.maximum_likelihood(given, 0.95)
    top = dense_log_likelihood(given, best.estimate, best.tau2)
    assert best.tau2 > 10
    for tau2 in np.geomspace(1e-8, 1e3, 200):
        effect = np.average(values, weights=1 / (given.variances + tau2))
        assert dense_log_likelihood(given, effect, tau2) <= top + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_profile_limits_lie_on_the_chi_squared_cut(seed):
    given = make_differences(seed, tau=seed / 2)
    found = likelihood.profile_likelihood(given, 0.9)
    top = dense_log_likelihood(given, found.estimate, found.tau2)
    for limit in (found.lower, found.upper):
        grid = np.linspace(0, 5, 400) ** 2
        profile = max(dense_log_likelihood(given, limit, tau2) for tau2 in grid)
        assert 2 * (top - profile) == pytest.approx(chi2.ppf(0.9, 1), abs=1e-3)


@pytest.mark.parametrize("correlation", [0.0, 0.3])
def test_standard_errors_that_differ_by_orders_of_magnitude(correlation):
    se = np.array([1e-4, 1e-2, 1, 1e2, 1e4])
    shape = np.eye(5) + correlation * (1 - np.eye(5))
    given = PairDifferences(tuple("abcde"), 3 + 0.1 * se, shape * np.outer(se, se))
    weights = np.linalg.solve(shape, 1 / se) / se
    found = likelihood.maximum_likelihood(given, 0.95)
    assert found.tau2 == 0
    assert found.se == pytest.approx(weights.sum() ** -0.5, rel=1e-6)
    assert found.estimate == pytest.approx(weights @ given.values / weights.sum(), abs=1e-10)
