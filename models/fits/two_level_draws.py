"""What follows from draws of the two-level model: true values, new trials and log-likelihoods.

Each function takes the estimates with the covariance that the model has (`FirstLevel.modelled`).
"""

import numpy as np
import xarray as xr

from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.effect_quadrature import log_normal
from paircal.models.support.arrays import Floats

Generator = np.random.Generator
TRUE_VALUES = {"pair": "pair_effect", "cluster": "cluster_mean"}


def expected_values(draws: xr.Dataset, first: FirstLevel) -> Floats:
    """Level 2′'s mean by chain, draw and pair or cluster, with the strata's levels if drawn."""
    effect = draws["effect"].to_numpy()[..., None]
    if isinstance(first, ClusterEstimates):
        expected = effect * first.treated
        if "stratum_level" in draws:
            expected += draws["stratum_level"].to_numpy()[..., first.stratum]
    else:
        expected = effect * first.regressor
    for name, z in first.regressors.items():
        expected += draws[name].to_numpy() @ z.values
    return np.asarray(expected)


def _second_level_sds(draws: xr.Dataset, first: FirstLevel) -> Floats:
    tau = draws["tau"].to_numpy()[..., None]
    if isinstance(first, ClusterEstimates) and first.unequal_arms:
        rho = draws["rho"].to_numpy()[..., None]
        return np.asarray(tau * np.sqrt(np.where(first.treated == 1, rho, 1 - rho)))
    return np.asarray(tau * first.tau_factor)


def _standard(shape: tuple[int, ...], nu: float | None, generator: Generator) -> Floats:
    return generator.standard_t(nu, shape) if nu else generator.standard_normal(shape)


def _sampling_errors(shape: tuple[int, ...], first: FirstLevel, generator: Generator) -> Floats:
    own = first.own_spectrum
    return own.restore(np.sqrt(own.values) * generator.standard_normal(shape))


def replicated_differences(
    draws: xr.Dataset, first: FirstLevel, nu: float | None, generator: Generator
) -> Floats:
    """A trial for each draw. It has new pairs or clusters, so their true values are drawn anew."""
    expected = expected_values(draws, first)
    true = expected + _second_level_sds(draws, first) * _standard(expected.shape, nu, generator)
    return first.as_differences(true + _sampling_errors(expected.shape, first, generator))


def new_pair(
    draws: xr.Dataset, first: FirstLevel, nu: float | None, generator: Generator
) -> Floats:
    """A new pair that is balanced in any moderators, or two new clusters of one stratum."""
    one, other = _standard((2, *draws["tau"].shape), nu, generator)
    if isinstance(first, ClusterEstimates):
        rho = draws["rho"].to_numpy() if first.unequal_arms else 0.5
        one = np.sqrt(rho) * one - np.sqrt(1 - rho) * other
    return np.asarray(draws["effect"] + draws["tau"] * one)


def _times_precision(values: Floats, first: FirstLevel, tau: Floats) -> Floats:
    """Multiply by the inverse of Σ + τ²I, the estimates' covariance with δ integrated out."""
    spectrum = first.spectrum
    return spectrum.restore(spectrum.rotate(values) / (spectrum.values + tau**2))


def with_true_values(draws: xr.Dataset, first: FirstLevel, generator: Generator) -> xr.Dataset:
    """Add to the marginal model's draws what it integrated out, each from its normal conditional.

    Matheron's rule draws both levels' errors, then moves level 1′'s to agree with the data.
    """
    expected, own = expected_values(draws, first), first.own_spectrum
    tau, sd = draws["tau"].to_numpy()[..., None], _second_level_sds(draws, first)
    errors = _sampling_errors(expected.shape, first, generator)
    imagined = expected + sd * generator.standard_normal(expected.shape) + errors
    moved = _times_precision(first.values - imagined, first, tau)
    true = first.values - errors - own.restore(own.values * own.rotate(moved))

    draws = draws.assign_coords({first.unit: np.array(first.labels)})
    draws[TRUE_VALUES[first.unit]] = ("chain", "draw", first.unit), true
    if isinstance(first, ClusterEstimates):
        by_stratum = first.by_stratum
        levels = generator.normal(by_stratum.means(true - expected), sd / by_stratum.lengths**0.5)
        draws = draws.assign_coords(stratum=np.array(first.strata))
        draws["stratum_level"] = ("chain", "draw", "stratum"), levels
    return draws


def marginal_log_likelihood(draws: xr.Dataset, first: FirstLevel) -> Floats:
    """Each estimate's density given all the others. To PyMC, level 1′ is one observation."""
    gaps, tau = first.values - expected_values(draws, first), draws["tau"].to_numpy()
    precision = first.spectrum.diagonal(1 / (first.spectrum.values + tau[..., None] ** 2))
    squares = _times_precision(gaps, first, tau[..., None]) ** 2 / precision
    return np.asarray(np.log(precision / (2 * np.pi)) - squares) / 2


def conditional_log_likelihood(draws: xr.Dataset, first: FirstLevel, nu: float | None) -> Floats:
    """The same given the others' true values, with the estimate's own integrated out.

    A t variable is a normal one whose precision is gamma-distributed. That leaves a smooth
    integral over the log of the precision.
    """
    spectrum = first.own_spectrum
    sd, true = _second_level_sds(draws, first), draws[TRUE_VALUES[first.unit]].to_numpy()
    variance = 1 / spectrum.diagonal(1 / spectrum.values)
    error = spectrum.restore(spectrum.rotate(first.values - true) / spectrum.values)
    gaps = error * variance + true - expected_values(draws, first)
    if nu is None:
        return log_normal(0.0, gaps, variance + sd**2)

    # The log of the precision has an sd near √(2/ν), and a long tail to the left.
    log_precision = np.linspace(-10, 3, 27) * np.sqrt(4 / nu)
    log_weights = nu / 2 * (log_precision - np.exp(log_precision))
    log_weights -= np.logaddexp.reduce(log_weights)
    density = np.full_like(gaps, -np.inf)
    for log_weight, precision in zip(log_weights, np.exp(log_precision), strict=True):
        given = log_normal(0.0, gaps, variance + sd**2 / precision)
        density = np.logaddexp(density, log_weight + given)
    return np.asarray(density)
