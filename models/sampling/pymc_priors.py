"""Priors as PyMC distributions: those that a spec names, and a user's own."""

from collections.abc import Callable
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

from paircal.models.model_priors import ModelPrior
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


def add_named(name: str, form: str, values: Any, **options: Any) -> Any:
    """Add a variable with one of the `NAMED` distributions."""
    distribution, parameters = NAMED[form]
    return distribution(name, **dict(zip(parameters, values, strict=True)), **options)


def add_prior(prior: ModelPrior, dims: str | None = None, transform: Any = None) -> Any:
    """Add the variable that a prior is for. `transform` is used if the prior is unbounded."""
    if prior.distribution is not None:
        return prior.distribution.add(prior.name, dims, transform)
    unbounded = {"default_transform": transform} if transform and not prior.positive else {}
    return add_named(prior.name, prior.form, prior.values, dims=dims, **unbounded)


def prior_quantile(prior: ModelPrior, share: float) -> float:
    """A quantile of the prior on an sd, from seeded draws."""
    with new_model({"copy": range(_DRAWS)}):
        draws = pm.draw(add_prior(prior, "copy"), random_seed=0, mode=UNCOMPILED)
    return float(np.quantile(draws, share))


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
    median : float or None
        None if it cannot be drawn from, as an improper one cannot.
    """

    variable: Any
    compiled: Callable[[Floats], Floats]
    lower: float = -np.inf
    upper: float = np.inf
    median: float | None = None

    def __str__(self) -> str:
        if not _is_random(self.variable):
            return "a transformed PyMC distribution"
        return str(str_for_dist(self.variable)).rpartition(" ~ ")[2]

    def log_density(self, value: Any, xp: Any) -> Any:
        """The log density, for NumPy or for PyTensor."""
        with using_pytensor():
            return self.compiled(value) if xp is np else pm.logp(self.variable, value)

    def add(self, name: str, dims: str | None = None, transform: Any = None) -> Any:
        """Add it to the model being built, with a transform that keeps to its support."""
        model = pm.modelcontext(None)
        size = (len(model.coords[dims]),) if dims else ()
        options = {"dims": dims, "default_transform": within(self.lower, self.upper) or transform}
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
    median = float(np.median(inside))
    width = float(np.subtract(*np.quantile(inside, [0.75, 0.25])))
    ends = _edge(possible, values[0], -width), _edge(possible, values[-1], width)
    lower, upper = (0.0 if abs(end) < 1e-12 * width else end for end in ends)
    return UserDistribution(variable, compiled, lower, upper, median)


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
