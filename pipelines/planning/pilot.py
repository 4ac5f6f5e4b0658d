"""Planning from a pilot: its pairs' variation, and its figures in a planner's terms."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from paircal.models.estimators.adjustment import Adjustment
from paircal.models.estimators.jackknife import StratumArmMeans
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import FAMILIES
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.display import Cells
from paircal.pipelines.planning.assumptions import Basis, Variance
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.numbers import percent, significant
from paircal.pipelines.results.tables import Balance, ClustersByArm, Effect, Pair
from paircal.pipelines.spec.scenario_options import ScenarioKeys
from paircal.pipelines.spec.spelling import shown
from paircal.pipelines.wording import listed

# What a planner may change, while the pilot stands in for the rest.
CHANGEABLE = ("cluster_size", "matching_correlation")


@dataclass(frozen=True)
class _Pilot:
    """A saved result, read through its table of pairs."""

    content: Content

    @property
    def estimand(self) -> Estimand:
        """What it estimated."""
        target = self.content.estimand
        return Estimand.named(target.scale, target.weights, target.contrast)

    def column(self, analysis: str, *names: str) -> Floats:
        """Columns of an analysis's pairs. The adjusted one has those of the one before it."""
        if analysis == "adjusted":
            analysis = self.content.analyses_with_pairs[-1]
        pairs = [pair for pair in self.content.tables[Pair] if pair.analysis == analysis]
        return np.array([[getattr(pair, name) for name in names] for pair in pairs], dtype=float)

    def within(self, analysis: str) -> tuple[Floats, Floats]:
        """Each pair's variance from within its clusters, and the harmonic mean of their sizes."""
        sizes = self.column(analysis, "n_control", "n_intervention")
        return self.column(analysis, "se")[:, 0] ** 2, 2 / (1 / sizes).sum(axis=1)

    @property
    def of_participants(self) -> bool:
        """Whether it had participants' rows, and so knows the variance within clusters."""
        design = self.content.design
        if not (design.outcomes and design.participants) or design.cluster_counts:
            return False
        return all(pair.se for pair in self.content.tables[Pair])

    @property
    def observed(self) -> float:
        """The share of participants who have an outcome."""
        return (self.content.design.outcomes or 0) / (self.content.design.participants or 1)

    @cached_property
    def outcome_variance(self) -> float:
        """The variance of one outcome within its cluster."""
        variances, sizes = self.within("crude")
        return float(np.average(variances * sizes / 2, weights=sizes))

    @cached_property
    def matching(self) -> tuple[float, float]:
        """The correlation of a pair's true means, and the product of their sds. NaN if unknown."""
        design, means = (
            self.content.design,
            self.column("crude", "mean_control", "mean_intervention"),
        )
        sizes = self.column("crude", "n_control", "n_intervention")
        family, covariance = FAMILIES[str(design.family)], np.cov(means.T)
        overall = np.average(means, axis=0, weights=sizes)
        sampling = self.outcome_variance if family.free_dispersion else family.variance(overall)
        true = np.diag(covariance) - sampling * (1 / sizes).mean(axis=0)
        if design.pairs < 3 or design.exposure or not (true > 0).all():
            return np.nan, np.nan
        spread = float(np.sqrt(true.prod()))
        if design.true_matching_correlation is not None:
            return design.true_matching_correlation, spread
        return float(np.clip(covariance[0, 1] / spread, -1, 1)), spread

    def variance(self, mean: Effect) -> float:
        """The variance of one pair's difference; for the adjusted analysis, of its residual."""
        if not mean.se:
            raise InputError(
                f"The pilot's {mean.analysis} mean has no standard error to plan from."
            )
        # Cluster-size weights' leverage is unknown. Its least value errs on the safe side.
        if mean.analysis != "adjusted" or self.estimand.weighting.by_own_size:
            return self.content.design.pairs * mean.se**2
        return mean.se**2 / self._leverage()

    def _leverage(self) -> float:
        """se² over the residual variance. It holds an imbalance that no new trial will repeat."""
        columns: dict[str, dict[str, float | None]] = {}
        for entry in self.content.tables[Balance]:
            if entry.of == "clusters":
                name = entry.covariate + ("" if entry.level is None else f"[{entry.level}]")
                columns.setdefault(name, {})[entry.pair] = entry.difference
        names = tuple(self.content.design.adjusted_for)
        z = np.array([[*columns[name].values()] for name in names], dtype=float)
        weights = np.repeat(self.column("adjusted", "weight"), 2, axis=1)
        return Adjustment.of(StratumArmMeans(np.stack([0 * z, z], axis=-1), weights)).leverage

    def changed(self, mean: Effect, changes: dict[str, Any]) -> float:
        """The same variance, for clusters of another size or pairs matched more or less closely."""
        if not (self.of_participants and self.estimand.plain):
            raise InputError(
                f"{mention(next(iter(changes)))} needs a pilot of participants' rows, analysed as "
                "a difference with pairs weighted equally."
            )
        within, sizes = self.within(mean.analysis)
        between = self._between(mean)
        if "matching_correlation" in changes:
            own, spread = self.matching
            if np.isnan(own):
                raise InputError(
                    f"{mention('matching_correlation')} needs a pilot of three or more pairs, "
                    "without exposures, whose clusters differ by more than chance in both arms. "
                    f"Leave it out, or state the trial with {mention('icc')} in place of the "
                    "pilot."
                )
            crude = self._between(self.content.crude or mean)
            # Covariates go on removing the same share of what matching leaves.
            share = min(between / crude, 1) if crude else 1
            between = max(between + 2 * share * spread * (own - changes["matching_correlation"]), 0)
        if "cluster_size" in changes:
            # The new trial is taken to lose the same share of outcomes as the pilot.
            within = within * sizes / (changes["cluster_size"] * self.observed)
        return float(between + within.mean())

    def _between(self, mean: Effect) -> float:
        return float(max(self.variance(mean) - self.within(mean.analysis)[0].mean(), 0))

    def _sizes(self) -> tuple[float, float]:
        """The clusters' mean size and its coefficient of variation, over both arms."""
        arms = [
            (arm.clusters, arm.size_mean, arm.size_sd) for arm in self.content.tables[ClustersByArm]
        ]
        if not arms:
            sizes = self.column("crude", "n_control", "n_intervention") / self.observed
            return float(sizes.mean()), float(sizes.std(ddof=1) / sizes.mean())
        counts, means, sds = np.array(arms, dtype=float).T
        mean = np.average(means, weights=counts)
        squares = (counts - 1) @ sds**2 + counts @ (means - mean) ** 2
        return float(mean), float(np.sqrt(squares / (counts.sum() - 1)) / mean)

    def figures(self) -> dict[str, float]:
        """What it showed, under the names of a stated calculation's options."""
        design = self.content.design
        if not self.of_participants or design.icc is None:
            return {}
        found = dict(zip(("cluster_size", "cluster_size_cv"), self._sizes(), strict=True))
        found |= {"icc": design.icc, "matching_correlation": self.matching[0]}
        # Counts can vary more than a Poisson scenario's, so they too are stated by their sd.
        if FAMILIES[str(design.family)].free_dispersion:
            found["sd"] = (self.outcome_variance / (1 - max(design.icc, 0))) ** 0.5
        else:
            found["baseline"] = float(self.column("crude", "mean_control").mean())
        found["missing_outcomes"] = 1 - self.observed
        return {name: value for name, value in found.items() if np.isfinite(value)}


