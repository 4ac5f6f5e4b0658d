"""Trials with no true effect whose clusters differ much in size, or whose pairs are not plain."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import paircal

Draw = Callable[[np.random.Generator], pd.DataFrame]
ROLES = {"outcome": "y", "arm": "arm", "pair": "pair", "cluster": "cluster"}


def _randomized(pair: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Give the intervention to one cluster of each pair."""
    lots = pd.Series(generator.random(len(pair)))
    return (lots == lots.groupby(pair).transform("min")).to_numpy(int)


def _rows(
    pair: np.ndarray, sizes: np.ndarray, levels: np.ndarray, generator: np.random.Generator
) -> pd.DataFrame:
    """Participants about their clusters' levels, with a covariate x of half the residual's sd."""
    cluster = np.repeat(np.arange(len(pair)), sizes.astype(int))
    x, noise = generator.normal(size=(2, len(cluster)))
    arm = _randomized(pair, generator)
    ids = {"pair": pair[cluster], "cluster": cluster, "arm": arm[cluster]}
    return pd.DataFrame(ids | {"x": x, "y": levels[cluster] + x / 2 + noise})


def double_controls(pairs: int, generator: np.random.Generator) -> pd.DataFrame:
    """Two control clusters to a pair, where the outcome rises with a cluster's size."""
    pair = np.repeat(np.arange(pairs), 3)
    score = generator.normal(size=len(pair))
    sizes = np.maximum(np.rint(25 * np.exp(0.6 * score)), 3)
    return _rows(pair, sizes, 0.5 * score + generator.normal(0, 0.2, len(pair)), generator)


def pairs_and_triples(each: int, generator: np.random.Generator) -> pd.DataFrame:
    """Pairs of two clusters, and as many triples, whose level is higher by one residual sd."""
    clusters = np.repeat([2, 3], each)
    pair = np.repeat(np.arange(2 * each), clusters)
    levels = (clusters - 2 + generator.normal(0, 0.3, 2 * each))[pair]
    sizes = generator.integers(15, 46, len(pair))
    return _rows(pair, sizes, levels + generator.normal(0, 0.2, len(pair)), generator)


def tenfold_sizes(pairs: int, generator: np.random.Generator) -> pd.DataFrame:
    """Pairs matched on sizes from 20 to 200, with a cluster covariate z that predicts the level."""
    pair = np.repeat(np.arange(pairs), 2)
    sizes = 20 * 10 ** generator.random(pairs)[pair] * np.exp(generator.normal(0, 0.1, len(pair)))
    z = generator.normal(size=len(pair))
    trial = _rows(pair, sizes, 0.3 * z + generator.normal(0, 0.3, len(pair)), generator)
    return trial.assign(z=z[trial["cluster"]])


def wash_benefits() -> Draw | None:
    """Stunting in the real WASH Benefits trial, randomized afresh. None if its file is absent."""
    file = Path(os.environ.get("PAIRCAL_TRIALS", "")) / "washb_growth_double_control.csv"
    if not file.exists():
        return None
    trial = pd.read_csv(file, usecols=["pair", "cluster", "stunted"]).dropna()
    pairs = trial.groupby("cluster")["pair"].first()

    def draw(generator: np.random.Generator) -> pd.DataFrame:
        arm = pd.Series(_randomized(pairs.to_numpy(), generator), pairs.index)
        return trial.assign(y=trial["stunted"], arm=trial["cluster"].map(arm))

    return draw


def p_values(draw: Draw, replicates: int, seed: int = 2014, **options: Any) -> pd.DataFrame:
    """The primary row's p-value in each trial: by cluster, and with units' participants pooled."""
    rows = []
    for number in range(replicates):
        trial = draw(np.random.default_rng([seed, number]))
        given = ROLES | {"methods": "mean", "distinct_rows": True} | options
        results = (paircal.analyze(trial, **given | more) for more in ({}, {"cluster": None}))
        rows.append([result.to_dict()["primary"]["p_value"] for result in results])
    return pd.DataFrame(rows, columns=["rejects", "without `--cluster`"], dtype=float)
