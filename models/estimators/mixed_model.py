"""The mixed model that most trial reports give, fitted by the library mixedlm as lme4 would."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.collinearity import independent_columns
from paircal.models.support.process_state import ignoring
from paircal.models.trial.families import Family
from paircal.models.trial.trial import Trial

# Laplace's method searches over every coefficient, and its time grows with about their cube.
_MOST_COEFFICIENTS = 60
_MOST_ROWS = 5_000_000
_STEP = 1e-3
# A linear predictor beyond this is on its way to infinity.
_INFINITE = 30
# A fit has converged if one more Newton step would move it by less than this many se.
_CONVERGED = 0.01
# A direction with this share of the deviance's greatest curvature, or less, is flat.
_FLAT = 1e-7


class NoFitError(Exception):
    """Its text completes "The mixed model was left out, as"."""


@dataclass(frozen=True)
class MixedFit:
    """The arm's coefficient, and the random intercepts' sds, on the link's scale."""

    coefficient: float
    se: float
    cluster_sd: float
    pair_sd: float | None


def fit_mixed_model(trial: Trial, family: Family) -> MixedFit:
    """Regress the observed outcomes on the arm and the trial's covariates.

    Each cluster has a random intercept. So has each pair, and strata are fixed. With a linear
    `family` it is fitted by REML, and otherwise by Laplace's method.
    """
    rows, outcome = _rows(trial, family)
    # The library warns of an sd of 0, which is a fit like any other.
    with ignoring(), np.errstate(all="ignore"):
        try:
            if family.linear:
                return _linear(trial, rows, outcome)
            return _by_laplace(trial, rows, family)
        except (ArithmeticError, RuntimeError, ValueError, np.linalg.LinAlgError) as error:
            raise NoFitError("its fit failed") from error


def _model(trial: Trial, rows: Ints, fixed: Floats, outcome: Floats) -> tuple[str, pd.DataFrame]:
    """The formula and the data. No name in them is the user's."""
    assignment = trial.assignment
    cluster = trial.by_cluster.spread(np.arange(len(assignment)))[rows]
    data = pd.DataFrame({f"x{at}": column for at, column in enumerate(fixed.T)})
    formula = f"y ~ 0 + {' + '.join(data.columns)} + (1 | cluster)"
    if assignment.scheme.paired:
        formula += " + (1 | pair)"
    return formula, data.assign(y=outcome, cluster=cluster, pair=assignment.stratum[cluster])


def _rows(trial: Trial, family: Family) -> tuple[Ints, Floats]:
    """The rows that have an outcome, and the outcome. A linear model needs each participant's."""
    rows = np.flatnonzero(trial.observed)
    if not family.linear:
        return rows, trial.outcome[rows]
    counts = trial.count[rows].astype(int)
    if counts.sum() > _MOST_ROWS:
        raise NoFitError(f"there are over {_MOST_ROWS:,} participants")
    if counts.sum() == len(rows):
        return rows, trial.outcome[rows]
    events = trial.outcome[rows].astype(int)
    of_each = np.column_stack([events, counts - events]).ravel()
    return np.repeat(rows, counts), np.repeat(np.tile([1.0, 0.0], len(rows)), of_each)


def _fixed_columns(trial: Trial, rows: Ints) -> Floats:
    """What the others leave of the arm, then an orthogonal basis for those others.

    That leaves the arm's coefficient as it was, and no covariate's units reach the optimizer.
    """
    assignment = trial.assignment
    levels = np.ones((len(rows), 1))
    if not assignment.scheme.paired:
        stratum = trial.by_cluster.spread(assignment.stratum)[rows]
        levels = np.eye(len(assignment.strata))[stratum]
    arm = trial.by_cluster.spread(assignment.arm)[rows]
    columns = np.column_stack([levels, trial.covariates[:, rows].T, arm])
    if not (kept := independent_columns(columns))[-1]:
        raise NoFitError("the covariates tell the arms apart")
    basis = np.linalg.qr(columns[:, kept][:, :-1])[0]
    return np.column_stack([arm - basis @ (basis.T @ arm), basis * len(rows) ** 0.5])


