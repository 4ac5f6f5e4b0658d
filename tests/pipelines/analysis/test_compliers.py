"""--received, against closed forms and against separate analyses of the outcome and of receipt."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROLES, analyze, make_strata, make_trial, note, report_text, with_triples

import paircal

ASKED = {"received": "took", "methods": "mean"}
NUMBERS = ["estimate", "se", "lower", "upper"]


def with_uptake(trial, seed=1):
    """About 70% of the intervention arm take it, and 10% of the controls; more with a high x."""
    noise = np.random.default_rng(seed).logistic(size=len(trial))
    return trial.assign(took=1.0 * (3 * trial["arm"] - 2.2 + 0.5 * trial["x"] + noise > 0))


def compliers(data, **options):
    (entry,) = analyze(data, **ASKED | options).to_dict()["compliers"]
    return entry


def test_in_plain_pairs_the_limits_are_where_a_paired_t_test_rejects(trial):
    trial = with_uptake(trial)
    found = compliers(trial, covariates=None, level=0.9)
    means = trial.groupby(["pair", "arm"])[["y", "took"]].mean().unstack()
    y, took = (means[name][1] - means[name][0] for name in ("y", "took"))
    assert found["estimate"] == pytest.approx(y.mean() / took.mean())
    assert found["se"] == pytest.approx(stats.sem(y - found["estimate"] * took) / took.mean())
    for limit in (found["lower"], found["upper"]):
        assert stats.ttest_1samp(y - limit * took, 0).pvalue == pytest.approx(0.1)
    assert found["lower"] < found["estimate"] < found["upper"]
    shares = [found["uptake_control"], found["uptake_intervention"]]
    assert shares == pytest.approx(means["took"].mean().tolist())
    counts = [found["received_control"], found["received_intervention"]]
    assert counts == trial.groupby("arm")["took"].sum().tolist()


@pytest.mark.parametrize("design", ["pair", "stratum", "unmatched"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "cluster-size", "cluster_covariates": "z", "population": "people"},
        {"weights": "participants", "covariates": None, "cluster_covariates": "z"},
        {"imputation": "m", "cluster_covariates": "z"},
    ],
)
def test_taking_a_limit_times_receipt_from_the_outcome_leaves_an_effect_at_the_limit(
    design, options
):
    if design == "pair":
        trial = with_triples(make_trial(pairs=9)).assign(z=lambda t: np.sin(t["cluster"]))
    else:
        trial = make_strata()
        options = options | {"pair": None, design: "stratum" if design == "stratum" else True}
    trial = with_uptake(trial).assign(people=lambda t: 50 + t["cluster"] % 7 * 20)
    trial["y"] = trial["y"].mask((trial.index % 9 == 0) | (trial["cluster"] == 10))
    if "imputation" in options:
        sets = (
            with_uptake(trial, m).assign(m=m, y=lambda t: t["y"] + t["took"]) for m in (1, 2, 3)
        )
        trial = pd.concat(sets, ignore_index=True)
    result = analyze(trial, **ASKED, **options)
    (found,), t = result.to_dict()["compliers"], stats.t.ppf(0.975, result.design["df"])

    def net_of(effect):
        net = trial.assign(y=trial["y"] - effect * trial["took"])
        return analyze(net, methods="mean", **options).primary

    lower, at_estimate, upper = (net_of(found[name]) for name in ("lower", "estimate", "upper"))
    ratios = [each.estimate / each.se for each in (lower, at_estimate, upper)]
    assert ratios == pytest.approx([t, 0, -t], abs=1e-8)
    assert found["se"] == pytest.approx(at_estimate.se / found["uptake"])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_uptake_is_a_gaussian_analysis_of_the_rows_with_an_outcome(family):
    trial = with_uptake(make_trial(family=family))
    gone = trial.index % 5 == 0
    trial["y"] = trial["y"].mask(gone)
    result = analyze(trial, family=family, **ASKED)
    of_receipt = analyze(trial.assign(y=trial["took"].mask(gone)), methods="mean")
    (found,) = result.to_dict()["compliers"]
    assert found["uptake"] == pytest.approx(of_receipt.primary.estimate)
    assert found["estimate"] * found["uptake"] == pytest.approx(result.primary.estimate)
    assert result.primary == analyze(trial, family=family, methods="mean").primary
    for unread in (np.nan, 9):
        other = trial.assign(took=trial["took"].mask(gone, unread))
        assert compliers(other, family=family) == found


def test_if_everyone_complies_it_is_the_primary_result(trial):
    result = analyze(trial.assign(took=trial["arm"].map({0: "No", 1: "Yes"})), **ASKED)
    expected = [vars(result.primary)[name] for name in NUMBERS]
    assert result.compliers.loc[0, NUMBERS].tolist() == pytest.approx(expected)


def test_the_contrast_turns_the_effect_and_not_the_uptake(trial):
    trial = with_uptake(trial)
    found = compliers(trial)
    turned = compliers(trial.sample(frac=1, random_state=1), contrast="control-intervention")
    mirrored = {"estimate": -found["estimate"], "lower": -found["upper"], "upper": -found["lower"]}
    assert turned == pytest.approx(found | mirrored)


def test_rows_of_counts_equal_the_rows_that_they_sum():
    trial = with_uptake(make_trial(family="binomial"))
    counts = trial.groupby(["pair", "cluster", "arm", "g", "took"])["y"].agg(y="sum", n="size")
    counts, options = counts.reset_index(), {"family": "binomial", "covariates": "g"}
    assert compliers(counts, trials="n", **options) == pytest.approx(compliers(trial, **options))
    options["family"] = "poisson"
    rates, rows = compliers(counts, exposure="n", **options), compliers(trial, **options)
    assert [rates[name] for name in NUMBERS] == pytest.approx([rows[name] for name in NUMBERS])


def test_receipt_can_be_recorded_in_another_round(trial):
    trial = with_uptake(trial).assign(id=lambda t: t.index)
    rounds = pd.concat([trial.assign(wave=1, y=0), trial.assign(wave=2, took=np.nan)])
    assert compliers(rounds, id="id", time="wave", at=2) == pytest.approx(compliers(trial))


def test_weak_or_reversed_uptake_is_a_warning(trial):
    few = trial.assign(took=(trial["cluster"] == 2) & (trial["x"] > 0))
    result = analyze(few, **ASKED)
    assert result.compliers[["lower", "upper"]].isna().all(axis=None)
    assert "too weak" in note(result, "weak_uptake")
    result = analyze(trial.assign(took=trial["pair"] % 2), **ASKED)
    assert result.compliers[NUMBERS].isna().all(axis=None)
    assert "no effect among compliers" in note(result, "weak_uptake")
    assert "Among compliers" in str(result)
    result = analyze(with_uptake(trial).assign(took=lambda t: 1 - t["took"]), **ASKED)
    assert "wrong sign" in note(result, "reversed_uptake")


def test_the_terminal_and_the_methods_give_the_assumptions(trial):
    trial = with_uptake(trial)
    trial["y"] = trial["y"].mask(trial.index < 5)
    trial["took"] = trial["took"].mask(trial.index < 5)
    result = paircal.sensitivity(trial, **ROLES, **ASKED, prior="dumouchel", sampling=False)
    assert f"{result.compliers['uptake_intervention'][0]:.1%}" in str(result)
    assert " ".join(str(result).split()).count("spillover within a cluster") == 1
    assert " ".join(report_text(result).split()).count("spillover within a cluster") == 2


@pytest.mark.parametrize(
    ("took", "options", "words"),
    [
        (lambda t: t["took"] + 1, {}, r"must be 1 for .* has 2\. Make such a column with"),
        (lambda t: t["took"].map({0: "no", 1: "some"}), {}, "holds 'no' and 'some'"),
        (lambda t: t["took"].where(t["arm"] == 1), {}, "is missing in .* rows where 'y' is not"),
        (np.nan, {}, "is missing in .* Fill it in"),
        (0, {}, "no one with an outcome received"),
        (lambda t: t["took"], {"scale": "ratio"}, "gives a difference"),
        (lambda t: t["took"], {"covariates": "x,took"}, "cannot also be a covariate"),
        (0, {"received": "arm"}, "both name the column 'arm'"),
    ],
)
def test_what_cannot_be_used_is_refused(took, options, words):
    trial = with_uptake(make_trial(family="poisson")).assign(took=took)
    with pytest.raises(paircal.InputError, match=words):
        analyze(trial, **ASKED | options)
