"""What a user installs, and what the docs promise of it."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from support import ROOT
from typer.main import get_command

import paircal
from paircal.pipelines.cli.main import build_app
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import TABLES
from paircal.pipelines.spec.planning_options import SCENARIO

FOLDERS = {"src/paircal": "paircal", "models": "paircal/models", "pipelines": "paircal/pipelines"}


def docs(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.slow
@pytest.mark.one_stack
def test_the_wheel_holds_everything_and_runs_outside_the_checkout(tmp_path):
    source, expected = tmp_path / "source", set()
    for folder, installed in FOLDERS.items():
        copy = shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
        expected |= {f"{installed}/{f.relative_to(copy).as_posix()}" for f in copy.rglob("*.*")}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "-o", tmp_path, source], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected
        wheel.extractall(tmp_path / "installed")
    subprocess.run(
        [sys.executable, "-m", "paircal", "demo", "--no-sampling", "--out", "results"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "installed")},
        check=True,
    )
    assert paircal.load(tmp_path / "results").design["pairs"] == 7


def test_every_command_option_key_and_public_name_is_in_the_docs():
    manual = "".join(
        docs(f"{page}.md") for page in ("commands", "data", "stops", "planning", "pairing")
    )
    for name, command in get_command(build_app()).commands.items():
        assert f"paircal {name}" in manual
        flags = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        assert [flag for flag in flags if not re.search(rf"{flag}\b", manual)] == []
    assert [key.name for key in SCENARIO if f"`{key.name}`" not in manual] == []
    assert [name for name in TABLES if f"| `{name}` |" not in docs("commands.md")] == []
    members = [n for n, _ in inspect.getmembers(paircal.Result) if n[0] != "_" and n not in TABLES]
    assert [
        n for n in [*paircal.__all__, *members] if not re.search(rf"`\.?{n}\b", docs("python.md"))
    ] == []


def test_every_note_code_is_in_the_docs_under_its_severity():
    warnings, others = docs("notes.md").split("\n## ", 2)[1:]
    for kind in Kind:
        assert f"`{kind.name}`" in (warnings if kind.value.severity == "warning" else others)


def test_the_readme_shows_rows_of_the_synthetic_trial():
    trial = pd.read_csv(ROOT / "docs" / "synthetic.csv")
    pd.testing.assert_frame_equal(trial, paircal.synthetic_trial(), check_exact=True)
    table = re.search(r"^\| pair \|.*?\n\n", (ROOT / "README.md").read_text("utf-8"), re.M | re.S)
    header, _, *rows = (line.strip("| ").split(" | ") for line in table[0].strip().splitlines())
    assert rows == trial.groupby("practice").head(1).head(4)[header].astype(str).values.tolist()


def test_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("studies/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_kind_of_note_was_raised(raised_notes):
    assert [kind.name for kind in Kind if kind not in raised_notes] == []
