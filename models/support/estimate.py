"""What a pooling method gives: an effect with its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit


@dataclass(frozen=True)
class Estimate:
    """A pooled effect. None stands for what does not apply, does not exist or is unbounded."""

    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    se: float | None = None
    tau2: float | None = None
    p_value: float | None = None

    def exponentiated(self) -> "Estimate":
        """Take the estimate and interval back from the log scale; `se` stays on it."""
        with np.errstate(over="ignore"):
            estimate, lower, upper = (
                None if value is None else finite(np.exp(value))
                for value in (self.estimate, self.lower, self.upper)
            )
        return replace(self, estimate=estimate, lower=lower, upper=upper)

    def clipped(self, most: float) -> "Estimate":
        """With its limits no further than `most` from 0."""
        lower, upper = (
            None if limit is None else float(np.clip(limit, -most, most))
            for limit in (self.lower, self.upper)
        )
        return replace(self, lower=lower, upper=upper)


def finite(value: float) -> float | None:
    """A plain float, or None for NaN and infinity."""
    return float(value) if np.isfinite(value) else None


def critical_value(level: float, df: float = np.inf) -> float:
    """The two-sided quantile of Student's t, or of the normal for infinite `df`."""
    share = (1 + level) / 2
    return float(ndtri(share) if np.isinf(df) else stdtrit(df, share))


def wald(
    estimate: float, se: float, level: float, df: float = np.inf, tau2: float | None = None
) -> Estimate:
    """The symmetric interval and p-value. A standard error of 0 supports neither."""
    if se == 0:
        return Estimate(estimate, se=0.0, tau2=tau2)
    half = critical_value(level, df) * se
    statistic = -abs(estimate) / se
    tail = ndtr(statistic) if np.isinf(df) else stdtr(df, statistic)
    return Estimate(
        estimate, finite(estimate - half), finite(estimate + half), se, tau2, float(2 * tail)
    )
