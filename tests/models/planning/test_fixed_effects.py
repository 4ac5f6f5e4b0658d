import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.formula.api import glm

import paircal
from paircal.models.planning.alternatives import fit_alternative
from paircal.models.trial.scales import SCALES


def columns(trial):
    return {name: values.to_numpy() for name, values in trial.items()}


@pytest.mark.parametrize("group", ["cluster", "pair"])
@pytest.mark.parametrize(
    ("family", "baseline", "scale"),
    [
        ("gaussian", 1e3, "difference"),
        ("binomial", 0.1, "odds-ratio"),
        ("poisson", 0.1, "ratio"),
        ("poisson", 2, "geometric-ratio"),
    ],
)
def test_absorbing_the_pairs_equals_an_indicator_for_each(family, baseline, scale, group):
    keys = {"pairs": 20, "cluster_size": 10, "cluster_size_cv": 0.6, "missing_outcomes": 0.1}
    trial, _ = paircal.generate_trial(
        **keys, family=family, baseline=baseline, cluster_covariates=1
    )
    found = fit_alternative(f"fixed_by_{group}", columns(trial), SCALES[scale], 0.95)
    rows = trial.dropna()
    rows = rows[rows.groupby("pair")["synthetic_outcome"].transform("max") > 0]
    assert (rows["pair"].nunique() < 20) == (baseline == 0.1), "some pairs have no events"
    model = glm(
        "synthetic_outcome ~ arm + x1 + z1 + C(pair)",
        rows,
        family=getattr(sm.families, family.title())(),
    )
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": rows[group]}, use_t=True, tol=1e-12)
    np.testing.assert_allclose(
        [found.estimate, found.se, found.lower, found.upper],
        [fit.params["arm"], fit.bse["arm"], *fit.conf_int().loc["arm"]],
        rtol=1e-6,
    )


def test_clustering_by_cluster_halves_the_variance_of_equal_clusters():
    trial = columns(paircal.generate_trial(pairs=500, cluster_size=100, covariates=0)[0])
    by_cluster, by_pair = (
        fit_alternative(name, trial, SCALES["difference"], 0.95).se
        for name in ("fixed_by_cluster", "fixed_by_pair")
    )
    assert (by_cluster / by_pair) ** 2 == pytest.approx(0.5 * (1000 / 999) / (500 / 499))


def test_an_arm_with_no_events_has_no_ratio():
    trial = columns(paircal.generate_trial(family="poisson", baseline=1)[0])
    trial["synthetic_outcome"] = trial["synthetic_outcome"] * trial["arm"]
    assert fit_alternative("fixed_by_pair", trial, SCALES["ratio"], 0.95).estimate is None
