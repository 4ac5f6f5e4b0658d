"""Sampling `joint`, with predictions and log-likelihoods for clusters, never participants."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from paircal.models.building.outcomes import Outcomes
from paircal.models.joint import HALVES, joint_model, log_sizes
from paircal.models.pooling.cluster_estimates import differences_from_other_arm
from paircal.models.priors.prior import Prior
from paircal.models.sampling.arviz_groups import Along, dataset, observed
from paircal.models.sampling.predictive import draw_prior, predict
from paircal.models.sampling.sampler import Fit, Watcher, sample
from paircal.models.sampling.sampler_settings import SamplerSettings
from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.trial import Trial

_PRIOR_DRAWS = 500
_NEWTON_STEPS = 3
# Draws are taken in batches of about this many draws × rows: to bound the memory in PyMC's
# predictions, and to stay in the processor's cache in NumPy.
_PREDICTED_CELLS, _BATCH_CELLS = 8_000_000, 100_000


@dataclass(frozen=True)
class SharedDraws:
    """Some draws of the parameters that all pairs share. They run along the first axis.

    Attributes
    ----------
    centres : ndarray
        Each cluster's expected level.
    pair_variance : ndarray
        Of the effect that a pair's clusters share. A stratum's level is in `centres` instead.
    own_variances : ndarray
        Of each cluster's own effect.
    slopes : ndarray
    linear : ndarray
        β′(x − x̄_pair) for each row. Without covariates it is one 0.
    dispersion : ndarray
        Each cluster's residual variance, or its multiple of the model's.
    """

    centres: Floats
    pair_variance: Floats
    own_variances: Floats
    slopes: Floats
    linear: Floats
    dispersion: Floats


def sample_joint(
    outcomes: Outcomes,
    estimand: Estimand,
    priors: Mapping[str, Prior],
    effect_prior: Prior | None,
    settings: SamplerSettings,
    watcher: Watcher | None = None,
) -> Fit:
    """Sample the model, then add its predictive groups and its log densities."""
    trial, assignment = outcomes.trial, outcomes.trial.assignment
    along = Along(
        assignment.scheme.unit, trial.strata if assignment.scheme.paired else assignment.names
    )

    def differences(means: Floats) -> Floats:
        if assignment.scheme.paired:
            return estimand.differences(assignment.stratum_arm_means(means))
        treated = assignment.arm.astype(float)
        return estimand.sign * differences_from_other_arm(assignment.by_stratum, treated, means)

    model = joint_model(outcomes, estimand, priors, effect_prior, sufficient_statistics=True)
    fit = sample(model, settings, watcher)
    generator = np.random.default_rng([settings.seed, 2])
    names = list(priors)
    prior = draw_prior(model, [*names, "outcomes"], _PRIOR_DRAWS, generator)
    imagined = _cluster_means(outcomes, prior["outcomes"].to_numpy())
    means, new_levels = _replicate(model, outcomes, fit.posterior[names], generator)

    like = fit.posterior["unit_level"]
    draws = {name: fit.draws(name) for name in names}
    for name, levels in (("sampled", like.to_numpy()), ("new", new_levels)):
        draws[name] = levels.reshape(-1, len(assignment))
    new_pair, pointwise = [], []
    for batch in _batches(outcomes, draws):
        shared = _shared_draws(outcomes, estimand, batch)
        new_pair.append(estimand.differences(_one_pair(outcomes, shared, batch["new"], generator)))
        pointwise.append(_log_likelihoods(outcomes, shared, batch["sampled"]))

    def by_cluster(values: Floats, like: xr.DataArray) -> xr.Dataset:
        return like.copy(data=values.reshape(like.shape)).to_dataset(name="outcomes")

    # ArviZ's leave-one-out checks need each observed variable to have a log-likelihood. So the
    # clusters' means are that variable, and their differences go beside them as a coordinate.
    seen = by_cluster(trial.cluster_means, like.isel(chain=0, draw=0, drop=True))
    seen = seen.merge(observed(along, differences(trial.cluster_means))).set_coords("difference")
    replicated = by_cluster(means, like).merge(dataset(along, difference=differences(means)))
    return fit.extended(
        posterior=dataset(along, new_pair=np.concatenate(new_pair).reshape(like.shape[:2])),
        posterior_predictive=replicated.set_coords("difference"),
        log_likelihood=by_cluster(np.concatenate(pointwise), like),
        log_prior=_log_priors(fit.posterior, estimand, priors, effect_prior),
        observed_data=seen,
        prior_predictive=dataset(along, difference=differences(imagined)),
        prior=prior[names],
    )


def _log_priors(
    posterior: xr.Dataset, estimand: Estimand, priors: Mapping[str, Prior], on_effect: Prior | None
) -> xr.Dataset:
    """Those of the named priors. The pairs' and clusters' own effects are part of the model."""
    found = xr.Dataset(
        {name: xr.apply_ufunc(prior.log_density, posterior[name]) for name, prior in priors.items()}
    )
    if on_effect is None:
        return found
    # It takes the place of the prior on the arms' gap, or on the intervention's level.
    if "arm_gap" in found:
        found = found.drop_vars("arm_gap")
    else:
        found["arm_level"] = found["arm_level"].where(found["arm"] == ARMS[0], 0)
    means = posterior["arm_mean"].to_numpy()
    effect = estimand.differences(estimand.two_level_scale.working(means))
    return found.assign(effect=(("chain", "draw"), on_effect.log_density(effect)))


def _replicate(
    model: pm.Model, outcomes: Outcomes, given: xr.Dataset, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """The crude means and the levels of new clusters, which have the same participants."""
    rows = len(model.coords["observation"])
    step = max(_PREDICTED_CELLS // (rows * given.sizes["chain"]), 1)
    means, levels = [], []
    for start in range(0, given.sizes["draw"], step):
        batch = given.isel(draw=slice(start, start + step))
        drawn = predict(model, ["outcomes", "unit_level"], batch, generator)
        means.append(_cluster_means(outcomes, drawn["outcomes"].to_numpy()))
        levels.append(drawn["unit_level"].to_numpy())
    return np.concatenate(means, axis=1), np.concatenate(levels, axis=1)


def _cluster_means(outcomes: Outcomes, drawn: Floats) -> Floats:
    """Each cluster's mean, risk or rate, from draws of what the model observes."""
    rows, trial = outcomes.rows(sufficient_statistics=True), outcomes.trial
    totals = drawn * rows.size if trial.family.linear else drawn
    return GroupIndex(np.bincount(rows.cluster)).sums(totals) / trial.cluster_denominators


