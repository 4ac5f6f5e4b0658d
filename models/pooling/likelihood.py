"""The two-level likelihood δ̂ ~ N(effect·1, Σ + τ²I): ML, its profile interval, and REML."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from paircal.models.arrays import Floats, Ints
from paircal.models.differences import PairDifferences
from paircal.models.estimate import Estimate, critical_value, wald
from paircal.models.pooling.maximise import maximise, search_grid

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Weighted:
    """Generalised least squares at given values of τ², in the eigenbasis of Σ.

    The last axis of `weights`, `design` and `residual` runs over eigenvectors; the axes before
    it broadcast.
    """

    weights: Floats
    design: Floats
    residual: Floats
    effect: Floats
    precision: Floats

    @classmethod
    def fit(cls, eigenvalues: Floats, data: Floats, design: Floats, tau2: Floats) -> "Weighted":
        """Regress `data` on `design` with variances `eigenvalues` + `tau2`."""
        weights = 1 / (eigenvalues + tau2[..., None])
        weighted = weights * design
        precision = np.vecdot(weighted, design)
        effect = np.vecdot(weighted, data) / precision
        return cls(weights, design, data - effect[..., None] * design, effect, precision)

    @property
    def sum_of_squares(self) -> Floats:
        """The weighted residual sum of squares; Cochran's Q at τ² = 0."""
        return np.asarray(np.vecdot(self.weights * self.residual, self.residual))

    @property
    def trace(self) -> Floats:
        """The trace of the residual precision, which REML uses in place of V⁻¹'s."""
        weighted = self.weights * self.design
        return np.asarray(self.weights.sum(-1) - np.vecdot(weighted, weighted) / self.precision)

    def log_likelihood(self) -> tuple[Floats, Floats]:
        """The log-likelihood at the fitted effect, and its slope in τ²."""
        return _normal(self.weights, self.residual)

    def restricted_log_likelihood(self) -> tuple[Floats, Floats]:
        """The same with the effect integrated out."""
        value, slope = self.log_likelihood()
        return value - np.log(self.precision) / 2, slope + (self.weights.sum(-1) - self.trace) / 2


def _normal(weights: Floats, residual: Floats) -> tuple[Floats, Floats]:
    weighted = weights * residual
    value = np.log(weights).sum(-1) - np.vecdot(weighted, residual)
    return value / 2, (np.vecdot(weighted, weighted) - weights.sum(-1)) / 2


class Likelihood:
    """The likelihood of one set of differences, centred so that a large effect costs no digits."""

    def __init__(self, differences: PairDifferences) -> None:
        spectrum = differences.spectrum
        self.centre = float(differences.values.mean())
        self.eigenvalues = spectrum.values
        centred = differences.values - self.centre
        if np.abs(centred).max() <= _ROUNDING * abs(self.centre):
            centred = np.zeros_like(centred)
        self.data = spectrum.rotate(centred)
        self.ones = spectrum.rotate(np.ones_like(centred))
        self.grid = search_grid(self.eigenvalues, float(self.data @ self.data))

    def at(self, tau2: Floats | float) -> Weighted:
        """The fit at given τ². Its effect is measured from `centre`."""
        return Weighted.fit(self.eigenvalues, self.data, self.ones, np.asarray(tau2))

    def between_pair_variance(self, restricted: bool = False) -> float:
        """The τ² of the highest likelihood, or the highest restricted likelihood."""

        def objective(_: Ints, tau2: Floats) -> tuple[Floats, Floats]:
            fit = self.at(tau2)
            return fit.restricted_log_likelihood() if restricted else fit.log_likelihood()

        return float(maximise(objective, 1, self.grid)[0])

    def between_pair_variance_given(self, effects: Floats) -> Floats:
        """The τ² of the highest likelihood with the effect held at each of `effects`."""
        residual = self.data - effects[:, None] * self.ones

        def objective(which: Ints, tau2: Floats) -> tuple[Floats, Floats]:
            return _normal(1 / (self.eigenvalues + tau2[..., None]), residual[which])

        grid = search_grid(self.eigenvalues, np.vecdot(residual, residual).max())
        return maximise(objective, len(effects), grid)


def maximum_likelihood(differences: PairDifferences, level: float) -> Estimate:
    """The `ml` row: the global maximum, with a normal interval."""
    likelihood = Likelihood(differences)
    tau2 = likelihood.between_pair_variance()
    fit = likelihood.at(tau2)
    return wald(likelihood.centre + float(fit.effect), float(fit.precision**-0.5), level, tau2=tau2)


def profile_likelihood(differences: PairDifferences, level: float) -> Estimate:
    """The `profile` row: the outermost effects whose profile likelihood is within χ²₁/2 of its top.

    At fixed τ² the limits are the roots of a quadratic. Solving that, and maximising τ² again
    at the roots, moves outwards to the profile's own roots as fast as Newton's method.
    """
    likelihood = Likelihood(differences)
    tau2 = likelihood.between_pair_variance()
    best = likelihood.at(tau2)
    cut = best.log_likelihood()[0] - critical_value(level) ** 2 / 2
    sides = np.array([-1.0, 1.0])

    def outwards(tau2: Floats) -> Floats:
        fit = likelihood.at(tau2)
        room = 2 * (fit.log_likelihood()[0] - cut) / fit.precision
        return np.where(room >= 0, sides * fit.effect + np.sqrt(np.abs(room)), -np.inf)

    limits = outwards(np.append(likelihood.grid, tau2)[:, None]).max(axis=0)
    for _ in range(100):
        previous = limits
        limits = np.maximum(
            limits, outwards(likelihood.between_pair_variance_given(sides * limits))
        )
        if (limits - previous).max() <= 1e-7 * limits.sum():
            break
    lower, upper = likelihood.centre + sides * limits
    return Estimate(likelihood.centre + float(best.effect), float(lower), float(upper), tau2=tau2)


@dataclass(frozen=True)
class Heterogeneity:
    """Cochran's Q, I² as a share, and the interval for a new pair's true difference."""

    q: float
    q_df: int
    q_p_value: float
    i_squared: float
    prediction_lower: float | None
    prediction_upper: float | None


def restricted_likelihood(
    differences: PairDifferences, level: float
) -> tuple[Estimate, Heterogeneity]:
    """The `reml` row with the Knapp–Hartung interval, as metafor's `test="knha"`."""
    likelihood = Likelihood(differences)
    tau2 = likelihood.between_pair_variance(restricted=True)
    fit, common = likelihood.at(tau2), likelihood.at(0.0)
    df = len(differences.values) - 1
    effect = likelihood.centre + float(fit.effect)
    se = float(np.sqrt(fit.sum_of_squares / df / fit.precision))
    prediction = wald(effect, float(np.sqrt(se**2 + tau2)), level, df)
    q = float(common.sum_of_squares)
    i_squared = float(tau2 * common.trace / (tau2 * common.trace + df))
    return wald(effect, se, level, df, tau2), Heterogeneity(
        q, df, float(chdtrc(df, q)), i_squared, prediction.lower, prediction.upper
    )
