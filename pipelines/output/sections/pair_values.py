"""What plots show of each pair or cluster, which is never moved by the estimand's weights."""

from dataclasses import replace

import numpy as np

from paircal.models.pooling.differences import FirstLevel
from paircal.models.trial.scales import DIFFERENCE, Scale
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import ClusterMean, Pair


def shown_scale(content: Content) -> Scale:
    """The two-level model's if its data are the pairs' own values, and otherwise the difference."""
    equal_weights = content.estimand.weights == content.design.scheme.weights
    every = content.differences.values()
    own = all((equal_weights or e.by_precision) and np.isfinite(e.values).all() for e in every)
    return content.two_level_scale if own else DIFFERENCE


def shown_values(content: Content, analysis: str, scale: Scale) -> FirstLevel:
    """An analysis's estimates with their variances: the model's data, or those of the tables."""
    first = content.differences[analysis]
    if scale.is_ratio:
        return first
    rows = [(e.mean, e.se) for e in content.tables[ClusterMean] if e.analysis == analysis]
    if content.design.scheme.paired:
        rows = [(e.difference, e.se) for e in content.tables[Pair] if e.analysis == analysis]
    values, ses = np.array(rows, dtype=float).T
    return replace(first, values=values, covariance=ses**2)
