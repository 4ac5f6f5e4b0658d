"""The validity study. `make validity` reruns it and rewrites its tables and plot in the docs.

Name tables to rerun only those, as in `python studies/validity.py adjusted interactions`. It
resumes if interrupted. Finished parts are kept in build/validity; delete that to start afresh.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import compliers
import estimands
import interactions
import missing_outcomes
import narrow_prior
import pandas as pd
import result_1
import sampling_weights
import time_to_event
import unequal_clusters as unequal
from validity_page import PAGE, bias, draw, share, write_table

import paircal

Rows = Iterator[dict[str, Any]]

WORK = Path(__file__).resolve().parents[1] / "build" / "validity"
REPLICATES, PAIRS = 1000, [6, 7, 10, 15, 30, 90]
# For the trials that are built to mislead a default row.
HARD_REPLICATES = 2000
# That many cannot tell on which side of their goal these lie.
MORE_REPLICATES = {"30 clusters against 8": 6000, "rises with x in one arm": 6000}
COMMON = {
    "cluster_size": 30,
    "cluster_size_cv": 0.5,
    "covariates": 2,
    "matching_correlation": 0.3,
    "imbalance": 0.5,
}
OUTCOMES: dict[str, dict[str, Any]] = {
    "continuous": {"sd": 1, "icc": 0.05, "covariate_r2": 0.3},
    "common binary": {"family": "binomial", "baseline": 0.3, "icc": 0.05, "covariate_r2": 0.15},
    "rare binary": {"family": "binomial", "baseline": 0.04, "icc": 0.02, "covariate_r2": 0.03},
    "count": {"family": "poisson", "baseline": 2, "icc": 0.05, "covariate_r2": 0.2},
}
EFFECTS = {
    "continuous": {"effect": 0.25, "effect_sd": 0.1},
    "common binary": {"effect": -0.08, "effect_sd": 0.2},
    "rare binary": {"effect": -0.02, "effect_sd": 0.2},
}
CLUSTER_COVARIATES = {
    "useful": {"cluster_covariate_r2": 0.7},
    "useless": {},
    "skewed": {"cluster_covariate_r2": 0.7, "cluster_covariate_skew": 6},
}
GROWS_WITH_SIZE: dict[str, Any] = {"effect": 0.25, "effect_by_size": 0.2}
TWO_LEVEL = ["ml", "reml", "bayes_exact"]
# The goals: `mean`'s coverage, a test's rejections, and two-level coverage with rare events.
COVERS, REJECTS, RARE_COVERS = 0.94, 0.05, 0.93
# The primary row's rejections where clusters are very unequal.
UNEQUAL_REJECTS = 0.065
# The primary row's coverage in these strata, at equal variances.
STRATA_COVER, STRATA = 0.935, ["5 of 2+2", "3 of 7+7", "5 of 1+1, 5 of 2+1", "5+5", "12+4"]
# The imputed tests' rejections.
IMPUTED_REJECTS = 0.06
# A default row's coverage in trials that are built to mislead it.
HARD_COVERS = 0.93
# The coverage of Fieller's interval for the effect among compliers.
FIELLER_COVERS = 0.935
# The primary row's coverage with sampling weights or censoring, and the pairs by cluster size.
WEIGHTED_COVERS = CENSORED_COVERS = 0.93
PAIRS_BY_SIZE = {1: 60, 2: 40, 5: 30, 10: 20, 40: 15}


def simulated(name: str, outcome: str, pairs: int | str, **keys: Any) -> pd.DataFrame:
    """One cell's rows by analysis and method, run now unless it was finished with the same keys.

    In place of a number of pairs it can have a layout of strata.
    """
    design = "strata" if isinstance(pairs, str) else "pairs"
    usual = {"replicates": REPLICATES, design: pairs, "methods": ["mean"]}
    keys = COMMON | OUTCOMES[outcome] | usual | keys
    folder = WORK / f"{name}, {outcome}, {pairs}"
    saved = folder / "simulation.json"
    if not (saved.exists() and _same_keys(keys, json.loads(saved.read_text())["inputs"])):
        folder.mkdir(parents=True, exist_ok=True)
        paircal.simulate(out=folder, checkpoint=folder / "progress", **keys)
    rows = pd.DataFrame(json.loads(saved.read_text())["simulation"])
    return rows.set_index(["analysis", "method"])


def _same_keys(asked: dict[str, Any], saved: dict[str, Any]) -> bool:
    """A simulation records its methods in its own order."""
    asked, saved = (each | {"methods": sorted(each["methods"])} for each in (asked, saved))
    return asked.items() <= saved.items()


def kept(name: str, run: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """A table of replicates that `simulate` cannot make, run now unless it was finished."""
    file = WORK / f"{name}.csv"
    if not file.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        run().to_csv(file, index=False)
    return pd.read_csv(file)


def _with_effect(outcome: str, pairs: int) -> pd.DataFrame:
    methods = ["mean", "mean_normal", *TWO_LEVEL]
    return simulated("effect", outcome, pairs, methods=methods, **EFFECTS[outcome])


def _both(table: pd.DataFrame, method: str, name: str, goal: float) -> str:
    return " / ".join(share(table.loc[a, method], name, goal) for a in ("crude", "calibrated"))


def goals() -> Rows:
    """`mean` and its permutation test, with an effect and with none."""
    for outcome in EFFECTS:
        for pairs in PAIRS:
            effect = _with_effect(outcome, pairs)
            null = simulated("null", outcome, pairs, methods=["mean", "mean_permutation"])
            failed = (str(table.at[("calibrated", "mean"), "failed"]) for table in (effect, null))
            yield {
                "outcome": outcome,
                "pairs": pairs,
                "`mean` covers, with an effect": _both(effect, "mean", "coverage", COVERS),
                "`mean` covers, no effect": _both(null, "mean", "coverage", COVERS),
                "`mean_permutation` rejects, no effect": _both(
                    null, "mean_permutation", "rejection", REJECTS
                ),
                "failed, effect / none": " / ".join(failed),
            }


def two_level_cells(rows: pd.DataFrame, rare: bool) -> dict[str, str]:
    """The two-level rows' coverage, and the bias that they share."""
    cells = {
        f"`{name}`": share(
            rows.loc[name], "coverage", RARE_COVERS if rare and name != "ml" else None
        )
        for name in TWO_LEVEL
    }
    return cells | {"bias of `ml`": bias(rows.loc["ml"])}


