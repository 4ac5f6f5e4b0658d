"""Outcome families. All that differs between them is in their classes here."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.links import IDENTITY, LOG, LOGIT, Link


def normal_grid(points: int, reach: float = 8.0) -> tuple[Floats, Floats]:
    """Points and weights for a standard normal. An even grid copes with kinks and steps."""
    nodes = np.linspace(-reach, reach, points)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def _sinh_and_cosh(x: Any, xp: Any) -> tuple[Any, Any]:
    half = xp.exp(x) / 2
    return half - 0.25 / half, half + 0.25 / half


class Family(ABC):
    """An exponential family with its canonical link (the paper's h).

    A method that takes `xp` is given the maths module, so that NumPy and PyTensor share one
    definition.

    Attributes
    ----------
    name : str
    link : Link
    regression : str
        What a paper calls its regression.
    measure, measure_per_size : str
        What its mean is called, without and with a `denominator`.
    denominator : str or None
        The option that names what each row's outcome is out of.
    bounds : tuple of float
        The range of a mean. Only an infinite linear predictor reaches a finite bound.
    possible_mean : str
        That range in words.
    binary : bool
        Whether a participant has the event or not, so that a mean has odds.
    free_dispersion : bool
        Whether a participant's variance can differ from `variance`, and so must be estimated.
    counts_events : bool
        Whether a lone count tells its own variance.
    """

    name: str
    link: Link
    regression: str
    measure = measure_per_size = "mean"
    denominator: str | None = None
    bounds = (-np.inf, np.inf)
    possible_mean = "a number"
    binary = False
    free_dispersion = True
    counts_events = False

    @property
    def limits(self) -> tuple[float, ...]:
        """The finite `bounds`."""
        return tuple(bound for bound in self.bounds if np.isfinite(bound))

    @property
    def linear(self) -> bool:
        """Whether the link is the identity. If it is not, the outcome is a number of events."""
        return self.link == IDENTITY

    def allows(self, means: Floats) -> bool:
        """Whether none of these means lies out of `bounds` by more than rounding."""
        return not ((means < self.bounds[0] - 1e-12) | (means > self.bounds[1] + 1e-12)).any()

    def mean(self, eta: Any, xp: Any) -> Any:
        """From the linear predictor to the mean."""
        return self.link.invert(eta, xp)

    @abstractmethod
    def cumulant(self, eta: Any, xp: Any) -> Any:
        """b in the log-likelihood y·η − b(η)."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The variance at a given mean, which is also the slope of `mean` there."""

    @abstractmethod
    def marginal_mean(self, eta: Any, variance: Any, xp: Any) -> Any:
        """The mean when normal noise of this variance is added to the linear predictor."""

    @abstractmethod
    def draw(self, generator: np.random.Generator, mean: Floats, residual: float) -> Floats:
        """An outcome for each mean. `residual` is its variance, where the mean does not set it."""

    @abstractmethod
    def total_variance(self, mean: float, sd: float, icc: float, explained: float) -> float:
        """One participant's variance, where covariates explain a share of that within clusters."""

    @abstractmethod
    def residual_variance(self, means: Floats, total: float, modelled: Floats) -> Floats:
        """What is left at each mean, given the variance that clusters and covariates make."""

    @abstractmethod
    def link_variances(self, mean: float, between: float, within: float) -> tuple[float, float]:
        """Take the variance between clusters, and that explained within them, to the link."""

    @abstractmethod
    def intercept_for(self, mean: float, mean_at: Callable[[float], float]) -> float:
        """The intercept at which a population has this mean. `mean_at` gives its mean at any."""


class Gaussian(Family):
    """A continuous outcome, with the identity link."""

    name, link, regression = "gaussian", IDENTITY, "linear"

    def cumulant(self, eta: Any, xp: Any) -> Any:
        return eta**2 / 2

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def marginal_mean(self, eta: Any, variance: Any, xp: Any) -> Any:
        return eta

    def draw(self, generator: np.random.Generator, mean: Floats, residual: float) -> Floats:
        return np.asarray(mean + residual**0.5 * generator.standard_normal(len(mean)))

    def total_variance(self, mean: float, sd: float, icc: float, explained: float) -> float:
        return sd**2

    def residual_variance(self, means: Floats, total: float, modelled: Floats) -> Floats:
        return np.maximum(total - modelled, 0)

    def link_variances(self, mean: float, between: float, within: float) -> tuple[float, float]:
        return between, within

    def intercept_for(self, mean: float, mean_at: Callable[[float], float]) -> float:
        return mean - mean_at(0.0)


class Binomial(Family):
    """An event that a participant has or not, with the logit link."""

    name, link, regression = "binomial", LOGIT, "logistic"
    measure = measure_per_size = "risk"
    denominator = "trials"
    bounds, possible_mean = (0.0, 1.0), "a risk between 0 and 1"
    binary = True
    free_dispersion = False

    def cumulant(self, eta: Any, xp: Any) -> Any:
        return xp.maximum(eta, 0) + xp.log1p(xp.exp(-xp.abs(eta)))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def marginal_mean(self, eta: Any, variance: Any, xp: Any) -> Any:
        if xp is np:
            grid = zip(*normal_grid(81), strict=True)
            return sum(weight * expit(eta + node * variance**0.5) for node, weight in grid)
        # The risks at η + c and η − c sum to 1 + sinh η/(cosh η + cosh c), which halves the work.
        nodes, weights = (each[24:] for each in normal_grid(49, reach=6))
        weights = np.where(nodes > 0, 2 * weights, weights)
        moves = _sinh_and_cosh(xp.sqrt(variance) * nodes, xp)[1]
        sinh, cosh = _sinh_and_cosh(eta, xp)
        return (1 + sinh * xp.dot(weights, 1 / (moves[:, None] + cosh))) / 2

    def draw(self, generator: np.random.Generator, mean: Floats, residual: float) -> Floats:
        return np.asarray(generator.random(len(mean)) < mean, dtype=float)

    def total_variance(self, mean: float, sd: float, icc: float, explained: float) -> float:
        return mean * (1 - mean)

    def residual_variance(self, means: Floats, total: float, modelled: Floats) -> Floats:
        return np.maximum(self.variance(means) - modelled, 0)

    def link_variances(self, mean: float, between: float, within: float) -> tuple[float, float]:
        from scipy.optimize import least_squares

        nodes, weights = normal_grid(161)
        wanted, total = np.array([mean, between**0.5, within**0.5]), mean * (1 - mean)

        def excess(values: Floats) -> Floats:
            risk = expit(values[0] + values[1] * nodes[:, None] + values[2] * nodes)
            by_cluster = risk @ weights
            overall = weights @ by_cluster
            spreads = (
                weights @ (by_cluster - overall) ** 2,
                weights @ (risk - by_cluster[:, None]) ** 2 @ weights,
            )
            return np.asarray((np.array([overall, *np.sqrt(spreads)]) - wanted) / total)

        start = np.array([logit(mean), *np.minimum(wanted[1:] / total, 1)])
        solved = least_squares(excess, start, xtol=1e-13, ftol=1e-13, gtol=1e-13)
        if solved.cost > 1e-10 or np.abs(solved.x[1:]).max() > 8:
            raise InputError(
                f"{mention('icc')} and {mention('covariate_r2')} are too high for a binary "
                f"outcome with this {mention('baseline')}."
            )
        between_sd = solved.x[1] if between > 0 else 0.0
        within_sd = solved.x[2] if within > 0 else 0.0
        return float(between_sd**2), float(within_sd**2)

    def intercept_for(self, mean: float, mean_at: Callable[[float], float]) -> float:
        from scipy.optimize import brentq

        return float(brentq(lambda at: mean_at(at) - mean, -200, 200, xtol=1e-13))


class Poisson(Family):
    """A count or a rate, with the log link."""

    name, link, regression = "poisson", LOG, "log-linear"
    measure_per_size = "rate"
    denominator = "exposure"
    bounds, possible_mean = (0.0, np.inf), "a mean count above 0"
    counts_events = True

    def cumulant(self, eta: Any, xp: Any) -> Any:
        return xp.exp(eta)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def marginal_mean(self, eta: Any, variance: Any, xp: Any) -> Any:
        return self.mean(eta + variance / 2, xp)

    def draw(self, generator: np.random.Generator, mean: Floats, residual: float) -> Floats:
        return np.asarray(generator.poisson(np.minimum(mean, 1e15)), dtype=float)

    def total_variance(self, mean: float, sd: float, icc: float, explained: float) -> float:
        return mean / (1 - explained) / (1 - icc)

    def residual_variance(self, means: Floats, total: float, modelled: Floats) -> Floats:
        return means

    def link_variances(self, mean: float, between: float, within: float) -> tuple[float, float]:
        return np.log1p(between / mean**2), np.log1p(within / (mean**2 + between))

    def intercept_for(self, mean: float, mean_at: Callable[[float], float]) -> float:
        return float(np.log(mean / mean_at(0.0)))


FAMILIES: dict[str, Family] = {each.name: each for each in (Gaussian(), Binomial(), Poisson())}
