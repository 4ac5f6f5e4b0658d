"""Simulation-based calibration of the calibration regression and `joint`.

Outcomes are simulated here with NumPy, from the equations in docs/methods.md, so a model that says
something else fails. The default priors depend on the data, so fixed ones stand in for them.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from refitting import refitter
from scipy.special import expit

import paircal
from paircal.models.support.arrays import Floats

_PAIRS, _SIZE = 6, 12
_ARM = np.tile([0, 1], _PAIRS)
# Everything about participants is an array of clusters × their rows.
_X = np.random.default_rng(0).normal(np.linspace(-1, 1, 2 * _PAIRS)[:, None], 1, (12, _SIZE))
_PAIR_X = np.repeat(_X.reshape(_PAIRS, -1), 2, axis=0)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(30)
_PRIORS = {
    ("regression", "binomial"): ["intercept=normal:0,1"],
    ("regression", "gaussian"): ["intercept=normal:0,1", "log_sd_typical=normal:0,0.3"],
    ("joint", "binomial"): [],
    ("joint", "gaussian"): ["residual_sd=log-normal:0,0.3"],
}
_JOINT_PRIORS = ["arm_level=normal:0,1", "pair_sd=half-normal:0.5", "cluster_sd=half-normal:0.5"]
MODELS = tuple(_PRIORS)

Truth = dict[str, float]


def _mean(eta: Floats, family: str) -> Floats:
    return expit(eta) if family == "binomial" else eta


def _outcomes(eta: Floats, sd: Floats, family: str, generator: np.random.Generator) -> Floats:
    if family == "binomial":
        return generator.binomial(1, expit(eta)).ravel()
    return generator.normal(eta, sd[:, None]).ravel()


def _simulate_regression(family: str, generator: np.random.Generator) -> tuple[Floats, Truth]:
    slope, intercepts = generator.normal(), generator.normal(size=(2 * _PAIRS, 1))
    log_sd = generator.normal(generator.normal(0, 0.3), abs(generator.normal(0, 0.5)), 2 * _PAIRS)
    centres = _X.mean(axis=1, keepdims=True)
    calibrated = _mean(intercepts + slope * (_PAIR_X - centres), family).mean(axis=1)
    outcomes = _outcomes(intercepts + slope * (_X - centres), np.exp(log_sd), family, generator)
    return outcomes, {"slope": slope, "difference": calibrated[1] - calibrated[0]}


def _simulate_joint(family: str, generator: np.random.Generator) -> tuple[Floats, Truth]:
    slope, arm_levels = generator.normal(), generator.normal(size=2)
    pair_sd, cluster_sd = abs(generator.normal(0, 0.5)), abs(generator.normal(0, 0.5, 2))
    levels = generator.normal(arm_levels[_ARM], cluster_sd[_ARM])
    levels += np.repeat(generator.normal(0, pair_sd, _PAIRS), 2)
    by_covariate = slope * (_X - _PAIR_X.mean(axis=1, keepdims=True))
    residual_sd = np.exp(generator.normal(0, 0.3, 2))[_ARM]
    outcomes = _outcomes(levels[:, None] + by_covariate, residual_sd, family, generator)
    control, intervention = (
        (_mean(level + by_covariate[..., None] + sd * _NODES, family) @ _WEIGHTS).mean()
        for level, sd in zip(arm_levels, np.hypot(pair_sd, cluster_sd), strict=True)
    )
    effect = (intervention - control) / _WEIGHTS.sum()
    return outcomes, {"effect": effect, "pair_sd": pair_sd, "cluster_sd": cluster_sd[0]}


def fits(
    name: str, family: str, replicates: int, draws: int, seed: int
) -> Iterator[tuple[xr.Dataset, Truth]]:
    """Each simulated trial's posterior, with the true values."""
    generator = np.random.default_rng(seed)
    simulate = _simulate_joint if name == "joint" else _simulate_regression
    cluster, first = np.repeat(np.arange(2 * _PAIRS), _SIZE), simulate(family, generator)[0]
    trial = pd.DataFrame({"pair": cluster // 2, "arm": cluster % 2, "x": _X.ravel(), "y": first})
    priors = [
        "slope=normal:0,1",
        *_PRIORS[name, family],
        *(_JOINT_PRIORS if name == "joint" else []),
    ]
    columns = {"outcome": "y", "arm": "arm", "pair": "pair", "covariates": "x"}
    model = getattr(paircal, f"{name}_model")(trial, **columns, family=family, model_prior=priors)
    refit = refitter(model, draws)
    for replicate in range(replicates):
        outcomes, truth = simulate(family, generator)
        yield refit(outcomes, seed + replicate), truth
