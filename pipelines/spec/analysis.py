"""The options of an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from paircal.models.errors import InputError
from paircal.models.estimand import CONTRASTS, Estimand
from paircal.models.families import FAMILIES, Family
from paircal.models.mentions import mention
from paircal.models.pooling.sign_flips import DEFAULT_DRAWS
from paircal.models.priors import DEFAULT_PRIOR, EffectPrior, Prior, parse_effect_prior, parse_prior
from paircal.models.sampler_settings import SamplerSettings
from paircal.models.scales import DIFFERENCE, SCALES
from paircal.models.weightings import PAIRS, WEIGHTINGS
from paircal.pipelines.spec.declaring import REQUIRED, Options, declared, option
from paircal.pipelines.spec.reading import ReadOptions
from paircal.pipelines.spec.selection import Selection
from paircal.pipelines.spec.values import (
    COLUMN,
    COLUMNS,
    LABEL,
    NAMES,
    SWITCH,
    TERMS,
    PathLike,
    ValueType,
    choice,
    number,
    path,
    text,
    whole,
)


def read_priors(flag: str, given: Any) -> tuple[Prior, ...]:
    """Read one prior or several, without repeats."""
    specs = given if isinstance(given, list | tuple) else [given]
    priors = tuple(dict.fromkeys(parse_prior(spec) for spec in specs))
    if len({str(each) for each in priors}) < len(priors):
        raise InputError("Two different priors have the same name. Rename one.")
    return priors


_PRIOR = ValueType(str | Prior, "SPEC", lambda flag, v: parse_prior(v))
_PRIORS = ValueType(str | Prior | Sequence[str | Prior], "SPEC", read_priors, list[str])
_EFFECT_PRIOR = ValueType(str, "SPEC", lambda flag, spec: parse_effect_prior(spec))
_LEVEL = number("SHARE", "a number between 0 and 1, such as 0.95", lambda x: 0 < x <= 0.999999)
_COLUMN_OR_VALUES = ValueType(Any, "COL")


@dataclass(frozen=True)
class Columns(Options):
    """What each column of a participant-level table means."""

    panel = "Columns"

    outcome: str = option(REQUIRED, COLUMN, "The column of outcomes.")
    arm: str = option(REQUIRED, COLUMN, "The column of arms.")
    pair: str = option(REQUIRED, COLUMN, "The column of pairs.")
    cluster: str | None = option(
        None, COLUMN, "The column of clusters. Without it, each arm of a pair is one cluster."
    )
    covariates: tuple[str, ...] = option((), COLUMNS, "Participants' columns to calibrate on.")
    categorical: tuple[str, ...] = option((), COLUMNS, "Covariates whose numbers are codes.")
    formula: str | None = option(
        None, text("TERMS"), 'Transformed covariates, such as "bs(age, df=4) + sex".'
    )
    cluster_covariates: tuple[str, ...] = option(
        (), TERMS, 'What to adjust for that describes whole clusters, such as "region,log(size)".'
    )
    subgroups: tuple[str, ...] = option((), COLUMNS, "Columns to give the effect within levels of.")
    family: str = option("gaussian", choice(FAMILIES), "The kind of outcome.")
    trials: str | None = option(None, COLUMN, "Each row holds its events out of this many.")
    exposure: str | None = option(None, COLUMN, "Time at risk, for rates.")
    population: str | None = option(None, COLUMN, "How many people the row's cluster serves.")
    imputation: str | None = option(None, COLUMN, "The imputation's number, in stacked data.")
    control: str | None = option(None, LABEL, "The control arm's label.")
    intervention: str | None = option(None, LABEL, "The intervention arm's label.")
    event: str | None = option(None, LABEL, "Which of the outcome's two labels is the event.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for family in FAMILIES.values():
            name = family.denominator
            if name and getattr(self, name) and name != self.distribution.denominator:
                raise InputError(
                    f"{mention(name)} needs {mention('family', family.name)}, not {self.family}."
                )
        if self.event is not None and (self.trials or self.distribution.counts_events):
            raise InputError(
                f"{mention('event')} names one of two outcomes, so it does not go with counts."
            )

    @property
    def distribution(self) -> Family:
        """The family that `family` names."""
        return FAMILIES[self.family]

    @property
    def roles(self) -> dict[str, str]:
        """The single columns that were named, by option."""
        named = {o.name: getattr(self, o.name) for o in self.declared() if o.value is COLUMN}
        return {role: name for role, name in named.items() if name is not None}


@dataclass(frozen=True)
class SummaryColumns(Options):
    """Columns of a table with one row a pair, or in Python the numbers themselves."""

    panel = "Pair summaries"

    estimate: Any = option(None, ValueType(str, "COL"), "The column of pair differences.")
    se: Any = option(None, _COLUMN_OR_VALUES, "Their standard errors.")
    variance: Any = option(
        None, _COLUMN_OR_VALUES, f"Their variances, in place of {mention('se')}."
    )
    covariance: Any = option(
        None, ValueType(Any, "FILE"), f"Their covariance matrix, in place of {mention('se')}."
    )
    pair: Any = option(None, _COLUMN_OR_VALUES, "The pairs' labels.")
    cluster_covariates: tuple[str, ...] = option(
        (), TERMS, "Columns of within-pair differences to adjust for."
    )


@dataclass(frozen=True)
class Settings(Options):
    """What to estimate, by which methods, and how to sample."""

    panel = "Methods"

    contrast: str | None = option(
        None,
        choice(CONTRASTS),
        "The sign, by default intervention-control. For pair summaries it names the direction "
        "that they already have.",
    )
    scale: str = option(DIFFERENCE.name, choice(SCALES), "How arms are compared.", "Estimand")
    weights: str = option(PAIRS.name, choice(WEIGHTINGS), "What is averaged over.", "Estimand")
    slopes: str = option(
        "common",
        choice(("common", "by-arm")),
        "The calibration regression's slopes. Those by arm are safer when many outcomes are "
        "missing.",
        "Estimand",
    )
    within_variance: str | None = option(
        None,
        choice(("own", "pooled")),
        "The clusters' variance in the two-level rows. By default their own, unless one has no "
        "events or only events.",
        "Estimand",
    )
    methods: tuple[str, ...] = option(
        (), replace(NAMES, choices=("joint",)), "Only these rows. joint runs only when named."
    )
    prior: Prior = option(DEFAULT_PRIOR, _PRIOR, "The prior on τ.")
    effect_prior: EffectPrior | None = option(None, _EFFECT_PRIOR, "flat (default) or normal:M,S.")
    level: float = option(0.95, _LEVEL, "The intervals' level.")
    seed: int = option(
        SamplerSettings.seed, whole(0, 2**63 - 1), "One seed gives one set of numbers.", "Sampling"
    )
    permutations: int = option(
        DEFAULT_DRAWS, whole(99, 10**7), "Random sign flips, where there are too many to list."
    )
    sampling: bool = option(
        True,
        SWITCH,
        f"With {mention('sampling', False)}, all but MCMC runs and PyMC is not imported.",
        "Sampling",
    )
    draws: int = option(SamplerSettings.draws, whole(10, 10**6), "Draws a chain.", "Sampling")
    tune: int = option(SamplerSettings.tune, whole(0, 10**6), "Warm-up draws a chain.", "Sampling")
    # R-hat compares chains, so one chain could never be shown to have converged.
    chains: int = option(SamplerSettings.chains, whole(2, 64), "Chains a model.", "Sampling")
    progress: bool = option(True, SWITCH, "Whether to show progress on standard error.", panel="")

    @property
    def estimand(self) -> Estimand:
        """The scale, weights and sign."""
        return Estimand.named(self.scale, self.weights, self.contrast)

    @property
    def slopes_by_arm(self) -> bool:
        """Whether each arm has slopes of its own."""
        return self.slopes == "by-arm"

    @property
    def sampler(self) -> SamplerSettings:
        """The sampler's share of the settings."""
        return SamplerSettings(self.draws, self.tune, self.chains, self.seed)


