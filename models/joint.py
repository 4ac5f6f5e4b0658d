"""`joint`: one PyMC model from the participants' outcomes up to the effect."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.building.likelihood import add_outcomes, add_slope
from paircal.models.building.outcomes import INTERCEPT_SD, Outcomes, Rows
from paircal.models.priors.prior import NamedPrior, Prior, normal
from paircal.models.priors.pymc_priors import add_prior, as_distribution
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.support.arrays import Floats
from paircal.models.support.pytensor_state import new_model
from paircal.models.trial.estimand import Estimand

HALVES = np.array([-0.5, 0.5])
Priors = Mapping[str, Prior]


def joint_priors(outcomes: Outcomes, estimand: Estimand, given: Priors) -> dict[str, Prior]:
    """Weak priors scaled to the data, but for those that are `given`."""
    trial, level, scale = outcomes.trial, outcomes.level, outcomes.scale
    on_sd = {
        "gaussian": NamedPrior("half-normal", (scale,)),
        "binomial": NamedPrior("half-student-t", (3, 2.5)),
        # A mean count grows like exp(sd²/2), so from a scale of 0.71 its variance is infinite.
        "poisson": NamedPrior("half-normal", (0.6,)),
    }[trial.family.name]
    defaults = {"cluster_sd": on_sd}
    if trial.assignment.scheme.paired:
        defaults["pair_sd"] = on_sd
        defaults["arm_level"] = normal(level, INTERCEPT_SD * scale)
    else:
        defaults["stratum_level"] = normal(level, outcomes.intercept_sd)
        defaults["arm_gap"] = normal(0, INTERCEPT_SD * scale)
    if log_sizes(outcomes, estimand) is not None:
        defaults["size_slope"] = normal(0, scale)
    if trial.columns:
        defaults["slope"] = normal(0, outcomes.slope_sd)
    if trial.family.linear:
        defaults["residual_sd"] = NamedPrior("log-normal", (np.log(scale), 2))
    return {name: given.get(name, default) for name, default in defaults.items()}


def joint_model(
    outcomes: Outcomes,
    estimand: Estimand,
    priors: Priors,
    effect_prior: Prior | None = None,
    sufficient_statistics: bool = False,
) -> pm.Model:
    """That of the trial's design.

    With `sufficient_statistics` it observes each cluster's mean or total, where those exist.
    """
    build = _paired if outcomes.trial.assignment.scheme.paired else _stratified
    return build(outcomes, outcomes.rows(sufficient_statistics), estimand, priors, effect_prior)


def _paired(
    outcomes: Outcomes, rows: Rows, estimand: Estimand, priors: Priors, effect_prior: Prior | None
) -> pm.Model:
    """h(μ) = arm's level + pair effect + cluster effect + β′(x − x̄_pair)."""
    assignment, sizes = outcomes.trial.assignment, log_sizes(outcomes, estimand)
    near_level, near_zero = (Standardised(at, outcomes.scale / 4) for at in (outcomes.level, 0.0))
    with new_model(outcomes.coords | rows.coords) as model:
        slope = add_slope(outcomes, priors)
        arm_level = add_prior("arm_level", priors["arm_level"], "arm", near_level)
        # The expected level of each arm of each pair.
        centres = arm_level + np.zeros((len(assignment.strata), 1))
        if sizes is not None:
            size_slope = add_prior("size_slope", priors["size_slope"], "arm", near_zero)
            centres += size_slope * sizes[:, None]

        pair_sd = add_prior("pair_sd", priors["pair_sd"])
        cluster_sd = add_prior("cluster_sd", priors["cluster_sd"], "arm")
        centring = PartlyCentred(*_rough_pair_levels(outcomes))
        pair_level = pm.Normal("pair_level", 0, pair_sd, dims="pair", default_transform=centring)
        expected = centres + pair_level[:, None]
        levels = _add_clusters(outcomes, rows, priors, expected, cluster_sd, slope)

        differences = estimand.sign * outcomes.pair_differences(levels, slope)
        pm.Deterministic("pair_effect", differences, dims="pair")
        means = _population_means(outcomes, estimand, centres, slope, pair_sd**2 + cluster_sd**2)
        _add_effect(means, estimand, effect_prior, arm_level)
    return model


def _stratified(
    outcomes: Outcomes, rows: Rows, estimand: Estimand, priors: Priors, effect_prior: Prior | None
) -> pm.Model:
    """h(μ) = stratum's level ± half the arms' gap + cluster effect + β′(x − x̄_stratum)."""
    sizes = log_sizes(outcomes, estimand)
    near_level, near_zero = (Standardised(at, outcomes.scale / 4) for at in (outcomes.level, 0.0))
    with new_model(outcomes.coords | rows.coords) as model:
        slope = add_slope(outcomes, priors)
        stratum_level = add_prior("stratum_level", priors["stratum_level"], "stratum", near_level)
        gap = arm_gap = add_prior("arm_gap", priors["arm_gap"], None, near_zero)
        if sizes is not None:
            size_slope = add_prior("size_slope", priors["size_slope"], None, near_zero)
            gap = arm_gap + size_slope * sizes[:, None]
        # The expected level of each arm of each stratum.
        centres = stratum_level[:, None] + gap * HALVES

        cluster_sd = add_prior("cluster_sd", priors["cluster_sd"], "arm")
        _add_clusters(outcomes, rows, priors, centres, cluster_sd, slope)

        means = _population_means(outcomes, estimand, centres, slope, cluster_sd**2)
        _add_effect(means, estimand, effect_prior, arm_gap)
    return model


