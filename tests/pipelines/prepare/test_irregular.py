"""Irregular trials, each against the regular trial or the closed form that it must equal."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, analyze, assert_same, make_trial, needs_shared, note, row

import paircal
from paircal.pipelines import limits


def test_broken_pairs_and_rows_with_no_pair_are_left_out_and_counted(trial):
    broken = trial[trial["cluster"] != 1].assign(
        y=lambda t: t["y"].mask(t["cluster"] == 4), pair=lambda t: t["pair"].mask(t["pair"] == 3)
    )
    result, regular = analyze(broken), trial[trial["pair"] > 3]
    assert_same(result, analyze(regular))
    assert note(result, "dropped_pairs").count("1 pair ") == 2
    assert f"{(trial['pair'] == 3).sum()} participants with no pair" in note(
        result, "dropped_pairs"
    )
    counts = result.flow.set_index("step")[["pairs", "clusters", "participants"]]
    assert list(counts.loc["in the data"]) == [6, 13, len(broken)]
    assert list(counts.loc["in complete pairs"]) == [4, 8, len(regular)]


def test_several_clusters_in_one_arm_are_averaged(trial):
    split = trial.assign(cluster=trial["cluster"].mask(trial.index < 5, 100))
    result = analyze(split)
    controls = split.query("pair == 1 and arm == 0").groupby("cluster")["y"].mean()
    assert result.pairs["mean_control"][0] == pytest.approx(controls.mean())
    assert "1 pair (1)" in note(result, "merged_clusters")
    assert result.design["clusters"] == 15


def test_two_of_three_arms(trial):
    trial["arm"] = trial["arm"].map({0: "A", 1: "B"})
    third = make_trial(9).query("arm == 1").assign(arm="C", cluster=lambda t: t["cluster"] + 50)
    arms = {"control": "A", "intervention": "B"}
    result = analyze(pd.concat([trial, third]), **arms)
    assert_same(result, analyze(trial, **arms))
    assert f"{len(third)} participants in 'C'" in note(result, "other_arms")


def test_unused_levels_of_any_column(trial):
    padded = trial.assign(
        g=pd.Categorical(trial["g"], ["unused", "c", "b", "a"]),
        arm=pd.Categorical.from_codes(trial["arm"] + 1, ["third", "control", "treated"]),
        pair=pd.Categorical(trial["pair"], range(20)),
    )
    result = analyze(padded)
    assert_same(result, analyze(trial))
    assert "unused" not in set(result.balance["level"])


def test_clusters_numbered_within_pairs(trial):
    result = analyze(trial.assign(cluster=(trial["arm"] + trial["pair"]) % 2 + 1))
    assert_same(result, analyze(trial))
    assert result.design == analyze(trial).design


def test_01_and_1_are_one_pair_when_the_design_says_so(trial):
    spelt = trial.assign(pair=np.where(trial["arm"], "0", "") + trial["pair"].astype(str))
    result = analyze(spelt)
    assert_same(result, analyze(trial))
    assert "'1' and '01'" in note(result, "pair_ids")


def test_01_and_1_are_two_pairs_when_each_has_its_own_clusters(trial):
    spelt = trial.assign(pair=trial["pair"].astype(str).replace("2", "01"))
    assert_same(analyze(spelt), analyze(trial))
    with pytest.raises(paircal.InputError, match="one pair or two"):
        analyze(spelt, cluster=None)


@needs_shared
def test_a_catch_all_pair_is_called_out():
    data = SHARED / "data" / "brazil_fined.csv"
    result = analyze(data, outcome="test_score", covariates=None, methods="mean")
    assert "Pair 0 holds 22 clusters" in note(result, "large_pair")
    assert "0" in set(result.pairs["pair"])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("z", ["3 - 2 * x", "x + cluster", "sqrt(cluster)", "arm", "g == 'b'"])
def test_a_covariate_that_adds_nothing_within_units_is_dropped(family, z):
    trial = make_trial(family=family)
    result = analyze(trial.assign(z=trial.eval(z)), family=family, covariates="x,g,z", as_is="z")
    assert_same(result, analyze(trial, family=family))
    assert ": z" in note(result, "dropped_covariates")


def test_a_category_in_which_no_one_has_the_event():
    trial = make_trial(family="binomial", size=(40, 60))
    trial["y"] *= trial["g"] != "c"
    result = analyze(trial, family="binomial", as_published=True)
    assert "g[" in note(result, "separation")
    # In the limit those participants have no risk under either arm, and the rest are unaffected.
    rest = analyze(trial[trial["g"] != "c"], family="binomial", as_published=True)
    rest = rest.differences["calibrated"].values
    share = (trial["g"] != "c").groupby(trial["pair"]).mean()
    np.testing.assert_allclose(result.differences["calibrated"].values, rest * share, atol=1e-9)


def test_a_calibrated_mean_far_from_every_outcome(trial):
    trial.loc[0, ["x", "y"]] = 3000, np.nan
    assert "pair 1 control" in note(analyze(trial), "extrapolation")
    counts = make_trial(family="poisson")
    counts.loc[0, ["x", "y"]] = 3000, np.nan
    with pytest.raises(paircal.InputError, match="runs away to infinity in 2 clusters"):
        analyze(counts, family="poisson")


def test_a_covariate_that_gives_the_outcome_away():
    trial = make_trial(family="binomial")
    with pytest.raises(paircal.InputError, match="predicted perfectly by z"):
        analyze(trial.assign(z=trial["y"]), family="binomial", covariates="x,z")


def test_missing_covariates_get_an_indicator_or_a_level(trial):
    holed = trial.assign(
        x=trial["x"].mask(trial.index % 7 == 0), g=trial["g"].mask(trial.index % 5 == 0)
    )
    filled = holed.assign(x=holed["x"].fillna(40), gap=holed["x"].isna(), g=holed["g"].fillna("d"))
    result = analyze(holed)
    assert_same(result, analyze(filled, covariates="x,gap,g"))
    assert f"x ({holed['x'].isna().sum()} participants)" in note(result, "missing_covariates")


def test_missing_outcomes_still_count_in_the_covariate_mix(trial):
    holed = trial.assign(y=trial["y"].mask(trial["x"] > 1))
    result, complete = (
        analyze(t, covariates="x", as_published=True) for t in (holed, holed.dropna())
    )
    seen = holed.dropna()
    within = seen[["x", "y"]] - seen.groupby("cluster")[["x", "y"]].transform("mean")
    slope = np.polyfit(within["x"], within["y"], 1)[0]
    shift = slope * (holed.groupby("pair")["x"].mean() - seen.groupby("pair")["x"].mean())
    gap = (result.pairs["mean_control"] - complete.pairs["mean_control"]).to_numpy()
    np.testing.assert_allclose(gap, np.r_[np.zeros(7), shift], atol=1e-10)
    assert f"{len(holed) - len(seen)} participants" in note(result, "missing_outcomes")


@pytest.mark.parametrize("limit", [0, 1])
def test_a_unit_with_no_events_or_only_events(limit):
    trial = make_trial(family="binomial")
    trial.loc[trial["cluster"] == 1, "y"] = limit
    result = analyze(trial, family="binomial", within_variance="own", as_published=True)
    first = result.pairs.query("pair == '1'")
    assert list(first["mean_control"]) == [limit, limit]
    m, other = (trial["cluster"] == 1).sum(), trial.query("cluster == 2")["y"]
    risk = 0.5 / (m + 1)
    assert first["se"].iloc[0] ** 2 == pytest.approx(risk * (1 - risk) / m + other.sem() ** 2)
    assert "pair 1 control" in note(result, "empty_clusters")
    assert "empty_clusters" in row(result, "ml")["caution"]
    assert row(result, "mean")["caution"] is None


@pytest.mark.parametrize(("event", "noun"), [(1, "9 events"), (0, "9 non-events")])
def test_an_arm_with_few_events_gets_a_warning(event, noun):
    trial = make_trial(family="binomial")
    treated = trial.index[trial["arm"] == 1]
    found = []
    for count in (9, 10):
        trial.loc[treated, "y"] = 1 - event
        trial.loc[treated[::12][:count], "y"] = event
        found.append(note(analyze(trial, family="binomial"), "few_events"))
    assert f"intervention arm has only {noun}" in found[0]
    assert not found[1]


def test_an_arm_without_events_is_said_to_have_none():
    trial = make_trial(family="binomial").assign(y=lambda t: t["y"] * t["arm"])
    result = analyze(trial, family="binomial", covariates=None)
    assert "The control arm has no events." in note(result, "few_events")


@pytest.mark.parametrize("rows", [1, 4])
def test_a_unit_with_one_outcome_or_equal_ones_takes_the_pooled_variance(trial, rows):
    trial = trial[(trial["cluster"] != 1) | (trial.index < rows)].copy()
    trial.loc[trial["cluster"] == 1, "y"] = 0.1
    by_cluster = trial.groupby("cluster")["y"]
    pooled = ((trial["y"] - by_cluster.transform("mean")) ** 2).sum() / (len(trial) - 14)
    result = analyze(trial)
    assert result.pairs["se"][0] ** 2 == pytest.approx(pooled / rows + by_cluster.sem()[2] ** 2)
    assert "pair 1 control" in note(result, "singleton_clusters")


@pytest.mark.parametrize("by", [[], ["g"]])
def test_events_out_of_trials_equal_rows_of_zeros_and_ones(by):
    trial = make_trial(family="binomial")
    counts = (
        trial.groupby(["pair", "cluster", "arm", *by])["y"].agg(y="sum", n="size").reset_index()
    )
    options = {"family": "binomial", "covariates": by, "weights": "participants"}
    result, expected = analyze(counts, trials="n", **options), analyze(trial, **options)
    assert_same(result, expected)
    assert result.design["icc"] == pytest.approx(expected.design["icc"])
    pd.testing.assert_frame_equal(result.balance, expected.balance)


def test_one_count_a_cluster_has_poisson_variance():
    counts = make_trial(family="poisson").groupby(["pair", "cluster", "arm"])["y"]
    counts = counts.agg(y="sum", years="size").reset_index()
    result = analyze(counts, family="poisson", exposure="years", covariates=None)
    rates = (counts["y"] / counts["years"]).to_numpy()
    np.testing.assert_allclose(result.pairs["difference"], rates[1::2] - rates[::2])
    variances = (counts["y"] / counts["years"] ** 2).groupby(counts["pair"]).sum()
    np.testing.assert_allclose(result.pairs["se"] ** 2, variances)


def test_cluster_counts_keep_their_variance_and_weights_whatever_is_named():
    counts = make_trial(family="poisson").assign(pair=lambda t: t["pair"].clip(lower=2))
    counts = (
        counts.groupby(["pair", "cluster", "arm"])["y"].agg(y="sum", years="size").reset_index()
    )
    options = {"family": "poisson", "exposure": "years", "covariates": None}
    units = counts.groupby(["pair", "arm"], as_index=False)[["y", "years"]].sum()
    assert_same(analyze(counts, **options, cluster=None), analyze(units, **options, cluster=None))
    with pytest.raises(paircal.InputError, match="`population`"):
        analyze(counts, **options, weights="participants")
    result = analyze(counts, **options, weights="participants", population="years")
    expected = np.average(result.pairs["difference"], weights=counts.groupby("pair")["years"].sum())
    assert row(result, "mean")["estimate"] == pytest.approx(expected)


def test_an_interaction_with_a_clusters_own_trait(trial):
    options = {"covariates": None, "formula": "x * urban"}
    with pytest.raises(paircal.InputError, match="'urban' describes the cluster"):
        analyze(trial.assign(urban=trial["cluster"] % 3 == 0), **options)
    matched = trial.assign(urban=trial["pair"] % 2)
    assert_same(analyze(matched, **options), analyze(matched.assign(x=trial["x"] + 60), **options))


def test_covariates_that_one_pair_varies_or_a_unit_lacks_are_named(trial):
    trial["z"] = (trial["pair"] == 5) * (trial.index % 3)
    trial["x"] = trial["x"].mask(trial["cluster"].isin([2, 5, 6]))
    result = analyze(trial, covariates="x,z")
    assert "z (pair 5)" in note(result, "one_pair_covariate")
    assert "x in 1 cluster (pair 1 intervention)" in note(result, "unmeasured_units")


@pytest.mark.parametrize("name", ["control", "Is_Placebo"])
def test_a_one_is_not_taken_for_the_intervention_in_a_column_named_control(trial, name):
    with pytest.raises(paircal.InputError, match="`control`"):
        analyze(trial.rename(columns={"arm": name}), arm=name)


@pytest.mark.parametrize("correlation", [0, 0.95])
def test_participant_weights_warn_unless_pairs_are_matched_on_size(correlation):
    trial, _ = paircal.generate_trial(pairs=30, cluster_size_cv=0.5, size_correlation=correlation)
    options = {"outcome": "synthetic_outcome", "covariates": None, "methods": "mean"}
    assert bool(note(analyze(trial, weights="participants", **options), "unmatched_sizes")) == (
        not correlation
    )


def test_a_mistyped_category_is_pointed_out(trial):
    assert not note(analyze(trial), "rare_categories")
    trial.loc[0, "g"] = "bb"
    assert "'bb'" in note(analyze(trial), "rare_categories")


def test_numbers_that_are_codes(trial):
    coded = trial.assign(g=trial["g"].map({"a": 1, "b": 2, "c": 7}))
    assert_same(analyze(coded, categorical="g"), analyze(trial))
    assert_same(analyze(coded, covariates=None, formula="x + C(g)"), analyze(trial))


def test_all_pair_differences_equal():
    result = paircal.pool([0.7] * 6, se=[1, 2, 1, 2, 1, 2], sampling=False, as_published=True)
    mean = row(result, "mean")
    assert (mean["estimate"], mean["se"], mean["p_value"]) == (pytest.approx(0.7), 0, None)
    assert row(result, "ml")["se"] == pytest.approx(3.75**-0.5)
    assert row(result, "mean_permutation")["p_value"] == 2 / 64
    assert note(result, "no_variation")
    assert note(result, "tau2_zero")


def test_two_pairs():
    result = paircal.pool([1.0, 3.0], se=[1, 1], sampling=False)
    assert row(result, "mean")["upper"] == pytest.approx(2 + np.tan(0.475 * np.pi))
    assert row(result, "mean_permutation")["lower"] is None
    assert "0.5" in note(result, "few_pairs")


def stacked(trial, copies):
    return pd.concat([trial.assign(imp=number) for number in range(1, copies + 1)])


def test_imputations_pool_the_differences_and_their_covariance(trial):
    long = stacked(trial, 3)
    long["y"] += np.random.default_rng(0).normal(0, 0.5, len(long))
    each = [analyze(part).differences["calibrated"] for _, part in long.groupby("imp")]
    values = np.array([part.values for part in each])
    pooled = analyze(long, imputation="imp").differences["calibrated"]
    np.testing.assert_allclose(pooled.values, values.mean(axis=0))
    within = np.mean([part.matrix for part in each], axis=0)
    np.testing.assert_allclose(pooled.matrix, within + 4 / 3 * np.cov(values.T))


def test_a_complete_imputation_0_is_kept(trial):
    long = stacked(trial, 3)
    long["x"] += np.random.default_rng(0).normal(0, 0.5, len(long))
    assert_same(
        analyze(long.assign(imp=long["imp"] - 1), imputation="imp"), analyze(long, imputation="imp")
    )


def test_stacked_imputations_are_never_taken_for_one_trial(trial):
    long = stacked(trial, 2).rename(columns={"imp": "_mi_m"})
    with pytest.raises(paircal.InputError, match='`imputation="_mi_m"`'):
        analyze(long)
    with pytest.raises(paircal.InputError, match="mi convert flong"):
        analyze(long.iloc[:-5], imputation="_mi_m")


def test_an_id_given_as_a_covariate_is_refused(trial):
    with pytest.raises(paircal.InputError, match=r"'id' has .* if it is an id"):
        analyze(trial.assign(id="P" + trial.index.astype(str)), covariates="x,id")


def test_the_limit_on_pairs():
    trial = make_trial(pairs=limits.MAX_PAIRS + 1, size=(2, 3))
    with pytest.raises(paircal.InputError, match="the limit is 5,000"):
        analyze(trial)
    result = analyze(trial[trial["pair"] > 1], covariates=None, methods="mean,ml")
    assert result.design["pairs"] == 5_000
