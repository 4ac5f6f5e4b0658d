"""What the paired and the stratified design both provide."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from paircal.models.calibration.cluster_means import ClusterCovariates, ClusterMeans
from paircal.models.calibration.covariance import MeanCovariance
from paircal.models.pooling.differences import FirstLevel
from paircal.models.support.arrays import Floats, Ints
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.estimand import Estimand


class Comparison(NamedTuple):
    """The two arms compared, on the working scale.

    Attributes
    ----------
    effect, se, df : float
    terms : ndarray
        Each unit of analysis's contribution to the standard error: a pair's, or a cluster's. The
        sum of their squares is se², and two estimates' covariance is the inner product of their
        terms. Over imputations there are more: see `pool_terms`.
    arms : ndarray
        The control's mean, then the intervention's.
    """

    effect: float
    se: float
    df: float
    terms: Floats
    arms: Floats


@dataclass(frozen=True)
class PermutationTest:
    """A permutation test of one data set.

    Attributes
    ----------
    p_value : float
        Two-sided.
    direction : float
        Its sign says to which side the data lean, for combining the tests of imputations.
    monte_carlo : bool
        Whether assignments were drawn at random, there being too many to list.
    lower, upper : float or None
        The interval that inverts the test. None is unbounded, or no interval.
    """

    p_value: float
    direction: float
    monte_carlo: bool
    lower: float | None = None
    upper: float | None = None


class TrialDesign(Protocol):
    """How a trial's cluster means become an estimate, a test, and the two-level model's data.

    Clusters run along the last axis of every array that a method takes.

    Attributes
    ----------
    unsupported_methods : tuple of str
        The values of --methods that this design does not have.
    """

    unsupported_methods: ClassVar[tuple[str, ...]]

    def __init__(self, assignment: Assignment) -> None: ...

    @property
    def assignment(self) -> Assignment:
        """Each cluster's stratum and arm."""

    @property
    def units(self) -> tuple[tuple[str, ...], ...]:
        """The labels of each unit of analysis, which identify it in any subset of the trial."""

    @property
    def unit_of_cluster(self) -> Ints:
        """Each cluster's place among `units`."""

    @property
    def contrast_count(self) -> int:
        """How many independent comparisons between clusters there are."""

    @property
    def merges_many_clusters(self) -> bool:
        """Whether most clusters are averaged with several others, which hides how they vary."""

    def contrasts(self, values: Floats) -> Floats:
        """What is left of the values once each stratum's level is taken out."""

    def gaps(self, values: Floats) -> Floats:
        """The contrasts, on the scale of a difference between two clusters."""

    def stretch(self, weights: Floats) -> Floats:
        """How many times a typical cluster each one counts in its arm's mean (r)."""

    def compare(
        self, means: ClusterMeans, estimand: Estimand, covariates: ClusterCovariates | None = None
    ) -> Comparison:
        """The effect with its standard error, adjusted for any cluster covariates."""

    def regressors(self, covariates: ClusterCovariates, weights: Floats) -> list[Floats]:
        """The matrices that adjusting regresses on, each with the effect's column first."""

    @property
    def smallest_p_value(self) -> float:
        """The smallest that its permutation test can give."""

    @staticmethod
    def has_permutation_test(estimand: Estimand, adjusted: bool) -> bool:
        """Whether `permutation_test` can test this."""

    @staticmethod
    def has_permutation_interval(estimand: Estimand) -> bool:
        """Whether its unadjusted test can be inverted."""

    def permutation_test(
        self,
        means: ClusterMeans,
        estimand: Estimand,
        covariates: ClusterCovariates | None,
        *,
        draws: int,
        seed: int,
        level: float | None,
    ) -> PermutationTest:
        """Repeat the randomization in every way, or in `draws` ways if they are too many.

        With a `level`, the test is also inverted if it can be.
        """

    def differences(self, means: Floats, covariance: MeanCovariance, sign: int) -> FirstLevel:
        """The two-level model's data, from the clusters' means and their covariance."""

    def moderators(self, values: Floats, sign: int) -> Floats:
        """The two-level model's regressors, from cluster covariates (columns × clusters)."""
