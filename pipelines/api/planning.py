"""The functions that plan a trial."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.planning.generator import generate, true_effect
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.api.plan_result import PlanResult
from paircal.pipelines.api.result import Result
from paircal.pipelines.planning.assumptions import stated
from paircal.pipelines.planning.pilot import CHANGEABLE, from_pilot
from paircal.pipelines.planning.planning_result import PlanningResult
from paircal.pipelines.planning.power_calculation import Calculation
from paircal.pipelines.planning.power_table import power_table
from paircal.pipelines.planning.scenario_grid import read_grid
from paircal.pipelines.planning.simulate import run_grid
from paircal.pipelines.results.content import Content
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.planning_options import (
    GENERATE,
    POWER,
    SCENARIO_FILE,
    SIMULATE,
    STATED,
    Question,
    Running,
)
from paircal.pipelines.spec.public import public
from paircal.pipelines.spec.scenario_options import ScenarioKeys
from paircal.pipelines.spec.spelling import speaking
from paircal.pipelines.spec.toml_files import read_toml
from paircal.pipelines.spec.values import PathLike, as_path
from paircal.pipelines.wording import listed


@public(POWER)
def power(pairs: int | str | Iterable[int] | None = None, **given: Any) -> PlanningResult:
    """The power of a paired, stratified or unmatched trial, or the size that it needs.

    Give a `pilot`, or else `cluster_size`, `icc`, and `sd` (or `family` and `baseline`). With a
    pilot, the result's `inputs["from_pilot"]` holds the figures that it supports, as those
    keywords.

    Parameters
    ----------
    pairs : int or list of int, optional
        The numbers of pairs to try. Each gives a row of the table for each analysis.
    {options}

    Returns
    -------
    PlanningResult

    Examples
    --------
    >>> import paircal
    >>> trial = {"effect": 0.4, "sd": 1, "icc": 0.05, "cluster_size": 30}
    >>> paircal.power([6, 12], **trial).table[["pairs", "power", "detectable"]].round(2)
       pairs  power  detectable
    0      6   0.50        0.58
    1     12   0.88        0.36
    >>> paircal.power(strata="1+1", solve="clusters", **trial).table["strata"].item()
    '10+10'
    """
    question, level = Question.take(given | {"pairs": pairs}), Settings.take(given).level
    names = ["outcome", *(option.name for option in STATED)]
    inputs = {name: v for name, v in given.items() if name in names and v is not None}
    if question.pilot is None:
        basis = stated(inputs, question)
    elif replaced := [mention(name) for name in inputs if name not in (*CHANGEABLE, "outcome")]:
        raise InputError(
            f"A {mention('pilot')} stands in for {listed(replaced)}. Give one or the other."
        )
    else:
        changes = {name: inputs[name] for name in CHANGEABLE if name in inputs}
        basis = from_pilot(_pilot(question.pilot, question.outcome), changes, question)
    result = power_table(Calculation(question, level, basis), inputs)
    if given.get("out") is not None:
        result.save(given["out"])
    return result


def _pilot(pilot: Any, outcome: str | None) -> Content:
    from paircal.pipelines.api.loading import load

    loaded = pilot if isinstance(pilot, Result | PlanResult) else load(pilot)
    if isinstance(loaded, Result):
        if outcome is not None:
            raise InputError(
                f"{mention('outcome')} picks one of a plan's outcomes, but this pilot has only one."
            )
        return loaded._saved()
    if outcome not in loaded.results:
        raise InputError(
            f"The pilot is a plan. Pick one of {listed(loaded.results, 30)} with "
            f"{mention('outcome')}."
        )
    return loaded.results[outcome]._saved()


@public(SIMULATE)
def simulate(scenario: PathLike | None = None, **given: Any) -> PlanningResult:
    """Measure each method's bias, coverage, rejection rate and variance on synthetic trials.

    A scenario's key that is given here replaces the file's. A list makes a cell for each value.
    The numbers do not depend on the workers.

    Parameters
    ----------
    scenario : str or path, optional
        A TOML file of the keys below. Without one, give them as keywords.
    {options}

    Returns
    -------
    PlanningResult

    Examples
    --------
    A real study needs a thousand replicates or more.

    >>> import paircal
    >>> study = paircal.simulate(
    ...     pairs=6, effect=[0, 0.5], methods="mean", replicates=10, workers=1, progress=False
    ... )
    >>> study.table[["analysis", "method", "truth"]]
         analysis method  truth
    0       crude   mean    0.0
    1  calibrated   mean    0.0
    2       crude   mean    0.5
    3  calibrated   mean    0.5
    """
    file = None if scenario is None else as_path(scenario)
    table = read_toml(file) if file else {}
    names = [option.name for option in SCENARIO_FILE]
    keys = {name: value for name, value in given.items() if name in names}
    keys = {k: v for k, v in table.items() if k.replace("-", "_") not in keys} | keys
    with speaking("keys", file.name) if file else speaking():
        grid = read_grid({key: value for key, value in keys.items() if value is not None})
    beside = file and file.with_name(f"{file.name}.progress")
    running = Running.take(given)
    progress = given.get("progress") is None or bool(given["progress"])
    return run_grid(grid, running, running.checkpoint or beside, given.get("out"), progress)


@public(GENERATE)
def generate_trial(**given: Any) -> tuple[pd.DataFrame, float]:
    """Draw one synthetic trial, with the effect that it truly has.

    Parameters
    ----------
    {options}

    Returns
    -------
    trial : pandas.DataFrame
        With the columns pair (or stratum), cluster, arm, participants' covariates x1, x2…,
        clusters' covariates z1, z2… and synthetic_outcome.
    truth : float
        The effect in the population that the pairs were drawn from, for `scale` and `weights`.

    Examples
    --------
    >>> import paircal
    >>> trial, truth = paircal.generate_trial(pairs=8, cluster_size=20, effect=0.5)
    >>> len(trial), truth
    (320, 0.5)
    """
    keys = ScenarioKeys.take(given)
    keys.check_size()
    scenario, settings = keys.scenario, Settings.take(given)
    truth = true_effect(scenario, settings.estimand)
    trial = pd.DataFrame(generate(scenario, np.random.default_rng(settings.seed)))
    return trial, float(np.exp(truth) if settings.estimand.scale.is_ratio else truth)
