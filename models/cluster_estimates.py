"""Clusters' means with their covariance: level 1′ of a stratified or unmatched trial."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from paircal.models.arrays import Floats, Ints
from paircal.models.differences import LevelOne, Spectrum, decompose
from paircal.models.errors import InputError
from paircal.models.runs import Runs

# Decomposing Σ takes the cube of this in time, and its square in memory.
MOST_MODELLED = 5_000


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterEstimates(LevelOne):
    """One mean a cluster (μ̂), sorted by stratum. Level 2′ is N(α + effect × treated + γ′z, τ²/2).

    Integrating out each stratum's α leaves contrasts within the strata. Scaled to squared length 2
    they have the variance τ², and for a pair the contrast is its difference. Past `MOST_MODELLED`
    clusters, only Σ's diagonal is kept and there is no second level.

    Attributes
    ----------
    strata : tuple of str
        The strata's labels.
    stratum : ndarray
        Each cluster's place among them.
    treated : ndarray
        1 in the arm that the contrast names first, and 0 in the other.
    """

    unit: ClassVar[str] = "cluster"
    contrast_noun: ClassVar[str] = "contrast"
    tau_factor: ClassVar[float] = 0.5**0.5

    strata: tuple[str, ...]
    stratum: Ints
    treated: Floats

    @cached_property
    def by_stratum(self) -> Runs:
        """Each stratum's clusters."""
        return Runs(np.bincount(self.stratum))

    @property
    def regressor(self) -> Floats:
        return self.treated - 0.5

    @property
    def contrast_count(self) -> int:
        return len(self.stratum) - len(self.strata)

    def contrast_of(self, unit: int) -> int:
        stratum = self.stratum[unit]
        return int(self.by_stratum.starts[stratum] - stratum)

    def levelled(self, values: Floats) -> Floats:
        return self.by_stratum.centred(values)

    def as_differences(self, values: Floats) -> Floats:
        return differences_from_other_arm(self.by_stratum, self.treated, values)

    @cached_property
    def prior_variances(self) -> Floats:
        """For each contrast, the mean variance of its stratum's, whichever way they are chosen."""
        by_stratum, sizes = self.by_stratum, self.by_stratum.lengths
        own = total = by_stratum.sums(self.variances)
        if self.covariance.ndim == 2:
            total = np.diag(by_stratum.sums(by_stratum.sums(self.covariance).T))
        return np.repeat(2 * (own - total / sizes) / (sizes - 1), sizes - 1)

    @cached_property
    def spectrum(self) -> Spectrum:
        """That of the contrasts. Its vectors take the clusters' values into their basis."""
        from scipy.linalg import block_diag, helmert

        if len(self.values) > MOST_MODELLED:
            raise InputError(f"The two-level model takes at most {MOST_MODELLED:,} clusters.")
        self._check_numbers()
        try:
            np.linalg.cholesky(self.matrix)
        except np.linalg.LinAlgError:
            raise InputError("The clusters' covariance is not positive definite.") from None
        contrasts = 2**0.5 * block_diag(*map(helmert, self.by_stratum.lengths))
        found = decompose(contrasts @ self.matrix @ contrasts.T)
        return Spectrum(found.values, found.rotate(contrasts.T))


def differences_from_other_arm(by_stratum: Runs, treated: Floats, values: Floats) -> Floats:
    """Each cluster against the mean of its stratum's other arm, as treated less untreated."""

    def arm_means(in_arm: Floats) -> Floats:
        return by_stratum.spread(by_stratum.sums(values * in_arm) / by_stratum.sums(in_arm))

    return np.where(treated == 1, values - arm_means(1 - treated), arm_means(treated) - values)
