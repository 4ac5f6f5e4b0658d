"""Values that R computed: pinned from synthetic trials, and from real ones where present."""

import numpy as np
import pytest
from support import FROM_R, REFERENCE, SHARED, assert_agrees, needs_shared, note, row, run_check

import paircal

COLUMNS = {"arm": "arm", "pair": "pair", "cluster": "clinic", "sampling": False}
# These values are for the paper's definitions.
COLUMNS |= {"as_published": True}


@pytest.mark.parametrize("name", FROM_R["calibrated"])
def test_calibration_matches_glm_sandwich_and_metafor(name):
    case = FROM_R["calibrated"][name]
    result = paircal.analyze(
        REFERENCE / "synthetic_trial.csv",
        **COLUMNS,
        **case["options"],
        two_level_scale="difference",
    )
    pairs = result.pairs.query("analysis == 'calibrated'")
    np.testing.assert_allclose(pairs[["mean_control", "mean_intervention"]], case["means"], 1e-8)
    covariance = np.array(case["covariance"])
    found = result.differences["calibrated"].matrix
    np.testing.assert_allclose(found, covariance, atol=1e-6 * covariance.max())
    mean = row(result, "mean")
    if "scale" in case["options"]:
        mean["estimate"] = np.log(mean["estimate"])
    assert_agrees(mean, case["mean"], 1e-8)
    assert_agrees(row(result, "ml"), case["ml"], 1e-4)


def test_crude_rows_and_design_checks_match_r():
    expected = FROM_R["crude"]
    options = COLUMNS | {"outcome": "synthetic_score", "covariates": "age"}
    result = paircal.analyze(REFERENCE / "synthetic_trial.csv", **options)
    np.testing.assert_allclose(result.differences["crude"].variances, expected["variances"], 1e-9)
    for method in ("mean", "ml", "reml"):
        assert_agrees(row(result, method, "crude"), expected[method], 1e-8)
    assert_agrees(result.heterogeneity.iloc[0], expected["heterogeneity"], 1e-8)
    assert_agrees(result.predictions.iloc[0], expected["prediction"], 1e-8)
    assert result.dependence["r_squared"][0] == pytest.approx(expected["r_squared"])
    assert result.balance["t"][0] == pytest.approx(expected["age_t_in_pair_1"])
    assert result.design["icc"] == pytest.approx(expected["icc"])


def test_rubins_rules_match_mice():
    options = COLUMNS | FROM_R["calibrated"]["gaussian"]["options"]
    result = paircal.analyze(REFERENCE / "synthetic_imputed.csv", imputation=".imp", **options)
    assert_agrees(row(result, "mean"), FROM_R["imputed"], 1e-8)
    assert "3 imputations" in note(result, "imputed")
    assert "Imputation 0" in note(result, "imputed")


def check(*words):
    return run_check(SHARED / "check", "--reference", *words)


@needs_shared
@pytest.mark.one_stack
@pytest.mark.parametrize("cases", ["cases default", "cases published"])
def test_real_trials_match_r(cases):
    done = check(*cases.split())
    assert done.returncode == 0, done.stdout + done.stderr