@dataclass(frozen=True)
class Variations(Options):
    """What a sensitivity analysis tries."""

    panel = "Sensitivity"

    prior: tuple[Prior, ...] = option(
        (),
        _PRIORS,
        "One or more priors on τ. The first is the baseline of every other variation. By default, "
        "a set scaled to the data.",
    )
    threshold: float | None = option(
        None,
        number("D", "a finite number"),
        "A difference that would matter. Each row gives the probability of one beyond it.",
    )


@dataclass(frozen=True)
class Saving(Options):
    """Where a result goes."""

    panel = "Output"

    out: PathLike | None = option(
        None, path("DIR"), "A folder to save the result in. It is checked before the work starts."
    )


@dataclass(frozen=True)
class Exporting(Options):
    """Which parts of a report become files of their own."""

    panel = "Files in DIR/export"

    tables: tuple[str, ...] = option((), NAMES, "csv, latex or docx.")
    figures: tuple[str, ...] = option((), NAMES, "pdf, svg or png.")


ANALYZE = declared(Columns, Selection, Settings, ReadOptions)
POOL = declared(SummaryColumns, Settings, ReadOptions)
# It takes the columns of either, so none is required.
SENSITIVITY = [
    replace(each, default=None) if each.default is REQUIRED else each
    for each in declared(Variations, Columns, Selection, SummaryColumns, Settings, ReadOptions)
]
SAVING = declared(Saving)
