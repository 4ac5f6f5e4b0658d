import csv
import html
import json
import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import (
    NASTY,
    ROLES,
    ROOT,
    analyze,
    make_trial,
    nasty_result,
    report_page,
    report_tables,
    rerun_command,
)

import paircal
from paircal.pipelines.cli.main import main


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    nasty_result().export(folder, tables=["csv", "latex"], figures="svg")
    return folder


def test_labels_stay_text_in_a_spreadsheet(exported):
    with (exported / "pairs.csv").open(encoding="utf-8-sig", newline="") as file:
        pairs = {each["pair"] for each in csv.DictReader(file)}
    assert {"'=1+1", "'+1", "<b>", "é水"} <= pairs
    estimates = pd.read_csv(exported / "estimates.csv")
    assert list(estimates["estimate"]) == pytest.approx(
        list(nasty_result().estimates["estimate"]), rel=1e-14
    )


def test_labels_stay_text_in_latex(exported):
    text = (exported / "pairs.tex").read_text("utf-8")
    for escaped in (
        r"{\textless{}b\textgreater{}}",
        r"{\$x\$}",
        r"{\%\_\&}",
        r"{\$\textbackslash{}frac\$}",
        "{[a]}",
    ):
        assert f"\n{escaped} & " in text
    assert (exported / "estimates.tex").read_text("utf-8").isascii()


def test_labels_stay_text_in_a_figure(exported):
    texts = {each.text for each in ElementTree.parse(exported / "forest.svg").iter()}
    assert {f"pair {name}" for name in NASTY} <= texts


def test_the_command_exports_pdf(command, tmp_path):
    paircal.pool([1, 3, 2], se=[1, 2, 1], sampling=False, out=tmp_path)
    assert command("report", tmp_path, "--figures pdf --tables latex").status == 0
    assert (tmp_path / "export" / "forest.pdf").read_bytes().startswith(b"%PDF")
    assert r"\toprule" in (tmp_path / "export" / "estimates.tex").read_text()