def _add_clusters(
    outcomes: Outcomes, rows: Rows, priors: Priors, expected: Any, cluster_sd: Any, slope: Any
) -> Any:
    """Add the clusters about their `expected` levels (pair or stratum × arm), and their outcomes.

    It returns their levels. A cluster's intercept is its level, moved to its own covariate means.
    """
    assignment, mode = outcomes.trial.assignment, outcomes.mode
    intercept = pm.Normal(
        "intercept",
        expected.ravel()[assignment.stratum_arm] + outcomes.shifts(slope),
        cluster_sd[assignment.arm],
        dims="cluster",
        default_transform=PartlyCentred(mode.intercepts, mode.precision),
    )
    sd = None
    if outcomes.trial.family.linear:
        sd = add_prior("residual_sd", priors["residual_sd"], "arm")[assignment.arm]
    add_outcomes(outcomes, rows, intercept, slope, sd)
    return pm.Deterministic("unit_level", intercept - outcomes.shifts(slope), dims="cluster")


def _add_effect(means: Any, estimand: Estimand, prior: Prior | None, by_arm: Any) -> None:
    """Compare the arms' means, on the working scale, so that a ratio is its logarithm."""
    pm.Deterministic("arm_mean", means, dims="arm")
    compared = estimand.scale.link.apply(means, pt)
    pm.Deterministic("effect", estimand.sign * (compared[1] - compared[0]))
    if prior:
        compared = estimand.two_level_scale.link.apply(means, pt)
        _put_prior_on(estimand.sign * (compared[1] - compared[0]), prior, by_arm)


def _put_prior_on(effect: Any, prior: Prior, by_arm: Any) -> None:
    """Give the effect its prior, in place of that of the intervention's level or the arms' gap.

    The effect follows from the other variables. With the rest held, it rises or falls steadily
    with the last element of `by_arm`, so this is a change of variables: that element's own prior
    is taken out, and the effect's is put in with its Jacobian.
    """
    own = pt.atleast_1d(pm.logp(by_arm, by_arm))[-1]
    jacobian = pt.atleast_1d(pt.grad(effect, by_arm))[-1]
    given = pm.logp(as_distribution(prior), effect)
    pm.Potential("effect_prior", given + pt.log(abs(jacobian)) - own)


def log_sizes(outcomes: Outcomes, estimand: Estimand) -> Floats | None:
    """Each pair's centred log cluster size, if the estimand weights by size."""
    trial = outcomes.trial
    sizes = np.log(trial.assignment.by_stratum.means(trial.cluster_sizes))
    weighted = estimand.weighting.uses_sizes and np.ptp(sizes) > 1e-9
    return sizes - sizes.mean() if weighted else None


def _rough_pair_levels(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """What each pair's own clusters say of its effect, and the precision of that."""
    mode, assignment = outcomes.mode, outcomes.trial.assignment
    levels = mode.intercepts - mode.slopes @ outcomes.imbalance
    units = assignment.stratum_arm_means(levels)
    noise = assignment.by_stratum.sums(assignment.contrast**2 / mode.precision)
    between_clusters = max(np.diff(units).var() - noise.mean(), 0) / 2
    weights = 1 / (between_clusters + 1 / mode.precision)
    precision = assignment.by_stratum.sums(weights)
    gaps = levels - units.mean(axis=0)[assignment.arm]
    return assignment.by_stratum.sums(weights * gaps) / precision, precision


def _population_means(
    outcomes: Outcomes, estimand: Estimand, centres: Any, slope: Any, variances: Any
) -> Any:
    """Each arm's mean over the observed covariates and the normal pair and cluster effects."""
    trial = outcomes.trial
    weights = trial.assignment.by_stratum.sums(estimand.weights(trial))
    weights, by_arm = weights / weights.sum(), [centres[:, 0], centres[:, 1]]
    if slope is not None and not trial.family.linear:
        pair = trial.assignment.stratum[outcomes.cluster]
        effects = slope @ outcomes.within_pairs
        by_arm = [centre[pair] + effects for centre in by_arm]
        weights = weights[pair] * trial.mix
    averaged = (trial.family.marginal_mean(by_arm[arm], variances[arm], pt) for arm in (0, 1))
    return pt.stack([(weights * means).sum() for means in averaged])
