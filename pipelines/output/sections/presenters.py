"""What reports say differently of paired, stratified and unmatched trials.

`presenter` chooses among them, so that no other part of the output asks about the design.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.models.trial.schemes import PAIRED, STRATIFIED, UNMATCHED
from paircal.models.trial.weightings import CLUSTERS, PAIRS, WEIGHTINGS, weighting_in
from paircal.pipelines.output.sections.balance_text import adjusted_covariates
from paircal.pipelines.output.sections.pair_values import shown_scale
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import significant
from paircal.pipelines.results.phrases import contrast_words, size_words, trial_size
from paircal.pipelines.results.variable_labels import listed_labels
from paircal.pipelines.wording import counted, listed, plural

# Up to this many pairs, their forest plot also shows the pooled effects legibly.
_MOST_PAIRS_WITH_POOLED = 30


@dataclass(frozen=True)
class Presenter(ABC):
    """One result's sentences about its design.

    Attributes
    ----------
    any_scale : bool
        Whether its sentences on `mean` must also hold for results on other scales.
    groupings : tuple of str
        What clusters were randomized within, as the columns of a table or a regression's fixed
        effects. It is empty for an unmatched trial.
    se_by_group : bool
        Whether the table of pairs or strata gives standard errors.
    compared, compared_in_one : str
        Where covariates are compared between the arms: "within pairs", "within a pair".
    calibration_target : str
        What was calibrated to whose covariate distribution.
    adjusting_on, moderators : str
        How cluster covariates enter the adjusted estimate and the two-level model.
    clustering_title, prediction_title : str
        The titles of two tables.
    permutations, permuted : str
        What a permutation test counts, and a template that makes its statistic of the effect.
    why_too_narrow : str
        Why the usual regression's errors, clustered by cluster, are too small.
    """

    content: Content
    any_scale: bool = False

    groupings: ClassVar[tuple[str, ...]]
    se_by_group: ClassVar[bool]
    compared: ClassVar[str]
    compared_in_one: ClassVar[str]
    calibration_target: ClassVar[str]
    adjusting_on: ClassVar[str]
    moderators: ClassVar[str]
    clustering_title: ClassVar[str]
    prediction_title: ClassVar[str]
    permutations: ClassVar[str]
    permuted: ClassVar[str]
    why_too_narrow: ClassVar[str]

    @abstractmethod
    def counts(self) -> str:
        """The trial's size, for a methods paragraph."""

    @abstractmethod
    def population(self) -> str:
        """What the intervals generalise to."""

    @abstractmethod
    def modelled_cluster(self) -> str:
        """What had an intercept and a variance of its own."""

    @abstractmethod
    def mean_sentences(self, subject: str) -> tuple[list[str], str]:
        """Sentences on `mean`, which is called `subject`, and the start of one on its se."""

    @abstractmethod
    def degrees_of_freedom(self) -> str:
        """Those of `mean`, in one data set."""

    @abstractmethod
    def degrees_lost(self) -> str:
        """What adjusting cost, before "of freedom"."""

    @abstractmethod
    def forest_caption(self) -> str:
        """What the plot of pairs or clusters shows."""

    @abstractmethod
    def forest_shows_effect(self) -> bool:
        """Whether that plot shows the pooled effects well, so that they need none of their own."""

    @abstractmethod
    def regression_errors(self, regressions: list[str], primary: str) -> str:
        """A sentence that sets the usual regression's standard errors beside the primary one."""

    def regression_weights(self) -> str:
        """How the usual regression weighs the trial's parts."""
        design = self.content.design
        words = (
            f"the regression weighs each {design.scheme.group} by the harmonic mean of its arms' "
            f"{self._sizes}"
        )
        if design.clusters != 2 * design.pairs:
            words += ", and pools an arm's clusters"
        return words

    @property
    def _sizes(self) -> str:
        return "exposures" if self.content.design.exposure else "sizes"

    @property
    def _people(self) -> list[str]:
        design = self.content.design
        return [] if design.cluster_counts else [f"{design.participants:,} participants"]

    @property
    def _cluster_covariates(self) -> str:
        names = listed_labels(self.content.design, adjusted_covariates(self.content))
        return f"the cluster-level {names}"

    def _estimate(self, what: str | None = None) -> str:
        """What was averaged and how it was weighted. By default the scale says what."""
        design, target = self.content.design, self.content.estimand
        scheme = design.scheme
        what = what or scheme.worded(SCALES[target.scale].estimate, measure=design.measure)
        weighting = weighting_in(scheme, target.weights)
        weights = scheme.worded(weighting.methods, size=size_words(self.content))
        if self.any_scale:
            return (
                f"the difference or ratio of the arms' averages over {scheme.units}, as the table "
                f"of results says, weighting {weights}"
            )
        return f"{what} ({contrast_words(target)}), weighting {weights}"


