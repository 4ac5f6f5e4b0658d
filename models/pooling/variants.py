"""Second levels with one extra regressor, which the quadrature integrates out exactly."""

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
    se = np.sqrt(differences.variances)
    standard = (se - se.mean()) / se.std(ddof=1) * differences.regressor
    likelihood, rotate = Likelihood(differences, standard), differences.spectrum.rotate
    others = [likelihood.regressor, *rotate(moderator_basis(differences))]
    if len(others) > len(likelihood.moderators):
        raise InputError("The standard errors follow from the cluster covariates.")
    model, regressor = (
        MarginalLikelihood.of(likelihood, differences.prior_variances),
        rotate(standard),
    )

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        value, mean, variance = model.given(tau2)
        slope = GLSFit.fit(likelihood.eigenvalues, likelihood.data, regressor, tau2, others)
        return value, mean, variance + (slope.effect**2 + 1 / slope.precision) / len(se)

    return replace(model, given=given)


def without_pair(differences: FirstLevel, pair: int) -> MarginalLikelihood:
    """The second level without one pair or cluster, reusing the whole Σ's eigendecomposition.

    Giving the pair a free mean of its own removes all that it says about the rest. A moderator
    that differs in this pair alone goes with it.
    """
    indicator = (np.arange(len(differences.values)) == pair).astype(float)
    variances = np.delete(differences.prior_variances, differences.contrast_of(pair))
    return MarginalLikelihood.of(Likelihood(differences, indicator), variances)
