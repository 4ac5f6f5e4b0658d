"""Randomizing in strata or unmatched, under a constraint, and the analysis that honours it."""

import hashlib
import json
import math
from fractions import Fraction
from itertools import combinations, count, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import SHARED, methods_paragraph, needs_shared, note, refusal, rerun_command, row

import paircal
from paircal.models.estimators.constrained import other_allocations
from paircal.models.estimators.reassignment import reassign
from paircal.models.trial.allocations import Constraint, standardised
from paircal.models.trial.assignment import Assignment
from paircal.pipelines.allocation.rule import treated_clusters

pytestmark = pytest.mark.filterwarnings("ignore::paircal.models.support.errors.PaircalWarning")
SEED = "a seed for these synthetic clusters"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clusters(sizes=(12,), seed=0):
    generator, total = np.random.default_rng(seed), sum(sizes)
    return pd.DataFrame(
        {
            "id": [f"C{number:02}" for number in range(total)],
            "site": np.repeat([f"s{at}" for at in range(len(sizes))], sizes),
            "rate": generator.normal(20, 4, total).round(2),
            "kind": np.resize(["town", "city", "village"], total),
        }
    )


def randomize(data, **options):
    return paircal.randomize(data, **{"cluster": "id", "seed": SEED} | options)


def by_the_rule(seed, listed, share, column="site"):
    """The manual's rule, written afresh."""
    treated = []
    for label, members in listed.groupby(column)["id"] if column else [("", listed["id"])]:
        u = Fraction(int(hashlib.sha256(f"{seed}\n\n{label}".encode()).hexdigest()[:16], 16), 2**64)
        order = sorted(members, key=lambda c: hashlib.sha256(f"{seed}\n{c}".encode()).hexdigest())
        treated += order[: math.floor(len(order) * share + u)]
    return listed["id"].isin(treated).to_numpy()


def score(listed, treated):
    values = np.column_stack(
        [listed["rate"], listed["kind"] == "town", listed["kind"] == "village"]
    )
    gaps = values[treated].mean(axis=0) - values[~treated].mean(axis=0)
    return (gaps**2 / values.var(axis=0, ddof=1)).sum()


