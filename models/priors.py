"""Priors on τ. `sampling.tau_priors` gives them their names in PyMC."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError

# Takes τ, the diagonal of Σ, the maths module (numpy or pytensor.tensor) and the parameters.
LogDensity = Callable[..., Any]


@dataclass(frozen=True)
class Form:
    """A family of densities in τ.

    Attributes
    ----------
    name : str
    log_density : callable
        Up to a constant.
    tail : callable or None
        From the parameters to p, where the density falls like τ^−p. That decides which
        posterior moments exist. None has it measured from the density.
    parameters : tuple of str
        Their names. All must be above 0, except a location M.
    distribution : UserDistribution or None
        A user's PyMC distribution, if the density came from one that can be drawn from.
    """

    name: str
    log_density: LogDensity
    tail: Callable[..., float] | None
    parameters: tuple[str, ...] = ()
    distribution: Any = None


def _s0_squared(v: Any) -> Any:
    return 1 / (1 / v).mean()


def _mean_log_total(tau: Any, v: Any, xp: Any) -> Any:
    return xp.log(v + tau[..., None] ** 2).mean(axis=-1)


def _light(*_: float) -> float:
    return np.inf


FORMS = {
    form.name: form
    for form in (
        Form(
            "uniform-shrinkage",
            lambda tau, v, xp: xp.log(tau) - 2 * xp.log(_s0_squared(v) + tau**2),
            lambda: 3,
        ),
        Form("dumouchel", lambda tau, v, xp: -2 * xp.log(xp.sqrt(_s0_squared(v)) + tau), lambda: 2),
        Form(
            "jeffreys",
            lambda tau, v, xp: (
                xp.log(((tau[..., None] / (v + tau[..., None] ** 2)) ** 2).sum(axis=-1)) / 2
            ),
            lambda: 1,
        ),
        Form(
            "berger-deely", lambda tau, v, xp: xp.log(tau) - _mean_log_total(tau, v, xp), lambda: 1
        ),
        Form(
            "conventional",
            lambda tau, v, xp: xp.log(tau) - 1.5 * _mean_log_total(tau, v, xp),
            lambda: 2,
        ),
        Form("uniform", lambda tau, v, xp: 0 * tau, lambda: 0),
        Form("half-normal", lambda tau, v, xp, s: -((tau / s) ** 2) / 2, _light, ("S",)),
        Form("half-cauchy", lambda tau, v, xp, s: -xp.log1p((tau / s) ** 2), lambda s: 2, ("S",)),
        Form("exponential", lambda tau, v, xp, s: -tau / s, _light, ("S",)),
        Form(
            "log-normal",
            lambda tau, v, xp, m, s: -xp.log(tau) - ((xp.log(tau) - m) / s) ** 2 / 2,
            _light,
            ("M", "S"),
        ),
        Form(
            "inverse-gamma",
            lambda tau, v, xp, a, b: -(2 * a + 1) * xp.log(tau) - b / tau**2,
            lambda a, b: 2 * a + 1,
            ("A", "B"),
        ),
    )
}


def as_spec(name: str, values: tuple[float, ...]) -> str:
    """The text that `parse_spec` reads."""
    return name + (":" + ",".join(f"{value:.15g}" for value in values) if values else "")


@dataclass(frozen=True)
class Prior:
    """A prior on τ, the standard deviation of the true pair differences."""

    form: Form
    values: tuple[float, ...] = ()

    def __str__(self) -> str:
        return as_spec(self.form.name, self.values)

    def log_density(self, tau: Floats, variances: Floats) -> Floats:
        """The log density at `tau`, up to a constant; −inf outside its support."""
        with np.errstate(all="ignore"):
            values = self.form.log_density(tau, variances, np, *self.values)
        return np.where(np.isnan(values), -np.inf, np.broadcast_to(values, tau.shape))

    def tail(self, variances: Floats) -> float:
        """The p for which the density falls like τ^−p; infinite for a lighter tail."""
        if self.form.tail is not None:
            return float(self.form.tail(*self.values))
        far = np.sqrt(variances.max()) * np.exp([30.0, 31.0])
        nearer, further = self.log_density(far, variances)
        return round(float(nearer - further), 6) if np.isfinite(further) else np.inf


DEFAULT_PRIOR = Prior(FORMS["uniform-shrinkage"])


def parse_spec(
    spec: object, accepted: dict[str, tuple[str, ...]], what: str
) -> tuple[str, tuple[float, ...]]:
    """Split "name:a,b" and check it against the accepted names and their parameters."""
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


def is_distribution(given: object) -> bool:
    """Whether it is from PyMC or from PreliZ, which can be told without importing either."""
    return hasattr(given, "owner") or hasattr(given, "to_pymc")


def parse_prior(spec: Any) -> Prior:
    """Read a prior on τ such as "half-normal:0.5", or a distribution."""
    if isinstance(spec, Prior):
        return spec
    if is_distribution(spec):
        from paircal.models.sampling.user_distributions import read_distribution

        read = read_distribution(spec, "The prior on τ")
        if named := read.named(FORMS):
            return Prior(FORMS[named[0]], named[1])
        return _from_distribution(str(read), read)
    name, values = parse_spec(spec, {name: form.parameters for name, form in FORMS.items()}, "τ")
    return Prior(FORMS[name], values)


def _from_distribution(name: str, read: Any) -> Prior:
    if read.upper <= 0:
        raise InputError(f"The prior '{name}' lies below 0, where τ cannot.")
    proper = None if read.median is None else read
    return Prior(Form(name, lambda tau, v, xp: read.log_density(tau, xp), None, (), proper))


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
    if name.partition(":")[0] in FORMS:
        raise InputError(f"'{name}' is the name of a built-in prior. Give yours another.")
    if is_distribution(density):
        from paircal.models.sampling.user_distributions import read_distribution

        return _from_distribution(name, read_distribution(density, f"The prior '{name}'"))
    if not callable(density):
        raise InputError(
            "A custom prior is a function (tau, xp) that returns the log density, "
            "or a PyMC distribution such as pm.Gamma.dist(2, 1)."
        )
    return Prior(Form(name, lambda tau, v, xp: density(tau, xp), None))
