"""Kaplan–Meier curves and pseudo-values, against SciPy and against numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

from paircal.models.trial.censoring import Censoring
from paircal.models.trial.survival import ArmCurves, KaplanMeier

# From R's survival 3.5.3, on `censored_by_x(200, 1)` with scaled columns and the events made 0.001
# earlier: coxph(Surv(time, censored) ~ ridge(x1, x2, theta = 1, scale = FALSE)), and its basehaz.
COX_SLOPES, COX_AT_1 = np.array([0.73076465, -0.27448563]), 0.92068090


def by_definition(time, event, cluster, weight_at, horizon, area):
    """Each cluster's estimate. Its curve falls by its arm's hazard once it has no one at risk."""
    steps, estimates = np.unique(time[event & (time <= horizon)]), []
    for own in (cluster == each for each in np.unique(cluster)):
        hazards = []
        for at in steps:
            weight = weight_at(at) * (own if (time[own] >= at).any() else 1)
            hazards.append(weight[event & (time == at)].sum() / weight[time >= at].sum())
        survival = np.cumprod([1, *(1 - np.array(hazards))])
        estimates.append(survival @ np.diff([0, *steps, horizon]) if area else survival[-1])
    return np.array(estimates)


def curves_of(time, event, cluster, weight, horizon, area):
    own = [cluster == each for each in np.unique(cluster)]
    clusters = [KaplanMeier.of(time[rows], event[rows], weight[rows]) for rows in own]
    return ArmCurves(KaplanMeier.of(time, event, weight), clusters, horizon, area)


@pytest.mark.parametrize("area", [False, True])
def test_pseudo_values_are_the_estimate_plus_its_derivatives(area):
    generator, carried_on = np.random.default_rng(1), 0
    # Few distinct times make ties, at 0 and at the horizon too, and curves that fall to 0.
    for size in [1, 1, 2, 2, 3, 4, 8] * 4:
        cluster, people = np.repeat(np.arange(4), size), 4 * size
        time, event = generator.integers(0, 6, people) / 2, generator.random(people) < 0.6
        weight, horizon = generator.uniform(0.2, 3, people), generator.choice([1, 1.7, 2.5])
        time[0], shares = 2.5, generator.dirichlet(np.full(4, 5))
        estimates, *moved = (
            by_definition(time, event, cluster, lambda at, w=weight + step: w, horizon, area)
            for step in [0, *np.eye(people) * 1e-5, *np.eye(people) * -1e-5]
        )
        derivatives = np.subtract(moved[:people], moved[people:]) @ shares / 2e-5
        expected = (
            estimates[cluster] + (np.bincount(cluster, weight) / shares)[cluster] * derivatives
        )
        curves = curves_of(time, event, cluster, weight, horizon, area)
        np.testing.assert_allclose(curves.pseudo_values(shares), expected, atol=1e-6)
        carried_on += sum(curve.ends_before(horizon) for curve in curves.clusters)
    assert carried_on > 10


def censored_by_x(people, digits):
    generator = np.random.default_rng(2)
    x = np.array([generator.normal(size=people), generator.random(people) < 0.4])
    lost, until = generator.exponential(np.exp([-0.8 * x[0] + 0.5 * x[1], -0.7 * x[0]]))
    return np.minimum(lost, until).round(digits), until <= lost, x


def test_the_model_of_censoring_is_coxphs():
    time, event, x = censored_by_x(200, 1)
    found = Censoring.fit(KaplanMeier.of(time, event, np.ones(200)), x, 1.5)
    standard = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, ddof=1, keepdims=True)
    np.testing.assert_allclose(np.log(found.risks), COX_SLOPES @ standard, atol=1e-5)
    assert found.cumulative[np.searchsorted(found.times, 1, "right")] == pytest.approx(
        COX_AT_1, 1e-5
    )


@pytest.mark.parametrize("area", [False, True])
@pytest.mark.parametrize(("digits", "error"), [(1, 1e-12), (6, 1e-4)])
def test_a_weighted_curve_weighs_each_person_at_each_time(area, digits, error):
    time, event, x = censored_by_x(900, digits)
    cluster = np.repeat(np.arange(6), [400, 400, 88, 4, 4, 4])
    time[-4:], event[-4:] = 0.2, False
    curves = curves_of(time, event, cluster, np.ones(900), 1.5, area)
    model = Censoring.fit(curves.arm, x, 1.5)

    def weight_at(at):
        return np.exp(np.minimum(model.cumulative[(model.times < at).sum()] * model.risks, 3))

    expected = by_definition(time, event, cluster, weight_at, 1.5, area)
    np.testing.assert_allclose(model.weighted(curves).estimates, expected, atol=error)
    assert np.abs(expected - curves.estimates)[:2].min() > 0.01


def test_the_curve_is_scipys():
    generator = np.random.default_rng(1)
    time, event = generator.exponential(size=200).round(1), generator.random(200) < 0.6
    curve, at = KaplanMeier.of(time, event, np.ones(200)), np.arange(40) / 10
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(at)
    np.testing.assert_allclose(curve.survival(at), expected)
    assert curve.followed(at).tolist() == [(time >= each).sum() for each in at]
