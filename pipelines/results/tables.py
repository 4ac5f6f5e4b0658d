"""The tables of a result. A class is a table, its fields are the columns, and an instance is an
entry. A column or table that a saved result lacks loads with its default, or empty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar, dataclass_transform

from paircal.models.trial.scales import DIFFERENCE, SCALES


@dataclass
class Entry:
    """One line of a table. NaN and infinity may be given, and are read back as None."""

    table: ClassVar[str]


TABLES: dict[str, type[Entry]] = {}
_Declared = TypeVar("_Declared", bound=type[Entry])


@dataclass_transform(kw_only_default=True)
def table(name: str) -> Callable[[_Declared], _Declared]:
    """Declare a table, under its name in the JSON and on a result."""

    def declare(kind: _Declared) -> _Declared:
        kind.table, TABLES[name] = name, dataclass(kw_only=True)(kind)
        return kind

    return declare


class OnScale:
    """For an entry with a `scale`."""

    scale: str

    @property
    def is_ratio(self) -> bool:
        """Whether its estimate is a ratio, whose se is on the log scale."""
        return SCALES[self.scale].is_ratio


# The reason of a step of --where that has no label.
CONDITION_FALSE = "the condition is false"


@table("pairs")
class Pair(Entry):
    """Each pair's means and difference (the paper's Table 1), or each stratum's."""

    analysis: str
    pair: str
    n_control: int | None = None
    n_intervention: int | None = None
    mean_control: float | None = None
    mean_intervention: float | None = None
    difference: float
    se: float | None
    weight: float


@table("cluster_means")
class ClusterMean(Entry):
    """Without pairs, each cluster's mean. Its se is from within it alone."""

    analysis: str
    stratum: str
    cluster: str
    arm: str
    outcomes: int
    mean: float
    se: float | None
    weight: float


@table("estimates")
class Effect(Entry, OnScale):
    """The pooled effect, by analysis and method."""

    analysis: str
    method: str
    estimate: float | None
    lower: float | None
    upper: float | None
    se: float | None
    tau2: float | None
    p_value: float | None
    scale: str
    caution: str | None
    primary: bool = False
    mcse: float | None = None


@table("probabilities")
class Probabilities(Entry):
    """What each Bayesian method's posterior answers, on the two-level methods' scale."""

    analysis: str
    method: str
    above_null: float
    beyond_threshold: float | None
    within_rope: float | None
    bayes_factor: float | None
    one_sided_prior: bool = False
    better_than_margin: float | None = None


@table("mixture_weights")
class MixtureWeight(Entry):
    """Each component's weight, where the two-level model's prior on the effect is a mixture."""

    analysis: str
    component: str
    prior: float
    posterior: float


@table("tau_intervals")
class TauInterval(Entry):
    """τ's posterior median and interval, on the two-level methods' working scale."""

    analysis: str
    method: str
    median: float
    lower: float
    upper: float


@table("arms")
class Arm(Entry):
    """Each arm's estimated mean, risk or rate, with its counts."""

    analysis: str
    arm: str
    mean: float | None
    clusters: int
    participants: int
    outcomes: int
    events: float | None
    exposure: float | None
    observed_mean: float | None = None
    observed_sd: float | None = None
    censored: int | None = None
    median_follow_up: float | None = None


@table("survival")
class SurvivalPoint(Entry):
    """Each arm's Kaplan–Meier curve and number at risk, at even steps up to the horizon."""

    arm: str
    time: float
    survival: float | None
    at_risk: int | None
    events: int | None = None


