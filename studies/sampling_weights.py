"""Trials that oversample the poor, who have other outcomes and gain more from the intervention."""

import numpy as np
import pandas as pd

import paircal

ROLES = {"outcome": "y", "arm": "arm", "cluster": "cluster", "methods": "mean"}
# In clusters of one, x has nothing to be calibrated within.
ROLES |= {"as_is": "x"}
# Half of the sample is poor, and each of the others stands for four times as many people.
OTHERS_WEIGHT, EFFECT, GAIN_IF_POOR = 4, 0.2, 0.6
TRUTH = EFFECT + GAIN_IF_POOR / (1 + OTHERS_WEIGHT)


def _trial(pairs: int, size: int, generator: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(2 * pairs), size)
    arm, poor = cluster % 2, generator.random(len(cluster)) < 0.5
    x, noise = generator.normal(size=(2, len(cluster)))
    # Larger clusters are sampled more thinly, and have higher outcomes.
    log_population = generator.normal(0, 0.4, 2 * pairs)
    levels = generator.normal(0, 0.3, pairs).repeat(2) + generator.normal(0, 0.2, 2 * pairs)
    y = (levels + log_population / 2)[cluster] + x / 2 - poor + noise
    y += arm * (EFFECT + GAIN_IF_POOR * poor)
    weight = np.exp(log_population)[cluster] * np.where(poor, 1, OTHERS_WEIGHT)
    ids = {"pair": cluster // 2, "cluster": cluster, "arm": arm}
    return pd.DataFrame(ids | {"x": x, "y": y, "weight": weight})


def covers(pairs: int, size: int, replicates: int, seed: int = 2014) -> pd.DataFrame:
    """Whether the primary row covers the population's effect: in pairs, unmatched, unweighted."""
    rows = []
    for number in range(replicates):
        trial = _trial(pairs, size, np.random.default_rng([seed, number]))
        row = {}
        for name, options in {
            "in pairs": {"pair": "pair", "row_weights": "weight"},
            "unmatched": {"unmatched": True, "row_weights": "weight"},
            "in pairs, ignoring the weights": {"pair": "pair"},
        }.items():
            result = paircal.analyze(trial, **ROLES, **options, covariates="x", distinct_rows=True)
            row[name] = result.primary.lower <= TRUTH <= result.primary.upper
        rows.append(row)
    return pd.DataFrame(rows)
