"""What an analysis estimates and how, and all the options of each function."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.sign_flips import DEFAULT_DRAWS
from paircal.models.priors.prior import Prior
from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.models.priors.specs import (
    TAU_FORMS,
    parse_effect_prior,
    parse_prior,
    read_model_priors,
)
from paircal.models.sampling.sampler_settings import SAMPLERS, SamplerSettings
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import CONTRASTS, Estimand
from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.models.trial.schemes import Scheme
from paircal.models.trial.weightings import CLUSTER_SIZE, PAIRS, WEIGHTINGS
from paircal.pipelines.spec.column_options import Columns, SummaryColumns
from paircal.pipelines.spec.declaring import REQUIRED, Option, Options, declared, option
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.spec.values import (
    NAMES,
    SWITCH,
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


def read_effect_priors(flag: str, given: Any) -> tuple[Prior | None, ...]:
    """The same for priors on the effect."""
    specs = given if isinstance(given, list | tuple) else [given]
    return tuple(dict.fromkeys(parse_effect_prior(spec) for spec in specs))


def read_range(flag: str, given: Any) -> tuple[float, float]:
    """Read "A,B" or two numbers."""
    try:
        lower, upper = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise InputError(f"{flag} takes two finite numbers, such as -1,1, not {given!r}.")
    if lower >= upper:
        raise InputError(f"In {flag}, the first limit must be below the second, not {given!r}.")
    return lower, upper


_PRIOR = ValueType(Any, "SPEC", lambda flag, v: parse_prior(v))
_PRIORS = ValueType(Any, "SPEC", read_priors, list[str])
_EFFECT_PRIOR = ValueType(Any, "SPEC", lambda flag, spec: parse_effect_prior(spec))
_EFFECT_PRIORS = ValueType(Any, "SPEC", read_effect_priors, list[str])
_MODEL_PRIORS = ValueType(
    str | Sequence[str] | Mapping[str, Any],
    "NAME=SPEC",
    read_model_priors,
    list[str],
    repeated=True,
)
_DEGREES = number("NU", "above 1, for the effect to be a mean", lambda x: 1 < x < float("inf"))
HIGHEST_LEVEL = 0.999999
_LEVEL = number("SHARE", "a number between 0 and 1, such as 0.95", lambda x: 0 < x <= HIGHEST_LEVEL)
# The names in `METHODS`, for the help. That is in a higher layer, and a test compares the two.
METHOD_NAMES = (
    "mean",
    "mean_normal",
    "mean_permutation",
    "ml",
    "profile",
    "ml_permutation",
    "reml",
    "bayes_exact",
    "bayes",
    "bayes_regression",
    "joint",
)
_SUMMARY_METHOD_NAMES = tuple(
    name for name in METHOD_NAMES if name not in ("bayes_regression", "joint")
)


_USUAL = "mean, mean_permutation and the two-level Bayesian ones"


def read_models(flag: str, given: Any) -> dict[str, Callable[[Any], Any]]:
    """Check the names of a user's own models. Their functions are called later."""
    if not (isinstance(given, Mapping) and all(map(callable, given.values()))):
        raise InputError(
            f"{flag} takes a dict from names to Python functions, each of which builds a pm.Model."
        )
    for name in given:
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w-]*", name)):
            raise InputError(f"In {flag}, {name!r} is not a name of letters, digits, _ and -.")
        # A posterior is named for its method, for the regression, or in `sensitivity` for a prior.
        if name.lower() in (*METHOD_NAMES, "regression", "student-t", *TAU_FORMS):
            raise InputError(f"In {flag}, '{name}' is a name that paircal uses. Choose another.")
    return dict(given)


