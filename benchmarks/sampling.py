"""The sampled models, beside JAGS and Bambi, and on real trials."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from measuring import Figure, duration, run_r, same_answer, timed

import paircal

_ROOT = Path(__file__).resolve().parents[1]
_TRIALS = Path(os.environ.get("PAIRCAL_TRIALS", _ROOT.parent / "shared" / "data"))
_COLUMNS = {"estimate": "calibrated_difference", "se": "calibrated_se", "methods": "bayes"}
_AWARDS = {
    "outcome": "Bagrut_status",
    "arm": "treated",
    "pair": "pair",
    "cluster": "school_id",
    "covariates": "sex,siblings,immigrant,father_ed,mother_ed,lagscore",
}
_WASH = {
    "outcome": "diar7d",
    "arm": "arm",
    "pair": "pair",
    "cluster": "cluster",
    "covariates": "sex,age_days,Nlt18,Ncomp,elec,floor",
}


def _command(*words: str, **environment: str) -> str:
    command = [sys.executable, "-m", "paircal", *words]
    options = {"capture_output": True, "text": True, "env": os.environ | environment}
    return subprocess.run(command, check=True, **options).stdout


def _effective_draws(draws: Any) -> float:
    """The smaller bulk ESS of the effect and τ, measured in the same way for both samplers."""
    from paircal.models.sampling.convergence import convergence

    both = {name: (("chain", "draw"), np.array(draws[name])) for name in ("effect", "tau")}
    return convergence(xr.Dataset(both))[1]


def against_jags() -> Iterator[Figure]:
    """The paper's calibrated differences, 4 chains of 500 warm-up and 1,000 kept draws."""
    from paircal.pipelines.demo import table1

    table = paircal.guided_care()
    published = _COLUMNS | {"as_published": True}
    seconds, result = timed(lambda: paircal.pool(table, progress=False, **published), 3)
    ours = result.posteriors["pooled/bayes"].posterior
    file = table1.__file__.replace("table1.py", "guided_care_table1.csv")
    options = [f"--{name}={value}" for name, value in _COLUMNS.items()]
    whole, printed = timed(lambda: _command("pool", file, "--json", "--as-published", *options), 1)
    same_answer(json.loads(printed)["estimates"][0]["estimate"], ours["effect"].mean(), 1e-12)

    start = time.perf_counter()
    peer = run_r(
        "jags.R", {"values": list(table[_COLUMNS["estimate"]]), "se": list(table[_COLUMNS["se"]])}
    )
    peer_whole = time.perf_counter() - start
    for name in ("effect", "tau"):
        same_answer(np.median(ours[name]), np.median(peer[name]), 0.1)
    for label, mine, theirs in (("without", seconds, peer["seconds"]), ("with", whole, peer_whole)):
        rate, peer_rate = _effective_draws(ours) / mine, _effective_draws(peer) / theirs
        work = f"`bayes`, effective draws a second, {label} start-up"
        yield Figure(
            work, f"{rate:,.0f}", f"JAGS: {peer_rate:,.0f}", f"{rate / peer_rate:.2g}× the rate"
        )


def demo() -> Iterator[Figure]:
    """The whole command, against itself without sampling."""
    seconds, sampled = timed(lambda: _command("demo"), 1)
    quick, exact = timed(lambda: _command("demo", "--no-sampling"), 1)
    same_answer(*(float(out.split("mean*")[1].split()[0]) for out in (sampled, exact)), 0)
    theirs = f"`--no-sampling`: {duration(quick)}"
    yield Figure(
        "`paircal demo`",
        duration(seconds),
        theirs,
        f"{seconds / quick:.0f}× the time",
        "30 s",
        seconds <= 30,
    )


def _trial(name: str) -> Path | None:
    if not (_TRIALS / name).exists():
        print(f"Skipped: there is no {name} in {_TRIALS}.", file=sys.stderr)
        return None
    return _TRIALS / name


def _analysis(words: list[str], environment: dict[str, str]) -> tuple[float, dict[str, Any]]:
    """The seconds that the whole command takes, and its JSON."""
    start = time.perf_counter()
    printed = _command("analyze", *words, "--json", **environment)
    return time.perf_counter() - start, json.loads(printed)


