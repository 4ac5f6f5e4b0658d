"""Sampling one model for many simulated data sets, with one compilation."""

from collections.abc import Callable

import nutpie
import pymc as pm
import xarray as xr

from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arrays import Floats
from paircal.models.support.arviz_versions import to_groups


def refitter(model: pm.Model, draws: int) -> Callable[[Floats, int], xr.Dataset]:
    """A function from new values of the model's observed variable, and a seed, to the posterior."""
    (observed,) = model.observed_RVs
    with model:
        simulated = pm.Data("simulated", model.rvs_to_values[observed].eval().astype(float))
    model = pm.observe(model, {observed: simulated.astype(observed.dtype)})
    compiled = nutpie.compile_pymc_model(model)
    options = {"draws": draws, "tune": draws, "chains": 2, "progress_bar": False}
    options["target_accept"] = SamplerSettings().acceptance

    def refit(values: Floats, seed: int) -> xr.Dataset:
        trace = nutpie.sample(
            compiled.with_data(simulated=values.astype(float)), seed=seed, **options
        )
        return to_groups(trace)["posterior"]

    return refit
