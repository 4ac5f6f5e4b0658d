"""Covariate-calibrated analysis of matched-pair cluster randomized trials.

The names here are the public interface. Modules below `paircal.models` and `paircal.pipelines`
are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from paircal.models.errors import InputError as InputError
    from paircal.models.priors import custom_prior as custom_prior
    from paircal.pipelines.api import analyze as analyze
    from paircal.pipelines.api import pool as pool
    from paircal.pipelines.demo.synthetic import synthetic_trial as synthetic_trial
    from paircal.pipelines.demo.table1 import guided_care as guided_care
    from paircal.pipelines.model_builders import joint_model as joint_model
    from paircal.pipelines.model_builders import regression_model as regression_model
    from paircal.pipelines.model_builders import two_level_model as two_level_model
    from paircal.pipelines.planning.power import power as power
    from paircal.pipelines.planning.replicates import generate_trial as generate_trial
    from paircal.pipelines.planning.result import PlanningResult as PlanningResult
    from paircal.pipelines.planning.simulate import simulate as simulate
    from paircal.pipelines.plans.result import PlanResult as PlanResult
    from paircal.pipelines.plans.run import run as run
    from paircal.pipelines.plots.design import plot_balance as plot_balance
    from paircal.pipelines.plots.design import plot_dependence as plot_dependence
    from paircal.pipelines.plots.distributions import plot_permutation as plot_permutation
    from paircal.pipelines.plots.distributions import plot_posterior as plot_posterior
    from paircal.pipelines.plots.intervals import plot_forest as plot_forest
    from paircal.pipelines.plots.intervals import plot_sensitivity as plot_sensitivity
    from paircal.pipelines.plots.power import plot_power as plot_power
    from paircal.pipelines.plots.sampling import plot_predictive as plot_predictive
    from paircal.pipelines.plots.sampling import plot_ranks as plot_ranks
    from paircal.pipelines.results.result import Result as Result
    from paircal.pipelines.saving.store import load as load
    from paircal.pipelines.sensitivity.run import sensitivity as sensitivity

# Each name is imported on first use, so that no one waits for a library they do not need.
_HOMES = {
    "InputError": "models.errors",
    "PlanResult": "pipelines.plans.result",
    "PlanningResult": "pipelines.planning.result",
    "Result": "pipelines.results.result",
    "analyze": "pipelines.api",
    "custom_prior": "models.priors",
    "generate_trial": "pipelines.planning.replicates",
    "guided_care": "pipelines.demo.table1",
    "joint_model": "pipelines.model_builders",
    "load": "pipelines.saving.store",
    "plot_balance": "pipelines.plots.design",
    "plot_dependence": "pipelines.plots.design",
    "plot_forest": "pipelines.plots.intervals",
    "plot_permutation": "pipelines.plots.distributions",
    "plot_posterior": "pipelines.plots.distributions",
    "plot_power": "pipelines.plots.power",
    "plot_predictive": "pipelines.plots.sampling",
    "plot_ranks": "pipelines.plots.sampling",
    "plot_sensitivity": "pipelines.plots.intervals",
    "pool": "pipelines.api",
    "power": "pipelines.planning.power",
    "regression_model": "pipelines.model_builders",
    "run": "pipelines.plans.run",
    "sensitivity": "pipelines.sensitivity.run",
    "simulate": "pipelines.planning.simulate",
    "synthetic_trial": "pipelines.demo.synthetic",
    "two_level_model": "pipelines.model_builders",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("paircal")
    if name not in _HOMES:
        raise AttributeError(f"module 'paircal' has no attribute '{name}'")
    return getattr(import_module(f"paircal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
