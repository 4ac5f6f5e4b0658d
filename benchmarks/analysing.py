"""`analyze` without sampling, from one small trial to a million rows."""

import logging
import resource
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import Figure, duration, same_answer, timed

import paircal
from paircal.models.calibration.glm import fit_regression
from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.trial.estimand import Estimand
from paircal.pipelines.analysis.prepared_run import prepare_rows
from paircal.pipelines.analysis.usual_regression import regression_findings


def synthetic(
    pairs: int, rows: int, covariates: int, family: str = "gaussian"
) -> tuple[Any, dict[str, Any]]:
    """A trial, and the options that analyse it."""
    trial, _ = paircal.generate_trial(
        pairs=pairs,
        cluster_size=rows / pairs / 2,
        covariates=covariates,
        family=family,
        baseline=0.3,
        effect=0.02,
        covariate_r2=0.2,
        imbalance=0.3,
    )
    columns = {"outcome": "synthetic_outcome", "arm": "arm", "pair": "pair", "cluster": "cluster"}
    names = [name for name in trial if name[0] == "x"]
    return trial, columns | {"covariates": names, "family": family, "sampling": False}


def _pyfixest_seconds(trial: Any, options: dict[str, Any], repeats: int) -> float:
    """One fit with cluster intercepts and robust errors, whose slopes must be paircal's."""
    import pyfixest

    # pyfixest turns on every library's log messages.
    logging.getLogger().setLevel(logging.WARNING)
    formula = f"synthetic_outcome ~ {' + '.join(options['covariates'])} | cluster"
    if options["family"] == "gaussian":
        seconds, fit = timed(lambda: pyfixest.feols(formula, trial, vcov="hetero"), repeats)
    else:
        seconds, fit = timed(
            lambda: pyfixest.feglm(formula, trial, "logit", vcov="hetero"), repeats
        )
    same_answer(
        fit_regression(prepare_rows(trial, options).primary.trials[0]).slopes, fit.coef(), 1e-5
    )
    return seconds


_UNMATCHED = {"pair": None, "unmatched": True}


def _peak_bytes(family: str, design: dict[str, Any]) -> int:
    trial, options = synthetic(500, 1_000_000, 20, family)
    paircal.analyze(trial, **options | design)
    return _peak_so_far()


def _peak_so_far() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _peak_gigabytes(family: str, design: dict[str, Any]) -> float:
    # A process forked from this one would inherit its peak.
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
        return fresh.submit(_peak_bytes, family, design).result() / 1e9


def a_million_rows() -> Iterator[Figure]:
    """Every method of both analyses, jackknife included, against a single regression."""
    for family, target in (("gaussian", 1.5), ("binomial", 3)):
        trial, options = synthetic(500, 1_000_000, 20, family)
        seconds, _ = timed(lambda: paircal.analyze(trial, **options), 3)  # noqa: B023
        peer = _pyfixest_seconds(trial, options, 3)
        work = f"`analyze`, {family}, 1 million rows, 20 covariates, 500 pairs"
        ratio, theirs = seconds / peer, f"one pyfixest fit: {duration(peer)}"
        yield Figure(
            work, duration(seconds), theirs, f"{ratio:.2f}× the time", f"{target}×", ratio <= target
        )
        peak = _peak_gigabytes(family, {})
        data = trial.memory_usage().sum() / 1e9
        work, theirs = "The same, the whole process's peak memory", f"the data frame: {data:.2f} GB"
        yield Figure(work, f"{peak:.2f} GB", theirs, f"{peak / data:.1f}×", "1.5 GB", peak <= 1.5)


def _from_file(file: Path, options: dict[str, Any]) -> tuple[float, int]:
    seconds, _ = timed(partial(paircal.analyze, file, **options), 3)
    return seconds, _peak_so_far()


def a_million_rows_of_text() -> Iterator[Figure]:
    """From a CSV file, against reading it with pandas and analysing that frame."""
    trial, options = synthetic(500, 1_000_000, 3)
    with tempfile.TemporaryDirectory() as folder:
        trial.round(4).to_csv(file := Path(folder) / "synthetic.csv", index=False)
        peer, theirs = timed(lambda: paircal.analyze(pd.read_csv(file), **options), 3)
        same_answer(
            paircal.analyze(file, **options).primary.estimate, theirs.primary.estimate, 1e-12
        )
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            seconds, peak = fresh.submit(_from_file, file, options).result()
        size = file.stat().st_size / 1e6
    work = f"`analyze`, a CSV file of {size:.0f} MB, 1 million rows, 3 covariates"
    ours, others = (
        f"{duration(seconds)}, {peak / 1e6:.0f} MB",
        f"by `pandas.read_csv`: {duration(peer)}",
    )
    yield Figure(work, ours, others, f"{seconds / peer:.2f}× the time", "700 MB", peak < 7e8)