def halves(total):
    return [np.isin(range(total), some) for some in combinations(range(total), total // 2)]


def is_treated(allocation):
    return (allocation["arm"] == "intervention").to_numpy()


def people(listed, seed=1):
    rows = listed.loc[listed.index.repeat(4), ["id", "rate"]].reset_index(drop=True)
    noise = np.random.default_rng(seed).normal(size=len(rows))
    return pd.DataFrame({"id": rows["id"], "y": 0.4 * rows["rate"] + noise})


def analyze(data, **options):
    defaults = {"outcome": "y", "allocation": "a", "sampling": False, "progress": False}
    return paircal.analyze(data, **defaults | options)


@pytest.mark.parametrize(("ratio", "share"), [(None, Fraction(1, 2)), ("2:1", Fraction(2, 3))])
def test_the_rule_in_strata_and_unmatched_whatever_the_row_order(ratio, share):
    listed = clusters((3, 5, 4, 7))
    for seed in "abcdef":
        found = randomize(listed[::-1], stratum="site", ratio=ratio, seed=seed)[::-1]
        assert (is_treated(found) == by_the_rule(seed, listed, share)).all()
        found = randomize(listed, unmatched=True, ratio=ratio, seed=seed)
        assert (is_treated(found) == by_the_rule(seed, listed, share, None)).all()


@pytest.mark.parametrize("ratio", [(1, 1), (2, 1), (2, 3)])
def test_each_cluster_gets_the_intervention_at_the_stated_rate(ratio):
    strata = {"a": list("ABC"), "b": list("DEFGH"), "c": list("IJKL")}
    draws = [treated_clusters(str(seed), strata, ratio) for seed in range(4000)]
    for label in "ABCDEFGHIJKL":
        times = sum(label in each for each in draws)
        assert stats.binomtest(times, 4000, ratio[0] / sum(ratio)).pvalue > 0.01 / 36


def test_a_constraint_takes_the_first_seed_that_passes_the_quantile():
    listed = clusters()
    cutoff = np.quantile([score(listed, each) for each in halves(12)], 0.2)
    tries = (by_the_rule(f"{SEED}:{n}", listed, Fraction(1, 2), None) for n in count(1))
    expected = next(each for each in tries if score(listed, each) <= cutoff + 1e-12)
    options = {"unmatched": True, "balance_on": "rate,kind", "keep": 0.2}
    found = randomize(listed, out="a", **options)
    assert (is_treated(found) == expected).all()
    assert json.loads(Path("a/allocation.json").read_text())["cutoff"] == pytest.approx(cutoff)
    assert found.attrs["score"] == pytest.approx(score(listed, expected))
    assert found.attrs["balance"][0]["control"] == pytest.approx(listed["rate"][~expected].mean())
    assert paircal.randomize(verify="a").attrs["cutoff"] == found.attrs["cutoff"]
    other_units = listed.assign(rate=1e6 - 1e-3 * listed["rate"])[::-1]
    assert (is_treated(randomize(other_units, **options)[::-1]) == expected).all()
    bars = paircal.plot_scores(found, Figure()).axes[0].containers
    assert [sum(each.datavalues) for each in bars] == [186, 924 - 186]


def test_odd_strata_are_scored_with_either_number_treated():
    listed = clusters((5, 7))
    every = map(np.array, product([False, True], repeat=12))
    possible = [e for e in every if e[:5].sum() in (2, 3) and e[5:].sum() in (3, 4)]
    found = randomize(listed, stratum="site", balance_on="rate,kind").attrs
    assert found["scored"] == len(possible) == 1400
    assert found["cutoff"] == pytest.approx(np.quantile([score(listed, e) for e in possible], 0.1))


def test_many_clusters_are_scored_on_a_fixed_sample():
    """For one normal column, a score is 4/K times a χ² with one df."""
    listed = clusters((100,))
    one, other = (randomize(listed, unmatched=True, balance_on="rate", seed=s).attrs for s in "ab")
    assert (one["scored"], one["sampled"], one["cutoff"]) == (100_000, True, other["cutoff"])
    assert one["cutoff"] == pytest.approx(0.04 * stats.chi2.ppf(0.1, 1), rel=0.08)


@needs_shared
def test_the_colorado_counties_have_cvcrands_cutoff():
    found = paircal.randomize(
        SHARED / "data" / "colorado_counties.csv",
        cluster="county",
        unmatched=True,
        balance_on="location,in_registry,up_to_date,hispanic,income_band",
    )
    assert 16 * found.attrs["cutoff"] == pytest.approx(7.638, abs=5e-4)


def notes_of(allocation):
    return {each["code"]: each["message"] for each in allocation.attrs["notes"]}


def test_clusters_that_a_constraint_links_are_named():
    listed = clusters((14,)).assign(large=[1, 1] + [0] * 12, same=3)
    found = notes_of(randomize(listed, unmatched=True, balance_on="large,same"))
    assert "nearly never puts 'C00' with 'C01'." in found["linked_clusters"]
    assert "'same'" in found["unused_variable"]
    outlier = clusters((15,)).assign(rate=[900, *range(14)])
    found = notes_of(randomize(outlier, unmatched=True, ratio="2:1", balance_on="rate"))
    assert "'C00' in the control arm" in found["linked_clusters"]
    pairs = clusters((2,) * 12)
    assert "linked_clusters" not in notes_of(randomize(pairs, pair="site", balance_on="rate"))


def test_a_stratum_that_can_get_one_arm_is_named():
    assert (
        "'s0'."
        in notes_of(randomize(clusters((2, 3)), stratum="site", ratio="2:1"))["small_strata"]
    )


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda c: c.assign(site=["far"] + ["s"] * 11), "--stratum site", "'far' has only 'C00'"),
        (lambda c: c.assign(site=[None] + ["s"] * 11), "--stratum site", "cluster 'C00'"),
        (
            lambda c: c.assign(rate=[*range(5), None, *range(6)]),
            "--unmatched --balance-on rate",
            "'C05'",
        ),
        (lambda c: c, "--unmatched --balance-on rate", "Give --keep 0.109 or more"),
        (lambda c: c[:8], "--unmatched --balance-on rate", "Leave out --balance-on"),
        (lambda c: c, "--unmatched --balance-on site", "nothing to balance"),
        (lambda c: c, "--unmatched --keep 0.2", "--keep needs --balance-on"),
        (lambda c: c, "--unmatched --plot a.png", "needs --balance-on"),
        (lambda c: c, "--unmatched --stratum site", "different designs"),
        (lambda c: c, "--unmatched --ratio 2", "such as 2:1"),
        (lambda c: c, "--pair site --ratio 2:1", "A pair has one cluster in each arm"),
        (lambda c: c, "", "Say how to randomize"),
    ],
)
def test_bad_input_writes_nothing(command, change, options, words):
    change(clusters()).to_csv("list.csv", index=False)
    ended = command("randomize list.csv --cluster id --out a", options)
    assert ended.status == 2
    assert words in " ".join(ended.err.split())
    assert not Path("a").exists()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"cutoff": 0.', '"cutoff": 9.'),
        ('"cutoff": ', '"cutoff": -'),
        ('"values"', '"v"'),
        ('"keep": 0.2', '"keep": 0.3'),
    ],
)
def test_a_changed_constraint_neither_verifies_nor_is_analysed(old, new):
    listed = clusters()
    randomize(listed, unmatched=True, balance_on="rate", keep=0.2, out="a")
    record = Path("a/allocation.json")
    record.write_text(record.read_text().replace(old, new))
    assert "does not verify" in refusal(paircal.randomize, verify="a")
    assert "does not verify" in refusal(analyze, people(listed), out="results")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "design", [{"pair": "site"}, {"stratum": "site,half"}, {"unmatched": True}]
)
def test_an_allocation_gives_the_analysis_of_its_own_design(design):
    listed = clusters((2,) * 6 if "pair" in design else (6, 6)).assign(half=[*"aaabbb"] * 2)
    allocation = randomize(listed, out="a", **design)
    found = analyze(people(listed))
    by_hand = analyze(
        people(listed), allocation=None, join=allocation, arm="arm", cluster="id", **design
    )
    pd.testing.assert_frame_equal(found.estimates, by_hand.estimates)
    assert "We randomized 12 clusters 1:1" in methods_paragraph(found)
    assert SEED not in found.to_json()


