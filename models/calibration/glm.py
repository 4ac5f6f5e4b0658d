"""The calibration regression h(μ) = θ_cluster + β′x, with the clusters' intercepts absorbed."""

from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.trial.trial import Trial

# Shares of a column's sum of squares, below which it is constant within clusters or a copy.
_CONSTANT = 1e-14
_COLLINEAR = 1e-11
# Twice the gain in log-likelihood that a further Newton step promises.
_CONVERGED = 1e-12
_MOST_STEPS = 150
# Keeps the weights above 0 where a fitted risk rounds to 0 or 1.
_LEAST_VARIANCE = 1e-18


@dataclass(frozen=True)
class GLMFit:
    """A fitted regression. Clusters at a limit, or left out, take no part and have no information.

    Attributes
    ----------
    intercepts, slopes : ndarray
        θ and β. A column that is not `kept` has slope 0.
    kept : ndarray
        Columns that vary within clusters and are not collinear there.
    diverging : ndarray
        Columns whose slope has no finite maximum, because they separate events from non-events.
    size : ndarray
        Each row's size in the fit: 0 for rows that take no part.
    information : ndarray
        Each cluster's information about its own intercept.
    centres : ndarray
        Information-weighted cluster means of the columns (columns × clusters).
    hessian : ndarray
        Information about the kept slopes once the intercepts are profiled out.
    """

    intercepts: Floats
    slopes: Floats
    kept: Flags
    diverging: Flags
    size: Floats
    information: Floats
    centres: Floats
    hessian: Floats

    def predictor(self, trial: Trial) -> Floats:
        """θ_cluster + β′x for every row."""
        return predictor(trial, self.intercepts, self.slopes)


def predictor(trial: Trial, intercepts: Floats, slopes: Floats) -> Floats:
    """θ_cluster + β′x for every row, each in its own cluster."""
    return trial.by_cluster.spread(intercepts) + slopes @ trial.covariates


def fit_regression(trial: Trial, without: int | None = None, start: GLMFit | None = None) -> GLMFit:
    """Maximise the likelihood by Newton's method, at a cost of rows × columns² a step.

    Parameters
    ----------
    trial : Trial
    without : int, optional
        A stratum to leave out.
    start : GLMFit, optional
        A nearby fit to start from.
    """
    family, by_cluster = trial.family, trial.by_cluster
    active = ~trial.at_limit
    if without is not None:
        active &= trial.assignment.stratum != without
    in_fit = by_cluster.spread(active)
    size, total = trial.observed_size * in_fit, trial.total * in_fit
    if start is None:
        intercepts = family.link.apply(np.where(active, trial.cluster_means, 0.5))
        slopes = np.zeros(len(trial.columns))
    else:
        intercepts, slopes = start.intercepts, start.slopes
    eta = predictor(trial, intercepts, slopes)

    kept = None
    for _ in range(_MOST_STEPS):
        fitted = family.mean(eta, np)
        weight = size * (family.variance(fitted) + _LEAST_VARIANCE)
        residual = total - size * fitted
        information = by_cluster.sums(weight)
        divisor = np.where(active, information, 1.0)
        centres, hessian, score = normal_equations(trial, weight, residual, divisor)
        if kept is None:
            kept = _identified(hessian, centres**2 @ information)
            if start is not None and (start.diverging.any() or (kept != start.kept).any()):
                return fit_regression(trial, without)
        hessian = hessian[kept][:, kept]
        slope_step = np.zeros_like(slopes)
        slope_step[kept] = solve(hessian, score[kept])
        cluster_score = by_cluster.sums(residual)
        cluster_step = cluster_score / divisor - slope_step @ centres
        if family.linear:
            intercepts, slopes = intercepts + cluster_step, slopes + slope_step
            diverging = np.zeros_like(kept)
            break
        change = predictor(trial, cluster_step, slope_step)
        reach = np.abs(change[size > 0]).max(initial=0.0)
        share = _safe_share(trial, eta, change, reach, size, total)
        intercepts, slopes = intercepts + share * cluster_step, slopes + share * slope_step
        eta = eta + share * change
        if slope_step @ score + cluster_score**2 @ (1 / divisor) < _CONVERGED:
            diverging = _diverging(trial, slope_step, reach)
            break
    else:
        raise InputError(
            "The calibration regression does not converge. Look for a covariate with extreme "
            "values or one that nearly determines the outcome, or use fewer covariates."
        )
    return GLMFit(intercepts, slopes, kept, diverging, size, information, centres, hessian)


def solve(hessian: Floats, right: Floats) -> Floats:
    """Solve with a Hessian whose columns may differ in scale by many orders of magnitude."""
    scale = 1 / np.sqrt(np.diag(hessian))
    scaled = hessian * np.outer(scale, scale)
    try:
        solved = np.linalg.solve(scaled, (right.T * scale).T)
    except np.linalg.LinAlgError:
        solved = np.linalg.lstsq(scaled, (right.T * scale).T)[0]
    return np.asarray((solved.T * scale).T)


def normal_equations(
    trial: Trial, weight: Floats, residual: Floats, information: Floats
) -> tuple[Floats, Floats, Floats]:
    """The columns' cluster means, and the Hessian and score of columns centred on them."""
    columns = len(trial.columns)
    centres = np.empty((columns, len(information)))
    hessian, score = np.zeros((columns, columns)), np.zeros(columns)
    for block in trial.blocks:
        x, w = trial.covariates[:, block.rows], weight[block.rows]
        centres[:, block.clusters] = block.by_cluster.sums(x * w) / information[block.clusters]
        centred = x - block.by_cluster.spread(centres[:, block.clusters])
        score += centred @ residual[block.rows]
        centred *= np.sqrt(w)
        hessian += centred @ centred.T
    return centres, hessian, score


def _identified(hessian: Floats, between_clusters: Floats) -> Flags:
    """Keep each column that adds something, within clusters, to the columns before it."""
    within = np.diag(hessian)
    kept = within > _CONSTANT * (within + between_clusters)
    scale = kept / np.sqrt(np.where(kept, within, 1.0))
    rest = hessian * np.outer(scale, scale)
    for column in np.flatnonzero(kept):
        if rest[column, column] < _COLLINEAR:
            kept[column] = False
        else:
            rest -= rest[:, column, None] * (rest[column] / rest[column, column])
    return kept


def _safe_share(
    trial: Trial, eta: Floats, change: Floats, reach: float, size: Floats, total: Floats
) -> float:
    """Halve a step until the likelihood rises. One that moves no η by over 1 always does."""
    if reach <= 1:
        return 1.0
    rows = size > 0
    eta, change, size, total = eta[rows], change[rows], size[rows], total[rows]
    cumulant = trial.family.cumulant
    before = cumulant(eta, np)
    share = 1.0
    with np.errstate(over="ignore"):
        while share * reach > 1:
            step = share * change
            if total @ step - size @ (cumulant(eta + step, np) - before) >= -_CONVERGED:
                break
            share /= 2
    return share


def _diverging(trial: Trial, slope_step: Floats, reach: float) -> Flags:
    """Columns still moving η by a visible amount although the likelihood has stopped rising."""
    if reach < 0.01:
        return np.zeros(len(slope_step), dtype=bool)
    moves = np.abs(slope_step) * np.ptp(trial.covariates, axis=1)
    return np.asarray(moves > 0.05 * moves.max(initial=0.0))
