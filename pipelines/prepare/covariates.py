"""Covariates, from the table's columns to the regression's design columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.group_index import GroupIndex
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.limits import MAX_DESIGN_CELLS, MAX_DESIGN_COLUMNS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.arithmetic import Numbers
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.formula import (
    formula_columns,
    plain_variables,
    transformed_variables,
)
from paircal.pipelines.prepare.expressions.quantities import (
    has_value_labels,
    own_numbers,
    quantity_uses,
)
from paircal.pipelines.prepare.outcome import check_magnitude
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted, listed

MISSING_CATEGORY = "(missing)"


@dataclass(frozen=True)
class Covariate:
    """A covariate on the analysed rows: numbers with NaN, or codes into `categories` with −1.

    `errors` bounds the rounding errors of a derived column that a formula works with.
    """

    name: str
    values: Any
    categories: tuple[str, ...] | None
    errors: Floats | None = None

    def taken(self, rows: Ints) -> "Covariate":
        """The covariate on some of its rows."""
        errors = None if self.errors is None else self.errors[rows]
        return replace(self, values=self.values[rows], errors=errors)

    @cached_property
    def missing(self) -> Flags:
        """Rows without a value."""
        return np.asarray(np.isnan(self.values) if self.categories is None else self.values < 0)

    def filled(self, count: Floats) -> Any:
        """The values with the gaps closed: by the mean, or by a category of their own.

        The commonest comes first and so is the reference, whatever the categories are called.
        """
        if self.categories is not None:
            names = [*self.categories, MISSING_CATEGORY]
            codes = np.where(self.missing, len(self.categories), self.values)
            sizes = np.bincount(codes, count, len(names))
            order = sorted(np.flatnonzero(sizes), key=lambda at: (at == len(names) - 1, -sizes[at]))
            return pd.Categorical.from_codes(codes, names).set_categories(
                [names[at] for at in order]
            )
        if not self.missing.any():
            return self.values
        if self.missing.all():
            return np.zeros(len(self.values))
        mean = np.average(self.values[~self.missing], weights=count[~self.missing])
        return np.where(self.missing, mean, self.values)


@dataclass(frozen=True)
class DesignColumns:
    """Centred design columns, their names, and the covariates that each was made from.

    `unadjusted` has the terms that describe clusters and differ within pairs, with their sources.
    `unmeasured` has, for a covariate, the clusters that lack it wholly.
    """

    matrix: Floats
    names: tuple[str, ...]
    sources: tuple[tuple[str, ...], ...]
    unadjusted: dict[str, tuple[str, ...]]
    unmeasured: dict[str, Flags]
    notes: list[Note]


def transformed_columns(
    table: Table, formula: str, columns: Mapping[str, str], plain: Iterable[str] = ()
) -> set[str]:
    """Those of a formula's `columns` that it calculates with.

    One that holds categories stays so if it is also a term by itself, there or among `plain`.
    """
    terms = {*plain, *(columns[typed] for typed in plain_variables(formula))}
    found = {columns[typed] for typed in transformed_variables(formula)}
    return {name for name in found if name not in terms or table.is_numeric(name)}


def covariate_uses(
    table: Table, name: str, categorical: bool, transformed: bool
) -> list[ColumnUse]:
    """How `read_covariate` reads a column."""
    if _is_quantity(table, name, categorical, transformed):
        return quantity_uses(table, name)
    return [ColumnUse(table, name, "labels")]


def _is_quantity(table: Table, name: str, categorical: bool, transformed: bool) -> bool:
    if categorical:
        return False
    if table.is_numeric(name):
        return True
    return transformed and (table.is_yes_no(name) or has_value_labels(table, name))


def read_covariate(
    table: Table, name: str, categorical: bool, transformed: bool, rows: Ints
) -> Covariate:
    """Read one covariate, keeping only the categories that the analysed rows use.

    `categorical` says that its numbers are codes. If it is `transformed`, a formula calculates
    with it, and there yes, no and labelled codes are numbers too.
    """
    if not _is_quantity(table, name, categorical, transformed):
        labels = table.labels(name)
        codes = labels.codes[rows]
        used = np.bincount(codes + 1, minlength=len(labels.names) + 1)[1:] > 0
        categories = tuple(
            category for category, occurs in zip(labels.names, used, strict=True) if occurs
        )
        covariate = Covariate(name, np.append(np.cumsum(used) - 1, -1)[codes], categories)
    else:
        if table.is_numeric(name):
            found = own_numbers(table, name) if transformed else Numbers(table.numbers(name))
        else:
            evaluator = Evaluator(table, table, mention("formula"))
            found = evaluator.quantities(name, np.ones(table.rows, dtype=bool))
        check_magnitude(table, name, found.values)
        covariate = Covariate(name, found.values, None, found.errors).taken(rows)
    if covariate.missing.all():
        raise InputError(f"The covariate '{name}' has no value in any analysed row. Leave it out.")
    return covariate


def varies(values: Any, missing: Flags | None, starts: Ints) -> bool:
    """Whether two values that are present differ within some cluster."""
    if missing is not None and missing.any():
        values = np.where(missing, np.nan, values)
    head = values[: starts[1]] if len(starts) > 1 else values
    if np.fmax.reduce(head) > np.fmin.reduce(head):
        return True
    return bool((np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)).any())


def check_size(covariates: list[Covariate], rows: int) -> None:
    """Refuse a design that is too large, or a category that identifies rows, before building it."""
    widths = {
        c.name: (len(c.categories) - 1 if c.categories else 1) + c.missing.any() for c in covariates
    }
    widest = max(covariates, key=lambda covariate: widths[covariate.name], default=None)
    if widest is None:
        return
    total, categories = sum(widths.values()), len(widest.categories or ())
    too_large = total > MAX_DESIGN_COLUMNS or total * rows > MAX_DESIGN_CELLS
    if too_large or categories > max(rows / 2, 10):
        cause = (
            f"'{widest.name}' has {categories:,} categories in {rows:,} rows: if it is an id, "
            "leave it out. "
        )
        raise InputError(
            f"{cause if categories > 10 else ''}The covariates make {total:,} design columns; the "
            f"limits are {MAX_DESIGN_COLUMNS} columns and {MAX_DESIGN_CELLS:,} rows × columns."
        )


def build_design(
    plain: list[Covariate],
    formula: str | None,
    in_formula: dict[str, Covariate],
    count: Floats,
    mix: Floats,
    observed: Flags,
    by_cluster: GroupIndex,
    assignment: Assignment,
) -> DesignColumns:
    """Make the design columns of --covariates, then those of --formula.

    `count` is each row's participants, and `mix` its weight in its stratum's covariate mix.
    `observed` marks the rows with an outcome, and `by_cluster` groups the rows.
    """
    pairs, scheme = assignment.by_stratum, assignment.scheme
    by_stratum = by_cluster.joined(pairs)
    starts, pair_starts = by_cluster.starts, by_stratum.starts
    incomplete = {c.name: c for c in [*plain, *in_formula.values()] if c.missing.any()}
    unmeasured = {
        name: clusters
        for name, c in incomplete.items()
        if (clusters := _lacking_clusters(c, observed, by_cluster, pairs)).any()
        and varies(c.values, c.missing, starts)
    }
    # A pair that lacks a covariate in one cluster goes without it. In a stratum that would waste
    # many clusters' values, so the cluster is given stand-ins.
    with_stand_ins = {} if scheme.paired else unmeasured
    usable = incomplete | {
        name: _with_stand_in(incomplete[name], by_cluster.spread(clusters))
        if name in with_stand_ins
        else _missing_in_pairs(incomplete[name], clusters, by_cluster, pairs)
        for name, clusters in unmeasured.items()
    }
    plain = [usable.get(c.name, c) for c in plain]
    in_formula = {typed: usable.get(c.name, c) for typed, c in in_formula.items()}
    varying = [c for c in plain if varies(c.values, c.missing, starts)]
    of_clusters = [c for c in plain if not any(c is other for other in varying)]
    constant = [c.name for c in of_clusters]
    unadjusted: dict[str, tuple[str, ...]] = {
        c.name: (c.name,) for c in of_clusters if varies(c.values, c.missing, pair_starts)
    }
    check_size(varying, len(count))
    columns: dict[str, tuple[Any, tuple[str, ...]]] = {}
    for covariate in varying:
        filled, source = covariate.filled(count), (covariate.name,)
        if covariate.categories is None:
            columns[covariate.name] = filled, source
        else:
            for code, category in enumerate(filled.categories[1:], start=1):
                columns[f"{covariate.name}[{category}]"] = filled.codes == code, source
    if formula:
        data = {typed: covariate.filled(count) for typed, covariate in in_formula.items()}
        of_cluster = {
            c.name: c for c in in_formula.values() if not varies(c.values, c.missing, starts)
        }
        errors = {typed: covariate.errors for typed, covariate in in_formula.items()}
        for column in formula_columns(formula, data, errors):
            made_from = tuple(in_formula[typed].name for typed in column.variables)
            if not of_cluster.keys() >= set(made_from) and varies(column.values, None, starts):
                _check_interaction(
                    column.name,
                    [of_cluster[n] for n in made_from if n in of_cluster],
                    pair_starts,
                    scheme,
                )
                columns.setdefault(column.name, (column.values, made_from))
            else:
                constant.append(column.name)
                if varies(column.values, None, pair_starts):
                    unadjusted[column.name] = made_from

    for name, covariate in usable.items():
        has_category = covariate.categories is not None and name not in constant
        if not has_category and varies(covariate.missing, None, starts):
            columns[f"{name}[{MISSING_CATEGORY}]"] = covariate.missing, (name,)
    for name, clusters in with_stand_ins.items():
        gaps = by_cluster.spread(clusters) & incomplete[name].missing
        columns |= {
            term: (_stratum_means_in(gaps, values, mix, by_stratum), source)
            for term, (values, source) in columns.items()
            if name in source
        }

    if len(columns) > MAX_DESIGN_COLUMNS:
        raise InputError(
            f"The covariates make {len(columns):,} design columns; the limit is "
            f"{MAX_DESIGN_COLUMNS}."
        )
    matrix = np.empty((len(columns), len(count)))
    for place, (values, _) in zip(matrix, columns.values(), strict=True):
        np.subtract(values, values.mean(), out=place)
    sources = tuple(source for _, source in columns.values())
    notes = _notes([name for name in constant if name not in unmeasured], incomplete, count)
    return DesignColumns(matrix, tuple(columns), sources, unadjusted, unmeasured, notes)


def _lacking_clusters(
    covariate: Covariate, observed: Flags, by_cluster: GroupIndex, pairs: GroupIndex
) -> Flags:
    """Clusters where no one with an outcome has a value, in a pair where someone has one."""
    absent = np.logical_and.reduceat(covariate.missing | ~observed, by_cluster.starts)
    in_no_one = np.logical_and.reduceat(covariate.missing, by_cluster.joined(pairs).starts)
    return np.asarray(absent & ~pairs.spread(in_no_one))


def _missing_in_pairs(
    covariate: Covariate, clusters: Flags, by_cluster: GroupIndex, pairs: GroupIndex
) -> Covariate:
    """Count a covariate as missing for the whole pair of each cluster that lacks it.

    The cluster's intercept would absorb its missing-value indicator, and the pair would be
    calibrated as if that cluster were like the trial as a whole.
    """
    blank = by_cluster.joined(pairs).spread(pairs.sums(clusters) > 0)
    gap = np.nan if covariate.categories is None else -1
    return replace(covariate, values=np.where(blank, gap, covariate.values))


def _with_stand_in(covariate: Covariate, rows: Flags) -> Covariate:
    """Without pairs, close the gaps in these rows with the median, so that they make no column.

    Their design columns then get their stratum's means, and the other clusters are calibrated.
    """
    values, gaps = covariate.values, rows & covariate.missing
    present = np.sort(values[~covariate.missing])
    return replace(covariate, values=np.where(gaps, present[len(present) // 2], values))


def _stratum_means_in(gaps: Flags, values: Any, mix: Floats, by_stratum: GroupIndex) -> Floats:
    """The values, with each gap holding the mean of its stratum's other rows."""
    weights = mix * ~gaps
    totals, of_others = (
        by_stratum.sums(np.where(gaps, 0, values) * weights),
        by_stratum.sums(weights),
    )
    return np.where(gaps, by_stratum.spread(totals / np.where(of_others > 0, of_others, 1)), values)


