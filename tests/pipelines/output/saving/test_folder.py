"""A user's own files survive every command that writes, and paircal's own are replaced."""

import errno
import os
import shutil
import stat
from pathlib import Path

import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import ROOT, make_trial

import paircal
from paircal.pipelines.output.saving.folder import write_files, write_new_files
from paircal.pipelines.output.saving.ownership import is_ours

SAVED = ROOT / "tests" / "saved"
THREE = ["result.json", "posterior.nc", "report.html"]
COLUMNS = "trial.csv --outcome y --arm arm --pair pair --no-sampling"
POWER = "power --pairs 6,8 --cluster-size 20 --effect 1 --sd 2 --icc 0.05"
SIMULATE = "simulate scenario.toml --workers 1"
PLAN = """
data = "trial.csv"
arm = "arm"
pair = "pair"
[[outcomes]]
outcome = "y"
"""


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    """A working folder with inputs, and in it a result that the first release saved."""
    monkeypatch.chdir(tmp_path)
    make_trial().to_csv("trial.csv", index=False)
    Path("pairs.csv").write_text("d,se\n1,1\n3,2\n2,1\n")
    Path("plan.toml").write_text(PLAN)
    Path("scenario.toml").write_text('replicates = 2\npairs = 4\nmethods = ["mean"]\n')
    return shutil.copytree(SAVED / "format-1" / "pymc5", tmp_path / "out")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def pooled(shift):
    return paircal.pool([1 + shift, 3, 2], se=[1, 2, 1], sampling=False)


SAVING = [
    f"analyze {COLUMNS}",
    f"sensitivity {COLUMNS}",
    "pool pairs.csv --estimate d --se se --no-sampling",
    "run plan.toml --no-sampling",
    "demo --no-sampling",
]


@pytest.mark.parametrize(
    ("typed", "mine"),
    [
        *((f"{typed} --out out", name) for typed in SAVING for name in THREE),
        ("report out", "report.html"),
        ("report out --tables csv", "report.html"),
        ("report out --tables csv", "export/estimates.csv"),
        ("report out --tables latex", "export/estimates.tex"),
        *((f"{POWER} --out out", f"power.{kind}") for kind in ("json", "csv", "svg")),
        (f"{POWER} --out out --plot out/curve.png", "curve.png"),
        *((f"{SIMULATE} --out out", f"simulation.{kind}") for kind in ("json", "csv")),
        (f"{SIMULATE} --checkpoint out/notes.txt", "notes.txt"),
    ],
)
def test_a_users_file_survives(command, out, typed, mine):
    (out / mine).parent.mkdir(exist_ok=True)
    (out / mine).write_text('{\n "format": 1, "mine": true}')
    before = contents(out.parent)
    ended = command(typed)
    assert ended.status == 2
    assert Path(mine).name in ended.err
    assert contents(out.parent) == before


def test_lookalikes_from_the_same_libraries_are_the_users(out):
    xr.Dataset({"effect": ("draw", [1.0])}).to_netcdf("posterior.nc", engine="h5netcdf")
    figure = Figure()
    figure.add_subplot().plot([1, 2])
    for kind in ("png", "pdf", "svg"):
        figure.savefig(f"forest.{kind}")
    pooled(0).estimates.to_csv("estimates.csv", index=False)
    Path("report.html").symlink_to(out / "report.html")
    names = ["posterior.nc", "forest.png", "forest.pdf", "forest.svg", "estimates.csv"]
    assert [name for name in [*names, "report.html"] if is_ours(Path(name))] == []


def test_the_first_releases_files_are_replaced(command, out):
    files = [*(SAVED / "first-release-files").iterdir(), *SAVED.glob("format-1/pymc?/*")]
    assert len(files) == 18
    assert [file for file in files if not is_ours(file)] == []
    shutil.copytree(SAVED / "first-release-files", out, dirs_exist_ok=True)
    assert command(f"{POWER} --out out --level 0.9").status == 0
    assert '"level": 0.9,' in (out / "power.json").read_text()
    assert paircal.load(pooled(0).save(out)) == pooled(0)


def test_an_export_is_replaced_until_the_user_edits_it(out):
    pooled(0).export(out, figures=None)
    first = (out / "estimates.csv").read_bytes()
    pooled(5).export(out, figures=None)
    assert (out / "estimates.csv").read_bytes() != first
    with (out / "estimates.csv").open("a") as file:
        file.write("my own row\n")
    before = contents(out)
    with pytest.raises(paircal.InputError, match=r"holds estimates\.csv, .* changed since"):
        pooled(0).export(out, figures=None)
    assert contents(out) == before


def test_a_replaced_file_keeps_its_permissions(out):
    write_files(out, {"table.csv": b"old"})
    modes = dict(zip([*THREE, "table.csv"], (0o600, 0o640, 0o444, 0o664), strict=True))
    for name, mode in modes.items():
        (out / name).chmod(mode)
    pooled(0).save(out)
    write_files(out, {"table.csv": b"new"})
    assert {name: stat.S_IMODE((out / name).stat().st_mode) for name in modes} == modes


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("locked", THREE)
def test_a_locked_file_leaves_the_earlier_result_whole(out, monkeypatch, sampled, locked, links):
    before, move = contents(out), os.replace

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", lambda *p: (refuse if out / locked in p else move)(*p))
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(paircal.InputError, match=f"{locked}.*open in another program"):
        pooled(0).save(out)
    assert contents(out) == before
    assert paircal.load(out) == sampled


@pytest.mark.parametrize("write", [write_files, write_new_files])
def test_files_are_staged_in_a_folder_that_is_not_private(monkeypatch, write):
    """On Windows, the mode 0o700 cuts a folder and its files off from their parent's rights."""
    made, mkdir = {}, os.mkdir

    def watched(path, mode=0o777):
        made[Path(path).absolute()] = mode
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", watched)
    write(Path("new"), {"a.csv": b"a"})
    assert [mode for path, mode in made.items() if path.parent.name == "new"] == [0o777]
    assert not list(Path("new").glob(".paircal-staging-*"))
