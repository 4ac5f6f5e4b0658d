"""Strata that treat different shares of their clusters, and arms of different size and spread."""

import numpy as np
import pytest
from support import make_strata, make_trial, note, row, stratified

import paircal

TWO_LEVEL = ("ml", "profile", "reml", "bayes_exact")
CRUDE = {"covariates": None, "within_variance": "pooled"}


def cautions(result, code):
    marked = result.estimates["caution"].fillna("").str.contains(code)
    return set(result.estimates["method"][marked])


@pytest.mark.parametrize("contrast", ["intervention-control", "control-intervention"])
def test_with_clusters_of_one_size_the_two_level_rows_give_the_average_clusters_effect(contrast):
    trial = make_strata(layout=[(6, 6), (9, 2), (2, 2), (2, 4)], size=(20, 21))
    trial["y"] += trial["arm"] * trial["stratum"] ** 2
    trial.loc[trial["stratum"] == 3, "y"] -= 8 * trial["arm"]
    result = stratified(trial, **CRUDE, methods=["mean", *TWO_LEVEL], contrast=contrast)
    for method in TWO_LEVEL:
        assert row(result, method)["estimate"] == pytest.approx(result.primary.estimate)
    assert "3 different shares" in note(result, "effect_by_allocation")
    assert not cautions(result, "common_effect")


def test_the_allocations_go_with_cluster_covariates_and_are_saved(tmp_path):
    columns = {"outcome": "y", "arm": "arm", "stratum": "stratum", "cluster": "cluster"}
    trial = make_strata(layout=[(4, 4), (6, 2)])
    result = paircal.sensitivity(trial, **columns, cluster_covariates="z", sampling=False)
    result.save(tmp_path)
    saved = paircal.load(tmp_path).differences
    assert saved["adjusted"].allocations == ("1/4", "1/2")
    assert saved["adjusted"].allocation_matrix.shape == (16, 1)
    assert saved["crude"] == result.differences["crude"]
    (without,) = result.variations.query("kind == 'without_covariate'")["estimate"]
    assert without == pytest.approx(row(result, "bayes_exact", "crude")["estimate"])


def test_too_few_clusters_keep_one_effect_and_are_marked():
    result = stratified(make_strata(layout=[(1, 1), (2, 1)]), **CRUDE, methods=["mean", *TWO_LEVEL])
    assert cautions(result, "common_effect") == set(TWO_LEVEL)
    assert not note(
        stratified(make_strata(layout=[(1, 1), (3, 1)]), **CRUDE, methods=["mean", *TWO_LEVEL]),
        "common_effect",
    )


def test_arms_with_as_many_clusters_are_not_marked_whatever_their_spread():
    trial = make_trial(pairs=10)
    trial["y"] += 5 * trial["arm"] * np.sin(trial["cluster"])
    assert not note(
        stratified(trial, **CRUDE, methods=["mean", *TWO_LEVEL], unmatched=True), "unequal_spread"
    )
