"""The options of a simulation study and of a power calculation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, make_dataclass, replace
from typing import Any

from paircal.models.errors import InputError
from paircal.models.mentions import mention
from paircal.models.simulation.scenario import Scenario
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.spec.analysis import SAVING, Settings
from paircal.pipelines.spec.declaring import REQUIRED, Option, Options, declared, option
from paircal.pipelines.spec.values import PathLike, ValueType, as_names, path, text, whole

_SETTINGS = {each.name: each for each in Settings.declared()}


def _scenario_field(each: Any) -> tuple[str, Any, Any]:
    kind = each.type if each.type in (int, str) else float
    value = ValueType(kind, {int: "N", str: "NAME"}.get(kind, "X"), typed_as=kind)
    return each.name, each.type, option(each.default, value, each.metadata["meaning"], "The trial")


# A scenario declares and checks its own keys. This group lets flags and keywords come from them.
_ScenarioKeys = make_dataclass(
    "ScenarioKeys", map(_scenario_field, fields(Scenario)), bases=(Options,), frozen=True
)
SCENARIO = declared(_ScenarioKeys)


def _pair_counts(flag: str, given: Any) -> tuple[int, ...]:
    if not (words := as_names(given)):
        raise InputError(f"{flag} must list numbers of pairs, such as 6,8,10.")
    check = whole(2, MAX_PAIRS).check
    return tuple(sorted({check(flag, int(w) if w.isdecimal() else w) for w in words}))


@dataclass(frozen=True)
class Question(Options):
    """What a power calculation asks."""

    panel = "The question"

    pairs: tuple[int, ...] = option(
        REQUIRED, ValueType(int | str | Iterable[int], "6,8,10", _pair_counts), "Numbers of pairs."
    )
    effect: float | None = option(
        None,
        ValueType(float, "D", typed_as=float),
        "The effect to detect: a difference, or a ratio if the pilot's was. Without it, only the "
        "smallest detectable effect is given.",
    )
    power: float = option(
        0.8, ValueType(float, "SHARE", typed_as=float), "The power that makes an effect detectable."
    )
    pilot: Any = option(
        None,
        ValueType(Any, "DIR"),
        "An earlier result, whose pairs' variation stands in for all but "
        f"{mention('cluster_size')} and {mention('matching_correlation')}.",
        "The trial",
    )
    outcome: str | None = option(None, text("NAME"), "Which, if the pilot is a plan.", "The trial")


@dataclass(frozen=True)
class Running(Options):
    """How a simulation study is run."""

    panel = "Running"

    workers: int | None = option(
        None, whole(1, 1024), "Processes on this machine; one a core by default."
    )
    scheduler: str | None = option(None, text("ADDRESS"), "A Dask scheduler to run on instead.")
    checkpoint: PathLike | None = option(
        None,
        path("FILE"),
        "Where progress is kept, so that a study can resume. By default beside the scenario file, "
        "and nowhere if there is none.",
    )


@dataclass(frozen=True)
class Repeating(Options):
    """The keys of a scenario file that hold for all its cells."""

    panel = ""

    replicates: int = option(1000, whole(2, 10**7), "Trials in each cell.", "Running")
    format: int = option(1, ValueType(int, "N"), "The scenario's format.")


def _unset(options: Iterable[Option]) -> list[Option]:
    """The same options, where leaving one out is not the same as giving its default."""
    return [replace(each, default=None) for each in options]


def _or_list(each: Option) -> Option:
    kind: Any = each.value.annotation
    return replace(each, value=replace(each.value, annotation=kind | Sequence[kind]), panel="")


_OF_GENERATOR = [
    "pairs",
    "size_correlation",
    "effect",
    "effect_by_size",
    "curvature",
    "slope_sd",
    "cluster_covariate_skew",
    "missing_covariates",
]
_OF_ANALYSIS = [
    "scale",
    "weights",
    "within_variance",
    "level",
    "prior",
    "effect_prior",
    "permutations",
    "draws",
    "tune",
    "chains",
]
STATED = _unset(each for each in SCENARIO if each.name not in _OF_GENERATOR)
POWER = [*Question.declared(), replace(_SETTINGS["level"], panel=Question.panel), *STATED, *SAVING]
# A list of values for one of these makes a cell for each.
OF_CELL = [_or_list(each) for each in (*SCENARIO, *map(_SETTINGS.__getitem__, _OF_ANALYSIS))]
_OF_STUDY = [replace(_SETTINGS["seed"], panel="Running"), replace(_SETTINGS["methods"], panel="")]
SCENARIO_FILE = _unset([*Repeating.declared(), *_OF_STUDY, *OF_CELL])
SIMULATE = [*Running.declared(), *SAVING, _SETTINGS["progress"], *SCENARIO_FILE]
GENERATE = [*(_SETTINGS[name] for name in ("seed", "scale", "weights")), *SCENARIO]
