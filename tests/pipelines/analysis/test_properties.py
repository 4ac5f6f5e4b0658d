"""Order, labels, units and signs must act as the mathematics says."""

import json
import re

import numpy as np
import pytest
from support import (
    UNSAMPLED,
    analyze,
    assert_same,
    make_differences,
    make_trial,
    note,
    numbers,
    row,
)

import paircal

FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("pairs", [7, 45])
def test_row_order_and_labels_change_nothing(family, pairs):
    trial = make_trial(pairs, pairs, family)
    renamed = trial.sample(frac=1, random_state=1).assign(
        pair=lambda t: "site " + (t["pair"] * 37 % 101).astype(str),
        cluster=lambda t: -t["cluster"],
        arm=lambda t: t["arm"].map({0: "usual care", 1: "Guided"}),
        g=lambda t: t["g"].map({"a": "z", "b": "y", "c": "x"}),
    )
    other = analyze(renamed, family=family, covariates=["g", "x"])
    assert_same(analyze(trial, family=family), other)


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e-30, 1e30])
def test_the_outcomes_units_scale_the_results(trial, unit):
    scaled = analyze(trial.assign(y=(trial["y"] + 1000) * unit))
    factors = np.array([unit, unit, unit, unit, unit**2, 1])
    np.testing.assert_allclose(numbers(scaled) / factors, numbers(analyze(trial)), 1e-6, 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e7)])
def test_a_covariates_units_change_nothing(family, unit, origin):
    trial = make_trial(family=family)
    moved = trial.assign(x=trial["x"] * unit + origin)
    assert_same(analyze(trial, family=family), analyze(moved, family=family))


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio"])
def test_the_other_contrast_mirrors_every_row(scale):
    trial, options = make_trial(family="binomial"), {"family": "binomial", "scale": scale}
    usual, other = (
        analyze(trial, **options),
        analyze(trial, **options, contrast="control-intervention"),
    )
    assert_same(other, analyze(trial, **options, control=1, intervention=0, as_is="arm"))
    expected = numbers(usual)[:, [0, 2, 1, 3, 4, 5]]
    ratio = (usual.estimates["scale"] != "difference").to_numpy()[:, None]
    expected[:, :3] = np.where(ratio, 1 / expected[:, :3], -expected[:, :3])
    np.testing.assert_allclose(numbers(other), expected, rtol=1e-6)
    assert "control − intervention" in other.headline.replace("÷", "−")


def test_adding_an_effect_shifts_every_interval(trial):
    shifted = analyze(trial.assign(y=trial["y"] + 5 * trial["arm"]))
    expected = numbers(analyze(trial))[:, :5] + [5, 5, 5, 0, 0]
    np.testing.assert_allclose(numbers(shifted)[:, :5], expected, rtol=1e-6)


def test_the_level_reaches_every_interval(trial):
    narrow, wide = (analyze(trial, level=level) for level in (0.8, 0.95))
    for table in ("estimates", "predictions", "pair_effects"):
        inner, outer = (getattr(r, table).dropna(subset="lower") for r in (narrow, wide))
        assert (inner["lower"] > outer["lower"]).all()
        assert (inner["upper"] < outer["upper"]).all()
    assert "80% CI" in narrow.headline


def test_the_seed_reaches_the_sampled_sign_flips():
    given = make_differences(pairs=50, tau=5)
    first, again, other = (
        paircal.pool(given.values, covariance=given.matrix, methods=UNSAMPLED, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.to_json() == again.to_json()
    for method in ("mean_permutation", "ml_permutation"):
        assert row(first, method)["p_value"] != row(other, method)["p_value"]


def test_so_many_pairs_that_the_flips_overflow():
    values = np.random.default_rng(0).normal(0.05, 1, 1100)
    result = paircal.pool(
        values, se=np.ones(1100), methods="mean,mean_permutation,ml_permutation", permutations=1999
    )
    for method in ("mean_permutation", "ml_permutation"):
        expected = row(result, "mean")["p_value"]
        assert row(result, method)["p_value"] == pytest.approx(expected, abs=0.04)
    assert "1,999 draws" in note(result, "monte_carlo")


def irregular_trial(seed):
    """A tiny or broken trial, with options to match."""
    generator = np.random.default_rng(seed)
    pick = lambda *options: options[generator.integers(len(options))]  # noqa: E731
    family = pick(*FAMILIES)
    trial = make_trial(seed, pick(2, 3, 4, 6, 12), family, pick((1, 3), (1, 8), (4, 20)))
    for name in ("y", "x", "g", "pair", "arm"):
        trial[name] = trial[name].mask(generator.random(len(trial)) < pick(0, 0, 0.05, 0.4))
    if pick(0, 1):
        trial["y"] *= generator.random(len(trial)) < pick(0.1, 0.5)
    if pick(0, 0, 1):
        trial["pair"] = trial["pair"].clip(lower=2)
    trial["z"] = pick(trial["x"] * 2, trial["cluster"], trial["y"] > 0, trial["x"] ** 9, 1)
    trial["time"] = generator.uniform(0.01, 3, len(trial))
    options = {
        "family": family,
        "covariates": pick("x", "x,g", "z", "x,g,z"),
        "scale": pick("difference", "difference", "ratio", "odds-ratio"),
        "weights": pick("pairs", "participants"),
        "exposure": pick(None, "time") if family == "poisson" else None,
        "prior": pick("uniform-shrinkage", "uniform", "jeffreys", "half-normal:1"),
    }
    # By default most of these trials have no Bayesian method, and refuse a prior for one.
    return trial, options | pick({"as_published": True}, {"prior": None})


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_irregular_trials_give_numbers_or_our_own_error(first):
    finished = 0
    for seed in range(first, first + 50):
        trial, options = irregular_trial(seed)
        try:
            result = analyze(trial, **options, as_is=list(trial))
        except paircal.InputError:
            continue
        finished += 1
        content = json.loads(result.to_json())
        assert content["primary"]["estimate"] is not None or "infinite" in result.headline, seed
        codes = {each["code"] for each in content["notes"]}
        assert content["primary"]["lower"] is not None or codes & {"no_variation", "no_jackknife"}
        assert "–" not in result.headline, seed
        if result.design["family"] == "binomial":
            assert not re.search(r"-[\d.]+%", result.headline), seed
            differences = result.estimates.query("scale == 'difference'")[["lower", "upper"]]
            assert not (differences.abs() > 1).any(axis=None), seed
        for each in content["estimates"]:
            assert each["p_value"] is None or 0 <= each["p_value"] <= 1, seed
            if None not in (each["lower"], each["estimate"], each["upper"]):
                assert each["lower"] <= each["upper"], seed
        assert "nan" not in str(result).split(), seed
    assert finished >= 15