@pytest.mark.parametrize("function", [paircal.analyze, paircal.sensitivity])
def test_the_printed_command_repeats_the_run(function, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    make_trial(family="binomial").rename(columns={"x": "it's x"}).to_csv(
        "my trial.csv", index=False
    )
    options = {
        "covariates": ["it's x"],
        "formula": "C(g)",
        "family": "binomial",
        "level": 0.9,
        "missing": [-99],
    }
    options |= {
        "prior": "half-normal:0.2",
        "effect_prior": "normal:0,1",
        "contrast": "control-intervention",
    }
    result = function("my trial.csv", **ROLES, **options, sampling=False)
    with pytest.raises(SystemExit):
        main([*shlex.split(rerun_command(result))[1:], "--json"])
    assert json.loads(capsys.readouterr().out) == result.to_dict()


@pytest.mark.parametrize(
    "make",
    [
        lambda: paircal.pool([0, 0], se=[1, 1], prior="uniform", sampling=False),
        lambda: analyze(make_trial(size=(1, 2)), covariates=None),
        lambda: analyze(make_trial(), prior=paircal.custom_prior("mine", lambda tau, xp: -tau)),
        lambda: analyze(make_trial(pairs=45, family="poisson"), family="poisson", scale="ratio"),
        lambda: paircal.pool([1, 2, 4], sampling=False),
    ],
    ids=["no posterior", "no variances", "custom prior", "many pairs and a ratio", "no se"],
)
def test_odd_results_still_have_a_report(make):
    result = make()
    page = report_page(result)
    assert result.headline in html.unescape(page)
    assert not re.search(r"\b(None|nan)\b", re.sub('src="[^"]*"', "", page))
    assert len(page) < 5e6


def lines_of(rows):
    return {row[0]: row[1:] for row in rows[1:]}


@pytest.fixture(scope="module")
def full():
    """Three analyses of a binary outcome, with subgroups and tipping points."""
    trial = make_trial(pairs=9, family="binomial")
    trial["y"] = trial["y"].mask(trial.index % 11 == 0)
    trial["sex"] = np.where(trial.index % 3, "female", "male")
    trial["beds"] = trial["cluster"] ** 2 % 17
    options = {"covariates": ["x", "sex"], "cluster_covariates": "beds", "subgroups": "sex"}
    return trial, paircal.sensitivity(trial, **ROLES, **options, family="binomial", sampling=False)


def test_a_co_authors_parts_come_first_and_the_saved_result_gives_the_same(full, tmp_path):
    page = (full[1].save(tmp_path) / "report.html").read_text("utf-8")
    shown = list(dict.fromkeys(re.findall(r'<(table|figure) class="(\w+)', page)))
    assert [name for _, name in shown[:11]] == [
        *("arms", "effects", "probabilities", "flow", "flow", "baseline", "clusters"),
        *("subgroups", "subgroups", "missing", "pairs"),
    ]
    assert "Average over pairs (mean)*" in page
    assert ("figure", "permutation") not in shown
    assert report_page(paircal.load(tmp_path)) == page


def test_the_first_tables_agree_with_the_data(full):
    trial, result = full
    tables, by_arm = report_tables(result), trial.groupby("arm")
    arms = lines_of(tables["arms"][0])
    assert arms["events"] == [f"{n:.0f}" for n in by_arm["y"].sum()]
    assert arms["outcomes observed"] == [str(n) for n in by_arm["y"].count()]
    control, treated = map(float, arms["estimated risk (adjusted)"])
    effects = {tuple(row[:2]): float(row[2]) for row in tables["effects"][0][1:]}
    assert effects["risk difference", "adjusted*"] == pytest.approx(treated - control, abs=0.002)
    assert effects["risk ratio", "adjusted"] == pytest.approx(treated / control, abs=0.01)
    people, clusters = map(lines_of, tables["baseline"])
    male = (trial["sex"] == "male").groupby(trial["arm"]).agg(["sum", "mean"])
    assert list(people) == ["x", "sex: female", "sex: male"]
    assert people["sex: male"] == [f"{n:.0f} ({share:.1%})" for n, share in male.to_numpy()]
    beds = trial.groupby(["arm", "pair"])["beds"].first()
    assert clusters["beds"] == [f"{beds[a].mean():.1f} ({beds[a].std():.1f})" for a in (0, 1)]
    assert (
        list(map(float, lines_of(tables["balance_by_pair"][2])["beds"]))
        == list(beds[1] - beds[0])[:8]
    )
    assert list(lines_of(tables["balance"][0])) == ["x", "sex: male"]
    assert set(result.baseline["level"].dropna()) == {"female", "male"}


def test_pooled_summaries_show_their_cluster_covariates():
    data = pd.DataFrame({"d": [1, 3, 2, 6, 4, 5], "se": 1, "z": [-2, 0, -1, 4, 3, 1]})
    result = paircal.pool(data, estimate="d", se="se", cluster_covariates="z", sampling=False)
    assert report_tables(result)["balance"][0][1][:4] == ["z", "yes", "0.5", "-2.0 to 4.0"]
    assert '<figure class="balance"' in report_page(result)


def test_variable_labels_name_the_columns(trial, tmp_path):
    labels = {"y": "Pain score", "x": "Same label", "z": "Same label", "g": "Ward"}
    trial["z"] = trial["x"] ** 2
    trial.to_stata(tmp_path / "t.dta", variable_labels=labels, write_index=False)
    result = analyze(tmp_path / "t.dta", covariates=["x", "z", "g"], subgroups="g")
    page = report_page(result)
    assert list(lines_of(report_tables(result)["baseline"][0]))[:3] == [
        "Same label (x)",
        "Same label (z)",
        "Ward: a",
    ]
    for words in ("<h1>Effect on Pain score", "differs by Ward", "We analysed Pain score (y)"):
        assert words in page


def test_a_result_of_the_first_release_gets_no_new_part(sampled):
    page = report_page(sampled)
    shown = set(re.findall(r'<((?:table|figure) class="\w+)', page))
    old = (ROOT / "tests/saved/format-1/pymc5/report.html").read_text("utf-8")
    new = shown - set(re.findall(r'<((?:table|figure) class="\w+)', old))
    # The intracluster correlation was in a sentence, and is now in a table.
    assert new == {'table class="clusters'}
    claims = ("Fogarty", "pooled over the trial", "atching correlation", "analysis of variance")
    assert [words for words in claims if words in page] == []
