"""--margin: the verdict, its p-value or probability, and where they show."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import analyze, make_strata, make_trial, methods_paragraph, refusal, stratified

import paircal


def verdict(result):
    [entry] = result.to_dict()["non_inferiority"]
    return entry


def text(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(("margin", "alternative"), [(-0.5, "greater"), (0.1, "less"), (2, "less")])
def test_the_p_value_is_a_one_sided_t_tests(trial, margin, alternative):
    result = analyze(trial, covariates=None, margin=margin)
    expected = stats.ttest_1samp(result.pairs["difference"], margin, alternative=alternative).pvalue
    assert verdict(result) == pytest.approx(
        {"margin": margin, "shown": expected < 0.025, "p_value": expected, "probability": None}
    )
    turned = analyze(trial, covariates=None, margin=-margin, contrast="control-intervention")
    assert verdict(turned)["p_value"] == pytest.approx(expected)
    pooled = paircal.pool(result.pairs["difference"].tolist(), margin=margin, sampling=False)
    assert verdict(pooled)["p_value"] == pytest.approx(expected)


def rare(trial):
    return trial.assign(y=1.0 * (trial.index % 45 == 0))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda t: t, {"scale": "ratio"}),
        (lambda t: t, {"scale": "odds-ratio", "cluster_covariates": "z"}),
        (lambda t: t, {"primary": "reml"}),
        (lambda t: t, {"primary": "profile"}),
        (rare, {"covariates": None}),
        (rare, {"covariates": None, "scale": "ratio"}),
    ],
)
def test_at_an_intervals_own_limit_the_p_value_is_its_tail(change, options):
    trial, options = change(make_strata(family="binomial")), options | {"family": "binomial"}
    upper = stratified(trial, level=0.98, **options).primary.upper
    found = verdict(stratified(trial, margin=upper, **options))
    assert (found["shown"], found["p_value"]) == (True, pytest.approx(0.01, rel=1e-4))
    assert not verdict(stratified(trial, margin=upper, level=0.99, **options))["shown"]


def test_a_bayesian_primary_result_gives_the_probability_of_being_better(trial):
    lower = analyze(trial, primary="bayes_exact", level=0.999).primary.lower
    result = analyze(trial, primary="bayes_exact", margin=lower)
    assert verdict(result) == pytest.approx(
        {"margin": lower, "shown": True, "p_value": None, "probability": 0.9995}
    )
    assert "posterior probability of being above it" in text(result)


def test_a_test_with_no_interval_gives_no_verdict():
    trial = make_trial(family="binomial")
    result = analyze(
        trial, family="binomial", scale="odds-ratio", primary="mean_permutation", margin=9
    )
    assert (verdict(result)["shown"], verdict(result)["p_value"]) == (False, None)
    assert "cannot be judged" in text(result)


def test_it_stands_under_the_headline_and_on_the_forest_plot():
    trial = make_trial(family="binomial").assign(u=lambda t: 1 - t["y"])
    result = analyze(trial, family="binomial", margin=-0.3)
    assert str(result).split("\n\n")[1].startswith("Non-inferiority was shown")
    assert "above the margin of -30 percentage points" in text(result)
    assert "above a margin of -30 percentage points" in methods_paragraph(result)
    lines = paircal.plot_forest(result, Figure()).axes[0].lines
    [line] = [each for each in lines if each.get_label() == "margin"]
    np.testing.assert_array_equal(line.get_xdata(), -0.3)
    several = analyze(trial, outcome="y,u", family="binomial", margin=-0.02)
    assert "u. Non-inferiority was not shown" in " ".join(several._text(all_rows=False).split())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"margin": 0}, "worse side"),
        ({"margin": 1, "scale": "ratio"}, "worse side"),
        ({"margin": -0.1, "scale": "ratio"}, "above 0"),
        ({"margin": 5}, "give 0.05"),
        ({"margin": 0.1, "two_level_scale": "ratio", "primary": "bayes_exact"}, "on that too"),
    ],
)
def test_refusals(options, words):
    assert words in refusal(analyze, make_trial(family="binomial"), family="binomial", **options)


@pytest.mark.parametrize(
    ("margin", "contrast", "worse"),
    [
        (1, "intervention-control", "higher"),
        (-1, "intervention-control", "lower"),
        (1, "control-intervention", "lower"),
        (-1, "control-intervention", "higher"),
    ],
)
def test_it_says_which_way_the_intervention_would_be_worse(trial, margin, contrast, worse):
    result = analyze(trial, margin=margin, contrast=contrast)
    assert f"a {worse} mean with the intervention to be worse" in text(result)


def test_a_plans_margin_cannot_be_both_a_difference_and_a_ratio(tmp_path):
    make_trial(family="binomial").to_csv(tmp_path / "trial.csv", index=False)
    plan = tmp_path / "plan.toml"
    keys = (
        'data = "trial.csv"\narm = "arm"\npair = "pair"\noutcome = "y"\nfamily = "binomial"\n'
        'margin = 0.05\n[[outcomes]]\n[[outcomes]]\nname = "Relative"\nscale = "ratio"\n'
    )
    plan.write_text(keys)
    with pytest.raises(paircal.InputError, match="would be a ratio for 'Relative'"):
        paircal.run(plan, sampling=False)
    plan.write_text(keys + "margin = 1.2\n")
    found = paircal.run(plan, sampling=False).results.values()
    assert [verdict(each)["margin"] for each in found] == [0.05, 1.2]
