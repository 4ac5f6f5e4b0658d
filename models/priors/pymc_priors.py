"""A prior as a variable of a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, log
from pytensor.tensor.random.op import RandomVariable

from paircal.models.priors.prior import MixturePrior, NamedPrior, Prior
from paircal.models.priors.pymc_graphs import IN_PYMC, draw, resized
from paircal.models.priors.user_distributions import UserDistribution
from paircal.models.support.pytensor_state import using_pytensor

_DRAWS = 20_000


def add_prior(
    name: str, prior: Prior | None, dims: str | None = None, unbounded: Any = None
) -> Any:
    """Add a variable to the model being built. `unbounded` is its transform if it has no bounds."""
    transform = (prior and within(*prior.support)) or unbounded
    options = {"dims": dims, "default_transform": transform}
    match prior:
        case None:
            return pm.Flat(name, **options)
        case NamedPrior():
            return IN_PYMC[prior.form][0](name, **_keywords(prior), **options)
        case MixturePrior():
            components = list(map(as_distribution, prior.components))
            return pm.Mixture(name, np.array(prior.weights), components, **options)
    assert isinstance(prior, UserDistribution)
    return _add_users(name, prior, dims, transform)


def as_distribution(prior: Prior) -> Any:
    """A proper prior as a distribution that belongs to no model."""
    match prior:
        case NamedPrior():
            return IN_PYMC[prior.form][0].dist(**_keywords(prior))
        case MixturePrior():
            components = list(map(as_distribution, prior.components))
            return pm.Mixture.dist(np.array(prior.weights), components)
    assert isinstance(prior, UserDistribution)
    return resized(prior.variable, ())


def _keywords(prior: NamedPrior) -> dict[str, Any]:
    return dict(zip(IN_PYMC[prior.form][1], prior.parameters, strict=True))


def _add_users(name: str, prior: UserDistribution, dims: str | None, transform: Any) -> Any:
    model, variable = pm.modelcontext(None), prior.variable
    size = (len(model.coords[dims]),) if dims else ()
    # `register_rv` would read a name letter by letter.
    options = {"dims": (dims,) if dims else None, "default_transform": transform}
    if isinstance(variable.owner.op, RandomVariable):
        return model.register_rv(resized(variable, size), name, **options)
    # PyMC starts a chain at a distribution's mean or the like. One cut to a new support,
    # or built from another, may have that outside its bounds or not at all.
    assert prior.draws is not None
    median = np.median(prior.draws)
    return pm.CustomDist(
        name,
        class_name="UserDistribution",
        logp=lambda value: pm.logp(resized(variable, size), value),
        random=lambda rng, size: draw(variable, size or (), rng),
        support_point=lambda value, size: pt.full_like(value, median),
        **options,
    )


def within(lower: float, upper: float) -> Any:
    """PyMC's transform for a support, or None for the whole line."""
    if (lower, upper) == (0, np.inf):
        return log
    bounds = [np.float64(each) if np.isfinite(each) else None for each in (lower, upper)]
    return None if bounds == [None, None] else Interval(*bounds)


def prior_quantile(prior: Prior, share: float) -> float:
    """A quantile of a proper prior, from seeded draws."""
    with using_pytensor():
        return float(np.quantile(draw(as_distribution(prior), (_DRAWS,), 0), share))
