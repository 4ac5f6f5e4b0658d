"""What the effect is of, and what it rests on: the line under the headline, and the estimand."""

from typing import Literal

from paircal.models.trial.assignment import ARMS
from paircal.models.trial.scales import SCALES
from paircal.models.trial.weightings import WEIGHTINGS, weighting_in
from paircal.pipelines.analysis.methods import method_named
from paircal.pipelines.output.sections.balance_text import adjusted_covariates
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.results.phrases import contrast_words, of_outcome, size_words, trial_size
from paircal.pipelines.results.tables import Arm, Effect
from paircal.pipelines.results.variable_labels import arm_label, column_labels, labelled
from paircal.pipelines.spec.analysis_options import METHOD_NAMES
from paircal.pipelines.wording import counted, listed

_MOST_NAMED = 30


def basis(content: Content) -> str:
    """The estimand, the covariates and the counts."""
    design = content.design
    method = content.primary.method
    chosen = [] if method == "mean" else [f"The primary method is {method}."]
    if design.outcome is None:
        return " ".join([*chosen, *filter(None, [_covariates(content)])])
    weights = design.scheme.worded(weighting_in(design.scheme, content.estimand.weights).brief)
    if method not in METHOD_NAMES:
        weights = "by your own model"
    elif method_named(method).by_precision(content.as_published):
        weights = design.scheme.worded("weighing each {unit} by its precision")
    return " ".join(
        [
            *chosen,
            "This compares every cluster having the intervention with every cluster having "
            f"control, in {trial_size(design)}, {weights}.",
            *_sampling_weights(design),
            _covariates(content) or "It is crude: no covariates were used.",
            _observed(content),
        ]
    )


def _sampling_weights(design: Design) -> list[str]:
    name = design.row_weights and labelled(design, design.row_weights)
    return [f"Means and sizes use the sampling weights ({name}); counts do not."] if name else []


def _covariates(content: Content) -> str | None:
    design, parts = content.design, []
    for how, columns in (
        ("calibrated on", design.calibrated_on),
        ("adjusted for", adjusted_covariates(content)),
    ):
        if columns:
            parts.append(f"{how} {listed((labelled(design, c) for c in columns), _MOST_NAMED)}")
    return f"It is {', and '.join(parts)}." if parts else None


def _observed(content: Content) -> str:
    design = content.design
    control, intervention = (
        _counts(design, arm) for arm in content.tables[Arm] if arm.analysis == "crude"
    )
    source = "Observed or imputed" if design.imputations else "Observed"
    if design.follow_up:
        source += " up to the horizon"
    return f"{source}: {intervention}; {control}."


def _counts(design: Design, arm: Arm) -> str:
    seen = counted(arm.outcomes, "outcome")
    if arm.exposure is not None:
        unit = labelled(design, str(design.exposure))
        seen = f"{Rounding.like(arm.exposure / 100)(arm.exposure)} {unit}"
    if design.follow_up:
        seen = counted(arm.outcomes, "participant")
    if arm.events is not None:
        events = counted(round(arm.events), "event")
        only_events = design.cluster_counts and not design.exposure
        seen = events if only_events else f"{events} in {seen}"
    label = arm_label(design, arm.arm)
    named = "" if label.lower() == arm.arm else f" ('{label}')"
    return f"{seen} from {counted(arm.clusters, f'{arm.arm} cluster')}{named}"


def covariate_mix(content: Content) -> Literal["clusters", "participants"] | None:
    """Which counted equally in the calibration's covariate mix, if there was one."""
    if "calibrated" not in content.analyses:
        return None
    weighting, scale = WEIGHTINGS[content.estimand.weights], SCALES[content.estimand.scale]
    equally = not weighting.by_own_size
    if content.as_published or scale.averages_logs:
        equally = weighting.mixes_clusters_equally(content.design.scheme)
    return "clusters" if equally else "participants"


def weighing_by_variance(content: Content) -> list[str]:
    """The methods that were run and that use the within-cluster variance that the design names."""
    ran = {entry.method: method_named(entry.method) for entry in content.tables[Effect]}
    return [name for name, method in ran.items() if method.two_level and not method.own_variances]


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
    if covariate_mix(content) == "participants" and not WEIGHTINGS[target.weights].by_own_size:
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


def variance_words(content: Content) -> str:
    """The within-cluster variance that gave the pairs their standard errors."""
    pooled = content.design.within_variance == "pooled"
    if content.design.cluster_counts:
        return f"Poisson variance at {'the overall rate' if pooled else 'each observed rate'}"
    if pooled:
        return "one within-cluster variance, pooled over the trial"
    return f"the variance within {presenter(content).modelled_cluster()}"


def within_variance(content: Content) -> str:
    """Which variance the two-level methods used, if there are any and paircal chose it."""
    methods = weighing_by_variance(content)
    if not (methods and content.design.within_variance):
        return ""
    return (
        f"In {listed(methods, 20)}, the {content.design.scheme.units}' standard errors rest on "
        f"{variance_words(content)}. The {content.mean_word} result does not depend on that."
    )