def from_pilot(content: Content, changes: dict[str, Any]) -> Basis:
    """From an earlier result's jackknife, with any of the `CHANGEABLE` inputs changed."""
    if not content.design.scheme.paired:
        raise InputError(
            f"Power is for pairs, so the pilot must be analysed with {mention('pair')}."
        )
    content.require_pairs()
    ScenarioKeys.take(changes)  # Refuses an impossible change.
    pilot, slopes = _Pilot(content), len(content.design.adjusted_for)
    variances: dict[str, Variance] = {}
    for mean in filter(None, [content.crude, content.unadjusted, content.primary]):
        variance = pilot.changed(mean, changes) if changes else pilot.variance(mean)
        variances[mean.analysis] = partial(lambda pairs, effect, fixed: fixed, fixed=variance)
    count = content.design.pairs
    df = count - 1 - slopes
    once_adjusted = f", with {df} degrees of freedom once adjusted" if slopes else ""
    message = (
        f"The pairs' variation is estimated from the pilot's {count} pairs{once_adjusted}. "
        "There is a one in five chance that its sd, and so the detectable effect, is more "
        f"than {(df / chdtri(df, 0.8)) ** 0.5:.2f} times as large."
    )
    if changes:
        asked = listed(f"{mention(name)} is {value:g}" for name, value in changes.items())
        message += f" In place of the pilot's own, {asked}."
    figures = pilot.figures()
    # A negative estimate of either correlation is carried over as 0.
    stated: Record = {name: max(value, 0.0) for name, value in figures.items()}
    if "baseline" in stated:
        stated["family"] = content.design.family
    cells = _cells(content, figures)
    return Basis(
        variances,
        [Kind.pilot.note(message)],
        content.primary.scale,
        slopes=slopes,
        showed=[cells] if cells.rows else [],
        inputs={"from_pilot": stated} if stated else {},
    )


def _cells(content: Content, figures: dict[str, float]) -> Cells:
    design = content.design
    words = {
        "cluster_size": "Mean cluster size",
        "cluster_size_cv": "The sizes' coefficient of variation",
        "icc": "Intracluster correlation",
        "matching_correlation": "Correlation of a pair's true means",
        "sd": "The outcome's sd",
        "baseline": f"The control arm's {design.measure}",
        "missing_outcomes": "Share of outcomes missing",
    }
    rows = [[words[n], shown(mention(n)), significant(value)] for n, value in figures.items()]
    others = {
        "Correlation of a pair's observed means": design.matching_correlation,
        "Crude variance unpaired, over that paired": design.matching_gain,
    }
    for arm in content.tables[ClustersByArm]:
        others[f"Between-cluster CV, {arm.arm}"] = arm.between_cluster_cv
    rows += [[name, "", significant(value)] for name, value in others.items() if value is not None]
    return Cells(
        "What the pilot showed", ["figure", "option", "value"], rows, 2, _footer(content, figures)
    )


def _footer(content: Content, figures: dict[str, float]) -> str:
    if not figures:
        return ""
    design = content.design
    family = shown(f", with {mention('family', design.family)}") if "baseline" in figures else ""
    sentences = [f"For a stated calculation, give these options in place of the pilot{family}."]
    if min(figures.values()) < 0:
        sentences.append("Give a negative correlation as 0.")
    if "matching_correlation" not in figures:
        sentences.append("The clusters differ too little to show how well they were matched.")
    if design.icc_lower is not None:
        sentences.append(
            f"The ICC's {percent(content.estimand.level)} interval is "
            f"{significant(design.icc_lower)} to {significant(design.icc_upper)}."
        )
    return " ".join(sentences)
