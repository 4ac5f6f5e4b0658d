"""Building blocks that the PyMC models share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt


def containers(**values: Any) -> dict[str, Any]:
    """Wrap values as `pm.Data`, so that code compiled for one trial serves the next."""
    return {name: pm.Data(name, np.asarray(value)) for name, value in values.items()}


def near(name: str, centre: Any, width: Any, dims: Any = None) -> Any:
    """A flat variable, sampled as its distance from `centre` in units of `width`.

    Given a rough posterior mean and sd, which may depend on other variables, the sampler sees
    something close to a standard normal whatever the data's units, and no funnel. The Jacobian
    is included, so a poor guess costs speed and never changes the posterior.
    """
    standard = pm.Flat(f"{name}_standard", dims=dims)
    pm.Potential(f"{name}_jacobian", (pt.log(width) + pt.zeros_like(standard)).sum())
    return centre + width * standard


def partially_pooled(
    name: str, mean: Any, sd: Any, guess: Any, precision: Any, dims: Any, nu: float | None = None
) -> Any:
    """Group effects with a normal (or Student-t) prior, about which the data say roughly `guess`.

    This is the non-centred form for a group with little data (low `precision`) and the centred
    form for one with much, so one model suits clusters of 5 and of 5,000.
    """
    total = precision + 1 / sd**2
    value = near(name, mean + (guess - mean) * precision / total, total**-0.5, dims)
    prior = pm.Normal.dist(mean, sd) if nu is None else pm.StudentT.dist(nu, mu=mean, sigma=sd)
    pm.Potential(f"{name}_prior", pm.logp(prior, value).sum())
    return value


def log_density_of(distribution: Any) -> Callable[[Any, Any], Any]:
    """A PyMC distribution's log density, as a function for NumPy and for PyTensor."""
    points = pt.dvector()
    compiled = pytensor.function([points], pm.logp(distribution, points))
    return lambda tau, xp: compiled(tau) if xp is np else pm.logp(distribution, tau)
