"""The power formula beside simulated trials, in a dozen designs. It takes about five minutes."""

import paircal

REPLICATES = 4000
COVARIATES = {"covariate_r2": 0.25, "imbalance": 0.5}
ADJUSTED = {"cluster_covariates": 2, "cluster_covariate_r2": 0.6}
SCORE = {"sd": 1, "icc": 0.1, "cluster_size": 20}
RISK = {"family": "binomial", "baseline": 0.3, "icc": 0.05, "cluster_size": 40}
COUNT = {"family": "poisson", "baseline": 1.5, "icc": 0.08, "cluster_size": 20}
STRATA = {"matching_correlation": 0.4}
DESIGNS = [
    SCORE | {"strata": "10+10", "effect": 0.45, "cluster_size_cv": 0.6},
    SCORE | COVARIATES | {"strata": "12+4", "effect": 0.55},
    SCORE | STRATA | ADJUSTED | {"strata": "3 of 4+4", "effect": 0.3},
    SCORE | STRATA | {"strata": "5 of 1+1, 5 of 2+1", "effect": 0.4, "effect_sd": 0.2},
    SCORE | {"strata": "2 of 4+8", "baseline": 5, "effect": 0.45, "scale": "ratio"},
    RISK | STRATA | COVARIATES | {"strata": "3 of 5+5", "effect": -0.09},
    RISK | {"strata": "20+10", "effect": -0.12, "scale": "ratio", "missing_outcomes": 0.2},
    RISK | STRATA | ADJUSTED | {"strata": "2 of 4+8", "effect": 0.12, "scale": "odds-ratio"},
    RISK | STRATA | {"pairs": 12, "effect": -0.11, "scale": "ratio"},
    COUNT | STRATA | {"strata": "4 of 3+3", "effect": 0.5},
    COUNT | COVARIATES | ADJUSTED | {"strata": "8+16", "effect": -0.35, "scale": "ratio"},
    COUNT | STRATA | COVARIATES | {"pairs": 10, "effect": 0.5, "scale": "ratio"},
]


def compare(keys: dict, replicates: int) -> list[tuple[str, float, float]]:
    """Each analysis with its power by the formula and in simulated trials."""
    keys = {"covariates": int("covariate_r2" in keys)} | keys
    simulated = paircal.simulate(**keys, methods="mean", replicates=replicates, progress=False)
    # A scenario's effect is always a difference, and that of `power` is on its scale.
    effect = paircal.generate_trial(**keys)[1]
    formula = paircal.power(**keys | {"effect": effect}).table
    return list(
        zip(formula["analysis"], formula["power"], simulated.table["rejection"], strict=True)
    )


if __name__ == "__main__":
    print(
        "| family | layout | scale | analysis | formula | simulated |" + "\n" + "| --- " * 6 + "|"
    )
    for design in DESIGNS:
        layout = design.get("strata") or f"{design['pairs']} pairs"
        names = (
            f"{design.get('family', 'gaussian')} | {layout} | {design.get('scale', 'difference')}"
        )
        for analysis, formula, simulated in compare(design, REPLICATES):
            print(f"| {names} | {analysis} | {formula:.1%} | {simulated:.1%} |", flush=True)
