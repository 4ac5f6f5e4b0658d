"""A study: the rows that were chosen, and the trials that they give."""

from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.trial.families import Binomial
from paircal.models.trial.trial import Trial, mix_weights
from paircal.models.trial.weightings import Weighting
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.arms import Arms
from paircal.pipelines.prepare.cluster_covariates import (
    ClusterColumn,
    ClusterReader,
    ClusterTerm,
)
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.covariates import (
    Covariate,
    DesignColumns,
    build_design,
    read_covariate,
    transformed_columns,
)
from paircal.pipelines.prepare.expressions.formula_syntax import TypedTerm, typed_terms
from paircal.pipelines.prepare.follow_up import (
    FollowUp,
    follow_up_of,
    never_followed,
)
from paircal.pipelines.prepare.layout import Attrition, Layout, lay_out
from paircal.pipelines.prepare.outcome import Outcome
from paircal.pipelines.prepare.row_weights import read_weights
from paircal.pipelines.prepare.selection.allocated import JoinedAllocation
from paircal.pipelines.prepare.user_labels import UserLabels
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import Enrolment, FlowStep
from paircal.pipelines.spec.column_options import Columns


@dataclass(frozen=True)
class Study:
    """A checked trial: the chosen rows, the meaning of their columns, and what is analysed.

    Attributes
    ----------
    table : Table
    columns : Columns
        Under the table's own names.
    subgroups : Table
        The subgroup columns, which need not come from the rows that covariates do.
    weighting : Weighting
        It shapes the covariate mix and any pseudo-values.
    times : ndarray or None
        To an event or to censoring.
    trials, layouts, designs, cluster_columns : list
        Each has one entry, or one for each imputation. Tables and notes describe the first.
    follow_ups : list of FollowUp
        The same for a time to an event, whose pseudo-values are the trials' outcome.
    covariates : list of Covariate
        On the first trial's rows, as they were read.
    notes : list of Note
        All but those on the files and their columns, which `reading_notes` gives.
    private_text : dict
        The conditions that name participants, each with what is saved in its place.
    """

    table: Table
    subgroups: Table
    cohort: Cohort
    columns: Columns
    arms: Arms
    outcome: Outcome
    in_formula: dict[str, str]
    terms: list[ClusterTerm]
    categorical: set[str]
    weighting: Weighting
    times: Floats | None
    allocation: JoinedAllocation | None
    trials: list[Trial] = field(default_factory=list)
    layouts: list[Layout] = field(default_factory=list)
    designs: list[DesignColumns] = field(default_factory=list)
    cluster_columns: list[list[ClusterColumn]] = field(default_factory=list)
    follow_ups: list[FollowUp] = field(default_factory=list)
    covariates: list[Covariate] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    labels: UserLabels = field(default_factory=UserLabels)
    enrolment: list[Enrolment] = field(default_factory=list)
    private_text: dict[str, str] = field(default_factory=dict)

    @property
    def trial(self) -> Trial:
        """The first imputation's, or the only one."""
        return self.trials[0]

    @property
    def rows(self) -> Ints:
        """The table's row for each of that trial's."""
        return self.layouts[0].rows

    @cached_property
    def once(self) -> Flags:
        """Of that trial's rows, one for each participant: that at their earliest round."""
        if self.cohort.person is None:
            return np.ones(len(self.rows), dtype=bool)
        return self.cohort.once(np.isin(np.arange(self.table.rows), self.rows))[self.rows]

    @cached_property
    def people(self) -> Trial:
        """That trial, for describing its participants. Their other rows count for nothing."""
        trial = self.trial
        if self.once.all():
            return trial
        return replace(trial, count=trial.count * self.once, weight=trial.weight * self.once)

    @property
    def flow(self) -> list[FlowStep]:
        """That of the first trial."""
        return self.layouts[0].flow

    @property
    def attrition(self) -> Attrition:
        """That of the first trial."""
        return self.layouts[0].attrition

    @property
    def transformed(self) -> set[str]:
        """The covariates that the formula calculates with."""
        if not (formula := self.columns.formula):
            return set()
        return transformed_columns(self.table, formula, self.in_formula, self.columns.covariates)

    @cached_property
    def described(self) -> list[Covariate]:
        """The columns of --describe that are not also covariates, on the first trial's rows."""
        covariates = {covariate.name for covariate in self.covariates}
        return [
            read_covariate(self.table, name, name in self.categorical, False, self.rows)
            for name in self.columns.describe
            if name not in covariates
        ]

    @property
    def analysed(self) -> FlowStep:
        """The step that counts everyone who is analysed, with or without an outcome."""
        return [step for step in self.flow if step.kind != "measured"][-1]

    @property
    def events(self) -> Floats | None:
        """Each arm's number of events, if the outcome has any, averaged over the imputations."""
        if self.follow_ups:
            return np.asarray(np.mean([each.events for each in self.follow_ups], axis=0))
        if self.columns.distribution.linear:
            return None
        return np.asarray(np.mean([trial.arm_events for trial in self.trials], axis=0))

    @property
    def has_sizes(self) -> bool:
        """Whether the clusters' sizes are known. Rows that are whole clusters do not tell them."""
        given = self.columns.population or self.columns.row_weights
        return bool(given or not self.trial.counts_by_cluster)

    def allows(self, means: Floats) -> bool:
        """Whether the outcome can have these means. Pseudo-values have no bounds, but theirs do."""
        columns = self.columns
        if columns.horizon is None:
            return columns.distribution.allows(means)
        shares = means / columns.horizon if columns.restricted_mean else means
        return Binomial().allows(shares)

    @property
    def formula_terms(self) -> list[TypedTerm]:
        """The formula's terms as they were typed, with the table's names for their columns."""
        if not self.columns.formula:
            return []
        own_name = self.in_formula
        return [
            TypedTerm(term.text, tuple(own_name[name] for name in term.columns if name in own_name))
            for term in typed_terms(self.columns.formula)
        ]

    def not_adjusted_for(self, terms: dict[str, tuple[str, ...]]) -> list[str]:
        """Those of these terms, each with its columns, that no cluster covariates stand for."""
        adjusted = {name for term in self.terms for name in term.columns.values()}
        return [name for name, columns in terms.items() if not adjusted >= set(columns)]

    def to_calibrate(self, without: Collection[str] = ()) -> Iterator[Trial]:
        """Each trial, perhaps `without` some covariates. Censoring may depend on those it has."""
        for at, (trial, design) in enumerate(zip(self.trials, self.designs, strict=True)):
            if without:
                kept = [set(names).isdisjoint(without) for names in design.sources]
                trial = trial.with_columns(np.array(kept))
            if self.follow_ups and trial.columns:
                change = self.follow_ups[at].change_by_weighting(trial.covariates)
                trial = replace(trial, outcome=trial.outcome + trial.by_cluster.spread(change))
            yield trial

    def among(self, rows: Flags, crude: bool = False) -> "Study":
        """The same study on some of the table's rows alone, and if `crude` with no covariates.

        Each row keeps the weight that it has in the whole trial. Kaplan–Meier curves are made
        anew, or the rows that were followed less long would take on the others' later risk.
        """
        study = replace(self, cohort=copy(self.cohort))
        if crude:
            columns = replace(self.columns, covariates=(), formula=None)
            study = replace(study, columns=columns, in_formula={}, terms=[])
        study.cohort.keep(rows, "in the subgroup", "in another")
        weights = np.ones(self.table.rows)
        for layout, trial in zip(self.layouts, self.trials, strict=True):
            weights[layout.rows] = trial.weight
        return with_trials(study, weights)

    def weighted(self, weighting: Weighting) -> "Study":
        """The same study, for an estimand with other weights."""
        return with_trials(replace(self, weighting=weighting))

    def filled(self, means: dict[int, float]) -> "Study":
        """With the missing outcomes of these arms, lost or not, set to a mean for each."""
        values = self.outcome.values.copy()
        for arm, mean in means.items():
            gaps = np.isnan(values) & (self.arms.codes == arm)
            values[gaps] = mean * self.outcome.size[gaps]
        return with_trials(replace(self, outcome=replace(self.outcome, values=values)))