def others() -> Rows:
    """The other rows' coverage, with the default variances."""
    for outcome in EFFECTS:
        for pairs in PAIRS:
            rows = _with_effect(outcome, pairs).loc["calibrated"]
            yield {
                "outcome": outcome,
                "pairs": pairs,
                "`mean_normal`": share(rows.loc["mean_normal"], "coverage"),
                **two_level_cells(rows, outcome == "rare binary"),
                "bias of `mean`": bias(rows.loc["mean"]),
                "variance ratio": f"{rows.loc['mean', 'variance_ratio']:.2f}",
            }


def two_level_ratio() -> Rows:
    """The two-level posterior of a risk ratio."""
    keys = {"scale": "ratio", "methods": ["bayes_exact"]}
    for outcome in ("common binary", "rare binary"):
        for layout in (7, 30, 90, "5 of 2+2", "3 of 7+7"):
            table = simulated("ratio", outcome, layout, **keys, **EFFECTS[outcome])
            yield {
                "outcome": outcome,
                "pairs or strata": layout,
                "`bayes_exact` covers": _both(table, "bayes_exact", "coverage", RARE_COVERS),
                "left out": table.at[("calibrated", "bayes_exact"), "failed"],
            }


def own_variances() -> Rows:
    """Rare events, with each cluster's own variance in place of the default."""
    keys: dict[str, Any] = {"methods": ["mean", *TWO_LEVEL], "within_variance": "own"}
    for pairs in (7, 15, 30, 90):
        table = simulated("own", "rare binary", pairs, **keys, **EFFECTS["rare binary"])
        yield {"pairs": pairs, **two_level_cells(table.loc["calibrated"], False)}


