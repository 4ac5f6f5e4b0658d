"""The sampled models, beside JAGS and on two real trials."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Figure, duration, run_r, same_answer, timed

import paircal

_ROOT = Path(__file__).resolve().parents[1]
_TRIALS = Path(os.environ.get("PAIRCAL_TRIALS", _ROOT.parent / "shared" / "data"))
_COLUMNS = {"estimate": "calibrated_difference", "se": "calibrated_se", "methods": "bayes"}


def _command(*words: str, **environment: str) -> str:
    command = [sys.executable, "-m", "paircal", *words]
    options = {"capture_output": True, "text": True, "env": os.environ | environment}
    return subprocess.run(command, check=True, **options).stdout


def _effective_draws(draws: Any) -> float:
    """The smaller bulk ESS of the effect and τ, measured in the same way for both samplers."""
    from paircal.models.bayes.convergence import convergence
    from paircal.models.bayes.groups import dataset

    both = dataset((), **{name: np.array(draws[name]) for name in ("effect", "tau")})
    return convergence(both)[1]


def against_jags() -> Iterator[Figure]:
    """The paper's calibrated differences, 4 chains of 500 warm-up and 1,000 kept draws."""
    from paircal.pipelines.demo import table1

    table = paircal.guided_care()
    seconds, result = timed(lambda: paircal.pool(table, progress=False, **_COLUMNS), 3)
    ours = result.posteriors["pooled/bayes"].posterior
    file = table1.__file__.replace("table1.py", "guided_care_table1.csv")
    options = [f"--{name}={value}" for name, value in _COLUMNS.items()]
    whole, printed = timed(lambda: _command("pool", file, "--json", *options), 1)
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


def _analysis(environment: dict[str, str], *words: str) -> tuple[float, dict[str, Any]]:
    """The seconds that the whole command takes, and its JSON."""
    start = time.perf_counter()
    printed = _command("analyze", *words, "--json", **environment)
    return time.perf_counter() - start, json.loads(printed)


def _same_posteriors(ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    """Two runs' means and sds agree within Monte Carlo error, which is about sd/60 for each."""
    others = {(row["analysis"], row["method"]): row for row in theirs["estimates"]}
    for check in ours["diagnostics"]:
        key = check["analysis"], check["method"]
        (row,) = (each for each in ours["estimates"] if (each["analysis"], each["method"]) == key)
        for field in ("estimate", "se"):
            same_answer(row[field], others[key][field], row["se"] / 8)


def eight_pairs() -> Iterator[Figure]:
    """A small real trial, first with nothing compiled and then with its own cache."""
    if not (file := _trial("awards_2001_eight.csv")):
        return
    words = [str(file), "--outcome=Bagrut_status", "--family=binomial", "--arm=treated"]
    words += ["--pair=pair", "--covariates=sex,siblings,immigrant,father_ed,mother_ed,lagscore"]
    with tempfile.TemporaryDirectory() as name:
        runs = [_analysis({"PYTENSOR_FLAGS": f"base_compiledir={name}"}, *words) for _ in range(4)]
    _same_posteriors(runs[0][1], runs[-1][1])
    cold, warm = runs[0][0], float(np.median([seconds for seconds, _ in runs[1:]]))
    yield Figure(
        "`analyze` with sampling, binomial, 8 pairs, 1,555 rows",
        duration(warm),
        f"itself with nothing compiled yet: {duration(cold)}",
        f"{warm / cold:.2f}× the time",
    )


def many_pairs() -> Iterator[Figure]:
    """A large real trial, sampled and saved."""
    if not (file := _trial("brazil_fined.csv")):
        return
    with file.open() as lines:
        covariates = ",".join(next(csv.reader(lines))[4:])
    words = [str(file), "--outcome=test_score", "--arm=arm", "--pair=pair", "--cluster=cluster"]
    words.append(f"--covariates={covariates}")
    # A short run compiles the models.
    _analysis({}, *words, "--draws=20", "--tune=20", "--chains=2")
    with tempfile.TemporaryDirectory() as name:
        seconds, _ = _analysis({}, *words, f"--out={name}")
        size = sum(each.stat().st_size for each in Path(name).iterdir()) / 1e6
    work = "`analyze --out` with sampling, gaussian, 388 pairs, 16,312 rows"
    yield Figure(work, f"{duration(seconds)}, {size:.0f} MB saved", "–", "–", "60 MB", size < 60)
