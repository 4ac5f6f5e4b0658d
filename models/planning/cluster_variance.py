"""The variance of a cluster's mean that matching, strata and covariates leave, in a scenario."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paircal.models.planning.generator import harmonic_size, outcome_variance, population_of
from paircal.models.planning.scenario import Scenario
from paircal.models.support.arrays import Floats
from paircal.models.trial.families import Family
from paircal.models.trial.scales import Scale

# A ratio is taken no further from 1 than e to this power, where its variance is still finite.
_LARGEST_LOG = 20.0


def possible_effects(family: Family, scale: Scale, baseline: float) -> tuple[float, float]:
    """The least and the greatest effect on the working scale, given the control arm's mean."""
    bounds = np.array(family.bounds)
    if not scale.is_ratio:
        return bounds[0] - baseline, bounds[1] - baseline
    highest = scale.working(bounds[1:])[0] - scale.link.apply(baseline)
    return -_LARGEST_LOG, min(highest, _LARGEST_LOG)


def arm_means(scale: Scale, baseline: float, effects: Floats) -> Floats:
    """The control's and the intervention's mean under each effect, along a new last axis."""
    treated = scale.link.invert(scale.link.apply(baseline) + effects)
    return np.stack(np.broadcast_arrays(baseline, treated), axis=-1)


@dataclass(frozen=True)
class StatedTrial:
    """A scenario, and what only a power calculation can be told.

    Attributes
    ----------
    scenario : Scenario
        Its own effect, layout and mean cluster size are not used.
    scale : Scale
    between_cv : float or None
        Hayes and Moulton's k. It sets the variance between clusters in each arm.
    person_time : bool
        Whether a cluster's size is its person-time, which need not be a whole number.
    """

    scenario: Scenario
    scale: Scale
    between_cv: float | None = None
    person_time: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest effect that is possible, on the working scale."""
        return possible_effects(self.scenario.distribution, self.scale, self.scenario.means[0])

    def means(self, effects: Floats) -> Floats:
        """The arms' means, along a new last axis. An impossible effect counts as its limit."""
        return arm_means(self.scale, self.scenario.means[0], np.clip(effects, *self.limits))

    def _outcomes(self, size: float) -> float:
        """The harmonic mean of what the clusters' means are divided by."""
        scenario = self.scenario
        if self.person_time:
            harmonic = size / (1 + scenario.cluster_size_cv**2)
        else:
            harmonic = harmonic_size(replace(scenario, cluster_size=size))
        return harmonic * (1 - scenario.missing_outcomes)

    def _parts(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """In each arm: the variance between clusters, that explained within them, and the rest.

        The first two are constant on the link's scale, so the mean's slope carries them from
        control to the intervention.
        """
        scenario = self.scenario
        family, total = scenario.distribution, outcome_variance(scenario)
        carried = (family.variance(means) / family.variance(means[..., :1])) ** 2
        between = total * scenario.icc * carried
        explained = total * (1 - scenario.icc) * scenario.covariate_r2 * carried
        residual = family.residual_variance(means, total, between + explained)
        if self.between_cv is not None:
            between = (self.between_cv * means) ** 2
            if not family.free_dispersion:
                residual = family.residual_variance(means, total, between + explained)
        return between, explained, residual

    def variances(self, analysis: str, clusters: int, size: float, effects: Floats) -> Floats:
        """V in each arm, on the working scale. For `adjusted` it is a residual's.

        Calibration and adjustment are taken to have the right regression.
        """
        scenario, outcomes, means = self.scenario, self._outcomes(size), self.means(effects)
        family, stretch = scenario.distribution, self.scale.link.slope(means) ** 2
        between, explained, residual = (stretch * part for part in self._parts(means))
        unmatched = between * (1 - scenario.matching_correlation)
        kept = unmatched * (1 - scenario.imbalance) + residual / outcomes
        removable = unmatched * scenario.imbalance + explained / outcomes
        # What a stratum's clusters share cancels only as far as it moves both arms' means alike.
        kept += scenario.matching_correlation * np.diff(between**0.5) ** 2 / 2
        kept += np.array([0, 1]) * stretch * (scenario.effect_sd * family.variance(means)) ** 2
        if analysis == "crude":
            return np.asarray(kept + removable)

        # The robust means move every cluster by its arm's slope, but on a curved link a cluster's
        # own slope depends on its level.
        control = family.variance(means[..., :1])
        bend = family.variance(means + 0.5) - family.variance(means - 0.5)
        kept += (between / stretch)[..., :1] * (bend / control) ** 2 * removable / 2
        # The effect itself depends on the stratum's covariate mix.
        kept += np.diff(removable**0.5) ** 2 / 4
        # Error in the slopes multiplies whatever imbalance the trial is left with overall.
        imbalance = (
            removable[..., :1] / explained[..., :1] if scenario.covariate_r2 else 1 / outcomes
        )
        df = max(clusters * (size * (1 - scenario.missing_outcomes) - 1), 1)
        kept += scenario.covariates * residual * imbalance / df
        if analysis == "adjusted":
            kept -= self._explicable(unmatched)
        return np.asarray(kept)

    def _explicable(self, unmatched: Floats) -> Floats:
        """What one straight line in the cluster covariates takes from each arm's variance."""
        sds = np.sqrt(unmatched * self._explicable_share)
        return np.asarray(sds**2 - (sds - sds.mean(axis=-1, keepdims=True)) ** 2)

    @cached_property
    def _explicable_share(self) -> float:
        """Their share of the variance between a stratum's clusters, on the outcome's scale."""
        scenario = self.scenario
        between, _, residual = (part[0] for part in self._parts(np.full(2, scenario.means[0])))
        if not (unmatched := between * (1 - scenario.matching_correlation)):
            return 0.0
        # A line follows the mean by its average slope in the link, which for events is their
        # residual variance.
        slope = 1.0 if scenario.distribution.linear else residual
        on_link = population_of(scenario).cluster_sd ** 2 * scenario.cluster_covariate_r2
        return float(on_link * slope**2 / unmatched)
