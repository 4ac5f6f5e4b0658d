"""The options of a simulation study and of a power calculation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from paircal.models.priors.prior import Prior
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.spec.analysis_options import METHOD_NAMES, SAVING, Settings, methods_help
from paircal.pipelines.spec.declaring import Option, Options, declared, option
from paircal.pipelines.spec.scenario_options import (
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    ScenarioKeys,
    read_layout,
)
from paircal.pipelines.spec.values import PathLike, ValueType, as_names, choice, path, text, whole

_SETTINGS = {each.name: each for each in Settings.declared()}
SCENARIO = declared(ScenarioKeys)
# The names in `ALTERNATIVES`, which is too slow to import for the help. A test compares the two.
ALTERNATIVE_NAMES = ("mixed_model", "unmatched", "fixed_by_cluster", "fixed_by_pair")


def _pair_counts(flag: str, given: Any) -> tuple[int, ...]:
    if not (words := as_names(given)):
        raise InputError(f"{flag} must list numbers of pairs, such as 6,8,10.")
    check = whole(2, MAX_PAIRS).check
    return tuple(sorted({check(flag, int(w) if w.isdecimal() else w) for w in words}))


def _layouts(flag: str, given: Any) -> tuple[tuple[tuple[int, int], ...], ...]:
    several = given if isinstance(given, list | tuple) else [given]
    layouts = dict.fromkeys(read_layout(flag, each) for each in several)
    return tuple(sorted(layouts, key=lambda layout: sum(map(sum, layout))))


@dataclass(frozen=True)
class Question(Options):
    """What a power calculation asks."""

    panel = "The question"

    pairs: tuple[int, ...] = option(
        (),
        ValueType(int | str | Iterable[int], "6,8,10", _pair_counts),
        "The numbers of pairs to try. Each gives a line of the table.",
    )
    strata: tuple[tuple[tuple[int, int], ...], ...] = option(
        (),
        ValueType(str | Sequence[str], "LAYOUT", _layouts, list[str], repeated=True),
        'In place of pairs, the strata with their control + intervention clusters, such as "3 of '
        '7+7". One stratum, such as "12+12", is an unmatched trial. There can be several to try.',
    )
    solve: str | None = option(
        None,
        choice(("clusters", "cluster-size")),
        f"Find the least that reaches {mention('power')}: the number of pairs or the multiple of "
        "the layout, or the clusters' size.",
    )
    effect: float | None = option(
        None,
        replace(FINITE, placeholder="D"),
        f"The effect to detect: a difference, or a ratio if {mention('scale')} or the pilot has "
        "one. Without it, only the smallest detectable effect is given.",
    )
    power: float = option(
        0.8, ValueType(float, "SHARE", typed_as=float), "The power that is wanted."
    )
    margin: float | None = option(
        None,
        replace(FINITE, placeholder="M"),
        "The effect that would be unacceptably worse. The power is then to show non-inferiority, "
        f"if the true effect is {mention('effect')} or by default none.",
    )
    effect_prior: Prior | None = option(
        None,
        _SETTINGS["effect_prior"].value,
        "A prior on the effect, or on a ratio's log, such as normal:3,1. It adds the assurance, "
        "which is the power averaged over it.",
    )
    pilot: Any = option(
        None,
        ValueType(Any, "DIR"),
        "An earlier result, whose pairs' variation stands in for all but "
        f"{mention('cluster_size')} and {mention('matching_correlation')}.",
        "The trial",
    )
    outcome: str | None = option(
        None,
        text("NAME"),
        "Which outcome to plan for, if the pilot is a plan's results.",
        "The trial",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        pairs, strata = mention("pairs"), mention("strata")
        if self.pairs and self.strata:
            raise InputError(f"Give {pairs} or {strata}, not both.")
        if not (self.pairs or self.strata or self.solve == "clusters"):
            raise InputError(f"Give {pairs} or {strata}, or else {mention('solve', 'clusters')}.")
        if self.solve and self.effect is None and self.margin is None:
            raise InputError(f"{mention('solve')} needs the {mention('effect')} to detect.")


@dataclass(frozen=True)
class PowerKeys(Options):
    """What only a power calculation can be told of a trial."""

    panel = "The trial"

    scale: str = option(
        DIFFERENCE.name,
        choice([name for name, scale in SCALES.items() if not scale.averages_logs]),
        "Whether the arms' means are subtracted or divided. By default, a difference.",
    )
    between_cv: float | None = option(
        None,
        replace(NOT_NEGATIVE, placeholder="K"),
        f"In place of {mention('icc')}, Hayes and Moulton's k: the sd of an arm's true cluster "
        "means over their mean.",
    )
    person_time: float | None = option(
        None,
        replace(POSITIVE, placeholder="Y"),
        f"For a rate, a whole cluster's person-time in place of {mention('cluster_size')}. "
        f"{mention('baseline')} is then the control arm's events in one unit of it.",
    )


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
        path("FOLDER"),
        "Where progress is kept, so that a study can resume. By default beside the scenario file, "
        "and nowhere if there is none.",
    )


@dataclass(frozen=True)
class Repeating(Options):
    """The keys of a scenario file that hold for all its cells."""

    panel = ""

    replicates: int = option(
        1000,
        whole(2, 10**7),
        "Trials in each cell. With 1,000, a coverage of 95% has a Monte Carlo error of 0.7 points.",
        "Running",
    )
    format: int = option(
        1,
        ValueType(int, "N"),
        "The version of the scenario file's format. One that is too new is refused.",
    )


def _unset(options: Iterable[Option]) -> list[Option]:
    """The same options, where leaving one out is not the same as giving its default."""
    return [replace(each, default=None) for each in options]


def _or_list(each: Option) -> Option:
    kind: Any = each.value.annotation
    return replace(each, value=replace(each.value, annotation=kind | Sequence[kind]), panel="")


_OF_GENERATOR = [
    "pairs",
    "strata",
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
    "as_published",
    "within_variance",
    "two_level_scale",
    "level",
    "prior",
    "effect_prior",
    "permutations",
    "draws",
    "tune",
    "chains",
]
STATED = _unset(e for e in [*SCENARIO, *declared(PowerKeys)] if e.name not in _OF_GENERATOR)
POWER = [*Question.declared(), replace(_SETTINGS["level"], panel=Question.panel), *STATED, *SAVING]
# A list of values for one of these makes a cell for each.
OF_CELL = [_or_list(each) for each in (*SCENARIO, *map(_SETTINGS.__getitem__, _OF_ANALYSIS))]
_METHODS_HELP = methods_help(
    [*METHOD_NAMES, *ALTERNATIVE_NAMES],
    "those that analyze would run without sampling, and the alternatives",
)
_OF_STUDY = [
    replace(_SETTINGS["seed"], panel="Running"),
    replace(_SETTINGS["methods"], help=_METHODS_HELP, panel=""),
]
SCENARIO_FILE = _unset([*Repeating.declared(), *_OF_STUDY, *OF_CELL])
SIMULATE = [*Running.declared(), *SAVING, _SETTINGS["progress"], *SCENARIO_FILE]
GENERATE = [*(_SETTINGS[name] for name in ("seed", "scale", "weights")), *SCENARIO]
