"""Notes that no other test raises, and where a note's severity puts it."""

import sys

import pandas as pd
import pytest
from support import ROLES, analyze, make_trial, note, report_page

import paircal
from paircal.pipelines.analysis.sensitivity import leave_out

QUICK = {"draws": 100, "tune": 100, "chains": 2, "progress": False}


def test_a_warning_stands_under_the_headline_and_other_notes_last(trial):
    result = analyze(trial.assign(size=3, y=trial["y"].mask(trial.index == 0)), population="size")
    severities = {each["code"]: each["severity"] for each in result.to_dict()["notes"]}
    assert (severities["small_population"], severities["missing_outcomes"]) == ("warning", "info")
    for shown in (str(result), result._repr_html_(), report_page(result)):
        places = [
            shown.index(words)
            for words in (
                "In 14 of 14",
                "estimate<" if "<p>" in shown else "estimate ",
                "is missing for",
            )
        ]
        assert places == sorted(places)


@pytest.mark.parametrize(
    ("change", "options", "code", "words"),
    [
        ({"n": 99}, {"population": "n", "covariates": None}, "unused_population", "nothing"),
        ({"cluster": lambda t: t["arm"]}, {}, "cluster_ids", "numbered within each"),
        ({"arm": lambda t: t["arm"].mask(t.index < 2)}, {}, "dropped_rows", "2 participants"),
        ({}, {"weights": "participants"}, "not_available", "no two-level Bayesian result"),
    ],
)
def test_notes_on_the_data(trial, change, options, code, words):
    assert words in note(analyze(trial.assign(**change), **options), code)


def test_counts_of_whole_clusters_are_noted():
    result = analyze(make_trial(family="poisson", size=(1, 2)), family="poisson", covariates=None)
    assert "Poisson variation" in note(result, "cluster_counts")
    assert result.design["cluster_counts"]


def test_standard_errors_that_follow_the_differences_flag_the_two_level_rows():
    result = paircal.pool(
        [1, 2, 3, 4, 5, 6], se=[1, 2.1, 3, 3.9, 5, 6], methods="mean,reml,bayes_exact"
    )
    assert "R² 1.00" in note(result, "dependence")
    cautions = result.estimates.set_index("method")["caution"].fillna("")
    assert cautions.tolist() == ["", "dependence", ""]


def test_parts_of_a_sensitivity_analysis_that_were_not_run(trial, monkeypatch):
    equal = paircal.sensitivity([1, 3, 2, 5], se=[1] * 4, sampling=False)
    assert "unequal" in note(equal, "no_dependence_model")
    assert "Student-t" in note(equal, "not_sampled")
    monkeypatch.setattr(leave_out, "_MOST_PAIRS_REFITTED", 5)
    many = paircal.sensitivity(trial, **ROLES, covariates="x", sampling=False)
    assert "without refitting" in note(many, "leave_out")


def test_what_a_plan_for_a_trial_rests_on(trial, monkeypatch):
    stated = paircal.power(
        8, cluster_size=20, icc=0.05, family="binomial", baseline=0.3, covariates=1
    )
    assert "explain nothing" in note(stated, "no_covariates")
    assert "few events" in note(stated, "normal_approximation")
    assert "7 pairs" in note(paircal.power(8, pilot=analyze(trial)), "pilot")
    monkeypatch.setitem(sys.modules, "mixedlm", None)
    keys = {"replicates": 2, "baseline": 9, "scale": "ratio", "workers": 1, "progress": False}
    study = paircal.simulate(**keys)
    assert "pip install" in note(study, "not_installed")
    assert "log scale" in note(study, "log_scale")


@pytest.mark.sampling
@pytest.mark.one_stack
def test_notes_on_sampled_models(trial):
    outlier = {"data": [0, 0.1, -0.1, 0.2, 0, 30], "se": [1] * 6, "methods": "bayes"} | QUICK
    assert "largest deviation" in note(paircal.pool(**outlier, prior="half-normal:0.1"), "poor_fit")
    assert "improper" in note(paircal.pool(**outlier, prior="uniform"), "improper_prior")
    options = {"covariates": None, "sampling": True, "methods": "joint", "prior": "dumouchel"}
    assert "does not reach" in note(analyze(trial, **options | QUICK), "joint_prior")


@pytest.mark.sampling
@pytest.mark.one_stack
def test_the_verdict_on_a_borderline_trial_is_the_exact_one():
    table = paircal.guided_care()
    values, priors = table["calibrated_difference"] + 0.41, ["uniform-shrinkage", "half-normal:3.7"]
    options = {"se": list(table["calibrated_se"]), "prior": priors, "as_published": True}
    exact = paircal.sensitivity(list(values), **options, sampling=False)
    sampled = paircal.sensitivity(list(values), **options, **QUICK)
    assert sampled.sensitivity.equals(exact.sensitivity)
    assert "The conclusion changes with the prior" in sampled.conclusion.sentence
    assert "pooled/half-normal:3.7" in sampled.posteriors
    assert "Student-t" in note(sampled, "borderline")


def test_series_are_never_paired_against_their_indexes():
    table = pd.DataFrame({"yi": [1, 4, 2], "vi": [3, 1, 2]})
    with pytest.raises(paircal.InputError, match="different indexes"):
        paircal.pool(table["yi"], variance=table["vi"].sort_values(), sampling=False)
    with pytest.raises(paircal.InputError, match="its name suggests variances"):
        paircal.pool(table["yi"], se=table["vi"], sampling=False)


def test_a_plot_and_a_filter_name_the_cause_to_a_python_user(trial):
    with pytest.raises(paircal.InputError, match="no usable standard errors"):
        paircal.plot_posterior(paircal.pool([1, 4, 2], sampling=False))
    with pytest.raises(paircal.InputError, match="Give `subgroups`"):
        paircal.plot_subgroups(analyze(trial))
    with pytest.raises(paircal.InputError, match="`where` takes text"):
        analyze(trial, where=trial["x"] > 0)


def test_the_short_terminal_leaves_out_a_note_on_rows_that_it_hides(command, tmp_path):
    pd.DataFrame({"d": [1, 1.1, 0.9], "s": 2}).to_csv(tmp_path / "t.csv")
    words = ["pool", tmp_path / "t.csv", "--estimate d --se s --no-sampling --as-published"]
    assert "tau2_zero" not in command(*words).out
    assert "tau2_zero" in command(*words, "--all-rows").out


def test_a_pilots_note_says_what_was_changed(trial):
    result = paircal.power(8, pilot=analyze(trial), cluster_size=50)
    assert "`cluster_size` is 50" in note(result, "pilot")
