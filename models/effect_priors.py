"""Priors on the effect. None, in the place of one, is the flat prior."""

import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import betaln

from paircal.models.priors import as_spec, is_distribution, parse_spec
from paircal.models.support.errors import InputError

LOCATION_SCALE = {"normal": ("M", "S"), "student-t": ("NU", "M", "S"), "cauchy": ("M", "S")}
# A plus between two terms of a mixture, and not in a number such as 1e+3 or +2.
_PLUS = re.compile(r"(?<=[\w.)])(?<!\de)\s*\+|\s\+\s", re.IGNORECASE)


@dataclass(frozen=True)
class Component:
    """A normal, Student-t or Cauchy distribution, with its weight in a mixture."""

    form: str
    values: tuple[float, ...]
    weight: float = 1.0

    @property
    def location(self) -> float:
        """M."""
        return self.values[-2]

    @property
    def scale(self) -> float:
        """S."""
        return self.values[-1]

    @property
    def nu(self) -> float:
        """Its degrees of freedom as a Student-t distribution."""
        return {"normal": np.inf, "cauchy": 1.0}.get(self.form, self.values[0])

    def log_density(self, effect: Any, xp: Any) -> Any:
        """The log of its density times its weight."""
        square, nu = ((effect - self.location) / self.scale) ** 2, self.nu
        if np.isinf(nu):
            standard = -(square + np.log(2 * np.pi)) / 2
        else:
            standard = -(nu + 1) / 2 * xp.log1p(square / nu) - np.log(nu) / 2 - betaln(0.5, nu / 2)
        return standard + np.log(self.weight / self.scale)


@dataclass(frozen=True)
class EffectPrior:
    """A mixture of one or more `components`, or else a user's PyMC `distribution`."""

    components: tuple[Component, ...] = ()
    distribution: Any = None

    @classmethod
    def normal(cls, mean: float, sd: float) -> "EffectPrior":
        """N(mean, sd²)."""
        return cls((Component("normal", (mean, sd)),))

    def __str__(self) -> str:
        if self.distribution is not None:
            return str(self.distribution)
        specs = [as_spec(each.form, each.values) for each in self.components]
        if len(specs) == 1:
            return specs[0]
        weighted = zip(self.components, specs, strict=True)
        return " + ".join(f"{each.weight:.15g}*{spec}" for each, spec in weighted)

    @property
    def as_normal(self) -> Component | None:
        """Its one component, if it is a normal distribution."""
        forms = [each.form for each in self.components]
        return self.components[0] if forms == ["normal"] else None

    @property
    def bumps(self) -> list[tuple[float, float]]:
        """The location and scale of each place where it has its mass."""
        if self.distribution is not None:
            return list(self.distribution.bumps)
        return [(each.location, each.scale) for each in self.components]

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest effect that it allows."""
        if self.distribution is not None:
            return self.distribution.lower, self.distribution.upper
        return -np.inf, np.inf

    @property
    def nu(self) -> float:
        """Its heavier tail is that of a Student-t distribution with these degrees of freedom."""
        if self.distribution is None:
            return min(each.nu for each in self.components)
        far = max(abs(location) + scale for location, scale in self.bumps) * np.exp([30.0, 31.0])
        nearer, further = np.maximum(self.log_density(far), self.log_density(-far))
        return round(float(nearer - further) - 1, 6) if np.isfinite(further) else np.inf

    def log_density(self, effect: Any, xp: Any = np) -> Any:
        """The log density, for NumPy or for PyTensor; −inf outside its support."""
        if self.distribution is None:
            return reduce(xp.logaddexp, (each.log_density(effect, xp) for each in self.components))
        if xp is not np:
            return self.distribution.log_density(effect, xp)
        with np.errstate(all="ignore"):
            values = self.distribution.log_density(effect.ravel(), np).reshape(effect.shape)
        return np.where(np.isfinite(values), values, -np.inf)


def parse_effect_prior(spec: Any, what: str = "the effect") -> EffectPrior | None:
    """Read "flat", a spec such as "cauchy:0,1", a mixture of those, or a distribution."""
    if spec is None or isinstance(spec, EffectPrior):
        return spec
    if is_distribution(spec):
        return _from_distribution(spec, what)
    terms = _PLUS.split(str(spec))
    if len(terms) == 1 and "*" not in terms[0]:
        form, values = parse_spec(spec, {"flat": ()} | LOCATION_SCALE, what)
        return None if form == "flat" else EffectPrior((Component(form, values),))
    components = tuple(_weighted(term.strip(), str(spec), what) for term in terms)
    if abs((total := sum(each.weight for each in components)) - 1) > 1e-9:
        raise InputError(f"The weights in '{spec}' sum to {total:.10g}. They must sum to 1.")
    return EffectPrior(components)


def _weighted(term: str, spec: str, what: str) -> Component:
    word, star, rest = term.partition("*")
    try:
        weight = float(word) if star else np.nan
    except ValueError:
        weight = np.nan
    if not weight > 0:
        raise InputError(
            f"In '{spec}', each term needs a weight above 0, as in "
            "0.8*normal:4,0.7 + 0.2*normal:0,5."
        )
    return Component(*parse_spec(rest.strip(), LOCATION_SCALE, f"{what} in a mixture"), weight)


def _from_distribution(given: Any, what: str) -> EffectPrior:
    from paircal.models.sampling.user_distributions import read_distribution

    distribution = read_distribution(given, f"The prior on {what}")
    if distribution.median is None:
        raise InputError(
            f"The prior on {what} cannot be drawn from. Give a proper distribution, or flat."
        )
    if named := distribution.named(LOCATION_SCALE):
        return EffectPrior((Component(*named),))
    return EffectPrior(distribution=distribution)
