import gc
import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client
from support import note

import paircal
from paircal.pipelines.planning import checkpoint, workers
from paircal.pipelines.planning.replicates import run_replicates
from paircal.pipelines.planning.scenario_grid import read_grid

SMALL = {
    "pairs": [6, 8],
    "cluster_size": 8,
    "covariate_r2": 0.3,
    "methods": "mean,ml",
    "replicates": 60,
}
SMALL |= {"progress": False}


@pytest.fixture(scope="module")
def alone():
    return paircal.simulate(**SMALL, workers=1)


def test_the_numbers_do_not_depend_on_the_workers(alone):
    assert paircal.simulate(**SMALL, workers=3).to_json() == alone.to_json()
    assert paircal.simulate(**SMALL, workers=1, seed=1).table["bias"][0] != alone.table["bias"][0]


def test_an_interrupted_study_resumes(alone, tmp_path, monkeypatch):
    file, ran, original = tmp_path / "progress", [], workers.run_replicates

    def stopping(*batch):
        ran.append(batch)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return original(*batch)

    monkeypatch.setattr(workers, "run_replicates", stopping)
    with pytest.raises(KeyboardInterrupt):
        paircal.simulate(**SMALL, workers=1, checkpoint=file)
    shutil.copytree(file, copy := tmp_path / "copy")
    assert paircal.simulate(**SMALL, workers=1, checkpoint=file).to_json() == alone.to_json()
    assert len(ran) == 3 + 4, "the two finished batches are reused"
    assert not file.exists()
    paircal.simulate(**SMALL, icc=0.2, workers=1, checkpoint=copy)
    assert len(ran) == 7 + 6, "another scenario reuses nothing"


def test_a_study_that_never_starts_leaves_no_checkpoint_and_no_client(tmp_path):
    with pytest.raises(paircal.InputError, match="No Dask scheduler"):
        paircal.simulate(
            **SMALL, scheduler="tcp://127.0.0.1:port", checkpoint=tmp_path / "progress"
        )
    assert not list(tmp_path.iterdir())
    left = [each for each in gc.get_objects() if type(each) is Client and each.status != "closed"]
    assert not left


def test_another_file_is_never_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "mine").write_text("keep")
    with pytest.raises(paircal.InputError, match="is a file"):
        paircal.simulate(**SMALL, checkpoint=tmp_path / "mine")
    assert (tmp_path / "mine").read_text() == "keep"


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_and_then_its_scheduler(tmp_path, monkeypatch):
    address_file, keys = tmp_path / "scheduler.json", SMALL | {"replicates": 200}
    with ExitStack() as stack:

        def start(*words):
            common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [
                sys.executable,
                "-m",
                "dask",
                *words,
                *common,
                "--scheduler-file",
                address_file,
            ]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0")
        victim, _ = (start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2))
        deadline = time.monotonic() + 90
        while not address_file.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        client = stack.enter_context(Client(scheduler_file=address_file, set_as_default=False))
        client.wait_for_workers(2, timeout=90)
        finished = []

        def kill_midway(self, batch, results):
            finished.append(batch)
            if len(finished) == 4:
                victim.kill()

        monkeypatch.setattr(checkpoint.Checkpoint, "add", kill_midway)
        result = paircal.simulate(**keys, scheduler=client.scheduler.address)
        assert len(client.nthreads()) == 1
        address = client.scheduler.address
        client.close()
        monkeypatch.setattr(checkpoint.Checkpoint, "add", lambda *_: scheduler.kill())
        with pytest.raises(paircal.InputError, match="Run the same command to resume"):
            paircal.simulate(**keys, scheduler=address)
    assert result.to_json() == paircal.simulate(**keys, workers=1).to_json()


def test_failed_replicates_are_counted():
    keys = {
        "family": "binomial",
        "baseline": 0.02,
        "pairs": 4,
        "cluster_size": 5,
        "covariates": 0,
        "icc": 0,
    }
    result = paircal.simulate(**SMALL | keys | {"covariate_r2": 0, "replicates": 300}, workers=1)
    # A replicate fails when no one has the event, or in the rare case that all pairs tie.
    assert result.table["failed"][0] == pytest.approx(300 * 0.98**40, abs=4 * 8.6)
    assert "failed_replicates" in [note.code for note in result.notes]


def test_the_command_runs_every_row_and_the_alternatives(command, tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        "pairs = 8\ncluster-size = 10\neffect = 0.5\nicc = 0.2\nmatching-correlation = 0.9"
    )
    ended = command("simulate", scenario, "--replicates 50 --workers 1 --json --out", tmp_path)
    rows = {(row["analysis"], row["method"]): row for row in json.loads(ended.out)["simulation"]}
    assert len(rows) == 10
    assert "Simulating 50 trials" in ended.err
    assert sorted(file.name for file in tmp_path.glob("[!.]*")) == [
        "scenario.toml",
        "simulation.csv",
        "simulation.json",
    ]
    mixed, unmatched = (rows["alternative", name] for name in ("mixed_model", "unmatched"))
    # With equal clusters every analysis has nearly the same estimate, but not the same se.
    np.testing.assert_allclose([mixed["variance_ratio"], unmatched["variance_ratio"]], 1, atol=0.1)
    assert unmatched["se_ratio"] > 1.3 * mixed["se_ratio"]


