"""The stratified design against closed forms, and against its definition written out in full."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import assert_agrees, make_strata, make_trial, row, stratified

from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.reassignment import reassign
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.links import IDENTITY, LOG, LOGIT
from paircal.pipelines.analysis.prepared_run import prepare_rows

COLUMNS = {"outcome": "y", "arm": "arm", "stratum": "stratum", "cluster": "cluster"}


def clusters_of(trial):
    return trial.groupby("cluster").agg(
        stratum=("stratum", "first"),
        arm=("arm", "first"),
        y=("y", "mean"),
        z=("z", "first"),
        size=("y", "size"),
    )


def test_unmatched_it_has_welchs_standard_error():
    trial = make_strata(layout=[(12, 4)])
    means = [each["y"] for _, each in clusters_of(trial).groupby("arm")]
    welch = stats.ttest_ind(means[1], means[0], equal_var=False)
    result = stratified(trial, covariates=None, unmatched=True)
    found = row(result, "mean")
    assert found["estimate"] == pytest.approx(means[1].mean() - means[0].mean())
    assert found["estimate"] / found["se"] == pytest.approx(welch.statistic)
    # Welch's formula for the df, with the two variances taken as equal.
    assert result.design["df"] == pytest.approx((1 / 12 + 1 / 4) ** 2 / (1 / 144 / 11 + 1 / 16 / 3))


def test_with_equal_arms_reml_is_the_analysis_of_variance():
    trial = make_strata(layout=[(3, 3)] * 4, size=(20, 21))
    clusters = clusters_of(trial)
    columns = np.column_stack([clusters["arm"], np.eye(4)[clusters["stratum"] - 1]])
    fit, squares = np.linalg.lstsq(columns, clusters["y"])[:2]
    se = np.sqrt(squares[0] / 19 * np.linalg.inv(columns.T @ columns)[0, 0])
    result = stratified(trial, covariates=None, within_variance="pooled", methods="reml")
    upper = fit[0] + stats.t.ppf(0.975, 19) * se
    assert_agrees(row(result, "reml"), {"estimate": fit[0], "se": se, "upper": upper})


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("weights", ["pairs", "clusters", "participants", "cluster-size"])
@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio", "geometric-ratio"])
def test_the_primary_row_is_its_definition(scale, weights, adjusted):
    trial = make_strata(family="binomial", size=(30, 90))
    c = clusters_of(trial)
    arm, count = c["arm"].to_numpy(), len(c)
    k = c.groupby("stratum")["y"].transform("size").to_numpy()
    pi = c.groupby(["stratum", "arm"])["y"].transform("size").to_numpy() / k
    mean_size = c.groupby("stratum")["size"].transform("mean").to_numpy()
    a = {
        "pairs": 1 / k,
        "clusters": 1,
        "participants": mean_size,
        "cluster-size": c["size"].to_numpy(),
    }
    same = arm[:, None] == arm
    v = a[weights] / pi / (same @ (a[weights] / pi))
    r = count * pi * v

    def values(mu, g=lambda m: m, slope=lambda m: 1):
        m = same @ (v * mu)
        return g(m) + slope(m) * r * (mu - m)

    y = c["y"].to_numpy()
    u = {
        "difference": values(y),
        "ratio": values(y, np.log, lambda m: 1 / m),
        "odds-ratio": values(y, logit, lambda m: 1 / (m - m * m)),
        "geometric-ratio": values(np.log(y)),
    }[scale]
    x = np.column_stack([arm, np.eye(3)[c["stratum"] - 1]])
    if adjusted:
        x = np.column_stack([x, values(c["z"].to_numpy())])
    solver = np.linalg.solve(x.T @ (x / pi[:, None]), x.T / pi)
    rest = np.eye(count) - x @ solver
    big_a = rest @ (r[:, None] * (np.eye(count) - same * v))
    f = solver[0] * r / np.linalg.norm(big_a, axis=1)
    g = np.outer(f, f) * (big_a @ big_a.T)

    options = {"scale": scale, "weights": weights, "cluster_covariates": "z" if adjusted else None}
    result = stratified(trial, family="binomial", covariates=None, methods="mean", **options)
    effect = result.primary.estimate if scale == "difference" else np.log(result.primary.estimate)
    assert effect == pytest.approx(solver[0] @ u, rel=1e-10)
    assert result.primary.se == pytest.approx(np.linalg.norm(f * (rest @ u)), rel=1e-10)
    assert result.design["df"] == pytest.approx(np.trace(g) ** 2 / np.trace(g @ g), rel=1e-10)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("variance", ["own", "pooled"])
@pytest.mark.parametrize("published", [False, True])
def test_on_plain_pairs_every_shared_crude_row_is_the_paired_one(family, variance, published):
    shared = ["mean", "mean_permutation", "ml", "profile", "reml", "bayes_exact"]
    trial = make_trial(pairs=9, family=family).assign(stratum=lambda d: d["pair"])
    options = {"covariates": None, "family": family, "within_variance": variance}
    options |= {"methods": shared, "as_published": published}
    by_stratum = stratified(trial, **options)
    by_pair = stratified(trial, **options, stratum=None, pair="pair")
    assert list(by_stratum.estimates["method"]) == shared
    for table in ("estimates", "heterogeneity", "predictions"):
        ours, theirs = (getattr(each, table) for each in (by_stratum, by_pair))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("own_sizes", [False, True])
def test_the_permutation_test_is_that_of_listing_every_assignment(own_sizes):
    generator = np.random.default_rng(3)
    stratum, arm = np.repeat([0, 1, 2], [5, 4, 3]), np.array([0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 0, 1])
    assignment = Assignment(("a", "b", "c"), stratum, arm)
    values = generator.normal(100 + 2 * stratum + arm)
    importance = generator.uniform(1, 4, 12) if own_sizes else 1.0 + stratum
    weights = importance / assignment.arm_share

    def p_value(values):
        carried = importance * (values - np.average(values, weights=importance))

        def statistic(treated):
            share = (np.bincount(stratum, treated) / np.bincount(stratum))[stratum]
            pi, x = (
                np.where(treated, share, 1 - share),
                np.column_stack([treated, np.eye(3)[stratum]]),
            )
            solver = np.linalg.solve(x.T @ (x / pi[:, None]), x.T / pi)
            rest = np.eye(12) - x @ solver
            terms = solver[0] / np.linalg.norm(rest, axis=1) * (rest @ carried)
            return abs(solver[0] @ carried) / np.linalg.norm(terms)

        choices = (combinations(np.flatnonzero(stratum == s), n) for s, n in enumerate((3, 2, 1)))
        every = [np.isin(np.arange(12), np.concatenate(each)) for each in product(*choices)]
        return np.mean([statistic(each) >= statistic(arm == 1) - 1e-11 for each in every])

    found = reassign(assignment, values, weights, None, 0)
    assert len(found.statistics) == 10 * 6 * 3
    assert found.p_value == p_value(values)
    assert reassign(assignment, values, weights, 20_000, 1).p_value == pytest.approx(
        found.p_value, abs=0.01
    )
    if not own_sizes:
        for limit, outwards in zip(found.interval(0.9), (-1e-6, 1e-6), strict=True):
            assert p_value(values - (limit - outwards) * arm) > 0.1
            assert p_value(values - (limit + outwards) * arm) <= 0.1


@pytest.mark.parametrize("link", [IDENTITY, LOG, LOGIT])
@pytest.mark.parametrize("spread", [0, 0.5, 6])
def test_a_few_nodes_stand_in_for_many_levels(link, spread):
    levels = np.random.default_rng(0).uniform(-2 - spread, -2 + spread, 200)
    nodes, weights = link.spanning(levels)
    shifts = np.linspace(-12, 12, 97)
    assert len(nodes) < 70
    np.testing.assert_allclose(
        weights @ link.invert(nodes[:, None] + shifts),
        link.invert(levels[:, None] + shifts),
        rtol=1e-12,
        atol=1e-12,
    )


def test_in_a_large_stratum_each_cluster_is_averaged_over_every_row():
    data = make_strata(layout=[(45, 40), (1, 2)], family="binomial")
    given = COLUMNS | {"covariates": "x,g", "family": "binomial"}
    trial = prepare_rows(data, given).primary.trials[0]
    found, assignment = calibrate(trial), trial.assignment
    effects = found.fit.slopes @ trial.covariates
    for cluster in np.flatnonzero(~trial.at_limit):
        rows = trial.by_stratum.places(assignment.stratum[cluster])
        risks = expit(found.fit.intercepts[cluster] + effects[rows])
        x = trial.covariates[:, rows] - found.fit.centres[:, [cluster]]
        # Each cluster of the stratum has the same share of the mix.
        mix = 1 / trial.by_cluster.spread(trial.by_cluster.lengths * assignment.in_stratum)[rows]
        assert found.means[cluster] == pytest.approx(risks @ mix, abs=1e-12)
        np.testing.assert_allclose(
            found.slope_jacobian[:, cluster], (x * risks * (1 - risks)) @ mix, atol=1e-11
        )
