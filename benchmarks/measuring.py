"""What the benchmarks share: timing, R, and the line that each one reports."""

import json
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Figure:
    """One line of the table. `met` is None where there is no target."""

    work: str
    ours: str
    peer: str
    ratio: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        target = {None: "none", True: f"{self.target}: met", False: f"{self.target}: **missed**"}
        return f"| {self.work} | {self.ours} | {self.peer} | {self.ratio} | {target[self.met]} |"


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median seconds that `work` takes after one warm-up, and its answer."""
    answer, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), answer


def duration(seconds: float) -> str:
    """Write a time in seconds or milliseconds."""
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def same_answer(ours: Any, theirs: Any, within: float) -> None:
    """Stop, since a time means nothing if the answers differ."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=within)


def run_r(script: str, data: dict[str, Any]) -> dict[str, Any]:
    """Run one of this folder's R scripts, with JSON in and out."""
    if not shutil.which("Rscript"):
        raise SystemExit(
            "The peers need R: apt install r-cran-metafor r-cran-jsonlite r-cran-rjags"
        )
    command = ["Rscript", str(Path(__file__).with_name(script))]
    done = subprocess.run(
        command, input=json.dumps(data), stdout=subprocess.PIPE, text=True, check=True
    )
    return dict(json.loads(done.stdout))
