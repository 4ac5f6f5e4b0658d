import base64
import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from support import ROOT, analyze, make_trial, nasty_result, row

import paircal
from paircal.models.support.arviz_versions import az
from paircal.pipelines.api import analysis
from paircal.pipelines.output.saving.folder import LEDGER, LOCK
from paircal.pipelines.results.tables import TABLES

FORMAT_1 = ROOT / "tests" / "saved" / "format-1"
FILES = ["posterior.nc", "report.html", "result.json"]


def listing(folder):
    return sorted(set(os.listdir(folder)) - {LEDGER, LOCK})


def pooled(shift):
    return paircal.pool(np.array([1.0, 3, 2]) + shift, se=[1, 2, 1], sampling=False)


def test_a_table_from_a_later_release_is_refused_and_not_dropped(tmp_path):
    pooled(0).save(tmp_path)
    # Unlike monkeypatch, this restores the order, which the JSON and the stubs follow.
    with mock.patch.dict(TABLES):
        del TABLES["heterogeneity"]
        with pytest.raises(paircal.InputError, match=r"heterogeneity.*newer paircal"):
            paircal.load(tmp_path)


def test_a_saved_result_equals_the_original(sampled, tmp_path):
    no_variance = analyze(make_trial(size=(1, 2)), covariates=None)
    for result in (
        sampled,
        nasty_result(),
        pooled(0),
        no_variance,
        paircal.load(FORMAT_1 / "pymc6"),
    ):
        assert paircal.load(result.save(tmp_path, keep_small_cells=True)) == result
        assert listing(tmp_path) == FILES
        saved = json.loads((tmp_path / "result.json").read_text())
        for each in [outcome["result"] for outcome in saved.get("outcomes", ())] or [saved]:
            del each["exhibits"]
        assert saved == json.loads(result.to_json())


def test_equality_looks_at_the_draws(sampled):
    other = paircal.load(FORMAT_1 / "pymc5")
    other.posteriors["crude/bayes"].posterior["tau"].values[0, 0] += 1
    assert other != sampled


def test_arviz_opens_the_primary_posterior_directly(sampled):
    opened = az.from_netcdf(FORMAT_1 / "pymc5" / "posterior.nc")
    assert float(opened.posterior["effect"].mean()) == pytest.approx(
        row(sampled, "bayes")["estimate"]
    )


@pytest.mark.figures
@pytest.mark.sampling
def test_a_fresh_run_saves_whole_and_holds_no_participants_value(tmp_path):
    trial = make_trial()
    result = analyze(trial, sampling=True, draws=50, tune=50, chains=2, out=tmp_path)
    assert paircal.load(tmp_path) == result
    private = np.concatenate([trial["x"], trial["y"]])
    for data in xr.open_groups(tmp_path / "posterior.nc", engine="h5netcdf").values():
        of_pairs = {"pair", "other_pair", "cluster"}
        assert set(data.dims) <= {"chain", "draw", "covariate", "effect_scaling_dim_0", *of_pairs}
        for values in data.data_vars.values():
            assert not np.isin(values, private).any()
    text = (tmp_path / "result.json").read_text() + (tmp_path / "report.html").read_text("utf-8")
    drawings = re.findall(r"base64,([^\"]+)", text)
    assert len(drawings) > 5
    text += "".join(base64.b64decode(each).decode() for each in drawings)
    assert not [value for value in private if f"{value:.12f}"[:-1] in text]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("call", [0, 1, 2])
def test_a_stopped_save_leaves_one_whole_result(tmp_path, monkeypatch, failure, step, call):
    old, new = pooled(0), pooled(10)
    old.save(tmp_path)
    calls, original = iter(range(99)), getattr(os, step)

    def failing(*arguments):
        if next(calls) == call:
            raise failure
        return original(*arguments)

    monkeypatch.setattr(os, step, failing)
    with pytest.raises((KeyboardInterrupt, paircal.InputError)):
        new.save(tmp_path)
    assert paircal.load(tmp_path) == (new if step == "replace" and call else old)
    if step == "fsync":
        assert old.headline in (tmp_path / "report.html").read_text("utf-8")
        assert listing(tmp_path) == FILES
    else:
        assert not (tmp_path / "report.html").exists()
    assert paircal.load(pooled(5).save(tmp_path)) == pooled(5)
    assert listing(tmp_path) == FILES


