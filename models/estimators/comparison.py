"""What every design makes of the clusters' means."""

from typing import NamedTuple

from paircal.models.support.arrays import Floats


class Comparison(NamedTuple):
    """The two arms compared, on the working scale.

    Attributes
    ----------
    effect, se, df : float
    terms : ndarray
        Each unit of analysis's contribution to the standard error: a pair's, or a cluster's. The
        sum of their squares is se², and two estimates' covariance is the inner product of their
        terms. Over imputations there are more: see `pool_terms`.
    arms : ndarray
        The control's mean, then the intervention's.
    """

    effect: float
    se: float
    df: float
    terms: Floats
    arms: Floats
