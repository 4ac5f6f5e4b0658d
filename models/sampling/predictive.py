"""PyMC's prior and posterior predictive draws, as plain datasets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.support.arviz_versions import from_groups, to_groups
from paircal.models.support.process_state import ignoring
from paircal.models.support.pytensor_state import UNCOMPILED, using_pytensor


@contextmanager
def _drawing(generator: np.random.Generator) -> Iterator[dict[str, Any]]:
    # No potential in these models bears on what is drawn, but a prior on joint's effect.
    with using_pytensor(), ignoring("The effect of Potentials"), np.errstate(all="ignore"):
        yield {"random_seed": generator, "compile_kwargs": {"mode": UNCOMPILED}}


def draw_prior(
    model: pm.Model, names: list[str], draws: int, generator: np.random.Generator
) -> xr.Dataset:
    """Draw some variables, observed or not, from the prior."""
    with _drawing(generator) as options:
        groups = to_groups(pm.sample_prior_predictive(draws, model, names, **options))
    drawn = [groups[name] for name in ("prior", "prior_predictive") if name in groups]
    return xr.merge(drawn)[names].drop_attrs()


def constant_data(model: pm.Model) -> xr.Dataset:
    """The model's `pm.Data`, as the ArviZ group by which PyMC tells that they have not changed.

    Without it, PyMC 5 draws from the prior any variable whose prior depends on them.
    """
    variables = {}
    for each in model.data_vars:
        unnamed = [f"{each.name}_dim_{axis}" for axis in range(each.ndim)]
        variables[each.name] = model.named_vars_to_dims.get(each.name, unnamed), each.get_value()
    group = xr.Dataset(variables)
    labels = {dim: model.coords.get(dim) for dim in group.dims}
    return group.assign_coords({dim: list(each) for dim, each in labels.items() if each})


def predict(
    model: pm.Model, names: list[str], posterior: xr.Dataset, generator: np.random.Generator
) -> xr.Dataset:
    """Draw some variables given the posterior. A free variable that it lacks is drawn anew."""
    given = posterior[[each.name for each in model.free_RVs if each.name in posterior]]
    groups = {"posterior": given, "constant_data": constant_data(model)}
    with _drawing(generator) as options:
        drawn = pm.sample_posterior_predictive(
            from_groups(groups), model, var_names=names, progressbar=False, **options
        )
    return to_groups(drawn)["posterior_predictive"]
