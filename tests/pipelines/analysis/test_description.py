"""The baseline, balance and flow tables against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from support import analyze, make_trial, row

from paircal.pipelines.analysis.prepared_run import prepare_rows
from paircal.pipelines.results.tables import Dependence


@pytest.fixture(scope="module")
def small():
    """Two synthetic pairs, with four participants in each cluster."""
    unit = np.repeat(np.arange(4), 4)
    trial = pd.DataFrame({"pair": unit // 2, "arm": unit % 2, "cluster": unit})
    trial["x"] = [1, 2, 3, 4, 3, 5, 7, 9, 2, 2, 4, np.nan, 1, 1, 1, 5]
    trial["g"] = list("aaab" + "abbb" + "aabb" + "abab")
    return trial.assign(y=np.random.default_rng(1).normal(size=16))


def test_the_baseline_table(small):
    baseline = (
        analyze(small).baseline.fillna({"level": ""}).set_index(["covariate", "level", "arm"])
    )
    control, intervention = (baseline.loc["x", "", arm] for arm in ("control", "intervention"))
    assert list(control[["n", "missing", "mean"]]) == pytest.approx([7, 1, 18 / 7])
    assert control["sd"] == pytest.approx(((54 - 18**2 / 7) / 6) ** 0.5)
    assert list(intervention[["n", "missing", "mean", "sd"]]) == pytest.approx(
        [8, 0, 4, (64 / 7) ** 0.5]
    )
    assert list(baseline.loc["g", "b", "control"][["count", "share"]]) == [3, 3 / 8]
    assert list(baseline.loc["g", "b", "intervention"][["count", "share"]]) == [5, 5 / 8]


@pytest.mark.parametrize(("contrast", "sign"), [(None, 1), ("control-intervention", -1)])
def test_effect_sizes_and_odds_ratios(small, contrast, sign):
    balance = analyze(small, contrast=contrast).balance
    # In the first pair the means are 2.5 and 6, and the sums of squares 5 and 20.
    first = balance.query("covariate == 'x'").iloc[0]
    assert first["effect_size"] == pytest.approx(sign * 3.5 / (25 / 6) ** 0.5)
    assert first["t"] == pytest.approx(sign * 3.5 / (25 / 12) ** 0.5)
    odds_ratios = balance.query("level == 'b'")["odds_ratio"]
    assert list(odds_ratios) == pytest.approx([((3.5 / 1.5) / (1.5 / 3.5)) ** sign, 1])


def test_the_flow_starts_before_any_row_is_left_out():
    trial = make_trial(family="poisson", size=(10, 11)).assign(years=1.0)
    trial.loc[[0, 1, 10], ["y", "years"]] = 0
    trial.loc[20, "pair"] = np.nan
    trial.loc[30, "y"] = np.nan
    flow = analyze(trial, family="poisson", exposure="years").flow.set_index("step")
    by_arm = flow[["participants_control", "participants_intervention"]]
    assert by_arm.T.to_dict("list") == {
        "in the data": [70, 70],
        "with an exposure": [68, 69],
        "in the two arms": [68, 69],
        "with a pair": [67, 69],
        "in complete pairs": [67, 69],
        "with an outcome": [67, 68],
    }
    assert flow["reason"].dropna().to_dict() == {
        "with an exposure": "'years' is 0 or empty",
        "with a pair": "no pair",
        "with an outcome": "the outcome is missing",
    }


def test_an_analysis_keeps_its_terms(trial):
    roles = {
        "outcome": "y",
        "arm": "arm",
        "pair": "pair",
        "covariates": "x,g",
        "as_published": True,
    }
    crude, calibrated = prepare_rows(trial, roles).analyses
    assert (crude.primary, calibrated.primary) == (False, True)
    differences = crude.estimator.differences.values
    expected = (differences - differences.mean()) / np.sqrt(7 * 6)
    np.testing.assert_allclose(crude.estimator.comparison.terms, expected)
    without = [
        row(analyze(trial[trial["pair"] != p], as_published=True), "mean")["estimate"]
        for p in range(1, 8)
    ]
    expected = (np.mean(without) - without) * np.sqrt(6 / 7)
    np.testing.assert_allclose(calibrated.estimator.comparison.terms, expected)


def test_a_misspelt_column_is_refused():
    with pytest.raises(TypeError, match="r_sqared"):
        Dependence(analysis="crude", r_sqared=1, p_value=1)
