"""Sampling a user's own PyMC model of the first level."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from paircal.models.pooling.differences import FirstLevel
from paircal.models.sampling.arviz_groups import Along, dataset, observed
from paircal.models.sampling.predictive import predict
from paircal.models.sampling.pytensor_state import UNCOMPILED, using_pytensor
from paircal.models.sampling.sampler import Fit, Watcher, sample
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arviz_versions import from_groups
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention


def build_user_model(
    name: str, function: Callable[[FirstLevel], Any], first: FirstLevel, sampler: str
) -> pm.Model:
    """Call a user's function on a copy of the first level, and check what it returns."""
    with using_pytensor():
        model = function(copy.deepcopy(first))
    if not isinstance(model, pm.Model):
        raise InputError(
            f"The function for the model '{name}' must return a pm.Model, not "
            f"{type(model).__name__}."
        )
    unobserved = {each.name: each for each in model.free_RVs + model.deterministics}
    if "effect" not in unobserved or unobserved["effect"].ndim:
        raise InputError(
            f"The model '{name}' needs a scalar variable named 'effect', either random or a "
            "pm.Deterministic."
        )
    if not (model.observed_RVs or model.potentials):
        raise InputError(f"The model '{name}' observes nothing, so it would only give its prior.")
    if model.discrete_value_vars and sampler != "pymc":
        raise InputError(
            f"The model '{name}' has discrete variables, which {sampler} cannot sample. Use "
            f"{mention('sampler', 'pymc')}."
        )
    return model


def sample_user_model(
    model: pm.Model, first: FirstLevel, settings: SamplerSettings, watcher: Watcher | None = None
) -> Fit:
    """Sample it. If it observes the first level's values, add their predictions and likelihood.

    Whatever else it observes is left out of the groups, since that could be participants' data.
    """
    fit = sample(model, settings, watcher)
    with using_pytensor():
        seen = {rv.name: model.rvs_to_values[rv].eval(mode=UNCOMPILED) for rv in model.observed_RVs}
        name = next((name for name in seen if np.array_equal(seen[name], first.values)), None)
        if name is None:
            return fit
        likelihood = pm.compute_log_likelihood(
            from_groups(fit.groups),
            model=model,
            var_names=[name],
            extend_inferencedata=False,
            progressbar=False,
        )
    along, generator = Along(first.unit, first.labels), np.random.default_rng([settings.seed, 1])
    values = predict(model, [name], fit.posterior, generator)[name].to_numpy()
    return fit.extended(
        posterior_predictive=dataset(along, difference=first.as_differences(values)),
        observed_data=observed(along, first.differences),
        log_likelihood=dataset(along, difference=likelihood[name].to_numpy()),
    )
