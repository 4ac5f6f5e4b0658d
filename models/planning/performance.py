"""How a method did over many replicates, each measure with its Monte Carlo error."""

import numpy as np

from paircal.models.support.arrays import Flags, Floats

FIELDS = ("estimate", "lower", "upper", "se", "p_value")
MEASURES = ("bias", "coverage", "rejection", "variance_ratio", "se_ratio")
_UNKNOWN = np.nan, np.nan


def _usable(results: Floats) -> Flags:
    estimate, lower, _, _, p_value = results.T
    return np.asarray(np.isfinite(estimate) & ~(np.isnan(lower) & np.isnan(p_value)))


def _mean(values: Floats) -> tuple[float, float]:
    if len(values) < 2 or np.isnan(values).any():
        return _UNKNOWN
    return float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5)


def _ratio(top: Floats, bottom: Floats) -> tuple[float, float]:
    """A ratio of means, with the delta method's error."""
    if len(top) < 2 or not bottom.mean() > 0:
        return _UNKNOWN
    ratio = float(top.mean() / bottom.mean())
    return ratio, _mean((top - ratio * bottom) / bottom.mean())[1]


def _squared_deviations(values: Floats) -> Floats:
    return (
        (values - values.mean()) ** 2 * len(values) / (len(values) - 1)
        if len(values) > 1
        else values
    )


def performance(
    results: Floats, truth: float, level: float, reference: Floats | None
) -> dict[str, float]:
    """Summarise the replicates that gave an estimate with an interval or p-value; count the rest.

    Parameters
    ----------
    results : ndarray
        One row a replicate, with `FIELDS` on the working scale. NaN is absent; infinity unbounded.
    truth, level : float
    reference : ndarray or None
        The same for the method that variances are compared with.
    """
    usable = _usable(results)
    estimate, lower, upper, se, p_value = results[usable].T
    covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
    rejected = np.where(np.isnan(p_value), (lower > 0) | (upper < 0), p_value <= 1 - level + 1e-12)
    squared, error = _ratio(se**2, _squared_deviations(estimate))
    found = {
        "bias": _mean(estimate - truth),
        "coverage": _mean(covered),
        "rejection": _mean(rejected.astype(float)),
        "variance_ratio": _UNKNOWN,
        "se_ratio": (squared**0.5, error / 2 / squared**0.5) if squared > 0 else _UNKNOWN,
    }
    if reference is not None:
        both = usable & _usable(reference)
        found["variance_ratio"] = _ratio(
            *(_squared_deviations(r[both, 0]) for r in (results, reference))
        )
    summary: dict[str, float] = {"replicates": len(results), "failed": int((~usable).sum())}
    for name in MEASURES:
        summary[name], summary[f"{name}_mcse"] = found[name]
    return summary
