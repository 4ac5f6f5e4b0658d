"""The slopes and the outcomes' likelihood, which the calibration regression and `joint` share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.building.outcomes import Outcomes, Rows
from paircal.models.priors.prior import Prior
from paircal.models.priors.pymc_priors import add_prior
from paircal.models.sampling.transforms import Standardised
from paircal.models.support.arrays import Floats

# Weak priors allow counts beyond what a generator can draw.
_MOST_EVENTS = 1e15


def add_slope(outcomes: Outcomes, priors: Mapping[str, Prior]) -> Any:
    """Add β to the model being built. It is None without covariates."""
    if not outcomes.trial.columns:
        return None
    near_the_data = Standardised(outcomes.mode.slopes, outcomes.mode.slope_sds)
    return add_prior("slope", priors["slope"], "covariate", near_the_data)


def add_outcomes(outcomes: Outcomes, rows: Rows, intercept: Any, slope: Any, sd: Any) -> None:
    """Observe h(E y) = intercept_cluster + β′(x − x̄_cluster).

    `sd` is each cluster's residual sd, if the outcome is gaussian.
    """
    eta, family = rows.linear_predictor(intercept, slope), outcomes.trial.family.name
    observed = {"observed": rows.outcome, "dims": rows.dim}
    if family == "binomial":
        pm.Binomial("outcomes", rows.size.astype(int), logit_p=eta, **observed)
    elif family == "poisson":
        _add_counts(rows.size * pt.exp(eta), outcomes.dispersion[rows.cluster], **observed)
    else:
        pm.Normal("outcomes", eta, rows.by_row(sd) / np.sqrt(rows.size), **observed)
        if rows.summed:
            pm.Potential("within_clusters", outcomes.within_cluster_logp(slope, sd))


def _add_counts(mean: Any, dispersion: Floats, **options: Any) -> Any:
    """Add `outcomes` as Poisson counts, or as quasi-Poisson ones if they have a dispersion."""
    mean = pt.minimum(mean, _MOST_EVENTS)
    if (dispersion == 1).all() and (options["observed"] % 1 == 0).all():
        return pm.Poisson("outcomes", mean, **options)

    # Dividing by the dispersion keeps the Poisson fit's estimates and widens their spread to
    # match the data's, as the robust covariance does. No distribution has quite this density.
    def logp(count: Any, mean: Any, dispersion: Any) -> Any:
        return (count * pt.log(mean) - mean - pt.gammaln(count + 1)) / dispersion

    def random(mean: Floats, dispersion: Floats, rng: np.random.Generator, size: Any) -> Floats:
        return dispersion * rng.poisson(np.minimum(mean / dispersion, _MOST_EVENTS), size)

    parts = {"logp": logp, "random": random, "class_name": "QuasiPoisson"}
    return pm.CustomDist("outcomes", mean, dispersion, **parts, **options)
