"""Warnings that the calibration has gone wrong: it leans on its model, or costs precision."""

from collections.abc import Iterator

import numpy as np

from paircal.models.support.mentions import mention
from paircal.models.trial.balance_and_dependence import separation_between_clusters
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.checks.missing_checks import other_estimate
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import listed

_COSTLY = 1.5
_MOST_NAMED = 3


def check_calibration(study: Study, analyses: list[Analysis], settings: Settings) -> Iterator[Note]:
    """Both warnings, if there is a calibrated analysis."""
    calibrated = next((each for each in analyses if each.name == "calibrated"), None)
    if calibrated is None:
        return
    if not METHODS["mean_robust"].unsuited(study.columns.distribution, settings):
        yield from _note_differs(calibrated, settings.level)
    crude_se, se = analyses[0].estimator.se, calibrated.estimator.se
    if se > _COSTLY * crude_se > 0:
        yield Kind.calibration_costs.note(
            f"Calibration made the standard error {se / crude_se:.1f} times the crude one. The "
            f"clusters overlap least in {listed(_least_overlapping(study, calibrated))}, so the "
            "regression carries them furthest there. Check for wrong values, and report the crude "
            "result too. A covariate that mostly describes clusters belongs in "
            f"{mention('cluster_covariates')}."
        )


def _note_differs(calibrated: Analysis, level: float) -> Iterator[Note]:
    if found := other_estimate(calibrated.estimator, calibrated.robust, level):
        yield Kind.calibration_differs.note(
            f"As a check on the calibrated mean, mean_robust gives {found}. The other calibrated "
            "estimates can be biased if a covariate acts differently between clusters than within "
            "them, and mean_robust is not. Report both."
        )


def _least_overlapping(study: Study, calibrated: Analysis) -> list[str]:
    """The covariate in which the clusters lie furthest apart, and any that come halfway to it."""
    trial, sources = calibrated.trials[0], study.sets[0].design.sources
    used = np.unique(trial.sources[calibrated.kept[0]])
    gaps = separation_between_clusters(trial, trial.shared_covariates[used])
    furthest = [used[at] for at in np.argsort(-gaps) if gaps[at] >= gaps.max() / 2]
    return list(dict.fromkeys(name for at in furthest for name in sources[at]))[:_MOST_NAMED]
