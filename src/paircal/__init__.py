"""Covariate-calibrated analysis of matched-pair cluster randomized trials.

The names here are the public interface. Modules below `paircal.models` and `paircal.pipelines`
are internal and may change. __init__.pyi, which `make stubs` writes, shows these names to editors.
"""

from importlib import import_module
from typing import Any

# Each name is imported on first use, so that no one waits for a library they do not need.
_NAMES = {
    "models.support.errors": "InputError",
    "models.priors.specs": "custom_prior",
    "pipelines.api.analysis": "analyze pool sensitivity",
    "pipelines.api.loading": "load",
    "pipelines.api.model_builders": "cluster_model joint_model regression_model two_level_model",
    "pipelines.api.pairing": "match randomize",
    "pipelines.api.plan_result": "PlanResult",
    "pipelines.api.planning": "generate_trial power simulate",
    "pipelines.api.plans": "run",
    "pipelines.api.plots": "plot_balance plot_dependence plot_flow plot_forest plot_missing "
    "plot_pairs plot_permutation plot_posterior plot_power plot_predictive plot_ranks "
    "plot_prior_scales plot_scores plot_sensitivity plot_subgroups plot_survival",
    "pipelines.api.result": "Result",
    "pipelines.demo.synthetic": "synthetic_trial",
    "pipelines.demo.table1": "guided_care",
    "pipelines.planning.planning_result": "PlanningResult",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("paircal")
    if name not in _HOMES:
        raise AttributeError(f"module 'paircal' has no attribute '{name}'")
    return getattr(import_module(f"paircal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
