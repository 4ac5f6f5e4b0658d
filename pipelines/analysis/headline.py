"""The primary result in two sentences that a paper could use."""

from paircal.models.trial.families import FAMILIES
from paircal.models.trial.scales import DIFFERENCE, RATIO, SCALES
from paircal.pipelines.results.content import Design, Target
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.numbers import chance_words, p_words, percent
from paircal.pipelines.results.phrases import (
    ONE_SIDED_PRIOR,
    arm_rounding,
    contrast_words,
    effect_numbers,
    in_points,
    of_outcome,
    primary_means,
    scale_name,
)
from paircal.pipelines.results.tables import Effect, OtherScale, Probabilities
from paircal.pipelines.results.variable_labels import labelled

_MOST_WORDS = 50
# The file's description of the outcome can be a whole question. Past this, its name is used.
_MOST_LABEL_WORDS = 12


def headline(design: Design, estimand: Target, primary: Effect, tables: Tables) -> str:
    """Each arm's mean, then the effect with its interval. A second scale is added if it fits."""
    estimate, interval = _numbers(design, primary)
    if chances := tables.probabilities_of(primary):
        return _bayesian(design, estimand, primary, chances, tables.was_sampled(chances))
    uncertainty = "no interval can be given: see the notes"
    if primary.lower is not None or primary.upper is not None:
        uncertainty = f"{percent(estimand.level)} CI {interval}"
        if primary.p_value is not None:
            uncertainty += f"; {p_words(primary.p_value)}"
    elif primary.p_value is not None:
        uncertainty = f"{p_words(primary.p_value)}; this test gives no interval"
    effect = (
        f"{scale_name(design, primary.scale)} ({contrast_words(estimand, primary.scale)}) was "
        f"{estimate} ({uncertainty})"
    )
    # The arms' means are those of `mean`, and would not add up to another method's effect.
    if primary.method != "mean" or design.outcome is None or _impossible(design, primary, tables):
        return f"{_subject(design)}, the {effect}."
    plain = f"{_arms(design, primary, tables)} The {effect}"
    fuller = plain + _other_scale(design, primary, tables)
    return f"{fuller if len(fuller.split()) <= _MOST_WORDS else plain}."


def _impossible(design: Design, primary: Effect, tables: Tables) -> bool:
    """Whether adjusting has carried an arm's risk, rate or time out of its range."""
    if design.follow_up:
        low, high = 0.0, float(design.horizon or 0) if design.restricted_mean else 1.0
    else:
        low, high = FAMILIES[str(design.family)].bounds
    means = primary_means(primary, tables)
    return not all(mean is not None and low - 1e-12 <= mean <= high + 1e-12 for mean in means)


def _subject(design: Design) -> str:
    if design.outcome is None:
        return f"Over {design.pairs:,} pairs"
    return f"For the {design.measure} {_of_outcome(design)}"


def _bayesian(
    design: Design, estimand: Target, primary: Effect, chances: Probabilities, sampled: bool
) -> str:
    """A credible interval, and the probability of an effect on its likelier side."""
    estimate, interval = _numbers(design, primary)
    interval = f"{percent(estimand.level)} credible interval {interval}"
    found = f"was estimated as {estimate} ({interval})"
    if primary.estimate is None:
        found = f"has no posterior mean ({interval})"
    above, null = chances.above_null, SCALES[primary.scale].no_effect
    side, probability = ("above", above) if above >= 0.5 else ("below", 1 - above)
    text = (
        f"{_subject(design)}, the {scale_name(design, primary.scale)} "
        f"({contrast_words(estimand, primary.scale)}) {found}. The posterior probability that it "
        f"is {side} {null:g} was {chance_words(probability, sampled)}."
    )
    return f"{text} {ONE_SIDED_PRIOR}" if chances.one_sided_prior else text


def _numbers(design: Design, effect: Effect | OtherScale) -> tuple[str, str]:
    """An estimate with any unit, and its interval."""
    estimate, interval = effect_numbers(design, effect, effect)
    if effect.estimate is None and effect.is_ratio and effect.upper is None:
        return "infinite", interval
    return f"{estimate} percentage points" if in_points(design, effect) else estimate, interval


def _of_outcome(design: Design) -> str:
    outcome = labelled(design, str(design.outcome))
    if len(outcome.split()) > _MOST_LABEL_WORDS:
        outcome = str(design.outcome)
    if design.exposure:
        outcome += f" per unit of {labelled(design, design.exposure)}"
    return of_outcome(design, outcome)


def _arms(design: Design, primary: Effect, tables: Tables) -> str:
    means = primary_means(primary, tables)
    shown = arm_rounding(primary, means)
    control, intervention = (
        f"{shown.in_percent(mean)}%" if design.is_risk else shown(mean) for mean in means
    )
    measure = SCALES[primary.scale].arm_measure(design.measure)
    return (
        f"The estimated {measure} {_of_outcome(design)} was "
        f"{intervention} with the intervention and {control} with control."
    )


def _other_scale(design: Design, primary: Effect, tables: Tables) -> str:
    """The relative effect beside an absolute one, or the absolute beside a relative one."""
    wanted = DIFFERENCE if primary.is_ratio else RATIO
    # It would not follow from the arms' means if those are geometric, or if each scale has been
    # adjusted by itself.
    if SCALES[primary.scale].averages_logs or design.adjusted_for:
        return ""
    for other in tables[OtherScale]:
        same = (other.analysis, other.scale) == (primary.analysis, wanted.name)
        if same and other.lower is not None:
            estimate, interval = _numbers(design, other)
            return f", and the {scale_name(design, wanted.name)} {estimate} ({interval})"
    return ""
