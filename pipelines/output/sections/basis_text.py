"""The line under the headline: what the effect is of, and what it rests on."""

from paircal.models.trial.weightings import weighting_in
from paircal.pipelines.output.sections.balance_text import adjusted_covariates
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.results.phrases import trial_size
from paircal.pipelines.results.tables import Arm
from paircal.pipelines.results.variable_labels import arm_label, labelled
from paircal.pipelines.spec.analysis_options import METHOD_NAMES
from paircal.pipelines.wording import counted, listed

_MOST_NAMED = 30
# Every other method is a model of the estimates, to which --weights does not apply.
_WITH_THE_ESTIMANDS_WEIGHTS = ("mean", "mean_normal", "mean_robust", "mean_permutation", "joint")


def basis(content: Content) -> str:
    """The estimand, the covariates and the counts. An early result's headline has them itself."""
    design = content.design
    if content.run.first_definitions:
        return ""
    method = content.primary.method
    chosen = [] if method == "mean" else [f"The primary method is {method}."]
    if design.outcome is None:
        return " ".join([*chosen, *filter(None, [_covariates(content)])])
    weights = design.scheme.worded(weighting_in(design.scheme, content.estimand.weights).brief)
    if method not in METHOD_NAMES:
        weights = "by your own model"
    elif method not in _WITH_THE_ESTIMANDS_WEIGHTS:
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