def _batches(outcomes: Outcomes, draws: dict[str, Floats]) -> Iterator[dict[str, Floats]]:
    size = max(_BATCH_CELLS // len(outcomes.trial.outcome), 1)
    for start in range(0, len(draws["cluster_sd"]), size):
        yield {name: values[start : start + size] for name, values in draws.items()}


def _shared_draws(outcomes: Outcomes, estimand: Estimand, draws: dict[str, Floats]) -> SharedDraws:
    trial, sizes = outcomes.trial, log_sizes(outcomes, estimand)
    arm, pair = trial.assignment.arm, trial.assignment.stratum
    count = len(draws["cluster_sd"])
    if trial.assignment.scheme.paired:
        centres, pair_sd = draws["arm_level"][:, arm], draws["pair_sd"]
        if sizes is not None:
            centres += sizes[pair] * draws["size_slope"][:, arm]
    else:
        gaps = draws["arm_gap"][:, None]
        if sizes is not None:
            gaps = gaps + draws["size_slope"][:, None] * sizes[pair]
        centres, pair_sd = draws["stratum_level"][:, pair] + gaps * HALVES[arm], np.zeros(count)
    slopes = draws.get("slope", np.zeros((count, 0)))
    sd = draws.get("residual_sd")
    return SharedDraws(
        centres,
        pair_sd[:, None] ** 2,
        draws["cluster_sd"][:, arm] ** 2,
        slopes,
        outcomes.predictor(slopes @ outcomes.imbalance, slopes) if trial.columns else np.zeros(1),
        outcomes.dispersion if sd is None else sd[:, arm] ** 2,
    )


def _rows(trial: Trial) -> tuple[GroupIndex, Floats, Floats]:
    """Each cluster's rows, with their totals and sizes. Without covariates, one row will do."""
    if trial.columns:
        return trial.by_cluster, trial.total, trial.observed_size
    one_each, sums = GroupIndex(np.ones_like(trial.by_cluster.lengths)), trial.by_cluster.sums
    return one_each, sums(trial.total), sums(trial.observed_size)


def _one_pair(
    outcomes: Outcomes, shared: SharedDraws, levels: Floats, generator: np.random.Generator
) -> Floats:
    """The true calibrated unit means of a new pair, made up like a random observed one.

    Without pairs, it is one cluster from each arm of a random stratum.
    """
    trial, assignment = outcomes.trial, outcomes.trial.assignment
    chosen = generator.integers(len(trial.strata), size=len(levels))
    unit_means = np.empty((len(levels), len(ARMS)))
    for pair in np.unique(chosen):
        rows, clusters = trial.by_stratum.places(pair), assignment.by_stratum.places(pair)
        draws, arm = chosen == pair, assignment.arm[clusters]
        effects = shared.slopes[draws] @ outcomes.within_pairs[:, rows]
        # This has the axes cluster, draw, row.
        eta = levels[draws, clusters].T[..., None] + effects
        means = trial.family.mean(eta, np) @ trial.mix[rows]
        if assignment.scheme.paired:
            in_each_arm = means[arm == 0].mean(axis=0), means[arm == 1].mean(axis=0)
        else:
            # A stratum's first cluster is a control, and its last has the intervention.
            in_each_arm = means[0], means[-1]
        unit_means[draws] = np.column_stack(in_each_arm)
    return unit_means


def _log_likelihoods(outcomes: Outcomes, shared: SharedDraws, levels: Floats) -> Floats:
    """Each cluster's log-likelihood given the rest of its pair, up to a constant of the data.

    The levels are integrated out, since leave-one-out importance sampling would fail with them in.
    Each cluster's log-likelihood is taken as quadratic about their mode (Laplace's method), which
    is sought from the sampled levels. That is exact if gaussian.
    """
    trial, family, step = outcomes.trial, outcomes.trial.family, np.zeros_like(levels)
    by_cluster, total, size = _rows(trial)
    for _ in range(1 if family.linear else _NEWTON_STEPS):
        levels = levels + np.clip(step, -1, 1)
        eta = by_cluster.spread(levels) + shared.linear
        fitted = family.mean(eta, np)
        score = by_cluster.sums(total - size * fitted) / shared.dispersion
        information = by_cluster.sums(size * family.variance(fitted)) / shared.dispersion
        gap, variance = _given_the_rest(outcomes, shared, levels, score, information)
        step = (gap + variance * score) / (1 + variance * information)
    if family.linear:
        squares = trial.squared_residuals(trial.by_cluster.spread(levels) + shared.linear)
        own = -trial.by_cluster.sums(squares) / shared.dispersion
        own = (own - trial.cluster_outcomes * np.log(2 * np.pi * shared.dispersion)) / 2
    else:
        own = by_cluster.sums(total * eta - size * family.cumulant(eta, np))
        own /= shared.dispersion
    widening = 1 + variance * information
    quadratic = (score**2 * variance + 2 * score * gap - information * gap**2) / widening
    return np.asarray(own + (quadratic - np.log(widening)) / 2)


def _given_the_rest(
    outcomes: Outcomes, shared: SharedDraws, levels: Floats, score: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The mean, less `levels`, and variance of each cluster's level given the others' outcomes."""
    by_pair = outcomes.trial.assignment.by_stratum

    def of_others(values: Floats) -> Floats:
        return by_pair.spread(by_pair.sums(values)) - values

    # What each cluster says of its pair's effect: a precision, and that times an estimate.
    damping = 1 + information * shared.own_variances
    precision = of_others(information / damping)
    pull = of_others((score + information * (levels - shared.centres)) / damping)
    variance = shared.pair_variance / (1 + shared.pair_variance * precision)
    return shared.centres + variance * pull - levels, variance + shared.own_variances
