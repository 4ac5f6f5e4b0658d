"""Refitting the calibration regression without each pair, for the jackknife."""

from dataclasses import replace

import numpy as np

from paircal.models.calibration.cluster_means import ClusterMeans, Refits
from paircal.models.calibration.glm import fit_regression
from paircal.models.calibration.standardising import Calibration, calibrated_means
from paircal.models.estimators.jackknife import StratumArmMeans, jackknife_terms
from paircal.models.support.arrays import Flags, Floats
from paircal.models.trial.estimand import Estimand

# Up to this many pairs × rows, refitting everything is quick enough not to approximate.
_ALWAYS_EXACT = 100_000
# The share of the standard error by which approximate refits may move it.
_TOLERANCE = 5e-4
_LEAST_REFITS = 3
# A pair holding this share of what is known about some slope may take that column with it.
_HIGH_LEVERAGE = 0.999


def refits(calibration: Calibration, means: ClusterMeans, estimand: Estimand) -> Refits:
    """How each arm's average moves when the regression is refitted without each pair.

    One Newton step from the full fit is the exact refit of a linear model. For the other
    families, pairs are refitted exactly in order of how far they move the fit, until the errors
    seen show that one step will do for the rest.
    """
    trial = calibration.trial
    steps, needs_refit = _newton_steps(calibration)
    left_out = _LeftOut(calibration, means, estimand, steps)
    if not trial.family.linear and len(steps) * len(trial.outcome) <= _ALWAYS_EXACT:
        needs_refit[:] = True
    for pair in map(int, np.flatnonzero(needs_refit)):
        left_out.refit(pair)
    if trial.family.linear or needs_refit.all():
        return left_out.changes()

    # A step's error grows with the square of how far it can move the linear predictor.
    reach = (np.abs(steps) @ np.ptp(trial.covariates, axis=1)[calibration.fit.kept]) ** 2
    waiting = [int(pair) for pair in np.argsort(reach) if reach[pair] and not needs_refit[pair]]
    error_rates: list[float] = []
    while waiting:
        pair = waiting.pop()
        approximate = left_out.effects()[pair]
        left_out.refit(pair)
        now = left_out.effects()
        if np.isfinite(now).all() and np.isfinite(approximate):
            error_rates.append(abs(now[pair] - approximate) / reach[pair])
            bound = max(error_rates[-2 * _LEAST_REFITS :]) * np.linalg.norm(reach[waiting])
            se = np.linalg.norm(jackknife_terms(now))
            if len(error_rates) >= _LEAST_REFITS and bound <= _TOLERANCE * se:
                break
    return left_out.changes()


class _LeftOut:
    """The arms' averages without each pair: by one Newton step, until that pair is refitted."""

    def __init__(
        self, calibration: Calibration, means: ClusterMeans, estimand: Estimand, steps: Floats
    ) -> None:
        self.calibration, self.means, self.estimand = calibration, means, estimand
        self.assignment = calibration.trial.assignment
        gradients = self._fixed(calibration.slope_jacobian)
        self.of_means = self._fixed(means.values) + np.einsum("kpa,pk->pa", gradients, steps)
        self.of_logs = np.empty_like(self.of_means)
        if estimand.scale.averages_logs:
            # A mean of logs is not linear in the step, so each cluster's mean is moved by itself.
            for pair, step in enumerate(steps):
                self._settle(pair, means.values + step @ calibration.slope_jacobian)

    def _fixed(self, values: Floats) -> Floats:
        """The arms' averages without each pair, were the values to stay as they are."""
        return StratumArmMeans.of(self.assignment, values, self.means.weights).arms_without_each()

    def _settle(self, pair: int, values: Floats) -> None:
        others = self.assignment.stratum != pair
        arm, weights = self.assignment.arm[others], self.means.weights[others]
        totals = np.bincount(arm, weights)
        self.of_means[pair] = np.bincount(arm, weights * values[others]) / totals
        if self.estimand.scale.averages_logs:
            logs = replace(self.means, values=values).averaged(self.estimand.scale)
            self.of_logs[pair] = np.bincount(arm, weights * logs[others]) / totals

    def refit(self, pair: int) -> None:
        """Replace one pair's step by an exact fit."""
        trial = self.calibration.trial
        fit = fit_regression(trial, without=pair, start=self.calibration.fit)
        self._settle(pair, calibrated_means(trial, fit))

    def effects(self) -> Floats:
        """The effect without each pair."""
        if self.estimand.scale.averages_logs:
            return self.estimand.differences(self.of_logs)
        return self.estimand.effect(self.of_means)

    def changes(self) -> Refits:
        """The part of each average that is due to refitting."""
        scale, of_logs = self.estimand.scale, np.zeros_like(self.of_logs)
        if scale.averages_logs:
            of_logs = self.of_logs - self._fixed(self.means.averaged(scale))
        return Refits(self.of_means - self._fixed(self.means.values), of_logs)


def _newton_steps(calibration: Calibration) -> tuple[Floats, Flags]:
    """How the slopes move in one Newton step without each pair, and where no step will do."""
    trial, fit = calibration.trial, calibration.fit
    pairs, columns = len(trial.strata), len(fit.hessian)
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
        centres = block.by_cluster.spread(fit.centres[:, block.clusters])
        centred = trial.covariates[:, block.rows] - centres
        centred = centred if fit.kept.all() else centred[fit.kept]
        scores = block.by_stratum.sums(centred * residual[block.rows]).T @ whiten.T
        centred *= np.sqrt(weight[block.rows])
        parts = np.split(centred, block.by_stratum.starts[1:], axis=1)
        own = whiten @ np.array([part @ part.T for part in parts]) @ whiten.T
        heavy = np.trace(own, axis1=1, axis2=2) > _HIGH_LEVERAGE
        heavy[heavy] = np.linalg.eigvalsh(own[heavy])[:, -1] > _HIGH_LEVERAGE
        own[heavy] = 0
        whitened = np.linalg.solve(np.eye(columns) - own, scores[..., None])[..., 0]
        steps[block.strata] = -whitened @ whiten
        needs_refit[block.strata] = heavy
    return steps, needs_refit
