"""Paired trials with exponential times to an event, censored at rates that differ by cluster."""

import numpy as np
import pandas as pd

import paircal
from paircal.models.trial.families import normal_grid

ROLES = {"outcome": "event", "follow_up": "time", "arm": "arm", "pair": "pair"}
OPTIONS = {"cluster": "cluster", "covariates": "x", "methods": "mean", "distinct_rows": True}
# In clusters of one, x has nothing to be calibrated within.
OPTIONS |= {"as_is": "x"}
HORIZON, END = 1, 1.5
# For the control arm, then the intervention's.
HAZARDS, CENSORING = np.array([0.5, 0.35]), np.array([0.3, 0.6])
# Of the log hazard.
PAIR_SD, CLUSTER_SD, SLOPE = 0.3, 0.35, 0.5
# For each kind of censoring, the people in a cluster and the pairs.
_SIZES = [(1, 60), (2, 40), (5, 30), (10, 20), (40, 15)]
DESIGNS = {
    "differs by cluster": _SIZES,
    "rises with a cluster's risk": _SIZES,
    "a tenth of the clusters withdraw": [(40, 50)],
    "rises with x in one arm": [(40, 50)],
}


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


def _trial(pairs: int, size: int, censoring: str, generator: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(2 * pairs), size)
    arm, x = cluster % 2, generator.normal(size=len(cluster))
    levels = generator.normal(0, PAIR_SD, pairs).repeat(2)
    levels += generator.normal(0, CLUSTER_SD, 2 * pairs)
    loss, end = generator.normal(size=2 * pairs)[cluster] / 2, np.full(2 * pairs, END)
    if censoring == "rises with a cluster's risk":
        loss = levels[cluster] / np.hypot(PAIR_SD, CLUSTER_SD) / 2
    elif censoring == "rises with x in one arm":
        loss += 1.2 * x * arm
    elif censoring == "a tenth of the clusters withdraw":
        end[1 : 2 * pairs // 5 : 2] = generator.uniform(0.1, 0.4, pairs // 5)
    until_event = generator.exponential(1 / (HAZARDS[arm] * np.exp(levels[cluster] + SLOPE * x)))
    until_lost = generator.exponential(1 / (CENSORING[arm] * np.exp(loss)))
    time = np.minimum(np.minimum(until_event, until_lost), end[cluster])
    ids = {"pair": cluster // 2, "cluster": cluster, "arm": arm}
    return pd.DataFrame(ids | {"x": x, "time": time, "event": (time == until_event).astype(int)})


def covers(
    pairs: int, size: int, censoring: str, replicates: int, seed: int = 2014
) -> pd.DataFrame:
    """Whether the primary row covers each effect, under a kind of censoring in `DESIGNS`."""
    rows, true = [], truths()
    for number in range(replicates):
        trial = _trial(pairs, size, censoring, np.random.default_rng([seed, number]))
        risk, time = (
            paircal.analyze(trial, **ROLES, **OPTIONS, horizon=HORIZON, **more).to_dict()
            for more in ({}, {"restricted_mean": True})
        )
        found = zip(
            true.items(), (risk["primary"], risk["scales"][-1], time["primary"]), strict=True
        )
        rows.append(
            {name: e["lower"] <= truth <= (e["upper"] or np.inf) for (name, truth), e in found}
        )
    return pd.DataFrame(rows)
