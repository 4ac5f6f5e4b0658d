"""Paired trials with exponential times to an event, censored at rates that differ by cluster."""

import numpy as np
import pandas as pd

import paircal
from paircal.models.trial.families import normal_grid

ROLES = {"outcome": "event", "follow_up": "time", "arm": "arm", "pair": "pair"}
OPTIONS = {"cluster": "cluster", "covariates": "x", "methods": "mean", "distinct_rows": True}
HORIZON, END = 1, 1.5
# For the control arm, then the intervention's.
HAZARDS, CENSORING = np.array([0.5, 0.35]), np.array([0.3, 0.6])
# Of the log hazard.
PAIR_SD, CLUSTER_SD, SLOPE = 0.3, 0.35, 0.5


def truths() -> dict[str, float]:
    """The effects in the population, over which the log hazard is normal."""
    nodes, weights = normal_grid(161)
    hazards = HAZARDS[:, None] * np.exp(np.linalg.norm([PAIR_SD, CLUSTER_SD, SLOPE]) * nodes)
    risks = -np.expm1(-hazards * HORIZON)
    risk, time = risks @ weights, (risks / hazards) @ weights
    return {
        "risk difference": risk[1] - risk[0],
        "risk ratio": risk[1] / risk[0],
        "restricted mean": time[1] - time[0],
    }


def _trial(pairs: int, size: int, with_risk: bool, generator: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(2 * pairs), size)
    arm, x = cluster % 2, generator.normal(size=len(cluster))
    levels = generator.normal(0, PAIR_SD, pairs).repeat(2)
    levels += generator.normal(0, CLUSTER_SD, 2 * pairs)
    loss = levels / np.hypot(PAIR_SD, CLUSTER_SD) if with_risk else generator.normal(size=2 * pairs)
    until_event = generator.exponential(1 / (HAZARDS[arm] * np.exp(levels[cluster] + SLOPE * x)))
    until_lost = generator.exponential(1 / (CENSORING[arm] * np.exp(loss[cluster] / 2)))
    time = np.minimum(np.minimum(until_event, until_lost), END)
    ids = {"pair": cluster // 2, "cluster": cluster, "arm": arm}
    return pd.DataFrame(ids | {"x": x, "time": time, "event": (time == until_event).astype(int)})


def covers(
    pairs: int, size: int, with_risk: bool, replicates: int, seed: int = 2014
) -> pd.DataFrame:
    """Whether the primary row covers each effect, and whether its curves were the arms'.

    `with_risk` makes the clusters of highest risk lose the most people.
    """
    rows, true = [], truths()
    for number in range(replicates):
        trial = _trial(pairs, size, with_risk, np.random.default_rng([seed, number]))
        risk, time = (
            paircal.analyze(trial, **ROLES, **OPTIONS, horizon=HORIZON, **more).to_dict()
            for more in ({}, {"restricted_mean": True})
        )
        found = risk["primary"], risk["scales"][-1], time["primary"]
        row = {
            name: each["lower"] <= truth <= each["upper"]
            for (name, truth), each in zip(true.items(), found, strict=True)
        }
        rows.append(row | {"by arm": any(n["code"] == "curves_by_arm" for n in risk["notes"])})
    return pd.DataFrame(rows)
