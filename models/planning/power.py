"""The power of `mean`, from a trial's layout and the variance of each arm's cluster means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv, ndtr

from paircal.models.estimators.cluster_regression import ClusterRegression
from paircal.models.priors.prior import Prior
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import critical_value
from paircal.models.trial.assignment import Assignment

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(400)
_FEW_NODES, _FEW_WEIGHTS = np.polynomial.legendre.leggauss(48)
_COVARIATE_DRAWS = 50


@dataclass(frozen=True)
class PlannedDesign:
    """Each stratum's numbers of control and intervention clusters, and whether they are pairs."""

    strata: tuple[tuple[int, int], ...]
    paired: bool = False

    @classmethod
    def of_pairs(cls, pairs: int) -> "PlannedDesign":
        """So many pairs."""
        return cls(((1, 1),) * pairs, paired=True)

    def times(self, multiple: int) -> "PlannedDesign":
        """With so many times the pairs, or the clusters in each stratum."""
        if self.paired:
            return self.of_pairs(multiple * len(self.strata))
        return PlannedDesign(tuple((multiple * a, multiple * b) for a, b in self.strata))

    def __str__(self) -> str:
        """As --strata takes it."""
        runs = ((len(list(alike)), counts) for counts, alike in groupby(self.strata))
        return ", ".join(f"{n} of {a}+{b}" if n > 1 else f"{a}+{b}" for n, (a, b) in runs)

    @cached_property
    def _counts(self) -> Floats:
        return np.array(self.strata, dtype=float)

    @property
    def clusters(self) -> int:
        """How many there are in all."""
        return int(self._counts.sum())

    @property
    def contrasts(self) -> int:
        """How many independent comparisons the strata hold."""
        return self.clusters - len(self.strata)

    def can_estimate(self, slopes: int) -> bool:
        """Whether the analysis takes it, with so many cluster covariates."""
        return bool(self._counts.sum(axis=0).min() >= 2 and slopes <= max(self.contrasts - 3, 0))

    @property
    def squared_coefficients(self) -> Floats:
        """Σb² over the control clusters, then over the intervention's."""
        shares = self._counts.sum(axis=1) / self.clusters
        return np.asarray(shares**2 @ (1 / self._counts))

    def df(self, slopes: int) -> float:
        """Those of `mean`. In strata they depend on the covariates' values, and are averaged."""
        if self.paired:
            return self.contrasts - 1 - slopes
        counts = np.array(self.strata)
        stratum = np.repeat(np.arange(len(counts)), counts.sum(axis=1))
        arm = np.repeat(np.tile([0, 1], len(counts)), counts.ravel())
        assignment = Assignment(("",) * len(counts), stratum, arm)
        shape = (_COVARIATE_DRAWS if slopes else 1, slopes, len(arm))
        covariates = np.random.default_rng(0).standard_normal(shape)
        dfs = [ClusterRegression(assignment, 1 / assignment.arm_share, z).df for z in covariates]
        return round(float(np.mean(dfs)), 10)


@dataclass(frozen=True)
class PlannedTest:
    """The t-test of one analysis of a planned trial. Effects are on the working scale.

    Attributes
    ----------
    design : PlannedDesign
    variances : callable
        From effects to the variance of a cluster's mean in each arm, along a new last axis.
    level : float
    slopes : int
        How many cluster covariates it adjusts for. They are taken to be normal.
    """

    design: PlannedDesign
    variances: Callable[[Floats], Floats]
    level: float
    slopes: int = 0

    @cached_property
    def df(self) -> float:
        """The test's degrees of freedom."""
        return self.design.df(self.slopes)

    def _balanced_se(self, effects: Floats) -> Floats:
        return np.sqrt(self.variances(effects) @ self.design.squared_coefficients)

    def se(self, effect: float) -> float:
        """The standard error, with what estimating the slopes adds on average."""
        spare = self.design.contrasts - 2
        inflation = spare / (spare - self.slopes) if self.slopes else 1.0
        return float(self._balanced_se(np.array(effect)) * inflation**0.5)

    @cached_property
    def _critical_values(self) -> Floats:
        """The critical t, times each quantile of the estimated se over the true one."""
        quantiles = np.sqrt(2 * gammaincinv(self.df / 2, (_NODES + 1) / 2) / self.df)
        return np.asarray(critical_value(self.level, self.df) * quantiles)

    @cached_property
    def _information(self) -> tuple[Floats, Floats]:
        """The shares of it that the covariates' chance imbalance may leave, and their weights."""
        if not self.slopes:
            return np.ones(1), np.ones(1)
        left = (self.design.contrasts - self.slopes) / 2
        return betaincinv(left, self.slopes / 2, (_FEW_NODES + 1) / 2), _FEW_WEIGHTS / 2

    def one_sided(self, effects: Floats, side: int, null: float = 0.0) -> Floats:
        """The chance that the whole interval lies above `null`, or with `side` −1 below it.

        This is the noncentral t, averaged by quadrature since SciPy's is NaN far in its tails.
        """
        shifts = side * (effects - null) / self._balanced_se(effects)
        chances = sum(
            weight * ndtr(shifts[..., None] * share**0.5 - self._critical_values) @ _WEIGHTS / 2
            for share, weight in zip(*self._information, strict=True)
        )
        return np.asarray(np.minimum(chances, 1.0))

    def power(self, effect: float) -> float:
        """The two-sided power."""
        return min(sum(float(self.one_sided(np.array(effect), side)) for side in (1, -1)), 1.0)

    def detectable(self, power: float, limit: float) -> float:
        """The effect nearest 0 that has this power, on the side of `limit`. NaN if it is beyond."""
        se, low = np.copysign(self.se(0.0), limit), 0.0

        def excess(z: float) -> float:
            return self.power(z * se) - power

        # The variance can grow with the effect, so the power need not rise all the way.
        for high in np.unique(np.minimum(2.0 ** np.arange(0, 30, 0.5), limit / se)):
            if excess(high) > 0:
                return float(se * brentq(excess, low, high, xtol=1e-10))
            low = high
        return np.nan

    def assurance(self, prior: Prior, side: int, null: float = 0.0) -> float:
        """`one_sided`, averaged over a prior on the effect."""
        # The grid is fine where the prior has its mass, and where the power rises.
        steps, places = (
            np.sinh(np.linspace(-12, 12, 801)),
            [*prior.peaks, (null, 4 * self.se(null))],
        )
        effects = np.concatenate([centre + scale * steps for centre, scale in places])
        effects = np.unique(np.clip(effects, *prior.support))
        weights = np.exp(prior.log_density(effects)) * np.gradient(effects)
        weights[~np.isfinite(weights)] = 0
        seen = weights > 1e-12 * weights.sum()
        return float(np.average(self.one_sided(effects[seen], side, null), weights=weights[seen]))
