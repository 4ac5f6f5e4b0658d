"""The tipping point for missing outcomes, in words."""

from paircal.models.scales import SCALES
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.results.phrases import effect_rounding
from paircal.pipelines.results.tables import MissingExtreme, MissingTipping


def missing_sentences(content: Content) -> str:
    """A sentence for each arm with missing outcomes, then a binary outcome's two extremes."""
    sentences = [_tipping(content, entry) for entry in content.tables[MissingTipping]]
    shown = effect_rounding(content.primary)
    extremes = [
        f"{shown(entry.estimate)} ({shown.interval(entry.lower, entry.upper)}) if that is the "
        f"{entry.events_in} arm"
        for entry in content.tables[MissingExtreme]
    ]
    if extremes:
        sentences.append(
            "With every missing outcome an event in one arm and none in the other, the effect is "
            f"{', and '.join(extremes)}."
        )
    return " ".join(sentences)


def _tipping(content: Content, entry: MissingTipping) -> str:
    primary, measure = content.primary, content.design.measure
    none = SCALES[primary.scale].no_effect
    includes = (primary.lower or 0) <= none <= (primary.upper or 0)
    missing = f"the {entry.arm} arm's missing outcomes ({entry.missing_share:.1%} of it)"
    interval = f"the primary {percent(content.estimand.level)} interval"
    change = "exclude no effect" if includes else "reach no effect"
    if entry.shift is None:
        return f"No shift in {missing} makes {interval} {change}."
    if not entry.possible:
        limit = "above 1" if entry.shift > 0 else "below 0"
        return f"For {interval} to {change}, {missing} would need an impossible {measure}, {limit}."
    shown = Rounding.like(entry.shift)
    return (
        f"For {interval} to {change}, {missing} would need a {measure} of "
        f"{shown(entry.implied_mean)}, which is {shown(abs(entry.shift))} "
        f"{'higher' if entry.shift > 0 else 'lower'} than the observed ones predict."
    )
