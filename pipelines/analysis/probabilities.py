"""What a posterior answers: the chance of any effect, of one that matters, and of a trivial one."""

from collections.abc import Callable

from paircal.models.support.arrays import Floats
from paircal.pipelines.results.tables import Probabilities
from paircal.pipelines.spec.analysis_options import Settings

# From an effect on the two-level model's working scale to the probability of a greater one.
Above = Callable[[float], float]


def share_above(draws: Floats) -> Above:
    """That function, from draws of the effect."""
    return lambda value: float((draws > value).mean())


def beyond_threshold(above: Above, settings: Settings) -> float | None:
    """The probability of an effect further from none than the threshold, on the same side."""
    if settings.threshold is None:
        return None
    threshold = settings.on_working_scale(settings.threshold)
    return 1 - above(threshold) if threshold < 0 else above(threshold)


def probabilities(
    analysis: str, method: str, above: Above, settings: Settings, bayes_factor: float | None = None
) -> Probabilities:
    """One Bayesian method's entry."""
    within = None
    if settings.rope:
        over_lower, over_upper = (above(settings.on_working_scale(end)) for end in settings.rope)
        within = max(over_lower - over_upper, 0.0)
    return Probabilities(
        analysis=analysis,
        method=method,
        above_null=above(0.0),
        beyond_threshold=beyond_threshold(above, settings),
        within_rope=within,
        bayes_factor=bayes_factor,
        one_sided_prior=bool(settings.effect_prior and settings.effect_prior.is_one_sided),
        better_than_margin=_better_than_margin(above, settings),
    )


def _better_than_margin(above: Above, settings: Settings) -> float | None:
    if settings.margin is None or settings.estimand.two_level_scale != settings.estimand.scale:
        return None
    margin = settings.on_working_scale(settings.margin)
    return above(margin) if margin < 0 else 1 - above(margin)
