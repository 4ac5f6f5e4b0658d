"""A simulation study as its scenario file describes it: a grid of cells, each checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from paircal.models.estimators.stratified import StratifiedDesign
from paircal.models.planning.alternatives import ALTERNATIVES, MIXED_MODEL, why_unavailable
from paircal.models.planning.generator import true_effect
from paircal.models.planning.scenario import Scenario
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.bayesian_limits import TWO_LEVEL_BAYES, why_no_bayes
from paircal.pipelines.analysis.methods import METHODS, choose_methods
from paircal.pipelines.analysis.mixed_comparison import why_no_mixed_model
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.planning_options import OF_CELL, SCENARIO, SCENARIO_FILE, Repeating
from paircal.pipelines.spec.scenario_options import ScenarioKeys
from paircal.pipelines.spec.toml_files import check_format, keywords
from paircal.pipelines.spec.values import as_names, check_choice
from paircal.pipelines.wording import listed

_SCENARIO_KEYS = [option.name for option in SCENARIO]
_CELL_KEYS = [option.name for option in OF_CELL]
_MOST_CELLS = 1_000


@dataclass(frozen=True)
class Cell:
    """One scenario and how to analyse it: all that a worker needs to run its replicates."""

    scenario: Scenario
    options: tuple[tuple[str, Any], ...]
    methods: tuple[str, ...]
    seed: int

    @property
    def settings(self) -> Settings:
        """The analysis options."""
        return Settings(**dict(self.options)).for_scheme(self.scenario.scheme)

    @property
    def analyses(self) -> list[str]:
        """The analyses that the scenario's covariates give."""
        analyses = ["crude"]
        if self.scenario.covariates:
            analyses.append("calibrated")
        if self.scenario.cluster_covariates:
            analyses.append("adjusted")
        return analyses

    @property
    def reported(self) -> list[tuple[str, str]]:
        """Each reported analysis and method. Variances are compared with the first."""
        estimand, scheme = self.settings.estimand, self.scenario.scheme
        ours = [
            (a, m)
            for a in self.analyses
            for m in self.methods
            if m in METHODS
            and a in METHODS[m].analyses
            and not METHODS[m].lacks(a, estimand, scheme)
        ]
        return ours + [("alternative", name) for name in self.methods if name in ALTERNATIVES]


@dataclass(frozen=True)
class Grid:
    """The cells, the values that set each apart, and the number of replicates of each."""

    cells: list[Cell]
    varied: list[dict[str, Any]]
    replicates: int
    keys: dict[str, Any]
    notes: list[Note]


def read_grid(table: Mapping[str, Any]) -> Grid:
    """Check every key and every cell. A key with a list of values makes a cell for each."""
    check_format(table, "scenario")
    keys = keywords(table, [option.name for option in SCENARIO_FILE])
    replicates, seed = (
        Repeating.take(keys).replicates,
        Settings.take({"seed": keys.get("seed")}).seed,
    )
    methods, notes = _methods(keys.get("methods"), paired=keys.get("strata") is None)
    given = {key: value for key, value in keys.items() if key in _CELL_KEYS}
    lists = {
        key: list(value) for key, value in given.items() if isinstance(value, list | tuple | range)
    }
    if not 0 < math.prod(map(len, lists.values())) <= _MOST_CELLS:
        raise InputError(
            f"The lists in {listed(map(mention, lists))} must make 1 to {_MOST_CELLS:,} cells."
        )
    varied = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    named = keys.get("methods") is not None
    cells = [_cell(given | values, methods, named, seed) for values in varied]
    record = given | lists | {"methods": list(methods), "replicates": replicates, "seed": seed}
    return Grid(cells, varied, replicates, record, notes)


def _methods(named: Any, paired: bool) -> tuple[tuple[str, ...], list[Note]]:
    if named is None:
        methods = [name for name, method in METHODS.items() if not method.sampled]
        if not paired:
            unsupported = StratifiedDesign.unsupported_methods
            return tuple(name for name in methods if name not in unsupported), []
        absent = {name: why for name in ALTERNATIVES if (why := why_unavailable(name))}
        notes = [Kind.not_installed.note(f"Left out: {why}") for why in absent.values()]
        return (*methods, *(name for name in ALTERNATIVES if name not in absent)), notes
    methods = [
        check_choice(mention("methods"), name, [*METHODS, *ALTERNATIVES])
        for name in as_names(named)
    ]
    for name in methods:
        if name in ALTERNATIVES and name != MIXED_MODEL and not paired:
            raise InputError(f"{name}, in {mention('methods')}, needs {mention('pairs')}.")
        if name in ALTERNATIVES and (why := why_unavailable(name)):
            raise InputError(f"In {mention('methods')}, {why}")
    return tuple(name for name in (*METHODS, *ALTERNATIVES) if name in ("mean", *methods)), []


def _cell(values: dict[str, Any], methods: tuple[str, ...], named: bool, seed: int) -> Cell:
    keys = ScenarioKeys.take(values)
    keys.check_size()
    keys.check_df()
    scenario = keys.scenario
    cell = Cell(
        scenario,
        tuple((key, values[key]) for key in _CELL_KEYS if key in values.keys() - _SCENARIO_KEYS),
        methods,
        seed,
    )
    true_effect(scenario, cell.settings.estimand)
    if "bayes_regression" in methods and not scenario.covariates:
        raise InputError(
            f"{mention('methods')} names bayes_regression, but {mention('covariates')} is 0."
        )
    if not named:
        cell = replace(cell, methods=tuple(name for name in methods if _applies(name, cell)))
    settings = replace(cell.settings, methods=tuple(n for n in cell.methods if n in METHODS))
    choose_methods(settings, cell.analyses, scenario.scheme, scenario.distribution)
    if reason := next(filter(None, (_not_covering(name, cell) for name in cell.methods)), None):
        raise InputError(f"{reason} Or leave it out of {mention('methods')}.")
    return cell


def _applies(name: str, cell: Cell) -> bool:
    if name not in METHODS:
        return not _not_covering(name, cell)
    method = METHODS[name]
    if set(method.analyses).isdisjoint(cell.analyses) or _not_covering(name, cell):
        return False
    return method.runs_unasked(cell.settings)


def _not_covering(name: str, cell: Cell) -> str | None:
    if name == MIXED_MODEL:
        return why_no_mixed_model(cell.settings.estimand.scale, cell.scenario.distribution)
    if name not in TWO_LEVEL_BAYES:
        return None
    return why_no_bayes(cell.settings.estimand, cell.scenario.scheme)
