"""Link functions, which families and scales share.

A function that takes `xp` is given the maths module, so that NumPy and PyTensor share one
definition.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit

from paircal.models.support.arrays import Floats

# An infinite slope must not overflow in rows that take no part in a fit.
_LARGEST_LOG = 200
_INTERPOLATION_ERROR = 1e-13


@dataclass(frozen=True)
class Link(ABC):
    """A map from means to the whole real line (the paper's h)."""

    @abstractmethod
    def apply(self, mean: Any, xp: Any = np) -> Any:
        """From a mean to the real line."""

    @abstractmethod
    def invert(self, eta: Any, xp: Any = np) -> Any:
        """From the real line to a mean."""

    @abstractmethod
    def slope(self, mean: Floats) -> Floats:
        """The derivative of `apply`."""

    @abstractmethod
    def spanning(self, levels: Floats) -> tuple[Floats, Floats]:
        """Few nodes, and weights (levels × nodes) by which they stand in for many levels.

        For every shift, `invert(levels + shift)` is `weights @ invert(nodes + shift)`, and so is
        its derivative.
        """


class Identity(Link):
    """For any number."""

    def apply(self, mean: Any, xp: Any = np) -> Any:
        return mean

    def invert(self, eta: Any, xp: Any = np) -> Any:
        return eta

    def slope(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def spanning(self, levels: Floats) -> tuple[Floats, Floats]:
        low, width = levels.min(), np.ptp(levels) or 1.0
        along = (levels - low) / width
        return np.array([low, low + width]), np.column_stack([1 - along, along])


class Log(Link):
    """For a mean above 0."""

    def apply(self, mean: Any, xp: Any = np) -> Any:
        return xp.log(mean)

    def invert(self, eta: Any, xp: Any = np) -> Any:
        return np.exp(np.minimum(eta, _LARGEST_LOG)) if xp is np else xp.exp(eta)

    def slope(self, mean: Floats) -> Floats:
        return 1 / mean

    def spanning(self, levels: Floats) -> tuple[Floats, Floats]:
        top = levels.max(keepdims=True)
        return top, np.exp(levels - top)[:, None]


class Logit(Link):
    """For a risk between 0 and 1."""

    def apply(self, mean: Any, xp: Any = np) -> Any:
        return xp.log(mean) - xp.log1p(-mean)

    def invert(self, eta: Any, xp: Any = np) -> Any:
        return expit(eta) if xp is np else xp.sigmoid(eta)

    def slope(self, mean: Floats) -> Floats:
        return 1 / (mean * (1 - mean))

    def spanning(self, levels: Floats) -> tuple[Floats, Floats]:
        """Chebyshev interpolation. The poles at ±πi set how many nodes reach the error allowed."""
        middle, reach = (levels.max() + levels.min()) / 2, max(np.ptp(levels) / 2, 0.1)
        degree = int(np.log(1 / _INTERPOLATION_ERROR) / np.arcsinh(np.pi / reach)) + 1
        if degree >= len(levels):
            return levels, np.eye(len(levels))
        nodes = chebyshev.chebpts1(degree + 1)
        at_nodes = chebyshev.chebvander(nodes, degree)
        at_levels = chebyshev.chebvander((levels - middle) / reach, degree)
        return middle + reach * nodes, np.asarray(np.linalg.solve(at_nodes.T, at_levels.T).T, float)


IDENTITY, LOG, LOGIT = Identity(), Log(), Logit()
