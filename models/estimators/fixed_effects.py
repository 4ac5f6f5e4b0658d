"""The usual regression: on the arm, covariates and a fixed effect for each pair or stratum."""

from dataclasses import dataclass

import numpy as np

from paircal.models.calibration.glm import fit_regression, solve
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.families import Family
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.trial import Trial

# Scores below this share of the outcomes that made them are only rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class FixedEffectsFit:
    """The arm's coefficient, and what its cluster-robust standard errors are made of.

    Attributes
    ----------
    coefficient : float
    used : ndarray
        The strata whose fixed effect is finite. The others tell nothing, and are not counted.
    scores : ndarray
        For each of their clusters, its residuals' part in the coefficient.
    by_stratum : GroupIndex
        Those clusters, in their strata.
    participants : float
        Their observed outcomes (N).
    slopes : int
        The coefficients besides the fixed effects, with the arm's.
    """

    coefficient: float
    used: Flags
    scores: Floats
    by_stratum: GroupIndex
    participants: float
    slopes: int

    def sandwich(self, by_pair: bool) -> tuple[float, int]:
        """The se clustered in G pairs or clusters, with the factor G/(G − 1), and G − 1 df."""
        scores = self.by_stratum.sums(self.scores) if by_pair else self.scores
        df = len(scores) - 1
        # The arm and the fixed effect fit a lone pair's two clusters exactly.
        if df == 0 or len(self.scores) == 2:
            return np.nan, df
        return float(np.linalg.norm(scores) * np.sqrt((df + 1) / df)), df

    def small_sample_factor(self, count_fixed_effects: bool) -> float:
        """√((N − 1)/(N − K)), for a standard error. K has at least one intercept."""
        intercepts = len(self.by_stratum) if count_fixed_effects else 1
        left = self.participants - self.slopes - intercepts
        return float(np.sqrt((self.participants - 1) / left)) if left > 0 else np.nan


def fit_fixed_effects(trial: Trial, family: Family) -> FixedEffectsFit | None:
    """Regress on the arm and the trial's covariates, with the link and variance of `family`.

    There is no fit if the arm's coefficient is infinite, or cannot be told from the covariates'.
    """
    absorbed = _with_strata_as_clusters(trial, family)
    if absorbed.at_limit.all():
        return None
    try:
        fit = fit_regression(absorbed)
    except InputError:
        return None
    if not fit.kept[-1] or fit.diverging[-1]:
        return None
    # The arm's row of the inverse Hessian turns each row's residual into its part of the estimate.
    bread = np.zeros(len(fit.kept))
    bread[fit.kept] = solve(fit.hessian, np.eye(len(fit.hessian))[-1])
    influence = bread @ absorbed.covariates - absorbed.by_cluster.spread(bread @ fit.centres)
    residuals = absorbed.total - fit.size * family.mean(fit.predictor(absorbed), np)
    used = ~absorbed.at_limit
    clusters = used[trial.assignment.stratum]
    scores = trial.by_cluster.sums(influence * residuals)[clusters]
    if np.linalg.norm(scores) <= _ROUNDING * (np.abs(influence * absorbed.total) @ (fit.size > 0)):
        scores = np.zeros_like(scores)
    return FixedEffectsFit(
        float(fit.slopes[-1]),
        used,
        scores,
        GroupIndex(trial.assignment.by_stratum.lengths[used]),
        float(trial.cluster_outcomes[clusters].sum()),
        int(fit.kept.sum()),
    )


def _with_strata_as_clusters(trial: Trial, family: Family) -> Trial:
    """What makes the calibration's fit absorb the strata's intercepts, with the arm last."""
    each = np.arange(len(trial.strata))
    outcome = trial.outcome
    if not (family.linear or family.binary):
        # A ratio does not depend on the outcome's units, and the test of convergence must not.
        outcome = outcome / (trial.total.mean() or 1.0)
    return Trial(
        family,
        Assignment(trial.strata, each, np.zeros_like(each)),
        trial.by_stratum,
        outcome,
        trial.count,
        trial.size,
        trial.weight,
        np.vstack([trial.covariates, trial.by_cluster.spread(trial.assignment.arm)]),
        (*trial.columns, "arm"),
        weighted=trial.weighted,
    )


def implied_weights(trial: Trial) -> Floats:
    """Each cluster's weight in its arm, in least squares on the arm and the fixed effects alone.

    A stratum with m₀ and m₁ outcomes in its arms weighs m₀m₁/(m₀ + m₁), and each arm's are pooled.
    """
    assignment, sizes = trial.assignment, trial.cluster_denominators
    of_arms = assignment.stratum_arm_sums(sizes)
    of_strata = of_arms.prod(axis=1) / of_arms.sum(axis=1)
    return np.asarray(
        of_strata[assignment.stratum] * sizes / of_arms.ravel()[assignment.stratum_arm]
    )
