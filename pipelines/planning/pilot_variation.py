"""How a pilot's clusters varied, read from its saved result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from paircal.models.estimators.adjustment import Adjustment
from paircal.models.estimators.jackknife import StratumArmMeans
from paircal.models.planning.power import PlannedDesign
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import critical_value
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import FAMILIES, Family
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import Balance, ClusterMean, ClustersByArm, Effect, Pair

# An arm's own share of the variance is used only if it rests on this many df.
_FEWEST_DF = 3


@dataclass(frozen=True)
class Pilot:
    """A saved result. Each variance here is that of one cluster's mean."""

    content: Content

    @property
    def estimand(self) -> Estimand:
        """What it estimated."""
        target = self.content.estimand
        return Estimand.named(target.scale, target.weights, target.contrast)

    def clusters(self, analysis: str) -> pd.DataFrame:
        """Each cluster's stratum, arm, outcomes, mean, and variance from within it.

        An arm of a pair counts as one cluster. The adjusted analysis has those of the one before.
        """
        tables = self.content.tables
        if analysis == "adjusted":
            analysis = self.content.analyses_with_pairs[-1]
        rows: list[tuple[object, ...]] = [
            (each.stratum, ARMS.index(each.arm), each.outcomes, each.mean, (each.se or np.nan) ** 2)
            for each in tables[ClusterMean]
            if each.analysis == analysis
        ]
        for pair in tables[Pair] if self.content.design.scheme.paired else []:
            if pair.analysis == analysis:
                half = (pair.se or np.nan) ** 2 / 2
                rows.append((pair.pair, 0, pair.n_control, pair.mean_control, half))
                rows.append((pair.pair, 1, pair.n_intervention, pair.mean_intervention, half))
        table = pd.DataFrame(rows, columns=["stratum", "arm", "outcomes", "mean", "within"])
        return table.astype({"outcomes": float, "mean": float})

    @cached_property
    def crude(self) -> pd.DataFrame:
        """The clusters of its first analysis."""
        return self.clusters(self.content.analyses[0])

    @cached_property
    def design(self) -> PlannedDesign:
        """Its own layout."""
        counts = self.crude.groupby(["stratum", "arm"]).size().unstack().to_numpy().tolist()
        return PlannedDesign(tuple(map(tuple, counts)), self.content.design.scheme.paired)

    @cached_property
    def of_participants(self) -> bool:
        """Whether it had participants' rows, and so knows the variance within clusters."""
        design = self.content.design
        if not (design.outcomes and design.participants) or design.cluster_counts:
            return False
        return bool(self.crude["within"].notna().all())

    @property
    def observed(self) -> float:
        """The share of participants who have an outcome."""
        return (self.content.design.outcomes or 0) / (self.content.design.participants or 1)

    @cached_property
    def _of_one_outcome(self) -> dict[str, tuple[Floats, Floats]]:
        """By analysis, the variance within each cluster and its outcomes, which a pair shares."""
        found = {}
        for analysis in self.content.analyses:
            table = self.clusters(analysis)
            outcomes = table["outcomes"]
            if self.design.paired:
                outcomes = 1 / (1 / outcomes).groupby(table["stratum"]).transform("mean")
            found[analysis] = (table["within"] * outcomes).to_numpy(), outcomes.to_numpy()
        return found

    def within(self, analysis: str, cluster_size: float | None = None) -> float:
        """The variance that arises within clusters: the pilot's own, or ones of this size."""
        variances, outcomes = self._of_one_outcome[analysis]
        # The new trial is taken to lose the same share of outcomes as the pilot.
        return float(
            np.mean(variances / (cluster_size * self.observed if cluster_size else outcomes))
        )

    @cached_property
    def outcome_variance(self) -> float:
        """The variance of one outcome within its cluster."""
        variances, outcomes = self._of_one_outcome["crude"]
        return float(np.average(variances, weights=outcomes))

    @cached_property
    def arm_means(self) -> Floats:
        """The average of each arm's clusters."""
        return np.asarray(self.crude.groupby("arm")["mean"].mean())

    @property
    def family(self) -> Family:
        """That of its outcome. Any risk varies as a binary outcome does."""
        design = self.content.design
        return FAMILIES["binomial" if design.is_risk else design.family or "gaussian"]

    def sampling_variances(self, analysis: str, size: float | None, means: Floats) -> Floats:
        """What sampling within clusters gives arms of these means, on the working scale."""
        change = self.family.variance(means) / np.mean(self.family.variance(self.arm_means))
        stretch = self.estimand.scale.link.slope(means) ** 2
        return np.asarray(self.within(analysis, size) * change * stretch)

    @cached_property
    def arm_shares(self) -> Floats:
        """Each arm's variance over the two arms' average, where the pilot can tell them apart."""
        by_cell = self.crude.groupby(["stratum", "arm"])["mean"]
        squares = ((self.crude["mean"] - by_cell.transform("mean")) ** 2).groupby(self.crude["arm"])
        df = (by_cell.size() - 1).groupby("arm").sum().to_numpy()
        if df.min() < _FEWEST_DF or not squares.sum().all():
            return np.ones(2)
        variances = (
            squares.sum().to_numpy() / df * self.estimand.scale.link.slope(self.arm_means) ** 2
        )
        return np.asarray(variances / variances.mean())

    def variance(self, mean: Effect) -> float:
        """What its design and this analysis left, on average over the arms."""
        if not mean.se:
            raise InputError(
                f"The pilot's {mean.analysis} mean has no standard error to plan from."
            )
        # Where the adjustment's leverage is unknown, its least value errs on the safe side.
        known = self.design.paired and not self.estimand.weighting.by_own_size
        if mean.analysis == "adjusted" and known:
            return mean.se**2 / self._leverage() / 2
        return float(mean.se**2 / (self.design.squared_coefficients @ self.arm_shares))

    def _leverage(self) -> float:
        """se² over a pair's residual variance. It holds an imbalance that no trial will repeat."""
        columns: dict[str, dict[str, float | None]] = {}
        for entry in self.content.tables[Balance]:
            if entry.of == "clusters":
                name = entry.covariate + ("" if entry.level is None else f"[{entry.level}]")
                columns.setdefault(name, {})[entry.pair] = entry.difference
        names, before = tuple(self.content.design.adjusted_for), self.content.analyses[-2]
        z = np.array([[*columns[name].values()] for name in names], dtype=float)
        weights = [[p.weight] * 2 for p in self.content.tables[Pair] if p.analysis == before]
        by_pair = StratumArmMeans(np.stack([0 * z, z], axis=-1), np.array(weights))
        return Adjustment.of(by_pair).leverage

    def between(self, mean: Effect) -> float:
        """The part of `variance` that larger clusters would not lessen."""
        return max(self.variance(mean) - self.within(mean.analysis), 0.0)

    @cached_property
    def _spreads(self) -> Floats:
        """The variance of each arm's observed means, with the pairs or strata ignored."""
        return np.asarray(self.crude.groupby("arm")["mean"].var())

    @cached_property
    def gain(self) -> float:
        """The crude variance with its pairs or strata ignored, over that within them, or 1."""
        if not self.content.design.scheme.grouped:
            return 1.0
        table = self.crude
        by_stratum = table.groupby("stratum")["mean"].transform("mean")
        arm = table["arm"] - table.groupby("stratum")["arm"].transform("mean")
        left = table["mean"] - by_stratum
        left -= arm * (arm @ left) / (arm @ arm)
        within = left @ left / (self.design.contrasts - 1)
        return max(float(self._spreads.mean() / within), 1.0) if within else 1.0

    @cached_property
    def matching(self) -> tuple[float, float]:
        """The correlation of a pair's or stratum's true means, and their variance.

        The correlation is not clipped. Both are NaN if the clusters differ no more than by chance.
        """
        design, by_arm = self.content.design, self.crude.groupby("arm")
        family = FAMILIES[str(design.family)]
        totals = (self.crude["mean"] * self.crude["outcomes"]).groupby(self.crude["arm"]).sum()
        overall = (totals / by_arm["outcomes"].sum()).to_numpy()
        sampling = self.outcome_variance if family.free_dispersion else family.variance(overall)
        true = (
            self._spreads - sampling * by_arm["outcomes"].agg(lambda n: (1 / n).mean()).to_numpy()
        )
        if self.design.contrasts < 3 or design.exposure or not (true > 0).all():
            return np.nan, np.nan
        spread = float(np.sqrt(true.prod()))
        if not self.design.paired:
            return float(self._spreads.mean() * (1 - 1 / self.gain) / spread), spread
        # The analysis knew each cluster's own variance, but clipped its estimate.
        if (saved := design.true_matching_correlation) is not None and abs(saved) < 1:
            return saved, spread
        return float(np.cov(self.crude["mean"].to_numpy().reshape(-1, 2).T)[0, 1] / spread), spread

    def matching_interval(self) -> Floats:
        """Fisher's 95% interval for the observed correlation in pairs, scaled like the true one."""
        means, pairs = self.crude["mean"].to_numpy().reshape(-1, 2), len(self.design.strata)
        if pairs < 4 or np.isnan(spread := self.matching[1]):
            return np.array([-np.inf, np.inf])
        z = np.arctanh(np.clip(np.corrcoef(means.T)[0, 1], -1 + 1e-12, 1 - 1e-12))
        reach = np.array([-1, 1]) * critical_value(0.95, np.inf) / np.sqrt(pairs - 3)
        return np.asarray(np.tanh(z + reach) * np.sqrt(self._spreads.prod()) / spread)

    def sizes(self) -> tuple[float, float]:
        """The clusters' mean size and its coefficient of variation, over both arms."""
        arms = [
            (arm.clusters, arm.size_mean, arm.size_sd) for arm in self.content.tables[ClustersByArm]
        ]
        if not arms:
            sizes = self.crude["outcomes"] / self.observed
            return float(sizes.mean()), float(sizes.std() / sizes.mean())
        counts, means, sds = np.array(arms, dtype=float).T
        mean = np.average(means, weights=counts)
        squares = (counts - 1) @ sds**2 + counts @ (means - mean) ** 2
        return float(mean), float(np.sqrt(squares / (counts.sum() - 1)) / mean)
