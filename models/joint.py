"""`joint`: one PyMC model from the participants' outcomes up to the effect."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from paircal.models.effect_priors import EffectPrior
from paircal.models.model_priors import ModelPrior, replacing
from paircal.models.sampling.outcomes import INTERCEPT_SD, Outcomes, add_counts
from paircal.models.sampling.pymc_priors import add_prior
from paircal.models.sampling.pytensor_state import new_model
from paircal.models.sampling.transforms import PartlyCentred, Standardised
from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.estimand import Estimand

HALVES = np.array([-0.5, 0.5])


def joint_priors(
    outcomes: Outcomes, estimand: Estimand, given: Iterable[ModelPrior]
) -> dict[str, ModelPrior]:
    """Weak priors scaled to the data, but for those that are `given`."""
    trial, level, scale = outcomes.trial, outcomes.level, outcomes.scale
    form, values = {
        "gaussian": ("half-normal", (scale,)),
        "binomial": ("half-student-t", (3, 2.5)),
        # A mean count grows like exp(sd²/2), so from a scale of 0.71 its variance is infinite.
        "poisson": ("half-normal", (0.6,)),
    }[trial.family.name]
    defaults = [ModelPrior("cluster_sd", form, values)]
    if trial.assignment.scheme.paired:
        defaults.append(ModelPrior("pair_sd", form, values))
        defaults.append(ModelPrior("arm_level", "normal", (level, INTERCEPT_SD * scale)))
    else:
        defaults.append(ModelPrior("stratum_level", "normal", (level, outcomes.intercept_sd)))
        defaults.append(ModelPrior("arm_gap", "normal", (0, INTERCEPT_SD * scale)))
    if log_sizes(outcomes, estimand) is not None:
        defaults.append(ModelPrior("size_slope", "normal", (0, scale)))
    if trial.columns:
        defaults.append(ModelPrior("slope", "normal", (0, outcomes.slope_sd)))
    if trial.family.linear:
        defaults.append(ModelPrior("residual_sd", "log-normal", (np.log(scale), 2)))
    return replacing(defaults, given)


def build_joint(
    outcomes: Outcomes,
    estimand: Estimand,
    effect_prior: EffectPrior | None,
    given: Iterable[ModelPrior] = (),
    sufficient_statistics: bool = False,
) -> pm.Model:
    """h(μ) = arm's level + pair effect + cluster effect + β′(x − x̄_pair).

    Without pairs, each stratum has a level of its own, and the arms lie half a gap to either side.
    The effect compares the arms' means, averaged over the normal pair and cluster effects and over
    the observed covariates. It is on the working scale, so a ratio is its logarithm.

    With `sufficient_statistics` it observes each cluster's mean or total, where those exist.
    """
    trial, assignment, mode = outcomes.trial, outcomes.trial.assignment, outcomes.mode
    arm, sizes = assignment.arm, log_sizes(outcomes, estimand)
    priors, rows = joint_priors(outcomes, estimand, given), outcomes.rows(sufficient_statistics)
    by_cluster = cluster_coords(outcomes)
    shape, dims = [len(labels) for labels in by_cluster.values()], tuple(by_cluster)
    near_level, near_zero = (Standardised(at, outcomes.scale / 4) for at in (outcomes.level, 0.0))

    with new_model(outcomes.coords | rows.coords | by_cluster) as model:
        slope = None
        if trial.columns:
            slope = add_prior(
                priors["slope"], "covariate", Standardised(mode.slopes, mode.slope_sds)
            )
        cluster_sd = add_prior(priors["cluster_sd"], "arm")

        # `centres` has the expected level of each arm of each pair or stratum.
        if assignment.scheme.paired:
            by_arm = add_prior(priors["arm_level"], "arm", near_level)
            centres = by_arm + np.zeros((len(trial.strata), 1))
            if sizes is not None:
                centres += add_prior(priors["size_slope"], "arm", near_zero) * sizes[:, None]
            pair_sd = add_prior(priors["pair_sd"])
            transform = PartlyCentred(*_rough_pair_levels(outcomes))
            pair_level = pm.Normal(
                "pair_level", 0, pair_sd, dims="pair", default_transform=transform
            )
            expected = (centres + pair_level[:, None]).ravel()[assignment.stratum_arm]
            variances = pair_sd**2 + cluster_sd**2
        else:
            stratum_level = add_prior(priors["stratum_level"], "stratum", near_level)
            gap = by_arm = add_prior(priors["arm_gap"], None, near_zero)
            if sizes is not None:
                gap = gap + add_prior(priors["size_slope"], None, near_zero) * sizes[:, None]
            centres = stratum_level[:, None] + gap * HALVES
            expected, variances = centres.ravel()[assignment.stratum_arm], cluster_sd**2

        # A cluster's intercept is its level, moved to its own covariate means.
        intercept = pm.Normal(
            "intercept",
            (expected + outcomes.shifts(slope)).reshape(shape),
            cluster_sd[arm].reshape(shape),
            dims=dims,
            default_transform=PartlyCentred(
                mode.intercepts.reshape(shape), mode.precision.reshape(shape)
            ),
        ).ravel()

        eta = rows.linear_predictor(intercept, slope)
        observed = {"observed": rows.outcome, "dims": rows.dim}
        if trial.family.name == "binomial":
            pm.Binomial("outcomes", rows.size.astype(int), logit_p=eta, **observed)
        elif trial.family.name == "poisson":
            add_counts(rows.size * pt.exp(eta), outcomes.dispersion[rows.cluster], **observed)
        else:
            sd = add_prior(priors["residual_sd"], "arm")[arm]
            pm.Normal("outcomes", eta, rows.by_row(sd) / np.sqrt(rows.size), **observed)
            if rows.summed:
                pm.Potential("within_clusters", outcomes.within_cluster_logp(slope, sd))

        levels = intercept - outcomes.shifts(slope)
        pm.Deterministic("unit_level", levels.reshape(shape), dims=dims)
        if assignment.scheme.paired:
            differences = estimand.sign * outcomes.pair_differences(levels, slope)
            pm.Deterministic("pair_effect", differences, dims="pair")
        means = _population_means(outcomes, estimand, centres, slope, variances)
        pm.Deterministic("arm_mean", means, dims="arm")
        compared = estimand.scale.link.apply(means, pt)
        pm.Deterministic("effect", estimand.sign * (compared[1] - compared[0]))
        if effect_prior:
            compared = estimand.two_level_scale.link.apply(means, pt)
            _put_prior_on(estimand.sign * (compared[1] - compared[0]), effect_prior, by_arm)
    return model


def _put_prior_on(effect: Any, prior: EffectPrior, by_arm: Any) -> None:
    """Give the effect its prior, in place of that of the intervention's level or the arms' gap.

    The effect follows from the other variables. With the rest held, it rises or falls steadily
    with the last element of `by_arm`, so this is a change of variables: that element's own prior
    is taken out, and the effect's is put in with its Jacobian.
    """
    own = pt.atleast_1d(pm.logp(by_arm, by_arm))[-1]
    jacobian = pt.atleast_1d(pt.grad(effect, by_arm))[-1]
    pm.Potential("effect_prior", prior.log_density(effect, pt) + pt.log(abs(jacobian)) - own)


def log_sizes(outcomes: Outcomes, estimand: Estimand) -> Floats | None:
    """Each pair's centred log cluster size, if the estimand weights by size."""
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
