"""What the data say about the effect at each τ, with the other coefficients integrated out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel, harmonic_mean
from paircal.models.pooling.likelihood import GLSFit, moderator_basis
from paircal.models.pooling.unequal_arms import Clusters, unequal_arms_likelihood
from paircal.models.priors.prior import Prior
from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.models.support.arrays import Floats

Given = Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class MarginalLikelihood:
    """The likelihood of τ, and the effect's normal posterior at each τ under a flat prior.

    Attributes
    ----------
    given : callable
        From τ² to the integrated log-likelihood, and the effect's mean and variance. Each has a
        row for each τ², and a column for each value of ρ: one, unless the arms are unequal.
    df : int
        That likelihood falls like τ^−df.
    variances : ndarray
        The first-level variances, which some priors depend on.
    noun : str
        What has each of those.
    least_s0_squared : float
        The least scale that uniform shrinkage may have: 3τ̃², or as published 0.
    """

    given: Given
    df: int
    variances: Floats
    noun: str
    least_s0_squared: float

    @property
    def size(self) -> str:
        """Such as "7 pairs"."""
        return f"{len(self.variances)} {self.noun}{'s' if len(self.variances) > 1 else ''}"

    def variances_for(self, prior: Prior) -> Floats:
        """The variances that a prior on τ is scaled to. Their harmonic mean is its s₀²."""
        if prior != DEFAULT_PRIOR:
            return self.variances
        return self.variances * max(self.least_s0_squared / harmonic_mean(self.variances), 1)


def marginal_likelihood(first: FirstLevel) -> MarginalLikelihood:
    """That of the paper's level 2′, with a flat prior on any moderators' slopes."""
    if "marginal" not in first.worked_out:
        found = coefficient_likelihood(first, first.regressor, moderator_basis(first))
        first.worked_out["marginal"] = found
    model: MarginalLikelihood = first.worked_out["marginal"]
    return model


# `marginal_likelihood`, or one of `variants`.
Variant = Callable[[FirstLevel], MarginalLikelihood]


def coefficient_likelihood(
    first: FirstLevel, regressor: Floats, others: Floats
) -> MarginalLikelihood:
    """For the coefficient of `regressor`, in a level 2′ that also has the rows of `others`."""
    spectrum, columns = first.spectrum, first.levelled(np.vstack([others, regressor]))
    *moderators, design = spectrum.rotate(columns)
    plain = GLSFit.unweighted(spectrum.rotate(first.levelled(first.values)), design, moderators)
    df, coefficients = len(design) - len(columns), plain.design / plain.precision

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        # Fitting what least squares leaves, a large effect costs no digits.
        fit = GLSFit.fit(spectrum.values, plain.residual, design, tau2, moderators)
        value = (np.log(fit.weights).sum(-1) - fit.sum_of_squares - fit.log_determinant) / 2
        mean, variance = plain.effect + fit.effect, 1 / fit.precision
        if not first.by_precision:
            # Under Σ* the contrasts, and so τ, are as under Σ, and the fit is least squares.
            mean = np.full_like(mean, plain.effect)
            variance = coefficients**2 @ spectrum.values + tau2 / plain.precision
        return value[..., None], mean[..., None], variance[..., None]

    model = MarginalLikelihood(given, df, first.prior_variances, first.contrast_noun, 0.0)
    if first.by_precision or not df:
        return model
    by_sampling = (1 - plain.leverages) @ spectrum.values
    model = replace(model, least_s0_squared=3 * float(plain.sum_of_squares - by_sampling) / df)
    if not first.unequal_arms:
        return model

    assert isinstance(first, ClusterEstimates)
    own = first.variances if first.own_variances is None else first.own_variances
    clusters = Clusters(first.decoupled(columns), own, first.treated, first.by_stratum)
    residual = spectrum.restore(plain.residual) * first.tau_factor**2
    of_residual = unequal_arms_likelihood(clusters, residual, columns)

    def given_unequal_arms(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        value, mean, variance = of_residual(tau2)
        return value, plain.effect + mean, variance

    return replace(model, given=given_unequal_arms)
