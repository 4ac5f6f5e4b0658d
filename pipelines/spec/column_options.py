"""The options that say what a table's columns mean."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.families import FAMILIES, Family
from paircal.models.trial.schemes import PAIRED, STRATIFIED, UNMATCHED, Scheme
from paircal.pipelines.spec.declaring import REQUIRED, Options, option
from paircal.pipelines.spec.values import (
    COLUMN,
    COLUMNS,
    KEY,
    LABEL,
    LABELS,
    SWITCH,
    TERMS,
    ValueType,
    choice,
    number,
    text,
)
from paircal.pipelines.wording import listed

_COLUMN_OR_VALUES = ValueType(Any, "COL")
DESIGN_OPTIONS = ("pair", "stratum", "unmatched")


def design_given(options: Options) -> str | None:
    """Whichever of the `DESIGN_OPTIONS` was given, for a message. Two are refused."""
    given = [mention(name) for name in DESIGN_OPTIONS if getattr(options, name)]
    if len(given) > 1:
        raise InputError(f"{listed(given)} are different designs. Give only one.")
    return given[0] if given else None


@dataclass(frozen=True)
class Columns(Options):
    """What each column of a participant-level table means."""

    panel = "Columns"

    outcome: str = option(
        REQUIRED,
        COLUMN,
        "The column of outcomes. A participant without one still counts in the covariate mix.",
    )
    arm: str = option(
        REQUIRED,
        COLUMN,
        "The column that says which arm each row is in. It must not vary within a cluster.",
    )
    pair: str | None = option(
        None,
        KEY,
        "The column that says which clusters were matched, or a,b if it takes two. A triple can "
        f"stand for a pair. Give this, {mention('stratum')} or {mention('unmatched')}.",
    )
    stratum: str | None = option(
        None,
        KEY,
        "The column of the blocks that clusters were randomized within, or a,b if it takes two. "
        "The uncertainty then comes from how clusters vary within them.",
    )
    unmatched: bool = option(
        False, SWITCH, "Treat the whole trial as one stratum, whether or not it was matched."
    )
    cluster: str | None = option(
        None,
        KEY,
        "The column of clusters, or a,b if it takes two. Without it, each arm of a pair is one "
        "cluster. The other designs need it, unless each row is a whole cluster's count.",
    )
    covariates: tuple[str, ...] = option(
        (),
        COLUMNS,
        "Participants' columns, measured before randomization. Each cluster is calibrated to its "
        "pair's or stratum's mix of them.",
    )
    categorical: tuple[str, ...] = option(
        (),
        COLUMNS,
        "Covariates whose numbers are codes, so that each value gets a term and not one slope "
        "for all.",
    )
    formula: str | None = option(
        None, text("TERMS"), 'Transformed covariates, such as "bs(age, df=4) + sex".'
    )
    cluster_covariates: tuple[str, ...] = option(
        (), TERMS, 'What to adjust for that describes whole clusters, such as "region,log(size)".'
    )
    subgroups: tuple[str, ...] = option(
        (),
        COLUMNS,
        "Columns that define subgroups. Each gives the effect in its categories, and a test of "
        "interaction.",
    )
    received: str | None = option(
        None,
        COLUMN,
        "The column that is 1 for those who received the intervention and 0 for the others. It "
        "adds the effect among compliers.",
    )
    family: str = option(
        "gaussian",
        choice(FAMILIES),
        "Whether the outcome is a measurement, yes or no, or a count, which sets the "
        "regression's link.",
    )
    trials: str | None = option(
        None,
        COLUMN,
        "For binomial counts, the column that says out of how many each row's events are.",
    )
    exposure: str | None = option(
        None, COLUMN, "For counts, the column of time at risk. The effect then compares rates."
    )
    population: str | None = option(
        None,
        COLUMN,
        "The column of each cluster's full size, where its participants are only a sample of it.",
    )
    row_weights: str | None = option(
        None,
        COLUMN,
        "The column of sampling weights, where participants had unequal chances of being sampled. "
        "A row with weight w stands for w people.",
    )
    follow_up: str | None = option(
        None,
        COLUMN,
        "The column of times to the event or to censoring. The outcome is then 1 for an event and "
        f"0 for censoring. It needs {mention('horizon')}.",
    )
    horizon: float | None = option(
        None,
        number("T", "a time above 0", lambda x: 0 < x < float("inf")),
        f"The time by which the arms' risks are compared, in the units of {mention('follow_up')}.",
    )
    restricted_mean: bool = option(
        False,
        SWITCH,
        "Compare the mean time free of the event up to the horizon, in place of the risk.",
    )
    imputation: str | None = option(
        None,
        COLUMN,
        "The column that numbers stacked imputations. Each is analysed, and Rubin's rules "
        "combine them.",
    )
    control: str | None = option(
        None,
        LABEL,
        "The control arm's label, needed where the labels do not say which arm is which.",
    )
    intervention: str | None = option(None, LABEL, "The intervention arm's label, likewise.")
    event: str | None = option(None, LABEL, "Which of the outcome's two labels is the event.")
    describe: tuple[str, ...] = option(
        (), COLUMNS, "Further columns for the baseline table. They are not adjusted for."
    )
    labels: Path | dict[str, str] | None = option(
        None,
        LABELS,
        "A file with the columns name and label, or in Python a dict. It gives the names that "
        "reports use for columns, for values such as elec=1, and for the conditions of "
        f"{mention('where')}.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_design()
        self._check_row_weights()
        self._check_follow_up()
        for family in FAMILIES.values():
            name = family.denominator
            if name and getattr(self, name) and name != self.distribution.denominator:
                raise InputError(
                    f"{mention(name)} needs {mention('family', family.name)}, not {self.family}."
                )
        if self.event is not None and (self.trials or self.distribution.counts_events):
            raise InputError(
                f"{mention('event')} names one of two outcomes, so it does not go with counts."
            )

    def _check_design(self) -> None:
        if not (given := design_given(self)):
            raise InputError(
                f"Say how the clusters were randomized: {mention('pair')} or {mention('stratum')} "
                f"with a column, or {mention('unmatched')}."
            )
        if self.rows_are_clusters and not (self.trials or self.exposure):
            raise InputError(
                f"{given} needs {mention('cluster')}, unless each row is a whole cluster's "
                f"count, with {mention('trials')} or {mention('exposure')}."
            )

    def _check_row_weights(self) -> None:
        for name in ("population", "trials", "exposure"):
            if self.row_weights and getattr(self, name):
                raise InputError(
                    f"{mention('row_weights')} and {mention(name)} both say how much a row stands "
                    "for. Give only one."
                )

    def _check_follow_up(self) -> None:
        follow_up = mention("follow_up")
        if not self.follow_up:
            for name in ("horizon", "restricted_mean"):
                if getattr(self, name):
                    raise InputError(f"{mention(name)} needs {follow_up}, the column of times.")
        elif self.horizon is None:
            raise InputError(
                f"{follow_up} needs {mention('horizon')}, the time by which the arms are compared."
            )
        elif not self.distribution.linear or self.trials or self.exposure:
            raise InputError(
                f"With {follow_up}, each row is one person's time and event. Leave out "
                f"{mention('family')}, and any {mention('trials')} or {mention('exposure')}."
            )

    @property
    def without_likelihood(self) -> str | None:
        """The option, if any, under which no model of the participants' outcomes applies."""
        return next((mention(n) for n in ("follow_up", "row_weights") if getattr(self, n)), None)

    def record(self) -> dict[str, Any]:
        """The options as plain values. Of a file of labels only the name is kept."""
        name = self.labels.name if isinstance(self.labels, Path) else "LABELS_FILE"
        return super().record() | {"labels": name if self.labels else None}

    @property
    def scheme(self) -> Scheme:
        """The design that was chosen."""
        if self.pair:
            return PAIRED
        return STRATIFIED if self.stratum else UNMATCHED

    @property
    def group(self) -> str | None:
        """The column of pairs or strata, if there is one."""
        return self.pair or self.stratum

    @property
    def rows_are_clusters(self) -> bool:
        """Whether each row is a cluster, there being no column of them and no pairs."""
        return not (self.cluster or self.pair)

    @property
    def distribution(self) -> Family:
        """The family that `family` names."""
        return FAMILIES[self.family]

    @property
    def roles(self) -> dict[str, str]:
        """The single columns that were named, by option."""
        named = {o.name: getattr(self, o.name) for o in self.declared() if o.value in (COLUMN, KEY)}
        return {role: name for role, name in named.items() if name is not None}


@dataclass(frozen=True)
class SummaryColumns(Options):
    """Columns of a table with one row a pair, or in Python the numbers themselves."""

    panel = "Pair summaries"

    estimate: Any = option(
        None,
        ValueType(str, "COL"),
        "The column of differences between the arms, with one for each pair.",
    )
    se: Any = option(
        None,
        _COLUMN_OR_VALUES,
        "The differences' standard errors, by which the two-level model weighs the pairs.",
    )
    variance: Any = option(
        None, _COLUMN_OR_VALUES, f"Their variances, in place of {mention('se')}."
    )
    covariance: Any = option(
        None, ValueType(Any, "FILE"), f"Their covariance matrix, in place of {mention('se')}."
    )
    pair: Any = option(
        None,
        _COLUMN_OR_VALUES,
        "The pairs' labels. A labelled covariance matrix is put in their order.",
    )
    cluster_covariates: tuple[str, ...] = option(
        (), TERMS, "Columns of within-pair differences to adjust for."
    )
