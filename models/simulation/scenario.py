"""A trial that might be run, in the terms that its planners use."""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from paircal.models.errors import InputError
from paircal.models.families import FAMILIES, Family
from paircal.models.mentions import mention

_LARGEST = 1e30
_LARGEST_MEAN_COUNT = 1e9
_MOST_ROWS = 10_000_000


def _between(default: Any, low: float, high: float, ends: str, meaning: str) -> Any:
    return field(default=default, metadata={"range": (low, high, ends), "meaning": meaning})


@dataclass(frozen=True)
class Scenario:
    """The population that a synthetic trial is drawn from.

    Each field is declared here once. `simulate`, `power` and `generate_trial` make their options
    from these declarations, and docs/planning.md explains them.
    """

    pairs: int = _between(10, 2, 5_000, "[]", "Pairs of clusters.")
    cluster_size: float = _between(30.0, 2, 1e6, "[]", "Participants in a cluster, on average.")
    cluster_size_cv: float = _between(0.0, 0, 2, "[]", "The cluster sizes' sd over their mean.")
    size_correlation: float = _between(0.0, 0, 1, "[]", "Between a pair's two log sizes.")
    family: str = field(default="gaussian", metadata={"meaning": f"One of {', '.join(FAMILIES)}."})
    baseline: float | None = _between(
        None, -_LARGEST, _LARGEST, "[]", "The control arm's mean, risk or mean count."
    )
    sd: float | None = _between(
        None, 0, _LARGEST, "(]", "A gaussian outcome's sd, within and between clusters together."
    )
    icc: float = _between(
        0.05, 0, 1, "[)", "The intracluster correlation, before matching and calibration."
    )
    matching_correlation: float = _between(
        0.0, 0, 1, "[]", "Between the true means of a pair's clusters."
    )
    effect: float = _between(0.0, -_LARGEST, _LARGEST, "[]", "The difference in the arms' means.")
    effect_sd: float = _between(
        0.0, 0, _LARGEST, "[]", "The effect's sd between pairs, on the link's scale."
    )
    effect_by_size: float = _between(
        0.0, -_LARGEST, _LARGEST, "[]", "The effect's change for one sd of log cluster size."
    )
    covariates: int = _between(1, 0, 100, "[]", "How many covariates each participant has.")
    covariate_r2: float = _between(
        0.0, 0, 1, "[)", "The share of the variance within clusters that covariates explain."
    )
    imbalance: float = _between(
        0.0, 0, 1, "[]", "The share of the variance between a pair's clusters due to covariates."
    )
    curvature: float = _between(
        0.0, 0, 1, "[]", "The share of the covariates' effect that a straight line misses."
    )
    slope_sd: float = _between(0.0, 0, 2, "[]", "The slope's sd between clusters, over its mean.")
    cluster_covariates: int = _between(
        0, 0, 100, "[]", "How many covariates each cluster has. Each costs a degree of freedom."
    )
    cluster_covariate_r2: float = _between(
        0.0, 0, 1, "[]", "Their share of the variance between clusters that nothing else removes."
    )
    cluster_covariate_skew: float = _between(
        0.0, 0, 100, "[]", "Their skewness. Above 0 they are log-normal, and act by their logs."
    )
    missing_outcomes: float = _between(0.0, 0, 1, "[)", "The share of outcomes that are missing.")
    missing_covariates: float = _between(
        0.0, 0, 1, "[)", "The share of covariate values that are missing."
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if "range" in each.metadata and not (value is None and each.default is None):
                _check_range(mention(each.name), value, each.type is int, *each.metadata["range"])
        if not isinstance(self.family, str) or self.family not in FAMILIES:
            raise InputError(
                f"{mention('family')} must be one of {', '.join(FAMILIES)}, not {self.family!r}."
            )
        if not self.distribution.linear:
            self._check_means()
        for key, needs in (
            ("covariate_r2", "covariates"),
            ("imbalance", "covariate_r2"),
            ("curvature", "covariate_r2"),
            ("slope_sd", "covariate_r2"),
            ("cluster_covariate_r2", "cluster_covariates"),
            ("cluster_covariate_skew", "cluster_covariates"),
            ("effect_by_size", "cluster_size_cv"),
        ):
            if getattr(self, key) and not getattr(self, needs):
                raise InputError(
                    f"{mention(key)} has nothing to act on while {mention(needs)} is 0."
                )

    def _check_means(self) -> None:
        what = self.distribution.possible_mean
        low, top = (
            self.distribution.bounds[0],
            min(self.distribution.bounds[1], _LARGEST_MEAN_COUNT),
        )
        if self.sd is not None:
            raise InputError(
                f"{mention('sd')} is for a gaussian outcome. A {self.family} one's follows from "
                f"{mention('baseline')}."
            )
        if self.baseline is None or not low < self.baseline < top:
            found = "" if self.baseline is None else f", not {self.baseline:g}"
            raise InputError(
                f"{mention('baseline')} must give the control arm's mean, {what}{found}."
            )
        if not low < self.means[1] < top:
            raise InputError(
                f"{mention('effect')} added to {mention('baseline')} must be {what}, not "
                f"{self.means[1]:g}."
            )
        for key in ("effect_sd", "effect_by_size"):
            if abs(getattr(self, key)) > 3:
                raise InputError(
                    f"{mention(key)} is on the link's scale, where more than 3 is impossible in "
                    "practice."
                )

    @property
    def distribution(self) -> Family:
        """The family that `family` names."""
        return FAMILIES[self.family]

    @property
    def means(self) -> tuple[float, float]:
        """The average cluster's mean under control and under the intervention."""
        return self.baseline or 0.0, (self.baseline or 0.0) + self.effect

    @property
    def log_size_sd(self) -> float:
        """The sd of the logarithm of a cluster's size."""
        return math.sqrt(math.log1p(self.cluster_size_cv**2))

    def check_size(self) -> None:
        """Refuse a trial too large to generate."""
        if 2 * self.pairs * self.cluster_size > _MOST_ROWS:
            raise InputError(
                f"{mention('pairs')} and {mention('cluster_size')} make more than {_MOST_ROWS:,} "
                "rows."
            )

    def check_df(self) -> None:
        """Refuse more cluster covariates than the adjusted analysis allows."""
        if self.cluster_covariates > max(self.pairs - 3, 0):
            raise InputError(
                "Each cluster covariate costs a degree of freedom, so "
                f"{mention('cluster_covariates')} of {self.cluster_covariates} needs at least "
                f"{self.cluster_covariates + 3} pairs, not {self.pairs}."
            )


def _check_range(flag: str, value: Any, whole: bool, low: float, high: float, ends: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise InputError(f"{flag} must be a {'whole ' * whole}number, not {value!r}.")
    number = float(value)
    if (
        not (low <= number <= high)
        or (ends[0], number) == ("(", low)
        or (ends[1], number) == (")", high)
    ):
        limits = [
            f"{words[end in '()']} {limit:,.10g}"
            for words, end, limit in zip(
                (("at least", "above"), ("at most", "below")), ends, (low, high), strict=True
            )
            if abs(limit) < _LARGEST
        ]
        raise InputError(f"{flag} must be {' and '.join(limits) or 'finite'}, not {value!r}.")
