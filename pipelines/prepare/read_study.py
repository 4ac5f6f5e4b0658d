"""From the data and the meaning of its columns to a study that is ready to analyse."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.arms import NO_ARM, read_arms
from paircal.pipelines.prepare.cluster_checks import check_rows_as_clusters, refuse_large_pairs
from paircal.pipelines.prepare.cluster_covariates import resolve_terms, wanted_columns
from paircal.pipelines.prepare.column_notes import ColumnUse, notes_on
from paircal.pipelines.prepare.covariates import covariate_uses
from paircal.pipelines.prepare.enrolment import enrolment
from paircal.pipelines.prepare.expressions.bare_names import check_bare_names
from paircal.pipelines.prepare.expressions.formula import categorical_variables, formula_variables
from paircal.pipelines.prepare.follow_up import read_times
from paircal.pipelines.prepare.identifying import conditions_on_ids, refuse_id, with_row_numbers
from paircal.pipelines.prepare.odd_values import refuse_codes
from paircal.pipelines.prepare.outcome import read_outcome
from paircal.pipelines.prepare.repeats import check_repeats
from paircal.pipelines.prepare.roles import resolve_columns
from paircal.pipelines.prepare.selection.all_rows import (
    AllRows,
    read_all_rows,
    with_baseline_column,
)
from paircal.pipelines.prepare.selection.baseline import baseline_name, outcome_columns
from paircal.pipelines.prepare.selection.choice import choose_rows
from paircal.pipelines.prepare.study import Study, with_trials
from paircal.pipelines.prepare.totals import check_counts
from paircal.pipelines.prepare.user_labels import (
    labels_of_expressions,
    match_labels,
    read_labels,
)
from paircal.pipelines.reading.table import Table
from paircal.pipelines.results.tables import Enrolment
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.spec.values import as_names


def read_rows(
    data: Any,
    columns: Columns,
    selection: Selection,
    reading: ReadOptions,
    outcomes: Sequence[str] = (),
) -> AllRows:
    """Read the columns that a study needs, and any other `outcomes` for studies of their own."""
    _check_cluster_is_named(columns, selection)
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
    check_bare_names(table, columns.formula or "", mention("formula"))
    # Each of several outcomes has a baseline of its own.
    of_all = [name for name in reading.as_is if not name.startswith(baseline_name(""))]
    table.resolve_all(of_all, mention("as_is"))
    in_formula = {name: table.resolve(name, mention("formula")) for name in _in_formula(columns)}
    terms = resolve_terms(table, columns.cluster_covariates)
    in_terms = [name for term in terms for name in term.columns.values()]
    made = [all_rows.baseline] if all_rows.baseline else []
    columns = resolve_columns(table, columns, set(in_formula.values()), {*in_terms, *made})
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
    table, subgroups, cohort = choose_rows(all_rows, columns, covariates | described, logs, reasons)
    if cohort.covariate and cohort.covariate not in [*columns.covariates, *in_formula.values()]:
        columns = replace(columns, covariates=(*columns.covariates, cohort.covariate))
    if cohort.cluster_covariate and cohort.cluster_covariate not in in_terms:
        terms += resolve_terms(table, (cohort.cluster_covariate,))
    arms = read_arms(table, columns)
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
        all_rows.allocation,
    )
    kept = np.flatnonzero(cohort.described(cohort.kept))
    check_repeats(table, columns, selection, list(covariates), kept)
    study = with_trials(study)
    _check_analysed_rows(study, selection)
    notes = cohort.notes + outcome.notes + study.notes
    shown = {columns.arm, *covariates, *described, *columns.subgroups, *made}
    formulas = [term.text for term in terms if not term.plain]
    labels = match_labels(typed_labels, table, shown, selection.where, formulas)
    listed_only = _enrolment(study, all_rows)
    trial, rows = study.trial, table.positions[study.rows]
    private_text = conditions_on_ids(all_rows, columns, trial, rows)
    notes = with_row_numbers(notes + labels.notes, list(private_text), cohort)
    study = replace(
        study, notes=notes, labels=labels, enrolment=listed_only, private_text=private_text
    )
    ids = table.resolve_all(selection.id, mention("id"))
    for covariate in study.described:
        refuse_id(covariate, ids)
    return study


def _check_analysed_rows(study: Study, selection: Selection) -> None:
    table, columns, outcome = study.table, study.columns, study.outcome
    analysed = np.zeros(table.rows, dtype=bool)
    for layout in study.layouts:
        analysed[layout.rows] = True
    refuse_codes(_column_uses(study), analysed)
    if columns.trials or columns.exposure:
        arm = np.where(analysed, study.arms.codes, NO_ARM)
        check_counts(table, outcome_columns(columns), [outcome.values, outcome.size], arm)
    if columns.rows_are_clusters:
        check_rows_as_clusters(study.trial, columns, selection.distinct_rows)
    if columns.pair and not table.is_meant(columns.pair):
        refuse_large_pairs(study.trial.assignment, columns.pair)


def _enrolment(study: Study, all_rows: AllRows) -> list[Enrolment]:
    if not all_rows.joins:
        return []
    trial, rows, once = study.trial, study.rows, study.once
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


def _check_cluster_is_named(columns: Columns, selection: Selection) -> None:
    """Refuse the options that mean that a cluster has several rows, if no column names it."""
    given = vars(columns) | vars(selection)
    for name in ("covariates", "formula", "imputation", "id", "time"):
        if columns.rows_are_clusters and given[name]:
            raise InputError(f"Without pairs, {mention(name)} needs {mention('cluster')}.")


def reading_notes(study: Study) -> list[Note]:
    """What was assumed or noticed in reading the data."""
    return [*study.table.notes, *notes_on([*study.cohort.uses, *_column_uses(study)])]


def _column_uses(study: Study) -> Iterator[ColumnUse]:
    columns, table = study.columns, study.table
    categorical, in_formula = study.categorical, study.transformed
    yield from study.cohort.filtered_on
    yield ColumnUse(table, columns.arm, "labels")
    yield from study.outcome.uses
    for key in filter(None, [columns.group, columns.cluster]):
        for name in table.details[key].parts or [key]:
            yield ColumnUse(table, name, "ids")
    for covariate in study.covariates:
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
