"""What the tests share: synthetic trials, and short ways to run and read an analysis."""

import html
import io
import json
import re
import runpy
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import paircal
from paircal.models.pooling.differences import PairDifferences
from paircal.models.priors.forms import FORMS
from paircal.models.priors.specs import parse_prior
from paircal.pipelines.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
REFERENCE = ROOT / "tests" / "reference"
FROM_R = json.loads((REFERENCE / "expected.json").read_text())
ADJUSTED_IN_R = json.loads((REFERENCE / "adjusted.json").read_text())
ROLES = {"outcome": "y", "arm": "arm", "pair": "pair", "cluster": "cluster"}
NUMBERS = ["estimate", "lower", "upper", "se", "tau2", "p_value"]
UNSAMPLED = "mean,mean_normal,mean_permutation,ml,profile,ml_permutation,reml,bayes_exact"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real trials are not here")


def newest_only(*values):
    """A case of a test that the older stack leaves out."""
    return pytest.param(*values, marks=pytest.mark.one_stack)


def make_trial(seed=1, pairs=7, family="gaussian", size=(15, 30)):
    """A regular synthetic trial with a numeric covariate x and a text one g."""
    generator = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(2 * pairs), generator.integers(*size, 2 * pairs))
    x = generator.normal(generator.normal(0, 0.4, 2 * pairs)[cluster])
    g = generator.choice(["a", "b", "c"], len(cluster))
    eta = 0.6 * x + 0.4 * (g == "b") + 0.3 * (cluster % 2)
    eta += generator.normal(0, 0.35, 2 * pairs)[cluster]
    y = {
        "gaussian": lambda: generator.normal(eta),
        "binomial": lambda: generator.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": lambda: generator.poisson(np.exp(eta)),
    }[family]()
    ids = {"pair": cluster // 2 + 1, "cluster": cluster + 1, "arm": cluster % 2}
    return pd.DataFrame(ids | {"x": x, "g": g, "y": y.astype(float)})


def make_differences(seed=1, pairs=7, correlated=True, tau=1.0):
    """Synthetic pair differences from the two-level model."""
    generator = np.random.default_rng(seed)
    shared = generator.normal(0, 0.5, (pairs, 2)) * correlated
    covariance = np.diag(generator.uniform(0.2, 2, pairs)) + shared @ shared.T
    values = generator.multivariate_normal(np.ones(pairs), covariance + tau**2 * np.eye(pairs))
    names = tuple(str(pair) for pair in range(pairs))
    return PairDifferences(names, values, covariance if correlated else np.diag(covariance))


def analyze(data, **options):
    """Analyse a trial from `make_trial`, by default calibrated and without sampling."""
    defaults = {"covariates": ["x", "g"], "sampling": False, "progress": False}
    return paircal.analyze(data, **ROLES | defaults | options)


def analyze_reference(change=lambda trial: trial, **options):
    """Analyse the synthetic trial that R's values come from, by default crudely."""
    roles = {"outcome": "synthetic_score", "arm": "arm", "pair": "pair", "cluster": "clinic"}
    trial = change(pd.read_csv(REFERENCE / "synthetic_trial.csv"))
    return paircal.analyze(trial, **roles | {"sampling": False} | options)


def assert_agrees(found, expected, rel=1e-8):
    """An entry has each of the expected values."""
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=rel, abs=1e-10)


def row(result, method, analysis=None):
    """One row of estimates; by default from the last analysis."""
    rows = [r for r in result.to_dict()["estimates"] if r["method"] == method]
    return [r for r in rows if analysis in (None, r["analysis"])][-1]


def numbers(result):
    """Every pooled number, with NaN for what is absent."""
    return result.estimates[NUMBERS].to_numpy()


def assert_same(one, other, rtol=1e-6):
    """Two results have the same rows with the same numbers."""
    assert list(one.estimates["method"]) == list(other.estimates["method"])
    np.testing.assert_allclose(numbers(one), numbers(other), rtol=rtol, atol=1e-10)


def note(result, code):
    """The messages of a result's notes with one code, joined; empty if there are none."""
    return " ".join(each.message for each in result.notes if each.code == code)


def report_page(result):
    """The report.html that saving a result writes."""
    with tempfile.TemporaryDirectory() as folder:
        return (result.save(folder) / "report.html").read_text("utf-8")


def report_text(result):
    """What `paircal report --text` prints of a result."""
    with tempfile.TemporaryDirectory() as folder:
        return _captured(lambda: main(["report", str(result.save(folder)), "--text"])).stdout


def _texts(pattern, markup):
    return [html.unescape(each) for each in re.findall(pattern, markup, re.S)]


def methods_paragraph(result):
    """The report's methods, for one result."""
    return _texts(r'<p class="methods">(.*?)</p>', report_page(result))[0]


def rerun_command(result):
    """The command that the report gives for running the analysis again."""
    return _texts(r"<pre>(.*?)</pre>", report_page(result))[0]