def usual_regression() -> Iterator[Figure]:
    """What --regression adds to the million rows, clustered both ways, against one such fit."""
    import pyfixest

    logging.getLogger().setLevel(logging.WARNING)
    for family, scale, peer_fit in (
        ("gaussian", "difference", pyfixest.feols),
        ("binomial", "odds-ratio", partial(pyfixest.feglm, family="logit")),
    ):
        trial, options = synthetic(500, 1_000_000, 20, family)
        ready = prepare_rows(trial, options | {"scale": scale})
        asked = ready.study, ready.primary, replace(ready.settings, regression=True)
        seconds, (by_pair, _) = timed(lambda: list(regression_findings(*asked)), 3)  # noqa: B023
        formula = f"synthetic_outcome ~ arm + {' + '.join(options['covariates'])} | pair"
        peer, fit = timed(partial(peer_fit, formula, trial, vcov={"CRV1": "pair"}), 3)
        estimate = np.log(by_pair.estimate) if by_pair.is_ratio else by_pair.estimate
        same_answer([estimate, by_pair.se], [fit.coef()["arm"], fit.se()["arm"]], 1e-6)
        work = f"What `--regression` adds to the {family} million rows, `--scale {scale}`"
        ratio, theirs = seconds / peer, f"one pyfixest fit: {duration(peer)}"
        yield Figure(work, duration(seconds), theirs, f"{ratio:.2f}× the time", "1×", ratio <= 1)


def one_stratum() -> Iterator[Figure]:
    """The million rows with the pairs broken, so that each cluster is averaged over them all."""
    for family in ("gaussian", "binomial"):
        trial, options = synthetic(500, 1_000_000, 20, family)
        paired, by_pair = timed(partial(paircal.analyze, trial, **options), 3)
        seconds, as_one = timed(partial(paircal.analyze, trial, **options | _UNMATCHED), 3)
        same_answer(
            as_one.to_dict()["crude"]["estimate"], by_pair.to_dict()["crude"]["estimate"], 1e-12
        )
        work = f"The {family} million rows as 1,000 unmatched clusters"
        ratio, peak = seconds / paired, _peak_gigabytes(family, _UNMATCHED)
        ours, theirs = f"{duration(seconds)}, {peak:.2f} GB", f"in pairs: {duration(paired)}"
        yield Figure(
            work, ours, theirs, f"{ratio:.2f}× the time", "3×, 2 GB", ratio <= 3 and peak < 2
        )


def unequal_arms() -> Iterator[Figure]:
    """1,000 unmatched clusters at 2:1, where the Bayesian model gives each arm its own variance."""
    trial, _ = paircal.generate_trial(strata="667+333", cluster_size=30, covariates=10, seed=1)
    options = {
        "outcome": "synthetic_outcome",
        "arm": "arm",
        "cluster": "cluster",
        "sampling": False,
    }
    options |= _UNMATCHED | {"covariates": [name for name in trial if name[0] == "x"]}
    seconds, ours = timed(partial(paircal.analyze, trial, **options), 3)
    peer, papers = timed(partial(paircal.analyze, trial, **options, as_published=True), 3)
    same_answer(ours.primary.estimate, papers.primary.estimate, 1e-9)
    work, ratio = "1,000 unmatched clusters at 2:1, 30,000 rows, 10 covariates", seconds / peer
    theirs = f"`--as-published`, with one variance: {duration(peer)}"
    yield Figure(work, duration(seconds), theirs, f"{ratio:.2f}× the time", "3×", ratio <= 3)


def choosing_and_adjusting() -> Iterator[Figure]:
    """A filter, a join and three cluster covariates, against the same rows handed over ready."""
    trial, options = synthetic(500, 1_000_000, 20)
    generator, names = np.random.default_rng(1), ["beds", "staff", "distance"]
    clusters = trial[["cluster", "pair", "arm"]].drop_duplicates()
    clusters[names] = generator.normal(size=(len(clusters), len(names)))
    # The filter leaves out only 1% of the rows, so that it saves the analysis next to nothing.
    trial["age"] = generator.integers(0, 100, len(trial))
    ready, export = trial[trial["age"] >= 1].copy(), trial.drop(columns=["pair", "arm"])
    more = {"where": "age >= 1", "join": clusters, "cluster_covariates": names}
    times = []
    # Taking turns lets a change in the machine's load fall on both alike.
    for _ in range(7):
        plain, before = timed(lambda: paircal.analyze(ready, **options), 1)
        seconds, after = timed(lambda: paircal.analyze(export, **options, **more), 1)
        times.append((plain, seconds))
    plain, seconds = np.median(times, axis=0)
    means = after.estimates.query("method == 'mean'").set_index("analysis")["estimate"]
    same_answer(means["calibrated"], before.to_dict()["primary"]["estimate"], 1e-12)
    work = "The gaussian million rows with a filter, a join and three cluster covariates"
    ratio, theirs = seconds / plain, f"without them: {duration(plain)}"
    yield Figure(work, duration(seconds), theirs, f"{ratio:.2f}× the time", "1.3×", ratio <= 1.3)


