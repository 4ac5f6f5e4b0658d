import json

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests
from support import analyze, make_trial

import paircal
from paircal.pipelines.api import plans
from paircal.pipelines.api.plan_result import holm

PLAN = """
title = "A synthetic trial"
data = "trial.csv"
arm = "arm"
pair = "pair"
cluster = "cluster"
covariates = ["x", "g"]
holm = true

[[outcomes]]
outcome = "y"
prior = "half-normal:1"
sensitivity = ["jeffreys"]

[[outcomes]]
name = "High y"
outcome = "high"
family = "binomial"
covariates = ["x"]
methods = ["mean", "joint"]

[[outcomes]]
outcome = "x"
covariates = []
holm = false
"""


@pytest.fixture
def plan(tmp_path):
    make_trial().assign(high=lambda t: 1 * (t["y"] > 0)).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN, "utf-8-sig")
    return tmp_path / "plan.toml"


def test_holm_matches_statsmodels():
    p_values = np.array([0.04, 0.001, 0.6, 0.03, 0.03, 0.7])
    np.testing.assert_allclose(holm(p_values), multipletests(p_values, method="holm")[1])
    np.testing.assert_allclose(holm(np.array([np.nan, 0.01])), [np.nan, 0.02])


def test_each_outcome_is_its_own_analysis_and_holm_spans_the_marked_ones(plan):
    result = paircal.run(plan, sampling=False)
    data = plan.with_name("trial.csv")
    assert result.results["x"].estimates.equals(
        analyze(data, outcome="x", covariates=None).estimates
    )
    alone = analyze(
        data, outcome="high", family="binomial", covariates="x", labels={"high": "High y"}
    )
    assert result.results["High y"].headline == alone.headline
    assert list(result.results["y"].sensitivity["prior"]) == ["half-normal:1", "jeffreys"]
    marked = multipletests(result.summary["p_value"][:2], method="holm")[1]
    np.testing.assert_allclose(result.summary["p_holm"], [*marked, np.nan])


def test_the_table_says_once_what_the_outcomes_share_and_fits_a_terminal(plan):
    plan.write_text(PLAN.replace("High y", "Whether y was above 0 " * 4) + "level = 0.9")
    lines = str(paircal.run(plan, sampling=False)).split("══")[0].splitlines()
    assert lines[2] == "Primary results: intervention − control"
    assert max(map(len, lines)) <= 100
    for words in ("calibrated,", "crude,", "difference", "90%: ", "across the 2 marked outcomes"):
        assert words in "".join(lines)


def test_the_command_writes_one_report(command, plan):
    plan.write_text(f'out = "results"{PLAN}')
    ended = command("run", plan, "--no-sampling --json")
    saved = paircal.load(plan.with_name("results"))
    assert saved.to_dict() == json.loads(ended.out)
    assert (plan.with_name("results") / "report.html").read_text("utf-8").count("Table 2.") == 3
    assert max(map(len, str(saved).splitlines())) <= 100


@pytest.mark.parametrize(
    ("last_lines", "words"),
    [
        ('famly = "poisson"', "outcome 3: 'famly' is not a known key. Did you mean 'family'?"),
        ('family = "poisson"', "outcome 'x': 'x' must hold whole counts"),
        ('formula = "bs(agee, df=4)"', "no column 'agee'"),
        ('prior = "flat"', "'flat' is not a prior"),
        ('sensitivity = ["half-normal"]', "takes a finite number"),
        ('sensitivity = "yes"', "'sensitivity' must be true or false, or a list"),
        ('name = "y"', "Two outcomes are called 'y'"),
        ('header-row = "x"', "`header-row` cannot be"),
        ("level = [0.9]", "`level` must be a number"),
        ('out = "results"', "'out' belongs at the top"),
        ('data = "other.csv"', "There is no file"),
        ("family = poisson", "not valid TOML"),
        ("[[outcomes]]", "outcome 4: 'outcome' must be given"),
    ],
)
def test_the_whole_plan_is_checked_before_any_analysis(
    command, plan, monkeypatch, last_lines, words
):
    plan.write_text(PLAN + last_lines)
    monkeypatch.delattr(plans, "finish")
    ended = command("run", plan)
    assert ended.status == 2
    assert words in ended.err


def test_a_plan_from_a_later_release(plan):
    plan.write_text(f"format = 2\nnovelty = true{PLAN}")
    with pytest.raises(paircal.InputError, match="newer paircal"):
        paircal.run(plan)
