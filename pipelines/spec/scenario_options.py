"""The options that describe a trial that might be run. docs/planning.md explains them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

from paircal.models.planning.scenario import Scenario
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.families import FAMILIES
from paircal.pipelines.limits import MAX_CLUSTERS
from paircal.pipelines.spec.declaring import Options, option
from paircal.pipelines.spec.values import ValueType, choice, number, whole

_LARGEST = 1e30
_LARGEST_MEAN_COUNT = 1e9
_MOST_ROWS = 10_000_000
_NEEDS = {
    "covariate_r2": "covariates",
    "imbalance": "covariate_r2",
    "curvature": "covariate_r2",
    "slope_sd": "covariate_r2",
    "cluster_covariate_r2": "cluster_covariates",
    "cluster_covariate_skew": "cluster_covariates",
    "effect_by_size": "cluster_size_cv",
}


def _quantity(rule: str, holds: Callable[[float], bool]) -> ValueType:
    """A `number` that is not true or false, which Python would take for 1 or 0."""
    limited = number("X", rule, holds)

    def check(flag: str, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{flag} must be a number, not {value!r}.")
        return limited.check(flag, value)

    return replace(limited, check=check)


def _between(least: int, most: int) -> ValueType:
    return _quantity(f"at least {least:,} and at most {most:,}", lambda x: least <= x <= most)


def read_layout(flag: str, given: Any) -> tuple[tuple[int, int], ...]:
    """Read such as "5 of 1+1, 3 of 2+1" into each stratum's control and intervention clusters."""
    found: list[tuple[int, int]] = []
    for part in str(given).split(","):
        match = re.fullmatch(
            r"\s*(?:([1-9]\d{0,3})\s+of\s+)?([1-9]\d{0,3})\s*\+\s*([1-9]\d{0,3})\s*", part
        )
        if not match:
            raise InputError(
                f'{flag} must be such as "3 of 7+7", for three strata of seven clusters in each '
                f"arm, not {given!r}."
            )
        found += [(int(match[2]), int(match[3]))] * int(match[1] or 1)
    if sum(map(sum, found)) > MAX_CLUSTERS:
        raise InputError(f"{flag} can have at most {MAX_CLUSTERS:,} clusters in all.")
    return tuple(found)


def _read_strata(flag: str, given: Any) -> tuple[tuple[int, int], ...]:
    layout = read_layout(flag, given)
    if min(map(sum, zip(*layout, strict=True))) < 2:
        raise InputError(f"{flag} needs two clusters in each arm.")
    return layout


FINITE = _quantity("finite", lambda x: abs(x) <= _LARGEST)
POSITIVE = _quantity("above 0", lambda x: 0 < x <= _LARGEST)
NOT_NEGATIVE = _quantity("at least 0", lambda x: 0 <= x <= _LARGEST)
_BELOW_ONE = _quantity("at least 0 and below 1", lambda x: 0 <= x < 1)


