"""Kaplan–Meier curves and pseudo-values, against SciPy and against numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.survival import KaplanMeier, reaches_horizon


def by_definition(time, event, weight, horizon, restricted_mean):
    steps = np.unique(time[event & (time <= horizon)])
    hazards = [weight[event & (time == at)].sum() / weight[time >= at].sum() for at in steps]
    survival = np.cumprod([1, *(1 - np.array(hazards))])
    return survival @ np.diff([0, *steps, horizon]) if restricted_mean else 1 - survival[-1]


@pytest.mark.parametrize("restricted_mean", [False, True])
def test_pseudo_values_are_the_estimate_plus_its_derivatives(restricted_mean):
    generator = np.random.default_rng(1)
    # Few distinct times make ties, at 0 and at the horizon too, and curves that fall to 0.
    for people in [1, 1, 2, 2, 3, 3, 4, 5, 8, 30] * 5:
        time, event = generator.integers(0, 6, people) / 2, generator.random(people) < 0.6
        weight, horizon = generator.uniform(0.2, 3, people), generator.choice([1, 1.7, 2.5, 3])
        estimate, *moved = (
            by_definition(time, event, weight + step, horizon, restricted_mean)
            for step in [0, *np.eye(people) * 1e-5, *np.eye(people) * -1e-5]
        )
        derivatives = np.subtract(moved[:people], moved[people:]) / 2e-5
        found = KaplanMeier.of(time, event, weight).pseudo_values(horizon, restricted_mean)
        np.testing.assert_allclose(found, estimate + weight.sum() * derivatives, atol=1e-7)


def test_the_curve_is_scipys():
    generator = np.random.default_rng(1)
    time, event = generator.exponential(size=200).round(1), generator.random(200) < 0.6
    curve, at = KaplanMeier.of(time, event, np.ones(200)), np.arange(40) / 10
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(at)
    np.testing.assert_allclose(curve.survival(at), expected)
    assert curve.followed(at).tolist() == [(time >= each).sum() for each in at]


def test_a_curve_reaches_the_horizon_or_ends_in_events_alone():
    time = np.array([1, 5, 1, 4, 1, 4, 4, 4], dtype=float)
    event = np.array([1, 0, 0, 1, 1, 0, 1, 0], dtype=bool)
    found = reaches_horizon(time, event, GroupIndex(np.full(4, 2)), 5)
    assert found.tolist() == [True, True, False, False]