def few_events() -> Rows:
    """Beyond the grid: a risk of 4% cut to 0.8%, so that one arm has very few events."""
    for pairs in (7, 15, 30, 60, 90):
        run = partial(simulated, outcome="rare binary", pairs=pairs, effect=-0.032)
        rows = run("few events").loc["calibrated"]
        ratio = run("few events, ratio", scale="ratio").loc["calibrated", "mean"]
        yield {
            "pairs": pairs,
            "events expected in that arm": f"{pairs * 30 * 0.008:.0f}",
            "difference covers": share(rows.loc["mean"], "coverage", COVERS),
            "ratio covers": share(ratio, "coverage", COVERS),
            "ratio is 0, or does not exist": f"{100 * ratio['failed'] / REPLICATES:.0f}",
        }


def default_prior() -> Rows:
    """Three priors on τ, as the pairs differ by more than their sampling error."""
    for spread in (1, 3, 10):
        for pairs in (4, 7, 15):
            run = partial(narrow_prior.replicates, pairs, spread, REPLICATES)
            table = kept(f"narrow prior, {spread}, {pairs}", run)
            yield {"τ / s₀": spread, "pairs": pairs} | {
                name: _coverage(table[name], HARD_COVERS if name == "default" else None)
                for name in table
            }


def adjusted() -> Rows:
    """One cluster covariate on top of calibration, and the power that the formula gives it."""
    for kind, covariate in CLUSTER_COVARIATES.items():
        keys = EFFECTS["continuous"] | covariate | {"icc": 0.15, "cluster_covariates": 1}
        for pairs in (6, 7, 10, 15, 30):
            rows = simulated(kind, "continuous", pairs, **keys).xs("mean", level="method")
            row, formula = rows.loc["adjusted"], "–"
            ratio = row["variance_ratio"] / rows.at["calibrated", "variance_ratio"]
            if kind != "skewed":
                stated = paircal.power(pairs, **COMMON | OUTCOMES["continuous"] | keys)
                formula = share(stated.table.iloc[-1], "power")
            yield {
                "covariate": kind,
                "pairs": pairs,
                "covers": share(row, "coverage", COVERS),
                "variance ratio": f"{ratio:.2f}",
                "power": share(row, "rejection"),
                "by `paircal power`": formula,
            }


def weights() -> Rows:
    """The two ways to the average participant's effect, when it grows with unmatched sizes."""
    for pairs in (15, 30, 90):
        cells: dict[str, Any] = {"pairs": pairs}
        for name in ("participants", "cluster-size"):
            table = simulated(name, "continuous", pairs, weights=name, **GROWS_WITH_SIZE)
            row = table.loc["calibrated", "mean"]
            cells[f"`{name}` covers"] = share(row, "coverage", COVERS)
            cells[f"`{name}` bias"] = bias(row)
        yield cells


def geometric() -> Rows:
    """The geometric ratio of counts, whose truth is that of the clusters' true means."""
    for outcome, effect in (
        ("count", {"effect": -0.4, "effect_sd": 0.2}),
        ("common binary", EFFECTS["common binary"]),
    ):
        for pairs in (7, 30):
            table = simulated(
                "geometric",
                outcome,
                pairs,
                scale="geometric-ratio",
                covariates=0,
                covariate_r2=0,
                imbalance=0,
                **effect,
            )
            row = table.loc["crude", "mean"]
            yield {
                "outcome": outcome,
                "pairs": pairs,
                "true log ratio": f"{row['truth']:.3f}",
                "bias": bias(row),
                "covers": share(row, "coverage", COVERS),
                "refused": row["failed"],
            }


