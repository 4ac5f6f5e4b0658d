"""What a power calculation rests on, and how stated inputs give it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from paircal.models.planning.power import pair_variance
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.families import FAMILIES
from paircal.models.trial.scales import DIFFERENCE
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.results.entries import Record
from paircal.pipelines.spec.scenario_options import ScenarioKeys
from paircal.pipelines.spec.values import check_choice
from paircal.pipelines.wording import listed

Variance = Callable[[int, float], float]


@dataclass(frozen=True)
class Basis:
    """Each analysis's variance of one pair's difference, given the pairs and the effect.

    The adjusted analysis's is that of a residual, and it estimates `slopes`. A pilot adds what it
    `showed`, as tables, and `inputs` for the record.
    """

    variances: dict[str, Variance]
    notes: list[Note]
    scale: str = DIFFERENCE.name
    limits: tuple[float, float] = (-np.inf, np.inf)
    slopes: int = 0
    showed: list[Cells] = field(default_factory=list)
    inputs: Record = field(default_factory=dict)


def stated(inputs: dict[str, Any], effect: float | None) -> Basis:
    """From the ICC and the other inputs that planners state."""
    if "outcome" in inputs:
        raise InputError(f"{mention('outcome')} picks an outcome of a {mention('pilot')}.")
    family = check_choice(mention("family"), inputs.get("family", ScenarioKeys.family), FAMILIES)
    gaussian = FAMILIES[family].linear
    needed = ("cluster_size", "icc", "sd" if gaussian else "baseline")
    if absent := [mention(name) for name in needed if name not in inputs]:
        raise InputError(f"{listed(absent)} must be given, or else a {mention('pilot')}.")
    scenario = ScenarioKeys.take(inputs | {"effect": effect}).scenario
    notes = []
    if not scenario.covariate_r2:
        message = (
            f"Without {mention('covariate_r2')} and {mention('imbalance')}, the covariates are "
            "taken to explain nothing."
        )
        notes.append(Kind.no_covariates.note(message))
    if scenario.cluster_covariates and not scenario.cluster_covariate_r2:
        message = (
            f"Without {mention('cluster_covariate_r2')}, the cluster covariates are taken to "
            "explain nothing."
        )
        notes.append(Kind.no_covariates.note(message))
    if not gaussian:
        message = (
            "This rests on normal pair differences. With few events, check it with paircal "
            "simulate."
        )
        notes.append(Kind.normal_approximation.note(message))

    def variance(analysis: str, pairs: int, effect: float) -> float:
        return pair_variance(replace(scenario, pairs=pairs), effect, analysis)

    low, high = scenario.distribution.bounds
    limits = low - scenario.means[0], high - scenario.means[0]
    analyses = ["crude", "calibrated"]
    if scenario.cluster_covariates:
        analyses.append("adjusted")
    variances: dict[str, Variance] = {name: partial(variance, name) for name in analyses}
    return Basis(variances, notes, limits=limits, slopes=scenario.cluster_covariates)
