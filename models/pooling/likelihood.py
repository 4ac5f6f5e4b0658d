"""The two-level likelihood δ̂ ~ N(effect·1 + Zγ, Σ + τ²I): ML, its profile interval, and REML.

For clusters in strata, δ̂ is their contrasts, and the arm's contrasts take the place of 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.maximise import maximise, search_grid
from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import Estimate, critical_value, wald

_ROUNDING = 1e-13
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class GLSFit:
    """Generalised least squares at given values of τ², in the eigenbasis of Σ.

    The last axis of `weights`, `design` and `residual` runs over eigenvectors; the axes before
    it broadcast.

    Attributes
    ----------
    design : ndarray
        The effect's regressor, less its fit on the moderators.
    removed : tuple of GLSFit
        One fit for each moderator, on what the earlier ones leave of it. The fits' designs are
        orthogonal under the weights, so their coefficients are independent.
    """

    weights: Floats
    design: Floats
    residual: Floats
    effect: Floats
    precision: Floats
    removed: tuple["GLSFit", ...] = ()

    @classmethod
    def fit(
        cls,
        eigenvalues: Floats,
        data: Floats,
        design: Floats,
        tau2: Floats,
        moderators: Iterable[Floats] = (),
    ) -> "GLSFit":
        """Regress `data` on `design` and `moderators`, with variances `eigenvalues` + `tau2`.

        This is Gram–Schmidt, since normal equations would lose pairs of very different weight.
        """
        weights = 1 / (eigenvalues + tau2[..., None])
        fits: tuple[GLSFit, ...] = ()
        for column in (*moderators, design):
            for earlier in fits:
                column = earlier.remainder(column)
            weighted = weights * column
            precision = np.vecdot(weighted, column)
            effect = np.vecdot(weighted, data) / precision
            data = data - effect[..., None] * column
            fits = (*fits, cls(weights, column, data, effect, precision, fits))
        return fits[-1]

    @classmethod
    def unweighted(cls, data: Floats, design: Floats, moderators: Iterable[Floats]) -> "GLSFit":
        """Ordinary least squares."""
        return cls.fit(np.zeros(len(data)), data, design, np.array(1.0), moderators)

    @property
    def leverages(self) -> Floats:
        """The diagonal of an unweighted fit's hat matrix."""
        return np.asarray(sum(fit.design**2 / fit.precision for fit in (*self.removed, self)))

    def remainder(self, column: Floats) -> Floats:
        """What is left of a column after its fit on `design`."""
        slope = np.vecdot(self.weights * self.design, column) / self.precision
        return np.asarray(column - slope[..., None] * self.design)

    @property
    def log_determinant(self) -> Floats:
        """The log determinant of all the coefficients' precision."""
        return np.asarray(sum(np.log(fit.precision) for fit in (*self.removed, self)))

    @property
    def sum_of_squares(self) -> Floats:
        """The weighted residual sum of squares; Cochran's Q at τ² = 0."""
        return np.asarray(np.vecdot(self.weights * self.residual, self.residual))

    @property
    def trace(self) -> Floats:
        """The trace of the residual precision, which REML uses in place of V⁻¹'s."""
        trace = self.weights.sum(-1)
        for fit in (*self.removed, self):
            weighted = self.weights * fit.design
            trace = trace - np.vecdot(weighted, weighted) / fit.precision
        return np.asarray(trace)

    def log_likelihood(self) -> tuple[Floats, Floats]:
        """The log-likelihood at the fitted effect, and its slope in τ²."""
        return _normal(self.weights, self.residual)

    def restricted_log_likelihood(self) -> tuple[Floats, Floats]:
        """The same with the effect and γ integrated out."""
        value, slope = self.log_likelihood()
        return value - self.log_determinant / 2, slope + (self.weights.sum(-1) - self.trace) / 2


def _normal(weights: Floats, residual: Floats) -> tuple[Floats, Floats]:
    weighted = weights * residual
    value = np.log(weights).sum(-1) - np.vecdot(weighted, residual)
    return value / 2, (np.vecdot(weighted, weighted) - weights.sum(-1)) / 2


def _basis(columns: Floats) -> Floats:
    """Orthonormal rows that span the columns, whatever their units."""
    sizes = np.abs(columns).max(axis=0)
    vectors, roots, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.asarray(vectors.T[roots > _COLLINEAR])


