"""Triples, double controls and larger blocks, where each cluster has its own mean and weight."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import (
    SHARED,
    analyze,
    assert_same,
    make_trial,
    needs_shared,
    note,
    refusal,
    report_page,
    row,
    with_triples,
)

import paircal

WEIGHTS = ["pairs", "clusters", "participants", "cluster-size"]


def clusters_of(trial):
    """One row a cluster, with its weight a/π under each --weights."""
    table = trial.groupby(["pair", "arm", "cluster"])["y"].agg(["mean", "size"]).reset_index()
    by_pair = table.groupby("pair")["size"]
    k = by_pair.transform("size")
    share = table.groupby(["pair", "arm"])["size"].transform("size") / k
    a = dict(zip(WEIGHTS, [1 / k, 1, by_pair.transform("mean"), table["size"]], strict=True))
    return table.assign(**{name: each / share for name, each in a.items()})


def by_definition(trial, weights, transform=lambda means: means):
    arms = clusters_of(trial).groupby("arm")
    control, treated = (np.average(transform(a["mean"]), weights=a[weights]) for _, a in arms)
    return treated - control


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("scale", ["difference", "geometric-ratio"])
def test_the_crude_mean_and_its_jackknife_follow_the_definition(weights, scale):
    trial = with_triples(make_trial(2))
    trial["y"] += 5
    transform = np.log if scale == "geometric-ratio" else lambda means: means
    found = row(analyze(trial, covariates=None, weights=weights, scale=scale), "mean")
    without = [by_definition(trial[trial["pair"] != p], weights, transform) for p in range(1, 8)]
    assert transform(found["estimate"]) == pytest.approx(by_definition(trial, weights, transform))
    assert found["se"] == pytest.approx(np.sqrt(6 * np.var(without)))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_calibration_matches_a_dense_fit_with_an_intercept_for_each_cluster(family):
    trial = with_triples(make_trial(6, family=family, size=(30, 40)), pairs=(1, 4))
    clusters = clusters_of(trial)
    assert family == "gaussian" or not clusters["mean"].isin([0, 1]).any()
    columns = np.column_stack([trial[["cluster"]].values == clusters["cluster"].values, trial["x"]])
    model = sm.GLM(trial["y"], columns.astype(float), getattr(sm.families, family.title())())
    fit = model.fit(cov_type="HC0", tol=1e-12)

    def differences(theta):
        means = [
            model.family.link.inverse(theta[at] + theta[-1] * trial["x"][trial["pair"] == p]).mean()
            for at, p in enumerate(clusters["pair"])
        ]
        units = clusters.assign(mean=means).groupby(["pair", "arm"])["mean"].mean().unstack()
        return (units[1] - units[0]).to_numpy()

    theta, steps = fit.params.to_numpy(), 1e-6 * np.eye(len(fit.params))
    slopes = np.array([differences(theta + s) - differences(theta - s) for s in steps]) / 2e-6
    found = analyze(trial, family=family, covariates="x", as_published=True).differences[
        "calibrated"
    ]
    np.testing.assert_allclose(found.values, differences(theta), rtol=1e-7)
    np.testing.assert_allclose(found.matrix, slopes.T @ fit.cov_params() @ slopes, atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_papers_jackknife_is_a_new_analysis_without_each_pair(family, weights):
    trial = with_triples(make_trial(3, family=family))
    options = {"family": family, "weights": weights, "methods": "mean", "as_published": True}
    without = [row(analyze(trial[trial["pair"] != p], **options), "mean") for p in range(1, 8)]
    expected = np.sqrt(6 * np.var([each["estimate"] for each in without]))
    assert row(analyze(trial, **options), "mean")["se"] == pytest.approx(expected, rel=1e-6)


def flat_clusters(clusters):
    """Ten rows for each (pair, arm, level, population), scattered evenly about the level."""
    table = pd.DataFrame(clusters, columns=["pair", "arm", "y", "served"])
    rows = table.rename_axis("cluster").reset_index().loc[table.index.repeat(10)]
    return rows.assign(y=rows["y"] + np.tile([-1, 1], len(rows) // 2)).reset_index(drop=True)


def test_a_population_weighs_each_cluster_within_a_unit():
    # Both arms serve 1,000 people at the level 10 for every 100 at the level 0.
    pair = [(0, 10, 1000), (0, 0, 100), (1, 100 / 11, 550)]
    trial = flat_clusters([(p, arm, y + p, n) for p in range(6) for arm, y, n in pair])
    result = analyze(trial, covariates=None, weights="cluster-size", population="served")
    assert row(result, "mean")["estimate"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_pairs_and_triples_at_other_levels_show_no_effect_where_no_pair_does(weights):
    pairs = [(p, arm, 0, 1) for p in range(4) for arm in (0, 1)]
    triples = [(p, arm, 10, 1) for p in range(4, 8) for arm in (0, 0, 1)]
    result = analyze(flat_clusters(pairs + triples), covariates=None, as_is="y", weights=weights)
    assert row(result, "mean")["estimate"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_order_and_labels_change_nothing_and_the_arms_swap_the_sign(weights):
    trial = with_triples(make_trial(4, pairs=8))
    options = {"weights": weights, "cluster_covariates": "x"}
    result = analyze(trial, **options)
    shuffled = trial.sample(frac=1, random_state=1).assign(cluster=lambda t: -t["cluster"])
    assert_same(analyze(shuffled, **options), result)
    swapped = trial.assign(arm=1 - trial["arm"])
    assert_same(analyze(swapped, contrast="control-intervention", **options), result)


def test_clusters_weights_are_those_of_pairs_in_plain_pairs(trial):
    assert_same(analyze(trial, weights="clusters"), analyze(trial))


def test_without_the_cluster_column_a_units_participants_are_pooled(trial):
    assert_same(analyze(with_triples(trial), cluster=None), analyze(trial))


def test_a_cluster_with_no_outcome_is_left_out_of_a_pair_that_stays(trial):
    trial = with_triples(trial)
    result = analyze(trial.assign(y=trial["y"].mask(trial["cluster"] == 1001)))
    assert_same(result, analyze(trial[trial["cluster"] != 1001]))
    assert "1 cluster (6 participants) with no outcome: 1001" in note(result, "lost_clusters")
    assert result.flow["clusters"].tolist()[-3:] == [17, 16, 16]


def test_a_cluster_that_lacks_a_covariate_takes_its_whole_pair_out_of_calibration(trial):
    trial = with_triples(trial)
    result = analyze(trial.assign(x=trial["x"].mask(trial["cluster"] == 1001)), covariates="x")
    assert "pair 1 control '1001'" in note(result, "unmeasured_units")
    crude, calibrated = (result.differences[name].values[0] for name in ("crude", "calibrated"))
    assert calibrated == pytest.approx(crude)


@pytest.mark.parametrize("weights", ["participants", "cluster-size"])
def test_adjusting_with_size_weights_has_the_hc3_standard_error(weights):
    trial = with_triples(make_trial(5, pairs=10, size=(10, 100)))

    def pseudo_values(data):
        without = [by_definition(data[data["pair"] != p], weights) for p in range(1, 11)]
        return 10 * by_definition(data, weights) - 9 * np.array(without)

    z = sm.add_constant(pseudo_values(trial.assign(y=trial["x"])))
    expected = sm.OLS(pseudo_values(trial), z).fit(cov_type="HC3").bse[0]
    result = analyze(trial, covariates=None, cluster_covariates="x", weights=weights)
    assert row(result, "mean")["se"] == pytest.approx(expected)
    assert "robust (HC3)" in report_page(result)


def test_hc3_passes_over_a_pair_that_alone_sets_a_slope():
    trial = make_trial(5, size=(20, 21)).assign(z=lambda t: 1.0 * (t["cluster"] == 1))
    result = analyze(trial, covariates=None, cluster_covariates="z", weights="participants")
    rest = result.differences["crude"].values[1:]
    expected = sm.OLS(rest, np.ones(6)).fit(cov_type="HC3").bse[0]
    assert row(result, "mean")["se"] == pytest.approx(expected)


def test_large_strata_stop_the_run_or_flag_the_two_level_rows():
    trial = make_trial(1, pairs=9)
    # Eight of 18 clusters are in blocks of four, then twelve.
    few = analyze(trial.assign(pair=trial["pair"].replace({2: 1, 4: 3})))
    blocks = trial.assign(pair=trial["pair"].replace({2: 1, 4: 3, 6: 5}))
    assert '`stratum="pair"` in place of `pair`' in refusal(analyze, blocks)
    most = analyze(blocks, as_is="pair")
    assert not note(few, "large_strata")
    assert "12 of the 18 clusters" in note(most, "large_strata")
    assert "large_strata" in row(most, "bayes_exact")["caution"]
    assert row(most, "mean")["caution"] is None


@needs_shared
def test_provinces_taken_for_pairs_are_refused():
    roles = {"outcome": "saved", "arm": "arm", "pair": "province", "cluster": "association"}
    file = SHARED / "data" / "mozambique_savings.csv"
    assert 'stratum="province"' in refusal(paircal.analyze, file, **roles, sampling=False)


def one_person_a_cluster():
    """Events end the follow-up, so those who have one weigh much in a mean of rates."""
    generator = np.random.default_rng(1)
    months = generator.exponential(100, 200) + 0.5
    ids = {"pair": np.arange(200) // 2, "cluster": np.arange(200), "arm": np.arange(200) % 2}
    return pd.DataFrame(ids | {"y": 1 * (months < 40), "months": np.minimum(months, 40)})


def test_with_each_clusters_exposure_as_its_size_the_rates_are_the_plain_ones():
    trial = one_person_a_cluster()
    options = {"covariates": None, "family": "poisson", "exposure": "months", "methods": "mean"}
    totals = trial.groupby("arm")[["y", "months"]].sum()
    plain = (totals["y"] / totals["months"]).tolist()
    advised = analyze(trial, **options, weights="cluster-size", population="months")
    assert advised.arms["mean"].tolist() == pytest.approx(plain)


def test_means_near_zero_are_not_called_unlike(trial):
    centred = trial["y"] - trial.groupby("arm")["y"].transform("mean") + 0.001
    assert not note(analyze(trial.assign(y=centred), covariates=None), "unlike_observed")


@pytest.mark.parametrize("size", [(20, 21), (20, 30)])
def test_arms_that_differ_in_size_are_warned_of_under_cluster_size_weights(size):
    trial = make_trial(1, pairs=10, size=size)
    recruited = pd.concat([trial, trial[trial["arm"] == 1]])
    options = {"covariates": None, "methods": "mean", "distinct_rows": True}
    assert "times the size" in note(
        analyze(recruited, weights="cluster-size", **options), "arm_sizes_differ"
    )
    assert not note(analyze(recruited, weights="participants", **options), "arm_sizes_differ")
    assert not note(analyze(trial, weights="cluster-size", **options), "arm_sizes_differ")
