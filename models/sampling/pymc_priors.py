"""The priors that a spec names, as PyMC distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from paircal.models.effect_priors import Component
from paircal.models.model_priors import ModelPrior
from paircal.models.sampling.pytensor_state import UNCOMPILED, new_model
from paircal.models.sampling.user_distributions import NAMED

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


def add_mixture(name: str, components: Sequence[Component], **options: Any) -> Any:
    """Add a variable whose prior has these components, or this one."""
    if len(components) == 1:
        return add_named(name, components[0].form, components[0].values, **options)
    parts = []
    for each in components:
        distribution, parameters = NAMED[each.form]
        parts.append(distribution.dist(**dict(zip(parameters, each.values, strict=True))))
    return pm.Mixture(name, np.array([each.weight for each in components]), parts, **options)


def prior_quantile(prior: ModelPrior, share: float) -> float:
    """A quantile of the prior on an sd, from seeded draws."""
    with new_model({"copy": range(_DRAWS)}):
        draws = pm.draw(add_prior(prior, "copy"), random_seed=0, mode=UNCOMPILED)
    return float(np.quantile(draws, share))