def welch(means, treated):
    return abs(stats.ttest_ind(means[treated], means[~treated], equal_var=False).statistic)


@pytest.mark.parametrize("lost", [[], [3]])
def test_the_permutation_test_keeps_to_the_allocations_that_pass(lost):
    listed = clusters()
    allocation = randomize(listed, unmatched=True, balance_on="rate,kind", keep=0.2, out="a")
    own, kept = is_treated(allocation), ~np.isin(range(12), lost)
    data = people(listed[kept])
    data["y"] += 1.0 * data["id"].isin(listed["id"][own])
    passing = [e for e in halves(12) if score(listed, e) <= allocation.attrs["cutoff"] + 1e-12]
    passing = [each[kept] for each in passing if (each == own)[lost].all()]

    def p_value(shift):
        means = data.groupby("id")["y"].mean().to_numpy() - shift * own[kept]
        return np.mean([welch(means, e) >= welch(means, own[kept]) - 1e-9 for e in passing])

    result = analyze(data)
    found = row(result, "mean_permutation")
    assert found["p_value"] == pytest.approx(p_value(0))
    assert p_value(found["upper"] + 1e-6) <= 0.05 < p_value(found["upper"] - 1e-6)
    assert f"uses {len(passing)} allocations" in note(result, "constrained")
    assert "Raab and Butcher" in methods_paragraph(result)
    assert "constraint" in refusal(paircal.plot_permutation, result, Figure())


def test_in_pairs_only_the_sign_flips_that_pass_are_used():
    listed = clusters((2,) * 10)
    allocation = randomize(listed, pair="site", balance_on="rate,kind", keep=0.3, out="a")
    own, data = is_treated(allocation), people(listed)
    every = (np.repeat(signs, 2) ^ own for signs in product([False, True], repeat=10))
    passing = np.array([e for e in every if score(listed, e) <= allocation.attrs["cutoff"] + 1e-12])

    def p_value(shift):
        means = data.groupby("id")["y"].mean().to_numpy() - shift * own
        return np.mean(abs((2 * passing - 1) @ means) >= abs((2 * own - 1) @ means) - 1e-9)

    result = analyze(data, methods="mean_permutation,ml_permutation", cluster_covariates="rate")
    found = row(result, "mean_permutation", "crude")
    assert found["p_value"] == pytest.approx(p_value(0))
    assert p_value(found["lower"] - 1e-6) <= 0.05 < p_value(found["lower"] + 1e-6)
    for hits in len(passing) * result.estimates["p_value"]:
        assert hits == pytest.approx(round(hits))


