"""Whether an effect differs between subgroups, on the working scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from paircal.models.estimators.rubins_rules import pool_comparisons, pool_terms
from paircal.models.estimators.trial_design import Comparison
from paircal.models.support.arrays import Floats, Ints


@dataclass(frozen=True)
class SubgroupFit:
    """One subgroup's effect in each data set, and where its pairs or clusters are in the trial."""

    sets: list[Comparison]
    units: Ints

    @cached_property
    def found(self) -> Comparison:
        """The effect over any imputations."""
        return pool_comparisons(self.sets)

    def terms(self, units: int) -> Floats:
        """Its terms among so many units of analysis, with 0 for those that lack the subgroup."""
        placed = np.zeros((len(self.sets), units))
        placed[:, self.units] = [each.terms for each in self.sets]
        return pool_terms(np.array([each.effect for each in self.sets]), placed)


@dataclass(frozen=True)
class FTest:
    """An F statistic, its degrees of freedom, and which of the two tests gave it."""

    f: float
    df: int
    denominator_df: float
    test: str

    @property
    def p_value(self) -> float:
        """The chance of a larger F if the subgroups have one effect."""
        return float(fdtrc(self.df, self.denominator_df, self.f))


def overlap(fits: list[SubgroupFit]) -> bool:
    """Whether some pair or cluster is in two subgroups, which makes their estimates correlated."""
    return bool(fits) and bool(np.bincount(np.concatenate([f.units for f in fits])).max() > 1)


def testable(fits: list[SubgroupFit]) -> list[SubgroupFit]:
    """Set aside the subgroups with fewest df until the test has a degree of freedom."""
    fits = sorted(fits, key=lambda fit: fit.found.df)
    while overlap(fits) and fits[0].found.df - len(fits) + 2 <= 0:
        fits = [fit for fit in fits if fit.found.df > fits[0].found.df]
    return fits


def interaction_test(fits: list[SubgroupFit]) -> FTest | None:
    """Hotelling's F if subgroups share pairs or clusters, else Welch's. None if neither exists."""
    if len(fits) < 2:
        return None
    effects, ses, dfs = np.array([fit.found[:3] for fit in fits]).T
    units = max(int(fit.units.max()) for fit in fits) + 1
    terms = np.column_stack([fit.terms(units) for fit in fits])
    contrasts, gaps, q = np.diff(terms, axis=1), np.diff(effects), len(fits) - 1
    if np.linalg.matrix_rank(contrasts, tol=1e-8 * np.abs(terms).max()) < q:
        return None
    wald = float(gaps @ np.linalg.solve(contrasts.T @ contrasts, gaps))
    return _hotelling(wald, q, float(dfs.min())) if overlap(fits) else _welch(wald, ses, dfs)


def _hotelling(wald: float, q: int, df: float) -> FTest:
    return FTest(wald * (df - q + 1) / (q * df), q, df - q + 1, "Hotelling")


def _welch(wald: float, ses: Floats, dfs: Floats) -> FTest:
    """For independent estimates, `wald` is Welch's weighted sum of squares between them."""
    groups, shares = len(ses), ses**-2 / (ses**-2).sum()
    unequal = ((1 - shares) ** 2 / dfs).sum() / (groups**2 - 1)
    f = wald / (groups - 1) / (1 + 2 * (groups - 2) * unequal)
    return FTest(float(f), groups - 1, float(1 / (3 * unequal)), "Welch")
