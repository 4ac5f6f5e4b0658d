"""Forming pairs, and constraining a randomization."""

import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations

import networkx
import numpy as np
import pandas as pd
from measuring import Figure, duration, same_answer, timed
from scipy.spatial.distance import cdist

import paircal

ON = ["a", "b", "c"]


def _clusters(count: int) -> pd.DataFrame:
    values = np.random.default_rng(count).normal(size=(count, len(ON)))
    return pd.DataFrame(values, columns=ON).assign(id=range(count))


def _total(clusters: pd.DataFrame) -> float:
    return float(paircal.match(clusters, cluster="id", on=ON).attrs["total_distance"])


def _networkx_total(clusters: pd.DataFrame) -> float:
    distances = cdist(
        clusters[ON], clusters[ON], "mahalanobis", VI=np.linalg.inv(clusters[ON].cov())
    )
    pairs = networkx.min_weight_matching(networkx.from_numpy_array(distances))
    return float(sum(distances[pair] for pair in pairs))


def against_networkx() -> Iterator[Figure]:
    """The whole of `match` on 200 clusters against networkx's solver, then on 1,000."""
    clusters = _clusters(200)
    seconds, total = timed(lambda: _total(clusters), 5)
    peer, theirs = timed(lambda: _networkx_total(clusters), 1)
    same_answer(total, theirs, 1e-7)
    yield Figure(
        "`match`, 200 clusters, 3 variables",
        duration(seconds),
        f"networkx `min_weight_matching`: {duration(peer)}",
        f"{peer / seconds:.0f}× as fast",
        "1 s",
        seconds <= 1,
    )
    start = time.perf_counter()
    _total(_clusters(1000))
    large = time.perf_counter() - start
    yield Figure(
        "The same, 1,000 clusters, timed once",
        duration(large),
        f"itself on 200: {duration(seconds)}",
        f"{large / seconds:.0f}× the time",
        "60 s",
        large <= 60,
    )


def _constrained_cutoff(clusters: pd.DataFrame) -> float:
    with warnings.catch_warnings(action="ignore"):
        allocation = paircal.randomize(clusters, cluster="id", unmatched=True, balance_on=ON)
    return float(allocation.attrs["cutoff"])


def _looped_cutoff(clusters: pd.DataFrame, allocations: Iterable[Sequence[int]]) -> float:
    values, scores = clusters[ON].to_numpy(), []
    variances = values.var(axis=0, ddof=1)
    for members in allocations:
        treated = np.zeros(len(values), dtype=bool)
        treated[list(members)] = True
        gaps = values[treated].mean(axis=0) - values[~treated].mean(axis=0)
        scores.append((gaps**2 / variances).sum())
    return float(np.quantile(scores, 0.1))


def constraining() -> Iterator[Figure]:
    """The whole of `randomize --balance-on`, against a plain loop that only finds the cut-off."""
    generator = np.random.default_rng(0)
    sampled = [generator.permutation(100)[:50] for _ in range(100_000)]
    cases = (16, list(combinations(range(16), 8)), 1e-12, 1), (100, sampled, 1e-3, 10)
    for count, allocations, within, target in cases:
        clusters = _clusters(count)
        seconds, cutoff = timed(partial(_constrained_cutoff, clusters), 3)
        peer, theirs = timed(partial(_looped_cutoff, clusters, allocations), 1)
        same_answer(cutoff, theirs, within)
        yield Figure(
            f"`randomize --balance-on`, {count} clusters, {len(allocations):,} allocations",
            duration(seconds),
            f"a NumPy loop over them: {duration(peer)}",
            f"{peer / seconds:.0f}× as fast",
            f"{target} s",
            seconds <= target,
        )
