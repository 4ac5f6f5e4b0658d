"""Warnings that an option which describes an effect may be on another scale than was meant."""

from collections.abc import Iterator

from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.content import Design
from paircal.pipelines.spec.analysis_options import Settings


def note_bayesian_options(settings: Settings, design: Design) -> Iterator[Note]:
    """Check the prior on the effect, the threshold and the range against the two-level scale."""
    options = ("effect_prior", "threshold", "rope")
    estimand = settings.estimand
    peaks = settings.effect_prior.peaks if settings.effect_prior else []
    centre = peaks[0][0] if peaks else 0
    if estimand.two_level_scale.is_ratio and centre == 1:
        yield Kind.read_as_logarithm.note(
            f"{mention('effect_prior')} is on the log scale, where 0 is no effect. Its centre of "
            "1 is a ratio of 2.7."
        )
    if design.is_risk and not estimand.two_level_scale.is_ratio:
        furthest = centre, settings.threshold or 0, max(settings.rope or [0], key=abs)
        for name, value in zip(options, furthest, strict=True):
            if abs(value) >= 1:
                yield Kind.read_as_proportion.note(
                    f"{mention(name)} was read as a difference of proportions, which lies between "
                    "-1 and 1. For 5 percentage points, give 0.05."
                )
