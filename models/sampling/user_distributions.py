"""A user's PyMC or PreliZ distribution, checked and made ready to be a prior."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval, log
from pymc.logprob.utils import ParameterValueError
from pymc.printing import str_for_dist
from pytensor.graph import ancestors, rewrite_graph
from pytensor.tensor.random.op import RandomVariable

from paircal.models.sampling.pytensor_state import UNCOMPILED, new_model, using_pytensor
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError

# Each spec's distribution, with PyMC's names for its parameters.
NAMED = {
    "normal": (pm.Normal, ("mu", "sigma")),
    "student-t": (pm.StudentT, ("nu", "mu", "sigma")),
    "cauchy": (pm.Cauchy, ("alpha", "beta")),
    "half-normal": (pm.HalfNormal, ("sigma",)),
    "half-student-t": (pm.HalfStudentT, ("nu", "sigma")),
    "half-cauchy": (pm.HalfCauchy, ("beta",)),
    "exponential": (pm.Exponential, ("scale",)),
    "log-normal": (pm.LogNormal, ("mu", "sigma")),
}
_DRAWS = 20_000


def _is_random(variable: Any) -> bool:
    random = (RandomVariable, pm.SymbolicRandomVariable)
    return variable.owner is not None and isinstance(variable.owner.op, random)


def _draw(variable: Any, size: Any, seed: Any) -> Floats:
    """Draws of a scalar distribution, or of an expression such as `4 * pm.Beta.dist(2, 2)`."""
    with using_pytensor():
        many = _resized(variable, size)
        return np.asarray(pm.draw(many, random_seed=seed, mode=UNCOMPILED))


def _resized(variable: Any, size: Any) -> Any:
    """An independent copy with this shape, so that no two models share a variable."""
    if _is_random(variable):
        return change_dist_size(variable, size)
    if variable.owner is None:
        return variable
    return variable.owner.op(*(_resized(each, size) for each in variable.owner.inputs))


@dataclass(frozen=True, eq=False)
class UserDistribution:
    """A user's PyMC distribution, checked to be a fixed density of one number.

    Attributes
    ----------
    variable : TensorVariable
    compiled : callable
        Its log density at an array of points.
    lower, upper : float
        The ends of its support.
    draws : ndarray or None
        Seeded ones. None if it cannot be drawn from, as an improper one cannot.
    """

    variable: Any
    compiled: Callable[[Floats], Floats]
    lower: float = -np.inf
    upper: float = np.inf
    draws: Floats | None = None

    def __str__(self) -> str:
        """Its family and range, since PyMC does not keep the parameters as they were written."""
        family = "Transformed"
        if _is_random(self.variable):
            family = str_for_dist(self.variable).rpartition(" ~ ")[2].partition("(")[0]
        if self.draws is None:
            return family
        median, lower, upper = np.quantile(self.draws, [0.5, 0.05, 0.95])
        digits = 1 - int(np.floor(np.log10(upper - lower)))
        median, lower, upper = (f"{round(each, digits):zg}" for each in (median, lower, upper))
        return f"{family}(median {median}, 90% from {lower} to {upper})"

    @property
    def median(self) -> float | None:
        """That of its draws."""
        return None if self.draws is None else float(np.median(self.draws))

    @property
    def bumps(self) -> list[tuple[float, float]]:
        """The location and scale of each third of its draws, which finds a mixture's parts."""
        assert self.draws is not None
        thirds = np.array_split(np.sort(self.draws), 3)
        quartiles = [np.quantile(third, [0.25, 0.5, 0.75]) for third in thirds]
        return [(float(middle), float(upper - lower)) for lower, middle, upper in quartiles]

    def named(self, forms: Container[str]) -> tuple[str, tuple[float, ...]] | None:
        """One of these forms, with its values, if that is the same density.

        A saved result can then hold the prior itself, and not only its name.
        """
        if self.draws is None or not _is_random(self.variable):
            return None
        points, inputs = self.draws[:20], self.variable.owner.inputs
        for form, (distribution, names) in NAMED.items():
            if form in forms and isinstance(self.variable.owner.op, distribution):
                scalars = (each for each in inputs if getattr(each, "ndim", None) == 0)
                with using_pytensor():
                    values = [float(each.eval(mode=UNCOMPILED)) for each in scalars][-len(names) :]
                    same = distribution.dist(**dict(zip(names, values, strict=True)))
                    density = pm.logp(same, points).eval(mode=UNCOMPILED)
                if np.allclose(density, self.compiled(points)):
                    return form, tuple(float(f"{value:.15g}") for value in values)
        return None

    def log_density(self, value: Any, xp: Any) -> Any:
        """The log density, for NumPy or for PyTensor."""
        with using_pytensor():
            return self.compiled(value) if xp is np else pm.logp(self.variable, value)

    def add(self, name: str, dims: str | None = None, transform: Any = None) -> Any:
        """Add it to the model being built, with a transform that keeps to its support."""
        model = pm.modelcontext(None)
        size = (len(model.coords[dims]),) if dims else ()
        options = {
            # `register_rv` would read a name letter by letter.
            "dims": (dims,) if dims else None,
            "default_transform": within(self.lower, self.upper) or transform,
        }
        # PyMC starts a chain at a distribution's mean or the like. One cut to a new support,
        # or built from another, may have that outside its bounds or not at all.
        if isinstance(self.variable.owner.op, RandomVariable):
            return model.register_rv(_resized(self.variable, size), name, **options)
        return pm.CustomDist(
            name,
            class_name="UserDistribution",
            logp=lambda value: pm.logp(_resized(self.variable, size), value),
            random=lambda rng, size: _draw(self.variable, size or (), rng),
            support_point=lambda value, size: pt.full_like(value, self.median),
            **options,
        )


def within(lower: float, upper: float) -> Any:
    """PyMC's transform for a support, or None for the whole line."""
    if (lower, upper) == (0, np.inf):
        return log
    bounds = [np.float64(each) if np.isfinite(each) else None for each in (lower, upper)]
    return None if bounds == [None, None] else Interval(*bounds)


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
            draws = _draw(variable, (_DRAWS,), 0)
    except NotImplementedError:
        return UserDistribution(variable, compiled)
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
    return UserDistribution(variable, compiled, lower, upper, inside)


def _from_preliz(distribution: Any, what: str) -> Any:
    if not distribution.is_frozen:
        raise InputError(f"{what} has no parameters. Give them, or fit it first.")
    # Within a model, PreliZ would add the variable to it. So it gets one that is thrown away.
    with new_model({}):
        return _resized(distribution.to_pymc("prior"), ())


def _compile_log_density(variable: Any, what: str) -> Callable[[Floats], Floats]:
    points = pt.dvector()
    with using_pytensor():
        try:
            density = pm.logp(variable, points, warn_rvs=False)
        except (NotImplementedError, RuntimeError, ValueError):
            raise InputError(f"{what} has no density that PyMC can work out.") from None
        # The first rewrite takes out random variables of which only the shape is used.
        if any(map(_is_random, ancestors([rewrite_graph(density, ("ShapeOpt", "canonicalize"))]))):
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
