"""The sampler's surroundings: signals, caches, diagnostics, and what a run keeps."""

import _thread
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytensor
import pytest
import xarray as xr
from support import ROLES, make_differences, make_trial, newest_only, row

import paircal
from paircal.models.fits.two_level_fit import sample_two_level
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.sampling.arviz_groups import Along, coarsened, dataset
from paircal.models.sampling.convergence import convergence
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arviz_versions import az, to_groups
from paircal.models.support.pytensor_state import using_pytensor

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
    run = sample_two_level(make_differences(), SecondLevel(), settings, watcher)
    assert told[-1] == (1, 1)
    assert all(done <= total for done, total in told)
    statistics = run.groups["sample_stats"]
    assert {"diverging", "energy", "lp", "tree_depth", "step_size"} <= set(statistics)
    assert statistics["acceptance_rate"].mean() == pytest.approx(0.95, abs=0.05)
    assert statistics["energy"].shape == (2, 300)


@pytest.mark.parametrize("tune", [0, 1, 2, 5])
def test_the_shortest_runs_end_with_their_troubles(tune):
    run = sample_two_level(make_differences(), SecondLevel(), SamplerSettings(10, tune, 2))
    assert run.draws("effect").shape == (40,)
    assert run.diagnostics.troubles


@pytest.mark.parametrize("sampler", ["nutpie", newest_only("pymc")])
def test_an_interrupted_run_stops_and_the_next_one_works(sampler):
    arguments, pressed = (make_differences(), SecondLevel()), []
    settings = SamplerSettings(50, 50, 2, sampler=sampler, cores=1, retry=False)

    def press_ctrl_c(done, total):
        if not pressed:
            pressed.append(done)
            _thread.interrupt_main()

    # A shell starts its background jobs with Ctrl-C ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sample_two_level(*arguments, replace(settings, tune=10**5), watching(press_ctrl_c))
    finally:
        signal.signal(signal.SIGINT, usual)
    assert sample_two_level(*arguments, settings).draws("effect").shape == (100,)


def test_pymcs_own_sampler_gives_the_same_posterior_and_says_who_sampled():
    given = make_differences()
    options = {"covariance": given.matrix, "methods": "bayes,bayes_exact", "progress": False}
    options |= {"chains": 2, "cores": 1, "target_accept": 0.9, "seed": 5, "prior": "half-normal:2"}
    result = paircal.pool(given.values, sampler="pymc", **options)
    exact = row(result, "bayes_exact")
    assert row(result, "bayes")["estimate"] == pytest.approx(exact["estimate"], abs=exact["se"] / 6)
    attrs = result.posteriors["pooled/bayes"].posterior.attrs
    assert (attrs["sampler"], attrs["seed"], attrs["target_accept"]) == ("pymc", 5, 0.9)
    assert (attrs["priors"], attrs["scale"]) == ("tau=half-normal:2; effect=flat", "difference")
    assert "nutpie" not in result.to_dict()["run"]["versions"]


@pytest.mark.quick
def test_a_sampler_that_is_not_installed_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(paircal.InputError, match="Run: pip install numpyro"):
        paircal.pool([1, 2, 4], se=[1, 1, 1], sampler="numpyro")


@pytest.mark.one_stack
def test_a_damaged_cache_is_named_with_its_remedy(pool_command, tmp_path):
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}"}
    assert subprocess.run(pool_command, env=environment, capture_output=True).returncode == 0
    for path in (tmp_path / "cache").rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:20])
    ended = subprocess.run(pool_command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 2
    assert "The cache of compiled models is damaged" in ended.stderr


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

    arguments = make_differences(), SecondLevel(), SamplerSettings(20, 20, 2, retry=False)
    child = multiprocessing.get_context("fork").Process(target=sample_two_level, args=arguments)
    threading.Thread(target=take_a_turn).start()
    started.wait()
    child.start()
    child.join(90)
    child.kill()
    assert child.exitcode == 0


def test_a_prior_written_as_a_function_is_compiled_and_gives_its_posterior():
    given, told = make_differences(), []
    prior = paircal.custom_prior("mine", lambda tau, xp: -(xp.arcsinh(tau) ** 2))
    watcher = SimpleNamespace(compiling=lambda: told.append("compiling"), update=lambda *_: None)
    settings = SamplerSettings(500, 200, 2, retry=False)
    run = sample_two_level(given, SecondLevel(prior), settings, watcher)
    exact = exact_posterior(given, SecondLevel(prior))
    assert told == ["compiling"]
    assert run.draws("effect").mean() == pytest.approx(exact.mean, abs=exact.sd / 6)
    assert np.median(run.draws("tau")) == pytest.approx(exact.tau_median, rel=0.15)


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
def test_a_home_that_cannot_be_written_is_named_and_a_new_one_gives_the_same_numbers(
    pool_command, tmp_path
):
    (tmp_path / "file").touch()
    caches = ("PYTENSOR_FLAGS", "PYTENSORRC", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in caches}

    def run(home):
        command = [*pool_command, "--json"]
        return subprocess.run(command, env=environment | {"HOME": str(home)}, capture_output=True)

    closed = run(tmp_path / "file" / "home")
    assert (closed.returncode, b"set HOME" in closed.stderr) == (2, True)
    cold, warm = (json.loads(run(tmp_path).stdout) for _ in range(2))
    assert warm == cold
    usual = paircal.pool(pool_command[4], estimate="d", se="se", methods="bayes", progress=False)
    assert cold["estimates"][-1] == row(usual, "bayes")


@posix
@pytest.mark.one_stack
@pytest.mark.parametrize("planned", [False, True], ids=["pool", "run"])
def test_a_terminal_has_the_headline_before_pymc_is_imported(pool_command, tmp_path, planned):
    import pty

    command = pool_command
    if planned:
        make_trial(pairs=5).to_csv(tmp_path / "trial.csv", index=False)
        columns = "".join(f'{role} = "{name}"\n' for role, name in ROLES.items())
        (tmp_path / "plan.toml").write_text(f'data = "trial.csv"\nmethods = "bayes"\n{columns}')
        command = [*pool_command[:3], "run", str(tmp_path / "plan.toml")]
    ours, theirs = pty.openpty()
    environment, received = os.environ | {"TERM": "xterm", "PYTHONPROFILEIMPORTTIME": "1"}, b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with suppress(OSError):
            while more := os.read(ours, 65536):
                received += more
    os.close(ours)
    shown = received.decode()
    assert process.returncode == 0, shown[-500:]
    opening = "Primary results" if planned else "Over 5 pairs"
    assert shown.index(opening) < shown.index(" pytensor") < shown.index("Compiling")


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
