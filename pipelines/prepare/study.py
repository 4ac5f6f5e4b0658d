"""From a table and the meaning of its columns to trials that are ready to analyse."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import Binomial
from paircal.models.trial.trial import Trial, mix_weights
from paircal.models.trial.weightings import Weighting
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.arms import Arms, read_arms
from paircal.pipelines.prepare.cluster_covariates import (
    ClusterColumn,
    ClusterReader,
    ClusterTerm,
    resolve_terms,
    wanted_columns,
)
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.column_notes import ColumnUse, notes_on
from paircal.pipelines.prepare.covariates import (
    Covariate,
    DesignColumns,
    build_design,
    covariate_uses,
    read_covariate,
    transformed_columns,
)
from paircal.pipelines.prepare.enrolment import enrolment
from paircal.pipelines.prepare.expressions.bare_names import check_bare_names
from paircal.pipelines.prepare.expressions.formula import categorical_variables, formula_variables
from paircal.pipelines.prepare.expressions.formula_syntax import TypedTerm, typed_terms
from paircal.pipelines.prepare.follow_up import (
    FollowUp,
    follow_up_of,
    never_followed,
    read_times,
)
from paircal.pipelines.prepare.identifying import conditions_on_ids, refuse_id, with_row_numbers
from paircal.pipelines.prepare.layout import Attrition, Layout, lay_out
from paircal.pipelines.prepare.outcome import Outcome, read_outcome
from paircal.pipelines.prepare.repeats import check_repeats, explained_by
from paircal.pipelines.prepare.row_weights import read_weights
from paircal.pipelines.prepare.selection.all_rows import (
    AllRows,
    read_all_rows,
    with_baseline_column,
)
from paircal.pipelines.prepare.selection.choice import choose_rows
from paircal.pipelines.prepare.user_labels import (
    UserLabels,
    labels_of_expressions,
    match_labels,
    read_labels,
)
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import Enrolment, FlowStep
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.spec.values import as_names


@dataclass(frozen=True)
class DataSet:
    """One completed data set.

    Attributes
    ----------
    trial : Trial
    layout : Layout
    covariates : list of Covariate
        On the trial's rows, as they were read.
    design : DesignColumns
    cluster_columns : list of ClusterColumn
    follow_up : FollowUp or None
        For a time to an event, whose pseudo-values are the trial's outcome.
    """

    trial: Trial
    layout: Layout
    covariates: list[Covariate]
    design: DesignColumns
    cluster_columns: list[ClusterColumn]
    follow_up: FollowUp | None

    @property
    def rows(self) -> Ints:
        """The table's row for each of the trial's."""
        return self.layout.rows

    def to_calibrate(self, columns: Flags | None = None) -> Trial:
        """The trial, perhaps with only some design columns, on which censoring may depend."""
        trial = self.trial if columns is None else self.trial.with_columns(columns)
        if not (self.follow_up and trial.columns):
            return trial
        change = self.follow_up.change_by_weighting(trial.covariates)
        return replace(trial, outcome=trial.outcome + trial.by_cluster.spread(change))


@dataclass(frozen=True)
class Study:
    """A checked trial: the chosen rows, the meaning of their columns, and the data sets they give.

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
    sets : list of DataSet
        One, or one for each imputation.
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
    sets: list[DataSet] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    labels: UserLabels = field(default_factory=UserLabels)
    enrolment: list[Enrolment] = field(default_factory=list)
    private_text: dict[str, str] = field(default_factory=dict)

    @property
    def flow(self) -> list[FlowStep]:
        """That of the first data set."""
        return self.sets[0].layout.flow

    @property
    def attrition(self) -> Attrition:
        """That of the first data set."""
        return self.sets[0].layout.attrition

    @property
    def transformed(self) -> set[str]:
        """The covariates that the formula calculates with."""
        if not (formula := self.columns.formula):
            return set()
        return transformed_columns(self.table, formula, self.in_formula, self.columns.covariates)

    @cached_property
    def described(self) -> list[Covariate]:
        """The columns of --describe that are not also covariates, on the first data set's rows."""
        table, data_set = self.table, self.sets[0]
        covariates = {covariate.name for covariate in data_set.covariates}
        return [
            read_covariate(table, name, name in self.categorical, False, data_set.rows)
            for name in self.columns.describe
            if name not in covariates
        ]

    @property
    def follow_ups(self) -> list[FollowUp]:
        """Each data set's, for a time to an event."""
        return [each.follow_up for each in self.sets if each.follow_up]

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
        return np.asarray(np.mean([each.trial.arm_events for each in self.sets], axis=0))

    @property
    def has_sizes(self) -> bool:
        """Whether the clusters' sizes are known. Rows that are whole clusters do not tell them."""
        given = self.columns.population or self.columns.row_weights
        return bool(given or not self.sets[0].trial.counts_by_cluster)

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
        for each in self.sets:
            weights[each.rows] = each.trial.weight
        return _with_sets(study, weights)

    def weighted(self, weighting: Weighting) -> "Study":
        """The same study, for an estimand with other weights."""
        return _with_sets(replace(self, weighting=weighting))

    def filled(self, means: dict[int, float]) -> "Study":
        """With the missing outcomes of these arms, lost or not, set to a mean for each."""
        values = self.outcome.values.copy()
        for arm, mean in means.items():
            gaps = np.isnan(values) & (self.arms.codes == arm)
            values[gaps] = mean * self.outcome.size[gaps]
        return _with_sets(replace(self, outcome=replace(self.outcome, values=values)))


