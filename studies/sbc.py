"""Simulation-based calibration of every sampled model. Run it with `make sbc`.

Parameters are drawn from the prior and data from the model. If the sampler is right, each
true value's rank among its posterior draws is uniform.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sbc_participants
import xarray as xr
from refitting import refitter
from scipy.stats import kstest

from paircal.models.fits.two_level_draws import TRUE_VALUES, with_true_values
from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel, PairDifferences
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.prior import normal
from paircal.models.priors.specs import parse_prior
from paircal.models.support.arrays import Floats
from paircal.models.two_level import marginal_model

PAIRS = 7
_SE = np.linspace(0.6, 1.5, PAIRS)
COVARIANCE = (0.7 + 0.3 * np.eye(PAIRS)) * np.outer(_SE, _SE)
WRONG_COVARIANCE = np.diag(_SE**2)
_STRATUM = np.repeat([0, 1], [6, 3])
_TREATED = np.array([0, 0, 0, 1, 1, 1, 0, 0, 1], dtype=float)
# A shared slope's error moves each arm's clusters together, as where the arms' covariates differ.
_BY_SLOPE = 1.2 * (_TREATED - 0.5)
CLUSTER_COVARIANCE = np.diag(np.linspace(0.3, 0.7, 9) ** 2) + np.outer(_BY_SLOPE, _BY_SLOPE)
_EFFECT_SD, _TAU_SCALE = 2.0, 0.5
_SECOND = SecondLevel(parse_prior(f"half-normal:{_TAU_SCALE}"), normal(0, _EFFECT_SD))
_THINNING = 5

TrueAndSeen = tuple[Floats, Floats]


def ranks(assumed: Floats, replicates: int, draws: int, seed: int) -> dict[str, Floats]:
    """Each true value's rank, spread evenly over 0 to 1, when the model is told Σ is `assumed`."""

    def simulate(effect: float, tau: float, generator: np.random.Generator) -> TrueAndSeen:
        true = generator.normal(effect, tau, PAIRS)
        return true, generator.multivariate_normal(true, COVARIANCE)

    first = PairDifferences(tuple(map(str, range(PAIRS))), np.zeros(PAIRS), assumed)
    return _two_level_ranks(first, simulate, replicates, draws, seed)


def cluster_ranks(assumed: Floats, replicates: int, draws: int, seed: int) -> dict[str, Floats]:
    """The same for the model of clusters. Its levels have flat priors, so any will do as true."""

    def simulate(effect: float, tau: float, generator: np.random.Generator) -> TrueAndSeen:
        true = generator.normal(10 * _STRATUM + effect * _TREATED, tau / 2**0.5)
        return true, generator.multivariate_normal(true, CLUSTER_COVARIANCE)

    design = {"strata": ("a", "b"), "stratum": _STRATUM, "treated": _TREATED}
    first = ClusterEstimates(tuple(map(str, range(9))), np.zeros(9), assumed, **design)
    return _two_level_ranks(first, simulate, replicates, draws, seed)


def _two_level_ranks(
    first: FirstLevel, simulate: Callable[..., TrueAndSeen], replicates: int, draws: int, seed: int
) -> dict[str, Floats]:
    """As an analysis does, it samples the marginal model and then draws the true values."""
    generator, refit = np.random.default_rng(seed), refitter(marginal_model(first, _SECOND), draws)
    found: dict[str, list[float]] = {}
    for replicate in range(replicates):
        effect, tau = generator.normal(0, _EFFECT_SD), abs(generator.normal(0, _TAU_SCALE))
        true, seen = simulate(effect, tau, generator)
        marginal = refit(first.spectrum.rotate(seen), seed + replicate)
        posterior = with_true_values(marginal, replace(first, values=seen), generator)
        for name, value in (("effect", effect), ("tau", tau), (TRUE_VALUES[first.unit], true[0])):
            found.setdefault(name, []).append(_rank(posterior[name], value, generator))
    return {name: np.array(values) for name, values in found.items()}


def participant_ranks(
    model: str, family: str, replicates: int, draws: int, seed: int
) -> dict[str, Floats]:
    """The same for the calibration regression or `joint`."""
    generator = np.random.default_rng([seed, 1])
    found: dict[str, list[float]] = {}
    for posterior, truth in sbc_participants.fits(model, family, replicates, draws, seed):
        for name, value in truth.items():
            found.setdefault(name, []).append(_rank(posterior[name], value, generator))
    return {name: np.array(values) for name, values in found.items()}


def _rank(draws: xr.DataArray, value: float, generator: np.random.Generator) -> float:
    """Of a vector, its first element is ranked."""
    kept = draws.to_numpy().reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)[::_THINNING, 0]
    return float(((kept < value).sum() + generator.uniform()) / (len(kept) + 1))


def uniformity(shares: Floats) -> float:
    """A p-value against a posterior that is off centre, or too narrow or wide."""
    tests = (kstest(values, "uniform").pvalue for values in (shares, np.abs(2 * shares - 1)))
    return float(min(2 * min(tests), 1))


def _print_rows(model: str, case: str, found: dict[str, Floats]) -> None:
    for name, shares in found.items():
        fifths = ", ".join(map(str, np.histogram(shares, 5, (0, 1))[0]))
        print(f"| {model} | {case} | `{name}` | {fifths} | {uniformity(shares):.2g} |", flush=True)


def main() -> None:
    """Print the study's table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    models = ["pairs", "clusters", "regression", "joint"]
    parser.add_argument("--model", choices=models, help="by default, all")
    asked = parser.parse_args()
    count = asked.replicates
    print("| model | case | parameter | ranks in each fifth | p for uniformity |")
    print("| --- | --- | --- | --- | --- |")
    for model, study, right in (
        ("pairs", ranks, COVARIANCE),
        ("clusters", cluster_ranks, CLUSTER_COVARIANCE),
    ):
        if asked.model in (None, model):
            _print_rows(model, "the right Σ", study(right, count, 250, 2014))
            diagonal = np.diag(np.diag(right))
            _print_rows(model, "Σ's diagonal only", study(diagonal, count // 5, 250, 2014))
    for model, family in sbc_participants.MODELS:
        if asked.model in (None, model):
            _print_rows(model, family, participant_ranks(model, family, count, 250, 2014))


if __name__ == "__main__":
    main()
