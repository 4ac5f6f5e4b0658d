"""Each arm's own result, and for events the effect on the other scales."""

from collections.abc import Iterator

import numpy as np

from paircal.models.trial.assignment import ARMS
from paircal.models.trial.scales import SCALES
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.content import Design
from paircal.pipelines.results.tables import Arm, FlowStep, OtherScale


def arm_findings(
    analyses: list[Analysis], design: Design, analysed: FlowStep, level: float
) -> Iterator[Finding]:
    """The tables `arms` and `scales`."""
    trials = analyses[0].trials
    family = trials[0].family
    events = np.mean([trial.arm_sums(trial.total) for trial in trials], axis=0)
    exposure = trials[0].arm_sums(trials[0].observed_size)
    outcomes = trials[0].assignment.arm_sums(trials[0].cluster_outcomes)
    scales = [each for each in SCALES.values() if each.suits(family) and not each.averages_logs]
    for analysis in analyses:
        estimator = analysis.estimator
        means = estimator.arm_means
        if not (possible := family.allows(means)):
            yield Kind.extrapolation.note(
                f"The {analysis.name} {design.measure} is {means[0]:.3g} with control and "
                f"{means[1]:.3g} with the intervention, which is not possible. Adjusting has "
                "carried a straight line too far, or half events weigh too much in tiny clusters, "
                "so no ratio of these is given."
            )
        for at, arm in enumerate(ARMS):
            yield Arm(
                analysis=analysis.name,
                arm=arm,
                mean=means[at],
                clusters=vars(analysed)[f"clusters_{arm}"],
                participants=vars(analysed)[f"participants_{arm}"],
                outcomes=int(outcomes[at]),
                events=None if family.linear else events[at],
                exposure=exposure[at] if design.exposure else None,
            )
        for scale in [] if family.linear else scales:
            other = estimator.on_scale(scale)
            if scale == estimator.estimand.scale or not np.isfinite(other.effect):
                continue
            if not scale.is_ratio or (possible and family.allows(other.arm_means)):
                values = {k: v for k, v in vars(other.estimate(level)).items() if k != "tau2"}
                yield OtherScale(analysis=analysis.name, scale=scale.name, **values)
