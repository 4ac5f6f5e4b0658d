"""Regression with an intercept for each pair, and cluster-robust errors.

The intercepts are absorbed, since indicators for thousands of pairs would not fit in memory.
"""

import numpy as np

from paircal.models.arrays import Floats, Ints
from paircal.models.families import Family

_MOST_STEPS, _TOLERANCE = 25, 1e-9


def fixed_effects(
    outcome: Floats, columns: Floats, pair: Ints, group: Ints, family: Family
) -> tuple[float, float, int]:
    """The first column's coefficient, its standard error clustered by `group`, and groups − 1 df.

    The sandwich has the usual small-sample factor, G/(G − 1) × (N − 1)/(N − K), where K counts the
    intercepts. The coefficient is NaN if the fit does not converge.
    """
    pair = np.unique(pair, return_inverse=True)[1]
    means = (np.bincount(pair, outcome) / np.bincount(pair))[pair]
    # A pair with no events, or only events, has an infinite intercept and tells nothing.
    used = ~np.isin(means, family.limits)
    outcome, columns, eta = outcome[used], columns[used], family.link.apply(means[used])
    pair, group = (np.unique(ids[used], return_inverse=True)[1] for ids in (pair, group))

    for _ in range(_MOST_STEPS):
        fitted = family.mean(eta, np)
        weight, residual = family.variance(fitted), outcome - fitted
        totals = np.bincount(pair, weight)
        centred = columns - (_sums(pair, columns * weight[:, None]) / totals[:, None])[pair]
        bread = np.linalg.inv(centred.T @ (centred * weight[:, None]))
        step = centred @ (bread @ (residual @ centred))
        step += (np.bincount(pair, residual) / totals)[pair]
        if np.abs(step).max() <= _TOLERANCE * np.abs(eta).max():
            break
        eta = eta + step
    else:
        return np.nan, np.nan, 0

    influence = centred @ bread[0]
    scores = np.bincount(group, influence * residual)
    groups, rows, terms = len(scores), len(outcome), len(totals) + len(bread)
    factor = groups / (groups - 1) * (rows - 1) / (rows - terms)
    return float(influence @ (weight * eta)), float(np.sqrt(factor * scores @ scores)), groups - 1


def _sums(codes: Ints, values: Floats) -> Floats:
    return np.column_stack([np.bincount(codes, column) for column in values.T])
