"""Pairing clusters so that the total Mahalanobis distance within pairs is the least possible."""

import numpy as np
import rustworkx
from scipy.spatial.distance import pdist, squareform
from scipy.special import stdtrit

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.collinearity import orthonormal_basis

# Below this share of its own spread, what is new in a column is the rounding of single precision.
_COLLINEAR = 1e-6
# The solver takes whole numbers of up to 127 bits: a distance in steps of 2⁻³², then a tie-break.
_STEPS = 2.0**32
_TIE_BITS, _TIE_ROOM = 30, 44


def centred(values: Floats) -> Floats:
    """Each column about its mean, rescaled so that no square overflows. A constant one is 0."""
    values = np.ldexp(values, -np.frexp(np.abs(values).max(axis=0))[1])
    varies = np.ptp(values, axis=0) > 2 * np.finfo(float).eps
    values = (values - values[0]) * varies
    return np.asarray(values - values.mean(axis=0))


def whitened(values: Floats) -> tuple[Floats, list[int]]:
    """Coordinates in which plain distance is Mahalanobis distance, and the columns that count.

    A column that is constant, or follows from those before it, adds no coordinate.
    """
    basis, kept = orthonormal_basis(centred(values), _COLLINEAR)
    return basis * np.sqrt(len(values) - 1), [int(place) for place in np.flatnonzero(kept)]


def distance_matrix(coordinates: Floats) -> Floats:
    """The distance between every two clusters."""
    return np.asarray(squareform(pdist(coordinates)))


def optimal_pairs(distances: Floats) -> Ints:
    """The pairs with the least total distance, by Edmonds' blossom algorithm, one to a row.

    Of an odd number of clusters, the one whose omission gives the least total is in no pair. Ties
    are settled by a fixed jumble of the clusters' positions, and so not by the solver's whim.
    """
    first, second = np.triu_indices(len(distances), 1)
    steps = np.rint(distances[first, second] * _STEPS).astype(np.int64)
    ties = np.random.PCG64(0).random_raw(len(steps)) >> np.uint64(64 - _TIE_BITS)
    edges = zip(
        *(each.tolist() for each in (first, second, steps.max() + 1 - steps, ties)), strict=True
    )
    graph: rustworkx.PyGraph[int, int] = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(distances)))
    graph.add_edges_from([(a, b, (gain << _TIE_ROOM) + tie) for a, b, gain, tie in edges])
    pairs = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(sorted(pair) for pair in pairs), dtype=np.intp)


def within_pair_correlation(values: Floats, pairs: Ints) -> float | None:
    """The one-way ANOVA intraclass correlation, which does not care which of a pair comes first.

    The columns are one variable's: its values, or the indicators of all its categories, whose sums
    of squares are added. None if there is one pair, or the paired clusters are all alike.
    """
    paired = centred(values[pairs.ravel()])
    one, other = paired[0::2], paired[1::2]
    if len(pairs) < 2 or not paired.any():
        return None
    between = np.sum((one + other) ** 2) / (len(pairs) - 1)
    within = np.sum((one - other) ** 2) / len(pairs)
    return float((between - within) / (between + within))


def break_even_correlation(pairs: int) -> float:
    """The outcome's within-pair correlation at which matching repays the df that it costs.

    There the paired and unpaired t-tests detect the same effect with 80% power, two-sided at 5%.
    """
    paired, unpaired = (stdtrit(df, 0.975) + stdtrit(df, 0.8) for df in (pairs - 1, 2 * pairs - 2))
    return float(1 - (unpaired / paired) ** 2)
