"""The tables that only the report shows."""

from itertools import groupby
from typing import Any

import numpy as np

from paircal.models.trial import ARMS
from paircal.pipelines.results.balance import Imbalance, covariate_name, imbalances
from paircal.pipelines.results.display import (
    Cells,
    diagnostic_cells,
    estimate_cells,
    sensitivity_cells,
)
from paircal.pipelines.results.headline import difference_words, measure
from paircal.pipelines.results.numbers import ABSENT, Rounding, percent, probability, significant
from paircal.pipelines.results.tables import Row

_PAIRS_ACROSS = 8
_MOST_BALANCE_CELLS = 20_000
_TWO = Rounding(2)


def report_tables(content: dict[str, Any], sweep: dict[str, Any] | None) -> dict[str, list[Cells]]:
    """Every table with rows, by section. `sweep` holds the sensitivity tables."""
    sections = {
        "flow": [_flow(content)],
        "baseline": [_baseline(content)],
        "pairs": _pairs(content),
        "estimates": [estimate_cells(content)],
        "heterogeneity": [_heterogeneity(content), _predictions(content)],
        "balance": [_balance_summary(content)],
        "balance_by_pair": _balance_by_pair(content),
        "sensitivity": sensitivity_cells(sweep) if sweep else [],
        "diagnostics": [diagnostic_cells(content), _predictive_checks(content)],
    }
    return {name: [table for table in tables if table.rows] for name, tables in sections.items()}


def _flow(content: dict[str, Any]) -> Cells:
    def split(row: Row, what: str) -> str:
        return f"{row[what]:,} ({row[f'{what}_control']:,} / {row[f'{what}_intervention']:,})"

    rows = [
        [row["step"], f"{row['pairs']:,}", split(row, "clusters"), split(row, "participants")]
        for row in content["flow"]
    ]
    header = ["step", "pairs", "clusters", "participants"]
    return Cells("Counts at each step", header, rows, 1, "In brackets: control / intervention.")


def _baseline(content: dict[str, Any]) -> Cells:
    def cell(row: Row, shown: Rounding) -> str:
        if row["level"] is None:
            return f"{shown(row['mean'])} ({shown(row['sd'])})"
        return ABSENT if row["share"] is None else f"{row['count']:,} ({row['share']:.1%})"

    rows = []
    for name, group in groupby(content["baseline"], covariate_name):
        arms = list(group)
        shown = Rounding.like(*(row["sd"] for row in arms), *(row["mean"] for row in arms))
        missing = " / ".join(f"{row['missing']:,}" for row in arms)
        rows.append([name, *(cell(row, shown) for row in arms), missing])
    footer = "Mean (sd), or count (share of those with a value). Missing: control / intervention."
    return Cells(
        "Baseline by arm", ["covariate", "control", "intervention", "missing"], rows, 1, footer
    )


def _pair_rounding(content: dict[str, Any]) -> Rounding:
    ses = [row["se"] for row in content["pairs"] if row["se"]]
    spread = np.std([row["difference"] for row in content["pairs"]])
    return Rounding.like(float(np.median(ses) if ses else spread))


def _pairs(content: dict[str, Any]) -> list[Cells]:
    shown, what, tables = _pair_rounding(content), measure(content["design"]), []
    shrunken = {
        (row["analysis"], row["pair"]): shown(row["estimate"])
        for row in content["pair_effects"]
        if row["method"] == "bayes_exact"
    }
    for analysis, group in groupby(content["pairs"], lambda row: row["analysis"]):
        rows = []
        for row in group:
            cells = {"pair": row["pair"]}
            if analysis != "pooled":
                cells["outcomes"] = f"{row['n_control']:,} / {row['n_intervention']:,}"
                cells |= {arm: shown(row[f"mean_{arm}"]) for arm in ARMS}
            cells |= {name: shown(row[name]) for name in ("difference", "se")}
            if shrunken:
                cells["shrunken"] = shrunken.get((analysis, row["pair"]), ABSENT)
            rows.append(list(cells.values()))
        footer = f"Differences are {difference_words(content)}."
        if analysis != "pooled":
            footer += f" Outcomes are counted control / intervention; each arm's {what} follows."
        if shrunken:
            footer += " The shrunken difference is the pair's posterior mean under bayes_exact."
        tables.append(
            Cells(f"{analysis.capitalize()} differences by pair", list(cells), rows, 1, footer)
        )
    return tables


def _heterogeneity(content: dict[str, Any]) -> Cells:
    rows = [
        [
            row["analysis"],
            f"{_TWO(row['q'])} ({row['q_df']})",
            probability(row["q_p_value"]),
            f"{row['i_squared']:.0%}",
        ]
        for row in content["heterogeneity"]
    ]
    return Cells("Heterogeneity between pairs (reml)", ["analysis", "Q (df)", "p", "I²"], rows, 1)


def _predictions(content: dict[str, Any]) -> Cells:
    shown = _pair_rounding(content)
    rows = [
        [row["analysis"], row["method"], shown.interval(row["lower"], row["upper"])]
        for row in content["predictions"]
    ]
    header = ["analysis", "method", f"{percent(content['estimand']['level'])} interval"]
    return Cells("A new pair's true difference", header, rows, 2)


def _balance_summary(content: dict[str, Any]) -> Cells:
    rows = []
    for each in imbalances(content):
        if np.isfinite(each.values).any():
            shown = _TWO if each.numeric else significant
            low, median, high = map(shown, np.nanquantile(each.values, [0, 0.5, 1]))
            rows.append(
                [
                    each.name,
                    "effect size" if each.numeric else "odds ratio",
                    median,
                    f"{low} to {high}",
                ]
            )
    footer = (
        "An effect size is the difference over the pooled sd. An odds ratio has 0.5 added to each "
        f"cell. Both are in the direction {difference_words(content)}."
    )
    return Cells(
        "Imbalance within pairs", ["covariate", "measure", "median", "range"], rows, 2, footer
    )


def _balance_by_pair(content: dict[str, Any]) -> list[Cells]:
    def cell(each: Imbalance, row: Row) -> str:
        if not each.numeric:
            return significant(row["odds_ratio"])
        return (
            ABSENT if row["t"] is None else f"{_TWO(row['effect_size'])} ({Rounding(1)(row['t'])})"
        )

    every, tables = imbalances(content), []
    if not every or len(content["balance"]) > _MOST_BALANCE_CELLS:
        return []
    for first in range(0, len(every[0].rows), _PAIRS_ACROSS):
        these = slice(first, first + _PAIRS_ACROSS)
        header = ["covariate", *(f"pair {row['pair']}" for row in every[0].rows[these])]
        rows = [[each.name, *(cell(each, row) for row in each.rows[these])] for each in every]
        tables.append(Cells("Effect size (t), or odds ratio, in each pair", header, rows, 1))
    return tables


def _predictive_checks(content: dict[str, Any]) -> Cells:
    shown = _pair_rounding(content)
    rows = [
        [
            f"{row['analysis']} {row['method']}",
            row["statistic"],
            shown(row["observed"]),
            shown.interval(row["lower"], row["upper"]),
            probability(row["p_value"]),
        ]
        for row in content["predictive_checks"]
        if row["stage"] == "posterior"
    ]
    header = ["model", "statistic", "observed", "replicated", "p"]
    footer = (
        "Statistics of the pair differences. p is the share of replicated trials at least as large."
    )
    return Cells("Posterior predictive checks", header, rows, 2, footer)