def _rejections(p_values: pd.Series, goal: float | None) -> str:
    rejected = p_values.dropna() <= REJECTS
    return share(
        {"rejection": rejected.mean(), "rejection_mcse": rejected.sem()}, "rejection", goal
    )


def _null_trials(name: str, draw: unequal.Draw, **options: Any) -> dict[str, str]:
    weights = options.get("weights", "pairs")
    p_values = kept(f"{name}, {weights}", partial(unequal.p_values, draw, REPLICATES, **options))
    by_cluster, pooled = p_values
    return {
        "trial": name,
        "`--weights`": f"`{weights}`",
        by_cluster: _rejections(p_values[by_cluster], UNEQUAL_REJECTS),
        pooled: _rejections(p_values[pooled], None),
    }


def unequal_clusters() -> Rows:
    """The primary row with no effect, in triples and with very unequal sizes."""
    for pairs in (30, 90):
        draw = partial(unequal.double_controls, pairs)
        yield _null_trials(f"{pairs} double controls", draw, covariates="x")
    draw = partial(unequal.pairs_and_triples, 30)
    yield _null_trials("30 pairs and 30 triples", draw, covariates="x", weights="cluster-size")
    for name in ("participants", "cluster-size"):
        options = {"covariates": "x", "cluster_covariates": "z", "weights": name}
        yield _null_trials(
            "10 pairs of tenfold sizes", partial(unequal.tenfold_sizes, 10), **options
        )


def wash_benefits() -> Rows:
    """The risk ratio in real double controls. The table stays as it is without their file."""
    if draw := unequal.wash_benefits():
        yield _null_trials("WASH Benefits", draw, family="binomial", scale="ratio")


def selectively_missing() -> Rows:
    """The robust means and the paper's, where who is missing would have gained most."""
    for pairs in (10, 30):
        run = partial(missing_outcomes.selective_cover, pairs, HARD_REPLICATES)
        table = kept(f"missing, {pairs}", run)
        yield {
            "pairs": pairs,
            "`mean` covers": _coverage(table["default"], HARD_COVERS),
            "as published": _coverage(table["published"], None),
        }


def imputed() -> Rows:
    """Tests of true null hypotheses, on imputations that use the clusters and so the arm."""
    for pairs, gone in ((8, 0.25), (12, 0.4)):
        run = partial(missing_outcomes.imputed_p_values, pairs, gone, REPLICATES)
        p_values = kept(f"imputed, {pairs}", run)
        run = partial(missing_outcomes.imputed_interactions, pairs, gone, REPLICATES)
        of_interaction = kept(f"imputed interaction, {pairs}", run)["p_value"]
        yield {
            "pairs": pairs,
            "missing": f"{gone:.0%}",
            "`mean_permutation`": _rejections(p_values["mean_permutation"], IMPUTED_REJECTS),
            "`ml_permutation`": _rejections(p_values["ml_permutation"], IMPUTED_REJECTS),
            "flipping the imputations' average": _rejections(p_values["average"], None),
            "interaction test": _rejections(of_interaction, IMPUTED_REJECTS),
        }


def strata() -> Rows:
    """Stratified and unmatched trials, with a constant effect and with one that varies much."""
    others = ["mean_permutation", "ml", "profile", "reml", "bayes_exact"]
    for outcome, varying in (("continuous", 0.25), ("common binary", 0.55)):
        keys: dict[str, Any] = {"effect": EFFECTS[outcome]["effect"], "permutations": 999}
        for layout in STRATA:
            table = simulated("strata", outcome, layout, methods=["mean", *others], **keys)
            unequal = simulated("strata, unequal", outcome, layout, effect_sd=varying, **keys)
            rows = table.loc["calibrated"]
            yield {
                "outcome": outcome,
                "strata": layout,
                "`mean`": share(rows.loc["mean"], "coverage", STRATA_COVER),
                "`mean`, unequal variances": share(unequal.loc["calibrated", "mean"], "coverage"),
                **{f"`{name}`": share(rows.loc[name], "coverage") for name in others},
            }


