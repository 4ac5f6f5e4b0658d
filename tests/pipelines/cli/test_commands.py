import json
import subprocess
import sys

import pytest
from support import REFERENCE, analyze, make_trial

import paircal

COLUMNS = "--outcome y --arm arm --pair pair --cluster cluster --covariates x,g --no-sampling"


@pytest.fixture
def saved(tmp_path):
    make_trial(family="binomial").to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


def test_json_is_what_python_returns(command, saved):
    ended = command("analyze", saved, COLUMNS, "--family binomial --json")
    assert ended.status == 0
    assert json.loads(ended.out) == analyze(saved, family="binomial").to_dict()


@pytest.mark.parametrize("name", ["analyze", "sensitivity"])
def test_the_answer_comes_first_and_all_fits_100_columns(command, saved, name):
    out = command(name, saved, COLUMNS, "--family binomial --scale ratio").out
    first = " ".join(out.split("\n\n")[0].split())
    assert first == analyze(saved, family="binomial", scale="ratio").headline
    assert "risk ratio (intervention ÷ control)" in first
    assert "95% CI" in first
    assert "†" not in out
    assert max(map(len, out.splitlines())) <= 100


def test_a_binary_outcome_gets_a_hint(command, saved):
    assert "[binary_outcome]" in command("analyze", saved, COLUMNS).out


def test_labels_cannot_steer_a_terminal_or_a_notebook(trial):
    name = "<b>\x1b[2J"
    result = analyze(trial.assign(arm=trial["arm"].map({0: "control", 1: name})))
    assert "\x1b" not in str(result)
    assert name not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()


def test_without_sampling_pymc_is_never_imported():
    arguments = ["analyze", str(REFERENCE / "synthetic_trial.csv"), "--outcome", "synthetic_score"]
    arguments += "--arm arm --pair pair --covariates age --no-sampling".split()  # noqa: SIM905
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "paircal", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"pymc", "pytensor", "arviz", "matplotlib"}


def test_the_demo_shows_the_paper_then_a_synthetic_trial(command):
    out = command("demo --no-sampling").out
    assert "1.36 [1.4]" in out
    assert out.index("rounding") < out.index("SYNTHETIC") < out.index("The estimated mean")


def test_every_public_name_is_there_and_documented():
    assert all(getattr(paircal, name).__doc__ for name in paircal.__all__)


def test_the_terminal_is_short_unless_rows_are_asked_for(command, tmp_path, trial):
    trial.to_csv(tmp_path / "t.csv")
    words = "--outcome y --arm arm --pair pair --covariates x --no-sampling"

    def printed(more=""):
        out = command("analyze", tmp_path / "t.csv", f"{words} {more}").out
        lines = out.partition("How probable an effect is")[0].splitlines()
        return [
            " ".join(line.split()[:2])
            for line in lines
            if line.startswith(("crude  ", "calibrated  "))
        ]

    main = ["calibrated mean*", "calibrated mean_permutation", "calibrated bayes_exact"]
    assert printed() == ["crude mean", *main]
    assert (len(printed("--all-rows")), len(printed("--all-rows --as-published"))) == (6, 16)
    assert printed("--methods reml") == ["crude reml", "calibrated reml"]


def test_a_result_is_saved_though_its_reader_has_gone(command, tmp_path, monkeypatch):
    def closed(text, file=None, **options):
        if file is None:
            raise OSError("Broken pipe")

    paircal.guided_care().to_csv(tmp_path / "t.csv")
    monkeypatch.setattr("paircal.pipelines.cli.analysis_commands.print", closed, raising=False)
    monkeypatch.setattr("sys.stdout", sys.stdout)
    words = "--estimate crude_difference --no-sampling --out"
    assert command("pool", tmp_path / "t.csv", words, tmp_path / "saved").status == 1
    assert paircal.load(tmp_path / "saved").design["pairs"] == 7


def test_a_saved_report_can_be_read_in_the_terminal(command, sampled, tmp_path):
    folder = sampled.save(tmp_path)
    (folder / "report.html").unlink()
    ended = command("report", folder, "--text")
    assert sampled.headline in " ".join(ended.out.split())
    assert "We used paircal" in " ".join(ended.out.split())
    assert not (folder / "report.html").exists()
