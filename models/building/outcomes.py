"""A trial's outcomes and covariates, prepared for the calibration regression and `joint`.

Both use η = intercept_cluster + β′(x − x̄_cluster). Centring within clusters makes the intercepts
nearly independent of the slopes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from paircal.models.calibration.glm import solve
from paircal.models.calibration.standardising import standardised_means
from paircal.models.support.arrays import Floats, Ints
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.trial import Trial

# Prior sds, in units of the outcome's sd for a gaussian outcome and of 1 on the other links.
SLOPE_SD = 2.5
INTERCEPT_SD = 2.5
# A cluster's own dispersion counts as much as the trial's once it has this many outcomes.
_DISPERSION_PRIOR_ROWS = 20


@dataclass(frozen=True)
class Mode:
    """A normal approximation to the regression's posterior. It serves only to standardise.

    Attributes
    ----------
    intercepts, slopes : ndarray
        The mode.
    precision : ndarray
        Of each intercept, given the slopes.
    slope_sds : ndarray
    """

    intercepts: Floats
    slopes: Floats
    precision: Floats
    slope_sds: Floats


@dataclass(frozen=True)
class Rows:
    """What a model observes: each row that has an outcome or, if `summed`, each cluster.

    Attributes
    ----------
    cluster : ndarray
    x : ndarray
        The covariates, centred within clusters (columns × rows). A cluster's own are 0.
    outcome : ndarray
        A number of events, or for a gaussian outcome a mean.
    size : ndarray
        The trials, the exposure, or how many outcomes the mean is of.
    summed : bool
    """

    dim: ClassVar[str] = "observation"

    cluster: Ints
    x: Floats
    outcome: Floats
    size: Floats
    summed: bool

    @property
    def coords(self) -> dict[str, Any]:
        """The rows' dimension."""
        return {self.dim: range(len(self.cluster))}

    def by_row(self, by_cluster: Any) -> Any:
        """Give each row its cluster's value."""
        return by_cluster if self.summed else by_cluster[self.cluster]

    def linear_predictor(self, intercept: Any, slope: Any) -> Any:
        """η = intercept_cluster + β′(x − x̄_cluster)."""
        eta = self.by_row(intercept)
        return eta if self.summed or slope is None else eta + slope @ self.x


