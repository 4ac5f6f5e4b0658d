"""The report's sentences say what was done, and nothing else."""

import math
import re
from dataclasses import replace

import pytest
from support import ROLES, analyze, make_trial, methods_paragraph, report_page, row

import paircal


@pytest.fixture
def trial():
    trial = make_trial(pairs=9, family="poisson")
    return trial.assign(beds=trial["cluster"] ** 2 % 17, region=trial["pair"] % 2)


def edited(result, part, **values):
    """The result as it would be with other values in one of its parts."""
    content = result._saved()
    return paircal.Result(replace(content, **{part: replace(getattr(content, part), **values)}))


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        (0.5, ["gained", "50% lower", "4.0 times"]),
        (1.25, ["lost", "25% higher"]),
        (1, ["as it was"]),
    ],
)
def test_calibrations_gain_is_its_own_and_not_that_of_adjusting(trial, ratio, words):
    result = analyze(trial, cluster_covariates="beds")
    changed = edited(result, "unadjusted", se=row(result, "mean", "crude")["se"] * ratio)
    (sentence,) = re.findall(r">Calibration (?:gained|lost|left).*", report_page(changed))
    assert all(word in sentence for word in words)


def test_adjustings_cost_counts_the_lost_degree_of_freedom(trial):
    result = analyze(trial, covariates=None, cluster_covariates="beds", scale="ratio")
    before, after = (row(result, "mean", name)["se"] for name in ("crude", "adjusted"))
    # qt(0.975, 7) and qt(0.975, 8), from R.
    change = after * 2.364624 / (before * 2.306004) - 1
    (sentence,) = re.findall(r">Adjusting for the cluster.*", report_page(result))
    assert f"{abs(change):.0%} {'wider' if change > 0 else 'narrower'} than the crude" in sentence
    assert not math.isclose(change, after / before - 1, abs_tol=0.01)


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"covariates": None, "methods": "mean"},
            ["8 degrees of freedom"],
            ["calibrat", "Bayesian", "PyMC", "two-level", "Fogarty", "tipping", "category"],
        ),
        (
            {"covariates": ["x", "beds"], "as_is": "beds"},
            ["regression on x with"],
            ["beds", "Fogarty"],
        ),
        (
            {"covariates": None, "formula": "bs(x, df=3) + I(beds + 1) + g", "as_is": "beds"},
            ["Its terms included bs(x, df=3) + g."],
            ["beds"],
        ),
        (
            {"covariates": None, "cluster_covariates": ["beds", "region"]},
            ["cluster-level beds following Fogarty (2018)", "7 degrees", "moderators"],
            ["region", "calibrat", "jackknife"],
        ),
        (
            {"cluster_covariates": "beds"},
            ["regression on x and g", "pseudo-values", "holding the calibrated means fixed"],
            ["8 degrees"],
        ),
        (
            {"family": "poisson", "scale": "geometric-ratio"},
            ["ratio of the geometric means", "log scale", "for the log geometric mean ratio"],
            ["mean of the pair differences"],
        ),
        ({"weights": "cluster-size"}, ["Hájek"], ["mean of the pair differences", "equally"]),
        ({"as_published": True}, ["refitting the calibration", "by their precision"], ["robust"]),
        ({}, ["model-robust", "as the estimand does", "scaled to the data"], ["refitting"]),
        ({"subgroups": "g"}, ["Interaction with g was tested by Hotelling"], ["Welch"]),
        ({"subgroups": "region"}, ["Interaction with region was tested by Welch"], ["Hotelling"]),
        ({"within_variance": "pooled"}, ["variance, pooled over the trial"], []),
        ({}, ["the variance within each cluster"], ["pooled over"]),
        ({"where": "x > -1"}, ["restricted to the rows for which x > -1"], []),
    ],
)
def test_the_methods_paragraph(trial, options, said, unsaid):
    text = methods_paragraph(analyze(trial, **options))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_the_tipping_point_is_claimed_only_for_the_arm_that_has_one(trial):
    trial.loc[:3, "y"] = None
    assert "tipping" not in methods_paragraph(analyze(trial))
    varied = methods_paragraph(paircal.sensitivity(trial, **ROLES, sampling=False))
    assert "shifted those of the control arm" in varied
    assert "as an event" not in varied
