"""The validity study. `make validity` reruns it and rewrites its tables and plot in the docs.

It resumes if interrupted. Finished parts are kept in build/validity; delete that to start afresh.
"""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd
import result_1
from matplotlib.figure import Figure

import paircal

ROOT = Path(__file__).resolve().parents[1]
WORK, PAGE = ROOT / "build" / "validity", ROOT / "docs" / "validity.md"
REPLICATES, PAIRS = 2000, [6, 7, 10, 15, 30, 90]
COMMON = {
    "cluster_size": 30,
    "cluster_size_cv": 0.5,
    "covariates": 2,
    "matching_correlation": 0.3,
    "imbalance": 0.5,
}
OUTCOMES: dict[str, dict[str, Any]] = {
    "continuous": {"icc": 0.05, "covariate_r2": 0.3},
    "common binary": {"family": "binomial", "baseline": 0.3, "icc": 0.05, "covariate_r2": 0.15},
    "rare binary": {"family": "binomial", "baseline": 0.04, "icc": 0.02, "covariate_r2": 0.03},
    "count": {"family": "poisson", "baseline": 2, "icc": 0.05, "covariate_r2": 0.2},
}
EFFECTS = {
    "continuous": {"effect": 0.25, "effect_sd": 0.1},
    "common binary": {"effect": -0.08, "effect_sd": 0.2},
    "rare binary": {"effect": -0.02, "effect_sd": 0.2},
}
OTHERS = ["mean_normal", "ml", "reml", "bayes_exact"]


def simulated(name: str, outcome: str, **keys: Any) -> pd.DataFrame:
    """One part's table, run now unless it was finished with the same keys."""
    keys = COMMON | OUTCOMES[outcome] | {"replicates": REPLICATES} | keys
    folder = WORK / f"{name} {outcome}"
    saved = folder / "simulation.json"
    if not saved.exists() or not keys.items() <= json.loads(saved.read_text())["inputs"].items():
        folder.mkdir(parents=True, exist_ok=True)
        paircal.simulate(out=folder, checkpoint=folder / "progress", **keys)
    return pd.DataFrame(json.loads(saved.read_text())["simulation"]).assign(outcome=outcome)


def markdown(header: list[str], rows: list[list[Any]]) -> str:
    """A table."""
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]
    )


def share(row: Any, name: str, goal: float | None = None) -> str:
    """A percentage; in bold if it misses its goal, and marked if by over two Monte Carlo errors."""
    text = f"{100 * row[name]:.1f}"
    miss = 0 if goal is None else (goal - row[name] if name == "coverage" else row[name] - goal)
    return text if miss <= 1e-9 else f"**{text}**" + " †" * int(miss > 2 * row[f"{name}_mcse"])


def bias(row: Any) -> str:
    """The bias with its Monte Carlo error."""
    return f"{row['bias']:z.4f} ({row['bias_mcse']:.4f})"


def main_grid() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every outcome and number of pairs, with an effect and with none."""
    parts = [
        (
            simulated("effect", outcome, pairs=PAIRS, methods=["mean", *OTHERS], **effect),
            simulated("null", outcome, pairs=PAIRS, methods=["mean", "mean_permutation"]),
        )
        for outcome, effect in EFFECTS.items()
    ]
    index = ["outcome", "pairs", "analysis", "method"]
    effect, null = (pd.concat(tables).set_index(index) for tables in zip(*parts, strict=True))
    return effect.sort_index(), null.sort_index()


def grid_tables(effect: pd.DataFrame, null: pd.DataFrame) -> dict[str, str]:
    """The goals, and the other rows' coverage."""
    goals, others, both = [], [], ("crude", "calibrated")
    for cell in ((outcome, pairs) for outcome in EFFECTS for pairs in PAIRS):
        with_effect, without = effect.loc[cell], null.loc[cell]
        goals.append(
            [
                *cell,
                *(
                    " / ".join(share(table.loc[a, "mean"], "coverage", 0.94) for a in both)
                    for table in (with_effect, without)
                ),
                " / ".join(
                    share(without.loc[a, "mean_permutation"], "rejection", 0.05) for a in both
                ),
                " / ".join(
                    f"{table.loc['calibrated', 'mean']['failed']}"
                    for table in (with_effect, without)
                ),
            ]
        )
        rows = with_effect.loc["calibrated"]
        coverage = (share(rows.loc[method], "coverage") for method in OTHERS)
        ratio = f"{rows.loc['mean', 'variance_ratio']:.2f}"
        others.append([*cell, *coverage, bias(rows.loc["mean"]), bias(rows.loc["ml"]), ratio])
    header = [
        "`mean` covers, with an effect",
        "`mean` covers, no effect",
        "`mean_permutation` rejects, no effect",
    ]
    return {
        "goals": markdown(["outcome", "pairs", *header, "failed, effect / none"], goals),
        "others": markdown(
            [
                "outcome",
                "pairs",
                *(f"`{m}`" for m in OTHERS),
                "bias of `mean`",
                "bias of `ml`",
                "variance ratio",
            ],
            others,
        ),
    }


