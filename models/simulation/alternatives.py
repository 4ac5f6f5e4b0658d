"""The analyses that the paper argues against, fitted by the libraries people use for them.

Each reports its treatment coefficient. The link follows the scale, so that the coefficient is in
the estimand's units: identity for a difference, log for a ratio and logit for an odds ratio.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.estimate import Estimate, wald


def _complete_cases(trial: dict[str, Any]) -> tuple[Floats, Floats, Any]:
    """The outcome, a design with the arm first, and the pair and cluster of complete rows."""
    outcome, covariates = trial["synthetic_outcome"], [v for k, v in trial.items() if k[0] == "x"]
    design = np.column_stack([trial["arm"], np.ones(len(outcome)), *covariates])
    complete = np.isfinite(outcome + design.sum(axis=1))
    groups = np.column_stack([trial["pair"], trial["cluster"]])
    return outcome[complete], design[complete], groups[complete]


def _mixed_model(
    outcome: Floats, design: Floats, groups: Any, scale: str
) -> tuple[float, float, int]:
    """Random pair and cluster intercepts by maximum likelihood, with pairs − 1 df."""
    import gpboost

    model = gpboost.GPModel(
        group_data=groups,
        likelihood={"difference": "gaussian", "ratio": "poisson"}.get(scale, "bernoulli_logit"),
        matrix_inversion_method="cholesky",
        num_parallel_threads=1,
    )
    model.fit(y=outcome, X=design)
    coefficient, se = model.get_coef(std_err=True, format_pandas=False)[:, 0]
    return coefficient, se, len(np.unique(groups[:, 0])) - 1


def _unmatched(
    outcome: Floats, design: Floats, groups: Any, scale: str
) -> tuple[float, float, int]:
    """Regression that ignores the pairs, with cluster-robust errors and clusters − 2 df."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    family = {"difference": families.Gaussian, "ratio": families.Poisson}.get(
        scale, families.Binomial
    )
    fit = GLM(outcome, design, family()).fit(cov_type="cluster", cov_kwds={"groups": groups[:, 1]})
    return fit.params[0], fit.bse[0], len(np.unique(groups[:, 1])) - 2


# Each with the library that it needs.
ALTERNATIVES: dict[str, tuple[Callable[..., tuple[float, float, int]], str]] = {
    "mixed_model": (_mixed_model, "gpboost"),
    "unmatched": (_unmatched, "statsmodels"),
}


def fit_alternative(name: str, trial: dict[str, Any], scale: str, level: float) -> Estimate:
    """One alternative's row on the working scale; empty if the fit fails."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            coefficient, se, df = ALTERNATIVES[name][0](*_complete_cases(trial), scale)
        except (ImportError, MemoryError):
            raise
        # The libraries fail in many ways on sparse data, and each such replicate is counted.
        except Exception:
            return Estimate()
    usable = np.isfinite(coefficient + se) and df > 0
    return wald(float(coefficient), float(se), level, df) if usable else Estimate()
