"""A user's own files survive every command that writes, and paircal's own are replaced."""

import errno
import os
import stat
from pathlib import Path

import pytest
from support import make_trial

import paircal
from paircal.models.support.errors import PaircalWarning
from paircal.pipelines.output.saving.folder import LOCK, write_files, write_secrets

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
    """A working folder with inputs, and in it a saved result."""
    monkeypatch.chdir(tmp_path)
    make_trial().to_csv("trial.csv", index=False)
    Path("pairs.csv").write_text("d,se\n1,1\n3,2\n2,1\n")
    Path("plan.toml").write_text(PLAN)
    Path("scenario.toml").write_text('replicates = 2\npairs = 4\nmethods = ["mean"]\n')
    return pooled(-3).save(tmp_path / "out")


def contents(folder):
    return {
        file: file.read_bytes()
        for file in folder.rglob("*")
        if file.is_file() and file.name != LOCK
    }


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


def test_an_export_is_replaced_until_the_user_edits_it(out):
    pooled(0).export(out, figures=None)
    first = (out / "estimates.csv").read_bytes()
    pooled(5).export(out, figures=None)
    assert (out / "estimates.csv").read_bytes() != first
    with (out / "estimates.csv").open("a") as file:
        file.write("my own row\n")
    before = contents(out)
    with pytest.raises(paircal.InputError, match=r"holds estimates\.csv\. .* changed since"):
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


@pytest.mark.parametrize("write", [write_files, write_secrets])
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


@pytest.mark.parametrize("name", THREE)
def test_a_saved_file_is_the_users_once_it_is_edited(out, name):
    with (out / name).open("ab") as file:
        file.write(b"\n")
    before = contents(out)
    with pytest.raises(paircal.InputError, match=name):
        pooled(0).save(out)
    assert contents(out) == before


def test_a_link_is_the_users_though_it_leads_to_a_file_of_paircals(out):
    (out / "report.html").rename("elsewhere.html")
    (out / "report.html").symlink_to(Path("elsewhere.html").absolute())
    with pytest.raises(paircal.InputError, match=r"report\.html"):
        pooled(0).save(out)


def test_an_edited_report_stays_and_the_rebuilt_one_goes_beside_it(command, out):
    page = (out / "report.html").read_bytes()
    assert command("report out").status == 0
    assert not (out / "report-rebuilt.html").exists()
    edited = page.replace(b"</main>", b"<p>My comment</p></main>")
    (out / "report.html").write_bytes(edited)
    ended = command("report out --tables csv")
    assert (ended.status, "report.html was kept" in ended.err) == (0, True)
    assert (out / "report.html").read_bytes() == edited
    assert (out / "report-rebuilt.html").read_bytes() == page


def test_a_new_result_removes_the_exports_that_are_unchanged(command, out):
    assert command(f"analyze {COLUMNS} --out out").status == 0
    assert command("report out --tables csv,latex").status == 0
    (out / "export" / "notes.txt").write_text("mine")
    with (out / "export" / "pairs.csv").open("a") as file:
        file.write("my own row\n")
    with pytest.warns(PaircalWarning, match=r"notes\.txt and export.pairs\.csv, which you"):
        pooled(0).save(out)
    assert sorted(file.name for file in out.glob("export/[!.]*")) == ["notes.txt", "pairs.csv"]


@pytest.mark.parametrize("in_use", THREE)
def test_a_file_that_is_in_use_leaves_one_result_and_no_other_ones_report(out, monkeypatch, in_use):
    move = os.replace

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", lambda *p: (refuse if out / in_use in p else move)(*p))
    with pytest.raises(paircal.InputError, match=f"{in_use}: Access is denied"):
        pooled(0).save(out)
    assert paircal.load(out) == pooled(-3 if in_use == "result.json" else 0)
    assert not (out / "report.html").exists()
