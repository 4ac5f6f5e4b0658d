"""Reading a prior from a spec such as "half-normal:2", or from a distribution.

Only a distribution needs PyMC, so only then is it imported.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from paircal.models.priors.forms import FORMS
from paircal.models.priors.prior import FormulaPrior, MixturePrior, NamedPrior, Prior
from paircal.models.priors.reference import REFERENCE_PRIORS
from paircal.models.support.errors import InputError

if TYPE_CHECKING:
    from paircal.models.priors.user_distributions import UserDistribution

TAU_FORMS = (
    *REFERENCE_PRIORS,
    *("half-normal", "half-cauchy", "exponential", "log-normal", "inverse-gamma"),
)
_EFFECT_FORMS = ("normal", "student-t", "cauchy")
_SD_FORMS = ("half-normal", "half-student-t", "half-cauchy", "exponential", "log-normal")
# The variables of the regression and `joint` whose priors can be replaced.
SD_NAMES = ("pair_sd", "cluster_sd", "residual_sd", "log_sd_spread")
_LOCATION_NAMES = ("slope", "intercept", "arm_level", "stratum_level", "arm_gap", "size_slope")
_NAMES = (*_LOCATION_NAMES, "log_sd_typical", *SD_NAMES)
# A plus between two terms of a mixture, and not in a number such as 1e+3 or +2.
_PLUS = re.compile(r"(?<=[\w.)])(?<!\de)\s*\+|\s\+\s", re.IGNORECASE)


def parse_spec(spec: object, forms: Collection[str], what: str) -> tuple[str, tuple[float, ...]]:
    """Split "name:a,b" and check it against the accepted forms and their parameters."""
    accepted = {form: FORMS[form].parameters if form in FORMS else () for form in forms}
    usages = [name + (":" + ",".join(p) if p else "") for name, p in accepted.items()]
    help_text = f"Accepted: {', '.join(usages)}."
    name, _, rest = str(spec).partition(":")
    name = name.strip().lower().replace("_", "-")
    if name not in accepted:
        raise InputError(f"'{spec}' is not a prior on {what}. {help_text}")
    names = accepted[name]
    try:
        values = tuple(float(word) for word in rest.split(",")) if rest.strip() else ()
    except ValueError:
        values = (np.nan,) * len(names) if names else (np.nan,)
    if len(values) != len(names) or not np.isfinite(values).all():
        needs = f"a finite number for {' and '.join(names)}" if names else "no parameters"
        raise InputError(f"In '{spec}', the prior {name} takes {needs}. {help_text}")
    for parameter, value in zip(names, values, strict=True):
        if parameter != "M" and value <= 0:
            raise InputError(f"In '{spec}', {parameter} must be above 0. {help_text}")
    return name, values


def _is_distribution(given: object) -> bool:
    """Whether it is from PyMC or from PreliZ."""
    return hasattr(given, "owner") or hasattr(given, "to_pymc")


def _distribution(given: Any, subject: str) -> "UserDistribution":
    from paircal.models.priors.user_distributions import read_distribution

    return read_distribution(given, subject)


def _proper_distribution(given: Any, what: str) -> "UserDistribution":
    distribution = _distribution(given, f"The prior on {what}")
    if distribution.draws is None:
        raise InputError(f"The prior on {what} cannot be drawn from. Give a proper distribution.")
    return distribution


def parse_prior(spec: Any) -> Prior:
    """Read a prior on τ."""
    if isinstance(spec, Prior):
        return spec
    if _is_distribution(spec):
        distribution = _distribution(spec, "The prior on τ")
        return distribution.as_spec(TAU_FORMS) or distribution.above_zero()
    form, parameters = parse_spec(spec, TAU_FORMS, "τ")
    return REFERENCE_PRIORS.get(form) or NamedPrior(form, parameters)


def custom_prior(name: str, density: Any) -> Prior:
    """Make a prior on τ of your own, to pass as `prior`.

    Parameters
    ----------
    name : str
        What the results call it. A saved result keeps this name, but not the density.
    density : callable, or a PyMC or PreliZ distribution
        Either a function `(tau, xp)` that returns the log density up to a constant, using only
        arithmetic and functions of `xp` (which is `numpy` or `pytensor.tensor`), or a
        distribution such as `pm.Gamma.dist(2, 1)`. That must be continuous, of one number, and
        have fixed parameters. Any part of it below 0 is cut off.

    Returns
    -------
    Prior

    Examples
    --------
    >>> import paircal
    >>> half_t = paircal.custom_prior("half-t(3)", lambda tau, xp: -2 * xp.log1p(tau**2 / 3))
    >>> result = paircal.pool([0.9, 3.0, 0.1], se=[2.1, 2.4, 1.5], prior=half_t, sampling=False)
    """
    if name.partition(":")[0] in TAU_FORMS:
        raise InputError(f"'{name}' is the name of a built-in prior. Give yours another.")
    if _is_distribution(density):
        return replace(_distribution(density, f"The prior '{name}'").above_zero(), name=name)
    if not callable(density):
        raise InputError(
            "A custom prior is a function (tau, xp) that returns the log density, "
            "or a PyMC distribution such as pm.Gamma.dist(2, 1)."
        )
    return FormulaPrior(name, lambda tau, v, xp: density(tau, xp))


def parse_effect_prior(spec: Any) -> Prior | None:
    """Read a prior on the effect. It may also be "flat", or a mixture."""
    if isinstance(spec, FormulaPrior):
        raise InputError(f"'{spec}' is a prior on τ, and not one on the effect.")
    if spec is None or isinstance(spec, Prior):
        return spec
    if _is_distribution(spec):
        distribution = _proper_distribution(spec, "the effect")
        return distribution.as_spec(_EFFECT_FORMS) or distribution
    terms = _PLUS.split(str(spec))
    if len(terms) == 1 and "*" not in terms[0]:
        form, parameters = parse_spec(spec, ("flat", *_EFFECT_FORMS), "the effect")
        return None if form == "flat" else NamedPrior(form, parameters)
    weights, components = zip(*(_weighted(term.strip(), str(spec)) for term in terms), strict=True)
    if abs(sum(weights) - 1) > 1e-9:
        raise InputError(f"The weights in '{spec}' sum to {sum(weights):.10g}. They must sum to 1.")
    return MixturePrior(weights, components) if len(terms) > 1 else components[0]


def _weighted(term: str, spec: str) -> tuple[float, NamedPrior]:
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
    return weight, NamedPrior(*parse_spec(rest.strip(), _EFFECT_FORMS, "the effect in a mixture"))


def read_model_priors(flag: str, given: Any) -> dict[str, Prior]:
    """Read "NAME=SPEC", a list of those, or a dict from names to specs or distributions."""
    if isinstance(given, Mapping):
        return {str(name): _model_prior(flag, str(name), spec) for name, spec in given.items()}
    priors: dict[str, Prior] = {}
    for each in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(each, str) or "=" not in each:
            raise InputError(
                f"{flag} takes NAME=SPEC, such as cluster_sd=half-normal:5, not '{each}'."
            )
        name, spec = map(str.strip, each.split("=", 1))
        prior = _model_prior(flag, name, spec)
        if priors.setdefault(name, prior) != prior:
            raise InputError(f"{flag} gives {name} two priors. Give it one.")
    return priors


def _model_prior(flag: str, name: str, spec: Any) -> Prior:
    if name not in _NAMES:
        raise InputError(f"In {flag}, no prior is named '{name}'. There are: {', '.join(_NAMES)}.")
    if isinstance(spec, FormulaPrior):
        raise InputError(f"'{spec}' is a prior on τ, and not one on {name}.")
    if isinstance(spec, Prior):
        return spec
    if not _is_distribution(spec):
        forms = _SD_FORMS if name in SD_NAMES else (*_EFFECT_FORMS, *_SD_FORMS)
        return NamedPrior(*parse_spec(spec, forms, name))
    distribution = _proper_distribution(spec, name)
    if name in SD_NAMES and distribution.support[0] < 0:
        raise InputError(f"The prior on {name} reaches below 0, which an sd cannot.")
    return distribution
