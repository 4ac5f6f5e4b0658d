"""Permutation tests whose statistic is no sum over pairs. They give a p-value only."""

import numpy as np

from paircal.models.estimators.jackknife import StratumArmMeans
from paircal.models.estimators.mean_permutation import flip_terms
from paircal.models.pooling.sign_flips import Flips
from paircal.models.support.arrays import Floats
from paircal.models.trial.estimand import Estimand

EXACT_LIMIT = 20
_TIE = 1e-9


def adjusted_p_value(
    means: StratumArmMeans, estimand: Estimand, covariate_differences: Floats, flips: Flips
) -> float:
    """Flip each pair's δ and z together, and compare the intercept's absolute t.

    With M the residual maker of z, that orders the flips s as |s′Mδ| / √(s′Ms).
    """
    z = (means.pair_shares * covariate_differences).T
    basis, terms = np.linalg.qr(z / np.linalg.norm(z, axis=0))[0], flip_terms(means, estimand)
    residual = terms - basis @ (basis.T @ terms)

    def statistic(signs: Floats) -> Floats:
        room = len(terms) - ((signs @ basis) ** 2).sum(axis=-1)
        # Flips that make a covariate the same in every pair have no t, and count as extreme.
        defined = room > _TIE * len(terms)
        return np.where(
            defined, np.abs(signs @ residual) / np.sqrt(np.abs(room) + ~defined), np.inf
        )

    bar = statistic(np.ones(len(terms))) - _TIE * np.linalg.norm(terms)
    return flips.p_value(sum(int((statistic(s) >= bar).sum()) for s in flips.others(terms)))


def swapped_p_value(means: StratumArmMeans, estimand: Estimand, flips: Flips) -> float:
    """Swap the arms within pairs, each with its own weight, and compare the absolute effect."""
    scale, values, weights = estimand.scale, means.values, means.weights

    def sums(signs: Floats, by_stratum_arm: Floats) -> Floats:
        stay, swap = (signs > 0).astype(float), (signs < 0).astype(float)
        return np.asarray(stay @ by_stratum_arm + swap @ by_stratum_arm[:, ::-1])

    def size(arms: Floats) -> Floats:
        effect = estimand.differences(arms) if scale.averages_logs else estimand.effect(arms)
        # A swap under which the ratio does not exist counts as extreme.
        return np.nan_to_num(np.abs(effect), nan=np.inf)

    spread = 1.0 if scale.is_ratio else np.abs(estimand.differences(values)).max()
    bar, hits = size(means.arms()) - _TIE * spread, 0
    for signs in flips.others(flip_terms(means, estimand)):
        hits += int((size(sums(signs, values * weights) / sums(signs, weights)) >= bar).sum())
    return flips.p_value(hits)
