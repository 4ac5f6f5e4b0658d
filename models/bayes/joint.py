"""One PyMC model from the participants' outcomes up to the effect."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log

from paircal.models.arrays import Floats
from paircal.models.assignment import ARMS
from paircal.models.bayes.forms import current, is_collapsed, known, new_model
from paircal.models.bayes.outcomes import INTERCEPT_SD, Outcomes, run_sums
from paircal.models.bayes.transforms import (
    Between,
    MidpointAndGap,
    Near,
    PartlyCentred,
    PartlyCentredPairs,
    Signed,
)
from paircal.models.estimand import Estimand
from paircal.models.priors import EffectPrior

SIZE_SLOPE_SD, _LOG_SD_SD = 1.0, 2.0
# A guess at an sd between clusters, as a share of its prior's scale, for the sampler's units.
TYPICAL_SPREAD = 0.4


def log_sizes(outcomes: Outcomes, estimand: Estimand) -> Floats | None:
    """Each pair's centred log cluster size, if size weighs: the effect may then depend on it."""
    trial = outcomes.trial
    sizes = np.log(trial.assignment.by_stratum.means(trial.cluster_sizes))
    weighted = estimand.weighting.uses_sizes and np.ptp(sizes) > 1e-9
    return sizes - sizes.mean() if weighted else None


def cluster_coords(outcomes: Outcomes) -> dict[str, Any]:
    """The dimensions of what each cluster has: pair and arm, unless some unit has several."""
    assignment = outcomes.trial.assignment
    if assignment.plain_pairs:
        return {"pair": assignment.strata, "arm": ARMS}
    return {"cluster": assignment.names}


def build_joint(
    outcomes: Outcomes,
    estimand: Estimand,
    effect_prior: EffectPrior | None,
    collapsed: bool = False,
) -> pm.Model:
    """h(μ) = arm's level + pair effect + cluster effect + β′(x − x̄_pair).

    The pair and cluster effects are normal. The effect compares the two arms' means over the
    population of pairs: averaged over the pair and cluster effects, and over the observed
    covariates. It is on the working scale, so a ratio is its logarithm.
    """
    assignment, sign = outcomes.trial.assignment, estimand.sign
    by_cluster = cluster_coords(outcomes)
    with new_model(outcomes.coords | by_cluster, collapsed) as model:
        slopes = outcomes.add_slopes()
        pair_sd = add_spread("pair_sd", outcomes)
        cluster_sd = add_spread("cluster_sd", outcomes, "arm")
        centres = _add_centres(outcomes, estimand, slopes, pair_sd, cluster_sd)

        add = _add_pairs_of_intercepts if assignment.plain_pairs else _add_nested_intercepts
        intercept = add(outcomes, centres, slopes, pair_sd, cluster_sd)
        residual_sd = None
        if outcomes.trial.family.linear:
            residual_sd = add_residual_sds(outcomes)[known(assignment.arm)]
        outcomes.observe(intercept.ravel(), slopes, residual_sd)

        levels = intercept.ravel() - outcomes.shifts(slopes)
        shaped = levels.reshape((-1, len(ARMS))) if assignment.plain_pairs else levels
        pm.Deterministic("unit_level", shaped, dims=tuple(by_cluster))
        by_pair = known(sign) * outcomes.pair_differences(levels, slopes)
        pm.Deterministic("pair_effect", by_pair, dims="pair")
        add_effect(outcomes, estimand, effect_prior, centres, slopes, pair_sd**2 + cluster_sd**2)
    return model


def add_effect(
    outcomes: Outcomes,
    estimand: Estimand,
    effect_prior: EffectPrior | None,
    centres: Any,
    slopes: Any,
    variances: Any,
) -> None:
    """Add `arm_mean` and `effect`. In each arm, levels vary about `centres` with its variance."""
    sign = known(estimand.sign)
    means = _population_means(outcomes, estimand, centres, slopes, variances)
    pm.Deterministic("arm_mean", means, dims="arm")
    compared = estimand.scale.link.apply(means, pt)
    pm.Deterministic("effect", sign * (compared[1] - compared[0]))
    if effect_prior:
        # The effect follows from the other variables, so a prior on it can only be a factor.
        belief = pm.Normal.dist(known(effect_prior.mean), known(effect_prior.sd))
        pm.Potential("effect_prior", pm.logp(belief, sign * (means[1] - means[0])))


def _add_pairs_of_intercepts(
    outcomes: Outcomes, centres: Any, slopes: Any, pair_sd: Any, cluster_sd: Any
) -> Any:
    """A plain pair's two intercepts, which are bivariate normal with the pair effect summed out."""
    shape = -1, len(ARMS)
    if slopes is not None:
        centres += outcomes.shifts(slopes).reshape(shape)
    likely, precision = outcomes.likely_intercepts(slopes), outcomes.mode.precision
    return (_bivariate_normal if is_collapsed() else pm.MvNormal)(
        "intercept",
        centres,
        pair_sd**2 + np.eye(2) * cluster_sd**2,
        dims=("pair", "arm"),
        default_transform=PartlyCentredPairs(
            likely.reshape(shape), known(precision.reshape(shape))
        ),
    )


