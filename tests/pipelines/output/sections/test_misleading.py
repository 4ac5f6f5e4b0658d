"""Sentences that could be true of another analysis, but not of this one."""

import json
import re

import numpy as np
import pytest
from support import (
    ROLES,
    analyze,
    make_strata,
    make_trial,
    note,
    report_page,
    report_text,
    row,
    stratified,
)

import paircal

PLAN = """
data = "trial.csv"
arm = "arm"
pair = "pair"
derive = "rare = y > 2 and arm == 0"
[[outcomes]]
outcome = "y"
[[outcomes]]
outcome = "rare"
family = "binomial"
scale = "geometric-ratio"
holm = true
[[outcomes]]
outcome = "x"
holm = true
"""


@pytest.fixture
def plan(trial, tmp_path):
    trial.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


@pytest.mark.filterwarnings("always::UserWarning")
def test_an_effect_that_does_not_exist_fails_alone_and_still_counts_for_holm(plan, command):
    ended = command("run", plan, "--no-sampling --json --out", plan.parent / "out")
    assert ended.status == 3
    assert "'rare' failed. There are no events in" in ended.err
    _, other = json.loads(ended.out)["summary"]
    assert other["p_holm"] == pytest.approx(min(2 * other["p_value"], 1))
    saved = paircal.load(plan.parent / "out")
    assert (list(saved.results), list(saved.failed)) == (["y", "x"], ["rare"])
    assert re.search(r"^rare +failed", str(saved), re.M)
    methods = re.findall(r'class="methods">(.*)', report_page(saved))
    assert ["Holm" in text for text in methods] == [False, True]


def test_a_mistake_still_stops_a_plan_as_does_the_failure_of_all(plan, trial):
    plan.write_text(PLAN.replace('"x"', '"typo"'))
    with pytest.raises(paircal.InputError, match="no column 'typo'"):
        paircal.run(plan, sampling=False)
    trial = trial.assign(a=1, b=2)
    with pytest.warns(UserWarning, match="'a' failed"):
        assert list(analyze(trial, outcome="a,y").failed) == ["a"]
    with pytest.raises(paircal.InputError, match="outcome 'b': Every analysed value"):
        analyze(trial, outcome="a,b")


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("adjusted", [None, "beds"])
def test_every_effect_in_a_headline_follows_from_its_risks(scale, adjusted):
    trial = make_trial(pairs=9, family="binomial").assign(beds=lambda t: t["cluster"] ** 2 % 17)
    result = analyze(trial, family="binomial", scale=scale, cluster_covariates=adjusted)
    control, treated = result.arms["mean"][-2:]
    expected = {"difference": 100 * (treated - control), "ratio": treated / control}
    effects = re.findall(r"risk (difference|ratio) (?:\(.*?\) was )?(-?[\d.]+)", result.headline)
    assert len(effects) == (1 if adjusted else 2)
    for name, text in effects:
        assert text == f"{expected[name]:.{len(text.partition('.')[2])}f}"
    assert ("Each scale is adjusted by itself" in report_page(result)) == bool(adjusted)


def test_a_subgroup_that_is_mostly_left_out_has_a_caution():
    trial = make_trial(pairs=9)
    trial["kind"] = np.where((trial["pair"] > 2) & (trial["arm"] == 1), "common", "rare")
    trial.loc[::2, "kind"] = "common"
    result = analyze(trial, subgroups="kind")
    rare = trial.query("kind == 'rare'")
    expected = f"'rare', only {(rare['pair'] <= 2).sum()} of {len(rare)} participants"
    assert expected in note(result, "subgroup_losses")
    assert "'common'" not in note(result, "subgroup_losses")
    assert re.search(r"^rare.* !  ", str(result), re.M)


@pytest.mark.parametrize(
    ("column", "said", "unsaid"), [("x", "number", "category"), ("g", "category", "number")]
)
def test_only_what_was_done_for_a_missing_covariate_is_said(trial, column, said, unsaid):
    trial.loc[::9, column] = None
    message = note(analyze(trial), "missing_covariates")
    assert (said in message, unsaid in message) == (True, False)


def test_leaving_out_a_cluster_covariate_leaves_out_all_its_categories():
    trial = make_trial(pairs=12)
    trial = trial.assign(region=trial["cluster"].map(lambda c: "abc"[c**2 % 7 % 3]))
    result = paircal.sensitivity(trial, **ROLES, cluster_covariates="region", sampling=False)
    assert len(result.design["adjusted_for"]) == 2
    (found,) = result.variations.query("kind == 'without_covariate'").itertuples()
    assert found.label == "not adjusted for region"
    assert found.estimate == pytest.approx(row(result, "bayes_exact", "crude")["estimate"])


def test_six_arms_have_each_note_once_with_every_arms_figures(command, tmp_path):
    trial = make_strata(layout=((2, 12),) * 3)
    trial["arm"] = np.where(trial["arm"] == 0, "usual", np.array([*"ABCDEF"])[trial["cluster"] % 6])
    trial.loc[::9, "y"] = np.nan
    trial.to_csv(tmp_path / "t.csv", index=False)
    options = "--outcome y --arm arm --stratum stratum --cluster cluster --no-sampling "
    options += "--control usual --intervention A,B,C,D,E,F --methods mean"
    printed = " ".join(command("analyze", tmp_path / "t.csv", options).out.split())
    assert printed.count("missing at random") == 1
    for share in trial["y"].isna().groupby(trial["arm"]).mean():
        assert f"{share:.1%}" in printed


def test_a_plan_prints_a_note_that_its_outcomes_share_once(plan, trial, command):
    trial.loc[::9, ["x", "y"]] = np.nan
    trial.to_csv(plan.with_name("trial.csv"), index=False)
    plan.write_text(PLAN.replace('scale = "geometric-ratio"', ""))
    short, whole = (
        " ".join(command("run", plan, "--no-sampling", more).out.split())
        for more in ("", "--all-rows")
    )
    assert short.count("[many_missing]") == short.count("[missing_outcomes]") == 1
    assert whole.count("[missing_outcomes]") == 3
    for result in paircal.run(plan, sampling=False).results.values():
        assert result.headline in short


def test_the_report_of_several_results_gives_denominators():
    trial = make_strata(family="binomial").assign(u=lambda t: t["y"] * (t["arm"] == 0))
    text = report_text(stratified(trial, outcome="y,u", family="binomial", covariates=None))
    assert f"0/{trial['arm'].sum()} (0.0%)" in text
