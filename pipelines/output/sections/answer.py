"""The sentences around the answer: what each part of the design gained."""

import math

from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.results.tables import Effect

_NO_CHANGE = 0.005


def precision(content: Content) -> list[str]:
    """What calibrating, and then adjusting, gained or cost."""
    design, crude, found = content.design, content.crude, []
    if crude and "calibrated" in content.analyses:
        found.append(_calibrating(crude, content.unadjusted or content.mean, design.scheme.units))
    elif design.outcome and not content.unadjusted:
        found.append("There was no covariate to calibrate on.")
    if content.unadjusted:
        found.append(_adjusting(content, content.unadjusted))
    return found


def _calibrating(crude: Effect, calibrated: Effect, units: str) -> str:
    if not (calibrated.se and crude.se):
        return "Without both standard errors, calibration's gain in precision cannot be measured."
    ratio, shown = calibrated.se / crude.se, Rounding.like(min(calibrated.se, crude.se) / 3)
    scale = " of the log ratio" if crude.is_ratio else ""
    change = f"the standard error{scale} went from {shown(crude.se)} to {shown(calibrated.se)}"
    if abs(ratio - 1) < _NO_CHANGE:
        return f"Calibration left the precision as it was: {change}."
    if ratio < 1:
        return (
            f"Calibration gained precision: {change}, {1 - ratio:.0%} lower. The crude analysis "
            f"would need about {ratio**-2:.{1 if ratio < 0.7 else 2}f} times as many {units} to "
            "match it."
        )
    return (
        f"Calibration lost precision: {change}, {ratio - 1:.0%} higher. That can happen by "
        "chance, and is no reason to switch to the crude result after seeing both."
    )


def _width(effect: Effect) -> float:
    """An interval's width on the working scale, or 0 if it has none."""
    if effect.lower is None or effect.upper is None:
        return 0
    if not effect.is_ratio:
        return effect.upper - effect.lower
    return math.log(effect.upper / effect.lower) if effect.lower > 0 else 0


def _adjusting(content: Content, unadjusted: Effect) -> str:
    # Widths are compared, since standard errors would hide the degrees of freedom that were lost.
    before, after = _width(unadjusted), _width(content.mean)
    if not (before and after):
        return "Without both intervals, the gain from adjusting cannot be measured."
    ratio, opening = after / before, "Adjusting for the cluster covariates"
    interval = f"the {percent(content.estimand.level)} interval"
    scale = " on the log scale" if unadjusted.is_ratio else ""
    lost = presenter(content).degrees_lost()
    cost = f"than the {unadjusted.analysis} one{scale}, counting the loss of {lost} of freedom"
    if abs(ratio - 1) < _NO_CHANGE:
        return f"{opening} left {interval} as wide as it was."
    if ratio < 1:
        return f"{opening} gained precision: {interval} is {1 - ratio:.0%} narrower {cost}."
    return (
        f"{opening} lost precision: {interval} is {ratio - 1:.0%} wider {cost}. That is no reason "
        "to switch to the unadjusted result after seeing both."
    )


def chosen_method(content: Content) -> str:
    """What the primary method is, if it is not `mean`."""
    if (method := content.primary.method) == "mean":
        return ""
    sentences = [
        f"The primary result is from {method}.",
        content.account.method_descriptions.get(method),
        "The arms' means, and what follows here, are those of the design-based estimate (mean).",
    ]
    return " ".join(filter(None, sentences))


def matching(content: Content) -> str:
    """What pairing the clusters gained, or nothing if that is not known."""
    if (gain := content.design.matching_gain) is None:
        return ""
    verdict = "gained precision" if gain > 1 + _NO_CHANGE else "gained no precision"
    return (
        f"Matching {verdict}: had the clusters not been paired, the crude difference would have "
        f"had an estimated {gain:.2f} times its variance. That takes pairs as equal in weight, and "
        "does not count the degrees of freedom that pairing costs."
    )


def which_is_primary(content: Content) -> str:
    """Which of all the estimates is the answer."""
    primary = content.primary
    name = content.account.method_names["mean"].lower() if primary.method == "mean" else "estimate"
    return (
        f"The primary result is the {primary.analysis} {name} ({primary.method}). Wu et al. make "
        "such a comparison in their Table 2."
    )


def analyses(content: Content) -> str:
    """What the calibrated and the adjusted analyses are, where there are any."""
    sentences = []
    if "calibrated" in content.analyses:
        sentences.append(
            "The crude analysis compares the arms as observed, and the calibrated one after giving "
            "both the same covariate mix."
        )
    if content.unadjusted:
        sentences.append(
            f"The adjusted analysis regresses the {content.unadjusted.analysis} results on "
            f"{presenter(content).adjusting_on}."
        )
    return " ".join(sentences)
