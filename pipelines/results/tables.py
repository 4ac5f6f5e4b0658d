"""The tables of a result: their names, columns, and the rule that makes a row strict JSON."""

import math
from typing import Any

import numpy as np

Row = dict[str, Any]

_POSTERIOR = "estimate se lower upper tau_median probability_positive probability_beyond source"
COLUMNS = {
    name: tuple(columns.split())
    for name, columns in {
        "pairs": (
            "analysis pair n_control n_intervention mean_control mean_intervention difference se "
            "weight"
        ),
        "estimates": "analysis method estimate lower upper se tau2 p_value scale caution",
        "balance": "covariate level pair effect_size t odds_ratio",
        "baseline": "covariate level arm n missing mean sd count share",
        "flow": "step pairs clusters participants clusters_control participants_control "
        "clusters_intervention participants_intervention",
        "dependence": "analysis r_squared p_value",
        "heterogeneity": "analysis q q_df q_p_value i_squared",
        "predictions": "analysis method lower upper",
        "pair_effects": "analysis method pair estimate se lower upper",
        "predictive_checks": "analysis method stage statistic observed lower upper p_value",
        "diagnostics": "analysis method r_hat ess_bulk divergences retried",
        "sensitivity": f"analysis prior {_POSTERIOR}",
        "variations": f"analysis kind label {_POSTERIOR}",
        "power_scaling": "analysis parameter prior likelihood diagnosis",
    }.items()
}


def plain(value: Any) -> Any:
    """A value that strict JSON can hold: NaN and infinity become None."""
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def row(table: str, **values: Any) -> Row:
    """One row, with None in the columns not given."""
    return dict.fromkeys(COLUMNS[table]) | {name: plain(value) for name, value in values.items()}


def rows(table: str, **columns: Any) -> list[Row]:
    """Rows from columns, where a single value stands for a whole column."""
    varying: dict[str, Any] = {}
    fixed = {}
    for name, values in columns.items():
        if isinstance(values, np.ndarray):
            varying[name] = [cell if math.isfinite(cell) else None for cell in values.tolist()]
        elif isinstance(values, tuple):
            varying[name] = values
        else:
            fixed[name] = values
    template = row(table, **fixed)
    made = [template.copy() for _ in next(iter(varying.values()))]
    for name, cells in varying.items():
        for each, cell in zip(made, cells, strict=True):
            each[name] = cell
    return made
