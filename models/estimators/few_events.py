"""Newcombe's interval, which widens that of `mean` when an arm has few events.

Each arm has Wilson's limits, or score limits for a rate. MOVER combines them for a difference, and
MOVER-R for a ratio (Newcombe 1998; Donner and Zou 2012).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import Estimate, critical_value, finite
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.links import LOGIT

# With fewer events than this in an arm, or fewer non-events, the t interval covered 84% to 88%.
FEW_EVENTS = 10
_LEAST_Z, _LARGEST_Z = 1e-4, 37.0


@dataclass(frozen=True, eq=False)
class Events:
    """What an interval must know of an outcome that is a risk, a rate or a time to an event.

    Attributes
    ----------
    counts : dict
        Each arm's number, by what is counted: "event", and for a risk "non-event".
    sizes : ndarray
        Each cluster's number of outcomes, or its exposure.
    most : float
        The highest possible mean: 1, a restricted mean's horizon, or infinity for a rate.
    """

    counts: dict[str, Floats]
    sizes: Floats
    most: float

    @property
    def few(self) -> bool:
        """Whether an arm has few of either."""
        return any(by_arm.min() < FEW_EVENTS for by_arm in self.counts.values())


@dataclass(frozen=True)
class Newcombe:
    """Two arms' risks or rates, each as if it came from so many independent outcomes.

    Attributes
    ----------
    means, sizes : ndarray
        The control's, then the intervention's.
    most : float
        As in `Events`.
    estimand : Estimand
    """

    means: Floats
    sizes: Floats
    most: float
    estimand: Estimand

    def _arms(self, z: float) -> Floats:
        """Rows of the lower limits, the means and the upper limits, in the contrast's order."""
        order = slice(None, None, self.estimand.sign)
        means, n = np.clip(self.means, 0, self.most)[order], self.sizes[order]
        if np.isinf(self.most):
            upper = means + z**2 / (2 * n) + z * np.sqrt(means / n + (z / (2 * n)) ** 2)
            return np.array([means**2 / upper, means, upper])
        risks = means / self.most
        lower, upper = _wilson_lower(risks, n, z), 1 - _wilson_lower(1 - risks, n, z)
        return np.asarray(self.most * np.array([lower, risks, upper]))

    def limits(self, z: float) -> tuple[float, float]:
        """For a normal quantile above 0. A ratio's can be 0 and infinite."""
        arms, scale = self._arms(z), self.estimand.scale
        if not scale.is_ratio:
            (l0, l1), (m0, m1), (u0, u1) = arms
            return m1 - m0 - np.hypot(m1 - l1, u0 - m0), m1 - m0 + np.hypot(u1 - m1, m0 - l0)
        if scale.link == LOGIT:
            if arms[1].sum() > 1:
                # The odds of the rarer outcome stay finite, and give the reciprocal ratio.
                arms = 1 - arms[::-1, ::-1]
            arms = arms / np.maximum(1 - arms, np.finfo(float).eps)
        reciprocal = _lower_ratio(arms[:, ::-1])
        return _lower_ratio(arms), 1 / reciprocal if reciprocal else np.inf

    @property
    def p_value(self) -> float:
        """The level at which the interval reaches no effect."""

        def clearance(z: float) -> float:
            (lower, upper), null = self.limits(z), self.estimand.scale.no_effect
            return max(lower - null, null - upper)

        if clearance(_LEAST_Z) <= 0:
            return 1.0
        z = _LARGEST_Z if clearance(_LARGEST_Z) > 0 else brentq(clearance, _LEAST_Z, _LARGEST_Z)
        return float(2 * ndtr(-z))

    def widened(self, own: Estimate, level: float) -> Estimate:
        """The smallest interval that holds this one and any that `own` has, with its p-value."""
        (lower, upper), p_value = self.limits(critical_value(level)), self.p_value
        if own.p_value is not None:
            lower = min(lower, -np.inf if own.lower is None else own.lower)
            upper = max(upper, np.inf if own.upper is None else own.upper)
            p_value = max(p_value, own.p_value)
        return replace(own, lower=finite(lower), upper=finite(upper), p_value=p_value)


def _wilson_lower(risks: Floats, n: Floats, z: float) -> Floats:
    """Written so that a risk of 0 gives exactly 0."""
    half = z * np.sqrt(risks * (1 - risks) / n + (z / (2 * n)) ** 2)
    return np.asarray(risks**2 / (risks + z**2 / (2 * n) + half))


def _lower_ratio(arms: Floats) -> float:
    """The ratio R at which MOVER's lower limit for m₁ − R m₀ is 0."""
    (_, l1), (m0, m1), (u0, _) = arms
    if l1 == 0:
        return 0.0
    product, above = m0 * m1, l1 * (2 * m1 - l1)
    below = product + np.sqrt(max(product**2 - above * u0 * (2 * m0 - u0), 0))
    return float(above / below) if below else np.inf
