"""One-dimensional integration over τ, on a grid in log τ that finds the mass by itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError

_SCAN = np.linspace(-60, 60, 161)
_POINTS = 257
_MOST_POINTS = 8_193
# Where the log integrand is this far below its top, it no longer shows in a result.
_NEGLIGIBLE = 25.0


class ImproperError(InputError):
    """The density has no finite integral."""


@dataclass(frozen=True)
class TauGrid:
    """A density in τ as weights on points evenly spaced in log τ.

    For a smooth integrand that vanishes at both ends, this trapezoid rule converges
    geometrically.

    Attributes
    ----------
    tau, weights : ndarray
    tail : float
        The density falls like τ^−tail.
    log_integral : float
        Of the density as it was given, up to a constant that depends only on the `scale`.
    """

    tau: Floats
    weights: Floats
    tail: float
    log_integral: float

    @property
    def step(self) -> float:
        """The spacing in log τ."""
        return float(np.log(self.tau[-1] / self.tau[0]) / (len(self.tau) - 1))

    def expectation(self, values: Floats, growth: float) -> float | None:
        """The mean of something that grows like τ^growth, or None if it does not exist."""
        decay = self.tail - 1 - growth
        if decay <= 0:
            return None
        terms = self.weights * values
        if np.isinf(decay):
            # A light tail that the grid could not reach leaves the moment unknown.
            unreached = growth and terms[-1] > max(terms[-2], 1e-6 * terms.sum())
            return None if unreached and self.tau[-1] / self.tau[0] > 1e15 else float(terms.sum())
        # Past the grid a power law continues as a geometric series.
        return float(terms.sum() + terms[-1] / np.expm1(min(decay * self.step, 700)))

    def quantiles(self, shares: Floats) -> Floats:
        """Quantiles of τ."""
        # Euler–Maclaurin's correction makes the running trapezoid sum exact to fourth order.
        slope = np.gradient(self.weights)
        below = np.maximum.accumulate(np.cumsum(self.weights) - self.weights / 2 - slope / 12)
        cell = np.clip(np.searchsorted(below, shares) - 1, 0, len(below) - 2)
        gap = below[cell + 1] - below[cell]
        part = np.clip((shares - below[cell]) / np.where(gap > 0, gap, 1.0), 0, 1)
        low, high = self.weights[cell], self.weights[cell + 1]
        # Within a cell the density is close to linear, so the distribution function is quadratic.
        root = low + np.sqrt(low**2 + part * (high**2 - low**2))
        within = part * (low + high) / np.where(root > 0, root, 1.0)
        return np.asarray(self.tau[cell] * np.exp(self.step * within))


def integrate(
    log_density: Callable[[Floats], Floats],
    scale: float,
    tail: float,
    peaks: Sequence[tuple[float, float]] = (),
) -> TauGrid:
    """Lay a grid over a density in τ.

    Parameters
    ----------
    log_density : callable
        Up to a constant.
    scale : float
        A plausible size of τ; the search covers 26 orders of magnitude either side.
    tail : float
        The density falls like τ^−tail.
    peaks : sequence of (float, float)
        The location and scale of any of the prior's peaks, which the search could step over.
    """
    if tail <= 1:
        raise ImproperError("it does not fall fast enough for large τ to have a finite integral")
    highest_moment = 2 if tail > 3 else 0

    def evaluate(u: Floats) -> Floats:
        return log_density(scale * np.exp(u)) + u

    u = _SCAN
    for _ in range(12):
        height = evaluate(u)
        if not np.isfinite(height.max()):
            if len(u) >= _MOST_POINTS:
                raise ImproperError("its density is 0, or not finite, at every τ tried")
            u = np.linspace(u[0], u[-1], _MOST_POINTS)
            continue
        tilted = height + highest_moment * u
        matters = (height > height.max() - _NEGLIGIBLE) | (tilted > tilted.max() - _NEGLIGIBLE)
        first, last = np.flatnonzero(matters)[[0, -1]]
        if len(u) >= _POINTS and last - first > len(u) / 2:
            break
        u = np.linspace(u[max(first - 1, 0)], u[min(last + 1, len(u) - 1)], _POINTS)
    at_edge = height[[0, -1]][u[[0, -1]] == _SCAN[[0, -1]]]
    if (at_edge > height.max() - 7).any():
        raise ImproperError("it has no finite integral, or its mass lies too far from the data")
    if peaks:
        places, widths = np.array([(np.log(at / scale), sd / at) for at, sd in peaks]).T
        u = _resolving(u, height, places, widths, evaluate(places))
        height = evaluate(u)

    while True:
        weights = np.exp(height - height.max())
        weights /= weights.sum()
        # Every other point must give the same integral, and cells must be small for quantiles.
        settled = abs(weights[::2].sum() - 0.5) < 1e-8 and weights.max() < 0.03
        if (settled and np.isfinite(height[-1])) or len(u) >= _MOST_POINTS:
            log_integral = height.max() + np.log((u[1] - u[0]) / weights.max())
            return TauGrid(scale * np.exp(u), weights, tail, float(log_integral))
        u = np.linspace(u[0], u[-1], 2 * len(u) - 1)
        height = np.insert(height, np.arange(1, len(height)), evaluate(u[1::2]))


def _resolving(u: Floats, height: Floats, places: Floats, widths: Floats, tops: Floats) -> Floats:
    """The grid in log τ, made wide and fine enough for each of these peaks that holds any mass."""
    masses = tops + np.log(widths)
    total = np.logaddexp.reduce(np.append(height + np.log(u[1] - u[0]), masses))
    matters = masses > total - _NEGLIGIBLE / 2
    if not matters.any():
        return u
    places, widths = places[matters], widths[matters]
    reach = np.minimum(8 * widths, 1)
    low, high = min(u[0], (places - reach).min()), max(u[-1], (places + reach).max())
    points = max(int((high - low) / widths.min()), len(u))
    if points > _MOST_POINTS:
        raise InputError(
            "The prior on τ has a peak that is too narrow to integrate beside the rest of it. "
            "Make that peak wider."
        )
    return np.linspace(low, high, points // 2 * 2 + 1)
