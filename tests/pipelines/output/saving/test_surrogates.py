"""Half a character, as undecodable bytes leave in Python's text, is written as its code."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import paircal

pytestmark = pytest.mark.filterwarnings("ignore::paircal.models.support.errors.PaircalWarning")

HALF, CODE = "\udce9", r"\udce9"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame(**columns):
    """Every name, and every text, ends in the surrogate. Only objects can hold one."""
    series = [
        pd.Series([f"{each}{HALF}" for each in own], dtype=object)
        if isinstance(own, list)
        else pd.Series(own)
        for own in columns.values()
    ]
    names = pd.Index([f"{name}{HALF}" for name in columns], dtype=object)
    return pd.concat(series, axis=1).set_axis(names, axis=1)


def test_an_analysis_is_saved_exported_and_loaded():
    y, x = np.random.default_rng(0).normal(size=(2, 48))
    data = frame(pair=list("abc") * 16, arm=list("ct") * 24, g=list("uuvv") * 12, y=y, x=x)
    result = paircal.analyze(
        data,
        **{role: f"{role}{HALF}" for role in ("pair", "arm")},
        outcome=f"y{HALF}",
        control=f"c{HALF}",
        covariates=[f"x{HALF}", f"g{HALF}"],
        sampling=False,
        out="out",
    )
    result.export("out/export", tables=["csv", "latex", "docx"])
    assert result.design["pairs"] == 3
    assert str(paircal.load("out")).encode() == str(result).encode()
    for file in ("report.html", "export/pairs.csv"):
        assert f"a{CODE}" in Path("out", file).read_text("utf-8")


@pytest.mark.parametrize("covariate", ["g", "derived"])
def test_categories_that_hold_one_stay_apart(covariate):
    def estimate(ending):
        trial = paircal.synthetic_trial()
        texts = [f"{sex}{ending}" for sex in trial["sex"]]
        trial["g"] = pd.Series([None, *texts[1:]], dtype=object)
        return paircal.analyze(
            trial,
            outcome="synthetic_sf36",
            arm="arm",
            pair="pair",
            derive=[f"derived = ifelse(age > 75, 'old{ending}', 'young{ending}')"],
            covariates=covariate,
            methods="mean",
        ).primary.estimate

    assert estimate(HALF) == pytest.approx(estimate("e"))


def test_a_list_is_matched_randomized_and_verified():
    data = frame(id=list("abcd"), g=list("uuvv"), size=np.array([1, 2, 4, 8]))
    options = {"cluster": f"id{HALF}", "on": f"size{HALF}", "within": f"g{HALF}"}
    pairs = paircal.match(data, **options, out="pairs.csv")
    assert f"a{CODE}".encode() in pairs.attrs["summary"].encode()
    from_frame = paircal.randomize(pairs, cluster=f"id{HALF}", seed=1, out="a")
    from_file = paircal.randomize("pairs.csv", cluster=f"id{HALF}", seed=1)
    for other in (from_file, paircal.randomize(verify="a")):
        assert other.attrs["allocation"] == from_frame.attrs["allocation"]


def test_the_command_takes_one_in_an_argument(command):
    Path("d.csv").write_text(f"pair,d{CODE},se\na,1,1\nb,3,2\nc,2,1\n")
    typed = f"pool d.csv --pair pair --estimate d{HALF} --se se --no-sampling"
    assert command(typed, "--out out").status == 0
    assert command("report out --tables csv,latex,docx").status == 0