def test_a_seed_gives_the_numbers_of_the_first_release():
    keys = {"pairs": 6, "cluster_size_cv": 0.5, "imbalance": 0.5, "effect_by_size": 0.1}
    keys |= {
        "missing_outcomes": 0.1,
        "weights": "participants",
        "replicates": 5,
        "as_published": True,
    }
    table = paircal.simulate(**SMALL | keys, workers=1).table
    released = [0.1275398658, 0.2333506914, 0.0815018826, 0.1417322338]
    np.testing.assert_allclose(table["bias"], released, rtol=1e-6)


def test_only_the_rows_that_exist_are_judged_and_only_on_what_they_give():
    keys = {"pairs": 7, "cluster_covariates": 1, "cluster_size_cv": 0.5, "replicates": 4}
    keys |= {"methods": "mean_permutation,profile,reml", "weights": ["pairs", "cluster-size"]}
    table = paircal.simulate(**SMALL | keys, workers=1).table
    assert not table["failed"].any()
    adjusted = table.query("analysis == 'adjusted'").groupby("weights")["method"].agg(list)
    assert adjusted.to_dict() == {
        "pairs": ["mean", "mean_permutation", "reml"],
        "cluster-size": ["mean", "reml"],
    }
    tests = table.query("method == 'mean_permutation'")
    assert list(tests["coverage"].notna()) == [True, True, False, False, False]


def test_the_within_variance_reaches_the_two_level_rows():
    keys = {"pairs": 100, "cluster_size": 30, "family": "binomial", "baseline": 0.04, "icc": 0.02}
    keys |= {"effect": -0.03, "covariates": 0, "covariate_r2": 0, "replicates": 20}
    table = paircal.simulate(**SMALL | keys, within_variance=["own", "pooled"], workers=1).table
    own, pooled = table.query("method == 'ml'").eval("bias / bias_mcse")
    assert own > 8
    assert abs(pooled) < 3


@pytest.fixture
def broken_mixedlm(tmp_path, monkeypatch):
    (tmp_path / "mixedlm.py").write_text("raise OSError('Library not loaded: libomp.dylib')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mixedlm", raising=False)


def test_a_library_that_does_not_load_gives_its_cause(broken_mixedlm):
    keys = SMALL | {"pairs": 6, "replicates": 2, "workers": 1}
    result = paircal.simulate(**keys | {"methods": None})
    assert "mixed_model" not in set(result.table["method"])
    assert not result.table["failed"].any()
    assert "OSError: Library not loaded: libomp.dylib" in note(result, "not_installed")
    with pytest.raises(paircal.InputError, match=r"mixedlm.*libomp.dylib.*Reinstall"):
        paircal.simulate(**keys | {"methods": "mixed_model"})
    cell = replace(read_grid({"methods": "mean"}).cells[0], methods=("mean", "mixed_model"))
    with pytest.raises(paircal.InputError, match=r"On a worker.*libomp.dylib"):
        run_replicates(cell, 0, 1)


def test_a_library_that_is_absent_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mixedlm", None)
    with pytest.raises(paircal.InputError, match=r"not installed.*pip install mixedlm"):
        paircal.simulate(**SMALL | {"methods": "mixed_model"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("matching_correlation = 1.2", "`matching-correlation` must be at least 0 and at most 1"),
        ("icc = [0.1, 1]", "`icc` must be"),
        ("icc = nan", "`icc` must be"),
        ('family = "binomial"\nbaseline = 1.5', "`baseline` must"),
        ('family = "binomial"\nbaseline = 0.1\neffect = -0.2', "`effect` added to `baseline`"),
        (
            'family = "binomial"\nbaseline = 0.1\nicc = 0.99',
            "`icc` and `covariate-r2` are too high",
        ),
        ("clustersize = 3", "Did you mean 'cluster_size'?"),
        ("pairs = 7.5", "`pairs` must be a whole number"),
        ("pairs = []", "`pairs`"),
        ("imbalance = 0.5", "`covariate-r2` is 0"),
        ('scale = "ratio"', "`scale` cannot be ratio"),
        ('methods = ["mixed"]', "mixed_model"),
        ('scale = "geometric-ratio"\nbaseline = 0.5', "has no true value"),
        ('weights = "cluster-size"\nmethods = ["joint"]', "joint cannot give"),
        ('within_variance = "mine"', "`within-variance`"),
        ("pairs = [10, 5]\ncluster_covariates = 3", "at least 6 pairs, not 5"),
        ("cluster_covariate_r2 = 0.5", "`cluster-covariates` is 0"),
    ],
)
def test_an_impossible_scenario_is_refused_before_any_work(command, tmp_path, text, words):
    (tmp_path / "scenario.toml").write_text(text)
    ended = command("simulate", tmp_path / "scenario.toml")
    assert ended.status == 2
    assert words in ended.err
    assert len(list(tmp_path.iterdir())) == 1
