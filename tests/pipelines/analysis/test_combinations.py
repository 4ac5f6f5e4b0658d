"""Seeded mixes of options, where two ways to the same number must agree."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROLES, analyze, assert_agrees, make_trial, note, row, with_triples

import paircal

NUMBERS = ("estimate", "lower", "upper", "p_value")


def messy_case(seed):
    """Binary outcomes with gaps, triples, a lost pair, a lost control and a pair with one arm."""
    generator = np.random.default_rng(seed)
    trial = with_triples(make_trial(seed, 14, "binomial", (40, 60)))
    lost = trial["cluster"].isin([10, 1002]) | (generator.random(len(trial)) < 0.1)
    trial = trial.assign(y=trial["y"].mask(lost), z=np.sin(trial["cluster"]))
    trial = trial[(trial["cluster"] != 28) & ((trial["cluster"] != 13) | (trial["g"] != "b"))]
    choices = {
        "covariates": [None, "x"],
        "cluster_covariates": [None, "z"],
        "as_published": [False, True],
        "scale": ["difference", "ratio", "odds-ratio", "geometric-ratio"],
        "weights": ["pairs", "clusters", "participants", "cluster-size"],
        "contrast": ["intervention-control", "control-intervention"],
    }
    options = {name: each[generator.integers(len(each))] for name, each in choices.items()}
    return trial, options | {"family": "binomial", "methods": "mean"}


@pytest.mark.parametrize("seed", range(10))
def test_a_subgroups_row_is_the_analysis_where_that_level_holds(seed):
    trial, options = messy_case(seed)
    result = analyze(trial, **options, subgroups="g")
    for entry in result.to_dict()["subgroups"]:
        alike = {"covariates": None, "cluster_covariates": None}
        alike = alike if entry["analysis"] == "crude" else {}
        where = f"g == '{entry['level']}'"
        if entry["estimate"] is None:
            with pytest.raises(paircal.InputError, match="a geometric ratio is badly biased"):
                analyze(trial, **options, where=where)
            continue
        alone = analyze(trial, **options | alike, where=where)
        assert_agrees(entry, {name: row(alone, "mean")[name] for name in NUMBERS})
        counts = [entry["participants_control"], entry["participants_intervention"]]
        assert counts == alone.arms["participants"].tolist()[:2]
        assert entry["pairs"] == alone.design["pairs"]


@pytest.mark.parametrize("seed", range(10, 18))
def test_the_extremes_are_the_analysis_of_the_filled_in_trial(seed):
    trial, options = messy_case(seed)
    result = paircal.sensitivity(trial, **ROLES, **options, sampling=False)
    assert len(result.missing_extremes) == 2
    for arm, extreme in enumerate(result.to_dict()["missing_extremes"]):
        filled = analyze(trial.assign(y=trial["y"].fillna(1.0 * (trial["arm"] == arm))), **options)
        assert filled.design["pairs"] == result.design["pairs"] + 1
        assert_agrees(extreme, {name: row(filled, "mean")[name] for name in NUMBERS})
    randomized = trial[trial["pair"] != 14]
    shares = randomized["y"].isna().groupby(randomized["arm"]).mean()
    np.testing.assert_allclose(result.missing_tipping["missing_share"], shares)


@pytest.mark.parametrize(
    "options", [{}, {"cluster_covariates": "x"}, {"weights": "cluster-size", "scale": "ratio"}]
)
def test_each_imputation_is_tested_and_the_scores_are_combined(options):
    trial, generator = make_trial(5, pairs=8), np.random.default_rng(1)
    options = options | {"methods": "mean,mean_permutation,ml_permutation"}
    noises = generator.normal(9, 0.3, (4, 17))
    sets = [trial.assign(m=m, y=trial["y"] + n[trial["cluster"]]) for m, n in enumerate(noises, 1)]
    result = analyze(pd.concat(sets), imputation="m", **options)
    each_set = [analyze(part, **options) for part in sets]
    for method in ("mean_permutation", "ml_permutation"):
        rows = [row(each, method) for each in each_set]
        signs = [np.sign(r["estimate"] - (r["scale"] == "ratio")) for r in rows]
        scores = signs * stats.norm.isf([r["p_value"] / 2 for r in rows])
        b = (1 + 1 / 4) * scores.var(ddof=1)
        expected = 2 * stats.t.sf(abs(scores.mean()) / np.sqrt(1 + b), 3 * (1 + 1 / b) ** 2)
        found = row(result, method)
        assert (found["p_value"], found["lower"]) == (pytest.approx(expected), None)
    assert "no interval" in note(result, "imputed")
