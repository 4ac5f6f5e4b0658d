"""Common analyses of paired trials, to compare with paircal's own in a simulation.

Each reports its treatment coefficient. The link follows the scale, so that the coefficient is in
the estimand's units: identity for a difference, log for a ratio and logit for an odds ratio.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from paircal.models.estimators.fixed_effects import fit_fixed_effects
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import Estimate, wald
from paircal.models.support.process_state import ignoring, taking_turns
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


def _mixed_model(
    outcome: Floats, design: Floats, groups: Any, family: str
) -> tuple[float, float, int]:
    """Random pair and cluster intercepts by maximum likelihood, with pairs − 1 df."""
    import gpboost

    model = gpboost.GPModel(
        group_data=groups,
        likelihood="bernoulli_logit" if family == "binomial" else family,
        matrix_inversion_method="cholesky",
        num_parallel_threads=1,
    )
    model.fit(y=outcome, X=design)
    coefficient, se = model.get_coef(std_err=True, format_pandas=False)[:, 0]
    return coefficient, se, len(np.unique(groups[:, 0])) - 1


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


# Each with the module that it needs, if any.
ALTERNATIVES: dict[str, tuple[Callable[..., tuple[float, float, int]], str | None]] = {
    "mixed_model": (_mixed_model, "gpboost"),
    "unmatched": (_unmatched, "statsmodels.genmod.generalized_linear_model"),
    "fixed_by_cluster": (partial(_fixed, by_pair=False), None),
    "fixed_by_pair": (partial(_fixed, by_pair=True), None),
}


def load_failure(name: str) -> str | None:
    """Why an alternative's library cannot be used here, or None if it loads."""
    if (module := ALTERNATIVES[name][1]) is None:
        return None
    library = module.partition(".")[0]
    try:
        with taking_turns():
            import_module(module)
    # A compiled library that lacks one of the system's raises OSError, or an error of its own.
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == library:
            return f"{name} needs {library}, which is not installed: pip install {library}"
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        openmp = any(word in cause for word in ("libomp", "libgomp", "vcomp"))
        remedy = "Install OpenMP (on macOS, brew install libomp)" if openmp else "Reinstall it"
        return f"{name} needs {library}, which is installed but does not load ({cause}). {remedy}."
    return None


def fit_alternative(name: str, trial: dict[str, Any], scale: Scale, level: float) -> Estimate:
    """One alternative's row on the working scale; empty if the fit fails."""
    # A worker on another machine may lack what the one that checked the scenario has.
    if why := load_failure(name):
        raise InputError(f"On a worker, {why}")
    family = scale.family.name
    with ignoring():
        try:
            coefficient, se, df = ALTERNATIVES[name][0](*_complete_cases(trial), family)
        except (ImportError, MemoryError):
            raise
        # The libraries fail in many ways on sparse data, and each such replicate is counted.
        except Exception:
            return Estimate()
    usable = np.isfinite(coefficient + se) and df > 0
    return wald(float(coefficient), float(se), level, df) if usable else Estimate()
