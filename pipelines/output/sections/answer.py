"""The sentences around the answer: the estimand, and what each part of the design gained."""

import math

from paircal.models.trial.assignment import ARMS
from paircal.models.trial.scales import SCALES
from paircal.models.trial.weightings import WEIGHTINGS, weighting_in
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.exhibits import Exhibits
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.results.phrases import contrast_words, of_outcome, size_words
from paircal.pipelines.results.tables import Effect
from paircal.pipelines.results.variable_labels import arm_label, column_labels
from paircal.pipelines.wording import listed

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


def outcome_words(content: Content) -> str:
    """The outcome's column, behind its label if it has one."""
    name = str(content.design.outcome)
    text = column_labels(content.design).get(name, name)
    return text if text == name or text.endswith(f"({name})") else f"{text} ({name})"


def estimand(content: Content) -> str:
    """What is estimated, in words."""
    design, target = content.design, content.estimand
    if design.outcome is None:
        adjusted = " if their covariates did not differ," if design.adjusted_for else ""
        return (
            f"The mean of the pairs' true differences ({contrast_words(target)}){adjusted} in the "
            f"population that these {design.pairs:,} pairs were drawn from."
        )
    scheme = design.scheme
    weights = scheme.worded(weighting_in(scheme, target.weights).sentence, size=size_words(content))
    if content.mix == "participants" and not WEIGHTINGS[target.weights].by_own_size:
        weights += (
            ". Calibration gives both arms the mix of the whole pair's participants, in which a "
            "larger cluster counts for more. The crude effect counts a pair's clusters alike"
        )
    control, intervention = (arm_label(design, arm) for arm in ARMS)
    scale, what = SCALES[target.scale], f"The {design.measure}"
    if scale.averages_logs:
        what = f"The geometric mean, over clusters, of the {design.measure}"
    return (
        f"{what} {of_outcome(design, outcome_words(content))} if every cluster had the "
        f"intervention ('{intervention}'), against that if every cluster had control "
        f"('{control}'), as {scale.comparison}: {contrast_words(target)}. {weights}. "
        f"Intervals are for {presenter(content).population()}."
    )


def chosen_method(exhibits: Exhibits) -> str:
    """What the primary method is, if it is not `mean`."""
    if (method := exhibits.content.primary.method) == "mean":
        return ""
    return (
        f"The primary result is from {method}. {exhibits.methods[method].description} The arms' "
        "means, and what follows here, are those of the design-based estimate (mean)."
    )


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


def which_is_primary(exhibits: Exhibits) -> str:
    """Which of all the estimates is the answer."""
    primary = exhibits.content.primary
    name = exhibits.methods["mean"].name.lower() if primary.method == "mean" else "estimate"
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


def variance_words(content: Content) -> str:
    """The within-cluster variance that gave the pairs their standard errors."""
    pooled = content.design.within_variance == "pooled"
    if content.design.cluster_counts:
        return f"Poisson variance at {'the overall rate' if pooled else 'each observed rate'}"
    if pooled:
        return "one within-cluster variance, pooled over the trial"
    return f"the variance within {presenter(content).modelled_cluster()}"


def within_variance(exhibits: Exhibits) -> str:
    """Which variance the two-level methods used, if there are any and paircal chose it."""
    content, methods = exhibits.content, exhibits.by_variance
    if not (methods and content.design.within_variance):
        return ""
    return (
        f"In {listed(methods, 20)}, the {content.design.scheme.units}' standard errors rest on "
        f"{variance_words(content)}. The {content.mean_word} result does not depend on that."
    )
