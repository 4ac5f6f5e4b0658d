"""The interval for few events, against Newcombe's published examples and SciPy's limits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROLES, analyze, make_trial, note, row

import paircal
from paircal.models.estimators.few_events import Newcombe
from paircal.models.trial.estimand import Estimand

Z = stats.norm.ppf(0.975)


def newcombe(events, sizes, scale="difference", contrast=None, most=1.0):
    sizes = np.array(sizes, dtype=float)
    return Newcombe(events / sizes, sizes, most, Estimand.named(scale, "pairs", contrast))


@pytest.mark.parametrize(
    ("events", "sizes", "expected"),
    # Newcombe (1998), Statistics in Medicine 17, 873: method 10 in Table II.
    [
        ([48, 56], [80, 70], (0.0524, 0.3339)),
        ([3, 9], [10, 10], (0.1705, 0.8090)),
        ([0, 5], [29, 56], (-0.0381, 0.1926)),
        ([0, 10], [20, 10], (0.6791, 1.0)),
    ],
)
def test_a_difference_has_newcombes_limits(events, sizes, expected):
    assert newcombe(events, sizes).limits(Z) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("scale", ["ratio", "odds-ratio"])
@pytest.mark.parametrize("events", [[12, 3], [2, 9], [35, 57]])
def test_at_a_ratios_limit_the_difference_of_its_two_sides_just_reaches_0(events, scale):
    sizes = [40, 60]
    risks = np.array(
        [
            [k / n, *stats.binomtest(k, n).proportion_ci(method="wilson")]
            for k, n in zip(events, sizes, strict=True)
        ]
    )
    (m0, l0, u0), (m1, l1, u1) = risks if scale == "ratio" else risks / (1 - risks)
    lower, upper = newcombe(events, sizes, scale).limits(Z)
    if scale == "odds-ratio" and events[0] > 20:
        rarer = newcombe([5, 3], sizes, scale).limits(Z)
        assert (lower, upper) == pytest.approx((1 / rarer[1], 1 / rarer[0]))
    else:
        assert m1 - lower * m0 == pytest.approx(np.hypot(m1 - l1, lower * (u0 - m0)))
        assert upper * m0 - m1 == pytest.approx(np.hypot(u1 - m1, upper * (m0 - l0)))


def test_a_rates_limits_are_where_its_score_test_just_rejects():
    # With no events in the control arm, the lower limit is the other arm's and the control's upper.
    lower, upper = newcombe([0, 7], [1e9, 50], most=np.inf).limits(Z)
    for limit in (lower, upper):
        assert abs(7 - 50 * limit) / np.sqrt(50 * limit) == pytest.approx(Z, rel=1e-6)


def rare(control, intervention, pairs=8):
    """So many events in each arm, dealt in turn to its clusters of 30."""
    trial = make_trial(pairs=pairs, size=(30, 31))
    turn = trial.groupby("cluster").cumcount() * pairs + trial["pair"]
    return trial.assign(y=1.0 * (turn <= np.where(trial["arm"], intervention, control)))


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio"])
@pytest.mark.parametrize("events", [(16, 5), (16, 1), (14, 0), (0, 14), (236, 225)])
def test_the_interval_holds_newcombes_and_ends_at_no_effect_at_its_p_value(events, scale):
    options = {"family": "binomial", "scale": scale, "covariates": None, "methods": "mean"}
    found = analyze(rare(*events), **options).primary
    lower, upper = newcombe(np.array(events), [240, 240], scale).limits(Z)
    assert found.lower <= lower + 1e-12
    assert (found.upper or np.inf) >= upper - 1e-12
    at_p = analyze(rare(*events), **options, level=min(1 - found.p_value, 0.999999)).primary
    limits = np.array([at_p.lower, at_p.upper or np.inf])
    assert np.abs(limits - (scale != "difference")).min() < 1e-6
    mirror = analyze(rare(*events), **options, contrast="control-intervention").primary
    assert mirror.p_value == pytest.approx(found.p_value)


def test_with_ten_events_in_each_arm_it_is_the_paired_t():
    trial = rare(19, 10)
    result = analyze(trial, family="binomial", covariates=None)
    means = trial.groupby(["pair", "arm"])["y"].mean().unstack()
    assert result.primary.p_value == pytest.approx(stats.ttest_rel(means[1], means[0]).pvalue)
    assert row(result, "bayes_exact")["lower"] < result.primary.estimate


def test_an_arm_with_no_events_has_a_ratio_of_0_and_an_upper_limit():
    options = {"family": "binomial", "scale": "ratio"}
    assert "was 0.00 (95% CI 0.00 to 0.30" in analyze(rare(14, 0), **options).headline
    assert "was infinite (95% CI 3." in analyze(rare(0, 14), **options).headline


def test_imputations_with_no_events_in_an_arm_combine_only_if_they_all_agree():
    options = {"family": "binomial", "scale": "ratio", "covariates": None, "imputation": "m"}
    found = analyze(
        pd.concat([rare(14, 0).assign(m=1), rare(16, 0).assign(m=2)]), **options
    ).primary
    assert (found.estimate, found.lower) == (0, 0)
    assert found.upper == pytest.approx(
        newcombe(np.array([15, 0]), [240, 240], "ratio").limits(Z)[1]
    )
    with pytest.raises(paircal.InputError, match="in some imputations only"):
        analyze(pd.concat([rare(14, 0).assign(m=1), rare(14, 1).assign(m=2)]), **options)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_what_would_not_cover_is_left_out_or_refused(family):
    trial = rare(16, 5).assign(took=lambda t: t["arm"] * (t.index % 3 > 0))
    trial.loc[trial.index % 30 == 29, "y"] = np.nan
    options = ROLES | {"family": family, "sampling": False}
    result = paircal.sensitivity(trial, **options, received="took")
    assert list(result.estimates["method"]) == ["mean"]
    assert result.compliers.empty & result.missing_tipping.empty & result.sensitivity.empty
    for words in ("two-level Bayesian", "joint", "compliers", "tipping point"):
        assert words in note(result, "not_available")
    for asked in ({"methods": "bayes_exact"}, {"threshold": 0.01}, {"prior": "jeffreys"}):
        with pytest.raises(paircal.InputError, match="no two-level Bayesian result with so few"):
            paircal.analyze(trial, **options, **asked)
    with pytest.raises(paircal.InputError, match="no two-level Bayesian result with so few"):
        paircal.plot_posterior(result)
    assert row(paircal.analyze(trial, **options, as_published=True), "bayes_exact")["se"] > 0