@dataclass(frozen=True)
class ScenarioKeys(Options):
    """Each field of a `Scenario`, with its default, its limits and its help."""

    panel = "The trial"

    pairs: int = option(10, whole(2, 5_000), "How many pairs of clusters are randomized.")
    strata: tuple[tuple[int, int], ...] | None = option(
        None,
        ValueType(str, "LAYOUT", _read_strata),
        'In place of pairs, the strata with their control + intervention clusters, such as "3 of '
        '7+7" or "5 of 1+1, 5 of 2+1". One stratum, such as "12+4", is an unmatched trial.',
    )
    cluster_size: float = option(
        30.0, _between(2, 1_000_000), "Participants in a cluster, on average."
    )
    cluster_size_cv: float = option(
        0.0, _between(0, 2), "The cluster sizes' sd over their mean. At 0 all are of one size."
    )
    size_correlation: float = option(
        0.0, _between(0, 1), "The correlation of a pair's two log sizes, from matching on size."
    )
    family: str = option(
        "gaussian", choice(FAMILIES), "Whether the outcome is a measurement, yes or no, or a count."
    )
    baseline: float | None = option(None, FINITE, "The control arm's mean, risk or mean count.")
    sd: float | None = option(
        None, POSITIVE, "A gaussian outcome's sd, within and between clusters together."
    )
    icc: float = option(
        0.05, _BELOW_ONE, "The intracluster correlation, before matching and calibration."
    )
    matching_correlation: float = option(
        0.0,
        _between(0, 1),
        "The correlation of the true means of a pair's or stratum's clusters. At 0 matching gains "
        "nothing.",
    )
    effect: float = option(0.0, FINITE, "The intervention arm's mean less the control arm's.")
    effect_sd: float = option(
        0.0,
        NOT_NEGATIVE,
        "The effect's sd between pairs, or in strata between clusters, on the link's scale.",
    )
    effect_by_size: float = option(
        0.0, FINITE, "The effect's change for one sd of log cluster size."
    )
    covariates: int = option(1, whole(0, 100), "How many covariates each participant has.")
    covariate_r2: float = option(
        0.0, _BELOW_ONE, "The share of the variance within clusters that covariates explain."
    )
    imbalance: float = option(
        0.0,
        _between(0, 1),
        "The share of the variance between a pair's clusters due to covariates.",
    )
    curvature: float = option(
        0.0, _between(0, 1), "The share of the covariates' effect that a straight line misses."
    )
    slope_sd: float = option(0.0, _between(0, 2), "The slope's sd between clusters, over its mean.")
    cluster_covariates: int = option(
        0, whole(0, 100), "How many covariates each cluster has. Each costs a degree of freedom."
    )
    cluster_covariate_r2: float = option(
        0.0,
        _between(0, 1),
        "The cluster covariates' share of the variance between clusters that nothing else removes.",
    )
    cluster_covariate_skew: float = option(
        0.0,
        _between(0, 100),
        "The cluster covariates' skewness. Above 0 they are log-normal, and act by their logs.",
    )
    missing_outcomes: float = option(0.0, _BELOW_ONE, "The share of outcomes that are missing.")
    missing_covariates: float = option(
        0.0, _BELOW_ONE, "The share of covariate values that are missing."
    )

    @classmethod
    def take(cls, given: Mapping[str, Any]) -> Self:
        if given.get("pairs") is not None and given.get("strata") is not None:
            raise InputError(f"Give {mention('pairs')} or {mention('strata')}, not both.")
        return super().take(given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.scenario.distribution.linear:
            self._check_means()
        for name, needed in _NEEDS.items():
            if getattr(self, name) and not getattr(self, needed):
                raise InputError(
                    f"{mention(name)} has nothing to act on while {mention(needed)} is 0."
                )

    @property
    def scenario(self) -> Scenario:
        """The checked values, as the models take them."""
        return Scenario(**vars(self))

    def _check_means(self) -> None:
        family, treated_mean = self.scenario.distribution, self.scenario.means[1]
        low, top = family.bounds[0], min(family.bounds[1], _LARGEST_MEAN_COUNT)
        if self.sd is not None:
            raise InputError(
                f"{mention('sd')} is for a gaussian outcome. A {self.family} one's follows from "
                f"{mention('baseline')}."
            )
        if self.baseline is None or not low < self.baseline < top:
            found = "" if self.baseline is None else f", not {self.baseline:g}"
            raise InputError(
                f"{mention('baseline')} must give the control arm's mean, "
                f"{family.possible_mean}{found}."
            )
        if not low < treated_mean < top:
            raise InputError(
                f"{mention('effect')} added to {mention('baseline')} must be "
                f"{family.possible_mean}, not {treated_mean:g}."
            )
        for name in ("effect_sd", "effect_by_size"):
            if abs(getattr(self, name)) > 3:
                raise InputError(
                    f"{mention(name)} is on the link's scale, where more than 3 is impossible in "
                    "practice."
                )

    def check_size(self) -> None:
        """Refuse a trial too large to generate."""
        scenario = self.scenario
        if sum(map(sum, scenario.layout)) * self.cluster_size > _MOST_ROWS:
            raise InputError(
                f"{mention(scenario.scheme.groups)} and {mention('cluster_size')} make more than "
                f"{_MOST_ROWS:,} rows."
            )

    def check_df(self) -> None:
        """Refuse more cluster covariates than the adjusted analysis allows."""
        contrasts = sum(sum(counts) - 1 for counts in self.scenario.layout)
        if self.cluster_covariates > max(contrasts - 3, 0):
            noun = "clusters more than strata" if self.strata else "pairs"
            raise InputError(
                "Each cluster covariate costs a degree of freedom, so "
                f"{mention('cluster_covariates')} of {self.cluster_covariates} needs at least "
                f"{self.cluster_covariates + 3} {noun}, not {contrasts}."
            )