def weights_and_times() -> Iterator[Figure]:
    """Sampling weights, then censored times, against the same rows with a gaussian outcome."""
    trial, options = synthetic(500, 1_000_000, 20)
    generator = np.random.default_rng(1)
    until_event, until_lost = generator.exponential(size=(2, len(trial)))
    trial["weight"] = generator.lognormal(size=len(trial))
    trial["time"], trial["event"] = np.minimum(until_event, until_lost), until_event < until_lost
    times = {"outcome": "event", "follow_up": "time", "horizon": 1}
    crude = {"covariates": None}
    for work, base, more, target in (
        ("The gaussian million rows with `--row-weights`", {}, {"row_weights": "weight"}, None),
        ("The million rows with `--follow-up`", {}, times, 2),
        ("The same with no covariates", crude, times, 2),
        ("The same with `--restricted-mean`", crude, times | {"restricted_mean": True}, 2),
    ):
        runs = [partial(paircal.analyze, trial, **options | base | each) for each in ({}, more)]
        # Taking turns lets a change in the machine's load fall on both alike.
        plain, seconds = np.median([[timed(run, 1)[0] for run in runs] for _ in range(3)], axis=0)
        ratio, theirs = seconds / plain, f"gaussian, unweighted: {duration(plain)}"
        met = None if target is None else bool(ratio <= target)
        yield Figure(work, duration(seconds), theirs, f"{ratio:.2f}× the time", f"{target}×", met)


def _cost(pairs: int, rows: int) -> tuple[float, float]:
    trial, options = synthetic(pairs, rows, 20)
    seconds, _ = timed(lambda: paircal.analyze(trial, **options), 3)
    tracemalloc.start()
    paircal.analyze(trial, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def scaling() -> Iterator[Figure]:
    """Ten times the rows, and ten times the pairs with clusters of the same size."""
    for work, small, large in (
        ("100,000 rows to 1 million, 100 pairs", (100, 100_000), (100, 1_000_000)),
        ("100 pairs to 1,000, clusters of 100", (100, 20_000), (1_000, 200_000)),
    ):
        before, after = _cost(*small), _cost(*large)
        time, memory = after[0] / before[0], after[1] / before[1]
        ours, theirs = (f"{duration(seconds)}, {size:.0f} MB" for seconds, size in (after, before))
        ratio = f"{time:.1f}× the time, {memory:.1f}× the memory"
        yield Figure(work, ours, f"itself: {theirs}", ratio, "12×", max(time, memory) <= 12)


def one_small_trial() -> Iterator[Figure]:
    """The three design-based methods, crude and calibrated: by themselves, and within `analyze`."""
    trial, options = synthetic(7, 490, 3)
    arrays = prepare_rows(trial, options).primary.trials[0]

    def rows_alone() -> Any:
        fresh = replace(arrays)
        levels = (
            MeanEstimator.crude(fresh, Estimand()),
            MeanEstimator.calibrated(calibrate(fresh), Estimand()),
        )
        return [
            (
                each.permutation_test(0.95, draws=9_999, seed=0),
                each.estimate(0.95, True),
                each.estimate(0.95),
            )
            for each in levels
        ]

    alone, rows = timed(rows_alone, 500)
    whole, result = timed(
        lambda: paircal.analyze(trial, methods="mean,mean_normal,mean_permutation", **options), 500
    )
    same_answer(rows[-1][-1].se, result.to_dict()["primary"]["se"], 0)
    peer = _pyfixest_seconds(trial, options, 50)
    for work, seconds in (
        ("Design-based methods, 7 pairs, 490 rows, 3 covariates", alone),
        ("The same within `analyze`, with input checks, balance and Σ", whole),
    ):
        theirs, ratio = f"one pyfixest fit: {duration(peer)}", f"{seconds / peer:.2f}× the time"
        yield Figure(work, duration(seconds), theirs, ratio, "5 ms", seconds <= 0.005)
