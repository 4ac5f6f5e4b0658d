"""The PyMC models by themselves, to inspect, change and sample as you like."""

from typing import Any

import paircal.pipelines.analysis.sampled  # noqa: F401
from paircal.models import joint, regression, two_level
from paircal.models.building.outcomes import Outcomes
from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.priors.prior import Prior, normal
from paircal.models.priors.specs import parse_spec
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.methods import joint_lacks
from paircal.pipelines.analysis.prepared_run import Prepared, prepare_summaries, prepare_trial
from paircal.pipelines.spec.model_options import (
    CLUSTER_MODEL,
    JOINT_MODEL,
    REGRESSION_MODEL,
    TWO_LEVEL_MODEL,
)
from paircal.pipelines.spec.public import public
from paircal.pipelines.wording import listed


@public(TWO_LEVEL_MODEL)
def two_level_model(data: Any, **given: Any) -> Any:
    """Build the paper's two-level model.

    By default the pairs count equally. With `as_published` they weigh by their precision.

    Parameters
    ----------
    data : sequence of float, path or data frame
        As for `pool`. For a result's own differences, pass
        ``d.values, covariance=d.matrix`` with ``d = result.differences["calibrated"]``.
    {options}

    Returns
    -------
    pymc.Model
        Its variables of interest are ``effect``, ``tau`` and ``pair_effect``. It observes
        ``difference``, whose values are the data ``differences``.

    Examples
    --------
    >>> import paircal
    >>> model = paircal.two_level_model([0.9, 3.0, 0.1], se=[2.1, 2.4, 1.5], prior="half-normal:2")
    >>> sorted(variable.name for variable in model.free_RVs)
    ['effect', 'pair_effect', 'tau']

    ``pymc.sample(model=model)`` then draws from its posterior.
    """
    prepared = prepare_summaries(data, given)
    return two_level.pair_model(
        prepared.primary.estimator.differences, prepared.settings.second_level
    )


@public(CLUSTER_MODEL)
def cluster_model(data: Any, *, level_prior: str | None = None, **given: Any) -> Any:
    """Build the two-level model for clusters, of a stratified or an unmatched trial.

    Level 1′ is μ̂ ~ MVN(μ, Σ), for the clusters' calibrated means, or crude ones if there are no
    covariates. Level 2′ is μ_c ~ N(α_stratum + effect × treated + γ′z_c, τ²/2).
    With unequal arms, ``rho`` shares τ² between them.

    Parameters
    ----------
    data : path or data frame
        The trial, as for `analyze`.
    level_prior : str, optional
        normal:M,S for the strata's levels α, in place of the flat prior that `analyze` uses. With
        it and an `effect_prior`, trials can be drawn from the prior.
    {options}

    Returns
    -------
    pymc.Model
        Its variables of interest are ``effect``, ``tau``, ``stratum_level`` and ``cluster_mean``.
        It observes ``observed_mean``, whose values are the data ``means``.

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "cluster": "practice"}
    >>> model = paircal.cluster_model(trial, **columns, unmatched=True, prior="half-normal:2")
    >>> sorted(variable.name for variable in model.free_RVs)
    ['cluster_mean', 'effect', 'stratum_level', 'tau']
    """
    prepared = prepare_trial(data, given)
    means, settings = prepared.primary.estimator.differences, prepared.settings
    assert isinstance(means, ClusterEstimates)
    _, values = parse_spec(level_prior or "flat", ("flat", "normal"), "the strata's levels")
    return two_level.cluster_model(
        means, settings.second_level, normal(*values) if values else None
    )


@public(REGRESSION_MODEL)
def regression_model(data: Any, **given: Any) -> Any:
    """Build the calibration regression.

    Parameters
    ----------
    data : path or data frame
        The trial, as for `analyze`. Of multiply imputed data, give one imputation's rows.
    {options}

    Returns
    -------
    pymc.Model
        Its variables of interest are ``difference`` (by pair) and ``slope`` (by covariate).
        Without pairs it has ``calibrated_mean`` (by cluster) in place of ``difference``.

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> model = paircal.regression_model(trial, **columns, covariates=["age", "illness_burden"])
    >>> model.coords["covariate"]
    ('age', 'illness_burden')
    """
    prepared = prepare_trial(data, given)
    outcomes, settings = _outcomes(prepared), prepared.settings
    priors = regression.regression_priors(outcomes, settings.model_prior or {})
    _check_names(settings.model_prior, priors)
    return regression.regression_model(outcomes, settings.estimand.sign, priors)


@public(JOINT_MODEL)
def joint_model(data: Any, **given: Any) -> Any:
    """Build the joint model, from the participants' outcomes up to the effect.

    Parameters
    ----------
    data : path or data frame
        The trial, as for `analyze`. Of multiply imputed data, give one imputation's rows.
    {options}

    Returns
    -------
    pymc.Model
        Its variables of interest are ``effect`` (the logarithm of a ratio), ``arm_mean``,
        ``cluster_sd``, and either ``pair_effect`` and ``pair_sd``, or ``stratum_level``.

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> model = paircal.joint_model(trial, **columns, covariates="age")
    >>> model.named_vars_to_dims["arm_mean"]
    ('arm',)
    """
    prepared = prepare_trial(data, given)
    outcomes, settings = _outcomes(prepared), prepared.settings
    if reason := joint_lacks(prepared.primary.name, settings.estimand, prepared.design.scheme):
        raise InputError(reason)
    priors = joint.joint_priors(outcomes, settings.estimand, settings.model_prior or {})
    _check_names(settings.model_prior, priors)
    return joint.joint_model(outcomes, settings.estimand, priors, settings.effect_prior)


def _check_names(given: dict[str, Prior] | None, known: dict[str, Prior]) -> None:
    if unknown := [name for name in given or () if name not in known]:
        raise InputError(
            f"This model has no prior named {listed(unknown)}. It has: {', '.join(known)}."
        )


def _outcomes(prepared: Prepared) -> Outcomes:
    if prepared.primary.adjusted_for:
        raise InputError(
            f"This model has no term for the cluster covariate that {mention('baseline_at')} gives "
            f"without {mention('id')}."
        )
    return Outcomes(prepared.primary.fitted_trials()[0])
