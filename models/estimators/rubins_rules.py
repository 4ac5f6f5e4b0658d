"""Rubin's rules for multiply imputed data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from paircal.models.estimators.trial_design import Comparison
from paircal.models.pooling.cluster_estimates import MOST_MODELLED
from paircal.models.pooling.differences import FirstLevel
from paircal.models.support.arrays import Floats


def rubin(estimates: Floats, ses: Floats, complete_df: float) -> tuple[float, float, float]:
    """The combined estimate, its standard error, and Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    if not np.isfinite(estimates).all():
        # A ratio of 0 in every imputation is still 0.
        agreed = (estimates == estimates[0]).all()
        return float(estimates[0]) if agreed else np.nan, np.nan, complete_df
    between = (1 + 1 / m) * np.var(estimates, ddof=1)
    total = np.mean(ses**2) + between
    share = between / total if total else 0.0
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    df = (m - 1) * observed_df / (m - 1 + share**2 * observed_df)
    return float(estimates.mean()), float(np.sqrt(total)), float(df)


def pool_p_values(p_values: Floats, estimates: Floats) -> float:
    """Licht and Rubin's rule for two-sided tests, each turned into a signed normal score."""
    m, scores = len(p_values), -np.sign(estimates) * ndtri(p_values / 2)
    between = (1 + 1 / m) * np.var(scores, ddof=1)
    statistic = -abs(scores.mean()) / np.sqrt(1 + between)
    if between < 1e-12:
        return float(2 * ndtr(statistic))
    return float(2 * stdtr((m - 1) * (1 + 1 / between) ** 2, statistic))


def pool_terms(effects: Floats, terms: Floats) -> Floats:
    """Terms whose inner products are two estimates' covariance by Rubin's rules.

    They are every imputation's own `terms` (imputations × units), and then one for how far each
    imputation's effect lies from their mean.
    """
    m = len(effects)
    if m == 1:
        return np.asarray(terms[0])
    with np.errstate(invalid="ignore"):
        between = (effects - effects.mean()) * np.sqrt((1 + 1 / m) / (m - 1))
    return np.concatenate([terms.ravel() / np.sqrt(m), between])


def pool_comparisons(sets: Sequence[Comparison]) -> Comparison:
    """Rubin's rules."""
    if len(sets) == 1:
        return sets[0]
    effects, ses, dfs, terms, arms = map(np.array, zip(*sets, strict=True))
    effect, se, df = rubin(effects, ses, dfs[0])
    return Comparison(effect, se, df, pool_terms(effects, terms), arms.mean(axis=0))


def pool_differences(sets: Sequence[FirstLevel]) -> FirstLevel:
    """Average over imputations; Σ is the average plus (1 + 1/m) times their covariance."""
    if len(sets) == 1:
        return sets[0]
    values = np.array([differences.values for differences in sets])
    if values.shape[1] > MOST_MODELLED:
        within, between = sum(each.variances for each in sets), values.var(axis=0, ddof=1)
    else:
        within, between = sum(each.matrix for each in sets), np.cov(values, rowvar=False)
    covariance = within / len(sets) + (1 + 1 / len(sets)) * between
    moderators = None
    if sets[0].moderator_names:
        moderators = np.mean([differences.moderator_matrix for differences in sets], axis=0)
    pooled = replace(
        sets[0], values=values.mean(axis=0), covariance=covariance, moderators=moderators
    )
    if pooled.own_variances is None:
        return pooled
    return replace(pooled, own_variances=np.mean([each.own_variances for each in sets], axis=0))
