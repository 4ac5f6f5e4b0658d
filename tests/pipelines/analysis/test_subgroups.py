import numpy as np
import pandas as pd
import pytest
from support import ADJUSTED_IN_R, analyze, analyze_reference, assert_agrees, make_trial, note, row

import paircal


def test_participants_subgroups_match_t_tests_and_hotellings():
    result = analyze_reference(subgroups="smoking")
    for entry in result.to_dict()["subgroups"]:
        assert_agrees(entry, ADJUSTED_IN_R["smoking"][entry["level"]])
    assert len(result.subgroups) == 3
    assert_agrees(result.interactions.iloc[0], ADJUSTED_IN_R["hotelling"])


def test_pairs_subgroups_match_oneway_test():
    sites = dict(enumerate("aabbccc", start=1))
    result = analyze_reference(lambda t: t.assign(site=t["pair"].map(sites)), subgroups="site")
    assert_agrees(result.interactions.iloc[0], ADJUSTED_IN_R["welch"])


def test_a_level_is_the_primary_analysis_of_its_rows_alone():
    trial = make_trial(2, 12, "binomial", (40, 50))
    trial = trial.assign(z=np.sin(trial["cluster"]), x=trial["x"].mask(trial.index % 9 == 0))
    trial = trial[~((trial["cluster"] == 3) & (trial["g"] == "b"))]
    options = {"family": "binomial", "scale": "ratio", "cluster_covariates": "z", "methods": "mean"}
    result = analyze(trial, **options, subgroups="g")
    alone = row(analyze(trial.query("g == 'b'"), **options), "mean")
    entry = result.subgroups.set_index("level").loc["b"]
    assert_agrees(entry, {name: alone[name] for name in ("estimate", "lower", "se", "p_value")})
    assert list(entry[["pairs", "pairs_left_out"]]) == [11, 1]
    assert "1 of 'b'" in note(result, "subgroups")
    other = trial.assign(g=trial["g"].map({"a": "z", "b": "y", "c": "m"})).sample(
        frac=1, random_state=1
    )
    again = analyze(other, **options, subgroups="g", contrast="control-intervention")
    assert again.interactions["p_value"][0] == pytest.approx(result.interactions["p_value"][0])


def test_a_level_that_cannot_be_estimated_shows_its_counts_and_stays_out_of_the_test(trial):
    trial["s"] = trial["g"].mask(trial.index < 3, "rare").mask(trial.index.isin([50, 51]))
    result = analyze(trial, subgroups="s")
    rare = result.subgroups.set_index("level").loc["rare"]
    assert list(rare[["participants_control", "left_out_control", "pairs"]]) == [0, 3, 0]
    assert np.isnan(rare["estimate"])
    assert "'rare': Fewer than two pairs" in " ".join(str(result).split())
    assert "The test leaves out 'rare'." in " ".join(str(result).split())
    assert "2 participants with no 's'" in note(result, "subgroups")
    without = analyze(trial.assign(s=trial["s"].mask(trial["s"] == "rare")), subgroups="s")
    assert result.interactions.equals(without.interactions)


def test_a_level_with_too_few_pairs_for_the_test_keeps_its_estimate(trial):
    trial["s"] = trial["g"].mask((trial["g"] == "c") & (trial["pair"] > 2), "a")
    result = analyze(trial, subgroups="s", covariates=None)
    assert list(result.subgroups["reason"].notna()) == [False, False, True]
    assert result.subgroups["estimate"].notna().all()
    assert list(result.interactions.iloc[0][["levels", "df", "denominator_df"]]) == [2, 1, 6]


def test_the_text_leads_with_the_interaction_and_gives_no_levels_p_value(trial):
    result = analyze(trial, subgroups="g")
    table = next(part for part in str(result).split("\n\n") if "differs by g" in part)
    _title, caption, header, *_ = table.splitlines()
    assert f"interaction p = {result.interactions['p_value'][0]:.3f}" in caption
    assert header.split() == ["g", "pairs", "participants", "estimate", "95%", "interval"]


