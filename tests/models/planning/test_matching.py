import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from paircal.models.planning.matching import break_even_correlation, within_pair_correlation
from paircal.pipelines.allocation.rule import treated_clusters


def test_the_correlation_is_that_of_a_one_way_anova():
    values = np.random.default_rng(1).normal(np.repeat(np.arange(9), 2), 2)
    pairs = np.arange(18).reshape(9, 2)
    f = stats.f_oneway(*values[pairs]).statistic
    for order in (pairs, pairs[::-1, ::-1]):
        assert within_pair_correlation(values[:, None], order) == pytest.approx((f - 1) / (f + 1))
    assert within_pair_correlation(values[:, None], pairs[:1]) is None


@pytest.mark.parametrize("pairs", [5, 10])
def test_the_break_even_correlation_equalises_the_exact_power(pairs):
    def needed(df):
        return brentq(lambda shift: stats.nct.sf(stats.t.ppf(0.975, df), df, shift) - 0.8, 1, 6)

    exact = 1 - (needed(2 * pairs - 2) / needed(pairs - 1)) ** 2
    assert break_even_correlation(pairs) == pytest.approx(exact, abs=0.02)


def test_over_many_seeds_each_pair_is_a_fair_coin_of_its_own():
    pairs = [("1", "2"), ("3", "4"), ("11", "12"), ("North", "north 2"), ("é", "水"), ("=a", "a")]
    tosses = np.array(
        [
            [two[0] in treated_clusters(str(seed), {"1": two}, (1, 1)) for two in pairs]
            for seed in range(10_000)
        ]
    )
    assert min(stats.binomtest(int(k), 10_000).pvalue for k in tosses.sum(axis=0)) > 0.001
    patterns = np.bincount(tosses @ 2 ** np.arange(6), minlength=64)
    assert stats.chisquare(patterns).pvalue > 0.01
