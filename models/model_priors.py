"""The named priors of the calibration regression and `joint`. Reading a spec needs no PyMC."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from paircal.models.effect_priors import LOCATION_SCALE
from paircal.models.priors import is_distribution, parse_spec
from paircal.models.support.errors import InputError

SD_NAMES = ("pair_sd", "cluster_sd", "residual_sd", "log_sd_spread")
_LOCATION_NAMES = ("slope", "intercept", "arm_level", "stratum_level", "arm_gap", "size_slope")
NAMES = (*_LOCATION_NAMES, "log_sd_typical", *SD_NAMES)
_POSITIVE = {
    "half-normal": ("S",),
    "half-student-t": ("NU", "S"),
    "half-cauchy": ("S",),
    "exponential": ("S",),
    "log-normal": ("M", "S"),
}


@dataclass(frozen=True)
class ModelPrior:
    """The prior of one variable: a `form` with its `values`, or else a user's `distribution`."""

    name: str
    form: str = ""
    values: tuple[Any, ...] = ()
    distribution: Any = None

    def __str__(self) -> str:
        if self.distribution is not None:
            return f"{self.name}={self.distribution}"
        return f"{self.name}={self.form}:{','.join(map(_number, self.values))}"

    @property
    def positive(self) -> bool:
        """Whether its form lies wholly above 0."""
        return self.form in _POSITIVE


def _number(value: Any) -> str:
    return f"[{' '.join(f'{each:.4g}' for each in value)}]" if np.ndim(value) else f"{value:.15g}"


def replacing(defaults: Iterable[ModelPrior], given: Iterable[ModelPrior]) -> dict[str, ModelPrior]:
    """A model's priors by name. One that is given for a variable that it lacks is left out."""
    chosen = {prior.name: prior for prior in given}
    return {prior.name: chosen.get(prior.name, prior) for prior in defaults}


def read_model_priors(flag: str, given: Any) -> tuple[ModelPrior, ...]:
    """Read "NAME=SPEC", a list of those, or a dict from names to specs or PyMC distributions."""
    if isinstance(given, Mapping):
        return tuple(_read(flag, str(name), spec) for name, spec in given.items())
    priors: dict[str, ModelPrior] = {}
    for each in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(each, ModelPrior):
            if not isinstance(each, str) or "=" not in each:
                raise InputError(
                    f"{flag} takes NAME=SPEC, such as cluster_sd=half-normal:5, not '{each}'."
                )
            each = _read(flag, *map(str.strip, each.split("=", 1)))
        if priors.setdefault(each.name, each) != each:
            raise InputError(f"{flag} gives {each.name} two priors. Give it one.")
    return tuple(priors.values())


def _read(flag: str, name: str, spec: Any) -> ModelPrior:
    if name not in NAMES:
        raise InputError(f"In {flag}, no prior is named '{name}'. There are: {', '.join(NAMES)}.")
    if not is_distribution(spec):
        forms = _POSITIVE if name in SD_NAMES else LOCATION_SCALE | _POSITIVE
        return ModelPrior(name, *parse_spec(spec, forms, name))
    from paircal.models.sampling.user_distributions import read_distribution

    distribution = read_distribution(spec, f"The prior on {name}")
    if distribution.median is None:
        raise InputError(f"The prior on {name} cannot be drawn from. Give a proper distribution.")
    if name in SD_NAMES and distribution.lower < 0:
        raise InputError(f"The prior on {name} reaches below 0, which an sd cannot.")
    return ModelPrior(name, distribution=distribution)
