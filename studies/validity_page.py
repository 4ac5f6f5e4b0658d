"""The tables of validity.md, each between its markers, and the manual's picture of them."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().with_name("validity.md")
PICTURE = PAGE.parents[1] / "docs" / "validity.png"
# With more of the 1,000 trials lacking a result, the rest are too unusual to judge a method by.
MOST_FAILED = 750
_LINES = {
    "mean": ("s-", "#00508f"),
    "mean_permutation": ("v-.", "#b35900"),
    "reml": ("^--", "#555555"),
    "bayes_exact": ("D:", "#009e73"),
    "ml": ("o--", "#aaaaaa"),
}


def share(row: Any, name: str, goal: float | None = None) -> str:
    """A percentage; in bold if it misses its goal, and marked if by over two Monte Carlo errors."""
    if pd.isna(row[name]) or row.get("failed", 0) > MOST_FAILED:
        return "–"
    text = f"{100 * row[name]:.1f}"
    miss = 0 if goal is None else (goal - row[name] if name == "coverage" else row[name] - goal)
    if miss <= 1e-9:
        return text
    return f"**{text}** †" if miss > 2 * row[f"{name}_mcse"] else f"**{text}**"


def bias(row: Any) -> str:
    """The bias with its Monte Carlo error."""
    return f"{row['bias']:z.4f} ({row['bias_mcse']:.4f})"


def _between_markers(name: str) -> re.Match[str]:
    found = re.search(rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", PAGE.read_text("utf-8"))
    assert found, f"{PAGE} has no markers for the table {name}"
    return found


def write_table(name: str, rows: list[dict[str, Any]]) -> None:
    """Replace one table. Each row maps the columns' headings to its cells."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    old = _between_markers(name)
    PAGE.write_text(old.string[: old.start()] + table + old.string[old.end() :], "utf-8")


def read_table(name: str) -> pd.DataFrame:
    """One table's cells, as text."""
    header, _, *rows = (line[2:-2].split(" | ") for line in _between_markers(name)[0].splitlines())
    return pd.DataFrame(rows, columns=header)


def _calibrated(cells: pd.Series) -> pd.Series:
    """The last figure in each cell, which of "crude / calibrated" is the calibrated one."""
    return cells.str.findall(r"[\d.]+").str[-1].astype(float)


def draw() -> None:
    """Calibrated coverage and rejection rates by number of pairs, from the page's tables."""
    goals, others = read_table("goals"), read_table("others")
    coverage = {"mean": _calibrated(goals["`mean` covers, with an effect"])}
    coverage |= {name: _calibrated(others[f"`{name}`"]) for name in ("reml", "bayes_exact", "ml")}
    rejection = {
        "mean": 100 - _calibrated(goals["`mean` covers, no effect"]),
        "mean_permutation": _calibrated(goals["`mean_permutation` rejects, no effect"]),
    }
    figure, lines = Figure((9, 5.6), layout="constrained"), {}
    axes = figure.subplots(2, 3, sharex=True, sharey="row")
    for column, (outcome, cells) in zip(axes.T, goals.groupby("outcome", sort=False), strict=True):
        pairs = cells["pairs"].astype(int)
        for ax, rates, nominal in zip(column, (coverage, rejection), (95, 5), strict=True):
            ax.axhline(nominal, color="black", linewidth=0.6)
            for method, values in rates.items():
                style, colour = _LINES[method]
                (lines[method],) = ax.plot(pairs, values[cells.index], style, color=colour, ms=4)
            ax.set_xscale("log")
            ax.set_xticks(pairs, cells["pairs"])
            ax.minorticks_off()
        column[0].set_title(f"Synthetic {outcome} outcome", size=11)
        column[1].set_xlabel("Pairs")
    axes[0, 0].set_ylabel("Coverage with an effect, %")
    axes[1, 0].set_ylabel("Rejections with no effect, %")
    shown = [lines[method] for method in _LINES]
    figure.legend(shown, _LINES, loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(PICTURE, dpi=110, metadata={"Software": None})
