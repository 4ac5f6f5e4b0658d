"""Common analyses of paired trials, to compare with paircal's own in a simulation.

Each reports its treatment coefficient. The link follows the scale, so that the coefficient is in
the estimand's units: identity for a difference, log for a ratio and logit for an odds ratio.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from paircal.models.estimators.fixed_effects import fit_fixed_effects
from paircal.models.support.arrays import Floats
from paircal.models.support.estimate import Estimate, wald
from paircal.models.support.libraries import load_failure
from paircal.models.support.process_state import ignoring
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.families import FAMILIES
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.scales import Scale
from paircal.models.trial.trial import Trial


def _complete_cases(trial: dict[str, Any]) -> tuple[Floats, Floats, Any]:
    """The outcome, a design with the arm first, and the pair and cluster of complete rows."""
    outcome, covariates = trial["synthetic_outcome"], [trial[k] for k in trial if k[0] in "xz"]
    design = np.column_stack([trial["arm"], np.ones(len(outcome)), *covariates])
    complete = np.isfinite(outcome + design.sum(axis=1))
    groups = np.column_stack([trial["pair"], trial["cluster"]])
    return outcome[complete], design[complete], groups[complete]


def _unmatched(
    outcome: Floats, design: Floats, groups: Any, family: str
) -> tuple[float, float, int]:
    """Regression that ignores the pairs, with cluster-robust errors and clusters − 2 df."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    model = GLM(outcome, design, getattr(families, family.title())())
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": groups[:, 1]})
    return fit.params[0], fit.bse[0], len(np.unique(groups[:, 1])) - 2


def _fixed(
    outcome: Floats, design: Floats, groups: Any, family: str, *, by_pair: bool
) -> tuple[float, float, int]:
    """Regression with an intercept for each pair, and errors clustered by cluster or by pair."""
    fit = fit_fixed_effects(_as_trial(outcome, design, groups, family), FAMILIES[family])
    if fit is None:
        return np.nan, np.nan, 0
    se, df = fit.sandwich(by_pair)
    return fit.coefficient, se * fit.small_sample_factor(count_fixed_effects=True), df


def _as_trial(outcome: Floats, design: Floats, groups: Any, family: str) -> Trial:
    """The complete cases as a trial. A pair that lost an arm stays, as it informs the slopes."""
    order = np.lexsort((groups[:, 1], groups[:, 0]))
    starts = np.flatnonzero(np.diff(groups[order, 1], prepend=-1))
    pairs, pair = np.unique(groups[order[starts], 0], return_inverse=True)
    assignment = Assignment(tuple(map(str, pairs)), pair, design[order[starts], 0].astype(int))
    by_cluster, ones = GroupIndex(np.diff(starts, append=len(order))), np.ones(len(order))
    covariates = design[order, 2:].T
    names = tuple(map(str, range(len(covariates))))
    return Trial(
        FAMILIES[family],
        assignment,
        by_cluster,
        outcome[order],
        ones,
        ones,
        ones,
        covariates,
        names,
    )


_FITS: dict[str, Callable[..., tuple[float, float, int]]] = {
    "unmatched": _unmatched,
    "fixed_by_cluster": partial(_fixed, by_pair=False),
    "fixed_by_pair": partial(_fixed, by_pair=True),
}
# The mixed model is that of an analysis, and alone needs no pairs.
MIXED_MODEL = "mixed_model"
ALTERNATIVES = (MIXED_MODEL, *_FITS)
_MODULES = {MIXED_MODEL: "mixedlm", "unmatched": "statsmodels.genmod.generalized_linear_model"}


def why_unavailable(name: str) -> str | None:
    """Why an alternative's library cannot be used here, or None if it loads."""
    why = load_failure(_MODULES[name], "simulate") if name in _MODULES else None
    return why and f"{name} {why}"


def fit_alternative(name: str, trial: dict[str, Any], scale: Scale, level: float) -> Estimate:
    """One alternative's row on the working scale; empty if the fit fails."""
    family = scale.family.name
    with ignoring():
        try:
            coefficient, se, df = _FITS[name](*_complete_cases(trial), family)
        except (ImportError, MemoryError):
            raise
        # The libraries fail in many ways on sparse data, and each such replicate is counted.
        except Exception:
            return Estimate()
    usable = np.isfinite(coefficient + se) and df > 0
    return wald(float(coefficient), float(se), level, df) if usable else Estimate()
