"""Reading the graph of a PyMC distribution: its draws, its parameters, and a spec for it."""

import inspect
from collections.abc import Container
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.printing import str_for_dist
from pytensor.graph import ancestors
from pytensor.tensor.random.op import RandomVariable

from paircal.models.priors.prior import MixturePrior, NamedPrior, Prior
from paircal.models.support.arrays import Floats
from paircal.models.support.pytensor_state import UNCOMPILED, using_pytensor

# Each spec's distribution, with PyMC's names for its parameters.
IN_PYMC = {
    "normal": (pm.Normal, ("mu", "sigma")),
    "student-t": (pm.StudentT, ("nu", "mu", "sigma")),
    "cauchy": (pm.Cauchy, ("alpha", "beta")),
    "half-normal": (pm.HalfNormal, ("sigma",)),
    "half-student-t": (pm.HalfStudentT, ("nu", "sigma")),
    "half-cauchy": (pm.HalfCauchy, ("beta",)),
    "exponential": (pm.Exponential, ("scale",)),
    "log-normal": (pm.LogNormal, ("mu", "sigma")),
}


def is_random(variable: Any) -> bool:
    random = (RandomVariable, pm.SymbolicRandomVariable)
    return variable.owner is not None and isinstance(variable.owner.op, random)


def draw(variable: Any, size: Any, seed: Any) -> Floats:
    """Draws of a scalar distribution, or of an expression such as `4 * pm.Beta.dist(2, 2)`."""
    with using_pytensor():
        many = resized(variable, size)
        return np.asarray(pm.draw(many, random_seed=seed, mode=UNCOMPILED))


def resized(variable: Any, size: Any) -> Any:
    """An independent copy with this shape, so that no two models share a variable."""
    if is_random(variable):
        return change_dist_size(variable, size)
    if variable.owner is None:
        return variable
    return variable.owner.op(*(resized(each, size) for each in variable.owner.inputs))


def _inputs(variable: Any) -> list[Any]:
    """Those that are numbers or distributions, which leaves out any random generator."""
    return [each for each in variable.owner.inputs if isinstance(each, pt.TensorVariable)]


def _value(parameter: Any) -> Floats:
    with using_pytensor():
        return np.asarray(parameter.eval(mode=UNCOMPILED), dtype=float)


def _parameter_names(op: Any) -> list[str]:
    """PyMC does not keep the parameters as they were written, so these are its density's."""
    if isinstance(op, pm.Truncated):
        return [*_parameter_names(op.base_rv_op), "lower", "upper"]
    for each in vars(pm.distributions).values():
        if getattr(each, "rv_type", None) is type(op) and hasattr(each, "logp"):
            return list(inspect.signature(each.logp).parameters)[1:]
    return []


def describe(variable: Any) -> str:
    """Such as "Gamma(alpha=2, scale=0.5)", or "mul(4, Beta(alpha=2, beta=3))"."""
    if not any(map(is_random, ancestors([variable]))):
        numbers = [f"{each:.7g}" for each in _value(variable).ravel()]
        return numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"
    op, inputs = variable.owner.op, _inputs(variable)
    if not is_random(variable):
        return f"{str(op).lower()}({', '.join(map(describe, inputs))})"
    family = str_for_dist(variable, include_params=False)
    if isinstance(op, pm.Mixture):
        return f"{family}(w={', '.join(map(describe, inputs))})"
    if names := _parameter_names(op):
        named = zip(names, inputs[-len(names) :], strict=True)
        return f"{family}({', '.join(f'{name}={describe(each)}' for name, each in named)})"
    return f"{family}({', '.join(map(describe, inputs))})"


def likely_spec(variable: Any, forms: Container[str]) -> Prior | None:
    """What its family and parameters suggest, among these forms. Check it by its density."""
    if not is_random(variable):
        return None
    if not isinstance(variable.owner.op, pm.Mixture):
        return next(iter(_named(variable, forms)), None)
    weights, *parts = _inputs(variable)
    components = tuple(each for part in parts for each in _named(part, forms))
    shares = _rounded(_value(weights))
    if len(components) != len(shares) or not all(shares):
        return None
    # A mixture's spec has only components that cover the whole line.
    return MixturePrior(shares, components) if all(each.peaks for each in components) else None


def _named(variable: Any, forms: Container[str]) -> list[NamedPrior]:
    """A prior for each of its elements, or none if its family is not among the forms."""
    for form, (distribution, names) in IN_PYMC.items():
        if form in forms and isinstance(variable.owner.op, distribution):
            values = np.broadcast_arrays(*map(_value, _inputs(variable)[-len(names) :]))
            return [NamedPrior(form, _rounded(each)) for each in np.column_stack(values)]
    return []


def _rounded(values: Floats) -> tuple[float, ...]:
    """As a spec writes them."""
    return tuple(float(f"{value:.15g}") for value in values)
