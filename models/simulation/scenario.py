"""A trial that might be run, in the terms that its planners use."""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from paircal.models.errors import InputError
from paircal.models.families import FAMILIES

_LARGEST = 1e30
_MOST_ROWS = 10_000_000


def _between(default: Any, low: float, high: float, ends: str = "[]") -> Any:
    return field(default=default, metadata={"range": (low, high, ends)})


@dataclass(frozen=True)
class Scenario:
    """The population that a synthetic trial is drawn from. docs/planning.md defines each key."""

    pairs: int = _between(10, 2, 5_000)
    cluster_size: float = _between(30.0, 2, 1e6)
    cluster_size_cv: float = _between(0.0, 0, 2)
    size_correlation: float = _between(0.0, 0, 1)
    family: str = "gaussian"
    baseline: float | None = _between(None, -_LARGEST, _LARGEST)
    sd: float | None = _between(None, 0, _LARGEST, "(]")
    icc: float = _between(0.05, 0, 1, "[)")
    matching_correlation: float = _between(0.0, 0, 1)
    effect: float = _between(0.0, -_LARGEST, _LARGEST)
    effect_sd: float = _between(0.0, 0, _LARGEST)
    effect_by_size: float = _between(0.0, -_LARGEST, _LARGEST)
    covariates: int = _between(1, 0, 100)
    covariate_r2: float = _between(0.0, 0, 1, "[)")
    imbalance: float = _between(0.0, 0, 1)
    curvature: float = _between(0.0, 0, 1)
    slope_sd: float = _between(0.0, 0, 2)
    missing_outcomes: float = _between(0.0, 0, 1, "[)")
    missing_covariates: float = _between(0.0, 0, 1, "[)")

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.metadata and not (value is None and each.default is None):
                _check_range(each.name, value, each.type is int, *each.metadata["range"])
        if not isinstance(self.family, str) or self.family not in FAMILIES:
            raise InputError(f"'family' must be one of {', '.join(FAMILIES)}, not {self.family!r}.")
        if self.family != "gaussian":
            self._check_means()
        for key, needs in (
            ("covariate_r2", "covariates"),
            ("imbalance", "covariate_r2"),
            ("curvature", "covariate_r2"),
            ("slope_sd", "covariate_r2"),
            ("effect_by_size", "cluster_size_cv"),
        ):
            if getattr(self, key) and not getattr(self, needs):
                raise InputError(f"'{key}' has nothing to act on while '{needs}' is 0.")

    def _check_means(self) -> None:
        what, top = (
            ("a risk between 0 and 1", 1)
            if self.family == "binomial"
            else ("a mean count above 0", 1e9)
        )
        if self.sd is not None:
            raise InputError(
                f"'sd' is for a gaussian outcome. A {self.family} one's follows from 'baseline'."
            )
        if self.baseline is None or not 0 < self.baseline < top:
            found = "" if self.baseline is None else f", not {self.baseline:g}"
            raise InputError(f"'baseline' must give the control arm's mean, {what}{found}.")
        if not 0 < self.means[1] < top:
            raise InputError(f"'effect' added to 'baseline' must be {what}, not {self.means[1]:g}.")
        for key in ("effect_sd", "effect_by_size"):
            if abs(getattr(self, key)) > 3:
                raise InputError(
                    f"'{key}' is on the link's scale, where more than 3 is impossible in practice."
                )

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
            raise InputError(f"'pairs' and 'cluster_size' make more than {_MOST_ROWS:,} rows.")


def _check_range(key: str, value: Any, whole: bool, low: float, high: float, ends: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise InputError(f"'{key}' must be a {'whole ' * whole}number, not {value!r}.")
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
        raise InputError(f"'{key}' must be {' and '.join(limits) or 'finite'}, not {value!r}.")
