"""How far the missing outcomes could differ from the observed before the answer changed."""

from collections.abc import Iterator

import numpy as np

from paircal.models.assignment import ARMS
from paircal.models.errors import InputError
from paircal.models.missing_outcomes import MissingOutcomes
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import MissingExtreme, MissingShift, MissingTipping

_POINTS = 41


def vary_missing(analysis: Analysis, level: float) -> Iterator[Finding]:
    """The tipping point of each arm that has missing outcomes, and the effect along the way."""
    if not (analysis.trials and analysis.first_level.has_interval):
        return
    missing = MissingOutcomes(analysis.first_level, analysis.fitted_trials())
    family = analysis.trials[0].family
    arms = [arm for arm in (0, 1) if missing.share(arm)]
    for arm in arms:
        shift, expected = missing.tipping_point(arm, level), missing.expected(arm)
        low, high = (bound - expected for bound in family.bounds)
        yield MissingTipping(
            arm=ARMS[arm],
            shift=shift,
            missing_share=missing.share(arm),
            implied_mean=None if shift is None else expected + shift,
            possible=None if shift is None else bool(low <= shift <= high),
        )
        reach = max(1.4 * abs(shift or 0), 2 * missing.step(arm))
        for at in np.linspace(max(-reach, low), min(reach, high), _POINTS):
            found = missing.shifted(arm, at).estimate(level)
            yield MissingShift(
                arm=ARMS[arm],
                shift=at,
                estimate=found.estimate,
                lower=found.lower,
                upper=found.upper,
            )
    for arm in (0, 1) if family.binary and arms else ():
        try:
            found = missing.extreme(arm).estimate(level)
        except InputError as error:
            yield Kind.leave_out.note(
                f"There is no result with the missing outcomes filled in. {error}"
            )
            continue
        yield MissingExtreme(
            events_in=ARMS[arm],
            estimate=found.estimate,
            lower=found.lower,
            upper=found.upper,
            p_value=found.p_value,
        )
