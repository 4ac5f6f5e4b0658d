"""The primary result in sentences that a paper could use."""

from paircal.models.scales import DIFFERENCE, RATIO, SCALES
from paircal.models.weightings import WEIGHTINGS
from paircal.pipelines.results.content import Design, Target
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.numbers import Rounding, p_words, percent
from paircal.pipelines.results.phrases import (
    contrast_words,
    effect_rounding,
    scale_name,
)
from paircal.pipelines.results.tables import Arm, Effect, OtherScale
from paircal.pipelines.wording import counted, listed

_MOST_NAMED = 4


def headline(design: Design, estimand: Target, primary: Effect, tables: Tables) -> str:
    """Name the estimand, the direction, the interval and what was used; then give each arm."""
    shown, value = effect_rounding(primary), primary.estimate or 0.0
    uncertainty = "no interval can be given: see the notes"
    if primary.lower is not None:
        interval = shown.interval(primary.lower, primary.upper)
        uncertainty = f"{percent(estimand.level)} CI {interval}; {p_words(primary.p_value)}"
    used = {"calibrated on": design.calibrated_on, "adjusted for": design.adjusted_for}
    basis = "; ".join(f"{how} {listed(names, _MOST_NAMED)}" for how, names in used.items() if names)
    if design.outcome is None:
        return (
            f"Over {design.pairs} pairs, the mean difference ({contrast_words(estimand)}) is "
            f"{shown(value)} ({uncertainty}{'; ' * bool(basis)}{basis})."
        )

    first, second = "the intervention", "control"
    if estimand.contrast == "control-intervention":
        first, second = second, first
    scale = SCALES[estimand.scale]
    what = scale.compared(design.measure)
    if scale.is_ratio:
        compared = f"{shown(value)} times as high as"
    else:
        compared = f"{shown(abs(value))} {'lower' if value < 0 else 'higher'} than"
    return (
        f"If every cluster had {first}, {what} {design.outcome} would be an estimated {compared} "
        f"if every cluster had {second} ({scale_name(design, estimand.scale)}, "
        f"{contrast_words(estimand)}: {shown(value)}; {uncertainty}; {basis or 'crude'}; "
        f"{design.pairs} pairs, {WEIGHTINGS[estimand.weights].brief}). "
        f"{_arms(design, estimand, primary, tables)}"
        f"{_other_scale(design, estimand, primary, tables)}"
    )


def _arms(design: Design, estimand: Target, primary: Effect, tables: Tables) -> str:
    control, intervention = (arm for arm in tables[Arm] if arm.analysis == primary.analysis)
    shown = effect_rounding(primary)
    if SCALES[estimand.scale].is_ratio:
        shown = Rounding.like(abs(control.mean or 0) * min(primary.se or 1, 1))

    source = "observed or imputed" if design.imputations else "observed"

    def described(arm: Arm) -> str:
        seen = counted(arm.outcomes, "outcome")
        if arm.exposure is not None:
            seen = f"{Rounding.like(arm.exposure / 100)(arm.exposure)} {design.exposure}"
        if arm.events is not None:
            events = counted(round(arm.events), "event")
            seen = (
                events if design.cluster_counts and not design.exposure else f"{events} in {seen}"
            )
        return f"{shown(arm.mean)} ({source}: {seen}, {counted(arm.clusters, 'cluster')})"

    measure = SCALES[estimand.scale].arm_measure(design.measure)
    return (
        f"The estimated {measure} is {described(intervention)} with the intervention and "
        f"{described(control)} with control."
    )


def _other_scale(design: Design, estimand: Target, primary: Effect, tables: Tables) -> str:
    """The relative effect beside an absolute one, or the absolute beside a relative one."""
    own = SCALES[estimand.scale]
    scale = DIFFERENCE.name if own.is_ratio else RATIO.name
    for other in tables[OtherScale]:
        if (other.analysis, other.scale) == (primary.analysis, scale) and other.lower is not None:
            shown = effect_rounding(other)
            opening = "Between arithmetic means, the" if own.averages_logs else "The"
            return (
                f" {opening} {scale_name(design, scale)} is {shown(other.estimate)} "
                f"({shown.interval(other.lower, other.upper)})."
            )
    return ""
