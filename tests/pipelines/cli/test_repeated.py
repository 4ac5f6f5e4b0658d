"""Nothing that is typed twice is lost in silence."""

import json
import warnings

import pytest
from support import make_trial

import paircal

ROLES = "--outcome y --arm arm --pair pair --no-sampling --json"


@pytest.fixture
def file(tmp_path):
    make_trial().to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("level", "0.9", "0.8"), ("prior", "uniform", "jeffreys"), ("cluster", "x", "cluster")],
)
def test_an_option_of_one_value_is_refused_with_two(command, file, name, first, last):
    ended = command("analyze", file, ROLES, f"--{name} {first} --{name} {last}")
    assert (ended.status, ended.out) == (2, "")
    assert f"--{name} takes one value, and was given twice: as '{first}'" in " ".join(
        ended.err.split()
    )


def test_lists_and_equal_values_lose_nothing(command, file):
    ended = command("analyze", file, ROLES, "--covariates x --covariates g --seed 0 --seed 0")
    options = json.loads(ended.out)["run"]["options"]
    assert (options["covariates"], options["seed"]) == (["x", "g"], 0)


def test_planning_and_pairing_refuse_too(command, tmp_path):
    assert "twice" in command("power --pairs 6 --icc 0.1 --sd 1 --sd 2 --cluster-size 9").err
    make_trial().groupby("cluster")[["x"]].mean().to_csv(file := tmp_path / "clusters.csv")
    assert "twice" in command("match", file, "--on x --cluster x --cluster cluster").err


def test_outcomes_add_up(command, file):
    repeated = command("analyze", file, ROLES, "--outcome x --outcome y").out
    listed = command("analyze", file, ROLES.replace("--outcome y", "--outcome y,x")).out
    assert [each["name"] for each in json.loads(repeated)["outcomes"]] == ["y", "x"]
    assert repeated == listed


def test_a_librarys_warning_stays_off_the_terminal(command, file, monkeypatch):
    def analyze(*data, analyze=paircal.analyze, **given):
        warnings.warn("a library's own", FutureWarning, stacklevel=1)
        return analyze(*data, **given)

    monkeypatch.setattr(paircal, "analyze", analyze)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        assert command("analyze", file, ROLES).err == ""
    assert shown == []