def read_rows(
    data: Any,
    columns: Columns,
    selection: Selection,
    reading: ReadOptions,
    outcomes: Sequence[str] = (),
) -> AllRows:
    """Read the columns that a study needs, and any other `outcomes` for studies of their own."""
    _check_rows_as_clusters(columns, selection)
    wanted = [*columns.roles.values(), *outcomes, *columns.covariates, *columns.categorical]
    wanted += [*_in_formula(columns), *wanted_columns(columns.cluster_covariates)]
    categorical = [*columns.categorical, *columns.subgroups]
    categorical += categorical_variables(columns.formula) if columns.formula else []
    wanted += [*columns.subgroups, *columns.describe]
    return read_all_rows(data, wanted, categorical, columns, selection, reading)


def _in_formula(columns: Columns) -> list[str]:
    return formula_variables(columns.formula) if columns.formula else []


def read_study(
    data: Any, columns: Columns, selection: Selection, reading: ReadOptions, estimand: Estimand
) -> Study:
    """Check the design of a file, a data frame or what `read_rows` gave."""
    read = data if isinstance(data, AllRows) else read_rows(data, columns, selection, reading)
    _check_one_outcome(read.table, columns.outcome)
    all_rows = with_baseline_column(read, columns.outcome)
    table = all_rows.table
    notes = check_bare_names(table, columns.formula or "", mention("formula"), formula=True)
    in_formula = {name: table.resolve(name, mention("formula")) for name in _in_formula(columns)}
    terms = resolve_terms(table, columns.cluster_covariates)
    in_terms = [name for term in terms for name in term.columns.values()]
    made = [all_rows.baseline] if all_rows.baseline else []
    columns = _resolve(table, columns, set(in_formula.values()), {*in_terms, *made})
    categorical = set(columns.categorical)
    if columns.formula:
        categorical |= {in_formula[name] for name in categorical_variables(columns.formula)}

    covariates = {
        n: n in categorical for n in [*columns.covariates, *in_formula.values(), *in_terms]
    }
    # A term such as log(baseline_y) makes its own transform, of the plain mean.
    transformed = {name for term in terms if not term.plain for name in term.columns.values()}
    logs = estimand.scale.averages_logs and all_rows.baseline not in transformed
    described = {name: name in categorical for name in columns.describe}
    typed_labels = read_labels(columns.labels)
    reasons = labels_of_expressions(typed_labels, selection.where)
    with explained_by(all_rows.rounded_ids):
        table, subgroups, cohort = choose_rows(
            all_rows, columns, covariates | described, logs, reasons
        )
    if cohort.covariate and cohort.covariate not in [*columns.covariates, *in_formula.values()]:
        columns = replace(columns, covariates=(*columns.covariates, cohort.covariate))
    if cohort.cluster_covariate and cohort.cluster_covariate not in in_terms:
        terms += resolve_terms(table, (cohort.cluster_covariate,))
    arms = read_arms(table.labels(columns.arm), columns.arm, columns.control, columns.intervention)
    outcome = read_outcome(table, columns)
    study = Study(
        table,
        subgroups,
        cohort,
        columns,
        arms,
        outcome,
        in_formula,
        terms,
        categorical,
        estimand.weighting,
        read_times(table, columns, outcome, arms, cohort),
    )
    kept = np.flatnonzero(cohort.described(cohort.kept))
    repeats = check_repeats(table, columns, selection, list(covariates), kept)
    with explained_by(all_rows.rounded_ids + repeats):
        study = _with_sets(study)
    notes += cohort.notes + repeats + arms.notes + outcome.notes + study.notes
    shown = {columns.arm, *covariates, *described, *columns.subgroups, *made}
    formulas = [term.text for term in terms if not term.plain]
    labels = match_labels(typed_labels, table, shown, selection.where, formulas)
    listed_only = _enrolment(study, all_rows)
    trial, rows = study.sets[0].trial, table.positions[study.sets[0].rows]
    private_text = conditions_on_ids(all_rows, columns, trial, rows)
    notes = with_row_numbers(notes + labels.notes, list(private_text), cohort)
    study = replace(
        study, notes=notes, labels=labels, enrolment=listed_only, private_text=private_text
    )
    ids = table.resolve_all(selection.id, mention("id"))
    for covariate in study.described:
        refuse_id(covariate, ids)
    return study