def _add_nested_intercepts(
    outcomes: Outcomes, centres: Any, slopes: Any, pair_sd: Any, cluster_sd: Any
) -> Any:
    """An effect for each pair, and about it an intercept for each of its clusters."""
    assignment, mode = outcomes.trial.assignment, outcomes.mode
    pair, arm = known(assignment.stratum), known(assignment.arm)
    expected = centres.ravel()[known(assignment.unit)] + outcomes.shifts(slopes)
    likely, sd = outcomes.likely_intercepts(slopes), cluster_sd[arm]

    gaps = likely - current(expected, np.full(len(assignment), mode.intercepts.mean()))
    weights = 1 / (current(sd, TYPICAL_SPREAD * outcomes.scale) ** 2 + known(1 / mode.precision))
    total = run_sums(weights, assignment.by_stratum)
    by_pair = PartlyCentred(run_sums(weights * gaps, assignment.by_stratum) / total, total)
    pair_level = pm.Normal("pair_level", 0, pair_sd, dims="pair", default_transform=by_pair)

    by_cluster = PartlyCentred(likely, known(mode.precision))
    mean = expected + pair_level[pair]
    return pm.Normal("intercept", mean, sd, dims="cluster", default_transform=by_cluster)


def _bivariate_normal(name: str, mean: Any, covariance: Any, **options: Any) -> Any:
    """`pm.MvNormal` for two dimensions, without the matrix routines that are slow to compile."""

    def log_density(value: Any, mean: Any, covariance: Any) -> Any:
        gap, covariance = value - mean, covariance.reshape((2, 2))
        carried = covariance[0, 1] / covariance[0, 0]
        rest = covariance[1, 1] - carried * covariance[0, 1]
        squares = gap[:, 0] ** 2 / covariance[0, 0] + (gap[:, 1] - carried * gap[:, 0]) ** 2 / rest
        return -(pt.log(covariance[0, 0] * rest) + squares) / 2

    parts = {"logp": log_density, "signature": "(n),(n,n)->(n)"}
    return pm.CustomDist(name, mean, covariance, **parts, **options)


def add_spread(name: str, outcomes: Outcomes, dims: str | None = None) -> Any:
    """Add an sd between pairs or clusters, on the link's scale."""
    scale = known(outcomes.trial.family.spread_scale * outcomes.scale)
    units = Signed(TYPICAL_SPREAD * scale, 0.3 * scale)
    return pm.HalfNormal(name, scale, dims=dims, default_transform=units)


def add_residual_sds(outcomes: Outcomes) -> Any:
    """Add a gaussian outcome's residual sd in each arm."""
    typical, width = outcomes.dispersion.mean() ** 0.5, outcomes.trial.observed.sum() ** -0.5
    units = Between(log, known(typical * np.exp(-width)), known(typical * np.exp(width)))
    log_scale = known(np.log(outcomes.scale))
    return pm.LogNormal("residual_sd", log_scale, _LOG_SD_SD, dims="arm", default_transform=units)


def _add_centres(
    outcomes: Outcomes, estimand: Estimand, slopes: Any, pair_sd: Any, cluster_sd: Any
) -> Any:
    """Each unit's expected level (pairs × 2): its arm's, and any trend in the pair's size."""
    scale, sizes = known(outcomes.scale), log_sizes(outcomes, estimand)
    levels = pm.Normal(
        "arm_level",
        known(outcomes.level),
        known(INTERCEPT_SD * outcomes.scale),
        dims="arm",
        default_transform=_level_units(outcomes, slopes, pair_sd, cluster_sd),
    )
    if sizes is None:
        return levels * known(np.ones(len(outcomes.trial.strata)))[:, None]
    units = Near(0, 0.3 * scale)
    by_size = pm.Normal("size_slope", 0, SIZE_SLOPE_SD * scale, dims="arm", default_transform=units)
    return levels + by_size * known(sizes)[:, None]


def _level_units(outcomes: Outcomes, slopes: Any, pair_sd: Any, cluster_sd: Any) -> MidpointAndGap:
    """The sampler's units for the arms' levels, from the pairs' weighted means."""
    mode, assignment = outcomes.mode, outcomes.trial.assignment
    noise = assignment.by_stratum.sums(assignment.contrast**2 / mode.precision)
    seen = assignment.unit_means(mode.intercepts - mode.slopes @ outcomes.imbalance)
    within = current((cluster_sd**2).sum(), max(np.diff(seen).var() - noise.mean(), 0))
    between = current(pair_sd**2, seen.mean(axis=1).var())
    levels = outcomes.likely_intercepts(slopes)
    if slopes is not None:
        levels -= outcomes.shifts(current(slopes, mode.slopes))

    def weighted_mean(coefficients: Floats, variances: Any) -> tuple[Any, Any]:
        """The weighted mean of a sum within pairs. Each cluster is given its pair's variance."""
        total = (known(1 / assignment.in_stratum) / variances).sum()
        return (known(coefficients) * levels / variances).sum() / total, total**-0.5

    # A pair of more than two clusters averages some of their variance away.
    averaged = assignment.by_stratum.sums(assignment.contrast**2) / 2
    own = within * known(averaged[assignment.stratum]) + known(noise[assignment.stratum])
    midpoint = weighted_mean(np.abs(assignment.contrast) / 2, between + own / 4)
    gap = weighted_mean(assignment.contrast, own)
    return MidpointAndGap(*(pt.stack(each) for each in zip(midpoint, gap, strict=True)))


def _population_means(
    outcomes: Outcomes, estimand: Estimand, centres: Any, slopes: Any, variances: Any
) -> Any:
    """Each arm's mean over the observed covariates and the normal pair and cluster effects."""
    trial = outcomes.trial
    weights = trial.assignment.by_stratum.sums(estimand.weights(trial))
    weights, by_arm = weights / weights.sum(), [centres[:, 0], centres[:, 1]]
    if slopes is not None and not trial.family.linear:
        pair = trial.assignment.stratum[outcomes.cluster]
        effects = outcomes.covariate_effects(slopes)
        by_arm = [centre[known(pair)] + own for centre, own in zip(by_arm, effects, strict=True)]
        weights = weights[pair] * trial.mix
    averaged = (trial.family.marginal_mean(by_arm[arm], variances[arm], pt) for arm in (0, 1))
    return pt.stack([(known(weights) * means).sum() for means in averaged])
