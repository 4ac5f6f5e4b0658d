"""How well the covariates are balanced between the arms."""

from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.trial import Trial

# With fewer values in an arm, the quartiles, mean and sd together would give most of them away.
_FEWEST_FOR_QUARTILES = 10


@dataclass(frozen=True)
class Moments:
    """A number's count, mean and sum of squares in each stratum (rows) and arm (columns)."""

    count: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, trial: Trial, values: Floats) -> "Moments":
        """Summarise the values that are not missing."""
        by_stratum_arm, weight = trial.by_stratum_arm, trial.count
        count = trial.assignment.by_stratum_arm.sums(trial.cluster_participants)
        weighted = count.sum() != len(values)
        if (missing := np.isnan(values)).any():
            values, weight, weighted = np.where(missing, 0.0, values), weight * ~missing, True
            count = by_stratum_arm.sums(weight)
        # Most rows are one participant with a value, and skipping the weights saves two passes.
        mean = by_stratum_arm.sums(values * weight if weighted else values) / np.maximum(count, 1)
        deviations = by_stratum_arm.spread(mean)
        np.square(np.subtract(values, deviations, out=deviations), out=deviations)
        squares = by_stratum_arm.sums(deviations * weight if weighted else deviations)
        # Equal values leave only the rounding of their mean.
        squares[squares <= 1e-28 * count * mean**2] = 0
        mean[count == 0] = np.nan
        return cls(*(each.reshape(-1, len(ARMS)) for each in (count, mean, squares)))

    def imbalance(self) -> tuple[Floats, Floats]:
        """Intervention − control in each pair: over the sd within its arms, and as Welch's t."""
        difference = self.mean[:, 1] - self.mean[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            within_sd = np.sqrt(self.squares.sum(1) / (self.count.sum(1) - 2))
            se = np.sqrt((self.squares / (self.count - 1) / self.count).sum(1))
            return difference / within_sd, difference / se

    def by_arm(self) -> tuple[Floats, Floats, Floats]:
        """The count, mean and sd over all pairs, for control then intervention."""
        count = self.count.sum(0)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.nansum(self.count * self.mean, axis=0) / count
            squares = self.squares.sum(0) + np.nansum(self.count * (self.mean - mean) ** 2, axis=0)
            return count, mean, np.sqrt(squares / (count - 1))


def weighted_by_arm(trial: Trial, values: Floats) -> tuple[Floats, Floats, Floats]:
    """As `Moments.by_arm`, with sampling weights in the mean and sd but not in the count."""
    known = ~np.isnan(values)
    values, weight = np.where(known, values, 0.0), trial.weight * known
    count, total = trial.arm_sums(trial.count * known), trial.arm_sums(weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = trial.arm_sums(weight * values) / total
        deviations = values - trial.by_cluster.spread(mean[trial.assignment.arm])
        variance = trial.arm_sums(weight * deviations**2) / total
        return count, mean, np.sqrt(variance * count / (count - 1))


def quartiles_if_skewed(values: Floats, arms: Ints, weights: Floats) -> Floats | None:
    """Each arm's three quartiles, if the values' skewness is beyond ±1 and those describe them."""
    known = ~np.isnan(values) & (weights > 0)
    if not known.all():
        values, arms, weights = values[known], arms[known], weights[known]
    if np.bincount(arms, minlength=2).min() < _FEWEST_FOR_QUARTILES:
        return None
    deviations = values - values.mean()
    squares = deviations * deviations
    if not abs(squares @ deviations / len(values)) > squares.mean() ** 1.5:
        return None
    found, shares = [], [0.25, 0.5, 0.75]
    for own in (arms == 0, arms == 1):
        if np.ptp(weights):
            # Where the weights add up to a share exactly, their rounding must not decide.
            just_under = np.array(shares) - 1e-9
            found.append(
                np.quantile(values[own], just_under, weights=weights[own], method="inverted_cdf")
            )
        else:
            found.append(np.quantile(values[own], shares))
    # A count that is mostly 0 has all three at 0.
    return np.array(found) if np.ptp(found, axis=1).any() else None


def category_counts(
    trial: Trial, codes: Ints, categories: int, weight: Floats | float = 1.0
) -> Floats:
    """Participants in each category (first axis) in each cluster. Code −1 is missing."""
    clusters = len(trial.assignment)
    cells = (codes + 1) * clusters + trial.by_cluster.spread(np.arange(clusters))
    counts = np.bincount(cells, trial.count * weight, minlength=(categories + 1) * clusters)
    return np.asarray(counts, dtype=float).reshape(categories + 1, clusters)[1:]


def odds_ratios(having: Floats, out_of: Floats) -> Floats:
    """Intervention against control, with 0.5 added to each cell; NaN if an arm has no data."""
    odds = np.where(out_of > 0, (having + 0.5) / (out_of - having + 0.5), np.nan)
    return odds[..., 1] / odds[..., 0]


def separation_between_clusters(trial: Trial, columns: Floats) -> Floats:
    """How far the clusters' means lie from their stratum's, in sds within clusters, by column.

    The columns must be centred. One that does not vary within clusters gives infinity, or NaN.
    """
    means = trial.by_cluster.means(columns)
    between = (trial.assignment.by_stratum.centred(means) ** 2).mean(axis=1)
    squares = np.einsum("ij,ij->i", columns, columns) - means**2 @ trial.by_cluster.lengths
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(between * columns.shape[1] / np.maximum(squares, 0)))