def methods_help(names: Sequence[str], default: str) -> str:
    """The help of `methods`, where these can be named."""
    return f"Give only these methods' estimates, from: {', '.join(names)}. By default, {default}."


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
    scale: str = option(
        DIFFERENCE.name,
        choice(SCALES),
        "Whether the arms' means are subtracted or divided.",
        "Estimand",
    )
    weights: str | None = option(
        None,
        choice(WEIGHTINGS),
        "Whose average effect is estimated. It matters if the effect depends on a cluster's size. "
        "By default pairs count equally, or in the other designs clusters do. With "
        f"{mention('row_weights')} the default is cluster-size.",
        "Estimand",
    )
    as_published: bool = option(
        False,
        SWITCH,
        "Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods "
        "that weigh pairs by precision, and all their methods. It can be biased, and is for "
        "comparing with the paper.",
    )
    within_variance: str | None = option(
        None,
        choice(("own", "pooled")),
        "The clusters' variance in the two-level methods. By default their own, unless one has no "
        "events or only events, or the scale is a ratio.",
        "Estimand",
    )
    methods: tuple[str, ...] = option((), NAMES, methods_help(METHOD_NAMES, _USUAL))
    primary: str = option(
        "mean",
        text("METHOD"),
        "The method that gives the headline. Subgroups, compliers and tipping points stay on mean.",
    )
    regression: bool = option(
        False,
        SWITCH,
        "Add the usual regression, with fixed effects and clustered errors, for comparison.",
    )
    mixed_model: bool = option(
        False, SWITCH, "Add the mixed model with random intercepts, for comparison."
    )
    margin: float | None = option(
        None,
        number("EFFECT", "a finite number"),
        "Judge non-inferiority against this effect, which would be unacceptably worse. Its side of "
        f"no effect says which way is worse. With {mention('scale', 'ratio')} it is a ratio.",
        "Estimand",
    )
    prior: Prior = option(
        DEFAULT_PRIOR,
        _PRIOR,
        "The prior on τ, the sd of the pairs' true differences, such as half-normal:2. With few "
        "pairs it sets much of a Bayesian interval's width. Python also takes a PyMC or PreliZ "
        "distribution.",
    )
    effect_prior: Prior | None = option(
        None,
        _EFFECT_PRIOR,
        "The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S, or "
        'a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or PreliZ '
        "distribution.",
    )
    two_level_scale: str | None = option(
        None,
        choice([name for name, scale in SCALES.items() if not scale.averages_logs]),
        f"The scale of the two-level methods, by default that of {mention('scale')}. For a ratio, "
        "τ and the priors are on the log scale.",
        "Estimand",
    )
    threshold: float | None = option(
        None,
        number("EFFECT", "a finite number"),
        f"An effect that would matter, so a ratio with {mention('scale', 'ratio')}. Each Bayesian "
        "method gives the probability of one beyond it.",
    )
    rope: tuple[float, float] | None = option(
        None,
        ValueType(str | Sequence[float], "A,B", read_range),
        "A region of practical equivalence: effects too small to matter, on the same scale. Each "
        "Bayesian method gives the probability of one within it.",
    )
    model_prior: dict[str, Prior] | None = option(
        None,
        _MODEL_PRIORS,
        "Replaces a named prior of bayes_regression's regression or of joint, such as "
        "cluster_sd=half-normal:5. Repeat it for several. Python also takes a dict, whose values "
        "may be PyMC distributions.",
    )
    student_t: float | None = option(
        None,
        _DEGREES,
        "Degrees of freedom of a Student-t second level, in place of the normal one, for the "
        "sampled two-level model. An outlying pair then counts for less.",
    )
    models: dict[str, Callable[[Any], Any]] | None = option(
        None,
        ValueType(Mapping[str, Callable[..., Any]], "", read_models),
        "Your own models, by name. Each function is given an analysis's entry of "
        "`result.differences` and returns a pm.Model with a scalar `effect`, which is reported.",
        panel="",
    )
    level: float = option(
        0.95, _LEVEL, "The level of every confidence and credible interval, as a share."
    )
    seed: int = option(
        SamplerSettings.seed,
        whole(0, 2**63 - 1),
        "Starts the random numbers. The same seed, on the same installation, gives the same "
        "result.",
        "Sampling",
    )
    permutations: int = option(
        DEFAULT_DRAWS,
        whole(99, 10**7),
        "Random assignments for a permutation test, where there are too many to list.",
    )
    sampling: bool = option(
        True,
        SWITCH,
        f"With {mention('sampling', False)}, all but MCMC runs and PyMC is not imported.",
        "Sampling",
    )
    draws: int = option(
        SamplerSettings.draws,
        whole(10, 10**6),
        "The draws kept from each chain. Four times as many halve the Monte Carlo error.",
        "Sampling",
    )
    tune: int = option(
        SamplerSettings.tune,
        whole(0, 10**6),
        "The draws in which each chain adapts its steps. They are not kept.",
        "Sampling",
    )
    # R-hat compares chains, so one chain could never be shown to have converged.
    chains: int = option(
        SamplerSettings.chains,
        whole(2, 64),
        "Independent runs of each sampled model, which R-hat compares.",
        "Sampling",
    )
    sampler: str = option(
        SamplerSettings.sampler, choice(SAMPLERS), "Whose NUTS samples the PyMC models.", "Sampling"
    )
    target_accept: float | None = option(
        None,
        number("SHARE", "a number between 0 and 1, such as 0.99", lambda x: 0 < x < 1),
        "The acceptance rate that NUTS aims for. A higher one takes smaller steps, and diverges "
        "less. By default 0.95, and 0.8 for the calibration regression.",
        "Sampling",
    )
    cores: int | None = option(
        None, whole(1, 1024), "How many chains run at once. By default, one a core.", "Sampling"
    )
    keep_small_cells: bool = option(
        False,
        SWITCH,
        "Let saved and exported files hold values that describe one or two people. Without it they "
        "are withheld from the files, and only the terminal, the JSON and Python show them.",
        "Output",
    )
    progress: bool = option(True, SWITCH, "Whether to show progress on standard error.", panel="")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.models and not self.sampling:
            raise InputError(
                f"{mention('models')} are sampled: they cannot run with "
                f"{mention('sampling', False)}."
            )
        if self.estimand.two_level_scale.is_ratio:
            self._check_ratio()
        if self.margin is not None:
            self._check_margin(self.margin)
        if self.sampling and not find_spec(self.sampler):
            raise InputError(
                f"{mention('sampler', self.sampler)} is not installed. Run: pip install "
                f"{self.sampler}"
            )

    def _check_margin(self, margin: float) -> None:
        flag, scale = mention("margin"), self.estimand.scale
        if scale.is_ratio and margin <= 0:
            raise InputError(
                f"With {mention('scale', scale.name)}, {flag} is a ratio, and must be above 0."
            )
        if margin == scale.no_effect:
            raise InputError(f"{flag} must lie on the worse side of no effect, and not at it.")

    def _check_ratio(self) -> None:
        option = "two_level_scale" if self.two_level_scale else "scale"
        scale = mention(option, self.estimand.two_level_scale.name)
        if self.within_variance == "own":
            raise InputError(
                f"{scale} needs the pooled variance: with each cluster's own, its intervals are "
                f"far too narrow. Leave out {mention('within_variance')}."
            )
        for name, least in (("threshold", self.threshold), ("rope", self.rope and self.rope[0])):
            if least is not None and least <= 0:
                raise InputError(f"With {scale}, {mention(name)} is a ratio, and must be above 0.")

    @property
    def estimand(self) -> Estimand:
        """The scales, weights and sign."""
        estimand = Estimand.named(self.scale, self.weights or PAIRS.name, self.contrast)
        two_level_scale = SCALES[self.two_level_scale or self.scale]
        return replace(estimand, two_level_scale=two_level_scale, as_published=self.as_published)

    def record(self) -> dict[str, Any]:
        """With the two-level scale as it was used, and the named priors as they are typed."""
        return super().record() | {
            "two_level_scale": self.two_level_scale or self.scale,
            "model_prior": [f"{name}={prior}" for name, prior in (self.model_prior or {}).items()],
        }

    def on_working_scale(self, effect: float) -> float:
        """A threshold or a limit as the two-level model has it: a ratio's logarithm."""
        return math.log(effect) if self.estimand.two_level_scale.is_ratio else effect

    def for_scheme(self, scheme: Scheme) -> "Settings":
        """With the design's own weights, unless others were asked for."""
        return replace(self, weights=self.weights or scheme.weights)

    def for_columns(self, columns: Columns) -> "Settings":
        """With the defaults that the design, sampling weights and times to an event call for."""
        settings = self
        if columns.row_weights:
            # Clusters that counted equally would undo any weight that is constant within them.
            settings = replace(settings, weights=self.weights or CLUSTER_SIZE.name)
        if columns.follow_up:
            self._check_for_pseudo_values()
            settings = replace(settings, within_variance="pooled")
        return settings.for_scheme(columns.scheme)

    def _check_for_pseudo_values(self) -> None:
        follow_up = mention("follow_up")
        if self.within_variance == "own":
            raise InputError(
                f"{follow_up} needs the pooled variance, as a cluster's own moves with its risk. "
                f"Leave out {mention('within_variance', 'own')}."
            )
        for name in ("scale", "two_level_scale"):
            if (scale := getattr(self, name)) and SCALES[scale].needs_binary:
                raise InputError(
                    f"{follow_up} gives a difference or a ratio, not {mention(name, scale)}."
                )

    @property
    def second_level(self) -> SecondLevel:
        """The two-level model's priors and shape."""
        return SecondLevel(self.prior, self.effect_prior, self.student_t)

    @property
    def sampler_settings(self) -> SamplerSettings:
        """The sampler's share of the settings."""
        how = self.sampler, self.target_accept, self.cores
        return SamplerSettings(self.draws, self.tune, self.chains, self.seed, *how)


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
    effect_prior: tuple[Prior | None, ...] = option(
        (),
        _EFFECT_PRIORS,
        "One or more priors on the effect, as for analyze. The first is the baseline. By default, "
        "flat.",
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

    tables: tuple[str, ...] = option((), NAMES, "Write the report's tables as csv, latex or docx.")
    figures: tuple[str, ...] = option((), NAMES, "Write the report's figures as pdf, svg or png.")
    paper: bool = option(
        False, SWITCH, "Write paper.docx: the tables, figures and methods for a journal article."
    )


def _with_help(options: Iterable[Option], name: str, help: str) -> list[Option]:
    """The options, with another help for one of them."""
    return [replace(each, help=help) if each.name == name else each for each in options]


# An allocation can stand in for the arm, so a signature cannot require it.
OF_ROWS = [
    replace(each, default=None, help=f"{each.help} Required, except with {mention('allocation')}.")
    if each.name == "arm"
    else each
    for each in declared(Columns, Selection)
]
ANALYZE = [*OF_ROWS, *declared(Settings, ReadOptions)]
_SEVERAL = {
    "outcome": "Several, as a,b, are each analysed, and shown in one table with Holm's p-values.",
    "intervention": "Several, as a,b, are each compared with the control, and shown likewise.",
}
# The function and the command `analyze` alone take several outcomes or interventions.
ANALYZE_SEVERAL = [
    replace(
        each,
        help=f"{each.help} {_SEVERAL[each.name]}",
        value=replace(
            each.value,
            annotation=each.value.annotation | list[Any],
            typed_as=list[str],
            from_terminal=lambda typed: ",".join(dict.fromkeys(typed)),
        ),
    )
    if each.name in _SEVERAL
    else each
    for each in ANALYZE
]
_NEED_ROWS = (
    "scale",
    "two_level_scale",
    "weights",
    "within_variance",
    "regression",
    "mixed_model",
    "model_prior",
)
POOL = _with_help(
    (o for o in declared(SummaryColumns, Settings, ReadOptions) if o.name not in _NEED_ROWS),
    "methods",
    methods_help(_SUMMARY_METHOD_NAMES, _USUAL),
)
# It takes the columns of either, so none is required.
SENSITIVITY = _with_help(
    (
        replace(each, default=None) if each.default is REQUIRED else each
        for each in declared(Variations, Columns, Selection, SummaryColumns, Settings, ReadOptions)
    ),
    "methods",
    methods_help(METHOD_NAMES, "mean and bayes_exact"),
)
SAVING = declared(Saving)