def moderator_basis(differences: FirstLevel, extra: Floats | None = None) -> Floats:
    """Orthonormal rows that span level 2′'s other regressors, and any `extra` one too."""
    others = np.column_stack([differences.moderator_matrix, differences.allocation_matrix])
    columns, unit = differences.levelled(others.T).T, differences.unit
    if not columns.size and extra is None:
        return columns.T
    names = ", ".join(differences.moderator_names)
    if not np.isfinite(columns).all():
        raise InputError(f"A {unit}'s value of a cluster covariate ({names}) is not finite.")
    basis = _basis(columns)
    if len(basis) < columns.shape[1]:
        raise InputError(
            f"Of the cluster covariates ({names}), one never differs where it could, or follows "
            "from the others. Leave it out."
        )
    if extra is not None:
        basis = _basis(np.column_stack([basis.T, differences.levelled(extra)]))
    if columns.size and len(basis) > differences.contrast_count - 2:
        raise InputError(f"There are too few {unit}s for these cluster covariates ({names}).")
    regressor = differences.levelled(differences.regressor)
    if len(_basis(np.column_stack([basis.T, regressor]))) == len(basis):
        if extra is not None and differences.allocation_matrix.size:
            raise InputError("The effect in the strata of one allocation could not be estimated.")
        raise InputError(
            f"The effect cannot be told apart from the cluster covariates ({names}): they differ "
            "by the same amount wherever the arms are compared. Leave one out."
        )
    return basis


class Likelihood:
    """The likelihood of one set of differences, centred so that a large effect costs no digits."""

    def __init__(self, differences: FirstLevel) -> None:
        spectrum = differences.spectrum
        self.centre = float(differences.differences.mean())
        self.eigenvalues = spectrum.values
        centred = differences.levelled(differences.values - self.centre * differences.regressor)
        if np.abs(centred).max() <= _ROUNDING * np.abs(differences.values).max():
            centred = np.zeros_like(centred)
        self.data = spectrum.rotate(centred)
        self.regressor = spectrum.rotate(differences.regressor)
        self.moderators = spectrum.rotate(moderator_basis(differences))
        self.df = len(self.data) - 1 - len(self.moderators)
        # Each moderator takes a degree of freedom, so the same squares allow a larger τ².
        squares = float(self.data @ self.data) * (len(self.data) - 1) / max(self.df, 1)
        self.grid = search_grid(self.eigenvalues, squares)

    def at(self, tau2: Floats | float) -> GLSFit:
        """The fit at given τ². Its effect is measured from `centre`."""
        tau2 = np.asarray(tau2)
        return GLSFit.fit(self.eigenvalues, self.data, self.regressor, tau2, self.moderators)

    def between_pair_variance(self, restricted: bool = False) -> float:
        """The τ² of the highest likelihood, or the highest restricted likelihood."""

        def objective(_: Ints, tau2: Floats) -> tuple[Floats, Floats]:
            fit = self.at(tau2)
            return fit.restricted_log_likelihood() if restricted else fit.log_likelihood()

        return float(maximise(objective, 1, self.grid)[0])

    def between_pair_variance_given(self, effects: Floats) -> Floats:
        """The τ² of the highest likelihood with the effect held at each of `effects`."""
        residual = self.data - effects[:, None] * self.regressor

        def objective(which: Ints, tau2: Floats) -> tuple[Floats, Floats]:
            if not len(self.moderators):
                return _normal(1 / (self.eigenvalues + tau2[..., None]), residual[which])
            last, others = self.moderators[-1], self.moderators[:-1]
            fit = GLSFit.fit(self.eigenvalues, residual[which], last, tau2, others)
            return fit.log_likelihood()

        grid = search_grid(self.eigenvalues, np.vecdot(residual, residual).max())
        return maximise(objective, len(effects), grid)


def maximum_likelihood(differences: FirstLevel, level: float) -> Estimate:
    """`ml`: the global maximum, with a normal interval."""
    likelihood = Likelihood(differences)
    tau2 = likelihood.between_pair_variance()
    fit = likelihood.at(tau2)
    return wald(likelihood.centre + float(fit.effect), float(fit.precision**-0.5), level, tau2=tau2)


def profile_likelihood(differences: FirstLevel, level: float) -> Estimate:
    """`profile`: the outermost effects whose profile likelihood is within χ²₁/2 of its top.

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
class PairVariation:
    """Cochran's Q, I² as a share, and the interval for a new pair's true difference."""

    q: float
    q_df: int
    q_p_value: float
    i_squared: float
    prediction_lower: float | None
    prediction_upper: float | None


def restricted_likelihood(differences: FirstLevel, level: float) -> tuple[Estimate, PairVariation]:
    """`reml`, with the Knapp–Hartung interval, as metafor's `test="knha"`."""
    likelihood = Likelihood(differences)
    tau2 = likelihood.between_pair_variance(restricted=True)
    fit, common = likelihood.at(tau2), likelihood.at(0.0)
    df = likelihood.df
    effect = likelihood.centre + float(fit.effect)
    se = float(np.sqrt(fit.sum_of_squares / df / fit.precision))
    prediction = wald(effect, float(np.sqrt(se**2 + tau2)), level, df)
    q = float(common.sum_of_squares)
    i_squared = float(tau2 * common.trace / (tau2 * common.trace + df))
    return wald(effect, se, level, df, tau2), PairVariation(
        q, df, float(chdtrc(df, q)), i_squared, prediction.lower, prediction.upper
    )
