"""The sign-flip test of the mean difference, and the interval that inverts it."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from paircal.models.estimators.jackknife import StratumArmMeans
from paircal.models.pooling.sign_flips import Flips
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import critical_value, finite
from paircal.models.trial.estimand import Estimand

EXACT_LIMIT = 40
_LISTING_LIMIT = 17
_TIE = 1e-10


def effect_interval(
    means: StratumArmMeans, estimand: Estimand, level: float, flips: Flips
) -> tuple[float | None, float | None]:
    """The interval that inverts the test. None is an unbounded limit.

    It is for a constant difference or a constant ratio. No constant effect of that kind goes with
    an odds ratio, or with a ratio of means that can be negative, so those have none.
    """
    scale, terms = estimand.scale, flip_terms(means, estimand)
    lower, upper = -np.inf, np.inf
    if not scale.is_ratio:
        lower, upper = interval(terms, means.pair_shares, level, flips)
    elif scale.averages_logs:
        lower, upper = np.exp(interval(terms, means.pair_shares, level, flips))
    elif scale.has_constant_effect and (means.values >= 0).all():
        reference = means.pair_shares * means.values[:, 0 if estimand.sign > 0 else 1]
        lower, upper = (1 + limit for limit in interval(terms, reference, level, flips))
    return finite(lower), finite(upper)


def flip_terms(means: StratumArmMeans, estimand: Estimand) -> Floats:
    """Each pair's weighted difference, which the test adds up.

    Swapping a pair's arms keeps the sum of the two arm means, so a ratio or odds ratio orders
    the flips as the difference does and has the same p-value.
    """
    differences = estimand.differences(means.values)
    # What is left of equal means after rounding must tie, not count as a sign.
    differences[np.abs(differences) <= 1e-14 * np.abs(means.values).max(axis=1)] = 0
    return means.pair_shares * differences


def subset_sums(terms: Floats) -> Floats:
    """The sums of all 2ⁿ subsets, the empty one first."""
    sums = np.zeros(1 << len(terms))
    for index, term in enumerate(terms):
        np.add(sums[: 1 << index], term, out=sums[1 << index : 2 << index])
    return sums


def _count_at_most(terms: Floats, bound: float) -> int:
    """Count subsets whose sum is at most `bound`, by meeting in the middle."""
    left, right = subset_sums(terms[::2]), bound - subset_sums(terms[1::2])
    left.sort()
    right.sort()
    return int(np.searchsorted(left, right, side="right").sum())


def p_value(terms: Floats, flips: Flips) -> float:
    """The share of sign flips whose absolute sum is at least the observed one.

    Parameters
    ----------
    terms : ndarray
        Each pair's difference times its weight.
    flips : Flips
    """
    total = terms.sum()
    # Rounding in a sum scales with its terms, not with the sum, which may be near 0.
    tie = _TIE * np.abs(terms).sum()
    if abs(total) <= tie:
        return 1.0
    if flips.draws is None:
        # Flipping a subset keeps the sum as large if the subset itself does not support it.
        return 2 * _count_at_most(np.sign(total) * terms, tie / 2) / flips.patterns
    chunks = flips.others(terms)
    return flips.p_value(sum(int((np.abs(s @ terms) >= abs(total) - tie).sum()) for s in chunks))


def interval(top: Floats, bottom: Floats, level: float, flips: Flips) -> tuple[float, float]:
    """The constant effects c that the test of `top` − c·`bottom` does not reject.

    The limits are the k-th smallest and largest of sum(top)/sum(bottom) over subsets of pairs.
    With `bottom` all ones these are subset means; with the reference arm's means, ratios.
    Limits that the test cannot reach are infinite.
    """
    # 1 − level is inexact in binary, and k must not fall short where it is a whole number.
    k = int(flips.patterns * round(1 - level, 12) / (2 if flips.draws is None else 1) + 1e-9)
    if k == 0:
        return -np.inf, np.inf
    if flips.draws is not None:
        both = np.column_stack([top, bottom])
        sums = np.concatenate([(signs < 0) @ both for signs in flips.others(top)])
        # The test is two-sided, so a drawn flip counts through its subset or through the rest.
        sums = np.concatenate([sums, both.sum(axis=0) - sums])
        return _order_statistics(sums[:, 0], sums[:, 1], k)
    if len(top) <= _LISTING_LIMIT:
        return _order_statistics(subset_sums(top)[1:], subset_sums(bottom)[1:], k)
    return _kth_smallest(top, bottom, k, level), -_kth_smallest(-top, bottom, k, level)


def _order_statistics(top: Floats, bottom: Floats, k: int) -> tuple[float, float]:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = top / bottom
    # 0/0 ties with the observed statistic at every c, as the observed pattern itself does.
    ties = np.isnan(ratios)
    k -= int(ties.sum())
    if k <= 0:
        return -np.inf, np.inf
    ordered = np.sort(ratios[~ties])
    return float(ordered[k - 1]), float(ordered[-k])


def _kth_smallest(top: Floats, bottom: Floats, k: int, level: float) -> float:
    """Find where the count of subset ratios reaches k, without listing them."""
    centre = top.sum() / bottom.sum()
    residual = top - centre * bottom
    se = np.linalg.norm(residual) / bottom.sum()
    if se <= _TIE * abs(centre):
        # Every subset has the same ratio, unless so many are 0/0 that nothing can be rejected.
        return float(centre) if 2 ** int((bottom == 0).sum()) <= k else -np.inf

    @cache
    def excess(z: float) -> float:
        # The empty subset is counted too. Logs make the tail count nearly linear in z.
        return float(np.log(_count_at_most(residual - z * se * bottom, 0.0) / (k + 0.5)))

    guess = -critical_value(level, len(top) - 1)
    low, high = _widen(excess, guess, -1), _widen(excess, guess, 1)
    if np.isinf(low) or np.isinf(high):
        return low if np.isinf(low) else high
    return float(centre + se * brentq(excess, low, high, xtol=1e-9))


def _widen(excess: Callable[[float], float], start: float, side: int) -> float:
    """Step away from `start` until an increasing function has the sign of `side`."""
    for distance in [0.0, *0.1 * 4.0 ** np.arange(20)]:
        if side * excess(start + side * distance) > 0:
            return float(start + side * distance)
    return side * np.inf


def distribution(terms: Floats, flips: Flips) -> Floats:
    """The test statistic under each pattern, for plotting."""
    sums = np.concatenate([[terms.sum()], *(signs @ terms for signs in flips.others(terms))])
    return np.concatenate([sums, -sums]) if flips.draws is None else sums
