"""The primary result in two sentences that a paper could use."""

from collections.abc import Callable

from paircal.models.trial.scales import DIFFERENCE, RATIO, SCALES
from paircal.pipelines.results.content import Design, Target
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.numbers import Rounding, p_words, percent
from paircal.pipelines.results.phrases import (
    arm_rounding,
    contrast_words,
    effect_rounding,
    of_outcome,
    primary_means,
    scale_name,
)
from paircal.pipelines.results.tables import Effect, OtherScale
from paircal.pipelines.results.variable_labels import labelled

_MOST_WORDS = 50
# The file's description of the outcome can be a whole question. Past this, its name is used.
_MOST_LABEL_WORDS = 12


def headline(design: Design, estimand: Target, primary: Effect, tables: Tables) -> str:
    """Each arm's mean, then the effect with its interval. A second scale is added if it fits."""
    estimate, interval = _numbers(design, primary)
    uncertainty = "no interval can be given: see the notes"
    if primary.lower is not None:
        uncertainty = f"{percent(estimand.level)} CI {interval}; {p_words(primary.p_value)}"
    effect = (
        f"{scale_name(design, estimand.scale)} ({contrast_words(estimand)}) was {estimate} "
        f"({uncertainty})"
    )
    if design.outcome is None:
        return f"Over {design.pairs:,} pairs, the {effect}."
    plain = f"{_arms(design, primary, tables)} The {effect}"
    fuller = plain + _other_scale(design, primary, tables)
    return f"{fuller if len(fuller.split()) <= _MOST_WORDS else plain}."


def _hundredfold(shown: Rounding) -> Callable[[float | None], str]:
    """The same digits, for a share in percent."""
    return lambda value: Rounding(shown.decimals - 2)(None if value is None else 100 * value)


def _numbers(design: Design, effect: Effect | OtherScale) -> tuple[str, str]:
    """An estimate and its interval. A risk difference is in percentage points."""
    shown = effect_rounding(effect)
    if effect.is_ratio or not design.is_risk:
        return shown(effect.estimate), shown.interval(effect.lower, effect.upper)
    points = _hundredfold(shown)
    interval = f"{points(effect.lower)} to {points(effect.upper)}"
    return f"{points(effect.estimate)} percentage points", interval


def _arms(design: Design, primary: Effect, tables: Tables) -> str:
    means = primary_means(primary, tables)
    shown = arm_rounding(primary, means)
    control, intervention = (
        f"{_hundredfold(shown)(mean)}%" if design.is_risk else shown(mean) for mean in means
    )
    outcome = labelled(design, str(design.outcome))
    if len(outcome.split()) > _MOST_LABEL_WORDS:
        outcome = str(design.outcome)
    if design.exposure:
        outcome += f" per unit of {design.exposure}"
    measure = SCALES[primary.scale].arm_measure(design.measure)
    return (
        f"The estimated {measure} {of_outcome(design, outcome)} was "
        f"{intervention} with the intervention and {control} with control."
    )


def _other_scale(design: Design, primary: Effect, tables: Tables) -> str:
    """The relative effect beside an absolute one, or the absolute beside a relative one."""
    wanted = DIFFERENCE if primary.is_ratio else RATIO
    # Beside geometric means, a comparison of arithmetic ones would seem not to add up.
    if SCALES[primary.scale].averages_logs:
        return ""
    for other in tables[OtherScale]:
        same = (other.analysis, other.scale) == (primary.analysis, wanted.name)
        if same and other.lower is not None:
            estimate, interval = _numbers(design, other)
            return f", and the {scale_name(design, wanted.name)} {estimate} ({interval})"
    return ""
