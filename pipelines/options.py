"""The options of an analysis, checked once for the command, Python and plans alike."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from paircal.models.errors import InputError
from paircal.models.estimand import CONTRASTS, SCALES, WEIGHTS, Estimand
from paircal.models.families import FAMILIES
from paircal.models.pooling.sign_flips import DEFAULT_DRAWS
from paircal.models.priors import DEFAULT_PRIOR, EffectPrior, Prior, parse_effect_prior, parse_prior
from paircal.models.sampler_settings import SamplerSettings
from paircal.pipelines.notes import listed, suggestion

_Group = TypeVar("_Group")


def flag(name: str) -> str:
    """An option's name as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def check_choice(name: str, value: object, accepted: Collection[str]) -> str:
    """Return the accepted word that `value` is, or say what is accepted."""
    word = str(value).strip().lower()
    if word not in accepted:
        raise InputError(
            f"{flag(name)} cannot be '{value}'.{suggestion(word, accepted)} "
            f"Accepted: {', '.join(accepted)}."
        )
    return word


def check_whole(name: str, value: Any, least: int, most: int) -> int:
    """Return `value` as an integer within bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"{flag(name)} must be a whole number from {least:,} to {most:,}, not {value!r}."
        )
    return int(value)


def as_names(value: str | Iterable[object] | None) -> tuple[str, ...]:
    """Read "a,b" or a list as names, without repeats."""
    if value is None:
        return ()
    words = (
        value
        if isinstance(value, Iterable) and not isinstance(value, str)
        else str(value).split(",")
    )
    return tuple(dict.fromkeys(filter(None, (str(word).strip() for word in words))))


@dataclass
class Columns:
    """What each column of a participant-level table means."""

    outcome: str
    arm: str
    pair: str
    cluster: str | None = None
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    formula: str | None = None
    family: str = "gaussian"
    trials: str | None = None
    exposure: str | None = None
    population: str | None = None
    imputation: str | None = None
    control: str | None = None
    intervention: str | None = None
    event: str | None = None

    def __post_init__(self) -> None:
        self.covariates, self.categorical = as_names(self.covariates), as_names(self.categorical)
        for name, value in vars(self).items():
            if value is not None and name not in ("covariates", "categorical"):
                if isinstance(value, Iterable) and not isinstance(value, str):
                    raise InputError(f"{flag(name)} takes one name, not a {type(value).__name__}.")
                setattr(self, name, str(value))
        self.family = check_choice("family", self.family, FAMILIES)
        for name, family in (("trials", "binomial"), ("exposure", "poisson")):
            if getattr(self, name) and self.family != family:
                raise InputError(f"{flag(name)} needs --family {family}, not {self.family}.")
        if self.event is not None and (self.trials or self.family == "poisson"):
            raise InputError("--event names one of two outcomes, so it does not go with counts.")

    @property
    def roles(self) -> dict[str, str]:
        """The single columns that were named, by option."""
        options = (
            "outcome",
            "arm",
            "pair",
            "cluster",
            "trials",
            "exposure",
            "population",
            "imputation",
        )
        return {name: getattr(self, name) for name in options if getattr(self, name) is not None}


@dataclass
class Settings:
    """What to estimate, by which methods, and how to sample."""

    contrast: str | None = None
    scale: str = "difference"
    weights: str = "pairs"
    methods: tuple[str, ...] = ()
    prior: Prior = field(default=DEFAULT_PRIOR)
    effect_prior: EffectPrior | None = None
    level: float = 0.95
    seed: int = SamplerSettings.seed
    permutations: int = DEFAULT_DRAWS
    sampling: bool = True
    draws: int = SamplerSettings.draws
    tune: int = SamplerSettings.tune
    chains: int = SamplerSettings.chains
    progress: bool = True

    def __post_init__(self) -> None:
        if self.contrast is not None:
            self.contrast = check_choice("contrast", self.contrast, CONTRASTS)
        self.scale = check_choice("scale", self.scale, SCALES)
        self.weights = check_choice("weights", self.weights, WEIGHTS)
        self.methods = as_names(self.methods)
        self.prior = parse_prior(self.prior)
        self.effect_prior = parse_effect_prior(self.effect_prior)
        if not isinstance(self.level, Real) or not 0 < self.level <= 0.999999:
            raise InputError(
                f"--level must be a number between 0 and 1, such as 0.95, not {self.level!r}."
            )
        self.level = float(self.level)
        self.seed = check_whole("seed", self.seed, 0, 2**63 - 1)
        self.permutations = check_whole("permutations", self.permutations, 99, 10**7)
        self.draws = check_whole("draws", self.draws, 10, 10**6)
        self.tune = check_whole("tune", self.tune, 0, 10**6)
        # R-hat compares chains, so one chain could never be shown to have converged.
        self.chains = check_whole("chains", self.chains, 2, 64)
        for name in ("sampling", "progress"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")

    @property
    def estimand(self) -> Estimand:
        """The scale, weights and sign."""
        return Estimand(self.scale, self.weights, self.contrast or Estimand.contrast)

    @property
    def sampler(self) -> SamplerSettings:
        """The sampler's share of the settings."""
        return SamplerSettings(self.draws, self.tune, self.chains, self.seed)


def option_names(*groups: Any) -> list[str]:
    """The keywords that these groups of options accept."""
    return [option.name for group in groups for option in fields(group)]


def check_known(options: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse a keyword that nothing would read."""
    for name in options:
        if name not in known:
            raise InputError(f"'{name}' is not an option of {where}.{suggestion(name, known)}")


def take(group: type[_Group], options: Mapping[str, Any]) -> _Group:
    """Make one group of options from the keywords that belong to it. None means the default."""
    declared = fields(group)  # type: ignore[arg-type]
    given = {f.name: options[f.name] for f in declared if options.get(f.name) is not None}
    absent = [flag(f.name) for f in declared if f.default is MISSING and f.name not in given]
    if absent:
        raise InputError(f"{listed(absent)} must be given.")
    return group(**given)


def as_json(*groups: Any) -> dict[str, Any]:
    """The options as plain values, for the record of a run."""

    def plain(value: Any) -> Any:
        if isinstance(value, Prior | EffectPrior):
            return str(value)
        return [plain(item) for item in value] if isinstance(value, tuple) else value

    return {
        name: plain(value)
        for group in groups
        for name, value in vars(group).items()
        if name != "progress"
    }
