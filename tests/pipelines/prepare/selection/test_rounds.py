"""Files with several rounds, against the same trial reshaped in pandas."""

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_same, make_trial, note

import paircal

PLACE = ["pair", "arm", "cluster"]
COHORT = {"id": "id", "time": "visit", "at": "end", "baseline_at": "start"}


def wide(family="gaussian"):
    trial = make_trial(family=family)
    before = np.random.default_rng(2).permutation(trial["y"])
    return trial.assign(id=trial.index + 1, baseline_y=before)


def long(trial):
    """As REDCap exports it: the cluster and the covariates are on the first row alone."""
    start = trial.assign(visit="start", y=trial["baseline_y"]).drop(columns="baseline_y")
    end = trial[["id", "y"]].assign(visit="end")
    return pd.concat([start, end], ignore_index=True)


def expected(trial, **options):
    return analyze(trial, covariates=["x", "g", "baseline_y"], **options)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_cohort_gives_what_its_wide_form_does(family):
    trial = wide(family)
    rows = long(trial).sample(frac=1, random_state=1)
    result = analyze(rows, family=family, **COHORT)
    assert_same(result, expected(trial, family=family))
    assert list(result.flow["participants"][:2]) == [2 * len(trial), len(trial)]
    assert result.flow["participants_control"][0] == 2 * (trial["arm"] == 0).sum()
    assert f"became {len(trial)} participants" in note(result, "combined_rows")
    assert "'baseline_y'" in note(result, "baseline")


def test_absent_rows_are_missing_values():
    trial = wide()
    rows = long(trial).drop(columns=PLACE).merge(trial[["id", *PLACE]])
    rows = rows.query("not (visit == 'end' and id % 7 == 0 or visit == 'start' and id % 7 == 1)")
    trial.loc[trial["id"] % 7 == 0, "y"] = np.nan
    trial.loc[trial["id"] % 7 == 1, ["x", "g", "baseline_y"]] = np.nan
    assert_same(analyze(rows, **COHORT), expected(trial))


def test_a_covariate_that_changes_comes_from_baseline_or_else_the_analysed_round():
    trial = wide()
    rows = long(trial)
    rows.loc[rows["visit"] == "end", "x"] = later = (trial["x"] ** 2).to_numpy()
    assert_same(analyze(rows, **COHORT), expected(trial))
    assert_same(analyze(rows, **COHORT | {"baseline_at": None}), analyze(trial.assign(x=later)))


def test_conditions_and_formulas_see_the_participant():
    trial = wide().assign(left=lambda t: np.where(t["id"] % 9 == 0, "moved", None))
    rows = long(trial.drop(columns="left"))
    rows.loc[rows["visit"] == "end", "left"] = trial["left"].to_numpy()
    result = analyze(rows, where="x > -1 and baseline_y < 2 and left is missing", **COHORT)
    assert_same(result, expected(trial.query("x > -1 and baseline_y < 2 and id % 9 != 0")))
    formula = "poly(baseline_y, 2)"
    assert_same(analyze(long(trial), formula=formula, **COHORT), analyze(trial, formula=formula))


def test_a_baseline_count_becomes_a_rate():
    trial = wide("poisson").assign(years=lambda t: 1 + t["id"] % 3)
    rows, options = long(trial).fillna({"years": 2}), {"family": "poisson", "exposure": "years"}
    trial = trial.assign(baseline_y=trial["baseline_y"] / trial["years"], years=2)
    assert_same(analyze(rows, **COHORT, **options), expected(trial, **options))


def test_a_baseline_round_without_the_outcome_still_gives_the_covariates():
    result = analyze(long(wide().assign(baseline_y=np.nan)), **COHORT)
    assert_same(result, analyze(wide()))
    assert "there is no 'baseline_y'" in note(result, "baseline")


@pytest.mark.parametrize("clusters", ["own ids", "numbered in each pair", None])
def test_ids_numbered_afresh_in_each_cluster(clusters):
    trial = wide()
    rows = long(trial).drop(columns=PLACE).merge(trial[["id", *PLACE]])
    rows["id"] -= rows.groupby("cluster")["id"].transform("min")
    if clusters == "numbered in each pair":
        rows["cluster"] = rows["arm"]
    result = analyze(rows, **COHORT, cluster=clusters and "cluster")
    assert_same(result, expected(trial))
    assert "starts again in each cluster" in note(result, "combined_rows")


