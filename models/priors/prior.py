"""A prior on one number: τ, the effect, or a named variable of the regression or `joint`.

None, in the place of one, is the flat prior.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from paircal.models.priors.forms import FORMS
from paircal.models.support.arrays import Floats


class Prior(ABC):
    """A density, whose `str` is its spec or its name. `pymc_priors` puts one in a model."""

    @abstractmethod
    def log_density(self, values: Floats) -> Floats:
        """It is −inf outside the support."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that it allows."""

    @property
    @abstractmethod
    def tail(self) -> float:
        """The p for which the density falls like |x|^−p; infinite for a lighter tail.

        That decides which posterior moments exist.
        """

    @property
    def peaks(self) -> list[tuple[float, float]]:
        """The location and scale of each place that a grid must not step over."""
        return []

    @property
    def is_one_sided(self) -> bool:
        """Whether it rules out all values on one side of 0."""
        lower, upper = self.support
        return lower >= 0 or upper <= 0

    def scaled_to(self, variances: Floats) -> "Prior":
        """The prior for estimates with these sampling variances. Most do not depend on them."""
        return self

    def measured_tail(self, size: float) -> float:
        """`tail`, from the density's slope far beyond values of this size."""
        far = size * np.exp([30.0, 31.0])
        nearer, further = np.maximum(self.log_density(far), self.log_density(-far))
        return round(float(nearer - further), 6) if np.isfinite(further) else np.inf


@dataclass(frozen=True)
class NamedPrior(Prior):
    """One of `FORMS` with its parameters. In a model's default, those can differ by covariate."""

    form: str
    parameters: tuple[Any, ...]

    def __str__(self) -> str:
        return f"{self.form}:{','.join(map(_number, self.parameters))}"

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            density = FORMS[self.form].log_density(values, *self.parameters)
        return np.where(values >= self.support[0], density, -np.inf)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0 if FORMS[self.form].positive else -np.inf, np.inf

    @property
    def tail(self) -> float:
        return float(FORMS[self.form].tail(*self.parameters))

    @property
    def peaks(self) -> list[tuple[float, float]]:
        if FORMS[self.form].positive:
            return []
        *_, location, scale = self.parameters
        return [(location, scale)]


def normal(mean: Any, sd: Any) -> NamedPrior:
    """N(mean, sd²)."""
    return NamedPrior("normal", (mean, sd))


def _number(value: Any) -> str:
    return f"[{' '.join(f'{each:.4g}' for each in value)}]" if np.ndim(value) else f"{value:.15g}"


@dataclass(frozen=True)
class MixturePrior(Prior):
    """Normal, Student-t or Cauchy components, whose weights sum to 1."""

    weights: tuple[float, ...]
    components: tuple[NamedPrior, ...]

    def __str__(self) -> str:
        weighted = zip(self.weights, self.components, strict=True)
        return " + ".join(f"{weight:.15g}*{component}" for weight, component in weighted)

    def log_terms(self, values: Floats) -> Floats:
        """The log of each component's density times its weight, along a new first axis."""
        weighted = zip(self.weights, self.components, strict=True)
        return np.array([np.log(weight) + each.log_density(values) for weight, each in weighted])

    def log_density(self, values: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self.log_terms(values)))

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def tail(self) -> float:
        return min(each.tail for each in self.components)

    @property
    def peaks(self) -> list[tuple[float, float]]:
        return [peak for each in self.components for peak in each.peaks]


@dataclass(frozen=True)
class FormulaPrior(Prior):
    """A prior on τ that is known only up to a constant, and may be improper.

    Attributes
    ----------
    name : str
    formula : callable
        The log density, from τ, the sampling variances, and `numpy` or `pytensor.tensor`.
    known_tail : float or None
        None has it measured.
    variances : ndarray
        `scaled_to` sets them.
    """

    name: str
    formula: Callable[[Any, Any, Any], Any]
    known_tail: float | None = None
    variances: Floats = field(default_factory=lambda: np.ones(1), compare=False)

    def __str__(self) -> str:
        return self.name

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            density = self.formula(values, self.variances, np)
        return np.where(np.isnan(density) | (values < 0), -np.inf, density)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def tail(self) -> float:
        if self.known_tail is None:
            return self.measured_tail(self.variances.max() ** 0.5)
        return self.known_tail

    def scaled_to(self, variances: Floats) -> "FormulaPrior":
        return replace(self, variances=variances)
