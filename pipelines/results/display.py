"""A result's tables as rounded text cells, for the terminal and notebooks alike."""

from dataclasses import dataclass
from typing import Any

from paircal.pipelines.results.headline import contrast_words, difference_words, row_rounding
from paircal.pipelines.results.numbers import (
    ABSENT,
    Rounding,
    chance,
    percent,
    probability,
    significant,
)
from paircal.pipelines.results.tables import Row

_CAUTIONS = {
    "sampler": "the sampler had trouble",
    "empty_clusters": "units with no events make the weights unreliable",
    "dependence": "the weights are related to the differences",
    "joint_differs": "joint leans on its model",
    "no_posterior": "the posterior does not exist",
    "no_moment": "a posterior moment does not exist",
}
_MOST_PAIRS_SHOWN = 12


@dataclass(frozen=True)
class Cells:
    """A table ready to show. The first `labels` columns are text and the rest numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int
    footer: str = ""


def _rounding(content: dict[str, Any], scale: str) -> Rounding:
    if scale == content["primary"]["scale"]:
        return row_rounding(content["primary"])
    rows = [*content["estimates"], *content["sensitivity"]]
    return Rounding.like(*(row["se"] for row in rows if row.get("scale", scale) == scale))


def estimate_cells(content: dict[str, Any]) -> Cells:
    """The pooled rows (the paper's Table 2)."""
    estimand, primary = content["estimand"], content["primary"]
    rows, cautions = [], {}
    for row in content["estimates"]:
        shown = _rounding(content, row["scale"])
        se = shown if row["scale"] == "difference" else Rounding.like(primary["se"])
        mark = "*" if (row["analysis"], row["method"]) == (primary["analysis"], "mean") else ""
        mark += "†" if row["scale"] != estimand["scale"] else ""
        for code in (row["caution"] or "").split():
            mark += " !" if "!" not in mark else ""
            cautions[_CAUTIONS.get(code, code)] = True
        if "sampler" in (row["caution"] or ""):
            mark += " unreliable"
        numbers = [
            shown(row["estimate"]),
            shown.interval(row["lower"], row["upper"]),
            se(row["se"]),
        ]
        rows.append(
            [
                row["analysis"],
                row["method"] + mark,
                *numbers,
                significant(row["tau2"]),
                probability(row["p_value"]),
            ]
        )
    footer = ["* The primary result."] if any("*" in row[1] for row in rows) else []
    if estimand["scale"] != "difference":
        footer.append("The se of a ratio is on the log scale.")
    if any("†" in row[1] for row in rows):
        footer.append("† A difference, not a ratio: two-level rows always pool differences.")
    if cautions:
        footer.append(f"! Caution, as {'; '.join(cautions)}. See the notes.")
    header = [
        "analysis",
        "method",
        "estimate",
        f"{percent(estimand['level'])} interval",
        "se",
        "τ²",
        "p",
    ]
    title = f"{estimand['scale'].replace('-', ' ').capitalize()}, {contrast_words(estimand)}"
    return Cells(title, header, rows, 2, " ".join(footer))


def diagnostic_cells(content: dict[str, Any]) -> Cells:
    """R-hat, ESS and divergences."""
    rows = [
        [
            row["analysis"],
            row["method"] + (" (second try)" if row["retried"] else ""),
            Rounding(3)(row["r_hat"]),
            Rounding(0)(row["ess_bulk"]),
            str(row["divergences"]),
        ]
        for row in content["diagnostics"]
    ]
    return Cells("Sampling", ["analysis", "method", "R-hat", "ESS", "divergences"], rows, 2)


def _posterior_cells(
    content: dict[str, Any], title: str, labelled: list[tuple[str, Row]], footer: str = ""
) -> Cells:
    shown = Rounding.like(
        *(row["se"] for _, row in labelled), *(row["upper"] for _, row in labelled)
    )
    threshold = (content["conclusion"] or {}).get("threshold")
    header = [
        "",
        "estimate",
        f"{percent(content['estimand']['level'])} interval",
        "median τ",
        "P(> 0)",
    ]
    if threshold is not None:
        header.append(f"P({'<' if threshold < 0 else '>'} {threshold:g})")
    rows = [
        [
            label,
            shown(row["estimate"]),
            shown.interval(row["lower"], row["upper"]),
            shown(row["tau_median"]),
            chance(row["probability_positive"]),
            chance(row["probability_beyond"]),
        ][: len(header)]
        for label, row in labelled
    ]
    return Cells(title, header, rows, 1, footer)


def extremes(rows: list[Row]) -> list[Row]:
    """Of many pairs left out, the three that give the lowest effect and the three highest."""
    if len(rows) <= _MOST_PAIRS_SHOWN or rows[0]["kind"] != "without_pair":
        return rows
    ordered = sorted(rows, key=lambda row: row["estimate"] or 0)
    return ordered[:3] + ordered[-3:]


def sensitivity_cells(content: dict[str, Any]) -> list[Cells]:
    """The sweep over priors on τ, then every other variation."""
    priors = content["sensitivity"]
    if not priors:
        return []
    direction = difference_words(content)
    title = f"Priors on τ ({priors[0]['analysis']} differences, {direction})"
    tables = [_posterior_cells(content, title, [(row["prior"], row) for row in priors])]
    for kind, title in {
        "effect_prior": "Priors on the effect",
        "second_level": "Other second levels",
        "without_covariate": "Leaving out each covariate",
        "without_pair": "Leaving out each pair",
    }.items():
        rows, footer = [row for row in content["variations"] if row["kind"] == kind], ""
        if kind == "without_pair" and len(rows) > _MOST_PAIRS_SHOWN:
            footer = f"The 3 lowest and 3 highest of {len(rows)}; the JSON has them all."
            rows = extremes(rows)
        tables.append(
            _posterior_cells(content, title, [(row["label"], row) for row in rows], footer)
        )
    scaling = [
        [
            row["parameter"],
            row["diagnosis"] or ABSENT,
            Rounding(3)(row["prior"]),
            Rounding(3)(row["likelihood"]),
        ]
        for row in content["power_scaling"]
    ]
    header = ["parameter", "diagnosis", "prior", "likelihood"]
    return [
        *tables,
        Cells("Power-scaling", header, scaling, 2, "Values above 0.05 show sensitivity."),
    ]


def design_line(content: dict[str, Any]) -> str:
    """The size of the trial and the checks on its design, in a sentence or two."""
    design, parts = content["design"], []
    if design["participants"] is not None:
        parts.append(
            f"{design['pairs']:,} pairs, {design['clusters']:,} clusters and "
            f"{design['participants']:,} participants, {design['outcomes']:,} of them with an "
            f"outcome. Control is '{design['control']}' and intervention is "
            f"'{design['intervention']}'."
        )
    if design["icc"] is not None:
        parts.append(f"Intracluster correlation {design['icc']:z.3f}.")
    if sizes := [
        abs(row["effect_size"]) for row in content["balance"] if row["effect_size"] is not None
    ]:
        parts.append(
            f"Largest imbalance of a numeric covariate within a pair: {max(sizes):.2f} sd."
        )
    found = [
        f"{row['r_squared']:.2f} {row['analysis']}".removesuffix(" pooled")
        for row in content["dependence"]
        if row["r_squared"] is not None
    ]
    if found:
        parts.append(f"Dependence of se on difference: R² {', '.join(found)}.")
    return " ".join(parts)


def all_cells(content: dict[str, Any]) -> list[Cells]:
    """Every table that has rows, in reading order."""
    tables = [estimate_cells(content), *sensitivity_cells(content), diagnostic_cells(content)]
    return [table for table in tables if table.rows]
