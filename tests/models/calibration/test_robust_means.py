"""The robust means with missing outcomes, against their definition and against known effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import brentq
from support import analyze, make_trial, note, stratified


def by_definition(trial, family, logs):
    """Each cluster's mean in an unmatched trial, with dense matrices."""
    cluster, arm = trial["cluster"].to_numpy() - 1, trial.groupby("cluster")["arm"].first().values
    member, seen = np.eye(len(arm))[cluster], trial["y"].notna().to_numpy()
    x = np.column_stack([trial["x"], pd.get_dummies(trial["g"], drop_first=True)]).astype(float)
    model = getattr(sm.families, family.title())()
    fit = sm.GLM(trial["y"][seen], np.c_[member, x][seen], model).fit(tol=1e-13)
    linear, inverse = x @ fit.params.values[-3:], model.link.inverse
    fitted, average = fit.predict(np.c_[member, x]), member.T / member.sum(axis=0)[:, None]
    filled, w = np.where(seen, trial["y"], fitted), model.variance(fitted)
    x = x - member @ (member.T @ (x * (w * seen)[:, None]) / (member.T @ (w * seen))[:, None])
    u, means = member.T @ (x * (filled - fitted)[:, None]), average @ filled
    g = average @ (x * (w * ~seen)[:, None]) / (means[:, None] if logs else 1)
    h = np.einsum("rc,r,ri,rj->cij", member, w * seen, x, x)
    found = np.empty(len(arm))
    for own in (arm == 0, arm == 1):
        h_arm = h[own].sum(axis=0) + 3 / seen.sum() * h.sum(axis=0)
        d = np.linalg.solve(h_arm, u[own].sum(axis=0))
        z = (u - h @ d) @ np.linalg.solve(h_arm, g[own].sum(axis=0))
        moved = g @ d + z - z[own].mean()
        if logs:
            paper = np.array([(average @ inverse(a + linear)).mean() for a in fit.params[:-3]])
            found[own] = (paper * np.exp(moved))[own]
            continue
        target = (means + moved)[own].mean()
        level = brentq(
            lambda a, t=target, o=own: (average @ inverse(a + linear))[o].mean() - t, -9, 9
        )
        predicted = average @ inverse(level + linear)
        found[own] = (means + moved - predicted + predicted.mean())[own]
    return found


@pytest.mark.parametrize(
    ("family", "scale"),
    [(family, "difference") for family in ("gaussian", "binomial", "poisson")]
    + [(family, "geometric-ratio") for family in ("binomial", "poisson")],
)
def test_they_are_their_definition(family, scale):
    trial = make_trial(family=family, size=(40, 60))
    trial["y"] = trial["y"].mask((trial["x"] > 0.3) & (trial.index % 2 == 0))
    result = stratified(trial, family=family, scale=scale, unmatched=True, methods="mean")
    found = result.cluster_means.query("analysis == 'calibrated'").astype({"cluster": int})
    expected = by_definition(trial, family, scale == "geometric-ratio")
    np.testing.assert_allclose(found.sort_values("cluster")["mean"], expected, rtol=1e-6)


@pytest.mark.parametrize("scale", ["ratio", "geometric-ratio"])
def test_they_recover_the_whole_trials_effect_when_those_who_gain_most_go_missing(scale):
    generator = np.random.default_rng(3)
    trial = make_trial(pairs=20, size=(300, 400))
    trial["y"] = 1.0 * generator.poisson(np.exp(0.3 * trial["x"] * (1 + trial["arm"])))
    options = {"family": "poisson", "scale": scale, "covariates": "x", "methods": "mean"}
    whole = analyze(trial, **options).primary.estimate
    trial["y"] = trial["y"].mask((trial["x"] > 0.5) & (generator.random(len(trial)) < 0.8))
    ours, papers = (analyze(trial, **options, as_published=each).primary for each in (False, True))
    assert ours.lower < whole < ours.upper
    assert papers.upper < whole


@pytest.mark.parametrize("units", [1, 1e-6, 1e6])
def test_a_category_with_no_events_adds_nothing_to_the_missing_in_any_units(units):
    trial = make_trial(family="binomial", size=(40, 60))
    immune = trial["g"] == "c"
    trial = trial.assign(y=trial["y"] * ~immune, immune=units * immune, x=trial["x"] / units)
    options = {"family": "binomial", "covariates": "x,immune", "methods": "mean"}
    result = analyze(trial.assign(y=trial["y"].mask(immune & (trial.index % 2 == 0))), **options)
    assert "immune" in note(result, "separation")
    whole = analyze(trial, **options).primary
    assert (result.primary.estimate, result.primary.se) == pytest.approx((whole.estimate, whole.se))
