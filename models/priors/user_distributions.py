"""A user's PyMC or PreliZ distribution, checked and made ready to be a prior."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pytensor.graph import ancestors, rewrite_graph
from scipy.signal import find_peaks

from paircal.models.priors.prior import Prior
from paircal.models.priors.pymc_graphs import describe, draw, is_random, likely_spec, resized
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.pytensor_state import new_model, using_pytensor

_DRAWS, _FEWEST_DRAWS = 20_000, 30
# A smaller rise in the log density may be rounding.
_LEAST_PEAK = 0.01


@dataclass(frozen=True, eq=False)
class UserDistribution(Prior):
    """A user's PyMC distribution, checked to be a fixed density of one number.

    Attributes
    ----------
    name : str
    variable : TensorVariable
    compiled : callable
        Its log density at a vector of points.
    lower, upper : float
        The ends of its support.
    draws : ndarray or None
        Seeded ones, in order. None if it cannot be drawn from, as an improper one cannot.
    cut : bool
        Whether its part below 0 is cut off. Its density is then right only up to a constant.
    """

    name: str
    variable: Any
    compiled: Callable[[Floats], Floats]
    lower: float = -np.inf
    upper: float = np.inf
    draws: Floats | None = None
    cut: bool = False

    def __str__(self) -> str:
        return self.name

    def log_density(self, values: Floats) -> Floats:
        with using_pytensor(), np.errstate(all="ignore"):
            density = self.compiled(values.ravel()).reshape(values.shape)
        return np.where(np.isfinite(density) & (values >= self.lower), density, -np.inf)

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @cached_property
    def tail(self) -> float:
        sizes = [abs(location) + scale for location, scale in self.peaks]
        return self.measured_tail(max(sizes, default=1.0))

    @cached_property
    def peaks(self) -> list[tuple[float, float]]:
        """The middle of each third of its draws, and each mode that shows among them."""
        draws = np.empty(0) if self.draws is None else self.draws[self.draws >= self.lower]
        if len(draws) < _FEWEST_DRAWS:
            return []
        found = []
        for third in np.array_split(draws, 3):
            lower, middle, upper = np.quantile(third, [0.25, 0.5, 0.75])
            found.append((float(middle), float(upper - lower)))
        heights = self.log_density(draws)
        places, about = find_peaks(heights, prominence=_LEAST_PEAK)
        for at, prominence in zip(places, about["prominences"], strict=True):
            # A normal density is lower by ½ at one sd from its mode.
            lower_down = draws[heights < heights[at] - min(prominence, 1) / 2]
            found.append((float(draws[at]), float(np.abs(lower_down - draws[at]).min())))
        return found

    def above_zero(self) -> "UserDistribution":
        """As a prior on τ."""
        if self.upper <= 0:
            raise InputError(f"The prior '{self}' lies below 0, where τ cannot.")
        if self.lower >= 0:
            return self
        return replace(self, name=f"{self} cut at 0", lower=0.0, cut=True)

    def as_spec(self, forms: Container[str]) -> Prior | None:
        """The same density from these forms, if there is one. A saved result can hold that."""
        spec = likely_spec(self.variable, forms)
        if spec is None or self.draws is None:
            return None
        same = np.allclose(spec.log_density(self.draws), self.log_density(self.draws))
        return spec if same else None


def read_distribution(variable: Any, what: str) -> UserDistribution:
    """Check a distribution, and find its support. `what` is the subject of any refusal."""
    if hasattr(variable, "to_pymc"):
        variable = _from_preliz(variable, what)
    if variable.ndim:
        raise InputError(f"{what} is a vector. Give a distribution of one number.")
    if not variable.dtype.startswith("float"):
        raise InputError(f"{what} is discrete. Give a continuous distribution.")
    compiled = _compile_log_density(variable, what)
    try:
        with np.errstate(all="ignore"):
            compiled(np.ones(1))
            draws = draw(variable, (_DRAWS,), 0)
    except NotImplementedError:
        return UserDistribution(describe(variable), variable, compiled)
    except (ParameterValueError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{what} has an impossible parameter ({cause}).") from None

    def possible(points: Any) -> Any:
        with np.errstate(all="ignore"):
            return np.isfinite(compiled(np.atleast_1d(points)))

    # Rounding can repeat a draw at the very edge of a density, but that is infinite or 0 there.
    inside = draws[possible(draws)]
    values, counts = np.unique(inside, return_counts=True)
    if ((counts > 3) & ((values == 0) | (np.abs(values) > 1e-300))).any():
        raise InputError(f"{what} has a point mass. Give a distribution with a density.")
    if not inside.size:
        raise InputError(f"{what} has an impossible parameter: it has no density at its draws.")
    width = float(np.subtract(*np.quantile(inside, [0.75, 0.25])))
    ends = _edge(possible, values[0], -width), _edge(possible, values[-1], width)
    lower, upper = (0.0 if abs(end) < 1e-12 * width else end for end in ends)
    return UserDistribution(describe(variable), variable, compiled, lower, upper, np.sort(inside))


def _from_preliz(distribution: Any, what: str) -> Any:
    if not distribution.is_frozen:
        raise InputError(f"{what} has no parameters. Give them, or fit it first.")
    # Within a model, PreliZ would add the variable to it. So it gets one that is thrown away.
    with new_model({}):
        return resized(distribution.to_pymc("prior"), ())


def _compile_log_density(variable: Any, what: str) -> Callable[[Floats], Floats]:
    points = pt.dvector()
    with using_pytensor():
        try:
            density = pm.logp(variable, points, warn_rvs=False)
        except (NotImplementedError, RuntimeError, ValueError):
            raise InputError(f"{what} has no density that PyMC can work out.") from None
        # The first rewrite takes out random variables of which only the shape is used.
        if any(map(is_random, ancestors([rewrite_graph(density, ("ShapeOpt", "canonicalize"))]))):
            raise InputError(
                f"{what} has a random parameter (a hyperprior). Give numbers for its parameters, "
                "or write the whole model and pass it in `models`."
            )
        compiled: Callable[[Floats], Floats] = pytensor.function([points], density)
    return compiled


def _edge(possible: Callable[[Any], Any], inside: float, step: float) -> float:
    """The end of a support, by bisection outward from a point in it."""
    further = inside + step * np.geomspace(1e-6, 1e12, 19)
    if (found := possible(further)).all():
        return float(np.copysign(np.inf, step))
    outside = further[found.argmin()]
    for _ in range(100):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if possible(middle)[0] else (inside, middle)
    return float(inside)
