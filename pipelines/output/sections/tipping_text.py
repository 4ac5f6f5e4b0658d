"""The tipping point for missing outcomes, in words."""

import math

from paircal.models.trial.scales import SCALES
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.results.phrases import effect_numbers, effect_rounding, in_points, trial_size
from paircal.pipelines.results.tables import MissingExtreme, MissingTipping
from paircal.pipelines.wording import counted


def missing_sentences(content: Content, for_paper: bool = False) -> str:
    """A sentence for each arm with missing outcomes, then a binary outcome's two extremes."""
    entries = content.tables[MissingTipping]
    sentences = [_tipping(content, entry) for entry in entries]
    lost = entries[0].lost_clusters if entries else 0
    if lost:
        left_out = counted(lost, "lost cluster")
        if pairs := entries[0].pairs_left_out:
            left_out += f", and so {counted(pairs, content.design.scheme.group)}"
        sentences.insert(
            0,
            f"A tipping point is for the {trial_size(content.design)} analysed. It leaves out "
            f"{left_out}, whose outcomes could change the answer by more.",
        )
    extremes = [
        f"{_extreme(content, entry, for_paper)} if that is the {entry.events_in} arm"
        for entry in content.tables[MissingExtreme]
    ]
    if extremes:
        included = ", lost clusters included" if lost else ""
        sentences.append(
            f"With every missing outcome an event in one arm and none in the other{included}, the "
            f"effect is {', and '.join(extremes)}."
        )
    return " ".join(sentences)


def _extreme(content: Content, entry: MissingExtreme, for_paper: bool) -> str:
    if for_paper and in_points(content.design, content.mean):
        estimate, interval = effect_numbers(content.design, entry, content.mean)
        return f"{estimate} percentage points ({interval})"
    shown = effect_rounding(content.mean)
    return f"{shown(entry.estimate)} ({shown.interval(entry.lower, entry.upper)})"


def _tipping(content: Content, entry: MissingTipping) -> str:
    primary, measure = content.mean, content.design.measure
    none = SCALES[primary.scale].no_effect
    includes = (primary.lower or 0) <= none <= (primary.upper or 0)
    missing = f"the {entry.arm} arm's missing outcomes ({entry.missing_share:.1%} of it)"
    if entry.analysed_share == 0:
        return f"All of {missing} are in lost clusters, so that arm has no tipping point."
    if entry.analysed_share and not math.isclose(entry.analysed_share, entry.missing_share):
        missing = (
            f"the {entry.arm} arm's missing outcomes in those {content.design.scheme.units} "
            f"({entry.analysed_share:.1%} of it there, and {entry.missing_share:.1%} in all)"
        )
    interval = f"the {content.mean_word} {percent(content.estimand.level)} interval"
    change = "exclude no effect" if includes else "reach no effect"
    if entry.tips_if_all is not None:
        filled = "all of them are events" if entry.tips_if_all else "they hold no event"
        return (
            f"No possible shift in {missing} makes {interval} {change}, but the conclusion changes "
            f"if {filled}."
        )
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
