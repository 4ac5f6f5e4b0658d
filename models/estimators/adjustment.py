"""Adjusting for cluster covariates: Fogarty's (2018) regression, on jackknife pseudo-values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paircal.models.estimators.jackknife import StratumArmMeans, pseudo_values
from paircal.models.support.arrays import Floats

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The regression of an estimate's pseudo-values on (1, z*).

    Attributes
    ----------
    imbalance : ndarray
        The crude difference between the arms in each of k cluster covariates (Z).
    pseudo_values : ndarray
        Its pseudo-values (z*; pairs × k). With equal weights they are the pairs' own differences.
    """

    imbalance: Floats
    pseudo_values: Floats

    @classmethod
    def of(cls, covariates: StratumArmMeans) -> "Adjustment":
        """From the covariates' averages (k × pairs × arms)."""
        whole = np.diff(covariates.arms())[..., 0]
        without = np.diff(covariates.arms_without_each())[..., 0]
        return cls(whole, pseudo_values(whole, without.T))

    @cached_property
    def _lengths(self) -> Floats:
        """Dividing by these keeps the covariates' units out of the matrix's condition."""
        return np.asarray(np.linalg.norm(self.pseudo_values, axis=0))

    @cached_property
    def _matrix(self) -> Floats:
        ones = np.ones(len(self.pseudo_values))
        return np.column_stack([ones, self.pseudo_values / self._lengths])

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.pinv(self._matrix))

    @property
    def df(self) -> int:
        """The residuals' n − 1 − k."""
        return len(self.pseudo_values) - 1 - len(self.imbalance)

    @property
    def leverage(self) -> float:
        """The intercept's variance for a residual variance of 1."""
        return float(self._inverse[0] @ self._inverse[0])

    def adjust(self, estimates: Floats, pseudo: Floats) -> tuple[Floats, Floats]:
        """θ − b′Z and the residuals, for several estimates. `pseudo` is pairs × estimates."""
        coefficients = self._inverse @ pseudo
        adjusted = estimates - (self.imbalance / self._lengths) @ coefficients[1:]
        return adjusted, pseudo - self._matrix @ coefficients

    def classical_terms(self, residuals: Floats) -> Floats:
        """Terms for the intercept's usual standard error, which gives all pairs one variance."""
        return np.asarray(residuals * np.sqrt(self.leverage / self.df))

    def robust_terms(self, residuals: Floats) -> Floats:
        """Terms for its HC3 standard error: how far leaving out each pair moves it.

        A pair that alone sets a slope has no residual. Its term is 0 if the intercept does not rest
        on it, and otherwise unknown.
        """
        influence = self._inverse[0]
        free = 1 - np.einsum("pk,kp->p", self._matrix, self._inverse)
        alone = free < _ROUNDING
        terms = influence * residuals / np.where(alone, 1.0, free)
        terms[alone] = np.where(np.abs(influence[alone]) < _ROUNDING, 0.0, np.nan)
        return np.asarray(terms)
