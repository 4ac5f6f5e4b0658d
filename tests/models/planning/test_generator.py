"""Large synthetic trials must show what their scenario says."""

import numpy as np
import pytest
from scipy import stats
from support import analyze, row

import paircal
from paircal.models.planning.performance import performance
from paircal.pipelines.spec.scenario_options import ScenarioKeys

HARD = {
    "cluster_size_cv": 0.7,
    "covariate_r2": 0.15,
    "imbalance": 0.5,
    "curvature": 0.6,
    "slope_sd": 0.3,
}
HARD |= {"effect_sd": 0.3, "effect_by_size": 0.4, "covariates": 2, "matching_correlation": 0.4}
FAMILIES = [
    {"baseline": 5.0},
    {"family": "binomial", "baseline": 0.3},
    {"family": "poisson", "baseline": 2},
]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("weights", ["pairs", "participants", "cluster-size"])
def test_the_true_effect_is_the_populations(family, weights):
    differences = []
    for seed in range(12):
        trial, truth = paircal.generate_trial(
            seed=seed, pairs=4000, cluster_size=8, effect=0.1, weights=weights, **family, **HARD
        )
        rows = trial.groupby("cluster").mean() if weights == "pairs" else trial
        differences.append(rows.groupby("arm")["synthetic_outcome"].mean().diff()[1])
    error = np.std(differences, ddof=1) / 12**0.5
    assert np.mean(differences) == pytest.approx(truth, abs=4 * error)
    assert truth == pytest.approx(0.1) if weights == "pairs" else truth > 0.1 + 8 * error


@pytest.mark.parametrize("family", FAMILIES)
def test_the_baseline_and_icc_are_on_the_outcomes_scale(family):
    keys = {"pairs": 3000, "cluster_size": 40, "icc": 0.15, "covariate_r2": 0.2, "imbalance": 0.5}
    trial, _ = paircal.generate_trial(**keys, **family)
    options = {"outcome": "synthetic_outcome", "covariates": None, "methods": "mean"}
    assert analyze(trial, **options).design["icc"] == pytest.approx(0.15, abs=0.012)
    assert trial["synthetic_outcome"].mean() == pytest.approx(family["baseline"], rel=0.03)


def test_calibration_removes_the_variance_that_the_scenario_says():
    keys = {"cluster_size": 20, "icc": 0.2, "sd": 2, "covariate_r2": 0.5, "imbalance": 0.7}
    trial, _ = paircal.generate_trial(
        pairs=4000, matching_correlation=0.25, missing_outcomes=0.1, **keys
    )
    result = analyze(trial, outcome="synthetic_outcome", covariates="x1", methods="mean")
    assert trial["synthetic_outcome"].isna().mean() == pytest.approx(0.1, abs=0.005)
    for analysis, variance in (("crude", 0.15 + 0.8 / 18), ("calibrated", 0.15 * 0.3 + 0.4 / 18)):
        assert 4000 * row(result, "mean", analysis)["se"] ** 2 == pytest.approx(
            8 * variance, rel=0.07
        )


@pytest.mark.parametrize(
    "family",
    [
        {"baseline": 14.0},
        {"family": "binomial", "baseline": 0.4},
        {"family": "poisson", "baseline": 2},
    ],
)
@pytest.mark.parametrize("weights", ["pairs", "cluster-size"])
def test_a_geometric_ratios_truth_is_that_of_the_clusters_true_means(family, weights, monkeypatch):
    # With each outcome replaced by its expectation, a cluster's mean is near its true one.
    distribution = ScenarioKeys(**family).scenario.distribution
    monkeypatch.setattr(distribution, "draw", lambda generator, mean, residual: mean)
    keys = HARD | family | {"effect_sd": 0.8, "effect": 0.1, "weights": weights}
    found = []
    for seed in range(6):
        trial, truth = paircal.generate_trial(
            seed=seed, pairs=2000, cluster_size=60, scale="geometric-ratio", **keys
        )
        means, sizes = (
            trial.groupby("cluster")["synthetic_outcome"].agg(["mean", "size"]).to_numpy().T
        )
        sizes = sizes ** (weights != "pairs")
        found += [np.diff(np.average(np.log(means).reshape(-1, 2), 0, sizes.reshape(-1, 2)))[0]]
    error = stats.sem(found)
    assert np.mean(found) == pytest.approx(np.log(truth), abs=4 * error)
    ratio = paircal.generate_trial(scale="ratio", **keys)[1]
    assert distribution.linear or np.log(ratio / truth) > 8 * error


def test_a_geometric_ratio_of_log_normal_rates_has_its_closed_form():
    keys = {"family": "poisson", "baseline": 2, "effect": 1, "effect_sd": 0.5}
    truth = paircal.generate_trial(**keys, covariate_r2=0.2, scale="geometric-ratio")[1]
    assert truth == pytest.approx(1.5 * np.exp(-(0.5**2) / 2))


def test_cluster_covariates_explain_their_share_and_change_nothing_else():
    keys = {"pairs": 5000, "cluster_size": 4, "icc": 0.999, "matching_correlation": 0.5}
    plain = paircal.generate_trial(**keys)[0]
    keys |= {"cluster_covariates": 3, "cluster_covariate_r2": 0.6}
    trial = paircal.generate_trial(**keys)[0]
    assert trial.drop(columns=["z1", "z2", "z3"]).equals(plain)
    means = trial.groupby("cluster")[["z1", "z2", "z3", "synthetic_outcome"]].mean().to_numpy()
    np.testing.assert_allclose(np.cov(means[:, :3].T), np.eye(3), atol=0.05)
    within_pairs = np.corrcoef((means[1::2] - means[::2]).T)
    np.testing.assert_allclose(within_pairs[3, :3] ** 2, 0.2, atol=0.03)
    skewed = paircal.generate_trial(**keys, cluster_covariate_skew=4)[0]
    spread = stats.linregress(trial["z1"], np.log(skewed["z1"])).slope
    assert stats.lognorm(spread).stats("s") == pytest.approx(4)


def test_performance_and_its_monte_carlo_errors_against_closed_forms():
    generator, count = np.random.default_rng(0), 40_000

    def replicates(estimate):
        absent = np.full(count, np.nan)
        return np.column_stack([estimate, estimate - 1.96, estimate + 1.96, np.ones(count), absent])

    results, reference = (
        replicates(generator.normal(0.1, 1, count)),
        replicates(generator.normal(0, 2, count)),
    )
    results[:100, 1:3] = np.nan
    found = performance(results, 0.0, 0.95, reference)
    assert found["failed"] == 100
    expected = {"bias": (0.1, 1), "coverage": (0.9489, 0.2202), "rejection": (0.0511, 0.2202)}
    expected |= {"variance_ratio": (0.25, 0.5), "se_ratio": (1, 0.5**0.5)}
    for name, (value, sd) in expected.items():
        assert found[name] == pytest.approx(value, abs=4 * sd / 200), name
        assert found[f"{name}_mcse"] == pytest.approx(sd / 200, rel=0.05), name