def estimand() -> Rows:
    """Coverage where the mix, the link, the allocation or the spread could mislead a row."""
    for name in estimands.SCENARIOS:
        count = MORE_REPLICATES.get(name, HARD_REPLICATES)
        table = kept(f"estimand, {name}", partial(estimands.replicates, name, count))
        cells = {"trial": name}
        for published, methods in ((False, estimands.METHODS), (True, estimands.PUBLISHED)):
            for method in methods:
                covers = table.query(f"method == {method!r} and published == {published}")["covers"]
                heading = f"`{method}`{' as published' if published else ''}"
                cells[heading] = _coverage(covers, None if published else HARD_COVERS)
        yield cells


def interaction() -> Rows:
    """The interaction test, where every subgroup has the same effect on a continuous outcome."""
    keys = COMMON | OUTCOMES["continuous"] | EFFECTS["continuous"]
    for pairs in (7, 10, 30):
        run = partial(interactions.p_values, REPLICATES, pairs=pairs, **keys)
        p_values = kept(f"interactions, continuous, {pairs}", run)
        cells: dict[str, Any] = {"pairs": pairs}
        for name, column in p_values.items():
            cells[str(name)] = _rejections(column, REJECTS)
        yield cells | {"no test": p_values.isna().to_numpy().sum()}


def fieller() -> Rows:
    """The interval for the effect among compliers, crude and calibrated."""
    for outcome, family in (("continuous", "gaussian"), ("binary", "binomial")):
        for pairs, uptake in ((8, 0.3), (8, 0.8), (30, 0.3), (30, 0.8)):
            run = partial(compliers.covers, pairs, uptake, family, REPLICATES)
            table = kept(f"compliers, {outcome}, {pairs}, {uptake}", run)
            cells: dict[str, Any] = {"outcome": outcome, "pairs": pairs, "uptake": uptake}
            for name, column in table.items():
                cells[f"{name} covers"] = _coverage(column, FIELLER_COVERS)
            yield cells | {"unbounded": " / ".join(map(str, table.isna().sum()))}


def _coverage(covered: pd.Series, goal: float | None) -> str:
    return share({"coverage": covered.mean(), "coverage_mcse": covered.sem()}, "coverage", goal)


def row_weights() -> Rows:
    """The primary row, where the sampling weights predict the outcome and the effect."""
    for size, pairs in PAIRS_BY_SIZE.items():
        run = partial(sampling_weights.covers, pairs, size, REPLICATES)
        table = kept(f"row weights, {size}", run)
        yield {"people a cluster": size, "pairs": pairs} | {
            name: _coverage(table[name], None if "ignoring" in name else WEIGHTED_COVERS)
            for name in table
        }


def censoring() -> Rows:
    """The primary row for times to an event, where censoring differs by arm and by cluster."""
    for kind, designs in time_to_event.DESIGNS.items():
        for size, pairs in designs:
            count = MORE_REPLICATES.get(kind, HARD_REPLICATES if len(designs) == 1 else REPLICATES)
            run = partial(time_to_event.covers, pairs, size, kind, count)
            table = kept(f"censoring, {kind}, {size}", run)
            yield {"censoring": kind, "people a cluster": size, "pairs": pairs} | {
                name: _coverage(table[name], CENSORED_COVERS) for name in table
            }


def wrong_regression() -> Rows:
    """Section 4.3: no effect, a mostly V-shaped covariate effect, and slopes that vary."""
    methods = ["mean", "mean_permutation", "ml", "ml_permutation"]
    for outcome in ("continuous", "common binary", "count"):
        for pairs in (7, 15, 90):
            table = simulated("wrong", outcome, pairs, methods=methods, curvature=0.7, slope_sd=0.5)
            rows = table.loc["calibrated"]
            yield {"outcome": outcome, "pairs": pairs, "bias of `mean`": bias(rows.loc["mean"])} | {
                f"`{name}` rejects": share(row, "rejection", None if name == "ml" else REJECTS)
                for name, row in rows.iterrows()
            }


