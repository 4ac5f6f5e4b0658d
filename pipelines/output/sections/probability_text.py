"""The Bayesian methods' priors and probabilities, in words that a clinician can read."""

from paircal.pipelines.output.display import Cells
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import ABSENT, chance_words, percent, significant
from paircal.pipelines.results.phrases import contrast_words, scale_name
from paircal.pipelines.results.tables import Effect, MixtureWeight, Probabilities, TauInterval
from paircal.pipelines.wording import listed

# Past this, either way, a Bayes factor's digits mean nothing.
_DECISIVE = 1000


def _answer(content: Content) -> tuple[Effect, Probabilities] | None:
    """The primary method's, if it is Bayesian, or else that of its analysis's first."""
    rows = [each for each in content.tables[Effect] if each.analysis == content.primary.analysis]
    answered = [(row, entry) for row in rows if (entry := content.tables.probabilities_of(row))]
    return next((each for each in answered if each[0].primary), next(iter(answered), None))


def _below_is_likelier(content: Content) -> bool:
    answer = _answer(content)
    return answer is not None and answer[1].above_null < 0.5


def _chances(content: Content, entry: Probabilities) -> list[str]:
    """That of each of the `_events`."""
    values = {name: vars(entry)[name] for name in _events(content)}
    if _below_is_likelier(content):
        values["above_null"] = 1 - entry.above_null
    return [chance_words(value, content.tables.was_sampled(entry)) for value in values.values()]


def _events(content: Content) -> dict[str, str]:
    """What each column that was asked for is the probability of, such as "above 0"."""
    null, options = content.two_level_scale.no_effect, content.run.options
    events = {"above_null": f"{'below' if _below_is_likelier(content) else 'above'} {null:g}"}
    # A headline gives a risk difference in percentage points, and the options in proportions.
    in_points = content.design.is_risk and not content.two_level_scale.is_ratio
    factor, unit = (100, " percentage points") if in_points else (1, "")
    if (threshold := options.get("threshold")) is not None:
        side = "below" if threshold < null else "above"
        events["beyond_threshold"] = f"{side} {factor * threshold:g}{unit}"
    if rope := options.get("rope"):
        events["within_rope"] = f"between {factor * rope[0]:g} and {factor * rope[1]:g}{unit}"
    return events


def _effect(content: Content) -> str:
    scale = content.two_level_scale.name
    return f"the {scale_name(content.design, scale)} ({contrast_words(content.estimand, scale)})"


def _factor(entry: Probabilities, content: Content) -> float | None:
    """One too large for a float was saved as null."""
    has_one = entry.method == "bayes_exact" and content.run.options.get("effect_prior")
    return float("inf") if has_one and entry.bayes_factor is None else entry.bayes_factor


def _factor_text(factor: float | None) -> str:
    if factor is None:
        return ABSENT
    return f"over {_DECISIVE:,}" if factor > _DECISIVE else significant(factor, 2)


def probability_sentences(content: Content, by: str = "") -> str:
    """The answers of the primary method if it is Bayesian, or else of its analysis's first."""
    if not (answer := _answer(content)):
        return ""
    row, entry = answer
    (event, chance), *others = zip(_events(content).values(), _chances(content, entry), strict=True)
    parts = [f"that {_effect(content)} is {event} is {chance}"]
    parts += [f"that it is {event}, {chance}" for event, chance in others]
    text = f"By {by or row.method}, the probability {'; '.join(parts)}."
    if entry.one_sided_prior:
        text += f" {_one_sided(content, entry)}"
    if row.caution:
        text += " The caution on that method applies here too."
    if (factor := _factor(entry, content)) is None:
        return text
    likelier, other = "an effect like those that the prior expects", "no effect"
    if factor < 1:
        likelier, other = other, likelier
    times = _factor_text(max(factor, 1 / max(factor, 1e-300)))
    times = "about" if times == "1" else f"{times} times"
    return (
        f"{text} The data are {times} as likely under {likelier} as under {other}. This "
        "Bayes factor depends on the prior's width: a wide enough prior always favours no effect."
    )


def _one_sided(content: Content, entry: Probabilities) -> str:
    side = "above" if entry.above_null > 0.5 else "below"
    null = content.two_level_scale.no_effect
    return f"The prior allows only effects {side} {null:g}, and so forces that probability."


def tau_sentence(content: Content) -> str:
    """τ's interval, by the method whose probabilities are given."""
    answer = _answer(content)
    by_row = {(each.analysis, each.method): each for each in content.tables[TauInterval]}
    entry = by_row.get((answer[0].analysis, answer[0].method)) if answer else None
    # A user's model may hold τ fixed.
    if entry is None or entry.lower == entry.upper:
        return ""
    log = " on the log scale" if content.two_level_scale.is_ratio else ""
    median, lower, upper = (significant(e, 2) for e in (entry.median, entry.lower, entry.upper))
    return (
        f"The median of τ, {content.design.scheme.tau}{log}, is {median} "
        f"({percent(content.estimand.level)} interval {lower} to {upper})."
    )


def mixture_cells(content: Content, every_analysis: bool) -> Cells:
    """How much weight the data left to each component of the prior on the effect."""
    rows = [
        [entry.analysis, entry.component, chance_words(entry.prior), chance_words(entry.posterior)]
        for entry in content.tables[MixtureWeight]
        if every_analysis or entry.analysis == content.primary.analysis
    ]
    header = ["analysis", "component", "prior", "posterior"]
    return Cells("Weights in the prior on the effect", header, rows, 2)


def probability_cells(content: Content, every_analysis: bool) -> Cells:
    """Each Bayesian method's answers."""
    events, rows = _events(content), []
    entries = [
        entry
        for entry in content.tables[Probabilities]
        if every_analysis or entry.analysis == content.primary.analysis
    ]
    header, footer = ["analysis", "method", *events.values()], ""
    if with_factor := any(_factor(entry, content) is not None for entry in entries):
        header.append("Bayes factor")
        footer = "A Bayes factor above 1 favours an effect. Only bayes_exact has one."
    for entry in entries:
        factor = [_factor_text(_factor(entry, content))] if with_factor else []
        rows.append([entry.analysis, entry.method, *_chances(content, entry), *factor])
    if forced := next((entry for entry in entries if entry.one_sided_prior), None):
        footer = f"{_one_sided(content, forced)} {footer}".strip()
    return Cells(f"Probability that {_effect(content)} is", header, rows, 2, footer)


def methods_sentences(content: Content) -> list[str]:
    """What a methods paragraph says of them, where more than the default was asked for."""
    events, entries, sentences = _events(content), content.tables[Probabilities], []
    if entries and len(events) > 1:
        name = scale_name(content.design, content.two_level_scale.name)
        sentences.append(
            f"We report the posterior probabilities that the {name} was {listed(events.values())}."
        )
    if any(_factor(entry, content) is not None for entry in entries):
        sentences.append("The Bayes factor against no effect was the Savage–Dickey density ratio.")
    return sentences
