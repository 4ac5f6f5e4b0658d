"""Each pair's true difference, drawn from its estimate towards the effect."""

import numpy as np
from scipy.special import ndtr

from paircal.models.estimators.estimate import critical_value
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.likelihood import Likelihood
from paircal.models.pooling.posterior import Posterior
from paircal.models.support.arrays import Floats


def shrunken_differences(
    differences: PairDifferences, posterior: Posterior, level: float
) -> Floats:
    """Each pair's true difference δ_p: rows of posterior mean, sd, lower and upper limit."""
    spectrum, mixture = differences.spectrum, posterior.mixture
    matters = mixture.weights > 1e-10
    weights = mixture.weights[matters] / mixture.weights[matters].sum()
    used, at_tau = np.unique(mixture.at_tau[matters], return_inverse=True)
    tau2 = posterior.grid.tau[used, None] ** 2
    shrinkage = spectrum.values / (spectrum.values + tau2)
    # Given τ and the coefficients, δ is δ̂ moved towards its fit along each eigenvector.
    likelihood = Likelihood(differences)
    fit = likelihood.at(tau2[:, 0])
    pull = spectrum.restore(shrinkage * fit.design)[at_tau]
    by_prior = mixture.means[matters] - likelihood.centre - fit.effect[at_tau]
    means = differences.values - spectrum.restore(shrinkage * fit.residual)[at_tau]
    means += pull * by_prior[:, None]
    variances = spectrum.diagonal(shrinkage * tau2)
    for slope in fit.removed:
        variances += spectrum.restore(shrinkage * slope.design) ** 2 / slope.precision[:, None]
    sds = np.sqrt(variances[at_tau] + pull**2 * mixture.variances[matters, None])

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
