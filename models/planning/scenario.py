"""A trial that might be run, in the terms that its planners use."""

import math
from dataclasses import dataclass

from paircal.models.trial.families import FAMILIES, Family
from paircal.models.trial.schemes import PAIRED, STRATIFIED, Scheme


@dataclass(frozen=True)
class Scenario:
    """The population that a synthetic trial is drawn from.

    `ScenarioKeys`, in pipelines/spec, explains each field, gives its default and checks it.
    """

    pairs: int
    strata: tuple[tuple[int, int], ...] | None
    cluster_size: float
    cluster_size_cv: float
    size_correlation: float
    family: str
    baseline: float | None
    sd: float | None
    icc: float
    matching_correlation: float
    effect: float
    effect_sd: float
    effect_by_size: float
    covariates: int
    covariate_r2: float
    imbalance: float
    curvature: float
    slope_sd: float
    cluster_covariates: int
    cluster_covariate_r2: float
    cluster_covariate_skew: float
    missing_outcomes: float
    missing_covariates: float

    @property
    def distribution(self) -> Family:
        """The family that `family` names."""
        return FAMILIES[self.family]

    @property
    def scheme(self) -> Scheme:
        """How its trials are analysed. One stratum is an unmatched trial."""
        return STRATIFIED if self.strata else PAIRED

    @property
    def layout(self) -> tuple[tuple[int, int], ...]:
        """Each pair's or stratum's numbers of control and intervention clusters."""
        return self.strata or ((1, 1),) * self.pairs

    @property
    def means(self) -> tuple[float, float]:
        """The average cluster's mean under control and under the intervention."""
        return self.baseline or 0.0, (self.baseline or 0.0) + self.effect

    @property
    def log_size_sd(self) -> float:
        """The sd of the logarithm of a cluster's size."""
        return math.sqrt(math.log1p(self.cluster_size_cv**2))
