"""What a power calculation rests on, and how stated inputs give it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from paircal.models.planning.cluster_variance import StatedTrial, arm_means
from paircal.models.planning.generator import outcome_variance
from paircal.models.planning.power import PlannedDesign
from paircal.models.planning.scenario import Scenario
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.families import FAMILIES, Family
from paircal.models.trial.scales import SCALES, Scale
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.numbers import significant
from paircal.pipelines.spec.planning_options import PowerKeys, Question
from paircal.pipelines.spec.scenario_options import ScenarioKeys
from paircal.pipelines.spec.values import check_choice
from paircal.pipelines.wording import listed

# From the design, the clusters' size and some effects to the variance of a cluster's mean by arm.
Variances = Callable[[PlannedDesign, float | None, Floats], Floats]


@dataclass(frozen=True)
class Basis:
    """What is taken to be true of the trial.

    Attributes
    ----------
    variances : dict
        For each analysis. The adjusted one's are those of residuals, and it estimates `slopes`.
    size : float or None
        The clusters' mean size or person-time, if it is known.
    limits : tuple of float
        The effects that are possible, on the working scale.
    arms : str
        A sentence on the arms' means, if they are known.
    showed, inputs
        A pilot's figures, as tables and for the record.
    """

    variances: dict[str, Variances]
    notes: list[Note]
    scale: Scale
    size: float | None
    limits: tuple[float, float] = (-np.inf, np.inf)
    slopes: int = 0
    arms: str = ""
    showed: list[Cells] = field(default_factory=list)
    inputs: Record = field(default_factory=dict)
    person_time: bool = False


def on_working_scale(option: str, value: float, scale: Scale) -> float:
    """An effect or a margin as the test has it, which is a ratio's logarithm."""
    if not scale.is_ratio:
        return value
    if value <= 0:
        raise InputError(
            f"The arms are compared as {scale.comparison}, so {mention(option)} must be one too, "
            f"above 0, and not {value:g}."
        )
    return float(np.log(value))


def stated(inputs: dict[str, Any], question: Question) -> Basis:
    """From the ICC and the other inputs that planners state."""
    if "outcome" in inputs:
        raise InputError(f"{mention('outcome')} picks an outcome of a {mention('pilot')}.")
    keys = PowerKeys.take(inputs)
    family = FAMILIES[check_choice(mention("family"), inputs.get("family", "gaussian"), FAMILIES)]
    scale = SCALES[keys.scale]
    _check_given(inputs, question, family, scale)
    scenario = ScenarioKeys.take(inputs).scenario
    if (scale.is_ratio or keys.between_cv is not None) and scenario.means[0] <= 0:
        raise InputError(f"Here {mention('baseline')} must be above 0, not {scenario.means[0]:g}.")
    if keys.between_cv is not None:
        scenario = replace(scenario, icc=_implied_icc(scenario, keys.between_cv))
    trial = StatedTrial(scenario, scale, keys.between_cv, keys.person_time is not None)
    arms = ""
    if question.effect is not None:
        effect = on_working_scale("effect", question.effect, scale)
        treated = arm_means(scale, scenario.means[0], np.array(effect))[1]
        # This refuses an intervention arm's mean that cannot be.
        ScenarioKeys.take(inputs | {"effect": float(treated - scenario.means[0])})
        if keys.between_cv is not None and family.binary and 0 < treated < 1:
            # This refuses risks that would have to vary by more than risks can.
            at_treated = ScenarioKeys.take(inputs | {"baseline": float(treated)}).scenario
            _implied_icc(at_treated, keys.between_cv)
        if scale.is_ratio:
            arms = (
                f"That takes the {family.measure_per_size if trial.person_time else family.measure}"
                f" from {significant(scenario.means[0])} to {significant(treated)}."
            )

    def variances(analysis: str, design: PlannedDesign, size: Any, effects: Floats) -> Floats:
        return trial.variances(analysis, design.clusters, size, effects)

    analyses = ["crude"]
    if scenario.covariate_r2 or inputs.get("covariates"):
        analyses.append("calibrated")
    else:
        trial = replace(trial, scenario=replace(scenario, covariates=0))
    if scenario.cluster_covariates:
        analyses.append("adjusted")
    return Basis(
        {name: partial(variances, name) for name in analyses},
        list(_notes(trial.scenario, question)),
        scale,
        keys.person_time or scenario.cluster_size,
        trial.limits,
        scenario.cluster_covariates,
        arms,
        person_time=trial.person_time,
    )


def _check_given(inputs: dict[str, Any], question: Question, family: Family, scale: Scale) -> None:
    for one, other in (("icc", "between_cv"), ("cluster_size", "person_time")):
        if one in inputs and other in inputs:
            raise InputError(f"Give {mention(one)} or {mention(other)}, not both.")
    if not scale.suits(family):
        raise InputError(f"{mention('scale', scale.name)} needs {mention('family', 'binomial')}.")
    needed = []
    if "person_time" in inputs:
        _check_person_time(inputs, family)
    elif question.solve != "cluster-size":
        needed.append("cluster_size")
    if "between_cv" not in inputs:
        needed.append("icc")
    if family.linear:
        needed.append("sd")
    if not family.linear or scale.is_ratio or "between_cv" in inputs:
        needed.append("baseline")
    if absent := [mention(name) for name in needed if name not in inputs]:
        raise InputError(f"{listed(absent)} must be given, or else a {mention('pilot')}.")


def _check_person_time(inputs: dict[str, Any], family: Family) -> None:
    flag = mention("person_time")
    if not family.counts_events or "between_cv" not in inputs:
        raise InputError(
            f"{flag} is for a rate, which needs {mention('family', 'poisson')} and "
            f"{mention('between_cv')}. An ICC would depend on the unit of time."
        )
    if "covariate_r2" in inputs or inputs.get("covariates"):
        raise InputError(
            f"Participants' covariates need {mention('cluster_size')} in place of {flag}, with one "
            f"participant's mean count as {mention('baseline')}."
        )


def _implied_icc(scenario: Scenario, between_cv: float) -> float:
    """The ICC under control. A count's variance between clusters adds to the rest of it."""
    between = (between_cv * scenario.means[0]) ** 2
    total = outcome_variance(replace(scenario, icc=0.0))
    if scenario.distribution.counts_events:
        total += between
    if between >= total:
        raise InputError(
            f"{mention('between_cv')} gives the clusters' means an sd of {between**0.5:.3g}, which "
            f"must be under the outcome's whole sd of {total**0.5:.3g}. That is the sd within and "
            "between clusters together."
        )
    return between / total


def _notes(scenario: Scenario, question: Question) -> Iterator[Note]:
    if scenario.covariates and not scenario.covariate_r2:
        yield Kind.no_covariates.note(
            f"Without {mention('covariate_r2')} and {mention('imbalance')}, the covariates are "
            "taken to explain nothing."
        )
    if scenario.cluster_covariates and not scenario.cluster_covariate_r2:
        yield Kind.no_covariates.note(
            f"Without {mention('cluster_covariate_r2')}, the cluster covariates are taken to "
            "explain nothing."
        )
    if scenario.matching_correlation and any(len(each) == 1 for each in question.strata):
        yield Kind.one_stratum.note(
            f"{mention('matching_correlation')} takes {scenario.matching_correlation:.0%} of the "
            "variance between clusters away, which is right only if the whole trial lies in one "
            "stratum of the clusters that your figures describe. Otherwise leave it out."
        )
    if not scenario.distribution.linear:
        yield Kind.normal_approximation.note(
            "This rests on normal cluster means. With few events, check it with paircal simulate."
        )