def _cold_then_warm(run: Callable[[dict[str, str]], tuple[float, Any]]) -> list[tuple[float, Any]]:
    """Run once with nothing compiled, and again with what that left."""
    with tempfile.TemporaryDirectory() as name:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={name}", "NUMBA_CACHE_DIR": name}
        return [run(caches), run(caches)]


def _words(file: Path, roles: dict[str, str]) -> list[str]:
    # WASH Benefits has children at two rounds, and Bambi's model takes each row as another too.
    words = [str(file), "--family=binomial", "--distinct-rows"]
    return [*words, *(f"--{role}={name}" for role, name in roles.items())]


def _bambi(environment: dict[str, str], file: Path, roles: dict[str, str]) -> tuple[float, Any]:
    command = [sys.executable, Path(__file__).with_name("bambi_fit.py"), file, json.dumps(roles)]
    start = time.perf_counter()
    done = subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start, json.loads(done.stdout.splitlines()[-1])


def _beside_bambi(name: str, roles: dict[str, str], goals: dict[str, float]) -> Iterator[Figure]:
    """The default analysis and `joint`, each a whole process, beside Bambi's one mixed model."""
    if not (file := _trial(name)):
        return
    theirs = _cold_then_warm(lambda caches: _bambi(caches, file, roles))
    for analysis, words in (("default", []), ("joint", ["--methods=joint"])):
        ours = _cold_then_warm(partial(_analysis, [*_words(file, roles), *words]))
        for state, (mine, _), (others, _) in zip(("cold", "warm"), ours, theirs, strict=True):
            goal = (f"{goals[analysis]}×", mine <= goals[analysis] * others) if goals else ()
            work = f"{analysis} on {name}, PyMC {version('pymc')[0]}, {state}"
            ratio = f"{mine / others:.2f}× the time"
            yield Figure(work, duration(mine), f"Bambi: {duration(others)}", ratio, *goal)

    result = paircal.analyze(
        file, **roles, family="binomial", distinct_rows=True, methods="joint", progress=False
    )
    peer, posterior = theirs[1][1], result.posteriors["calibrated/joint"].posterior
    # Bambi's coefficient is a log odds ratio, as the gap between the arms' levels is.
    gap = posterior["arm_level"].diff("arm")
    same_answer(float(gap.mean() / gap.std()), peer["mean"] / peer["sd"], 0.4)
    ess = result.posterior_summary("calibrated/joint").loc["effect", "ess_bulk"]
    yield Figure(
        "joint: the effect's ESS, divergences",
        f"{ess:,.0f}, {result.diagnostics['divergences'].iloc[-1]}",
        f"Bambi: {peer['ess']:,.0f}, {peer['divergences']}",
        f"{ess / peer['ess']:.1f}× the ESS",
        *(("1×", ess >= peer["ess"]) if goals else ()),
    )


def against_bambi() -> Iterator[Figure]:
    """On 8 pairs."""
    yield from _beside_bambi("awards_2001_eight.csv", _AWARDS, {"default": 1.5, "joint": 1.75})


def against_bambi_with_rare_events() -> Iterator[Figure]:
    """On 90 pairs."""
    yield from _beside_bambi("washb_diarrhoea.csv", _WASH, {})


def many_pairs() -> Iterator[Figure]:
    """A large real trial, sampled and saved."""
    if not (file := _trial("brazil_fined.csv")):
        return
    with file.open() as lines:
        covariates = ",".join(next(csv.reader(lines))[4:])
    words = [str(file), "--outcome=test_score", "--arm=arm", "--pair=pair", "--cluster=cluster"]
    words.append(f"--covariates={covariates}")
    regression = partial(_analysis, [*words, "--methods=bayes_regression"], {})
    # The first run compiles the models.
    regression()
    quick, _ = _analysis([*words, "--no-sampling"], {})
    seconds, _ = regression()
    theirs, ratio = f"`--no-sampling`: {duration(quick)}", f"{seconds / quick:.1f}× the time"
    yield Figure("`bayes_regression`, 388 pairs, warm", duration(seconds), theirs, ratio)
    with tempfile.TemporaryDirectory() as name:
        seconds, _ = _analysis([*words, f"--out={name}"], {})
        size = sum(each.stat().st_size for each in Path(name).iterdir()) / 1e6
    work = "`analyze --out` with sampling, gaussian, 388 pairs, 16,312 rows"
    yield Figure(work, f"{duration(seconds)}, {size:.0f} MB saved", "–", "–", "60 MB", size < 60)
