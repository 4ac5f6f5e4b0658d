"""The priors on τ that take no parameters. All but `uniform` are scaled to the variances v."""

from typing import Any

from paircal.models.priors.prior import FormulaPrior


def _s0_squared(v: Any) -> Any:
    return 1 / (1 / v).mean()


def _uniform_shrinkage(tau: Any, v: Any, xp: Any) -> Any:
    return xp.log(tau) - 2 * xp.log(_s0_squared(v) + tau**2)


def _dumouchel(tau: Any, v: Any, xp: Any) -> Any:
    return -2 * xp.log(xp.sqrt(_s0_squared(v)) + tau)


def _jeffreys(tau: Any, v: Any, xp: Any) -> Any:
    tau = tau[..., None]
    return xp.log(((tau / (v + tau**2)) ** 2).sum(axis=-1)) / 2


def _berger_deely(tau: Any, v: Any, xp: Any) -> Any:
    return xp.log(tau) - xp.log(v + tau[..., None] ** 2).mean(axis=-1)


def _conventional(tau: Any, v: Any, xp: Any) -> Any:
    return xp.log(tau) - 1.5 * xp.log(v + tau[..., None] ** 2).mean(axis=-1)


REFERENCE_PRIORS = {
    prior.name: prior
    for prior in (
        FormulaPrior("uniform-shrinkage", _uniform_shrinkage, known_tail=3),
        FormulaPrior("dumouchel", _dumouchel, known_tail=2),
        FormulaPrior("jeffreys", _jeffreys, known_tail=1),
        FormulaPrior("berger-deely", _berger_deely, known_tail=1),
        FormulaPrior("conventional", _conventional, known_tail=2),
        FormulaPrior("uniform", lambda tau, v, xp: 0 * tau, known_tail=0),
    )
}
DEFAULT_PRIOR = REFERENCE_PRIORS["uniform-shrinkage"]