def _enrolment(study: Study, all_rows: AllRows) -> list[Enrolment]:
    if not all_rows.joins:
        return []
    trial, rows = study.sets[0].trial, study.sets[0].rows
    once = study.cohort.once(np.isin(np.arange(study.table.rows), rows))[rows]
    cluster = trial.by_cluster.spread(np.arange(len(trial.assignment)))[once]
    placed = study.table.positions[rows[once]], cluster, trial.assignment.arm[cluster]
    return [
        entry
        for join in all_rows.joins
        for entry in enrolment(join, all_rows.conditions, study.columns, *placed)
    ]


def _check_one_outcome(table: Table, typed: str) -> None:
    names = as_names(typed)
    if len(names) > 1 and all(map(table.has, names)) and not table.has(typed):
        raise InputError(
            f"{mention('outcome')} takes one column here, not {len(names)}. Only analyze takes "
            "several. A plan has an [[outcomes]] table for each."
        )


def _check_rows_as_clusters(columns: Columns, selection: Selection) -> None:
    """Refuse the options that mean that a cluster has several rows, if no column names it."""
    given = vars(columns) | vars(selection)
    for name in ("covariates", "formula", "imputation", "id", "time"):
        if columns.rows_are_clusters and given[name]:
            raise InputError(f"Without pairs, {mention(name)} needs {mention('cluster')}.")


def _layouts(study: Study, same_rows: bool) -> list[Layout]:
    """An imputed subgroup has other rows in each imputation, but needs the same clusters."""
    table, columns, cohorts = study.table, study.columns, study.cohort.by_imputation()
    layouts = [lay_out(table, columns, study.arms, study.outcome, each) for each in cohorts]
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


def _with_sets(study: Study, weights: Floats | None = None) -> Study:
    """A subgroup comes with the `weights` that the table's rows have in the whole trial.

    Times to an event become pseudo-values here, and are a gaussian outcome from then on.
    """
    analysed, outcome, times, same_rows = study, study.outcome, study.times, weights is None
    layouts = _layouts(study, same_rows)
    if times is not None and (lost := never_followed(outcome, times, layouts)).any():
        values = np.where(lost, np.nan, outcome.values)
        analysed = replace(study, outcome=replace(outcome, values=values))
        layouts = _layouts(analysed, same_rows)
    sets, notes = zip(*(_data_set(analysed, layout, weights) for layout in layouts), strict=True)
    return replace(study, sets=list(sets), notes=layouts[0].notes + notes[0])


