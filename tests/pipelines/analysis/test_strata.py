"""Stratified and unmatched trials through the whole pipeline."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import assert_same, make_strata, note, numbers, refusal, report_text, row, stratified

import paircal
from paircal.models.pooling import cluster_estimates
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.specs import parse_prior
from paircal.pipelines.account import exhibits
from paircal.pipelines.analysis import pooling

COLUMNS = {"outcome": "y", "arm": "arm", "cluster": "cluster", "sampling": False}
DESIGNS = [{"stratum": "stratum"}, {"unmatched": True}]
LARGE = [(7, 7), (6, 8), (3, 2)]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("layout", [((3, 2), (4, 6), (1, 2)), LARGE])
def test_row_order_labels_units_and_sign_act_as_they_should(design, layout):
    trial, options = make_strata(layout=layout), {"cluster_covariates": "z"} | design
    base = stratified(trial, **options)
    renamed = trial.sample(frac=1, random_state=0).assign(
        stratum=lambda d: d["stratum"].map({1: "z", 2: "m", 3: "a"}),
        cluster=lambda d: (d["cluster"] * 37) % 101,
        z=lambda d: 1e4 * d["z"] + 1e6,
    )
    assert_same(stratified(renamed, **options), base)
    scaled = stratified(trial.assign(y=1000 * trial["y"] + 1e6), **options)
    np.testing.assert_allclose(numbers(scaled) / [1e3, 1e3, 1e3, 1e3, 1e6, 1], numbers(base), 1e-5)
    reverse = numbers(stratified(trial, **options, contrast="control-intervention"))
    flipped = reverse[:, [0, 2, 1, 3, 4, 5]] * [-1, -1, -1, 1, 1, 1]
    np.testing.assert_allclose(flipped, numbers(base), 1e-6)
    assert bool(note(base, "monte_carlo")) == (layout == LARGE)


def test_the_strata_may_differ_by_any_amount():
    trial = make_strata()
    moved = trial.assign(y=trial["y"] + 50 * trial["stratum"] ** 2)
    assert_same(
        stratified(moved, cluster_covariates="z"), stratified(trial, cluster_covariates="z")
    )


def test_the_default_weights_are_the_designs_and_a_rerun_keeps_others():
    trial = make_strata()
    assert stratified(trial).to_dict()["estimand"]["weights"] == "clusters"
    assert "--weights" not in report_text(stratified(trial)).split("To run it again")[1]
    assert "--weights pairs" in " ".join(report_text(stratified(trial, weights="pairs")).split())
    by_stratum = stratified(trial, weights="pairs").pairs.query("analysis == 'calibrated'")
    assert stratified(trial, weights="pairs").primary.estimate == pytest.approx(
        by_stratum["difference"].mean()
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Say how the clusters were randomized"),
        ({"pair": "stratum", "unmatched": True}, "`pair` and `unmatched` are different designs"),
        ({"stratum": "stratum", "cluster": None}, "`stratum` needs `cluster`"),
        ({"stratum": "g"}, "is in two strata"),
        ({"stratum": "g", "where": "cluster <= 5"}, "is in two strata"),
        ({"stratum": "age"}, "is in two strata"),
        ({"pair": "age"}, "is in two pairs"),
        ({"unmatched": True, "cluster": "stratum"}, "Cluster '1' is in both arms"),
        ({"unmatched": True, "where": "cluster <= 4"}, "3 in the control arm and 1 in the"),
        ({"stratum": "cluster", "cluster": "z"}, "At least one stratum is needed"),
        ({"unmatched": True, "methods": "ml_permutation"}, "needs `pair`"),
        (
            {"unmatched": True, "cluster_covariates": "dose", "as_is": "dose"},
            "cannot be told from the intervention",
        ),
        ({"unmatched": True, "where": "cluster <= 5", "cluster_covariates": "z,x"}, "at most 1"),
    ],
)
def test_refusals(options, words):
    trial = make_strata().assign(dose=lambda d: 5 * d["arm"], age=lambda d: d["x"].round(2))
    with pytest.raises(paircal.InputError, match=words):
        paircal.analyze(trial, **COLUMNS | options)


def test_in_one_stratum_participants_weights_are_said_to_be_the_clusters():
    result = stratified(make_strata(), unmatched=True, weights="participants", methods="mean")
    assert_same(result, stratified(make_strata(), unmatched=True, methods="mean"))
    assert "this is the average cluster's effect" in note(result, "unmatched_sizes")


def test_past_the_limits(monkeypatch):
    many = pd.DataFrame({"cluster": range(10_001), "arm": np.arange(10_001) % 2})
    with pytest.raises(paircal.InputError, match="10,001 clusters and the limit is 10,000"):
        paircal.analyze(many.assign(y=many["cluster"] % 7), **COLUMNS, unmatched=True)
    for module in (cluster_estimates, pooling):
        monkeypatch.setattr(module, "MOST_MODELLED", 10)
    result = stratified(make_strata())
    assert set(result.estimates["method"]) == {"mean", "mean_permutation"}
    assert "over 10 clusters" in note(result, "no_variance")


def test_whole_clusters_counts_need_no_cluster_column():
    trial = make_strata(family="binomial")
    counts = trial.groupby(["stratum", "arm", "cluster"])["y"].agg(y="sum", m="size").reset_index()
    options = {"family": "binomial", "covariates": None}
    message = refusal(stratified, counts, **options, trials="m", cluster=None)
    assert "several of these 18 rows" in message
    result = stratified(counts, **options, trials="m", cluster=None, distinct_rows=True)
    assert_same(result, stratified(trial, **options))
    with pytest.raises(paircal.InputError, match="may be participants"):
        stratified(trial.assign(m=1), **options, trials="m", cluster=None, distinct_rows=True)


def test_cluster_ids_start_again_in_each_stratum_only_if_the_user_says_so():
    trial = make_strata(layout=[(3, 6), (6, 3), (4, 4)])
    afresh = trial["cluster"] - trial.groupby("stratum")["cluster"].transform("min")
    message = refusal(stratified, trial.assign(cluster=afresh))
    assert "stepped wedge" in message
    assert '`cluster="stratum,cluster"`' in message
    result = stratified(trial.assign(cluster=afresh), cluster="stratum,cluster")
    assert_same(result, stratified(trial))


def test_a_stratum_with_one_arm_is_left_out_with_a_warning():
    trial = make_strata()
    lost = trial.assign(y=trial["y"].mask((trial["stratum"] == 3) & (trial["arm"] == 0)))
    result = stratified(lost)
    assert_same(result, stratified(trial[trial["stratum"] < 3]))
    assert "Left out 1 stratum" in note(result, "dropped_pairs")


@pytest.mark.parametrize("terms", [{"covariates": "x,g"}, {"formula": "I(x**2) + g"}])
def test_a_cluster_that_lacks_its_covariates_leaves_the_others_calibrated(terms):
    trial = make_strata()
    gaps = (trial["cluster"] == 7) | (np.arange(len(trial)) % 6 == 0)
    lacking = trial.assign(x=trial["x"].mask(gaps), g=trial["g"].mask(trial["cluster"] == 7))
    result = stratified(lacking, **{"covariates": None} | terms)
    means = result.cluster_means.pivot(index="cluster", columns="analysis", values="mean")
    moved = (means["calibrated"] - means["crude"]).abs()
    assert moved["7"] < 1e-12 < 1e-4 < moved.drop("7").min()
    assert "its stratum's mean" in note(result, "unmeasured_units")


@pytest.mark.parametrize("design", DESIGNS)
def test_a_subgroup_is_the_primary_analysis_of_its_rows(design):
    trial = make_strata(layout=LARGE)
    trial["big"] = np.where(trial["cluster"] % 2, "yes", "no")
    result = stratified(trial, covariates="x", subgroups="g,big", methods="mean", **design)
    for entry in result.subgroups.itertuples():
        rows = trial[trial[entry.variable] == entry.level]
        alone = stratified(rows, covariates="x", methods="mean", **design)
        assert (entry.estimate, entry.se) == pytest.approx(
            (alone.primary.estimate, alone.primary.se)
        )
        assert entry.clusters == alone.design["clusters"]
    assert list(result.interactions["test"]) == ["Hotelling", "Welch"]


def test_imputations_are_combined_by_rubins_rules():
    trial, generator = make_strata(layout=[(3, 2), (6, 4), (3, 2)]), np.random.default_rng(0)
    gone = generator.random(len(trial)) < 0.2
    sets = [
        trial.assign(m=m, y=trial["y"].mask(gone, generator.normal(3, 1, len(trial))))
        for m in (1, 2, 3)
    ]
    result = stratified(pd.concat(sets), imputation="m", cluster_covariates="z")
    each = [stratified(one, cluster_covariates="z", methods="mean").primary for one in sets]
    estimates, ses = np.array([(one.estimate, one.se) for one in each]).T
    assert result.primary.estimate == pytest.approx(estimates.mean())
    assert result.primary.se**2 == pytest.approx((ses**2).mean() + 4 / 3 * estimates.var(ddof=1))
    assert row(result, "mean_permutation", "crude")["lower"] is None
    assert row(result, "bayes_exact")["se"] == pytest.approx(result.primary.se, rel=0.3)


def test_sensitivity_tips_the_interval_and_leaves_out_each_cluster():
    trial = make_strata(layout=LARGE)
    trial["y"] = trial["y"].mask(np.arange(len(trial)) % 5 == 0)
    options = COLUMNS | {"stratum": "stratum", "prior": "half-normal:1"}
    result = paircal.sensitivity(trial, **options, primary="bayes_exact")
    shift = result.missing_tipping.set_index("arm")["shift"]["intervention"]
    filled = trial.groupby("cluster")["y"].transform("mean") + shift * trial["arm"]
    tipped = paircal.analyze(trial.assign(y=trial["y"].fillna(filled)), **options).primary
    assert min(abs(tipped.lower), abs(tipped.upper)) < 1e-8
    without = result.variations.set_index("label").loc["without cluster 5"]
    # The strata keep the allocations that they were randomized with.
    whole = result.differences["crude"]
    held = whole.moderated(whole.allocation_matrix, whole.allocations[1:])
    by_cluster = ("labels", "values", "covariance", "moderators", "stratum", "treated")
    by_cluster += ("own_variances",)
    rest = {name: np.delete(getattr(held, name), held.labels.index("5"), 0) for name in by_cluster}
    others = replace(held, **rest, common_effect=True)
    alone = exact_posterior(others, SecondLevel(parse_prior("half-normal:1")))
    assert (without["estimate"], without["se"]) == pytest.approx((alone.mean, alone.sd), 1e-6)


@pytest.mark.figures
@pytest.mark.parametrize("design", DESIGNS)
def test_a_saved_result_is_whole_and_never_speaks_of_pairs(design, tmp_path):
    trial = make_strata(family="binomial", layout=[*LARGE, (1, 1)])
    trial["y"] = trial["y"].mask((np.arange(len(trial)) % 9 == 0) | (trial["cluster"] == 34))
    options = {"covariates": "x,g", "cluster_covariates": "z", "subgroups": "g", "scale": "ratio"}
    result = paircal.sensitivity(
        trial, **COLUMNS | design | options, family="binomial", out=tmp_path
    )
    assert paircal.load(tmp_path) == result
    page = (tmp_path / "report.html").read_text("utf-8")
    assert {"forest", "pooled", "balance"} <= set(re.findall(r'<figure class="(\w+)"', page))
    captions = re.findall(r"<figcaption>(.*?)</figcaption>", page, re.DOTALL)
    for text in (str(result), report_text(result), " ".join(captions)):
        text = " ".join(text.split()).replace("matched-pair cluster randomized trials by", "")
        assert "cluster" in text
        assert not re.findall(r".{0,40}\bpair(?:s|ed|ing)?\b.{0,20}", text, re.IGNORECASE)


def test_the_permutation_plot_has_the_tests_own_p_value():
    result = stratified(make_strata(), weights="cluster-size")
    flips = result._with_exhibits().exhibits.flips
    assert flips.as_extreme.sum() + flips.less_extreme.sum() == (count := 10 * 210 * 3)
    assert flips.as_extreme.sum() / count == row(result, "mean_permutation")["p_value"]
    assert flips.observed * result.primary.estimate > 0


def test_an_outcome_of_a_plan_can_have_its_own_design(tmp_path):
    trial = make_strata()
    trial.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'data = "trial.csv"\narm = "arm"\ncluster = "cluster"\nstratum = "stratum"\n'
        '[[outcomes]]\noutcome = "y"\n[[outcomes]]\noutcome = "y"\nname = "b"\nunmatched = true\n'
    )
    results = paircal.run(tmp_path / "plan.toml", sampling=False).results
    assert_same(results["y"], stratified(trial, covariates=None))
    assert_same(results["b"], stratified(trial, covariates=None, unmatched=True))


def test_simulate_makes_strata():
    trial, truth = paircal.generate_trial(strata="2 of 1+1, 3+2", effect=0.5)
    sizes = trial.groupby(["stratum", "arm"])["cluster"].nunique()
    assert (list(sizes), truth) == ([1, 1, 1, 1, 3, 2], 0.5)
    study = paircal.simulate(strata=["5+5", "2 of 2+2"], replicates=4, workers=1, progress=False)
    assert not study.table["failed"].any()
    assert "mean_normal" not in set(study.table["method"])
    for given, words in (
        ({"strata": "7x2"}, "such as"),
        ({"strata": "3+3", "pairs": 4}, "not both"),
    ):
        with pytest.raises(paircal.InputError, match=words):
            paircal.generate_trial(**given)


def test_many_clusters_say_that_they_are_being_modelled(monkeypatch, capsys):
    trial = make_strata()
    stratified(trial, progress=True)
    assert not capsys.readouterr().err
    for module in (pooling, exhibits):
        monkeypatch.setattr(module, "SLOW_TO_MODEL", 18)
    modelled = stratified(trial, progress=True)
    said = capsys.readouterr().err
    assert "calibrated two-level models to 18 clusters" in said
    assert 'methods="mean,mean_permutation"' in said
    without = stratified(trial, progress=True, methods="mean,mean_permutation")
    stratified(trial, progress=False)
    assert not capsys.readouterr().err
    assert exhibits.exhibits_of(modelled._saved()).default_priors
    assert not exhibits.exhibits_of(without._saved()).default_priors
