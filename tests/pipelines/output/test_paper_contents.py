"""paper.docx: Table 1, the flow diagram, the supporting analyses and the methods' prose."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from support import SHARED, analyze, make_strata, make_trial, needs_shared, row, stratified
from word_files import boxes, numbers_in, paper

import paircal
from paircal.pipelines.output.report import figures

pytestmark = pytest.mark.filterwarnings("ignore::paircal.models.support.errors.PaircalWarning")


@pytest.fixture(autouse=True)
def _no_figures(request, monkeypatch):
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr(figures, "paper_pictures", lambda paper: {})


def counts(trial, having):
    return [f"{own.sum()} ({own.mean():.1%})" for _, own in having.groupby(trial["arm"])]


def test_no_line_of_table_1_is_lost_to_a_label_that_another_has(trial, tmp_path):
    number = pd.Series(trial.index)
    trial = trial.assign(
        smoker=number % 2, diabetes=1 * (number % 5 == 0), sex=1 + (number % 3 == 0)
    )
    trial = trial.assign(job=np.resize(["farm", "shop", "mill", "none"], len(trial)))
    labels = {"smoker=1": "Yes", "diabetes=1": "Yes", "sex=1": "Male", "sex=2": "Female"}
    labels |= {"g=c": "Other", "job=mill": "Other", "job=none": "Other"}
    result = analyze(trial, covariates="sex", describe="smoker,diabetes,job,g", labels=labels)
    table = paper(result, tmp_path)[1][0]
    assert table["smoker"] == counts(trial, trial["smoker"] == 1)
    assert table["diabetes"] == counts(trial, trial["diabetes"] == 1)
    assert table["sex: Female"] == counts(trial, trial["sex"] == 2)
    assert table["g: Other"] == counts(trial, trial["g"] == "c")
    assert table["job: Other"] == counts(trial, trial["job"].isin(["mill", "none"]))


def test_a_cluster_covariates_codes_are_counted(tmp_path):
    trial = make_strata().assign(
        kind=lambda t: 1 + t["cluster"] % 3, big=lambda t: t["cluster"] % 2
    )
    labels = {"kind=1": "Town", "kind=2": "City", "kind=3": "Village"}
    result = stratified(trial, cluster_covariates="kind,big", labels=labels)
    table, clusters = paper(result, tmp_path)[1][0], trial.drop_duplicates("cluster")
    assert table["kind: City †"] == counts(clusters, clusters["kind"] == 2)
    assert table["big: 1 †"] == counts(clusters, clusters["big"] == 1)


@needs_shared
def test_the_shared_table_1(tmp_path):
    folder = SHARED / "inputs" / "times"
    options = {"outcome": "score", "cluster": "clinic", "covariates": None}
    options |= {"describe": "smoker,diabetes,job,faith,sex", "labels": folder / "table1_labels.csv"}
    table = paper(analyze(folder / "table1.csv", **options), tmp_path)[1][0]
    assert table["diabetes"] == ["46 (63.9%)", "47 (65.3%)"]
    assert table["faith: Other"] == ["19 (26.4%)", "25 (34.7%)"]
    assert [numbers_in(cell)[0] for cell in table["sex: Female"]] == [37, 39]


def test_skewed_numbers_yes_or_no_and_an_arm_with_no_value(trial, tmp_path):
    trial = trial.assign(cost=100 * np.exp(trial["x"]), dose=trial["x"].where(trial["arm"] == 1))
    trial = trial.assign(alone=np.resize(["no", "yes", "no"], len(trial)))
    trial = trial.assign(form=trial["g"].where(trial["arm"] == 1))
    text, (table, *_) = paper(analyze(trial, describe="cost,dose,alone,form"), tmp_path)
    for arm, own in trial.groupby("arm"):
        expected = own["cost"].quantile([0.5, 0.25, 0.75]).tolist()
        assert numbers_in(table["cost"][arm]) == pytest.approx(expected, abs=0.5)
        assert numbers_in(table["x"][arm])[0] == pytest.approx(own["x"].mean(), abs=0.006)
    assert "median [quartiles]" in text
    assert [name for name in table if "alone" in name] == ["alone"]
    assert table["alone"][:2] == counts(trial, trial["alone"] == "yes")
    assert (table["dose"][0], table["form: a"][0]) == ("–", "–")


def test_weighted_quartiles_are_those_of_the_people_that_the_rows_stand_for(trial):
    trial = trial.assign(cost=(100 * np.exp(trial["x"])).round(), w=1 + 4 * (trial["x"] > 0))
    found = analyze(trial, describe="cost", row_weights="w").baseline.query("covariate == 'cost'")
    everyone = trial.loc[trial.index.repeat(trial["w"])].groupby("arm")["cost"]
    assert found["median"].tolist() == everyone.quantile(0.5, "lower").tolist()


def test_the_flow_runs_from_screening_through_allocation_to_analysis(tmp_path):
    trial = make_trial(pairs=8)
    listed = trial.drop_duplicates("cluster")[["cluster", "arm"]]
    trial.loc[::9, "y"] = np.nan
    data = trial[trial["cluster"] != 16]
    found = boxes(
        analyze(data, join=listed, where="x < 1.5", labels={"x < 1.5": "too old"}), tmp_path
    )
    assert found["Assessed for eligibility"] == [["[number] clusters"]]
    assert found["Randomized"] == [["16 clusters"]]
    for arm, name in enumerate(("Control", "Intervention")):
        own = data.query("arm == @arm and x < 1.5")
        kept = own.query("pair != 8")
        [allocated] = found[f"Allocated to {name}"]
        assert allocated[0] == f"8 clusters, {len(own)} participants" + arm * " in 7 of them"
        lost = found["Lost or excluded"][arm]
        people = sum(int(n) for line in lost for n in re.findall(r"(\d+) participant", line))
        assert people == len(own) - kept["y"].count()
        analysed, sizes = found["Analysed"][arm]
        assert analysed == f"7 clusters, {kept['y'].count()} participants"
        by_cluster = kept.groupby("cluster").size()
        assert numbers_in(sizes) == [by_cluster.median(), by_cluster.min(), by_cluster.max()]
    control, intervention = data.query("x >= 1.5").groupby("arm").size()
    [[excluded]] = found["Also in the records, and not counted"]
    assert excluded.endswith(f"too old ({control} in control and {intervention} in intervention)")
    assert "1 cluster: no data at all" in found["Lost or excluded"][1]


def test_other_arms_and_other_rounds_stand_beside_the_flow(tmp_path):
    trial = make_strata(layout=((2, 4),) * 3).assign(id=lambda t: t.index, visit=2)
    trial["arm"] = np.where(trial["arm"] == 0, "usual", np.where(trial["cluster"] % 2, "A", "B"))
    long = pd.concat([trial, trial.assign(visit=1)])
    result = stratified(long, control="usual", intervention="A", id="id", time="visit", at=2)
    found, sizes = boxes(result, tmp_path), trial["arm"].value_counts()
    assert found["Randomized"] == [["12 clusters"]]
    assert found["Allocated to A"][0][0] == f"6 clusters, {sizes['A']} participants"
    [[other]] = found["Also in the records, and not counted"]
    assert other.startswith(f"6 clusters, {sizes['B']} participants")


@pytest.mark.parametrize(
    ("scale", "other", "factor"), [("difference", "ratio", 1), ("odds-ratio", "difference", 100)]
)
def test_a_binary_outcome_has_its_absolute_and_its_relative_effect(tmp_path, scale, other, factor):
    trial = make_trial(family="binomial")
    second = paper(analyze(trial, family="binomial", scale=scale), tmp_path)[1][1][""]
    expected = analyze(trial, family="binomial", scale=other).primary
    assert second[0].startswith(f"risk {other}")
    limits = factor * np.array([expected.estimate, expected.lower, expected.upper])
    assert numbers_in(second[5]) == pytest.approx(limits, abs=0.006 * factor)


def test_a_restricted_mean_has_each_arms(tmp_path):
    trial = make_trial(family="binomial").assign(years=lambda t: np.exp(t["x"]))
    result = analyze(trial, follow_up="years", horizon=1, restricted_mean=True)
    (file,) = result.export(tmp_path, tables=None, figures=None, paper=True)
    rows = [[cell.text for cell in line.cells] for line in docx.Document(file).tables[2].rows]
    assert rows[2][1] == "estimated restricted mean time"
    assert list(map(float, rows[2][2:4])) == pytest.approx(
        result.arms["mean"][-2:].tolist(), abs=0.001
    )


@pytest.mark.figures
def test_whatever_was_asked_for_is_there(tmp_path):
    trial = make_trial(pairs=9).assign(took=lambda t: t["arm"] * (t.index % 4 > 0))
    trial.loc[::7, "y"] = np.nan
    options = {
        "outcome": "y",
        "arm": "arm",
        "pair": "pair",
        "cluster": "cluster",
        "covariates": "x",
    }
    options |= {"received": "took", "regression": True, "mixed_model": True, "subgroups": "g"}
    options |= {"methods": "mean,mean_permutation,bayes_exact", "margin": -0.5, "sampling": False}
    result = paircal.sensitivity(trial, **options)
    text, (*_, table) = paper(result, tmp_path)
    for name, entry in {
        "Permutation test": row(result, "mean_permutation"),
        "Bayesian, exact": row(result, "bayes_exact"),
        "Regression, clustered by pair": result.regressions.iloc[0],
        "Mixed model": result.mixed_models.iloc[0],
        next(name for name in table if "compliers" in name): result.compliers.iloc[0],
    }.items():
        expected = [entry["estimate"], entry["lower"], entry["upper"]]
        assert numbers_in(table[name][0]) == pytest.approx(expected, abs=0.006)
    for words in ("Non-inferiority was", "By the Bayesian model", "would need a mean", "Fieller"):
        assert words in text
    assert "Figure 3. y. The primary effect within each subgroup" in text
    assert "Figure 4. y. The primary effect if one arm's missing" in text
    assert "Consider reporting a sensitivity" not in text
    assert "_" not in text + str(table)


def test_the_warning_on_two_estimands_has_both_in_the_file(tmp_path):
    keys = {"pairs": 40, "cluster_size_cv": 1, "effect_by_size": 1, "size_correlation": 1}
    trial = paircal.generate_trial(**keys)[0]
    options = {"outcome": "synthetic_outcome", "covariates": None, "methods": "mean"}
    text, (*_, table) = paper(analyze(trial, **options), tmp_path)
    assert "over a standard error apart" in text
    expected = analyze(trial, weights="cluster-size", **options).primary.estimate
    assert numbers_in(table["For the average participant"][0])[0] == pytest.approx(
        expected, abs=0.006
    )


def test_a_plans_outcomes_go_by_their_names_and_share_their_methods(tmp_path):
    make_trial(pairs=9).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'data = "trial.csv"\narm = "arm"\npair = "pair"\ncovariates = ["x"]\n'
        'derive = ["sev = y > 1", "any = y > 0"]\n'
        '[[outcomes]]\noutcome = "y"\nname = "Score"\nsubgroups = "g"\nsensitivity = true\n'
        '[[outcomes]]\noutcome = "sev"\nname = "Severe pain"\nfamily = "binomial"\n'
        'scale = "ratio"\n'
        '[[outcomes]]\noutcome = "any"\nname = "Any pain"\nfamily = "binomial"\n'
    )
    plan = paircal.run(tmp_path / "plan.toml", sampling=False)
    assert "risk of Severe pain was" in plan.results["Severe pain"].headline
    assert "mean_permutation" in set(plan.results["Score"].estimates["method"])
    methods = paper(plan, tmp_path)[0].split("Statistical methods")[1].split("References")[0]
    for shared in ("we calibrated", "The primary estimate was", "jackknife", "permutation tests"):
        assert methods.count(shared) == 1
    assert "linear or logistic regression" in methods
    assert "For Score, we repeated the primary analysis" in methods
    assert not re.search(r"For [^.]*?:\s+[A-Z]", methods)


def test_the_tipping_plot_spans_only_shifts_that_are_worth_drawing():
    trial = make_trial(pairs=30)
    trial.loc[[3, 40], "y"] = np.nan
    options = {"outcome": "y", "arm": "arm", "pair": "pair", "sampling": False}
    result = paircal.sensitivity(trial, **options)
    assert result.missing_tipping["shift"].abs().min() > 20
    assert result.missing_shifts["shift"].max() == pytest.approx(3 * trial["y"].std(ddof=0))


@pytest.mark.parametrize("options", [{}, {"row_weights": "w"}])
def test_several_rounds_describe_each_participant_once(trial, tmp_path, options):
    first = trial.assign(id=trial.index, visit=1, w=1 + trial.index % 3, car=trial.index % 2)
    first["cost"] = np.exp(2 * first["x"])
    second = first.query("g != 'a'").assign(
        visit=2, y=lambda t: t["y"] + t["x"], x=lambda t: t["x"] + 1
    )
    long = pd.concat([second, first])
    options = options | {"describe": "car,cost", "cluster": "cluster"}
    both = analyze(long, **options, id="id", time="visit", at="1,2")
    alone = analyze(first, **options)
    pd.testing.assert_frame_equal(both.baseline, alone.baseline)
    sizes = ["size_mean", "size_min", "size_median", "size_max"]
    pd.testing.assert_frame_equal(both.clusters[sizes], alone.clusters[sizes])
    text = paper(both, tmp_path)[0]
    assert "at visit 1 and 2" in text
    assert "counts in the results once for each" in text


def test_a_cluster_that_only_the_list_of_participants_has_was_randomized(trial, tmp_path):
    trial = trial.assign(id=trial.index)
    seen = trial.query("cluster != 5")[["id", "x", "g", "y"]]
    listed = trial[["id", "pair", "cluster", "arm"]]
    found = boxes(analyze(seen, join=listed, join_on="id", cluster="cluster"), tmp_path)
    control = (trial["arm"] == 0).sum()
    assert found["Randomized"] == [["14 clusters"]]
    assert found["Allocated to Control"] == [
        [f"7 clusters, {control} participants", f"Cluster size: mean {control / 7:.1f}"]
    ]
    lost = f"1 cluster, {len(trial) - len(seen)} participants: no data at all"
    assert lost in found["Lost or excluded"][0]


def test_a_label_for_the_zeros_alone_is_used(trial, tmp_path):
    trial = trial.assign(car=1 * (trial.index % 3 == 0))
    table = paper(analyze(trial, describe="car", labels={"car=0": "No car"}), tmp_path)[1][0]
    assert table["No car"] == counts(trial, trial["car"] == 0)


def test_an_outcomes_own_conditions_are_stated_and_name_no_one(tmp_path):
    make_trial().assign(id=lambda t: 51_000 + t.index).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'data = "trial.csv"\narm = "arm"\npair = "pair"\noutcome = "y"\nwhere = "x < 9"\n'
        '[[outcomes]]\nname = "Everyone"\n'
        '[[outcomes]]\nname = "Some"\nwhere = ["x < 9", "x > 0", "id != 51007"]\n'
    )
    text = paper(paircal.run(tmp_path / "plan.toml", sampling=False), tmp_path)[0]
    assert "For Some, we analysed only those with x > 0" in text
    assert "x < 9" not in text
    assert "51007" not in text
