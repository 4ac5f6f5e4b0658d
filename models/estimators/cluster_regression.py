"""The regression of clusters' values on the arm, the strata and any cluster covariates.

docs/methods.md defines it, with the letters used here. The strata are absorbed and AA′ is never
built, so the cost grows only linearly with the clusters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import Assignment

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ClusterRegression:
    """All that does not depend on the outcome. Clusters run along the last axis of every array.

    Attributes
    ----------
    assignment : Assignment
    weights : ndarray
        Each cluster's weight in its arm's mean.
    covariates : ndarray
        Columns × clusters, perhaps with no columns.
    """

    assignment: Assignment
    weights: Floats
    covariates: Floats

    @cached_property
    def _in_arm(self) -> Floats:
        return np.array([self.assignment.arm == arm for arm in (0, 1)], dtype=float)

    @cached_property
    def _shares(self) -> Floats:
        """Each cluster's share of each arm's weight (v), which is 0 in the other arm."""
        weights = self._in_arm * self.weights
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    @cached_property
    def stretch(self) -> Floats:
        """r = Kπv, which is 1 where clusters are weighted equally."""
        return np.asarray(len(self.weights) * self.assignment.arm_share * self._shares.sum(axis=0))

    @cached_property
    def _in_stratum(self) -> Floats:
        """Each cluster's share of its stratum's regression weights, which are 1/π."""
        return np.asarray(0.5 / self.assignment.in_stratum_arm)

    def _stratum_sums(self, values: Floats) -> Floats:
        by_stratum = self.assignment.by_stratum
        return by_stratum.spread(by_stratum.sums(values))

    def _within(self, values: Floats) -> Floats:
        return values - self._stratum_sums(self._in_stratum * values)

    def arm_means(self, values: Floats) -> Floats:
        """The control's weighted mean, then the intervention's (M)."""
        return values @ self._shares.T

    def deviations(self, values: Floats) -> Floats:
        """r(μ − M): a cluster's value, less the part that its whole arm shares."""
        return np.asarray(self.stretch * (values - self.arm_means(values) @ self._in_arm))

    @cached_property
    def _covariate_values(self) -> Floats:
        """Measured from their average and scaled, so that their units cost no digits."""
        moved = self.covariates - self.covariates[:, :1]
        means = self.arm_means(moved)
        gaps = means - means.mean(axis=1, keepdims=True)
        values = gaps @ self._in_arm + self.deviations(moved)
        return np.asarray(values / np.linalg.norm(self._within(values), axis=1, keepdims=True))

    @cached_property
    def columns(self) -> Floats:
        """The arm and then the covariates, with the strata taken out."""
        return self._within(np.vstack([self.assignment.arm, self._covariate_values]))

    @cached_property
    def _solver(self) -> Floats:
        """From values to their coefficients. The first row is b."""
        root = self.assignment.arm_share**-0.5
        return np.asarray(np.linalg.pinv((self.columns * root).T) * root)

    def residuals(self, values: Floats) -> Floats:
        """What the strata, the arm and the covariates leave."""
        return np.asarray(self._within(values) - values @ self._solver.T @ self.columns)

    def imbalance_effects(self, deviations: Floats) -> Floats:
        """How much of each arm's mean is due to its covariates differing from the average."""
        by_cluster = self._solver[1:] @ deviations @ self._covariate_values
        return np.asarray(self._in_arm @ (by_cluster / self.assignment.arm_share) / len(by_cluster))

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """q, P and L in AA′ = diag(r²) + (1q′ + q1′ within strata) + P′L + L′P."""
        r, h = self.stretch, self._in_stratum
        q = self._stratum_sums((r * h) ** 2) / 2 - r**2 * h
        left = -np.vstack([self.columns, self.residuals(r * self._in_arm)])
        right = np.vstack([r * self._solver, self._shares])
        return q, self._within(r * right) + right @ right.T @ left / 2, left

    @cached_property
    def factors(self) -> Floats:
        """f, which turns a cluster's residual into its term.

        A cluster that is fitted exactly has no residual. Its term is 0 if the effect does not rest
        on it, and otherwise unknown.
        """
        (q, p, left), r, b = self._parts, self.stretch, self._solver[0]
        diagonal = r**2 + 2 * q + 2 * (p * left).sum(axis=0)
        exact = diagonal < _ROUNDING * r**2
        factors = b * r / np.sqrt(np.where(exact, 1.0, diagonal))
        factors[exact] = np.where(np.abs(b[exact]) < _ROUNDING * np.abs(b).max(), 0.0, np.nan)
        return np.asarray(factors)

    @cached_property
    def df(self) -> float:
        """Satterthwaite's tr(G)²/tr(G²)."""
        (q, p, left), r2, f2 = self._parts, self.stretch**2, self.factors**2
        sums = self.assignment.by_stratum.sums
        of_strata = f2**2 @ (r2**2 + 4 * r2 * q)
        of_strata += 2 * (sums(f2) @ sums(f2 * q**2) + sums(f2 * q) @ sums(f2 * q))
        fp, fl = f2 * p, f2 * left
        moved = r2 * fl + self._stratum_sums(q * fl) + q * self._stratum_sums(fl)
        crossed = fp @ left.T
        of_the_rest = 2 * ((fp @ p.T * (fl @ left.T)).sum() + (crossed * crossed.T).sum())
        trace = self._solver[0] ** 2 @ r2
        return float(trace**2 / (of_strata + 4 * (fp * moved).sum() + of_the_rest))
