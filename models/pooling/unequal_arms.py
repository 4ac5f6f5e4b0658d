"""The likelihood of clusters whose true means vary by ρτ² if treated, and by (1 − ρ)τ² if not.

No one decomposition of Σ serves every ρ. But Σ is a diagonal plus a matrix of low rank, so by
Woodbury's identity each τ and ρ costs only a weighted regression on a few more columns. Those are
done once, on a grid of τ, and a spline serves every prior from then on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.group_index import GroupIndex

# Equally likely under ρ ~ Beta(½, ½).
RHO = np.sin(np.pi * (np.arange(16) + 0.5) / 32) ** 2
_ROUNDING = 1e-11
_STEP, _DEGREE = 0.2, 7
# This far below every sd, or above them all, τ has no effect but its own power.
_BEYOND = 1e4


class Clusters(NamedTuple):
    """Their sampling covariance, the part of its diagonal that is not shared, and their places."""

    covariance: Floats
    own_variances: Floats
    treated: Floats
    by_stratum: GroupIndex


def unequal_arms_likelihood(
    clusters: Clusters, values: Floats, columns: Floats
) -> Callable[[Floats], tuple[Floats, Floats, Floats]]:
    """From τ² to the log-likelihood, and the last column's coefficient with its variance (τ × ρ).

    The coefficients of all the `columns` (columns × clusters) and the strata are integrated out.
    """
    from scipy.interpolate import make_interp_spline

    variances = np.diag(clusters.covariance)
    own = np.maximum(clusters.own_variances, variances / 1000)
    shared, signs = _low_rank(clusters.covariance, own)
    stacked = clusters.by_stratum.centred(np.vstack([shared, columns, values]))
    signs = np.append(signs, np.zeros(len(columns)))
    spreads = np.where(clusters.treated == 1, RHO[:, None], 1 - RHO[:, None])

    largest = max(variances.max(), values @ values) / RHO[0]
    low, high = np.log(own.min() ** 0.5 / _BEYOND), np.log(largest**0.5 * _BEYOND)
    nodes = np.linspace(low, high, int((high - low) / _STEP))
    fits = [
        _fit(stacked, signs, 1 / (own + np.exp(2 * node) * spreads), clusters.by_stratum)
        for node in nodes
    ]
    spline = make_interp_spline(nodes, np.array(fits), _DEGREE)
    df = len(values) - len(clusters.by_stratum) - len(columns)

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        log_tau = np.log(tau2) / 2
        value, mean, log_variance = spline(np.clip(log_tau, low, high)).swapaxes(0, 1)
        further = np.maximum(log_tau - high, 0)[:, None]
        return value - df * further, mean, np.exp(log_variance + 2 * further)

    return given


def _low_rank(covariance: Floats, own: Floats) -> tuple[Floats, Floats]:
    """U and s in Σ = diag(own) + U′ diag(s) U, where each s is 1 or −1."""
    sd = np.sqrt(own)
    sizes, vectors = np.linalg.eigh(covariance / np.outer(sd, sd) - np.eye(len(sd)))
    real = np.abs(sizes) > _ROUNDING * (1 + np.abs(sizes).max())
    return (vectors[:, real] * np.sqrt(np.abs(sizes[real]))).T * sd, np.sign(sizes[real])


def _fit(stacked: Floats, signs: Floats, weights: Floats, by_stratum: GroupIndex) -> Floats:
    """Regress the last row on the others, for each row of weights, with the strata absorbed.

    U's coefficients have the prior precisions `signs`, and the others have flat priors.
    """
    weighted = weights[:, None] * stacked
    sums, totals = by_stratum.sums(weighted), by_stratum.sums(weights)
    products = weighted @ stacked.T - (sums / totals[:, None]) @ sums.swapaxes(1, 2)
    precision, scores = products[:, :-1, :-1] + np.diag(signs), products[:, :-1, -1]
    last = np.zeros_like(scores)
    last[:, -1] = 1
    coefficients, column = np.linalg.solve(precision, np.stack([scores, last], -1)).T
    squares = products[:, -1, -1] - np.vecdot(coefficients.T, scores)
    log_determinant = np.log(totals).sum(-1) - np.log(weights).sum(-1)
    log_determinant += np.linalg.slogdet(precision)[1]
    return np.array([-(log_determinant + squares) / 2, coefficients[-1], np.log(column[-1])])
