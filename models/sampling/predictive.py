"""PyMC's prior and posterior predictive draws, as plain datasets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.sampling.pytensor_state import UNCOMPILED, using_pytensor
from paircal.models.support.arviz_versions import to_groups
from paircal.models.support.process_state import ignoring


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
    return groups["prior"].merge(groups["prior_predictive"])[names].drop_attrs()


def predict(
    model: pm.Model, names: list[str], posterior: xr.Dataset, generator: np.random.Generator
) -> xr.Dataset:
    """Draw some variables given the posterior. A free variable that it lacks is drawn anew."""
    given = posterior[[each.name for each in model.free_RVs if each.name in posterior]]
    with _drawing(generator) as options:
        drawn = pm.sample_posterior_predictive(
            given, model, var_names=names, progressbar=False, **options
        )
    return to_groups(drawn)["posterior_predictive"]