def test_an_id_is_the_same_with_leading_zeros_and_a_join_reaches_every_row():
    trial = wide()
    rows = long(trial).drop(columns=["arm", "pair"])
    rows["id"] = np.where(
        rows["visit"] == "end", rows["id"].map("{:05}".format), rows["id"].map(str)
    )
    result = analyze(rows, join=trial[PLACE].drop_duplicates(), **COHORT)
    assert_same(result, expected(trial))
    assert not note(result, "unmatched_rows")


def test_several_rounds_count_a_participant_once():
    trial = wide()
    second = trial.assign(y=trial["y"] + trial["x"] ** 2)[::2]
    rows = pd.concat([long(trial), second[["id", "y"]].assign(visit="late, by post")])
    result = analyze(rows, **COHORT | {"at": ["end", "late, by post"]})
    assert_same(result, expected(pd.concat([trial, second]).drop(columns="id")))
    assert result.design["participants"] == len(trial)
    assert set(result.flow["participants"][1:]) == {len(trial)}
    assert f"{len(trial) + len(second)} rows" in note(result, "several_rounds")


def test_imputed_cohorts():
    trial = wide()
    sets = [trial.assign(baseline_y=trial["baseline_y"] + m * (trial["id"] % 2)) for m in (1, 2)]
    rows = pd.concat(long(each).assign(m=m) for m, each in enumerate(sets, 1))
    stacked = pd.concat(each.assign(m=m) for m, each in enumerate(sets, 1))
    assert_same(analyze(rows, imputation="m", **COHORT), expected(stacked, imputation="m"))


def changed(column, value):
    rows = long(wide())
    rows.loc[len(rows) // 2, column] = value
    return rows


def test_a_row_without_an_id_is_left_out_and_a_fault_that_is_filtered_out_is_none():
    assert "1 row with no 'id'" in note(analyze(changed("id", None), **COHORT), "dropped_rows")
    for fault in (changed("arm", 1), changed("visit", "start")):
        assert_same(analyze(fault, where="id != 1", **COHORT), expected(wide()[1:]))


def test_a_repeated_row_is_not_excused_by_a_condition_that_it_misleads():
    rows = long(wide())
    rows = pd.concat([rows, rows[-1:].assign(form="adverse event")])
    with pytest.raises(paircal.InputError, match="only in an extra row"):
        analyze(rows, where="form is missing", **COHORT)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (("arm", 1), {}, "Participant '1' of 'id' is in two arms: 'arm' is '0' in row 1 "),
        (("cluster", 3), {}, "in two clusters"),
        (("visit", "start"), {}, "two rows where 'visit' is 'start'"),
        (None, dict.fromkeys(["time", "at", "baseline_at"]), "column of rounds with `time`"),
        (None, {"at": None}, "'visit' has 'end' and 'start'"),
        (None, {"at": "ends"}, "never has the value 'ends'. Did you mean 'end'?"),
        (None, {"at": "end,start"}, "both name 'start'"),
        (None, {"time": None}, "needs `time`"),
        (None, {"id": "visit"}, "both name the column 'visit'"),
        (None, {"id": "y"}, "both name the column 'y'"),
        (None, {"id": None, "where": "visit == 'start'"}, "none where visit is end"),
        (None, {"id": None, "where": "baseline_y > 0"}, "only with `id`"),
        (("baseline_y", 1), {"covariates": "baseline_y"}, "a column of that name too"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(paircal.InputError) as error:
        analyze(changed(*change) if change else long(wide()), **COHORT | options)
    assert words in str(error.value)


def surveys(family="gaussian"):
    """New people at each round."""
    rounds = [make_trial(seed, 9, family).assign(year=2000 + seed) for seed in range(3)]
    return pd.concat(rounds, ignore_index=True)


def test_rounds_of_a_cross_section():
    rows = surveys()
    assert_same(analyze(rows, time="year", at=2002), analyze(rows.query("year == 2002")))
    assert_same(
        analyze(rows, time="year", at="2001,2002"),
        analyze(rows.query("year > 2000"), distinct_rows=True),
    )


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"cluster": None}),
        ("binomial", {"trials": "size"}),
        ("poisson", {"exposure": "size", "scale": "ratio"}),
        ("poisson", {"exposure": "size", "scale": "geometric-ratio"}),
    ],
)
def test_a_cross_sections_baseline_is_each_clusters_mean(family, options):
    rows = surveys(family).assign(size=lambda t: 1 + t.index % 3 * (family != "gaussian"))
    rows.loc[(rows["year"] == 2000) & (rows["cluster"] == 4), "y"] = 0
    rows.loc[::11, "y"] = np.nan
    chosen = rows.query("g != 'c'")
    sums = chosen.query("year == 2000").dropna().groupby("cluster")[["y", "size"]].sum()
    logs = options.get("scale") == "geometric-ratio"
    means = np.log((sums["y"] + 0.5) / sums["size"]) if logs else sums["y"] / sums["size"]
    ready = chosen.query("year == 2002").assign(before=lambda t: t["cluster"].map(means))
    options = options | {"family": family}
    result = analyze(rows, where="g != 'c'", time="year", at=2002, baseline_at=2000, **options)
    by_hand = analyze(ready, cluster_covariates="before", **options)
    assert_same(result, by_hand)
    assert result.design["adjusted_for"] == ["baseline_y"]
    slopes = [each.balance.dropna(subset="difference")["difference"] for each in (result, by_hand)]
    np.testing.assert_allclose(*slopes)
    assert ("half an event" in note(result, "baseline")) == logs