@pytest.mark.parametrize("arms", [(7, 7), (5, 9), pytest.param((15, 15), marks=pytest.mark.slow)])
def test_under_a_constraint_the_test_rejects_one_true_null_in_twenty(arms):
    """The outcome follows what was balanced, so an unconstrained test almost never rejects."""
    generator, arm, p_values = np.random.default_rng(0), np.repeat([0, 1], arms), []
    pool = generator.permuted(np.tile(arm == 1, (2000, 1)), axis=1)
    for seed in range(400):
        x = standardised(generator.normal(size=(len(arm), 1)))
        gaps = (pool @ x[:, 0] * (1 / arms[0] + 1 / arms[1])) ** 2
        cutoff = np.quantile(gaps, 0.1)
        treated = pool[generator.choice(np.flatnonzero(gaps <= cutoff))]
        order = np.argsort(treated)
        constraint = Constraint(x, treated, cutoff, order)
        assignment = Assignment(("all",), 0 * arm, arm, constraint=constraint)
        values = (x[:, 0] + generator.normal(0, 0.5, len(arm)))[order]
        others = other_allocations(assignment, 199, seed)
        tests = (
            reassign(assignment, values, 1 / assignment.arm_share, 199, seed, o)
            for o in (others, None)
        )
        p_values.append([each.p_value for each in tests])
    constrained, ignoring = (np.array(p_values) <= 0.05).sum(axis=0)
    assert stats.binomtest(constrained, 400, 0.05).pvalue > 0.01
    assert ignoring <= 2


def test_the_data_must_agree_with_the_allocation():
    listed = clusters((6, 6))
    own = is_treated(randomize(listed, stratum="site", out="a"))
    data = people(listed)
    expected = analyze(data).primary.estimate
    coded = data.assign(arm=np.repeat(own, 4).astype(int))
    assert analyze(coded).primary.estimate == expected
    renamed = coded.rename(columns={"id": "clinic", "arm": "treated"})
    assert analyze(renamed, cluster="clinic", arm="treated").primary.estimate == expected
    assert "Give its own as `cluster`" in refusal(analyze, renamed)
    coded.loc[coded["id"] == "C04", "arm"] ^= 1
    assert "disagree on the arm of 'C04'" in refusal(analyze, coded)
    assert "both files have 'site'" in refusal(analyze, data.assign(site="s0"))
    assert "Leave out `unmatched`" in refusal(analyze, data, unmatched=True)
    stray = pd.concat([data, pd.DataFrame({"id": "C99", "y": [1.0, 2.0]})])
    assert "'C99', which allocation.csv does not list" in refusal(analyze, stray)
    assert analyze(stray, where="id != 'C99'").primary.estimate == expected


def test_the_command_a_plan_and_several_outcomes_take_an_allocation(command):
    listed = clusters((8, 6))
    listed.to_csv("list.csv", index=False)
    ended = command("randomize list.csv --cluster id --stratum site --balance-on rate --out a")
    assert "cut-off" in ended.out
    assert Path("a/scores.svg").exists()
    people(listed).assign(z=people(listed, 2)["y"]).to_csv("people.csv", index=False)
    one = analyze("people.csv", seed=3)
    again = command(rerun_command(one).removeprefix("paircal"), "--json")
    assert json.loads(again.out)["estimates"] == one.to_dict()["estimates"]
    Path("plan.toml").write_text('data = "people.csv"\nallocation = "a"\noutcome = "y"')
    for several in (paircal.run("plan.toml", sampling=False), analyze("people.csv", outcome="y,z")):
        pd.testing.assert_frame_equal(several.results["y"].estimates, one.estimates)


def test_an_allocation_of_the_first_format_is_analysed():
    folder = Path(__file__).parents[3] / "saved/format-1/36293f3/allocation"
    allocation = paircal.randomize(verify=folder)
    column = json.loads((folder / "allocation.json").read_text())["cluster_column"]
    data = allocation.loc[allocation.index.repeat(3), [column]]
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    assert analyze(data, allocation=folder).design["pairs"] == len(allocation) // 2
