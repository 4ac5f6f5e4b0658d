"""Second levels with one extra regressor, which the quadrature integrates out exactly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.likelihood import GLSFit, Likelihood, moderator_basis
from paircal.models.pooling.posterior import MarginalLikelihood
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError


def dependent_on_se(differences: FirstLevel) -> MarginalLikelihood:
    """The modified second level of the paper's section 4.2: δ_p's mean is linear in √v_p.

    √v_p is centred, so the effect is still the average over pairs. That average is over the
    population of pairs, so the uncertainty in √v_p's mean is added to the effect's variance.
    For clusters, it is each one's effect that is linear in its standard error.
    """
    model, slope_given = _with_se_as_moderator(differences)
    count = len(differences.values)

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        value, mean, variance = model.given(tau2)
        slope = slope_given(tau2)
        return value, mean, variance + (slope.effect**2 + 1 / slope.precision) / count

    return replace(model, given=given)


def slope_on_se(differences: FirstLevel) -> MarginalLikelihood:
    """The same model with γ, the change in δ_p for each unit of √v_p, in the effect's place."""
    model, slope_given = _with_se_as_moderator(differences)
    spread = np.sqrt(differences.variances).std(ddof=1)

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        slope = slope_given(tau2)
        return model.given(tau2)[0], slope.effect / spread, 1 / (slope.precision * spread**2)

    return replace(model, given=given)


def _with_se_as_moderator(
    differences: FirstLevel,
) -> tuple[MarginalLikelihood, Callable[[Floats], GLSFit]]:
    """That model's likelihood, and from τ² the fit of the slope on the standardised √v_p."""
    se = np.sqrt(differences.variances)
    standard = (se - se.mean()) / se.std(ddof=1) * differences.regressor
    likelihood, rotate = Likelihood(differences, standard), differences.spectrum.rotate
    others = [likelihood.regressor, *rotate(moderator_basis(differences))]
    if len(others) > len(likelihood.moderators):
        raise InputError("The standard errors follow from the cluster covariates.")
    data = likelihood.eigenvalues, likelihood.data, rotate(standard)
    model = MarginalLikelihood.of(likelihood, differences.prior_variances)
    return model, lambda tau2: GLSFit.fit(*data, tau2, others)


def without_pair(differences: FirstLevel, pair: int) -> MarginalLikelihood:
    """The second level without one pair or cluster, reusing the whole Σ's eigendecomposition.

    Giving the pair a free mean of its own removes all that it says about the rest. A moderator
    that differs in this pair alone goes with it.
    """
    indicator = (np.arange(len(differences.values)) == pair).astype(float)
    variances = np.delete(differences.prior_variances, differences.contrast_of(pair))
    return MarginalLikelihood.of(Likelihood(differences, indicator), variances)
