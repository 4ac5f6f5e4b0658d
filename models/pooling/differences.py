"""Level 1′: estimates with their sampling covariance, which every two-level method starts from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError

_SINGULAR = 1e-12
_ILL_CONDITIONED = 1e-7


@dataclass(frozen=True)
class Spectrum:
    """Σ = U diag(values) Uᵀ. Rotated by Uᵀ, the differences are independent for every τ².

    Attributes
    ----------
    values : ndarray
    vectors : ndarray or None
        U, or None when Σ is diagonal. For contrasts within strata, it has fewer columns than rows.
    """

    values: Floats
    vectors: Floats | None

    def rotate(self, by_pair: Floats) -> Floats:
        """Take vectors over pairs or clusters (the last axis) into the eigenbasis."""
        return by_pair if self.vectors is None else by_pair @ self.vectors

    def restore(self, rotated: Floats) -> Floats:
        """The transpose of `rotate`, which undoes it if U is square."""
        return rotated if self.vectors is None else rotated @ self.vectors.T

    def diagonal(self, values: Floats) -> Floats:
        """The diagonal of U diag(values) Uᵀ."""
        return values if self.vectors is None else values @ (self.vectors**2).T


def decompose(covariance: Floats) -> Spectrum:
    """The spectrum of a matrix, or of a diagonal. Refused unless it is positive definite."""
    if covariance.ndim == 1:
        return Spectrum(covariance, None)
    values, vectors = np.linalg.eigh(covariance)
    if values[0] > _ILL_CONDITIONED * values[-1]:
        return Spectrum(values, vectors)
    # Small eigenvalues are lost in the rounding of large ones. Judge definiteness on the
    # correlations, which ignore scale, and decompose a square root, which halves the loss.
    se = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(se, se))
    if values[0] <= _SINGULAR:
        raise InputError(
            "The covariance is not positive definite: the smallest eigenvalue of its "
            f"correlation matrix is {values[0]:.2g}."
        )
    vectors, roots, _ = np.linalg.svd(se[:, None] * vectors * np.sqrt(values))
    return Spectrum(roots**2, vectors)


class Regressors(NamedTuple):
    """Columns of level 2′ beside the effect's, measured from their stratum's mean."""

    dim: str
    labels: tuple[str, ...]
    values: Floats


@dataclass(frozen=True, eq=False)
class FirstLevel(ABC):
    """An estimate for each pair or each cluster, and their sampling covariance (Σ).

    Attributes
    ----------
    labels : tuple of str
    values : ndarray
    covariance : ndarray
        Σ as a matrix, or its diagonal alone when the estimates are independent.
    moderators : ndarray or None
        The cluster covariates that level 2′ regresses on (z; estimates × k), not centred.
    moderator_names : tuple of str
    by_precision : bool
        Whether the Bayesian model weighs the estimates by their precision, as the paper does.
    own_variances : ndarray or None
        For clusters, what is left of Σ's diagonal without the shared slopes and any imputations.
    unit : str
        What has an estimate.
    contrast_noun : str
        What `contrast_count` counts.
    tau_factor : float
        Level 2′'s sd, over τ.
    """

    unit: ClassVar[str]
    contrast_noun: ClassVar[str]
    tau_factor: ClassVar[float]

    labels: tuple[str, ...]
    values: Floats
    covariance: Floats
    moderators: Floats | None = None
    moderator_names: tuple[str, ...] = ()
    by_precision: bool = True
    own_variances: Floats | None = None

    def __post_init__(self) -> None:
        if self.moderator_matrix.shape != (len(self.values), len(self.moderator_names)):
            raise ValueError(
                f"The moderators need a row for each {self.unit} and a name for each column."
            )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return False
        both = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return all(np.array_equal(a, b, equal_nan=isinstance(a, np.ndarray)) for a, b in both)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave out what has been worked out from the fields."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def moderator_matrix(self) -> Floats:
        """The moderators, with no columns if there are none."""
        return np.empty((len(self.values), 0)) if self.moderators is None else self.moderators

    @property
    def allocations(self) -> tuple[str, ...]:
        """The different shares of their clusters that the strata treat. Pairs have one."""
        return ("1/2",)

    @property
    def allocation_matrix(self) -> Floats:
        """Level 2′'s regressors for the effects of `allocations[1:]`. It may have no columns."""
        return np.empty((len(self.values), 0))

    @property
    def regressors(self) -> dict[str, Regressors]:
        """By their coefficients' name: any cluster covariates, and any allocations of strata."""
        every = {
            "cluster_slope": ("cluster_covariate", self.moderator_names, self.moderator_matrix),
            # How far each other allocation's effect lies from the first's.
            "allocation_effect": ("allocation", self.allocations[1:], self.allocation_matrix),
        }
        return {
            name: Regressors(dim, labels, self.levelled(matrix.T))
            for name, (dim, labels, matrix) in every.items()
            if matrix.size
        }

    @property
    def unequal_arms(self) -> bool:
        """Whether level 2′ gives each arm its own share of τ²."""
        return False

    def moderated(self, moderators: Floats | None, names: tuple[str, ...]) -> Self:
        """The same estimates with other moderators."""
        return self.sharing_spectrum(moderators=moderators, moderator_names=names)

    def among(self, places: Ints) -> Self:
        """Only these estimates, with no moderators."""
        rows = np.ix_(*[places] * self.covariance.ndim)
        return replace(
            self.moderated(None, ()),
            labels=tuple(self.labels[at] for at in places),
            values=self.values[places],
            covariance=self.covariance[rows],
        )

    def sharing_spectrum(self, **changes: Any) -> Self:
        """With changes that leave Σ as it is, and so its decomposition if that is made."""
        other = replace(self, **changes)
        if "spectrum" in vars(self):
            vars(other)["spectrum"] = self.spectrum
        return other

    @cached_property
    def worked_out(self) -> dict[str, Any]:
        """Where the modules that build on this one keep what is slow to work out again."""
        return {}

    def decoupled(self, columns: Floats) -> Floats:
        """Σ* = PΣP + JΣJ, where J projects on level 2′'s regressors (columns × estimates).

        It drops the covariance between the fit and the residuals, through which precise estimates
        would weigh more. P is I − J.
        """
        basis = np.linalg.qr(columns.T)[0]
        across = basis.T @ self.matrix
        across = basis @ (across - across @ basis @ basis.T)
        return np.asarray(self.matrix - across - across.T)

    @cached_property
    def modelled(self) -> Self:
        """With the covariance that level 1′ has in the Bayesian model: Σ*, or as published Σ."""
        if self.by_precision:
            return self
        columns = np.vstack([self.regressor, self.moderator_matrix.T, self.allocation_matrix.T])
        return replace(self, covariance=self.decoupled(self.levelled(columns)))

    @property
    def variances(self) -> Floats:
        """The diagonal of Σ (v)."""
        return self.covariance if self.covariance.ndim == 1 else np.diag(self.covariance)

    @property
    def matrix(self) -> Floats:
        """Σ as a matrix."""
        return np.diag(self.covariance) if self.covariance.ndim == 1 else self.covariance

    @property
    def differences(self) -> Floats:
        """What each pair or cluster, by itself, says that the effect is."""
        return self.as_differences(self.values)

    @property
    def spread(self) -> float:
        """The sd of those, or the typical sampling error if that is more."""
        return max(float(self.differences.std(ddof=1)), harmonic_mean(self.prior_variances) ** 0.5)

    def _check_numbers(self) -> None:
        if not np.isfinite(self.values).all():
            raise InputError(f"A {self.unit}'s estimate is not finite.")
        if not (np.isfinite(self.covariance).all() and (self.variances > 0).all()):
            raise InputError("The covariance is not positive definite: a variance is not above 0.")

    @cached_property
    def own_spectrum(self) -> Spectrum:
        """The eigendecomposition of Σ itself."""
        return decompose(self.covariance)

    @cached_property
    @abstractmethod
    def spectrum(self) -> Spectrum:
        """The basis in which the likelihood is a weighted regression, for every τ² and prior."""

    @property
    @abstractmethod
    def regressor(self) -> Floats:
        """What the effect multiplies in level 2′."""

    @property
    @abstractmethod
    def contrast_count(self) -> int:
        """How many independent comparisons there are."""

    @abstractmethod
    def contrast_of(self, unit: int) -> int:
        """The place of a contrast that goes if this pair or cluster is left out."""

    @property
    @abstractmethod
    def prior_variances(self) -> Floats:
        """A variance for each contrast, which some priors on τ are scaled to."""

    @abstractmethod
    def levelled(self, values: Floats) -> Floats:
        """Take out, along the last axis, any levels that the strata have of their own."""

    @abstractmethod
    def as_differences(self, values: Floats) -> Floats:
        """Turn the last axis into estimates of the effect, one for each pair or cluster."""