def marked_points(points: list[SurvivalPoint]) -> list[SurvivalPoint]:
    """The points that cut a curve into 4, 5 or 6 parts, whichever gives the roundest times."""
    choices = [points[:: (len(points) - 1) // parts] for parts in (4, 5, 6)]
    return min(choices, key=lambda chosen: len(f"{chosen[1].time:.6g}".strip("0.")))


@table("scales")
class OtherScale(Entry, OnScale):
    """For events, `mean` on the scales that were not asked for."""

    analysis: str
    scale: str
    estimate: float | None
    lower: float | None
    upper: float | None
    se: float | None
    p_value: float | None


@table("weightings")
class WeightedEffect(Entry):
    """`mean` for the average cluster and the average participant, if far apart."""

    weights: str
    estimate: float | None
    lower: float | None
    upper: float | None
    p_value: float | None


@table("subgroups")
class Subgroup(Entry):
    """The primary effect within each level of a subgroup column, or why there is none."""

    variable: str
    level: str
    pairs: int
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    se: float | None = None
    p_value: float | None = None
    pairs_left_out: int
    participants_control: int
    participants_intervention: int
    reason: str | None = None
    left_out_control: int | None = None
    left_out_intervention: int | None = None
    analysis: str | None = None
    clusters: int | None = None
    withheld: bool = False

    @property
    def participants(self) -> int:
        """All who are in it, analysed or not."""
        left_out = (self.left_out_control or 0) + (self.left_out_intervention or 0)
        return self.participants_control + self.participants_intervention + left_out

    @property
    def mostly_left_out(self) -> bool:
        """Whether it has an estimate, and that rests on under half of its participants."""
        analysed = self.participants_control + self.participants_intervention
        return self.estimate is not None and self.participants > 2 * analysed


@table("interactions")
class Interaction(Entry):
    """The test of whether the effect differs between a subgroup column's levels."""

    variable: str
    p_value: float | None = None
    f: float | None = None
    df: int | None = None
    denominator_df: float | None = None
    test: str | None = None
    levels: int


@table("compliers")
class Compliers(Entry):
    """The effect among those who take the intervention when offered, and each arm's uptake."""

    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    uptake: float
    uptake_control: float
    uptake_intervention: float
    received_control: float
    received_intervention: float


@table("regressions")
class UsualRegression(Entry, OnScale):
    """The arm's coefficient in the usual fixed-effects regression, by how it is clustered."""

    clustered_by: str
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    p_value: float | None
    df: float | None
    scale: str
    covariate_columns: int
    primary_reweighted: float | None
    too_narrow: bool


@table("mixed_models")
class MixedModel(Entry, OnScale):
    """The arm's coefficient in the mixed model, and its random intercepts' sds."""

    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    p_value: float | None
    df: float
    scale: str
    cluster_sd: float
    pair_sd: float | None


@table("non_inferiority")
class NonInferiority(Entry):
    """Whether the primary interval lies wholly on the better side of the margin."""

    margin: float
    shown: bool
    p_value: float | None = None
    probability: float | None = None


@table("clusters")
class ClustersByArm(Entry):
    """Each arm's cluster sizes, and its between-cluster coefficient of variation."""

    arm: str
    clusters: int
    size_mean: float
    size_sd: float | None
    size_min: int
    size_median: float
    size_max: int
    between_cluster_cv: float | None


@table("balance")
class Balance(Entry):
    """Covariate imbalance within each pair (the paper's Table 3)."""

    covariate: str
    level: str | None = None
    pair: str
    effect_size: float | None = None
    t: float | None = None
    odds_ratio: float | None = None
    difference: float | None = None
    of: str = "participants"


@table("baseline")
class Baseline(Entry):
    """The covariates by arm, of participants or of clusters."""

    covariate: str
    level: str | None = None
    arm: str
    n: int
    missing: int
    mean: float | None = None
    sd: float | None = None
    count: int | None = None
    share: float | None = None
    of: str = "participants"
    withheld: bool = False
    # Only a skewed number has these.
    median: float | None = None
    lower_quartile: float | None = None
    upper_quartile: float | None = None


@table("flow")
class FlowStep(Entry):
    """Pairs, clusters and participants after each step, with the reason for any loss.

    The first step's `kind` is "rows" if it counts rows that need not be participants, and
    otherwise "start". Then rows are "combined" into participants or "excluded", and the last
    step is "measured". Rows can also become participants by being filtered, and from that step
    `rows_are_participants` is true.
    """

    step: str
    pairs: int
    clusters: int
    participants: int
    clusters_control: int
    participants_control: int
    clusters_intervention: int
    participants_intervention: int
    reason: str | None = None
    kind: str = "excluded"
    rows_are_participants: bool = False


@table("enrolment")
class Enrolment(Entry):
    """The participants or clusters that a joined file lists, and that have no row in the data.

    Those with `no_row` are counted by arm, less any that another arm or a condition rules out.
    A list of participants also gives each arm's clusters that have no row at all.
    """

    file: str
    of: str
    listed: int
    no_row: int
    control: int
    intervention: int
    arm_unknown: int
    clusters_control: int = 0
    clusters_intervention: int = 0

    @property
    def missing(self) -> int:
        """How many of those with no row could have been analysed."""
        return self.control + self.intervention + self.arm_unknown


@table("dependence")
class Dependence(Entry):
    """R² of the pairs' standard errors against their differences."""

    analysis: str
    r_squared: float | None
    p_value: float | None


@table("heterogeneity")
class Heterogeneity(Entry):
    """Cochran's Q and I², which go with `reml`."""

    analysis: str
    q: float
    q_df: int
    q_p_value: float
    i_squared: float


@table("predictions")
class Prediction(Entry):
    """The interval for a new pair's true effect."""

    analysis: str
    method: str
    lower: float | None
    upper: float | None
    scale: str = DIFFERENCE.name


@table("pair_effects")
class PairEffect(Entry):
    """Each pair's shrunken effect."""

    analysis: str
    method: str
    pair: str
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    scale: str = DIFFERENCE.name


@table("predictive_checks")
class PredictiveCheck(Entry):
    """The data beside replicated trials."""

    analysis: str
    method: str
    stage: str
    statistic: str
    observed: float
    lower: float | None
    upper: float | None
    p_value: float


@table("diagnostics")
class SamplerCheck(Entry):
    """R-hat, ESS and divergences of each sampled model."""

    analysis: str
    method: str
    r_hat: float | None
    ess_bulk: float | None
    divergences: int
    retried: bool


@dataclass(kw_only=True)
class PosteriorSummary:
    """The last columns of both sensitivity tables; all None if there is no posterior."""

    estimate: float | None = None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    tau_median: float | None = None
    probability_positive: float | None = None
    probability_beyond: float | None = None
    source: str | None = None


@table("sensitivity")
class UnderPrior(PosteriorSummary, Entry):
    """The effect under each prior on τ."""

    analysis: str
    prior: str


@table("variations")
class Variation(PosteriorSummary, Entry):
    """The effect under other changes to the model or the data."""

    analysis: str
    kind: str
    label: str
    # Only a line that is not from the two-level posterior has these.
    method: str | None = None
    scale: str | None = None
    p_value: float | None = None


@table("se_slopes")
class SlopeOnSe(Entry):
    """γ, of the second level whose mean depends on the standard error."""

    analysis: str
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None


@table("missing_tipping")
class MissingTipping(Entry):
    """The shift in an arm's missing outcomes that takes the interval to no effect."""

    arm: str
    shift: float | None
    missing_share: float
    implied_mean: float | None
    possible: bool | None
    analysed_share: float | None = None
    pairs_left_out: int = 0
    lost_clusters: int = 0
    tips_if_all: float | None = None


@table("missing_shifts")
class MissingShift(Entry):
    """The primary effect with one arm's missing outcomes shifted."""

    arm: str
    shift: float
    estimate: float | None
    lower: float | None
    upper: float | None


@table("missing_extremes")
class MissingExtreme(Entry):
    """The primary effect if missing outcomes are events in one arm and not the other."""

    events_in: str
    estimate: float | None
    lower: float | None
    upper: float | None
    p_value: float | None


@table("power_scaling")
class PowerScaling(Entry):
    """Sensitivity to scaling the prior and the likelihood."""

    analysis: str
    parameter: str
    prior: float | None
    likelihood: float | None
    diagnosis: str | None