@pytest.mark.parametrize(
    ("name", "words"),
    [("x", "needs 2 to 12"), ("one", "has 1 value"), ("arm", "the arm"), ("dose", "is the arm")],
)
def test_refusals(trial, name, words):
    with pytest.raises(paircal.InputError, match=words):
        analyze(trial.assign(one=1, dose=5 * trial["arm"]), subgroups=name)


def test_a_subgroup_column_may_itself_be_imputed(trial):
    sets = [trial.assign(m=1), trial.assign(m=2, g=trial["g"].mask(trial.index % 9 == 0, "a"))]
    result = analyze(pd.concat(sets), imputation="m", subgroups="g", covariates="x")
    each = [row(analyze(part.query("g == 'a'"), covariates="x"), "mean") for part in sets]
    assert result.subgroups["estimate"][0] == pytest.approx(np.mean([e["estimate"] for e in each]))
    assert result.interactions["levels"][0] == 3


def test_a_population_equal_to_the_rows_changes_no_level(trial):
    trial["served"] = trial.groupby("cluster")["y"].transform("size")
    options = {"subgroups": "g", "weights": "cluster-size"}
    pd.testing.assert_frame_equal(
        analyze(trial, **options, population="served").subgroups,
        analyze(trial, **options).subgroups,
    )


def test_a_subgroup_comes_from_any_row_though_the_covariate_comes_from_the_baseline(trial):
    end = trial.assign(id=trial.index, visit=1)
    start = end.iloc[10:].assign(visit=0, y=np.nan)
    rounds = {"id": "id", "time": "visit", "at": 1, "baseline_at": 0, "subgroups": "g"}
    for covariates in ("x", "x,g"):
        result = analyze(pd.concat([start, end]), **rounds, covariates=covariates)
        assert "with no 'g'" not in note(result, "subgroups")
        assert result.subgroups.filter(like="participants").sum().sum() == len(trial)
    assert "g (10 participants)" in note(result, "missing_covariates")


def test_a_level_too_small_for_its_regression_gets_its_crude_row_marked():
    trial = make_trial(3, family="binomial")
    few = (trial.groupby("cluster").cumcount() < 2) & (trial["pair"] <= 4)
    trial["s"] = np.where(few, "few", "most")
    trial.loc[few, "y"] = 1.0 * (trial["x"] > 0)
    options = {"family": "binomial", "covariates": "x"}
    result = analyze(trial, **options, subgroups="s")
    crude = row(analyze(trial[few], family="binomial", covariates=None), "mean")
    assert_agrees(result.subgroups.iloc[0], {name: crude[name] for name in ("estimate", "se")})
    assert result.subgroups["analysis"].tolist() == ["crude", "calibrated"]
    assert "few (crude)" in str(result)
    assert "measured with the outcome" not in " ".join(str(result).split())


@pytest.mark.parametrize("column", ["half", "site"])
def test_the_interaction_follows_rubins_rules_for_the_contrast(column):
    trial, generator = make_trial(pairs=10), np.random.default_rng(3)
    trial = trial.assign(half=trial.index % 2, site=trial["pair"] % 2)
    gone = generator.random(len(trial)) < 0.4
    sets = [
        trial.assign(m=m, y=trial["y"].mask(gone, generator.normal(m * trial["arm"] / 4)))
        for m in (1, 2, 3)
    ]
    options = {"subgroups": column, "covariates": None, "methods": "mean"}
    each = [analyze(one, **options) for one in sets]
    gaps = np.array([one.subgroups["estimate"].diff()[1] for one in each])
    # With two levels, either test's F is the squared contrast over its variance.
    variances = gaps**2 / [one.interactions["f"][0] for one in each]
    total = variances.mean() + 4 / 3 * gaps.var(ddof=1)
    found = analyze(pd.concat(sets), imputation="m", **options).interactions["f"][0]
    assert found == pytest.approx(gaps.mean() ** 2 / total)
