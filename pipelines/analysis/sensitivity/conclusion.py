"""Whether the conclusion changes, in plain words."""

from functools import partial

from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.results.content import Conclusion
from paircal.pipelines.results.numbers import Rounding, chance, percent
from paircal.pipelines.results.tables import PosteriorSummary, UnderPrior, Variation
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted, listed


def _side(summary: PosteriorSummary, null: float) -> str:
    """On which side of no effect an interval lies, if either."""
    if summary.lower is not None and summary.lower > null:
        return f"lies above {null:g}"
    below = summary.upper is not None and summary.upper < null
    return f"lies below {null:g}" if below else f"includes {null:g}"


def _range(chances: list[float | None]) -> str:
    low, high = (chance(pick(each or 0.0 for each in chances)) for pick in (min, max))
    return low if low == high else f"{low} to {high}"


def conclude(found: list[Finding], settings: Settings, tipping: float | None) -> Conclusion:
    """Sum up the sweep. The conclusion is the side of no effect that the interval lies on."""
    scale, threshold = settings.estimand.two_level_scale, settings.threshold
    null, side_of = scale.no_effect, partial(_side, null=scale.no_effect)
    priors = [each for each in found if isinstance(each, UnderPrior) and each.source]
    variations = [each for each in found if isinstance(each, Variation) and each.source]
    if not priors:
        sentence = "No conclusion can be drawn, as none of these priors gives a posterior."
        return Conclusion(sentence, threshold, tipping)
    baseline, interval = side_of(priors[0]), f"the {percent(settings.level)} interval"
    positive = "above 1" if scale.is_ratio else "positive"
    sentences = [
        f"The probability that the {scale.title.lower()} is {positive} is "
        f"{_range([each.probability_positive for each in priors])}."
    ]
    if threshold is not None:
        side = "below" if threshold < null else "above"
        chances = _range([each.probability_beyond for each in priors])
        sentences.append(f"That it is {side} {threshold:g}: {chances}.")
    if tipping is not None:
        sd = Rounding.like(tipping)(tipping)
        sentences.append(
            "In place of a flat prior, a sceptical N(0, "
            f"sd²){' on its log' if scale.is_ratio else ''} brings the interval to {null:g} at an "
            f"sd of {sd}."
        )

    changed = [each.label for each in variations if side_of(each) != baseline]
    others = f"it changes in {counted(len(changed), 'other variation')} ({listed(changed, 5)})"
    if dissent := [each.prior for each in priors if side_of(each) != baseline]:
        sentences.append(
            f"The conclusion changes with the prior on τ: {interval} {baseline} under "
            f"{priors[0].prior}, but not under "
            f"{listed(dissent)}{'; ' + others if changed else ''}."
        )
    else:
        under = {1: "the one prior tried", 2: "both priors"}.get(
            len(priors), f"all {len(priors)} priors"
        )
        ending = (
            f", but {others}" if changed else ", and in every other variation" if variations else ""
        )
        sentences.append(
            f"The conclusion does not change with the prior on τ: {interval} {baseline} under "
            f"{under}{ending}."
        )
    return Conclusion(" ".join(sentences), threshold, tipping)