class Outcomes:
    """A trial prepared for sampling. Its design columns must all vary within clusters."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.cluster = trial.by_cluster.spread(np.arange(len(trial.assignment)))
        totals = trial.by_cluster.sums(trial.covariates * trial.observed_size)
        self.centres = totals / trial.cluster_denominators
        self.centred = trial.covariates - trial.by_cluster.spread(self.centres)
        self.pair_centres = trial.by_stratum.sums(trial.covariates * trial.mix)
        # Each cluster's covariate means, measured from its pair's.
        self.imbalance = self.centres - self.pair_centres[:, trial.assignment.stratum]

        overall = np.array(trial.total.sum() / trial.observed_size.sum())
        self.level = float(trial.family.link.apply(overall))
        self.scale = 1.0
        if trial.family.linear:
            self.scale = float(
                np.sqrt(trial.squared_residuals(overall).sum() / trial.observed.sum())
            )
        # A two-valued column's prior is on its jump, so that a rare category's is not far wider.
        x = trial.covariates
        two_valued = [len(np.unique(column)) == 2 for column in x]
        width = np.where(two_valued, np.ptp(x, axis=1), x.std(axis=1))
        self.slope_sd = SLOPE_SD * self.scale / width
        # A gaussian intercept is known so well that even a far wider prior costs nothing.
        self.intercept_sd = INTERCEPT_SD * self.scale * (4 if trial.family.linear else 1)
        self.common_dispersion = self.scale**2
        self.dispersion = np.full(len(trial.assignment), self.common_dispersion)
        if trial.family.free_dispersion and not trial.counts_by_cluster:
            self.dispersion = self._dispersion(self._find_mode())

    @property
    def coords(self) -> dict[str, Any]:
        """The models' named dimensions."""
        assignment = self.trial.assignment
        coords = {assignment.scheme.group: assignment.strata, "arm": ARMS}
        coords["cluster"] = assignment.names
        if self.trial.columns:
            coords["covariate"] = self.trial.columns
        return coords

    def predictor(self, intercepts: Floats, slopes: Floats) -> Floats:
        """η for every row."""
        return self.trial.by_cluster.spread(intercepts) + slopes @ self.centred

    @cached_property
    def mode(self) -> Mode:
        """The posterior mode under the regression's priors."""
        return self._find_mode()

    def _find_mode(self) -> Mode:
        trial, x = self.trial, self.centred
        intercepts, slopes = np.full(len(trial.assignment), self.level), np.zeros(len(x))
        tempering = trial.by_cluster.spread(1 / self.dispersion)
        for _ in range(200):
            fitted = trial.family.mean(self.predictor(intercepts, slopes), np)
            weight = tempering * trial.observed_size * trial.family.variance(fitted)
            residual = tempering * (trial.total - trial.observed_size * fitted)
            precision = trial.by_cluster.sums(weight) + self.intercept_sd**-2
            coupling = trial.by_cluster.sums(x * weight) / precision
            hessian = (x * weight) @ x.T - (coupling * precision) @ coupling.T
            hessian += np.diag(self.slope_sd**-2)
            cluster_score = (
                trial.by_cluster.sums(residual) - (intercepts - self.level) / self.intercept_sd**2
            )
            slope_step = solve(
                hessian, x @ residual - slopes / self.slope_sd**2 - coupling @ cluster_score
            )
            cluster_step = cluster_score / precision - slope_step @ coupling
            reach = np.abs(self.predictor(cluster_step, slope_step)).max() / self.scale
            share = 1.0 if trial.family.linear else 1 / max(reach, 1)
            intercepts, slopes = intercepts + share * cluster_step, slopes + share * slope_step
            if reach < 1e-6 or trial.family.linear:
                break
        variances = np.diag(solve(hessian, np.eye(len(x))))
        return Mode(intercepts, slopes, precision, np.sqrt(variances))

    def _dispersion(self, mode: Mode) -> Floats:
        """Each cluster's residual variance over its model variance, shrunk to a common value."""
        trial = self.trial
        fitted = trial.family.mean(self.predictor(mode.intercepts, mode.slopes), np)
        m = trial.cluster_outcomes
        df = (m - 1) * ~trial.at_limit
        squares = trial.by_cluster.sums(trial.squared_residuals(fitted))
        expected = trial.by_cluster.sums(trial.observed_size * trial.family.variance(fitted))
        weighted = np.where(df > 0, m * squares / expected, 0.0)
        if weighted.sum() <= 1e-12 * self.scale**2 * df.sum():
            return self.dispersion
        common = self.common_dispersion = weighted.sum() / df.sum()
        return np.asarray(
            (weighted + _DISPERSION_PRIOR_ROWS * common) / (df + _DISPERSION_PRIOR_ROWS)
        )

    def rows(self, sufficient_statistics: bool) -> Rows:
        """The rows to observe. Clusters can stand for them if gaussian, or without covariates."""
        trial, seen = self.trial, self.trial.observed
        if not (sufficient_statistics and (trial.family.linear or not trial.columns)):
            columns = self.centred[:, seen]
            return Rows(self.cluster[seen], columns, trial.outcome[seen], trial.size[seen], False)
        outcome = trial.cluster_means if trial.family.linear else trial.by_cluster.sums(trial.total)
        clusters, zeros = np.arange(len(outcome)), np.zeros_like(self.centres)
        return Rows(clusters, zeros, outcome, trial.cluster_denominators, True)

    def within_cluster_logp(self, slopes: Any, sd: Any) -> Any:
        """The rest of a gaussian log-likelihood, given the clusters' means, up to a constant.

        It comes from each cluster's cross-products, so its cost does not grow with the rows.
        """
        trial = self.trial
        x = self.centred * trial.observed
        residual = (trial.total - trial.by_cluster.spread(trial.cluster_means)) * trial.observed
        residual -= self.mode.slopes @ x
        squares = trial.by_cluster.sums(residual**2)
        if slopes is not None:
            one, other = np.triu_indices(len(x))
            parts = np.split(x, trial.by_cluster.starts[1:], axis=1)
            products = np.array([(part @ part.T)[one, other] for part in parts])
            shift = slopes - self.mode.slopes
            squares = squares - 2 * shift @ trial.by_cluster.sums(x * residual)
            squares += pt.dot(products * np.where(one == other, 1, 2), shift[one] * shift[other])
        return -((trial.cluster_outcomes - 1) * pt.log(sd) + squares / sd**2 / 2).sum()

    def calibrated_means(self, levels: Any, slopes: Any) -> Any:
        """Each cluster's mean over its stratum's rows.

        A level is a cluster's η at its stratum's mean covariates.
        """
        trial, assignment = self.trial, self.trial.assignment
        if slopes is None or trial.family.linear:
            return trial.family.mean(levels, pt)
        # Every cluster meets every row of its stratum.
        meetings = GroupIndex(trial.by_stratum.lengths[assignment.stratum])
        cluster = meetings.spread(np.arange(len(assignment)))
        offsets = trial.by_stratum.starts[assignment.stratum] - meetings.starts
        row = np.arange(len(cluster)) + meetings.spread(offsets)
        eta = levels[cluster] + (slopes @ self.within_pairs)[row]
        return _group_sums(trial.mix[row] * trial.family.mean(eta, pt), meetings)

    def calibrated_draws(self, intercepts: Floats, slopes: Floats) -> Floats:
        """The same from draws (the first axis), at a cost that large strata can bear."""
        if self.trial.family.linear:
            return intercepts - slopes @ self.imbalance
        each_draw = zip(intercepts - slopes @ self.centres, slopes, strict=True)
        return np.array([standardised_means(self.trial, *each) for each in each_draw])

    def pair_differences(self, levels: Any, slopes: Any) -> Any:
        """Each pair's calibrated difference, intervention − control."""
        assignment = self.trial.assignment
        signed = assignment.contrast * self.calibrated_means(levels, slopes)
        return _group_sums(signed, assignment.by_stratum)

    def shifts(self, slopes: Any) -> Any:
        """How far each cluster's intercept lies above its level, by its covariates."""
        return 0 if slopes is None else slopes @ self.imbalance

    @cached_property
    def within_pairs(self) -> Floats:
        """The covariates, measured from their pair's mix."""
        trial = self.trial
        return np.asarray(trial.covariates - trial.by_stratum.spread(self.pair_centres))


def _group_sums(values: Any, groups: GroupIndex) -> Any:
    """`GroupIndex.sums` for a PyTensor vector, from its running total."""
    running, first = pt.cumsum(values, axis=0), groups.starts
    return running[groups.bounds[1:] - 1] - running[first] + values[first]