def with_trials(study: Study, weights: Floats | None = None) -> Study:
    """A subgroup comes with the `weights` that the table's rows have in the whole trial.

    Times to an event become pseudo-values here, and are a gaussian outcome from then on.
    """
    analysed, outcome, times, same_rows = study, study.outcome, study.times, weights is None
    layouts = _layouts(study, same_rows)
    if times is not None and (lost := never_followed(outcome, times, layouts)).any():
        values = np.where(lost, np.nan, outcome.values)
        analysed = replace(study, outcome=replace(outcome, values=values))
        layouts = _layouts(analysed, same_rows)
    each = [_with_trial(analysed, layout, weights) for layout in layouts]
    return replace(
        study,
        trials=[one.trial for one in each],
        layouts=layouts,
        designs=[one.designs[0] for one in each],
        cluster_columns=[one.cluster_columns[0] for one in each],
        follow_ups=[follow_up for one in each for follow_up in one.follow_ups],
        covariates=each[0].covariates,
        notes=layouts[0].notes + each[0].notes,
    )


def _layouts(study: Study, same_rows: bool) -> list[Layout]:
    """An imputed subgroup has other rows in each imputation, but needs the same clusters."""
    table, columns, cohorts = study.table, study.columns, study.cohort.by_imputation()
    layouts = [lay_out(table, columns, study.arms, study.outcome, each) for each in cohorts]
    if study.allocation:
        layouts = [_as_allocated(each, study.allocation, table) for each in layouts]
    first = layouts[0]
    others = layouts[1:]
    other_clusters = not all(each.assignment.same_as(first.assignment) for each in others)
    if other_clusters and not same_rows:
        raise InputError("The clusters that have it differ between the imputations.")
    lengths = first.by_cluster.lengths
    if other_clusters or (
        same_rows and any((e.by_cluster.lengths != lengths).any() for e in others)
    ):
        raise InputError(
            f"The imputations in '{columns.imputation}' differ in their {columns.scheme.units} or "
            "arms. Each must hold the same participants; only covariates and outcomes may be "
            "imputed."
        )
    return layouts


