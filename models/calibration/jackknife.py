"""The leave-one-pair-out jackknife, refitting the regression each time."""

import numpy as np

from paircal.models.arrays import Flags, Floats
from paircal.models.calibration.regression import fit_regression
from paircal.models.calibration.unit_means import Calibration, calibrated_means
from paircal.models.estimand import Estimand

# Up to this many pairs × rows, refitting everything is quick enough not to approximate.
_ALWAYS_EXACT = 100_000
# The share of the standard error by which approximate refits may move it.
_TOLERANCE = 5e-4
_LEAST_REFITS = 3
# A pair holding this share of what is known about some slope may take that column with it.
_HIGH_LEVERAGE = 0.999
_ROUNDING = 1e-13


def averages_without(values: Floats, weights: Floats) -> Floats:
    """The weighted average over the first axis, leaving out each entry in turn."""
    weighted = (values.T * weights).T
    # Adding what comes before to what comes after keeps an exact 0, which subtracting would not.
    before, after = np.zeros_like(weighted), np.zeros_like(weighted)
    before[1:], after[:-1] = (
        np.cumsum(weighted[:-1], axis=0),
        np.cumsum(weighted[:0:-1], axis=0)[::-1],
    )
    return np.asarray(((before + after).T / (weights.sum() - weights)).T)


def jackknife_se(left_out: Floats, magnitude: float = 0.0) -> float:
    """The standard error from leave-one-out estimates; 0 when they differ only by rounding.

    `magnitude` is the size of the numbers that the estimates were computed from.
    """
    if not np.isfinite(left_out).all():
        return np.nan
    if np.ptp(left_out) * len(left_out) <= _ROUNDING * max(magnitude, np.abs(left_out).max()):
        return 0.0
    return float(np.sqrt((len(left_out) - 1) * np.var(left_out)))


def calibrated_without(calibration: Calibration, estimand: Estimand) -> Floats:
    """The two averaged arm means with each pair left out and the regression refitted.

    One Newton step from the full fit is the exact refit of a linear model. For the other
    families, pairs are refitted exactly in order of how far they move the fit, until the errors
    seen show that one step will do for the rest.
    """
    trial = calibration.trial
    weights = estimand.pair_weights(trial)
    steps, needs_refit = _newton_steps(calibration)
    gradients = calibration.by_slopes.reshape(len(weights), 2, steps.shape[1])
    means = averages_without(calibration.means, weights)
    means += np.einsum("pak,pk->pa", averages_without(gradients, weights), steps)

    def refit(pair: int) -> Floats:
        fit = fit_regression(trial, without=pair, start=calibration.fit)
        others = np.arange(len(weights)) != pair
        return np.asarray(np.average(calibrated_means(trial, fit)[others], 0, weights[others]))

    if not trial.family.linear and len(weights) * len(trial.outcome) <= _ALWAYS_EXACT:
        needs_refit[:] = True
    for pair in map(int, np.flatnonzero(needs_refit)):
        means[pair] = refit(pair)
    if trial.family.linear or needs_refit.all():
        return means

    # A step's error grows with the square of how far it can move the linear predictor.
    reach = (np.abs(steps) @ np.ptp(trial.covariates, axis=1)[calibration.fit.kept]) ** 2
    waiting = [int(pair) for pair in np.argsort(reach) if reach[pair] and not needs_refit[pair]]
    error_rates: list[float] = []
    while waiting:
        pair = waiting.pop()
        approximate = estimand.effect(means[pair])
        means[pair] = refit(pair)
        effects = estimand.effect(means)
        if np.isfinite(effects).all() and np.isfinite(approximate):
            error_rates.append(abs(effects[pair] - approximate) / reach[pair])
            bound = max(error_rates[-2 * _LEAST_REFITS :]) * np.linalg.norm(reach[waiting])
            if len(error_rates) >= _LEAST_REFITS and bound <= _TOLERANCE * jackknife_se(effects):
                break
    return means


def _newton_steps(calibration: Calibration) -> tuple[Floats, Flags]:
    """How the slopes move in one Newton step without each pair, and where no step will do."""
    trial, fit = calibration.trial, calibration.fit
    pairs, columns = len(trial.pairs), len(fit.hessian)
    steps = np.zeros((pairs, columns))
    needs_refit = np.full(pairs, fit.diverging.any())
    if needs_refit.any() or not columns:
        return steps, needs_refit

    # Whitened, the full Hessian is the identity and a pair's own is its share of the information.
    scale = 1 / np.sqrt(np.diag(fit.hessian))
    whiten = np.linalg.inv(np.linalg.cholesky(fit.hessian * np.outer(scale, scale))) * scale
    weight = fit.size * trial.family.variance(calibration.fitted)
    residual = trial.total * (fit.size > 0) - fit.size * calibration.fitted
    for block in trial.blocks:
        centred = trial.covariates[:, block.rows] - block.spread(fit.centres[:, block.units])
        centred = centred if fit.kept.all() else centred[fit.kept]
        by_pair = block.starts[::2]
        scores = np.add.reduceat(centred * residual[block.rows], by_pair, axis=1).T @ whiten.T
        centred *= np.sqrt(weight[block.rows])
        own = np.array([part @ part.T for part in np.split(centred, by_pair[1:], axis=1)])
        own = whiten @ own @ whiten.T
        heavy = np.trace(own, axis1=1, axis2=2) > _HIGH_LEVERAGE
        heavy[heavy] = np.linalg.eigvalsh(own[heavy])[:, -1] > _HIGH_LEVERAGE
        own[heavy] = 0
        these = slice(block.units.start // 2, block.units.stop // 2)
        steps[these] = -np.linalg.solve(np.eye(columns) - own, scores[..., None])[..., 0] @ whiten
        needs_refit[these] = heavy
    return steps, needs_refit
