"""Refuse an option that describes an effect on another scale than the analysis has."""

from collections.abc import Iterable

from paircal.models.priors.prior import Prior
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.content import Design
from paircal.pipelines.spec.analysis_options import Settings


def check_effect_options(
    settings: Settings, design: Design, study: Study | None, others: Iterable[Prior | None] = ()
) -> None:
    """Check the margin, threshold and range, and the prior on the effect with any `others`."""
    priors = filter(None, [settings.effect_prior, *others])
    centres = [prior.peaks[0][0] for prior in priors if prior.peaks]
    # An outcome of 0s and 1s gives a difference of proportions in the gaussian family too.
    notes = study.notes if study else []
    is_binary = any(note.code == Kind.binary_outcome.name for note in notes)
    differences: dict[str, list[float]] = {}
    if settings.estimand.two_level_scale.is_ratio:
        if 1 in centres:
            raise InputError(
                f"{mention('effect_prior')} is for the log of the ratio, so a centre of 1 is a "
                "ratio of 2.7. For no effect, centre it on 0. If you do mean 2.7, write 0.993."
            )
    else:
        differences = {
            "effect_prior": centres,
            "threshold": [settings.threshold or 0],
            "rope": list(settings.rope or []),
        }
    if not settings.estimand.scale.is_ratio:
        differences["margin"] = [settings.margin or 0]
    for name, values in differences.items() if design.is_risk or is_binary else ():
        if abs(value := max(values, key=abs, default=0)) >= 1:
            raise InputError(
                f"{mention(name)} is for a difference of proportions, which lies between -1 and 1. "
                f"For {value:g} percentage points, give {value / 100:g}."
            )
