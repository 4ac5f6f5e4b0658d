"""Several outcomes or interventions in one call of `analyze`."""

import html
import json
import shlex

import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from statsmodels.stats.multitest import multipletests
from support import ROLES, analyze, make_trial

import paircal
from paircal.pipelines.output.plots.intervals import draw_summary
from paircal.pipelines.output.report import figures
from paircal.pipelines.output.report.figures import summary_pictures
from paircal.pipelines.output.sections.summary import summary_cells
from paircal.pipelines.reading import sources

FLAGS = "--arm arm --pair pair --cluster cluster --covariates x,g --methods mean"
ARMS = {"control": "usual", "methods": "mean"}


def three_arms():
    """Each pair has a control and two interventions, one with a comma in its label."""
    first, second = make_trial(1), make_trial(2).query("arm == 1")
    first["arm"] = first["arm"].map({0: "usual", 1: "diet"})
    second = second.assign(arm="soap, water", cluster=second["cluster"] + 100, x=second["x"] + 1)
    trial = pd.concat([first, second], ignore_index=True)
    return trial.assign(w=trial["x"] * 50 + np.sin(trial.index), high=1 * (trial["y"] > 0))


@pytest.fixture
def file(tmp_path):
    trial = three_arms().query("arm != 'soap, water'").replace("usual", "control")
    trial.assign(w=trial["w"].mask(trial.index < 40)).to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def test_each_is_its_own_analysis_and_holm_spans_them_all():
    trial, arms = three_arms(), ["diet", "soap, water"]
    several = analyze(trial, outcome="y,w", intervention='diet,"soap, water"', **ARMS)
    alone = {
        f"{outcome}: {arm} vs usual": analyze(trial, outcome=outcome, intervention=arm, **ARMS)
        for outcome in ("y", "w")
        for arm in arms
    }
    assert list(several.results) == list(several.summary["name"]) == list(alone)
    for (name, result), line in zip(alone.items(), several.summary.itertuples(), strict=True):
        assert several.results[name].to_dict() | {"run": 0} == result.to_dict() | {"run": 0}
        assert [line.mean_control, line.mean_intervention] == result.arms["mean"].tolist()[2:]
    p_values = [each.primary.p_value for each in alone.values()]
    np.testing.assert_allclose(several.summary["p_holm"], multipletests(p_values, 0.05, "holm")[1])


def test_the_command_gives_a_plans_json_from_one_reading(command, file, monkeypatch):
    keys = "".join(f'{key} = "{value}"\n' for key, value in ROLES.items() if key != "outcome")
    keys += 'data = "t.csv"\ncovariates = "x,g"\nmethods = "mean"\nholm = true\n'
    plan = file.with_name("plan.toml")
    plan.write_text(keys + '[[outcomes]]\noutcome = "y"\n[[outcomes]]\noutcome = "w"')
    planned = json.loads(command("run", plan, "--json").out)
    read, readings = sources.read_contents, []
    monkeypatch.setattr(sources, "read_contents", lambda *each: readings.append(1) or read(*each))
    found = json.loads(command("analyze", file, "--outcome y,w --json", FLAGS).out)
    assert len(readings) == 1
    assert (found.keys(), found["summary"]) == (planned.keys(), planned["summary"])
    for ours, theirs in zip(found["outcomes"], planned["outcomes"], strict=True):
        assert ours["result"] | {"notes": 0} == theirs["result"] | {"notes": 0}


def test_the_terminal_has_one_table_with_the_cautions_and_whatever_else_was_asked(command, file):
    printed = command("analyze", file, "--outcome y,w,high", FLAGS).out
    text = " ".join(printed.split())
    assert sum(line.startswith("──") for line in printed.splitlines()) == 1
    assert "outcome control intervention estimate 95% interval p Holm p" in text
    assert "Caution: For w: The outcome is missing for" in text
    assert "0/1 values of high: outcomes of different families need a plan" in text
    assert (
        "The usual regression: w"
        in command("analyze", file, "--outcome y,w --regression", FLAGS).out
    )
    assert "══ w ══" in command("analyze", file, "--outcome y,w --all-rows", FLAGS).out


def test_the_controls_several_means_are_explained_only_where_they_show():
    options = {"intervention": ["diet", "soap, water"]} | ARMS
    for covariates in ("x", None):
        cells = summary_cells(analyze(three_arms(), covariates=covariates, **options)._saved())
        assert [row[0] for row in cells.rows] == ["diet vs usual", "soap, water vs usual"]
        differ = abs(float(cells.rows[0][1]) - float(cells.rows[1][1])) > 0.01
        assert differ == ("fitted by itself" in cells.footer) == bool(covariates)