def rechecks(effect: pd.DataFrame, null: pd.DataFrame) -> str:
    """Each figure that misses by two errors, again with fresh trials.

    Among a hundred figures a few miss by chance, and those do not miss twice.
    """
    rows = []
    for name, table, method, measure, goal in (
        ("effect", effect, "mean", "coverage", 0.94),
        ("null", null, "mean", "coverage", 0.94),
        ("null", null, "mean_permutation", "rejection", 0.05),
    ):
        for (outcome, pairs, analysis), row in table.xs(method, level="method").iterrows():
            if "†" in (first := share(row, measure, goal)):
                keys = EFFECTS[outcome] if name == "effect" else {}
                again = simulated(
                    f"again {name} {pairs} {method}",
                    outcome,
                    pairs=int(pairs),
                    methods=list(dict.fromkeys(["mean", method])),
                    seed=1,
                    replicates=3 * REPLICATES,
                    **keys,
                ).set_index(["analysis", "method"])
                rows.append(
                    [
                        outcome,
                        pairs,
                        f"{analysis} `{method}`, {measure}",
                        first,
                        share(again.loc[analysis, method], measure, goal),
                    ]
                )
    return markdown(
        ["outcome", "pairs", "figure", "first run", f"{3 * REPLICATES:,} fresh trials"], rows
    )


def few_events() -> str:
    """Beyond the grid: a risk of 4% cut to 0.8%, so that one arm has very few events."""
    keys: dict[str, Any] = {"pairs": [7, 15, 30, 60, 90], "effect": -0.032, "methods": ["mean"]}
    difference, ratio = (
        simulated(f"few events {scale}", "rare binary", scale=scale, **keys).query(
            "analysis == 'calibrated'"
        )
        for scale in ("difference", "ratio")
    )
    rows = [
        [
            row["pairs"],
            f"{row['pairs'] * 30 * 0.008:.0f}",
            share(row, "coverage", 0.94),
            share(other, "coverage", 0.94),
            f"{100 * other['failed'] / REPLICATES:.0f}",
        ]
        for (_, row), (_, other) in zip(difference.iterrows(), ratio.iterrows(), strict=True)
    ]
    return markdown(
        [
            "pairs",
            "events expected in that arm",
            "difference covers",
            "ratio covers",
            "ratio has no interval",
        ],
        rows,
    )


def plot(effect: pd.DataFrame, null: pd.DataFrame) -> None:
    """Calibrated coverage and rejection rates by number of pairs."""
    figure = Figure((9, 5.6), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey="row")
    styles = {
        "mean": "s-",
        "mean_permutation": "v-.",
        "reml": "^--",
        "bayes_exact": "D:",
        "ml": "o--",
    }
    colours = ["#00508f", "#b35900", "#555555", "#009e73", "#aaaaaa"]
    for column, outcome in zip(axes.T, EFFECTS, strict=True):
        for ax, table, name, nominal in zip(
            column, (effect, null), ("coverage", "rejection"), (95, 5), strict=True
        ):
            ax.axhline(nominal, color="black", linewidth=0.6)
            rows = table.loc[outcome].xs("calibrated", level="analysis")
            for (method, style), colour in zip(styles.items(), colours, strict=True):
                values = rows[rows.index.get_level_values("method") == method]
                ax.plot(
                    PAIRS[: len(values)],
                    100 * values[name],
                    style,
                    color=colour,
                    markersize=4,
                    label=method,
                )
            ax.set_xscale("log")
            ax.set_xticks(PAIRS, list(map(str, PAIRS)))
            ax.minorticks_off()
        column[0].set_title(f"Synthetic {outcome} outcome", size=11)
        column[1].set_xlabel("Pairs")
    axes[0, 0].set_ylabel("Coverage with an effect, %")
    axes[1, 0].set_ylabel("Rejections with no effect, %")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(PAGE.with_suffix(".png"), dpi=110, metadata={"Software": None})