def test_each_imputation_has_its_own_cluster_baseline():
    sets = [surveys().assign(m=m, y=lambda t, m=m: t["y"] + m * (t.index % 9 == 0)) for m in (1, 2)]
    rows = pd.concat(sets, ignore_index=True)
    before = rows["y"].where(rows["year"] == 2000).groupby([rows["m"], rows["cluster"]])
    ready = rows.assign(before=before.transform("mean")).query("year == 2002")
    result = analyze(rows, imputation="m", time="year", at=2002, baseline_at=2000)
    assert_same(result, analyze(ready, imputation="m", cluster_covariates="before"))


def test_a_cluster_without_a_baseline_is_refused_by_name():
    options = {"time": "year", "at": 2002, "baseline_at": 2000}
    with pytest.raises(paircal.InputError, match=r"no value in 1 cluster \('5'\)"):
        analyze(surveys().query("year > 2000 or cluster != 5"), **options)
    with pytest.raises(paircal.InputError, match="applies to the baseline rows too"):
        analyze(surveys(), where="year > 2000", **options)


def test_subgroups_and_cluster_covariates_of_a_cohort_come_from_baseline():
    trial, options = wide(), {"subgroups": "g", "cluster_covariates": "baseline_y"}
    result, by_hand = analyze(long(trial), **COHORT, **options), expected(trial, **options)
    assert_same(result, by_hand)
    pd.testing.assert_frame_equal(result.subgroups, by_hand.subgroups)


def test_clusters_that_are_followed_by_their_own_id_are_adjusted_for_their_baseline():
    rows = surveys().groupby([*PLACE, "year"], as_index=False)["y"].mean()
    options = {"covariates": None, "time": "year", "at": 2002, "baseline_at": 2000}
    result = analyze(rows, id="cluster", **options)
    assert result.design["adjusted_for"] == ["baseline_y"]
    assert_same(result, analyze(rows, **options))
    rows, options = rows.assign(y=np.exp(rows["y"])), options | {"scale": "geometric-ratio"}
    assert_same(analyze(rows, id="cluster", cluster=None, **options), analyze(rows, **options))


def test_a_baseline_of_codes_can_be_categorical():
    trial, options = wide().eval("baseline_y = id % 3"), {"categorical": "baseline_y"}
    assert_same(analyze(long(trial), **COHORT, **options), expected(trial, **options))


@pytest.mark.parametrize("first_site", [2, 10, 12])
def test_clusters_that_share_an_id_keep_their_own_baselines(first_site):
    rows, options = surveys(), {"time": "year", "at": 2002, "baseline_at": 2000}
    afresh = rows.assign(cluster=(rows["cluster"] - 1) % first_site)
    assert_same(analyze(afresh, **options), analyze(rows, **options))


def test_baseline_rows_need_no_pair_where_the_cluster_id_settles_it():
    rows, options = surveys(), {"time": "year", "at": 2002, "baseline_at": 2000}
    bare = rows.assign(pair=rows["pair"].mask(rows["year"] == 2000))
    assert_same(analyze(bare, **options), analyze(rows, **options))
    with pytest.raises(paircal.InputError, match="no analysed cluster has a value"):
        analyze(bare.assign(cluster=bare["arm"]), **options)


def test_a_dropout_with_no_exposure_is_said_to_be_left_out():
    rows = long(wide("poisson")).assign(years=2)[:-3]
    result = analyze(rows, family="poisson", exposure="years", **COHORT)
    assert "3 participants, left out for having no 'years'" in note(result, "combined_rows")
    assert result.design["participants"] == len(wide("poisson")) - 3
