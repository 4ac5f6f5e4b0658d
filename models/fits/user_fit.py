"""Sampling a user's own PyMC model of the first level."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from paircal.models.fits.user_likelihood import pair_variables, pointwise_log_likelihood
from paircal.models.pooling.differences import FirstLevel
from paircal.models.sampling.arviz_groups import Along, dataset, observed
from paircal.models.sampling.predictive import predict
from paircal.models.sampling.sampler import Fit, Watcher, sample
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arviz_versions import from_groups
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.support.pytensor_state import UNCOMPILED, using_pytensor


def build_user_model(
    name: str, function: Callable[[FirstLevel], Any], first: FirstLevel, clusters: int, sampler: str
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
    _check_observations(name, model, clusters)
    _relabel_as_text(model)
    return model


def _check_observations(name: str, model: pm.Model, clusters: int) -> None:
    terms = [model.rvs_to_values[rv] for rv in model.observed_RVs] + model.potentials
    with using_pytensor():
        sizes = [int(each.size.eval(mode=UNCOMPILED)) for each in terms if each.ndim]
    if sum(sizes) > clusters:
        raise InputError(
            f"The model '{name}' observes {sum(sizes):,} values, and the trial has {clusters:,} "
            "clusters. Your own model must be one of the pairs' or clusters' estimates that it is "
            "given. To model the participants' outcomes, start from paircal.joint_model."
        )


def _relabel_as_text(model: pm.Model) -> None:
    for dim, labels in model.coords.items():
        if labels and not _can_be_saved(pd.Index(labels)):
            model.set_dim(dim, len(labels), [str(each) for each in labels])


def _can_be_saved(labels: pd.Index) -> bool:
    """posterior.nc holds text, numbers, and dates from 1678 to 2261 that have no time zone."""
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz is None and all(1678 <= year <= 2261 for year in labels.year)
    return labels.inferred_type in ("string", "integer", "floating", "boolean")


def sample_user_model(
    model: pm.Model, first: FirstLevel, settings: SamplerSettings, watcher: Watcher | None = None
) -> Fit:
    """Sample it. If it observes the first level's values, add their predictions and likelihood.

    Whatever else it observes is left out of the groups.
    """
    fit = sample(model, settings, watcher)
    posterior, along = fit.posterior, Along(first.unit, first.labels)
    with using_pytensor():
        fit = fit.extended(log_prior=_log_priors(model, fit, len(first.values)))
        seen = {rv: model.rvs_to_values[rv].eval(mode=UNCOMPILED) for rv in model.observed_RVs}
        variable = next((rv for rv in seen if np.array_equal(seen[rv], first.values)), None)
        if variable is None:
            return fit
        pointwise = pointwise_log_likelihood(
            model, variable, first.values, posterior, settings.seed
        )
    if pointwise is not None:
        fit = fit.extended(log_likelihood=dataset(along, difference=pointwise))
    generator = np.random.default_rng([settings.seed, 1])
    values = predict(model, [variable.name], posterior, generator)[variable.name].to_numpy()
    return fit.extended(
        posterior_predictive=dataset(along, difference=first.as_differences(values)),
        observed_data=observed(along, first.differences),
    )


def _log_priors(model: pm.Model, fit: Fit, pairs: int) -> xr.Dataset:
    """The pairs' own variables are the model's second level, which power-scaling leaves alone."""
    own = pair_variables(model, fit.posterior, pairs)
    found: xr.Dataset = pm.stats.compute_log_prior(
        from_groups(fit.groups),
        var_names=[rv.name for rv in model.free_RVs if rv not in own],
        model=model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": UNCOMPILED},
    )
    return found.drop_attrs()
