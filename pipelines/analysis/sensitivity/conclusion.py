"""Whether the conclusion changes, in plain words."""

from collections.abc import Sequence
from functools import partial

from paircal.models.trial.scales import SCALES
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.results.content import Conclusion
from paircal.pipelines.results.numbers import Rounding, chance, percent
from paircal.pipelines.results.phrases import ONE_SIDED_PRIOR
from paircal.pipelines.results.tables import Effect, UnderPrior, Variation
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted, listed


def _side(line: UnderPrior | Variation | Effect, null: float) -> str:
    """On which side of no effect an interval lies, if either."""
    if line.lower is not None and line.lower > null:
        return f"lies above {null:g}"
    below = line.upper is not None and line.upper < null
    return f"lies below {null:g}" if below else f"includes {null:g}"


def _range(chances: Sequence[float | None]) -> str:
    low, high = (chance(pick(each or 0.0 for each in chances)) for pick in (min, max))
    return low if low == high else f"{low} to {high}"


def conclude(
    found: list[Finding], settings: Settings, tipping: float | None, primary: Effect, unit: str
) -> Conclusion:
    """Sum up the sweep. The conclusion is the side of no effect that an interval lies on.

    `primary` is the estimate that each pair, cluster or covariate was left out of.
    """
    lines = [each for each in found if isinstance(each, Variation) and each.source]
    left_out = [each for each in lines if each.kind.startswith("without_")]
    others = [each for each in lines if not each.kind.startswith("without_")]
    sentences = [_on_leaving_out(left_out, primary, settings.level, unit)] if left_out else []
    if any(isinstance(each, UnderPrior) for each in found):
        sentences.insert(0, on_priors(found, settings, tipping, others))
    sentence = " ".join(sentences) or "There was nothing to vary."
    return Conclusion(sentence, settings.threshold, tipping)


def _on_leaving_out(lines: list[Variation], primary: Effect, level: float, unit: str) -> str:
    null = SCALES[primary.scale].no_effect

    def verdict(line: Variation | Effect) -> str:
        if primary.lower is not None or primary.upper is not None or primary.p_value is None:
            return f"the {percent(level)} interval {_side(line, null)}"
        return f"p is {'under' if (line.p_value or 1) < 1 - level else 'not under'} {1 - level:.3g}"

    opening = f"By {primary.method}, {verdict(primary)}"
    if changed := [each.label for each in lines if verdict(each) != verdict(primary)]:
        count = counted(len(changed), "variation")
        return f"{opening}, but that changes in {count} ({listed(changed, 5)})."
    kinds = {"without_covariate": "covariate", "without_pair": unit}
    what = " or ".join(dict.fromkeys(kinds[each.kind] for each in lines))
    return f"{opening}, and that holds without any one {what}."


def on_priors(
    found: list[Finding],
    settings: Settings,
    tipping: float | None = None,
    variations: Sequence[Variation] = (),
) -> str:
    """What the table of priors on τ, and any `variations` of the two-level model, come to."""
    scale, threshold = settings.estimand.two_level_scale, settings.threshold
    null, side_of = scale.no_effect, partial(_side, null=scale.no_effect)
    priors = [each for each in found if isinstance(each, UnderPrior) and each.source]
    if not priors:
        return "No conclusion can be drawn, as none of these priors gives a posterior."
    baseline, interval = side_of(priors[0]), f"the {percent(settings.level)} interval"
    above = [each.probability_positive or 0.0 for each in priors]
    side, likelier = "above", above
    if above[0] < 0.5:
        side, likelier = "below", [1 - each for each in above]
    sentences = [
        f"The probability that the {scale.title.lower()} is {side} {null:g} is {_range(likelier)}."
    ]
    if settings.effect_prior and settings.effect_prior.is_one_sided:
        sentences.append(ONE_SIDED_PRIOR)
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
            f", but {others}"
            if changed
            else ", and with every other prior and second level"
            if variations
            else ""
        )
        sentences.append(
            f"The conclusion does not change with the prior on τ: {interval} {baseline} under "
            f"{under}{ending}."
        )
    return " ".join(sentences)