def _resolve(table: Table, columns: Columns, in_formula: set[str], in_terms: set[str]) -> Columns:
    """Replace the names as typed by the table's own, and refuse a column in two roles."""
    roles = {role: table.resolve(name, mention(role)) for role, name in columns.roles.items()}
    covariates = table.resolve_all(columns.covariates, mention("covariates"))
    categorical = table.resolve_all(columns.categorical, mention("categorical"))
    seen: dict[str, str] = {}
    for role, name in roles.items():
        # A cluster's trials can be its population, and clusters can be numbered by their arm.
        if seen.setdefault(name, role) != role and (seen[name], role) not in _MAY_SHARE:
            raise InputError(
                f"{mention(seen[name])} and {mention(role)} both name the column '{name}'."
            )
    subgroups = table.resolve_all(columns.subgroups, mention("subgroups"))
    describe = table.resolve_all(columns.describe, mention("describe"))
    for role in ("arm", "outcome"):
        for option, names in (
            (mention("cluster_covariates"), in_terms),
            (mention("subgroups"), subgroups),
            (mention("describe"), describe),
        ):
            if roles[role] in names:
                raise InputError(f"{option} cannot use the {role}, '{roles[role]}'.")
    if roles["outcome"] in {*covariates, *in_formula}:
        raise InputError(f"The outcome '{roles['outcome']}' cannot also be a covariate.")
    if roles.get("received") in {*covariates, *in_formula, *in_terms}:
        raise InputError(
            f"'{roles['received']}' says who received the intervention, so it cannot also be a "
            "covariate: those must precede randomization."
        )
    if roles.get("follow_up") in {*covariates, *in_formula, *in_terms, *subgroups}:
        raise InputError(
            f"'{roles['follow_up']}' is part of the outcome, so it cannot also be a covariate or "
            "define subgroups."
        )
    if roles["arm"] in in_formula:
        raise InputError(
            f"{mention('formula')} cannot use the arm '{roles['arm']}': the clusters' intercepts "
            "hold it, and the calibrated means allow for slopes that differ between the arms. For "
            f"the effect within a category, give {mention('subgroups')}."
        )
    for name in categorical:
        if name not in {*covariates, *in_formula, *in_terms, *describe}:
            raise InputError(
                f"{mention('categorical')} names '{name}', which is not among the covariates."
            )
    resolved: dict[str, Any] = {**roles, "covariates": covariates, "categorical": categorical}
    return replace(columns, **resolved, subgroups=tuple(subgroups), describe=tuple(describe))


_MAY_SHARE = {("trials", "population"), ("exposure", "population"), ("arm", "cluster")}


def _data_set(study: Study, layout: Layout, weights: Floats | None) -> tuple[DataSet, list[Note]]:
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
    follow_up = None
    if study.times is not None:
        follow_up = follow_up_of(table, columns, outcome.values, study.times, layout)
        by_cluster = study.weighting.weights(trial.assignment, trial.cluster_sizes)
        trial = replace(trial, outcome=follow_up.pseudo_values(trial.assignment.shares(by_cluster)))
    _check_varies(trial, columns)
    cluster_columns = []
    if study.terms:
        reader = ClusterReader(table, rows, trial)
        cluster_columns = [c for t in study.terms for c in reader.columns(t, study.categorical)]
        notes += reader.notes
    data_set = DataSet(trial, layout, list(covariates.values()), design, cluster_columns, follow_up)
    return data_set, design.notes + notes


def _check_varies(trial: Trial, columns: Columns) -> None:
    lowest, highest = trial.outcome_range
    if lowest == highest and not (0 < highest < 1 and columns.trials):
        raise NoEffectError(
            f"Every analysed value of '{columns.outcome}' is the same ({highest:.12g}), so the "
            "arms do not differ and no uncertainty can be estimated. Check the column."
        )


def reading_notes(study: Study) -> list[Note]:
    """What was assumed or noticed in reading the data."""
    return [*study.table.notes, *notes_on(_column_uses(study))]


def _column_uses(study: Study) -> Iterator[ColumnUse]:
    columns, table = study.columns, study.table
    categorical, in_formula = study.categorical, study.transformed
    yield from study.cohort.uses
    yield ColumnUse(table, columns.arm, "labels")
    yield from study.outcome.uses
    for name in filter(None, [columns.group, columns.cluster]):
        yield ColumnUse(table, name, "labels")
    for covariate in study.sets[0].covariates:
        name = covariate.name
        yield from covariate_uses(table, name, name in categorical, name in in_formula)
    for covariate in study.described:
        yield from covariate_uses(table, covariate.name, covariate.name in categorical, False)
    for name in filter(None, [columns.population, columns.row_weights, columns.follow_up]):
        yield ColumnUse(table, name, "numbers")
    for term in study.terms:
        transformed = term.transformed(table)
        for name in term.columns.values():
            yield from covariate_uses(table, name, name in categorical, name in transformed)
    for name in columns.subgroups:
        yield ColumnUse(study.subgroups, name, "labels")
