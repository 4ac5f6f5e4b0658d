"""Large synthetic trials must show what their scenario says."""

import numpy as np
import pytest
from support import analyze, row

import paircal
from paircal.models.simulation.performance import performance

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
@pytest.mark.parametrize("weights", ["pairs", "participants"])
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