_WITHOUT_FIGURES = """
import os, signal, sys, paircal
from paircal.pipelines.output.report import figures
figures.drawn = lambda *_: {}
folder, shift = sys.argv[1], int(sys.argv[2])
result = paircal.pool([1 + shift, 3 + shift, 2 + shift], se=[1, 2, 1], sampling=False)
"""
_SIGNALLED = """
move, left = os.replace, iter(range(int(sys.argv[3]), -1, -1))
def replace(*paths):
    if str(paths[1]).startswith(folder) and not next(left):
        signal.raise_signal(getattr(signal, sys.argv[4]))
    move(*paths)
os.replace = replace
signal.signal(signal.SIGINT, signal.default_int_handler)
result.save(folder)
"""
_IN_TURN = """
for line in sys.stdin:
    result.save(folder)
    print(flush=True)
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
@pytest.mark.one_stack
def test_saves_that_are_killed_one_after_another_each_leave_a_whole_result(tmp_path, name):
    pooled(0).save(tmp_path)
    for shift, moves, expected in [(10, 0, 0), (20, 1, 20), (30, 0, 20), (40, 2, 40)]:
        arguments = [tmp_path, str(shift), str(moves), name]
        ended = subprocess.run([sys.executable, "-c", _WITHOUT_FIGURES + _SIGNALLED, *arguments])
        assert ended.returncode == -getattr(signal, name)
        assert paircal.load(tmp_path) == pooled(expected)
    pooled(5).save(tmp_path)
    assert listing(tmp_path) == FILES


@pytest.mark.slow
@pytest.mark.one_stack
def test_two_writers_at_once_leave_one_of_their_results_with_its_own_report(tmp_path):
    script, pipes = _WITHOUT_FIGURES + _IN_TURN, dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with (
        subprocess.Popen([sys.executable, "-c", script, tmp_path, "0"], **pipes) as one,
        subprocess.Popen([sys.executable, "-c", script, tmp_path, "10"], **pipes) as other,
    ):
        for _ in range(50):
            for writer in (one, other):
                writer.stdin.write(b"\n")
                writer.stdin.flush()
            assert [writer.stdout.readline() for writer in (one, other)] == [b"\n", b"\n"]
            saved = paircal.load(tmp_path)
            assert saved in (pooled(0), pooled(10))
            assert saved.headline in (tmp_path / "report.html").read_text("utf-8")
    assert listing(tmp_path) == FILES


@pytest.mark.parametrize(
    ("out", "words"), [("mine.txt/results", "Cannot write to"), (".", "no record of writing")]
)
def test_a_bad_destination_is_found_before_any_work(tmp_path, monkeypatch, trial, out, words):
    for name in ("mine.txt", "report.html"):
        (tmp_path / name).write_text("keep")
    monkeypatch.delattr(analysis, "prepare_rows")
    with pytest.raises(paircal.InputError, match=words):
        analyze(trial, out=tmp_path / out)
    assert (tmp_path / "report.html").read_text() == "keep"


def flip_a_draw(data):
    draw = paircal.load(FORMAT_1 / "pymc5").posteriors["crude/bayes"].posterior["tau"].values[0, 0]
    return data.replace(draw.tobytes(), (draw + 1).tobytes())


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("result.json", None, "There is no result.json"),
        ("result.json", lambda data: data[:500], "result.json cannot be read"),
        ("result.json", lambda data: b"[]", "names no format"),
        ("result.json", lambda data: data.replace(b'"pairs": 7', b'"pairs": 8'), "was changed"),
        ("result.json", lambda data: data.replace(b'"format": 1', b'"format": 3'), "newer paircal"),
        ("posterior.nc", None, "posterior.nc is missing"),
        ("posterior.nc", lambda data: data[:5000], "posterior.nc cannot be read"),
        ("posterior.nc", flip_a_draw, "not those that were saved"),
        (
            "posterior.nc",
            lambda _: (FORMAT_1 / "pymc6" / "posterior.nc").read_bytes(),
            "another run",
        ),
    ],
)
def test_a_damaged_or_newer_folder(command, tmp_path, name, damage, words):
    file = shutil.copytree(FORMAT_1 / "pymc5", tmp_path / "copy") / name
    if damage:
        file.write_bytes(damage(file.read_bytes()))
    else:
        file.unlink()
    ended = command("report", file.parent)
    assert ended.status == 2
    assert words in ended.err
