"""Weights for censoring that depends on covariates, from a Cox model of one arm's censoring."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from paircal.models.support.arrays import Floats
from paircal.models.trial.survival import ArmCurves, KaplanMeier

# A weight is at most e³, or about 20.
_LARGEST_LOG_WEIGHT = 3.0
# Past this many values of Λ at a curve's events, the weights are interpolated between this many.
_MOST_NODES = 64


@dataclass(frozen=True, eq=False)
class Censoring:
    """A fitted model: the times of censoring, Λ before them and after each, and exp(γ′x) by row."""

    times: Floats
    cumulative: Floats
    risks: Floats

    @classmethod
    def fit(cls, curve: KaplanMeier, covariates: Floats, horizon: float) -> "Censoring":
        """Of censoring before the horizon, with Efron's ties and a ridge of ½|γ|².

        The covariates (columns × rows) are standardized first. The curve has events ahead of
        censoring at one time, so someone with the event is not at risk of it.
        """
        weight = curve.weight / curve.weight.mean()
        x = covariates[np.ptp(covariates, axis=1) > 0][:, curve.order]
        x -= np.average(x, axis=1, weights=weight)[:, None]
        x /= np.sqrt(np.vecdot(x * weight, x) / (len(weight) - 1))[:, None]
        censored = np.flatnonzero(~curve.event & (curve.time < horizon))
        times, first, tie, counts = np.unique(
            curve.time[censored], return_index=True, return_inverse=True, return_counts=True
        )
        # Efron: each of a tie's members leaves its risk set a little at a time.
        gone = (np.arange(len(censored)) - first[tie]) / counts[tie]
        mean_weight = (np.bincount(tie, weight[censored]) / counts)[tie]

        def parts(slopes: Floats) -> tuple[Floats, Floats, Floats]:
            """γ′x, each row's weighted risk, and the risk set of each censoring."""
            eta = slopes @ x
            risk = weight * np.exp(eta)
            at_risk = risk[::-1].cumsum()[::-1][censored[first]]
            return eta, risk, at_risk[tie] - gone * np.bincount(tie, risk[censored])[tie]

        def loss(slopes: Floats) -> tuple[float, Floats]:
            eta, risk, sets = parts(slopes)
            jumps, exposure = mean_weight / sets, np.zeros(len(eta))
            exposure[censored[first]] = np.bincount(tie, jumps)
            exposure = exposure.cumsum()
            exposure[censored] -= np.bincount(tie, gone * jumps)[tie]
            residual = -risk * exposure
            residual[censored] += weight[censored]
            value = mean_weight @ np.log(sets) - weight[censored] @ eta[censored]
            gradient = slopes - x @ residual
            return float(value + slopes @ slopes / 2) / len(censored), gradient / len(censored)

        slopes = np.zeros(len(x))
        if len(x):
            tolerances = {"gtol": 1e-8, "ftol": 1e-15}
            slopes = minimize(loss, slopes, jac=True, method="L-BFGS-B", options=tolerances).x
        eta, _, sets = parts(slopes)
        risks = np.empty(len(eta))
        risks[curve.order] = np.exp(eta)
        return cls(times, np.append(0, np.bincount(tie, mean_weight / sets).cumsum()), risks)

    def weighted(self, curves: ArmCurves) -> ArmCurves:
        """The arm's curves, with each person at risk at t weighing exp(Λ(t−) exp(γ′x))."""
        by_cluster = np.split(self.risks, np.cumsum([len(each.time) for each in curves.clusters]))
        each_cluster = zip(curves.clusters, by_cluster, strict=False)
        clusters = [self._weighted(*each, curves.horizon) for each in each_cluster]
        if any(each.ends_before(curves.horizon) for each in clusters):
            curves = replace(curves, arm=self._weighted(curves.arm, self.risks, curves.horizon))
        return replace(curves, clusters=clusters)

    def _weighted(self, curve: KaplanMeier, risks: Floats, horizon: float) -> KaplanMeier:
        events = np.flatnonzero(curve.event & (curve.time <= horizon))
        cumulative = self.cumulative[np.searchsorted(self.times, curve.time[events], "left")]
        nodes, risks = np.unique(cumulative), risks[curve.order]
        if len(nodes) > _MOST_NODES:
            nodes = np.linspace(nodes[0], nodes[-1], _MOST_NODES)
        own, at_risk = np.zeros(len(events)), np.zeros(len(events))
        for node, indicator in zip(nodes, np.eye(len(nodes)), strict=True):
            share = np.interp(cumulative, nodes, indicator)
            weight = curve.weight * np.exp(np.minimum(node * risks, _LARGEST_LOG_WEIGHT))
            own += share * weight[events]
            at_risk += share * weight[::-1].cumsum()[::-1][events]
        hazards = curve.hazards.copy()
        hazards[events] = own / at_risk
        return replace(curve, hazards=hazards)
