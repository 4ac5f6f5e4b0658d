"""Whether the conclusion changes, in plain words."""

from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.results.content import Conclusion
from paircal.pipelines.results.numbers import Rounding, chance, percent
from paircal.pipelines.results.tables import PosteriorSummary, UnderPrior, Variation
from paircal.pipelines.wording import counted, listed


def side_of_zero(summary: PosteriorSummary) -> str:
    """On which side of 0 an interval lies, if either."""
    if (summary.lower or 0) > 0:
        return "lies above 0"
    return "lies below 0" if (summary.upper or 0) < 0 else "includes 0"


def _range(chances: list[float | None]) -> str:
    low, high = (chance(pick(each or 0.0 for each in chances)) for pick in (min, max))
    return low if low == high else f"{low} to {high}"


def conclude(
    found: list[Finding], level: float, threshold: float | None, tipping: float | None
) -> Conclusion:
    """Sum up the sweep. The conclusion is on which side of 0 the interval lies, if either."""
    priors = [each for each in found if isinstance(each, UnderPrior) and each.source]
    variations = [each for each in found if isinstance(each, Variation) and each.source]
    if not priors:
        sentence = "No conclusion can be drawn, as none of these priors gives a posterior."
        return Conclusion(sentence, threshold, tipping)
    baseline, interval = side_of_zero(priors[0]), f"the {percent(level)} interval"
    sentences = [
        "The probability that the difference is positive is "
        f"{_range([each.probability_positive for each in priors])}."
    ]
    if threshold is not None:
        side = "below" if threshold < 0 else "above"
        chances = _range([each.probability_beyond for each in priors])
        sentences.append(f"That it is {side} {threshold:g}: {chances}.")
    if tipping is not None:
        sd = Rounding.like(tipping)(tipping)
        sentences.append(
            "In place of a flat prior, a sceptical N(0, sd²) brings the interval to 0 at an sd "
            f"of {sd}."
        )

    changed = [each.label for each in variations if side_of_zero(each) != baseline]
    others = f"it changes in {counted(len(changed), 'other variation')} ({listed(changed, 5)})"
    if dissent := [each.prior for each in priors if side_of_zero(each) != baseline]:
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
