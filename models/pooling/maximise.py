"""Global maximisation over τ² ≥ 0, for many likelihoods at once."""

from collections.abc import Callable

import numpy as np

from paircal.models.support.arrays import Floats, Ints

# Given which problems and a τ² for each (they broadcast), the log-likelihood and its slope.
Objective = Callable[[Ints, Floats], tuple[Floats, Floats]]

# Every term of the likelihood is smooth in log(τ² + λ) over steps several times this size.
_SPACING = 0.2
_MOST_STEPS = 60


def search_grid(eigenvalues: Floats, sum_of_squares: float) -> Floats:
    """Values of τ² from 0 to where the likelihood can only fall, evenly spread in log(τ² + λ).

    `sum_of_squares` is that of the differences about any one candidate effect.
    """
    top = 1.05 * max(eigenvalues.max(), 2 * sum_of_squares / (len(eigenvalues) - 1))
    span = np.log1p(top / eigenvalues.min())
    steps = np.linspace(0, span, max(int(span / _SPACING), 8) + 2)
    return np.asarray(eigenvalues.min() * np.expm1(steps))


def maximise(objective: Objective, problems: int, grid: Floats) -> Floats:
    """Refine every local maximum that the grid brackets, and keep each problem's highest."""
    _, slope = objective(np.arange(problems)[:, None], grid[None, :])
    which, cell = np.nonzero((slope[:, :-1] > 0) & (slope[:, 1:] <= 0))
    peaks = _roots(
        objective, which, grid[cell], grid[cell + 1], slope[which, cell], slope[which, cell + 1]
    )
    at_zero = np.flatnonzero(slope[:, 0] <= 0)
    which, peaks = np.concatenate([which, at_zero]), np.concatenate([peaks, np.zeros(len(at_zero))])
    best = np.zeros(problems)
    if len(which) > problems:
        order = np.lexsort((-objective(which, peaks)[0], which))
        highest = order[np.unique(which[order], return_index=True)[1]]
        which, peaks = which[highest], peaks[highest]
    best[which] = peaks
    return best


def _roots(
    objective: Objective, which: Ints, a: Floats, b: Floats, slope_a: Floats, slope_b: Floats
) -> Floats:
    """Anderson–Björck false position on all brackets at once.

    SciPy's elementwise root finder does the same, but its set-up alone takes as long as
    the whole analysis of a small trial.
    """
    roots = b.copy()
    tolerance = 1e-11 * (b - a)
    live: Ints = np.arange(len(which))
    for _ in range(_MOST_STEPS):
        step = slope_b * (b - a) / (slope_b - slope_a)
        roots[live] = b - step
        moving = np.abs(step) > tolerance[live]
        if not moving.any():
            break
        live = live[moving]
        a, b, slope_a, slope_b = (part[moving] for part in (a, b, slope_a, slope_b))
        slope = objective(which[live], roots[live])[1]
        crossed = (slope > 0) != (slope_b > 0)
        shrink = 1 - slope / slope_b
        a = np.where(crossed, b, a)
        slope_a = np.where(crossed, slope_b, slope_a * np.where(shrink > 0, shrink, 0.5))
        b, slope_b = roots[live], slope
    return roots
