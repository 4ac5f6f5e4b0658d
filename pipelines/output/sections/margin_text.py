"""Non-inferiority, in words."""

from paircal.models.trial.scales import SCALES
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import chance_words, p_words, percent
from paircal.pipelines.results.phrases import in_points, scale_name
from paircal.pipelines.results.tables import NonInferiority


def margin_of(content: Content) -> float | None:
    """The margin on the primary result's scale, if one was given."""
    return next((entry.margin for entry in content.tables[NonInferiority]), None)


def margin_words(content: Content, margin: float) -> str:
    """Such as "5 percentage points" or "1.25"."""
    if in_points(content.design, content.primary):
        return f"{100 * margin:.10g} percentage points"
    return f"{margin:.10g}"


def better_side(content: Content, margin: float) -> str:
    """Either "below" or "above"."""
    return "below" if margin > SCALES[content.primary.scale].no_effect else "above"


def margin_sentence(content: Content) -> str:
    """The verdict, or nothing if there was no margin."""
    if not (entries := content.tables[NonInferiority]):
        return ""
    entry, primary = entries[0], content.primary
    margin, side = margin_words(content, entry.margin), better_side(content, entry.margin)
    if primary.lower is None and primary.upper is None:
        return f"Non-inferiority at a margin of {margin} cannot be judged without an interval."
    evidence = f"one-sided {p_words(entry.p_value)}"
    if entry.probability is not None:
        chances = content.tables.probabilities_of(primary)
        chance = chance_words(
            entry.probability, bool(chances and content.tables.was_sampled(chances))
        )
        evidence = f"posterior probability of being {side} it, {chance}"
    verdict, lies = ("was", "lies") if entry.shown else ("was not", "does not lie")
    intervention_first = content.estimand.contrast != "control-intervention"
    worse = "higher" if (side == "below") == intervention_first else "lower"
    measure = f"{content.design.measure} with the intervention"
    if content.estimand.contrast is None:
        measure = scale_name(content.design, primary.scale)
    return (
        f"Non-inferiority {verdict} shown: the {percent(content.estimand.level)} interval {lies} "
        f"wholly {side} the margin of {margin} ({evidence}). That takes a {worse} {measure} to "
        "be worse."
    )
