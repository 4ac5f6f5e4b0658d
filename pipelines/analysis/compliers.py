"""The effect among those who take the intervention when it is offered."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.complier_effect import complier_effect
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import Estimate
from paircal.models.support.mentions import mention
from paircal.models.trial.families import Gaussian
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.received import read_received
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.tables import Compliers
from paircal.pipelines.spec.analysis_options import Settings


def complier_findings(study: Study, primary: Analysis, settings: Settings) -> Iterator[Finding]:
    """The table `compliers` and its notes, if a column says who received the intervention."""
    if not (name := study.columns.received):
        return
    if settings.estimand.scale.is_ratio:
        raise InputError(
            f"{mention('received')} gives a difference, so it does not go with "
            f"{mention('scale', settings.scale)}. Use {mention('scale', 'difference')}."
        )
    received, notes = read_received(study, name)
    if primary.estimator.has_few_events:
        yield Kind.not_available.note(
            "There is no effect among compliers with so few events, as its interval would be too "
            "narrow."
        )
        return
    uptake = _uptake(primary, received)
    found = complier_effect(primary.estimator, uptake, settings.level)
    each_set = zip(primary.trials, received, strict=True)
    counts = np.mean([t.arm_sums(np.nan_to_num(took) * t.count) for t, took in each_set], axis=0)
    yield from notes
    yield from _note_uptake(uptake, found, primary.estimator.has_interval, name)
    yield Compliers(
        estimate=found.estimate,
        se=found.se,
        lower=found.lower,
        upper=found.upper,
        uptake=uptake.effect,
        uptake_control=uptake.arm_means[0],
        uptake_intervention=uptake.arm_means[1],
        received_control=counts[0],
        received_intervention=counts[1],
    )


def _uptake(primary: Analysis, received: list[Floats]) -> MeanEstimator:
    """The primary analysis with receipt as a gaussian outcome, each row out of the same size.

    It is always intervention − control, so that the ratio keeps the primary result's direction.
    """
    estimand = replace(primary.estimator.estimand, contrast="intervention-control")
    sets = []
    for trial, took in zip(primary.trials, received, strict=True):
        of_receipt = replace(trial, family=Gaussian(), outcome=took * trial.size)
        if primary.calibrated:
            sets.append(MeanEstimator.calibrated(calibrate(of_receipt), estimand))
        else:
            sets.append(MeanEstimator.crude(of_receipt, estimand))
    uptake, covariates = MeanEstimator.imputed(sets), primary.estimator.covariates
    return uptake.adjusted(covariates) if covariates else uptake


def _note_uptake(
    uptake: MeanEstimator, found: Estimate, primary_has_interval: bool, name: str
) -> Iterator[Note]:
    control, intervention = uptake.arm_means
    shares = f"Uptake was {intervention:z.1%} with the intervention and {control:z.1%} with control"
    if found.estimate is None:
        yield Kind.weak_uptake.note(f"{shares}, so there is no effect among compliers to estimate.")
        return
    if found.lower is None and primary_has_interval:
        yield Kind.weak_uptake.note(
            f"{shares}, a difference that could be chance. That is too weak to bound the effect "
            "among compliers, so it has no interval, and its estimate and se mean little."
        )
    if uptake.effect < 0:
        yield Kind.reversed_uptake.note(
            f"{shares}, so the offer seems to have lowered it. Check that '{name}' is 1 for those "
            "who received the intervention. If it is not, the effect among compliers has the wrong "
            "sign."
        )