def test_a_name_with_a_comma_is_still_one_name(trial):
    expected = analyze(trial, methods="mean").primary
    named = trial.rename(columns={"y": "a, b"})
    for data in (named, named.assign(a=trial["x"], b=-trial["x"])):
        assert analyze(data, outcome="a, b", methods="mean").primary == expected
    named["c"] = -trial["y"]
    for typed in ("a, b,c", '"a, b",c', ["a, b", "c"]):
        summary = analyze(named, outcome=typed, methods="mean").summary
        assert summary["estimate"].tolist() == pytest.approx(
            [expected.estimate, -expected.estimate]
        )
    result = analyze(three_arms(), intervention="soap, water", **ARMS)
    assert result.design["intervention"] == "soap, water"


def test_a_list_always_gives_several_and_a_repeat_counts_once(trial):
    assert list(analyze(trial, outcome=["y"], methods="mean").results) == ["y"]
    repeated = analyze(three_arms(), intervention=["diet", "Diet", "soap, water"], **ARMS)
    assert len(repeated.summary) == 2


def test_each_outcome_has_its_own_baseline_and_may_be_derived_or_joined(trial):
    trial = trial.assign(id=trial.index)
    rounds = pd.concat([trial.assign(wave=1, y=np.sin(trial.index)), trial.assign(wave=2)])
    clusters = pd.DataFrame({"cluster": range(1, 15), "z": np.cos(range(14))})
    options = {"id": "id", "time": "wave", "at": 2, "baseline_at": 1, "methods": "mean"}
    options |= {"derive": "square = y * y", "join": clusters, "as_is": "baseline_z"}
    several = analyze(rounds, outcome="y,square,z", **options)
    assert len(several.results) == 3
    for name, result in several.results.items():
        assert result.primary == analyze(rounds, outcome=name, **options).primary
        assert result.design["covariates"] == ["x", "g", f"baseline_{name}"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze --outcome y,ww", "has no column 'ww'. Did you mean 'w'?"),
        ("analyze --outcome ,", "--outcome must name at least one"),
        ("analyze --outcome y,x", "outcome 'x': The outcome 'x' cannot also be a covariate.\n"),
        ("analyze --outcome high,y --family binomial", "different families need a plan"),
        ("analyze --outcome high,y --family poisson", "different families need a plan"),
        ("analyze --outcome high,y --family binomial,gaussian", "different families need a plan"),
        ("analyze --outcome y --intervention diet,control", "Give --control"),
        ("analyze --outcome y --intervention diet,tea --control control", "has no label 'tea'"),
        ("sensitivity --outcome y,w", "Only analyze takes several"),
    ],
)
def test_what_cannot_be_run_is_refused(command, file, words, message):
    ended = command(words, file, FLAGS)
    assert ended.status == 2
    assert message in ended.err


def test_the_plot_shares_an_axis_only_between_effects_in_the_same_units():
    trial = three_arms().assign(low=lambda t: 1 * (t["y"] < -0.5))
    options = {"intervention": ["diet", "soap, water"]} | ARMS
    several = analyze(trial, outcome="y,w", **options)
    axes = draw_summary(several._saved(), Figure()).axes
    drawn = [[list(line.get_segments()[0][:, 0]) for line in ax.collections] for ax in axes]
    assert drawn == several.summary[["lower", "upper"]].to_numpy().reshape(2, 2, 2).tolist()
    several = analyze(trial, outcome="high,low", family="binomial", scale="ratio", **options)
    (ax,) = draw_summary(several._saved(), Figure()).axes
    assert (ax.get_xscale(), len(ax.get_yticks())) == ("log", 4)


def test_the_report_and_word_open_with_the_table_and_the_plot(command, file, monkeypatch):
    monkeypatch.setattr(figures, "summary_pictures", summary_pictures)
    nasty, folder = r"<b>$\w$", file.with_name("results")
    pd.read_csv(file).rename(columns={"w": nasty}).to_csv(file, index=False)
    printed = command("analyze", file, f"--outcome y,{nasty} --json", FLAGS, "--out", folder).out
    saved, page = paircal.load(folder), (folder / "report.html").read_text("utf-8")
    assert saved.to_dict() == json.loads(printed)
    places = [page.index(each) for each in ("Holm p", '<figure class="summary"', "<section")]
    assert places == sorted(places)
    assert nasty not in page
    word = docx.Document(*saved.export(folder / "export", tables="docx", figures=None))
    assert [row.cells[0].text for row in word.tables[0].rows] == ["outcome", "y", nasty]
    opening = [each.text[:8] for each in word.paragraphs[1:12]]
    assert (opening[0], len(word.inline_shapes)) == ("Table 1.", 1)
    assert opening.index("Caution.") < opening.index("Figure 1") < opening.index("Table 2.")
    rerun = shlex.split(html.unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert rerun[rerun.index("--outcome") + 1] == f"y,{nasty}"
