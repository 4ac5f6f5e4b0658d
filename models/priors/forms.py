"""The distributions that a spec such as "half-normal:2" can name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln


@dataclass(frozen=True)
class Form:
    """A family of densities.

    Attributes
    ----------
    parameters : tuple of str
        Their names. All must be above 0, except a location M.
    log_density : callable
        From the values and the parameters.
    tail : callable
        From the parameters to `Prior.tail`.
    positive : bool
        Whether it lies wholly above 0.
    """

    parameters: tuple[str, ...]
    log_density: Callable[..., Any]
    tail: Callable[..., float] = lambda *parameters: np.inf
    positive: bool = True


def _normal(x: Any, m: Any, s: Any) -> Any:
    return -(((x - m) / s) ** 2) / 2 - np.log(s * np.sqrt(2 * np.pi))


def _student_t(x: Any, nu: float, m: float, s: float) -> Any:
    kernel = -(nu + 1) / 2 * np.log1p(((x - m) / s) ** 2 / nu)
    return kernel - np.log(s * np.sqrt(nu)) - betaln(0.5, nu / 2)


def _inverse_gamma(x: Any, a: float, b: float) -> Any:
    """The density of x, when x² has this distribution."""
    return np.log(2) + a * np.log(b) - gammaln(a) - (2 * a + 1) * np.log(x) - b / x**2


FORMS = {
    "normal": Form(("M", "S"), _normal, positive=False),
    "student-t": Form(("NU", "M", "S"), _student_t, lambda nu, m, s: nu + 1, positive=False),
    "cauchy": Form(
        ("M", "S"), lambda x, m, s: _student_t(x, 1, m, s), lambda m, s: 2, positive=False
    ),
    "half-normal": Form(("S",), lambda x, s: np.log(2) + _normal(x, 0, s)),
    "half-student-t": Form(
        ("NU", "S"), lambda x, nu, s: np.log(2) + _student_t(x, nu, 0, s), lambda nu, s: nu + 1
    ),
    "half-cauchy": Form(("S",), lambda x, s: np.log(2) + _student_t(x, 1, 0, s), lambda s: 2),
    "exponential": Form(("S",), lambda x, s: -x / s - np.log(s)),
    "log-normal": Form(("M", "S"), lambda x, m, s: _normal(np.log(x), m, s) - np.log(x)),
    "inverse-gamma": Form(("A", "B"), _inverse_gamma, lambda a, b: 2 * a + 1),
}