def fixed_effects() -> Rows:
    """The regression with pair fixed effects beside `mean`, with no effect."""
    methods = ["mean", "fixed_by_cluster", "fixed_by_pair"]
    for pairs in (7, 15, 90):
        table = simulated("fixed effects", "continuous", pairs, methods=methods).drop(
            "crude", level=0
        )
        for (_, method), row in table.iterrows():
            yield {
                "pairs": pairs,
                "method": f"`{method}`",
                "covers": share(row, "coverage"),
                "rejects": share(row, "rejection"),
                "standard error, over the true one": f"{row['se_ratio']:.2f}",
            }


def alternatives() -> Rows:
    """The alternatives beside `mean`, where their coefficient is and is not the estimand."""
    run = partial(simulated, pairs=30, methods=["mean", "mixed_model", "unmatched"])
    sized = GROWS_WITH_SIZE | {"weights": "participants"}
    parts = {
        "continuous, close matching": run(
            "matched", "continuous", effect=0.25, icc=0.15, matching_correlation=0.8
        ),
        "common binary, log odds ratio": run(
            "odds", "common binary", effect=-0.12, icc=0.15, scale="odds-ratio"
        ),
        "effect grows with size; sizes unmatched": run("sizes", "continuous", **sized),
        "effect grows with size; sizes matched": run(
            "matched sizes", "continuous", **sized, size_correlation=0.95
        ),
    }
    for name, table in parts.items():
        for (_, method), row in table.drop("crude", level=0).iterrows():
            yield {
                "scenario": name,
                "truth": f"{row['truth']:.3f}",
                "method": f"`{method}`",
                "bias": bias(row),
                "coverage": share(row, "coverage"),
                "variance ratio": f"{row['variance_ratio']:.2f}",
            }


def inconsistency(within_variance: str, methods: str) -> Rows:
    """Result 1, at more and more pairs."""
    for pairs in (10, 30, 100, 1000):
        options = {"within_variance": within_variance, "methods": methods}
        run = partial(result_1.estimates, pairs, REPLICATES, **options)
        table, cells = kept(f"result 1, {within_variance}, {pairs}", run), {"pairs": f"{pairs:,}"}
        for name, part in table.groupby("method"):
            estimates = part["estimate"]
            cells[f"`{name}` averages"] = f"{estimates.mean():z.3f} ({estimates.sem():.3f})"
            cells[f"`{name}` covers"] = f"{100 * part['covered'].mean():.1f}"
        if within_variance == "own":
            warned = table.query("method == 'ml'")["warned"]
            cells["`dependence` note"] = f"{100 * warned.mean():.0f}"
        yield cells


TABLES: dict[str, Callable[[], Rows]] = {
    "goals": goals,
    "adjusted": adjusted,
    "weights": weights,
    "geometric": geometric,
    "unequal": unequal_clusters,
    "wash": wash_benefits,
    "strata": strata,
    "estimand": estimand,
    "missing": selectively_missing,
    "imputed": imputed,
    "interactions": interaction,
    "compliers": fieller,
    "row-weights": row_weights,
    "censoring": censoring,
    "others": others,
    "ratio": two_level_ratio,
    "own": own_variances,
    "few-events": few_events,
    "narrow-prior": default_prior,
    "result-1": partial(inconsistency, "own", "mean,ml,bayes_exact"),
    "result-1-pooled": partial(inconsistency, "pooled", "ml,reml"),
    "wrong": wrong_regression,
    "fixed-effects": fixed_effects,
    "alternatives": alternatives,
}


def main() -> None:
    """Run the tables that are named, or all, and put each between its markers in validity.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}")
    names = parser.parse_args().tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}")
    for name in names:
        if rows := list(TABLES[name]()):
            write_table(name, rows)
    draw()
    print(f"Rewrote {PAGE}")


if __name__ == "__main__":
    main()