def _check_interaction(
    term: str, of_cluster: list[Covariate], pair_starts: Ints, scheme: Scheme
) -> None:
    """Calibration moves participants between a pair's clusters, but not a cluster's own traits."""
    for covariate in of_cluster:
        if varies(covariate.values, covariate.missing, pair_starts):
            raise InputError(
                f"{mention('formula')} cannot have {term}: '{covariate.name}' describes the "
                f"cluster and differs {scheme.within}, so the result would depend on where the "
                "other variable's zero lies. Leave out that interaction."
            )


def _notes(constant: list[str], incomplete: dict[str, Covariate], count: Floats) -> list[Note]:
    notes = []
    if constant:
        message = (
            f"Not calibrated on, being constant within every cluster: {listed(constant)}. "
            "Calibration compares participants within a cluster."
        )
        notes.append(Kind.dropped_covariates.note(message))
    if incomplete:
        gaps = (
            f"{name} ({counted(int(count @ c.missing), 'participant')})"
            for name, c in incomplete.items()
        )
        message = f"Values are missing in {listed(gaps, 20)}."
        if any(c.categories is None for c in incomplete.values()):
            message += (
                " A missing number was set to its mean and given an indicator column, unless "
                "whole clusters lack it."
            )
        if any(c.categories is not None for c in incomplete.values()):
            message += " A missing category was treated as a category of its own."
        notes.append(Kind.missing_covariates.note(message))
    return notes