def _as_allocated(layout: Layout, allocation: JoinedAllocation, table: Table) -> Layout:
    last_rows = layout.rows[np.cumsum(layout.by_cluster.lengths) - 1]
    return replace(layout, assignment=allocation.honoured(layout.assignment, table, last_rows))


def _with_trial(study: Study, layout: Layout, weights: Floats | None) -> Study:
    """The study of one imputation alone."""
    table, columns, outcome = study.table, study.columns, study.outcome
    categorical, transformed = study.categorical, study.transformed
    covariates = {
        name: read_covariate(table, name, name in categorical, name in transformed, layout.rows)
        for name in dict.fromkeys([*columns.covariates, *study.in_formula.values()])
    }
    rows = layout.rows
    count, values, size = outcome.count[rows], outcome.values[rows], outcome.size[rows]
    equal_cluster_mix = study.weighting.mixes_clusters_equally(columns.scheme)
    if weights is None:
        weight, notes = read_weights(table, columns, layout, count)
    else:
        weight, notes = weights[rows], []
    design = build_design(
        [covariates[name] for name in columns.covariates],
        columns.formula,
        {typed: covariates[name] for typed, name in study.in_formula.items()},
        count,
        mix_weights(weight * size, layout.by_cluster, equal_cluster_mix),
        ~np.isnan(values),
        layout.by_cluster,
        layout.assignment,
    )
    trial = Trial(
        columns.distribution,
        layout.assignment,
        layout.by_cluster,
        values,
        count,
        size,
        weight,
        design.matrix,
        design.names,
        equal_cluster_mix=equal_cluster_mix,
        weighted=bool(columns.row_weights),
    )
    follow_ups = []
    if study.times is not None:
        follow_up = follow_up_of(table, columns, outcome.values, study.times, layout)
        by_cluster = study.weighting.weights(trial.assignment, trial.cluster_sizes)
        trial = replace(trial, outcome=follow_up.pseudo_values(trial.assignment.shares(by_cluster)))
        follow_ups.append(follow_up)
    _check_varies(trial, columns)
    cluster_columns = []
    if study.terms:
        reader = ClusterReader(table, rows, trial)
        cluster_columns = [c for t in study.terms for c in reader.columns(t, study.categorical)]
        notes += reader.notes
    return replace(
        study,
        trials=[trial],
        layouts=[layout],
        designs=[design],
        cluster_columns=[cluster_columns],
        follow_ups=follow_ups,
        covariates=list(covariates.values()),
        notes=design.notes + notes,
    )


def _check_varies(trial: Trial, columns: Columns) -> None:
    lowest, highest = trial.outcome_range
    if lowest == highest and not (0 < highest < 1 and columns.trials):
        raise NoEffectError(
            f"Every analysed value of '{columns.outcome}' is the same ({highest:.12g}), so the "
            "arms do not differ and no uncertainty can be estimated. Check the column."
        )
