"""Clusters' means with their covariance: level 1′ of a stratified or unmatched trial."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from paircal.models.pooling.differences import FirstLevel, Spectrum, decompose
from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.collinearity import independent_columns
from paircal.models.support.errors import InputError
from paircal.models.trial.group_index import GroupIndex

# Decomposing Σ takes the cube of this in time, and its square in memory.
MOST_MODELLED = 5_000
# From this many pairs or clusters, it takes seconds.
SLOW_TO_MODEL = 1_500
# What the effects of the allocations must leave for τ.
_LEAST_DF = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterEstimates(FirstLevel):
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
    common_effect : bool
        Whether all strata have one effect, whatever their allocations. Some saved results do.
    """

    unit: ClassVar[str] = "cluster"
    contrast_noun: ClassVar[str] = "contrast"
    tau_factor: ClassVar[float] = 0.5**0.5

    strata: tuple[str, ...]
    stratum: Ints
    treated: Floats
    common_effect: bool = False

    @cached_property
    def by_stratum(self) -> GroupIndex:
        """Each stratum's clusters."""
        return GroupIndex(np.bincount(self.stratum))

    @cached_property
    def _treated_shares(self) -> tuple[Floats, Ints]:
        """The different shares, and each cluster's place among them."""
        shares = self.by_stratum.spread(self.by_stratum.means(self.treated))
        return np.unique(shares, return_inverse=True)

    @property
    def allocations(self) -> tuple[str, ...]:
        shares, most = self._treated_shares[0], len(self.values)
        return tuple(str(Fraction(share).limit_denominator(most)) for share in shares)

    @cached_property
    def allocation_matrix(self) -> Floats:
        """Treated × (an allocation's indicator − its share of the clusters), for all but the first.

        One common effect would weigh the strata by their precision, which depends on their
        allocation. With these columns, `effect` is the average cluster's. There are none if the
        trial is too small to fit them.
        """
        shares, group = self._treated_shares
        indicators = group[:, None] == np.arange(1, 1 if self.common_effect else len(shares))
        columns: Floats = self.treated[:, None] * (indicators - indicators.mean(axis=0))
        every = np.column_stack([self.treated, self.moderator_matrix, columns])
        enough = self.contrast_count - every.shape[1] >= _LEAST_DF
        if columns.size and enough and independent_columns(self.levelled(every.T).T).all():
            return columns
        return columns[:, :0]

    def among(self, places: Ints) -> Self:
        kept, stratum = np.unique(self.stratum[places], return_inverse=True)
        return replace(
            super().among(places),
            own_variances=None if self.own_variances is None else self.own_variances[places],
            strata=tuple(self.strata[at] for at in kept),
            stratum=stratum,
            treated=self.treated[places],
        )

    @property
    def unequal_arms(self) -> bool:
        return not self.by_precision and bool((self._treated_shares[0] != 0.5).any())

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


def differences_from_other_arm(by_stratum: GroupIndex, treated: Floats, values: Floats) -> Floats:
    """Each cluster against the mean of its stratum's other arm, as treated less untreated."""

    def arm_means(in_arm: Floats) -> Floats:
        return by_stratum.spread(by_stratum.sums(values * in_arm) / by_stratum.sums(in_arm))

    return np.where(treated == 1, values - arm_means(1 - treated), arm_means(treated) - values)
