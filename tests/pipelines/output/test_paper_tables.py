"""paper.docx: its numbers are the data's, and it holds nothing that a journal could not print."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from support import ROOT, analyze, make_strata, make_trial, row, stratified
from word_files import boxes, numbers_in, paper

import paircal
from paircal.pipelines.account.warning_text import WARNINGS
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.report import figures

PLAN = """
data = "secret_file.csv"
arm = "arm"
pair = "pair"
cluster = "cluster"
covariates = ["x"]
describe = ["g", "smokes"]
where = ["x > -1.5", "x < 2"]
labels = "labels.csv"
derive = ["sick = y > 0.5", "rare = y > 2 and arm == 0"]
[[outcomes]]
outcome = "y"
subgroups = "g"
[[outcomes]]
outcome = "sick"
family = "binomial"
holm = true
[[outcomes]]
outcome = "rare"
family = "binomial"
scale = "geometric-ratio"
holm = true
"""
LABELS = "name,label\ny,Pain\nsick,Microbiologically confirmed\nx > -1.5,too young\narm=1,Nurse\n"


@pytest.fixture(autouse=True)
def _no_figures(request, monkeypatch):
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr(figures, "paper_pictures", lambda paper: {})


def limits(entry, factor=1):
    return [factor * entry[name] for name in ("estimate", "lower", "upper")]


@pytest.fixture
def planned(tmp_path):
    trial = make_trial(pairs=9).assign(smokes=lambda t: (t.index % 3 == 0) * 1)
    trial.loc[::8, "y"] = np.nan
    trial.to_csv(tmp_path / "secret_file.csv", index=False)
    (tmp_path / "labels.csv").write_text(LABELS)
    (tmp_path / "plan.toml").write_text(PLAN)
    with pytest.warns(UserWarning, match="'rare' failed"):
        return trial.query("-1.5 < x < 2"), paircal.run(tmp_path / "plan.toml", sampling=False)


def test_the_tables_agree_with_the_data_and_the_results(planned, tmp_path):
    trial, plan = planned
    baseline, results, subgroups, _ = paper(plan, tmp_path)[1]
    assert results["Outcome"][1:4] == ["Control", "Nurse", "Crude (95% CI)"]
    for arm, own in trial.groupby("arm"):
        y, sick = own["y"].dropna(), results["Microbiologically confirmed"][1 + arm]
        expected = [len(y), y.mean(), y.std()]
        assert numbers_in(results["Pain"][1 + arm]) == pytest.approx(expected, abs=0.006)
        assert sick == f"{(y > 0.5).sum()}/{len(y)} ({(y > 0.5).mean():.1%})"
        assert baseline["Participants"][arm] == str(len(own))
        assert baseline["smokes: 1"][arm] == f"{own['smokes'].sum()} ({own['smokes'].mean():.1%})"
        assert numbers_in(baseline["g: b"][arm])[0] == (own["g"] == "b").sum()
    for name, line, factor in (("y", "Pain", 1), ("sick", "Microbiologically confirmed", 100)):
        for analysis, at in (("crude", 3), ("calibrated", 5)):
            entry = row(plan.results[name], "mean", analysis)
            found = numbers_in(results[line][at])
            assert found == pytest.approx(limits(entry, factor), abs=0.006 * factor)
            assert numbers_in(results[line][at + 1]) == pytest.approx([entry["p_value"]], abs=1e-3)
    assert (results["Pain"][-1], results["rare"][0]) == ("", "not estimable")
    first = plan.results["y"].subgroups.iloc[0]
    assert numbers_in(subgroups["a"][1]) == pytest.approx(limits(first), abs=0.006)


def test_it_names_no_option_condition_file_or_code_and_keeps_the_warnings(planned, tmp_path):
    text, tables = paper(planned[1], tmp_path)
    everything = text + str(tables)
    for unwanted in ("--", "`", "x >", "x <", "y >", ".csv", ".toml", "secret", "_"):
        assert unwanted not in everything
    methods, author = text.split("For the author")
    assert "Many outcomes are missing" in author
    assert "have no label" in author
    assert methods.count("Missing outcomes were taken") == 1
    assert "p-values of Microbiologically confirmed and rare were adjusted" in methods
    assert re.findall(r"^(\w+) \w+[ ,].*\(\d{4}\)\. ", methods, re.M) == ["Holm", "Hotelling", "Wu"]


def test_a_bayesian_primary_result_is_the_one_in_the_table_and_the_methods(trial, tmp_path):
    result = analyze(trial, primary="bayes_exact", subgroups="g")
    text, (_, results, *_) = paper(result, tmp_path)
    found = numbers_in(results["y"][5])
    assert found == pytest.approx(limits(row(result, "bayes_exact")), abs=0.006)
    assert found != pytest.approx(limits(row(result, "mean")), abs=0.006)
    assert "credible interval" in text
    assert "by a Bayesian two-level model" in text


def test_the_methods_say_that_a_bayesian_ratios_priors_are_on_its_logarithm(tmp_path):
    options = {"family": "binomial", "scale": "ratio", "two_level_scale": "ratio"}
    trial, said = make_trial(family="binomial"), "log risk ratio, as were their priors"
    assert said in paper(analyze(trial, **options, primary="bayes_exact"), tmp_path)[0]
    assert said not in paper(analyze(trial, **options, methods="mean"), tmp_path)[0]


def test_an_arm_with_no_events_shows_none_and_a_rate_its_exposure(tmp_path):
    trial = make_strata(family="binomial").assign(y=lambda t: t["y"] * (t["arm"] == 0), years=2.0)
    treated = (trial["arm"] == 1).sum()
    risks = stratified(trial, family="binomial", covariates=None)
    assert paper(risks, tmp_path)[1][1]["y"][2] == f"0/{treated} (0.0%)"
    rates = stratified(trial, family="poisson", exposure="years", covariates=None)
    assert numbers_in(paper(rates, tmp_path)[1][1]["y"][2]) == [0, 2 * treated]


def test_several_interventions_share_a_baseline_table_if_they_share_their_controls(tmp_path):
    third = make_trial(2).query("arm == 1").assign(arm=2, cluster=lambda t: t["cluster"] + 100)
    trial = pd.concat([make_trial(1), third], ignore_index=True)
    trial.loc[trial.index[-3:], "x"] = np.nan
    arms = {"control": 0, "intervention": [1, 2], "methods": "mean"}
    baseline, _ = paper(analyze(trial, **arms), tmp_path)[1]
    for arm, own in trial.groupby("arm"):
        expected = [own["x"].mean(), own["x"].std()]
        assert numbers_in(baseline["x"][arm]) == pytest.approx(expected, abs=0.006)
        assert baseline["Participants"][arm] == str(len(own))
    assert baseline["x"][3] == "0 / 0 / 3"
    # Without the third arm's first cluster, that comparison loses a control cluster too.
    fewer = trial.query("not (arm == 2 and pair == 1)")
    first, second, _ = paper(analyze(fewer, **arms), tmp_path)[1]
    assert (first["Clusters"][:2], second["Clusters"][:2]) == (["7", "7"], ["6", "6"])


def test_observed_means_ignore_sampling_weights(trial):
    arms = analyze(trial.assign(w=np.exp(trial["x"])), row_weights="w").arms[:2]
    expected = trial.groupby("arm")["y"].agg(["mean", "std"])
    np.testing.assert_allclose(arms[["observed_mean", "observed_sd"]], expected)


def test_no_word_is_wider_than_its_column(tmp_path):
    word = "Microbiologically"
    trial = make_trial(pairs=8).assign(z=lambda t: 1e4 * t["y"] + 1e5, u=lambda t: 1 * (t["y"] > 0))
    result = analyze(trial, outcome="u,z", labels={"u": f"{word} confirmed", "x": word})
    files = result.export(tmp_path, tables="docx", figures=None, paper=True)
    cells = [
        cell
        for file in files
        for table in docx.Document(file).tables
        for line in table.rows
        for cell in line.cells
        if word in cell.text
    ]
    # The word takes 26 mm at 8.5 pt in DejaVu Sans, which is wider than Arial, and a cell's
    # margins 3.8 mm.
    assert len(cells) > 10
    assert min(cell.width.mm for cell in cells) > 26 + 3.8


def test_results_without_arms_are_refused_and_nothing_is_written(command, tmp_path):
    paircal.pool([1, 3, 2], sampling=False, out=tmp_path)
    ended = command("report", tmp_path, "--paper")
    assert (ended.status, (tmp_path / "export").exists()) == (2, False)
    assert "--paper needs each arm's counts" in ended.err


def test_every_warning_of_an_analysis_has_words_for_the_author():
    of_other_commands = {
        *("arbitrary_pairs", "fragile_labels", "left_out", "linked_clusters", "small_strata"),
        *("one_stratum", "larger_clusters"),
        *("poor_pairs", "renamed_column", "short_seed", "unused_variable", "weak_matching"),
    }
    warnings = {kind for kind in Kind if kind.value.severity == "warning"}
    assert {kind.name for kind in warnings - WARNINGS.keys()} == of_other_commands


@pytest.mark.figures
def test_an_earlier_result_gives_a_paper_with_its_figures(tmp_path):
    saved = paircal.load(ROOT / "tests/saved/format-1/adjusted")
    (file,) = saved.export(tmp_path, tables=None, figures=None, paper=True)
    assert len(docx.Document(file).inline_shapes) == 2


@pytest.mark.figures
def test_a_time_to_an_event_adds_its_curves(tmp_path):
    trial = make_trial(family="binomial").assign(years=lambda t: np.exp(t["x"]))
    result = analyze(trial, follow_up="years", horizon=1, labels={"y": "Death", "arm=1": "Nurse"})
    assert "Figure 3. Death. Kaplan–Meier curves" in paper(result, tmp_path)[0]
    legend = paircal.plot_survival(result).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["control", "Nurse"]


def test_the_intracluster_correlation_has_the_interval_that_the_methods_describe(trial, tmp_path):
    result = analyze(trial)
    shown = re.search(r"Intracluster correlation: y (.*?\))", paper(result, tmp_path)[0])[1]
    expected = [result.design[name] for name in ("icc", "icc_lower", "icc_upper")]
    assert numbers_in(shown.replace("−", "-")) == pytest.approx(expected, abs=0.0005)


@pytest.mark.figures
def test_each_comparison_of_several_arms_has_its_own_flow(tmp_path):
    trial = make_strata(layout=((2, 4),) * 3)
    trial["arm"] = np.where(trial["arm"] == 0, "usual", np.where(trial["cluster"] % 2, "A", "B"))
    result = stratified(trial, control="usual", intervention="A,B")
    baseline, results, _ = paper(result, tmp_path)[1]
    sizes = pd.Series(trial["arm"]).value_counts()
    assert baseline["Participants"] == [str(sizes[arm]) for arm in ("usual", "A", "B")]
    assert list(results) == ["Outcome", "A vs usual", "B vs usual"]
    assert len(docx.Document(tmp_path / "paper.docx").inline_shapes) == 1
    assert len(boxes(result, tmp_path)["Randomized"]) == 2
