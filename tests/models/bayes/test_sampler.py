"""The sampler's surroundings: signals, caches, diagnostics, and what a run keeps."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from support import make_differences, row

import paircal
from paircal.models.arviz_versions import az, to_groups
from paircal.models.bayes.convergence import convergence
from paircal.models.bayes.groups import Along, coarsened, dataset
from paircal.models.bayes.two_level_fit import sample_two_level
from paircal.models.priors import DEFAULT_PRIOR
from paircal.models.sampler_settings import SamplerSettings

pytestmark = pytest.mark.sampling
posix = pytest.mark.skipif(os.name != "posix", reason="signals and home folders differ")


@pytest.fixture
def pool_command(tmp_path):
    (tmp_path / "pairs.csv").write_text("d,se\n1,1\n-2,1.5\n3,1\n0,2\n2,1\n")
    options = ["--estimate=d", "--se=se", "--methods=bayes"]
    return [sys.executable, "-m", "paircal", "pool", str(tmp_path / "pairs.csv"), *options]


def test_a_run_has_arvizs_statistics_and_reports_its_progress():
    told, settings = [], SamplerSettings(300, 200, 2, retry=False)
    run = sample_two_level(
        make_differences(), DEFAULT_PRIOR, None, settings, lambda *counts: told.append(counts)
    )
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


def test_an_interrupted_run_stops_and_the_next_one_works():
    def interrupt(done, total):
        raise KeyboardInterrupt

    arguments = make_differences(), DEFAULT_PRIOR, None
    with pytest.raises(KeyboardInterrupt):
        sample_two_level(*arguments, SamplerSettings(tune=10**7), interrupt)
    assert not sample_two_level(*arguments, SamplerSettings()).diagnostics.troubles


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
    cold = subprocess.run([*pool_command, "--json"], env=environment, capture_output=True)
    assert cold.returncode == 0, cold.stderr
    assert (tmp_path / f"paircal-{os.getuid()}" / "pytensor").is_dir()
    usual = paircal.pool(pool_command[4], estimate="d", se="se", methods="bayes", progress=False)
    assert json.loads(cold.stdout)["estimates"][-1] == row(usual, "bayes")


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
