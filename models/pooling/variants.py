"""Second levels with one extra regressor, which the quadrature integrates out exactly."""

from dataclasses import replace

import numpy as np

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.likelihood import moderator_basis
from paircal.models.pooling.marginal import MarginalLikelihood, coefficient_likelihood
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError


def dependent_on_se(first: FirstLevel) -> MarginalLikelihood:
    """The modified second level of the paper's section 4.2: δ_p's mean is linear in √v_p.

    √v_p is centred, so the effect is still the average over pairs. That average is over the
    population of pairs, so the uncertainty in √v_p's mean is added to the effect's variance.
    For clusters, it is each one's effect that is linear in its standard error.
    """
    others = moderator_basis(first, _standardised_se(first))
    model, slope = coefficient_likelihood(first, first.regressor, others), slope_on_se(first)
    variance_of_mean = np.sqrt(first.variances).var(ddof=1) / len(first.values)

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        value, mean, variance = model.given(tau2)
        _, slope_mean, slope_variance = slope.given(tau2)
        return value, mean, variance + (slope_mean**2 + slope_variance) * variance_of_mean

    return replace(model, given=given)


def slope_on_se(first: FirstLevel) -> MarginalLikelihood:
    """The same model with γ, the change in δ_p for each unit of √v_p, in the effect's place."""
    standard, moderators = _standardised_se(first), moderator_basis(first)
    if len(moderator_basis(first, standard)) == len(moderators):
        raise InputError("The standard errors follow from the cluster covariates.")
    centred = standard * np.sqrt(first.variances).std(ddof=1)
    return coefficient_likelihood(first, centred, np.vstack([first.regressor, moderators]))


def _standardised_se(first: FirstLevel) -> Floats:
    se = np.sqrt(first.variances)
    return np.asarray((se - se.mean()) / se.std(ddof=1) * first.regressor)


def without_pair(first: FirstLevel, pair: int) -> MarginalLikelihood:
    """The second level without one pair or cluster, reusing the whole Σ's eigendecomposition.

    Giving the pair a free mean of its own removes all that it says about the rest. A moderator
    that differs in this pair alone goes with it.
    """
    indicator = (np.arange(len(first.values)) == pair).astype(float)
    model = coefficient_likelihood(first, first.regressor, moderator_basis(first, indicator))
    return replace(model, variances=np.delete(model.variances, first.contrast_of(pair)))
