"""The public functions in threads: the same answers, and the process left as it was."""

import logging
import re
import subprocess
import sys
import warnings
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from support import analyze, make_differences, make_trial
from threadpoolctl import threadpool_info, threadpool_limits

import paircal
from paircal.models.support.process_state import ignoring

STUDY = {"pairs": 5, "cluster_size": 10, "replicates": 2, "workers": 1, "progress": False}


def process_state():
    return {
        "showwarning": warnings.showwarning,
        "log level": logging.getLogger("pymc").level,
        "matplotlib": {key: matplotlib.rcParams[key] for key in ("svg.fonttype", "font.size")},
        "blas": {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"},
    }


def assert_same_in_threads(jobs):
    alone = [job() for job in jobs]
    assert len(set(alone)) == len(jobs), "equal answers would hide any mixing"
    with matplotlib.rc_context({"font.size": 13}), threadpool_limits(2):
        before = process_state()
        with ThreadPoolExecutor(len(jobs)) as pool:
            together = list(pool.map(lambda job: job(), jobs))
        assert process_state() == before
    assert together == alone


@pytest.mark.sampling
def test_sampled_results_do_not_mix():
    def pooled(sign):
        given = make_differences()
        options = {"covariance": given.matrix, "methods": "bayes", "progress": False}
        return lambda: paircal.pool(sign * (given.values + 3), **options).to_json()

    def simulated(seed):
        return lambda: paircal.simulate(**STUDY, methods="bayes", seed=seed).to_json()

    assert_same_in_threads([pooled(1), pooled(-1), simulated(1), simulated(2)])


@pytest.mark.figures
@pytest.mark.one_stack
def test_reading_and_reports_do_not_mix(tmp_path):
    def reported(seed):
        make_trial(seed).to_csv(file := tmp_path / f"{seed}.csv", index=False)

        def job():
            analyze(file, methods="mean").save(tmp_path / str(seed))
            page = (tmp_path / str(seed) / "report.html").read_text("utf-8")
            figures = tuple(map(b64decode, re.findall(r'svg\+xml;base64,([^"]+)', page)))
            assert len(figures) >= 3
            assert all(b"</svg>" in figure for figure in figures)
            return figures

        return job

    assert_same_in_threads([reported(1), reported(2)])


@pytest.mark.sampling
@pytest.mark.one_stack
def test_threads_can_be_the_first_to_import_pymc():
    script = """
from concurrent.futures import ThreadPoolExecutor
import paircal
def job(shift):
    values = [shift + each for each in (1, -2, 3, 0, -1)]
    if shift == 0:
        return len(paircal.two_level_model(values, se=[1] * 5).free_RVs)
    result = paircal.pool(values, se=[1] * 5, methods="bayes", progress=False)
    return round(result.estimates["estimate"].iloc[-1])
print(*ThreadPoolExecutor(3).map(job, (10, -10, 0)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("10 -10 3\n", "")


def test_a_filter_lasts_only_for_its_turn():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        with ignoring("from"):
            warnings.warn("from within", stacklevel=1)
        warnings.warn("from outside", stacklevel=1)
    assert [str(each.message) for each in shown] == ["from outside"]
