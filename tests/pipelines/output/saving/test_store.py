import base64
import errno
import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from support import FROM_R, ROOT, analyze, make_trial, nasty_result, report_page, row

import paircal
from paircal.models.support.arviz_versions import az
from paircal.pipelines.api import analysis
from paircal.pipelines.results.tables import TABLES

FORMAT_1 = ROOT / "tests" / "saved" / "format-1"
FILES = ["posterior.nc", "report.html", "result.json"]


def pooled(shift):
    return paircal.pool(np.array([1.0, 3, 2]) + shift, se=[1, 2, 1], sampling=False)


def assert_holds(loaded, saved):
    """Every saved value is there unchanged. A later release may add keys beside them."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_holds(loaded[key], value)
    elif isinstance(saved, list):
        for ours, theirs in zip(loaded, saved, strict=True):
            assert_holds(ours, theirs)
    else:
        assert loaded == saved


def test_a_table_that_was_not_saved_loads_as_empty(sampled):
    saved = sampled.to_dict()
    del saved["heterogeneity"]
    heterogeneity = paircal.Result(saved, sampled.differences, {}).heterogeneity
    assert heterogeneity.empty
    assert list(heterogeneity) == list(sampled.heterogeneity)


def test_a_table_from_a_later_release_is_refused_and_not_dropped(tmp_path):
    pooled(0).save(tmp_path)
    # Unlike monkeypatch, this restores the order, which the JSON and the stubs follow.
    with mock.patch.dict(TABLES):
        del TABLES["heterogeneity"]
        with pytest.raises(paircal.InputError, match=r"heterogeneity.*newer paircal"):
            paircal.load(tmp_path)


def test_format_1_from_pymc_5_opens_whole(sampled):
    assert_holds(sampled.to_dict(), json.loads((FORMAT_1 / "pymc5" / "result.json").read_text()))
    assert row(sampled, "mean")["se"] == pytest.approx(
        FROM_R["calibrated"]["gaussian"]["mean"]["se"]
    )
    expected = FROM_R["calibrated"]["gaussian"]["covariance"]
    np.testing.assert_allclose(sampled.differences["calibrated"].matrix, expected, atol=1e-6)
    names = [
        "crude/bayes",
        "calibrated/bayes",
        "calibrated/regression",
        "calibrated/bayes_regression",
    ]
    assert list(sampled.posteriors) == names
    summary = sampled.posterior_summary("calibrated/bayes")
    assert summary.loc["effect", "mean"] == pytest.approx(row(sampled, "bayes")["estimate"])
    assert "slope[age]" in sampled.posterior_summary("calibrated/regression").index


def test_an_adjusted_result_opens_whole_with_its_moderators():
    saved = paircal.load(FORMAT_1 / "adjusted")
    assert_holds(saved.to_dict(), json.loads((FORMAT_1 / "adjusted" / "result.json").read_text()))
    differences = saved.balance.query("of == 'clusters'")["difference"]
    np.testing.assert_allclose(saved.differences["adjusted"].moderators[:, 0], differences)
    assert "cluster_slope" in saved.posteriors["adjusted/uniform-shrinkage"].posterior
    assert 'class="subgroups' in report_page(saved)


def test_a_result_that_pooled_its_units_keeps_its_numbers_and_its_wording():
    folder = FORMAT_1 / "triples"
    saved = paircal.load(folder)
    assert_holds(saved.to_dict(), json.loads((folder / "result.json").read_text()))
    assert saved.to_dict()["run"]["definitions"] == 1
    page = html.unescape(report_page(saved))
    assert (folder / "methods.txt").read_text("utf-8").strip() in page
    assert "earlier definitions" in page


def test_a_format_1_plan_from_pymc_6_opens_whole_and_still_runs():
    saved = paircal.load(FORMAT_1 / "pymc6")
    assert_holds(saved.to_dict(), json.loads((FORMAT_1 / "pymc6" / "result.json").read_text()))
    events = saved.results["synthetic_event"]
    draws = events.posteriors["calibrated/bayes"].posterior["effect"]
    assert float(draws.mean()) == pytest.approx(row(events, "bayes")["estimate"])
    again = paircal.run(FORMAT_1 / "plan.toml", sampling=False)
    np.testing.assert_allclose(again.summary["p_holm"], saved.summary["p_holm"])


@pytest.mark.figures
@pytest.mark.parametrize("name", ["pymc5", "pymc6"])
def test_report_needs_only_the_folder(command, tmp_path, name):
    folder = shutil.copytree(
        FORMAT_1 / name, tmp_path / name, ignore=shutil.ignore_patterns("*.html")
    )
    assert command("report", folder).status == 0
    new, old = ((each / "report.html").read_text("utf-8") for each in (folder, FORMAT_1 / name))
    for part in (r'<figure class="(\w+)"', r'<table class="(\w+)'):
        assert len(set(re.findall(part, old))) > 5
        assert set(re.findall(part, old)) <= set(re.findall(part, new))


def test_a_saved_result_equals_the_original(sampled, tmp_path):
    no_variance = analyze(make_trial(size=(1, 2)), covariates=None)
    for result in (
        sampled,
        nasty_result(),
        pooled(0),
        no_variance,
        paircal.load(FORMAT_1 / "pymc6"),
    ):
        assert paircal.load(result.save(tmp_path)) == result
        assert sorted(os.listdir(tmp_path)) == FILES
        assert json.loads((tmp_path / "result.json").read_text()) == json.loads(result.to_json())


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
        of_pairs = {"pair", "other_pair", "unit", "eigenvector"}
        assert set(data.dims) <= {"chain", "draw", "covariate", "effect_scaling_dim_0", *of_pairs}
        for values in data.data_vars.values():
            assert not np.isin(values, private).any()
    text = (tmp_path / "result.json").read_text() + (tmp_path / "report.html").read_text("utf-8")
    drawings = re.findall(r"base64,([^\"]+)", text)
    assert len(drawings) > 5
    text += "".join(base64.b64decode(each).decode() for each in drawings)
    assert not [value for value in private if f"{value:.12f}"[:-1] in text]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize(("owner", "step"), [(Path, "write_bytes"), (os, "fsync"), (os, "replace")])
@pytest.mark.parametrize("call", [0, 1, 2])
def test_a_stopped_save_leaves_one_whole_result(tmp_path, monkeypatch, failure, owner, step, call):
    (tmp_path / "mine.txt").write_text("keep")
    old, new = pooled(0), pooled(10)
    old.save(tmp_path)
    calls, original = iter(range(99)), getattr(owner, step)

    def failing(*arguments):
        if next(calls) == call:
            raise failure
        return original(*arguments)

    monkeypatch.setattr(owner, step, failing)
    with pytest.raises((KeyboardInterrupt, paircal.InputError)):
        new.save(tmp_path)
    assert paircal.load(tmp_path) == old
    assert old.headline in (tmp_path / "report.html").read_text("utf-8")
    assert sorted(os.listdir(tmp_path)) == ["mine.txt", *FILES]


_KILLED = """
import os, sys, paircal
from paircal.pipelines.output.report import figures
figures.drawn, move, left = lambda *_: {}, os.replace, iter(range(int(sys.argv[2]), -1, -1))
os.replace = lambda *paths: move(*paths) if next(left) else os._exit(9)
sys.dont_write_bytecode = True
paircal.pool([11, 13, 12], se=[1, 2, 1], sampling=False, out=sys.argv[1])
"""


@pytest.mark.parametrize("moves", [0, 1])
@pytest.mark.slow
@pytest.mark.one_stack
def test_a_killed_save_leaves_one_whole_result(tmp_path, moves):
    pooled(0).save(tmp_path)
    assert subprocess.run([sys.executable, "-c", _KILLED, tmp_path, str(moves)]).returncode == 9
    assert paircal.load(tmp_path) == pooled(10 * moves)
    pooled(5).save(tmp_path)
    assert sorted(os.listdir(tmp_path)) == FILES


@pytest.mark.parametrize(
    ("out", "words"), [("mine.txt/results", "Cannot write to"), (".", "paircal did not save")]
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
        ("result.json", lambda data: data.replace(b'"format": 1', b'"format": 2'), "newer paircal"),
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
