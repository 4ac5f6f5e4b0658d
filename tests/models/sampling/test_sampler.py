"""The sampler's surroundings: signals, caches, diagnostics, and what a run keeps."""

import ctypes
import itertools
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from support import ROLES, make_differences, make_trial, row

import paircal
from paircal.models.bayes.forms import using_pytensor
from paircal.models.pooling.posterior import MarginalLikelihood, exact_posterior
from paircal.models.priors import DEFAULT_PRIOR
from paircal.models.sampling.arviz_groups import Along, coarsened, dataset
from paircal.models.sampling.convergence import convergence
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.sampling.two_level_fit import sample_two_level
from paircal.models.support.arviz_versions import az, to_groups

pytestmark = pytest.mark.sampling
posix = pytest.mark.skipif(os.name != "posix", reason="signals and home folders differ")


@pytest.fixture
def pool_command(tmp_path):
    (tmp_path / "pairs.csv").write_text("d,se\n1,1\n-2,1.5\n3,1\n0,2\n2,1\n")
    options = ["--estimate=d", "--se=se", "--methods=bayes"]
    return [sys.executable, "-m", "paircal", "pool", str(tmp_path / "pairs.csv"), *options]


def watching(update):
    return SimpleNamespace(compiling=lambda: None, update=update)


def test_a_run_has_arvizs_statistics_and_reports_its_progress():
    told, settings = [], SamplerSettings(300, 200, 2, retry=False)
    watcher = watching(lambda *counts: told.append(counts))
    run = sample_two_level(make_differences(), DEFAULT_PRIOR, None, settings, watcher)
    assert told[-1] == (1000, 1000)
    statistics = run.groups["sample_stats"]
    assert {"diverging", "energy", "lp", "tree_depth", "step_size"} <= set(statistics)
    assert statistics["acceptance_rate"].mean() == pytest.approx(0.85, abs=0.1)
    assert statistics["energy"].shape == (2, 300)


@pytest.mark.parametrize("tune", [0, 1, 2, 5])
def test_the_shortest_runs_end_with_their_troubles(tune):
    run = sample_two_level(make_differences(), DEFAULT_PRIOR, None, SamplerSettings(10, tune, 2))
    assert run.draws("effect").shape == (40,)
    assert run.diagnostics.troubles


def test_an_interrupted_run_leaves_no_chain_in_python_and_the_next_one_works():
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    arguments, before = (make_differences(), DEFAULT_PRIOR, None), python_threads()
    with pytest.raises(KeyboardInterrupt):
        sample_two_level(*arguments, SamplerSettings(tune=10**7), watching(interrupt))
    assert python_threads() <= before
    assert not sample_two_level(*arguments, SamplerSettings()).diagnostics.troubles


def python_threads():
    """Count Python's records of threads. A chain that took one and kept it would add to them."""

    def call(name, *pointers):
        kind = ctypes.PYFUNCTYPE(ctypes.c_void_p, *[ctypes.c_void_p] * len(pointers))
        return kind((name, ctypes.pythonapi))(*pointers)

    count, record = 0, call("PyInterpreterState_ThreadHead", call("PyInterpreterState_Get"))
    while record:
        count, record = count + 1, call("PyThreadState_Next", record)
    return count


def test_single_precision_in_pytensors_settings_changes_no_draw():
    trial = make_trial(3, 4, "binomial", size=(8, 14))
    options = {"covariates": "x", "methods": "bayes_regression,joint", "draws": 100, "tune": 100}
    options |= ROLES | {"family": "binomial", "progress": False}
    with pytensor.config.change_flags(floatX="float32"):
        single = paircal.analyze(trial, **options)
        assert pytensor.config.floatX == "float32"
    assert single == paircal.analyze(trial, **options)


@posix
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_process_forked_while_another_thread_has_its_turn_can_sample():
    started = threading.Event()

    def take_a_turn():
        with using_pytensor():
            started.set()
            time.sleep(0.3)

    arguments = make_differences(), DEFAULT_PRIOR, None, SamplerSettings(20, 20, 2, retry=False)
    child = multiprocessing.get_context("fork").Process(target=sample_two_level, args=arguments)
    threading.Thread(target=take_a_turn).start()
    started.wait()
    child.start()
    child.join(90)
    child.kill()
    assert child.exitcode == 0


def test_a_prior_that_no_tape_can_hold_is_compiled_and_gives_its_posterior():
    given, told = make_differences(), []
    prior = paircal.custom_prior("mine", lambda tau, xp: -(xp.arcsinh(tau) ** 2))
    watcher = SimpleNamespace(compiling=lambda: told.append("compiling"), update=lambda *_: None)
    settings = SamplerSettings(500, 200, 2, retry=False)
    run = sample_two_level(given, prior, None, settings, watcher)
    exact = exact_posterior(MarginalLikelihood.normal(given), prior)
    assert told == ["compiling"]
    assert run.draws("effect").mean() == pytest.approx(exact.mean, abs=exact.sd / 6)
    assert np.median(run.draws("tau")) == pytest.approx(exact.tau_median, rel=0.15)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("calls_allowed", [1, 200])
