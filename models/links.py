"""Link functions, which families and scales share.

A function that takes `xp` is given the maths module, so that NumPy and PyTensor share one
definition.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

# An infinite slope must not overflow in rows that take no part in a fit.
_LARGEST_LOG = 200


@dataclass(frozen=True)
class Link(ABC):
    """A map from means to the whole real line (the paper's h)."""

    @abstractmethod
    def apply(self, mean: Any, xp: Any = np) -> Any:
        """From a mean to the real line."""

    @abstractmethod
    def invert(self, eta: Any, xp: Any = np) -> Any:
        """From the real line to a mean."""


class Identity(Link):
    """For any number."""

    def apply(self, mean: Any, xp: Any = np) -> Any:
        return mean

    def invert(self, eta: Any, xp: Any = np) -> Any:
        return eta


class Log(Link):
    """For a mean above 0."""

    def apply(self, mean: Any, xp: Any = np) -> Any:
        return xp.log(mean)

    def invert(self, eta: Any, xp: Any = np) -> Any:
        return np.exp(np.minimum(eta, _LARGEST_LOG)) if xp is np else xp.exp(eta)


class Logit(Link):
    """For a risk between 0 and 1."""

    def apply(self, mean: Any, xp: Any = np) -> Any:
        return xp.log(mean) - xp.log1p(-mean)

    def invert(self, eta: Any, xp: Any = np) -> Any:
        return expit(eta) if xp is np else xp.sigmoid(eta)


IDENTITY, LOG, LOGIT = Identity(), Log(), Logit()