def report_tables(result):
    """The report's tables by name, each as rows of text with the header first."""
    tables = {}
    for name, table in re.findall(r'<table class="(\w+)(.*?)</table>', report_page(result), re.S):
        rows = [_texts(r"<t[hd] [^>]*>(.*?)</t[hd]>", row) for row in table.split("<tr")[1:]]
        tables.setdefault(name, []).append(rows)
    return tables


def _captured(function):
    """Call what ends a process, and give its status and output as `subprocess.run` would."""
    with (
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        warnings.catch_warnings(record=True) as raised,
        pytest.raises(SystemExit) as ended,
    ):
        function()
    err.writelines(f"{each.category.__name__}: {each.message}\n" for each in raised)
    return subprocess.CompletedProcess([], ended.value.code or 0, out.getvalue(), err.getvalue())


def run_check(script, *arguments):
    """Run a script from `shared`, with its paircal commands in this process to spare imports."""
    start_process = subprocess.run

    def run(command, **options):
        if command[0] != "paircal":
            return start_process(command, **options)
        with chdir(options.get("cwd", ".")):
            return _captured(lambda: main(command[1:]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PAIRCAL", "paircal")
        patch.setattr(subprocess, "run", run)
        patch.setattr(sys, "argv", [str(script), *map(str, arguments)])
        return _captured(lambda: runpy.run_path(str(script), run_name="__main__"))


NASTY = ["<b>", "$x$", "%_&", "=1+1"]


def nasty_result():
    """A result whose outcome, covariates, levels, arms and pairs all look like markup."""
    trial = make_trial(pairs=8)
    trial["pair"] = trial["pair"].map(dict(enumerate([*NASTY, r"$\frac$", "[a]", "+1", "é水"], 1)))
    trial["g"] = trial["g"].map(
        {"a": "<script>alert(1)</script>", "b": "@SUM(1)", "c": "{{ 7*7 }}"}
    )
    trial["arm"] = trial["arm"].map({0: "control", 1: "</td><b>"})
    trial = trial.rename(columns={"y": r"<b>$\y$", "x": "=1+1", "g": "%_&"})
    return analyze(trial, outcome=r"<b>$\y$", covariates=["=1+1", "%_&"])


def with_triples(trial, pairs=(1, 2, 3)):
    """A trial from `make_trial` with more control clusters: the first rows of some split off."""
    early = trial.groupby("cluster").cumcount() < 6
    split = early & (trial["arm"] == 0) & trial["pair"].isin(pairs)
    return trial.assign(cluster=trial["cluster"] + 1000 * split)


def make_strata(seed=1, layout=((3, 2), (4, 6), (1, 2)), family="gaussian", size=(15, 30)):
    """Like `make_trial`, in strata of so many control and intervention clusters, each with a z."""
    generator, layout = np.random.default_rng(seed), np.array(layout)
    arm = np.repeat(np.tile([0, 1], len(layout)), layout.ravel())
    stratum = np.repeat(np.arange(len(layout)), layout.sum(axis=1))
    cluster = np.repeat(np.arange(len(arm)), generator.integers(*size, len(arm)))
    centre, z, own = generator.normal(0, [[0.4], [1], [0.3]], (3, len(arm)))
    x, g = generator.normal(centre[cluster]), generator.choice(["a", "b", "c"], len(cluster))
    eta = 0.6 * x + 0.4 * (g == "b") + (0.3 * arm + 0.2 * z + own + 0.3 * (stratum % 3))[cluster]
    y = {
        "gaussian": lambda: generator.normal(eta + 3),
        "binomial": lambda: generator.binomial(1, 1 / (1 + np.exp(0.5 - eta))),
        "poisson": lambda: generator.poisson(np.exp(eta)),
    }[family]()
    ids = {"stratum": stratum[cluster] + 1, "cluster": cluster + 1, "arm": arm[cluster]}
    return pd.DataFrame(ids | {"x": x, "g": g, "z": z[cluster], "y": y.astype(float)})


def stratified(data, **options):
    """Analyse a trial from `make_strata`, by its strata unless it is `unmatched`."""
    design = {"pair": None, "stratum": None if options.get("unmatched") else "stratum"}
    return analyze(data, **design | options)


def tau_prior(form):
    """A prior on τ of one of the forms that `prior` takes."""
    count = len(FORMS[form].parameters) if form in FORMS else 0
    return parse_prior(f"{form}:{','.join(['0.8', '1.5'][:count])}")


def small_trial(family):
    """Three pairs, with missing outcomes and, where the family has them, trials or exposures."""
    trial = make_trial(3, 3, family, size=(8, 14))
    trial["y"] = trial["y"].mask(trial.index % 7 == 0)
    trial["n"] = 1 + trial.index % 3
    denominator = {"binomial": {"trials": "n"}, "poisson": {"exposure": "n"}}.get(family, {})
    return trial, ROLES | {"family": family, "covariates": "x,g"} | denominator


def refusal(run, *arguments, **options):
    """The message with which a call is refused."""
    with pytest.raises(paircal.InputError) as error:
        run(*arguments, **options)
    return str(error.value)
