"""The caution on the paper's prior, with few pairs that differ much."""

import re

import numpy as np
import pytest
from scipy import stats
from support import ROOT, make_strata, note, row, stratified

import paircal


def pool(pairs, tau, **options):
    """Differences at a normal's quantiles, each with a standard error of 1."""
    values = stats.norm.ppf((np.arange(pairs) + 0.5) / pairs, 3, np.hypot(1, tau))
    return paircal.pool(
        values, se=np.ones(pairs), **{"sampling": False, "as_published": True} | options
    )


def cautioned(result):
    rows = result.to_dict()["estimates"]
    return {each["method"] for each in rows if "narrow_prior" in (each["caution"] or "")}


@pytest.mark.parametrize(
    ("pairs", "tau", "options", "expected"),
    [
        (4, 6, {}, True),
        (14, 6, {}, True),
        (15, 6, {}, False),
        (7, 1, {}, False),
        (4, 6, {"as_published": False}, False),
        (7, 6, {"prior": "dumouchel"}, False),
    ],
)
def test_it_needs_the_papers_prior_few_pairs_and_a_large_tau(pairs, tau, options, expected):
    assert cautioned(pool(pairs, tau, **options)) == ({"bayes_exact"} if expected else set())


def test_it_starts_where_taus_median_passes_twice_the_sampling_error():
    # With equal standard errors the shrinkage B has a gamma posterior, cut off at 1.
    for tau in np.arange(1.8, 3.2, 0.1):
        result = pool(7, tau)
        squares = 7 * result.differences["pooled"].values.var()
        shrinkage = stats.gamma(4, scale=2 / squares)
        median = shrinkage.ppf(shrinkage.cdf(1) / 2)
        assert bool(cautioned(result)) == (1 / median - 1 > 4)


@pytest.mark.parametrize("options", [{}, {"level": 0.9, "effect_prior": "normal:0,2"}])
def test_it_gives_the_interval_under_jeffreys(options):
    limits = re.search(r"interval (\S+) to (\S+)\)\.$", note(pool(5, 6, **options), "narrow_prior"))
    wider = row(pool(5, 6, prior="jeffreys", **options), "bayes_exact")
    assert list(map(float, limits.groups())) == pytest.approx(
        [wider["lower"], wider["upper"]], abs=0.05
    )


@pytest.mark.parametrize(("strata", "expected"), [(4, {"bayes_exact"}), (5, set())])
def test_outside_pairs_it_counts_contrasts(strata, expected):
    trial = make_strata(layout=[(2, 2)] * strata)
    trial["y"] += 30 * np.sin(trial.groupby(["stratum", "cluster"]).ngroup())
    assert cautioned(stratified(trial, as_published=True)) == expected


@pytest.mark.parametrize(
    ("covariates", "shown"), [("", True), ("--covariates age,baseline_physical", False)]
)
def test_the_short_terminal_has_it_only_beside_a_row_that_it_marks(command, covariates, shown):
    options = (
        "--outcome synthetic_sf36 --arm arm --pair pair --no-sampling --as-published",
        covariates,
    )
    out = command("analyze", ROOT / "docs" / "synthetic.csv", *options).out
    assert ("[narrow_prior]" in out, "bayes_exact !" in out) == (shown, shown)


@pytest.mark.parametrize(("methods", "shown"), [("mean", False), ("bayes_exact", True)])
def test_so_does_the_table_of_several_outcomes(command, methods, shown):
    options = f"--outcome synthetic_sf36,age --arm arm --pair pair --methods {methods}"
    out = command("analyze", ROOT / "docs" / "synthetic.csv", options, "--as-published").out
    assert ("[narrow_prior]" in out) == shown


@pytest.mark.sampling
def test_the_sampled_row_has_it_too_and_shares_the_note():
    result = pool(5, 6, sampling=True, progress=False)
    assert cautioned(result) == {"bayes_exact", "bayes"}
    assert [each.code for each in result.notes].count("narrow_prior") == 1
