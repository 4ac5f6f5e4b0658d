"""Synthetic pair differences whose true values vary by more than their standard errors."""

import numpy as np
import pandas as pd

import paircal

PRIORS = {
    "default": {},
    "as published": {"as_published": True},
    "`jeffreys`": {"prior": "jeffreys"},
}


def replicates(pairs: int, spread: float, count: int) -> pd.DataFrame:
    """Whether each prior's interval covers the effect of 0. τ is `spread` times s₀."""
    generator, se = np.random.default_rng([pairs, int(spread)]), np.geomspace(1, 2, pairs)
    tau = spread * np.mean(se**-2) ** -0.5
    found = []
    for _ in range(count):
        differences = generator.normal(0, np.hypot(se, tau))
        results = {
            name: paircal.pool(differences, se=se, methods="bayes_exact", **options)
            for name, options in PRIORS.items()
        }
        found.append({name: _covers(each.to_dict()) for name, each in results.items()})
    return pd.DataFrame(found)


def _covers(result: dict) -> bool:
    (row,) = result["estimates"]
    return row["lower"] < 0 < row["upper"]