def wrong_regression() -> str:
    """Section 4.3: no effect, a mostly V-shaped covariate effect, and slopes that vary."""
    rows = []
    for outcome in ("continuous", "common binary", "count"):
        keys: dict[str, Any] = {"pairs": [7, 15, 90], "curvature": 0.7, "slope_sd": 0.5}
        table = simulated(
            "wrong", outcome, methods=["mean", "mean_permutation", "ml", "ml_permutation"], **keys
        )
        for pairs, part in table.query("analysis == 'calibrated'").groupby("pairs"):
            by_method = part.set_index("method")
            rates = (
                share(row, "rejection", None if name == "ml" else 0.05)
                for name, row in by_method.iterrows()
            )
            rows.append([outcome, pairs, bias(by_method.loc["mean"]), *rates])
    header = ["bias of `mean`", *(f"`{name}` rejects" for name in by_method.index)]
    return markdown(["outcome", "pairs", *header], rows)


def other_estimands() -> str:
    """The alternatives beside `mean`, where their coefficient is and is not the estimand."""
    keys: dict[str, Any] = {"pairs": 30, "methods": ["mean", "mixed_model", "unmatched"]}
    sized: dict[str, Any] = {"effect": 0.25, "effect_by_size": 0.2, "weights": "participants"}
    parts = {
        "continuous, close matching": simulated(
            "matched", "continuous", **keys, effect=0.25, icc=0.15, matching_correlation=0.8
        ),
        "common binary, log odds ratio": simulated(
            "odds", "common binary", **keys, effect=-0.12, icc=0.15, scale="odds-ratio"
        ),
        "effect grows with size; sizes unmatched": simulated(
            "sizes", "continuous", **keys, **sized
        ),
        "effect grows with size; sizes matched": simulated(
            "matched sizes", "continuous", **keys, **sized, size_correlation=0.95
        ),
    }
    rows = [
        [
            name,
            f"{row['truth']:.3f}",
            f"`{row['method']}`",
            bias(row),
            share(row, "coverage"),
            f"{row['variance_ratio']:.2f}",
        ]
        for name, table in parts.items()
        for _, row in table.query("analysis != 'crude'").iterrows()
    ]
    return markdown(["scenario", "truth", "method", "bias", "coverage", "variance ratio"], rows)


def inconsistency() -> str:
    """Result 1, at more and more pairs."""
    rows = []
    for pairs in (10, 30, 100, 1000):
        mean, ml = (part for _, part in result_1.estimates(pairs, REPLICATES).groupby("method"))
        cells = [
            text
            for part in (mean, ml)
            for text in (
                f"{part['estimate'].mean():z.3f} ({part['estimate'].sem():.3f})",
                f"{100 * part['covered'].mean():.1f}",
            )
        ]
        rows.append([f"{pairs:,}", *cells, f"{100 * ml['warned'].mean():.0f}"])
    rows.append(["limit, variances known", "0", "95", f"{result_1.limit():.3f}", "0", "100"])
    return markdown(
        ["pairs", "`mean` averages", "covers", "`ml` averages", "covers", "`dependence` note"], rows
    )


def main() -> None:
    """Run every part, and put each table between its markers in the docs."""
    effect, null = main_grid()
    plot(effect, null)
    tables = grid_tables(effect, null) | {
        "few-events": few_events(),
        "rechecks": rechecks(effect, null),
        "wrong": wrong_regression(),
        "alternatives": other_estimands(),
        "result-1": inconsistency(),
    }
    text = PAGE.read_text("utf-8")
    for name, table in tables.items():
        text = re.sub(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{table}\n\2", text)
    PAGE.write_text(text, "utf-8")
    print(f"Rewrote {PAGE}")


if __name__ == "__main__":
    main()
