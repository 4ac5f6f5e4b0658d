"""A warning that the calibration has cost precision."""

from collections.abc import Iterator

import numpy as np

from paircal.models.support.mentions import mention
from paircal.models.trial.balance import separation_between_clusters
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.wording import listed

_COSTLY = 1.5
_MOST_NAMED = 3


def check_calibration(study: Study, analyses: list[Analysis]) -> Iterator[Note]:
    """It names the covariates that overlap least."""
    calibrated = next((each for each in analyses if each.name == "calibrated"), None)
    if calibrated is None:
        return
    crude_se, se = analyses[0].estimator.se, calibrated.estimator.se
    if se > _COSTLY * crude_se > 0:
        yield Kind.calibration_costs.note(
            f"Calibration made the standard error {se / crude_se:.1f} times the crude one. The "
            f"clusters overlap least in {listed(_least_overlapping(study, calibrated))}, so the "
            "regression carries them furthest there. Check for wrong values, and report the crude "
            "result too. A covariate that mostly describes clusters belongs in "
            f"{mention('cluster_covariates')}."
        )


def _least_overlapping(study: Study, calibrated: Analysis) -> list[str]:
    """The covariate in which the clusters lie furthest apart, and any that come halfway to it."""
    trial, sources = calibrated.trials[0], study.designs[0].sources
    used = np.flatnonzero(calibrated.kept[0])
    gaps = separation_between_clusters(trial, trial.covariates[used])
    furthest = [used[at] for at in np.argsort(-gaps) if gaps[at] >= gaps.max() / 2]
    return list(dict.fromkeys(name for at in furthest for name in sources[at]))[:_MOST_NAMED]
