"""Choosing the cluster covariates that can be adjusted for, and noting those that are not."""

from collections.abc import Iterator

import numpy as np

from paircal.models.calibration.cluster_means import ClusterCovariates
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.support.arrays import Floats
from paircal.models.support.collinearity import independent_columns
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.wording import counted, listed

_ROUNDING = 1e-12


def adjust(
    estimator: MeanEstimator, columns: list[dict[str, Floats]]
) -> tuple[MeanEstimator | None, list[Note]]:
    """The adjusted estimator, or None if no column differs within a pair or stratum.

    `columns` has, for each data set, each column's value in each cluster.
    """
    if any(each.keys() != columns[0].keys() for each in columns):
        odd = set().union(*columns) - set(columns[0]).intersection(*columns)
        raise InputError(
            f"{mention('cluster_covariates')}: {listed(sorted(odd))} is in some imputations only. "
            "Merge a rare category with another."
        )
    design, scheme = estimator.design, estimator.scheme

    def differs(values: Floats) -> bool:
        return bool(np.abs(design.contrasts(values)).max() > _ROUNDING * np.abs(values).max())

    names = [name for name in columns[0] if all(differs(each[name]) for each in columns)]
    notes = list(
        _note_dropped([n for n in columns[0] if n not in names], f"never differing {scheme.within}")
    )
    if not names:
        return None, notes

    def chosen() -> list[ClusterCovariates]:
        values = (np.array([each[name] for name in names]) for each in columns)
        return [ClusterCovariates(tuple(names), each) for each in values]

    contrasts = [design.contrasts(each.values).T for each in chosen()]
    kept = np.all([independent_columns(z) for z in contrasts], axis=0)
    # Columns as many as the contrasts must be collinear, and are refused below for their number.
    if kept.sum() < design.contrast_count:
        copies = [name for name, keep in zip(names, kept, strict=True) if not keep]
        notes += _note_dropped(copies, f"being collinear with earlier ones {scheme.within}")
        names = [name for name in names if name not in copies]
    notes += _check_number(names, estimator)
    found = chosen()
    for each in found:
        _check_not_the_arm(estimator, each)
    adjusted = estimator.adjusted(found)
    if not np.isfinite(adjusted.effect):
        raise NoEffectError(
            f"The {estimator.estimand.scale.name} does not exist with some pair left out, so it "
            f"cannot be adjusted. Use {mention('scale', 'difference')}, or leave out "
            f"{mention('cluster_covariates')}."
        )
    return adjusted, notes


def _note_dropped(names: list[str], reason: str) -> Iterator[Note]:
    if names:
        yield Kind.dropped_cluster_covariates.note(f"Not adjusted for, {reason}: {listed(names)}.")


def _check_number(names: list[str], estimator: MeanEstimator) -> Iterator[Note]:
    design = estimator.design
    free, units = design.contrast_count, counted(len(design.units), estimator.scheme.unit)
    if free < len(design.units):
        units = f"{counted(free, 'comparison')} of {units}"
    used = f"The cluster covariates make {counted(len(names), 'column')} ({listed(names)})"
    if len(names) > free - 3:
        raise InputError(
            f"{used}, too many for {units}, which allow at most {max(free - 3, 0)}. Each "
            "uses one up. Use fewer."
        )
    if len(names) > free / 5:
        yield Kind.many_cluster_covariates.note(
            f"{used}, over one for every five of the {units}. That leaves at most "
            f"{free - 1 - len(names)} degrees of freedom, and can cost more precision than it "
            "gains. Choose them before seeing the outcomes."
        )


def _check_not_the_arm(estimator: MeanEstimator, covariates: ClusterCovariates) -> None:
    for columns in estimator.design.regressors(covariates, estimator.sets[0].weights):
        if not (kept := independent_columns(columns)).all():
            raise InputError(
                f"{mention('cluster_covariates')}: '{covariates.names[kept.argmin() - 1]}', alone "
                "or with the others, differs by the same amount wherever the arms are compared, "
                "so it cannot be told from the intervention. Leave it out."
            )
