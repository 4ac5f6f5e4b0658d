"""Second levels with one extra regressor, which the quadrature integrates out exactly."""

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.differences import PairDifferences
from paircal.models.pooling.likelihood import Likelihood, Weighted
from paircal.models.pooling.posterior import SecondLevel


def _with_regressor(
    likelihood: Likelihood, regressor: Floats, variances: Floats, mean_variance: float = 0.0
) -> SecondLevel:
    """δ_p ~ N(effect + γ·x_p, τ²) with a flat prior on γ, for a rotated x.

    `mean_variance` is the variance of x's population mean about 0, which γ carries to the effect.
    """

    def given(tau2: Floats) -> tuple[Floats, Floats, Floats]:
        data, ones = (
            Weighted.fit(likelihood.eigenvalues, vector, regressor, tau2)
            for vector in (likelihood.data, likelihood.ones)
        )
        fit = Weighted.fit(likelihood.eigenvalues, data.residual, ones.residual, tau2)
        value = np.log(fit.weights).sum(-1) - fit.sum_of_squares
        value -= np.log(fit.precision) + np.log(ones.precision)
        slope = data.effect - ones.effect * fit.effect
        slope_variance = 1 / ones.precision + ones.effect**2 / fit.precision
        variance = 1 / fit.precision + mean_variance * (slope**2 + slope_variance)
        return value / 2, likelihood.centre + fit.effect, variance

    return SecondLevel(given, len(regressor) - 2, variances)


def dependent_on_se(differences: PairDifferences) -> SecondLevel:
    """The modified second level of the paper's section 4.2: δ_p's mean is linear in √v_p.

    √v_p is centred, so the effect is still the average over pairs. That average is over the
    population of pairs, so the uncertainty in √v_p's mean is added to the effect's variance.
    """
    se = np.sqrt(differences.variances)
    standard = (se - se.mean()) / se.std(ddof=1)
    rotated = differences.spectrum.rotate(standard)
    return _with_regressor(Likelihood(differences), rotated, differences.variances, 1 / len(se))


def without_pair(differences: PairDifferences, pair: int) -> SecondLevel:
    """The second level with one pair left out, reusing the eigendecomposition of the whole Σ.

    Giving the pair a free mean of its own removes all that it says about the rest.
    """
    indicator = (np.arange(len(differences.values)) == pair).astype(float)
    rotated = differences.spectrum.rotate(indicator)
    return _with_regressor(Likelihood(differences), rotated, np.delete(differences.variances, pair))
