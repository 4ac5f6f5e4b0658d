"""Each pair's true difference, drawn from its estimate towards the effect."""

import numpy as np
from scipy.special import ndtr

from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.likelihood import GLSFit, Likelihood
from paircal.models.pooling.posterior import Posterior
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import critical_value


def shrunken_differences(
    differences: PairDifferences, posterior: Posterior, level: float
) -> Floats:
    """Each pair's true difference δ_p: rows of posterior mean, sd, lower and upper limit."""
    mixture = posterior.mixture
    matters = mixture.weights > 1e-10
    weights = mixture.weights[matters] / mixture.weights[matters].sum()
    used, at_tau = np.unique(mixture.at_tau[matters], return_inverse=True)
    given = _by_precision if differences.by_precision else _by_least_squares
    effects, *by_pair = given(differences, posterior.grid.tau[used, None] ** 2)
    means, pull, variances = (each[at_tau] for each in by_pair)
    means += pull * (mixture.means[matters] - effects[at_tau])[:, None]
    sds = np.sqrt(variances + pull**2 * mixture.variances[matters, None])

    mean = weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    sides = np.array([[-1.0], [1.0]])
    limits = mean + sides * critical_value(level) * sd
    low, high = limits - 10 * sd, limits + 10 * sd
    for _ in range(60):
        z = (limits[:, None] - means) / sds
        excess = weights @ ndtr(z) - (1 + sides * level) / 2
        low, high = np.where(excess < 0, limits, low), np.where(excess < 0, high, limits)
        density = weights @ (np.exp(-(z**2) / 2) / sds) / np.sqrt(2 * np.pi)
        newton = limits - excess / np.maximum(density, 1e-30 / sd)
        previous, limits = (
            limits,
            np.where((low <= newton) & (newton <= high), newton, (low + high) / 2),
        )
        if (np.abs(limits - previous) <= 1e-4 * sd).all():
            break
    return np.vstack([mean, sd, limits])


def _by_precision(differences: PairDifferences, tau2: Floats) -> tuple[Floats, ...]:
    """At each τ²: the fitted effect, and δ's mean there, its slope in the effect and its variance.

    Given τ and the coefficients, δ is δ̂ moved towards its fit along each eigenvector.
    """
    spectrum, likelihood = differences.spectrum, Likelihood(differences)
    shrinkage, fit = spectrum.values / (spectrum.values + tau2), likelihood.at(tau2[:, 0])
    means = differences.values - spectrum.restore(shrinkage * fit.residual)
    variances = spectrum.diagonal(shrinkage * tau2)
    for slope in fit.removed:
        variances += spectrum.restore(shrinkage * slope.design) ** 2 / slope.precision[:, None]
    pull = spectrum.restore(shrinkage * fit.design)
    return likelihood.centre + fit.effect, means, pull, variances


def _by_least_squares(differences: PairDifferences, tau2: Floats) -> tuple[Floats, ...]:
    """The same under Σ*, which need not be built.

    δ's fit on the regressors and its residuals are then independent. The fit is δ̂'s but for
    sampling error, and the residuals shrink just as they do under Σ.
    """
    spectrum, likelihood = differences.spectrum, Likelihood(differences)
    plain = GLSFit.unweighted(likelihood.data, likelihood.regressor, likelihood.moderators)
    fit = likelihood.at(tau2[:, 0])
    means = differences.values + spectrum.restore(
        tau2 * fit.weights * fit.residual - plain.residual
    )

    # Orthonormal rows that span the regressors, of which the last carries the effect.
    basis = np.array([each.design / each.precision**0.5 for each in (*plain.removed, plain)])
    by_pair, errors = spectrum.restore(basis), basis * spectrum.values @ basis.T
    of_effect, with_effect = errors[-1, -1] + tau2, errors[-1] @ by_pair
    variances = np.vecdot(by_pair.T @ errors, by_pair.T) - with_effect**2 / of_effect

    # A residual's variance is τ²P − τ⁴Q, where Q is the residual precision of REML.
    precision = spectrum.diagonal(fit.weights).copy()
    for each in (*fit.removed, fit):
        precision -= spectrum.restore(each.weights * each.design) ** 2 / each.precision[:, None]
    variances += np.maximum(tau2 * (1 - (by_pair**2).sum(axis=0) - tau2 * precision), 0)
    effects = np.full(len(tau2), likelihood.centre + plain.effect)
    return effects, means, with_effect * plain.precision**0.5 / of_effect, variances