class PairedPresenter(Presenter):
    """For matched pairs."""

    groupings = ("pair",)
    se_by_group = True
    compared, compared_in_one = "within pairs", "within a pair"
    calibration_target = "both arms of each pair to the pair's"
    adjusting_on = "the cluster covariates' differences within pairs"
    moderators = "the covariates' differences as moderators"
    clustering_title = "Clustering and matching"
    prediction_title = "A new pair's true effect"
    permutations, permuted = "sign flips", "{}"
    why_too_narrow = (
        "a pair's fixed effect makes its arms' residuals mirror each other, and this counts "
        "them as independent."
    )

    def counts(self) -> str:
        design = self.content.design
        within = ", ".join([f"{design.clusters:,} clusters", *self._people])
        return f"{design.pairs:,} matched pairs ({within})"

    def population(self) -> str:
        return "the population of pairs that these were drawn from"

    def modelled_cluster(self) -> str:
        return "each cluster" if self.content.run.options["cluster"] else "each arm of each pair"

    def mean_sentences(self, subject: str) -> tuple[list[str], str]:
        content = self.content
        scale, weighting = SCALES[content.estimand.scale], WEIGHTINGS[content.estimand.weights]
        calibrated = "calibrated" in content.analyses
        averages_pairs = scale == DIFFERENCE and not weighting.by_own_size
        estimate = self._estimate(f"the mean of {scale.pair_values}" if averages_pairs else None)
        jackknife = "a leave-one-pair-out jackknife"
        if self.any_scale:
            jackknife += " (for a ratio, on the log scale)"
        elif scale.is_ratio:
            jackknife += " on the log scale"
        if calibrated and content.as_published:
            jackknife += ", refitting the calibration each time"
        elif calibrated:
            jackknife += ", holding the calibrated means fixed"
        if not content.design.adjusted_for:
            return [f"{subject} was {estimate}."], f"Its standard error came from {jackknife}"
        # Only for a plain mean over pairs are the pseudo-values the pairs' own differences.
        if weighting == PAIRS and scale.pair_values and not (calibrated or self.any_scale):
            regressed = f"{scale.pair_values} on the covariates' differences within pairs"
        else:
            regressed = (
                f"the estimate's pseudo-values from {jackknife}{',' if calibrated else ''} on "
                "those of the covariates' differences between the arms"
            )
        error = "The standard error was that of the regression's intercept"
        if weighting.uses_sizes:
            error = "The standard error was the robust (HC3) one of the regression's intercept"
        return [
            f"{subject} was {estimate}, adjusted for {self._cluster_covariates} following "
            "Fogarty (2018).",
            f"To adjust, we regressed {regressed}.",
        ], error

    def degrees_of_freedom(self) -> str:
        df = self.content.design.df or 0
        if df % 1:
            return f"{df:.1f} degrees of freedom, which allow for the pairs' unequal weights"
        return f"{counted(int(df), 'degree')} of freedom"

    def degrees_lost(self) -> str:
        return counted(len(self.content.design.adjusted_for), "degree")

    def forest_caption(self) -> str:
        text = "Each pair's difference with its interval, above the pooled differences."
        if shown_scale(self.content).is_ratio:
            text = "Each pair's linearised ratio with its interval, above the pooled ratios."
        elif self.content.primary.is_ratio:
            text += " This shows differences, although the primary result is a ratio."
        if self.content.design.adjusted_for:
            text += " Adjusting changes only the pooled estimates."
        return text

    def forest_shows_effect(self) -> bool:
        few = self.content.design.pairs <= _MOST_PAIRS_WITH_POOLED
        return few and self.content.primary.scale == shown_scale(self.content).name

    def regression_errors(self, regressions: list[str], primary: str) -> str:
        by_pair, by_cluster = regressions
        return (
            f"The regression's se is {by_cluster} clustered by cluster, and {by_pair} clustered by "
            f"pair, which is the one to compare with the {self.content.mean_word} {primary}."
        )