def _linear(trial: Trial, rows: Ints, outcome: Floats) -> MixedFit:
    import mixedlm

    if len(rows) == len(trial.assignment):
        raise NoFitError("with one row a cluster, it cannot tell clusters from participants")
    unit = outcome.std()
    model = _model(trial, rows, _fixed_columns(trial, rows), (outcome - outcome.mean()) / unit)
    fit = mixedlm.lmer(*model, REML=True)
    se = float(fit.vcov()[0, 0]) ** 0.5
    if not (fit.converged and se > 0):
        raise NoFitError("it did not converge")
    return _as_fit(fit, unit * fit.beta[0], unit * se, unit * fit.sigma)


def _generalized(trial: Trial, rows: Ints, family: Family) -> tuple[Any, Floats]:
    """The library's fit, and each row's prediction from the fixed effects."""
    import mixedlm

    fixed, outcome, size = _fixed_columns(trial, rows), trial.outcome[rows], trial.size[rows]
    if fixed.shape[1] > _MOST_COEFFICIENTS:
        raise NoFitError(
            f"its strata and covariates need {fixed.shape[1]} coefficients, and Laplace's method "
            f"is too slow with over {_MOST_COEFFICIENTS}"
        )
    options = {"family": mixedlm.families.Poisson(), "offset": np.log(size / size.mean())}
    if family.binary:
        outcome, options = outcome / size, {"family": mixedlm.families.Binomial(), "weights": size}
    control = mixedlm.glmerControl(tolPwrss=1e-10)
    fit = mixedlm.glmer(*_model(trial, rows, fixed, outcome), control=control, **options)
    return fit, fixed @ fit.beta


def _by_laplace(trial: Trial, rows: Ints, family: Family) -> MixedFit:
    events, outcomes = trial.arm_events, trial.arm_sums(trial.observed_size)
    if (events == 0).any() or (family.binary and (events == outcomes).any()):
        raise NoFitError("an arm has no events, or only events, so its coefficient is infinite")
    fit, predicted = _generalized(trial, rows, family)
    # A stratum or category with no events has an infinite coefficient. In that limit its rows tell
    # nothing, so the fit is that of the others.
    outcome = trial.outcome[rows]
    certain = (predicted < -_INFINITE) & (outcome == 0)
    if family.binary:
        certain |= (predicted > _INFINITE) & (outcome == trial.size[rows])
    if certain.any():
        fit, _ = _generalized(trial, rows[~certain], family)
    if not fit.converged:
        raise NoFitError("it did not converge")
    # The library's own se takes the sds as known. lme4's allows for their being estimated.
    deviance, arm = fit.as_function("deviance"), len(fit.theta)
    gradient, hessian = _derivatives(deviance, np.concatenate([fit.theta, fit.beta]))
    curvatures, directions = np.linalg.eigh(hessian / 2)
    # The deviance can be flat in an sd that is 0, which does the arm's coefficient no harm.
    curved = curvatures > _FLAT * curvatures.max()
    root = directions[:, curved] / np.sqrt(curvatures[curved])
    at_top = np.linalg.norm(gradient / 2 @ root) < _CONVERGED and curvatures.min() > -_CONVERGED
    if not at_top or np.linalg.norm(directions[arm, ~curved]) > 1e-3:
        raise NoFitError("it did not converge")
    return _as_fit(fit, fit.beta[0], float(np.linalg.norm(root[arm])), 1.0)


def _derivatives(function: Callable[[Floats], float], at: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, by central differences."""
    steps, middle = _STEP * np.eye(len(at)), function(at)
    up, down = (np.array([function(at + side * step) for step in steps]) for side in (1, -1))
    bends = up + down - 2 * middle
    hessian = np.diag(bends)
    for one, other in zip(*np.triu_indices(len(at), 1), strict=True):
        both = steps[one] + steps[other]
        bend = function(at + both) + function(at - both) - 2 * middle
        hessian[one, other] = hessian[other, one] = (bend - bends[one] - bends[other]) / 2
    return (up - down) / (2 * _STEP), hessian / _STEP**2


def _as_fit(fit: Any, coefficient: float, se: float, residual_sd: float) -> MixedFit:
    sds = dict(zip(fit.ngrps(), residual_sd * np.abs(fit.theta), strict=True))
    return MixedFit(float(coefficient), se, sds["cluster"], sds.get("pair"))