@dataclass(frozen=True, eq=False)
class PairDifferences(FirstLevel):
    """One difference a pair (δ̂): crude, calibrated or the user's own.

    Level 2′ is δ_p ~ N(effect + γ′z_p, τ²), where z_p is the pair's difference in each cluster
    covariate. So the effect is that of a balanced pair.
    """

    unit: ClassVar[str] = "pair"
    contrast_noun: ClassVar[str] = "pair"
    tau_factor: ClassVar[float] = 1.0

    @property
    def pairs(self) -> tuple[str, ...]:
        """The pairs' labels."""
        return self.labels

    @cached_property
    def own_spectrum(self) -> Spectrum:
        return self.spectrum

    @cached_property
    def spectrum(self) -> Spectrum:
        self._check_numbers()
        return decompose(self.covariance)

    @property
    def regressor(self) -> Floats:
        return np.ones(len(self.values))

    @property
    def contrast_count(self) -> int:
        return len(self.values)

    def contrast_of(self, unit: int) -> int:
        return unit

    @property
    def prior_variances(self) -> Floats:
        return self.variances

    def levelled(self, values: Floats) -> Floats:
        return values

    def as_differences(self, values: Floats) -> Floats:
        return values


def harmonic_mean(variances: Floats) -> float:
    """The typical first-level variance, s₀²."""
    return float(1 / np.mean(1 / variances))