class StratifiedPresenter(Presenter):
    """For clusters randomized within strata."""

    groupings: ClassVar[tuple[str, ...]] = ("stratum",)
    se_by_group = False
    compared, compared_in_one = "within strata", "within a stratum"
    calibration_target = "each cluster to its stratum's"
    adjusting_on = "the cluster covariates too"
    moderators = "the covariates as regressors"
    clustering_title = "Clustering"
    prediction_title = "The true effect between two new, like clusters"
    permutations, permuted = "assignments", "{},\nover its standard error"
    why_too_narrow = (
        "with under six clusters to each intercept, the fit takes much of their residuals, and "
        "this does not allow for that."
    )

    def counts(self) -> str:
        return trial_size(self.content.design) + "".join(f" ({each})" for each in self._people)

    def population(self) -> str:
        parts = ["the population of clusters that these were drawn from"]
        parts += [f"in these {plural(each)}" for each in self.groupings]
        if "calibrated" in self.content.analyses:
            parts.append("at this trial's covariate mix")
        return ", ".join(parts)

    def modelled_cluster(self) -> str:
        return "each cluster"

    def mean_sentences(self, subject: str) -> tuple[list[str], str]:
        content, design = self.content, self.content.design
        regressors = ["the arm", *(f"the {plural(each)}" for each in self.groupings)]
        if design.adjusted_for:
            regressors.append(self._cluster_covariates)
        scale, values = SCALES[content.estimand.scale], f"the clusters' {design.measure}s"
        if self.any_scale and not scale.averages_logs:
            values = "the clusters' means, for a ratio linearised on its log scale,"
        elif scale.averages_logs:
            values = f"the logarithms of {values}"
        elif scale.is_ratio:
            values += ", linearised on the log scale of the ratio,"
        error = "Its standard error was the bias-reduced robust one (CR2; Bell and McCaffrey, 2002)"
        if weighting_in(design.scheme, content.estimand.weights) != CLUSTERS:
            error += ", modified for the clusters' unequal weights"
        return [
            f"{subject} was {self._estimate()}.",
            f"It came from a weighted regression of {values} on {listed(regressors)}.",
        ], error

    def degrees_of_freedom(self) -> str:
        return f"{self.content.design.df:.1f} degrees of freedom (Satterthwaite)"

    def degrees_lost(self) -> str:
        # One covariate can cost several.
        return "degrees"

    def forest_caption(self) -> str:
        return f"Each cluster's {self.content.design.measure}, by arm."

    def forest_shows_effect(self) -> bool:
        return False

    def regression_errors(self, regressions: list[str], primary: str) -> str:
        return (
            f"The regression's se is {regressions[0]}; the {self.content.mean_word} one, which "
            f"allows for each cluster's leverage, is {primary} on "
            f"{significant(self.content.design.df)} degrees of freedom."
        )


class UnmatchedPresenter(StratifiedPresenter):
    """For one stratum, which a reader need never hear of."""

    groupings = ()
    compared = compared_in_one = "between the arms"
    calibration_target = "each cluster to the whole trial's"

    def regression_weights(self) -> str:
        return f"the regression weighs the clusters by their {self._sizes}"


_PRESENTERS: dict[str, type[PairedPresenter | StratifiedPresenter]] = {
    PAIRED.name: PairedPresenter,
    STRATIFIED.name: StratifiedPresenter,
    UNMATCHED.name: UnmatchedPresenter,
}


def presenter(content: Content) -> Presenter:
    """The presenter for a result's design."""
    return _PRESENTERS[content.design.randomized](content)
