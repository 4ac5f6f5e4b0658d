import numpy as np
import pytest
from support import analyze, make_trial, row

from paircal.models.estimators import refits


def refitted_se(trial, **options):
    """The jackknife by its definition: a whole new analysis without each pair."""
    results = [analyze(trial[trial["pair"] != p], **options) for p in trial["pair"].unique()]
    return np.sqrt((len(results) - 1) * np.var([row(r, "mean")["estimate"] for r in results]))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_covariate_that_one_pair_varies_is_dropped_when_that_pair_is(family):
    trial = make_trial(2, family=family)
    trial["z"] = np.where(trial["pair"] == 3, np.arange(len(trial)) % 5, 0)
    options = {"family": family, "covariates": "x,z", "methods": "mean", "as_published": True}
    found = row(analyze(trial, **options), "mean")["se"]
    assert found == pytest.approx(refitted_se(trial, **options), rel=1e-7)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("pairs", [8, 60])
def test_newton_steps_keep_the_se_within_a_twentieth_of_a_percent(family, pairs, monkeypatch):
    trial = make_trial(4, pairs, family)
    trial.loc[trial["pair"] == 1, "x"] *= 4
    options = {"family": family, "methods": "mean", "as_published": True}
    found = {}
    for limit in (0, np.inf):
        monkeypatch.setattr(refits, "_ALWAYS_EXACT", limit)
        found[limit] = row(analyze(trial, **options), "mean")["se"]
    assert found[0] == pytest.approx(found[np.inf], rel=5e-4)
