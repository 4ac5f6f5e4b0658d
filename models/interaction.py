"""Whether an effect differs between subgroups, on the working scale."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from paircal.models.arrays import Floats, Ints
from paircal.models.designs.comparison import Comparison


@dataclass(frozen=True)
class SubgroupFit:
    """One subgroup's effect, and where the pairs or clusters of its terms stand in the trial."""

    found: Comparison
    parts: Ints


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
    return bool(fits) and bool(np.bincount(np.concatenate([f.parts for f in fits])).max() > 1)


def testable(fits: list[SubgroupFit]) -> list[SubgroupFit]:
    """Set aside the subgroups with fewest df until the test has a degree of freedom."""
    fits = sorted(fits, key=lambda fit: fit.found.df)
    while overlap(fits) and fits[0].found.df - len(fits) + 2 <= 0:
        fits = [fit for fit in fits if fit.found.df > fits[0].found.df]
    return fits


def interaction_test(fits: list[SubgroupFit]) -> FTest | None:
    """Hotelling's F if the subgroups share parts, and otherwise Welch's. None if there is none."""
    if len(fits) < 2:
        return None
    effects, ses, dfs = np.array([fit.found[:3] for fit in fits]).T
    return _hotelling(fits, effects, dfs.min()) if overlap(fits) else _welch(effects, ses, dfs)


def _hotelling(fits: list[SubgroupFit], effects: Floats, df: float) -> FTest | None:
    spread = np.zeros((max(fit.parts.max() for fit in fits) + 1, len(fits)))
    for column, fit in enumerate(fits):
        spread[fit.parts, column] = fit.found.terms
    contrasts, gaps, q = np.diff(spread, axis=1), np.diff(effects), len(fits) - 1
    if np.linalg.matrix_rank(contrasts, tol=1e-8 * np.abs(spread).max()) < q:
        return None
    wald = gaps @ np.linalg.solve(contrasts.T @ contrasts, gaps)
    return FTest(float(wald * (df - q + 1) / (q * df)), q, float(df - q + 1), "Hotelling")


def _welch(effects: Floats, ses: Floats, dfs: Floats) -> FTest:
    groups, weights = len(effects), ses**-2
    shares = weights / weights.sum()
    unequal = ((1 - shares) ** 2 / dfs).sum() / (groups**2 - 1)
    between = weights @ (effects - shares @ effects) ** 2 / (groups - 1)
    f = between / (1 + 2 * (groups - 2) * unequal)
    return FTest(float(f), groups - 1, float(1 / (3 * unequal)), "Welch")
