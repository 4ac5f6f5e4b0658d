"""Pooling pair differences without a sampler."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from measuring import Figure, duration, run_r, same_answer, timed
from scipy.integrate import quad_vec
from scipy.stats import permutation_test

import paircal
from paircal.models.estimators import mean_permutation
from paircal.models.pooling import ml_permutation
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.sceptics import default_priors
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.sign_flips import Flips


def synthetic(pairs: int, correlation: float = 0.0) -> PairDifferences:
    """Differences with some heterogeneity and a small effect."""
    generator = np.random.default_rng(pairs)
    se = generator.uniform(0.5, 1.5, pairs)
    covariance = np.outer(se, se) * (correlation + (1 - correlation) * np.eye(pairs))
    values = generator.normal(0.4, np.hypot(se, 0.8))
    return PairDifferences(
        tuple(map(str, range(pairs))), values, covariance if correlation else se**2
    )


def against_metafor() -> Iterator[Figure]:
    """Every row at 12 pairs, against one exact permutation test."""
    given = synthetic(12)
    se = given.variances**0.5
    options = {"se": se, "sampling": False, "as_published": True}
    seconds, result = timed(lambda: paircal.pool(given.values, **options), 50)
    peer = run_r("permutest.R", {"values": given.values.tolist(), "se": se.tolist()})
    ours = result.estimates.set_index("method").loc["ml_permutation"]
    same_answer([ours["estimate"], ours["p_value"]], [peer["estimate"], peer["p_value"]], 1e-3)
    ratio = peer["seconds"] / seconds
    work, theirs = (
        "`pool --as-published`, every method, 12 pairs",
        f"metafor `permutest`: {duration(peer['seconds'])}",
    )
    yield Figure(work, duration(seconds), theirs, f"{ratio:,.0f}× as fast", "1,000×", ratio >= 1000)


def exact_permutations() -> Iterator[Figure]:
    """The largest exact tests, against samples of their flips."""
    given = synthetic(20, correlation=0.2)
    seconds, exact = timed(lambda: ml_permutation.p_value(given, Flips(20, None, 0)), 3)
    sampling, sampled = timed(lambda: ml_permutation.p_value(given, Flips(20, 9_999, 0)), 3)
    same_answer(exact, sampled, 0.02)
    work, theirs = (
        "Exact `ml_permutation`, 20 correlated pairs",
        f"9,999 of its flips: {duration(sampling)}",
    )
    yield Figure(
        work, duration(seconds), theirs, f"{seconds / sampling:.2g}× the time", "2 s", seconds <= 2
    )

    values = synthetic(40).values
    seconds, exact = timed(lambda: mean_permutation.p_value(values, Flips(40, None, 0)), 3)
    sampling, test = timed(
        lambda: permutation_test([values], np.mean, permutation_type="samples", rng=0), 3
    )
    same_answer(exact, test.pvalue, 0.02)
    work, theirs = (
        "Exact `mean_permutation` p, 40 pairs",
        f"SciPy, 9,999 flips: {duration(sampling)}",
    )
    yield Figure(
        work, duration(seconds), theirs, f"{seconds / sampling:.2g}× the time", "2 s", seconds <= 2
    )


def one_prior() -> Iterator[Figure]:
    """The slowest of the default priors: the mean, sd, interval, median τ and P(effect > 0)."""
    given = synthetic(7, correlation=0.2)

    def ours(prior: Any) -> Any:
        found = exact_posterior(given, SecondLevel(prior))
        return (
            found.mean,
            found.sd,
            found.interval(0.95),
            found.tau_median,
            found.probability_above(0),
        )

    def mean_by_scipy(prior: Any) -> float:
        def integrand(tau: float) -> Any:
            precision = np.linalg.inv(given.matrix + tau**2 * np.eye(7))
            mean = precision.sum(0) @ given.values / precision.sum()
            misfit = (given.values - mean) @ precision @ (given.values - mean)
            height = np.exp(
                prior.scaled_to(given.variances).log_density(np.array([tau]))[0] - misfit / 2
            )
            return (
                height * np.sqrt(np.linalg.det(precision) / precision.sum()) * np.array([1, mean])
            )

        total, moment = quad_vec(integrand, 0, np.inf)[0]
        return float(moment / total)

    times = {prior: timed(partial(ours, prior), 50)[0] for prior in default_priors(given)}
    slowest = max(times, key=lambda prior: times[prior])
    peer, mean = timed(partial(mean_by_scipy, slowest), 5)
    same_answer(ours(slowest)[0], mean, 1e-6)
    seconds, theirs = times[slowest], f"SciPy `quad_vec`, the mean alone: {duration(peer)}"
    work = "One prior by quadrature, 7 pairs (slowest of 9)"
    yield Figure(
        work, duration(seconds), theirs, f"{peer / seconds:.2g}× as fast", "4 ms", seconds <= 0.004
    )
