"""A log-likelihood by pair for a user's model, like that of the two-level model.

A point is one pair's density given the others. Leave-one-out importance sampling fails if the
pair's own true value stays in it, so that is averaged out over new draws from its prior. The value
that was sampled is one of those averaged over, which keeps the importance weights unbiased.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import ancestors, vectorize_graph
from scipy.special import logsumexp

from paircal.models.support.arrays import Floats
from paircal.models.support.pytensor_state import UNCOMPILED

_NEW_VALUES = 100


def pair_variables(model: pm.Model, posterior: xr.Dataset, pairs: int) -> list[Any]:
    """The free variables that have a value for each pair, each independent of the others."""
    parents = {each for rv in model.free_RVs for each in ancestors(rv.owner.inputs)}
    return [
        rv
        for rv in model.free_RVs
        if posterior[rv.name].shape[2:] == (pairs,)
        and rv.owner.op.ndim_supp == 0
        and rv not in parents
        and not isinstance(rv.owner.op, pm.Flat | pm.HalfFlat)
    ]


def pointwise_log_likelihood(
    model: pm.Model, observed: Any, values: Floats, posterior: xr.Dataset, seed: int
) -> Floats | None:
    """By chain, draw and pair. None if `observed` is multivariate, and not normal."""
    if observed.owner.op.ndim_supp and not isinstance(observed.owner.op, pm.MvNormal):
        return None
    chains, count = posterior.sizes["chain"], posterior.sizes["draw"]
    by_variable = [posterior[rv.name].to_numpy() for rv in model.free_RVs]
    draws = [[each[at] for each in by_variable] for at in np.ndindex(chains, count)]
    # A potential may change a variable's prior, which could then not be drawn from.
    own = [] if model.potentials else pair_variables(model, posterior, len(values))

    def compiled(output: Any) -> Callable[..., Any]:
        options = {"mode": UNCOMPILED, "on_unused_input": "ignore", "allow_input_downcast": True}
        function: Callable[..., Any] = pm.compile(model.free_RVs, output, seed, **options)
        return function

    sampled = _densities(observed, values, {})
    if own and _each_bears_on_one_pair(observed, values, own, compiled, draws[0]):
        new = {rv: change_dist_size(rv, _NEW_VALUES, expand=True) for rv in own}
        densities = compiled(pt.concatenate([sampled[None], _densities(observed, values, new)]))
    else:
        densities = compiled(sampled[None])
    averaged = [
        logsumexp(each, axis=0) - np.log(len(each)) for each in (densities(*d) for d in draws)
    ]
    return np.reshape(averaged, (chains, count, len(values)))


def _densities(observed: Any, values: Floats, others: dict[Any, Any]) -> Any:
    """Each pair's log density given the rest, with rows of `others` for its own variables."""
    if not observed.owner.op.ndim_supp:
        return vectorize_graph(pm.logp(observed, values, warn_rvs=False), others)
    mean, covariance = observed.owner.op.dist_params(observed.owner)
    precision = pt.linalg.inv(covariance)
    variances = 1 / pt.diag(precision)
    gaps = variances * (precision @ (values - mean)) + mean - vectorize_graph(mean, others)
    return -(gaps**2 / variances + pt.log(2 * np.pi * variances)) / 2


def _each_bears_on_one_pair(
    observed: Any, values: Floats, own: list[Any], compiled: Callable[[Any], Any], draw: list[Any]
) -> bool:
    """Whether a new value for one pair leaves the other pairs' densities as they were."""
    if observed.owner.op.ndim_supp:
        _, covariance = observed.owner.op.dist_params(observed.owner)
        if set(own) & set(ancestors([covariance])):
            return False
    one_pair = np.eye(len(values), dtype=bool)
    new = {rv: pt.where(one_pair, change_dist_size(rv, len(values), expand=True), rv) for rv in own}
    before, after = compiled([_densities(observed, values, each) for each in ({}, new)])(*draw)
    return after.ndim == 2 and bool((one_pair | np.isclose(before, after)).all())