def test_an_error_in_a_chain_comes_out_as_itself(monkeypatch, calls_allowed):
    usual, calls = pm.compile, itertools.count()

    def failing(*arguments):
        compiled = usual(*arguments)
        return lambda *point: compiled(*point) if next(calls) < calls_allowed else 1 / 0

    monkeypatch.setattr(pm, "compile", failing)
    prior = paircal.custom_prior("mine", lambda tau, xp: -(xp.arcsinh(tau) ** 2))
    with pytest.raises(ZeroDivisionError):
        sample_two_level(make_differences(), prior, None, SamplerSettings())


@posix
@pytest.mark.one_stack
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_a_signal_in_warm_up_ends_everything_quietly(pool_command, sent, status):
    process = subprocess.Popen(
        [*pool_command, "--tune=1000000"],
        stderr=subprocess.PIPE,
        env=os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        shown = b""
        while b"%" not in shown and process.poll() is None:
            shown += process.stderr.read1()
        time.sleep(0.2)
        process.send_signal(sent)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == status
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


@posix
def test_a_home_that_cannot_be_written_gives_the_same_numbers_cold_and_warm(pool_command, tmp_path):
    (tmp_path / "file").touch()
    caches = ("PYTENSOR_FLAGS", "PYTENSORRC", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in caches}
    environment |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path)}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path / "numba")
    cold = subprocess.run([*pool_command, "--json"], env=environment, capture_output=True)
    assert cold.returncode == 0, cold.stderr
    assert (tmp_path / f"paircal-{os.getuid()}").is_dir()
    usual = paircal.pool(pool_command[4], estimate="d", se="se", methods="bayes", progress=False)
    assert json.loads(cold.stdout)["estimates"][-1] == row(usual, "bayes")


@posix
@pytest.mark.one_stack
def test_a_terminal_has_the_headline_before_pymc_and_is_told_of_compiling_once(
    pool_command, tmp_path
):
    import pty

    def on_a_terminal():
        ours, theirs = pty.openpty()
        settings = {
            "NUMBA_CACHE_DIR": str(tmp_path),
            "TERM": "xterm",
            "PYTHONPROFILEIMPORTTIME": "1",
        }
        shown = b""
        with subprocess.Popen(
            pool_command, stdout=theirs, stderr=theirs, env=os.environ | settings
        ):
            os.close(theirs)
            with suppress(OSError):
                while more := os.read(ours, 65536):
                    shown += more
        os.close(ours)
        return shown.decode()

    cold, warm = on_a_terminal(), on_a_terminal()
    assert cold.count("Over 5 pairs") == 1
    assert cold.index("Over 5 pairs") < cold.index(" pytensor") < cold.index("The result")
    assert "Compiling, which happens once" in cold
    assert "Compiling" not in warm


@pytest.mark.quick
def test_the_worst_of_many_parameters_is_the_one_that_arviz_finds():
    generator = np.random.default_rng(0)
    draws = generator.standard_t(3, (4, 201, 150))
    draws[:, 1::3] = draws[:, :-1:3]
    draws[0, :, 17] *= 3
    draws[:, :, 90] += np.sin(np.arange(201) / 4)
    posterior = dataset(Along("pair", tuple(map(str, range(150)))), many=draws)
    expected = float(az.rhat(posterior)["many"].max()), float(az.ess(posterior)["many"].min())
    assert convergence(posterior.assign(fixed=0 * posterior["many"])) == pytest.approx(expected)


@pytest.mark.quick
def test_only_large_arrays_are_rounded_and_by_far_less_than_their_spread():
    sds = np.append(0, np.geomspace(1e-9, 1e9, 69))
    draws = 7 * sds + 1e-9 + sds * np.random.default_rng(0).standard_t(2, (4, 1000, 70))
    group = dataset(Along("pair", tuple(map(str, range(70)))), large=draws)
    errors = np.abs(coarsened(group)["large"] - draws).max(("chain", "draw"))
    assert errors[0] == 0
    assert ((errors[1:] > 0) & (errors[1:] < sds[1:] / 300)).all()
    xr.testing.assert_equal(coarsened(group.isel(pair=slice(60))), group.isel(pair=slice(60)))


@pytest.mark.one_stack
def test_a_result_with_many_pairs_is_saved_small_and_whole(tmp_path):
    given = make_differences(pairs=100, correlated=False)
    result = paircal.pool(given.values, se=given.variances**0.5, methods="bayes", progress=False)
    result.save(tmp_path)
    kept = to_groups(result.posteriors["pooled/bayes"])
    assert (tmp_path / "posterior.nc").stat().st_size < 0.4 * sum(g.nbytes for g in kept.values())
    for name, group in to_groups(paircal.load(tmp_path).posteriors["pooled/bayes"]).items():
        xr.testing.assert_equal(group, kept[name])
        assert group.dtypes == kept[name].dtypes
