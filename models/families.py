"""Outcome families: the link of the calibration regression and what goes with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from paircal.models.arrays import Floats


@dataclass(frozen=True)
class Family:
    """An exponential family with its canonical link (the paper's h).

    Attributes
    ----------
    name : str
    link : callable
        From a mean to the linear predictor.
    mean : callable
        From the linear predictor to the mean. Like `cumulant`, it takes the maths module as
        its second argument, so that NumPy and PyTensor share one definition.
    cumulant : callable
        b in the log-likelihood y·η − b(η).
    variance : callable
        The variance at a given mean, which is also the slope of `mean` there.
    limits : tuple of float
        Means that only an infinite linear predictor reaches.
    """

    name: str
    link: Callable[[Floats], Floats]
    mean: Callable[[Any, Any], Any]
    cumulant: Callable[[Any, Any], Any]
    variance: Callable[[Floats], Floats]
    limits: tuple[float, ...] = ()

    @property
    def linear(self) -> bool:
        """Whether the link is the identity, so that one Newton step is exact."""
        return not self.limits


GAUSSIAN = Family(
    "gaussian",
    link=lambda mean: mean,
    mean=lambda eta, xp: eta,
    cumulant=lambda eta, xp: eta**2 / 2,
    variance=np.ones_like,
)
BINOMIAL = Family(
    "binomial",
    link=logit,
    mean=lambda eta, xp: expit(eta) if xp is np else xp.sigmoid(eta),
    cumulant=lambda eta, xp: np.logaddexp(0, eta) if xp is np else xp.softplus(eta),
    variance=lambda mean: mean * (1 - mean),
    limits=(0.0, 1.0),
)
POISSON = Family(
    "poisson",
    link=np.log,
    # An infinite slope must not overflow in rows that take no part in the fit.
    mean=lambda eta, xp: np.exp(np.minimum(eta, 200)) if xp is np else xp.exp(eta),
    cumulant=lambda eta, xp: xp.exp(eta),
    variance=lambda mean: mean,
    limits=(0.0,),
)

FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}
