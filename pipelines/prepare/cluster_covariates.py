"""Covariates of whole clusters, from terms such as log(herds) to their means in each cluster."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, renamed
from paircal.models.trial.trial import Trial
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.covariates import (
    Covariate,
    read_covariate,
    transformed_columns,
    varies,
)
from paircal.pipelines.prepare.expressions.formula import formula_columns, formula_variables
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted, listed

_FLAG = mention("cluster_covariates")


@dataclass(frozen=True)
class ClusterTerm:
    """A term as typed, and the table's column for each name in it. A plain one is a column."""

    text: str
    columns: dict[str, str]
    plain: bool

    def transformed(self, table: Table) -> set[str]:
        """The columns that it calculates with."""
        return set() if self.plain else transformed_columns(table, self.text, self.columns)


@dataclass(frozen=True)
class ClusterColumn:
    """One number, or one category's indicator, averaged within each cluster.

    The `reference` category is described, but has no slope. It is the first, so that every
    imputation has the same one.
    """

    term: str
    covariate: str
    category: str | None
    by_cluster: Floats
    reference: bool = False

    @property
    def name(self) -> str:
        """Such as "log(herds)" or "region[north]"."""
        return self.covariate if self.category is None else f"{self.covariate}[{self.category}]"


def wanted_columns(terms: tuple[str, ...]) -> list[str]:
    """The columns to read: a term is either a column's name or a formula in columns."""
    wanted = list(terms)
    for term in terms:
        with suppress(InputError):
            wanted += formula_variables(term)
    return wanted


def resolve_terms(table: Table, terms: tuple[str, ...]) -> list[ClusterTerm]:
    """Find each term's columns."""
    found = []
    for text in terms:
        if table.has(text) or not any(sign in text for sign in "()`:*+"):
            name = table.resolve(text, _FLAG)
            found.append(ClusterTerm(name, {name: name}, plain=True))
            continue
        try:
            columns = {name: table.resolve(name, _FLAG) for name in formula_variables(text)}
        except InputError as error:
            raise _renamed(error) from None
        if len(columns) == 1 and text == f"`{next(iter(columns))}`":
            found += resolve_terms(table, tuple(columns))
        else:
            found.append(ClusterTerm(text, columns, plain=False))
    return found


def _renamed(error: InputError) -> InputError:
    return InputError(renamed(error.message, "formula", "cluster_covariates"))


class ClusterReader:
    """Reads terms on a trial's rows, which are `rows` of the table."""

    def __init__(self, table: Table, rows: Ints, trial: Trial) -> None:
        self._table, self._rows, self._trial = table, rows, trial
        self.notes: list[Note] = []
        self._starts = trial.by_cluster.starts

    def columns(self, term: ClusterTerm, categorical: set[str]) -> Iterator[ClusterColumn]:
        """A term's columns. A row that lacks one of its variables takes its cluster's mean."""
        table, starts, transformed = self._table, self._starts, term.transformed(self._table)
        variables = {
            typed: read_covariate(table, name, name in categorical, name in transformed, self._rows)
            for typed, name in term.columns.items()
        }
        known = ~np.any([each.missing for each in variables.values()], axis=0)
        self._refuse_gaps(term, ~np.logical_or.reduceat(known, starts))
        rows, weight = np.flatnonzero(known), self._trial.weighted_size
        of_people = any(varies(each.values, each.missing, starts) for each in variables.values())
        if of_people and self._rests_on_few(known, variables):
            message = f"A cluster's value of '{term.text}' rests on only one or two people."
            self.notes.append(Kind.identifiable_clusters.note(message))
        if not of_people:
            rows = rows[np.searchsorted(rows, starts)]
        elif lacking := int(self._trial.count @ ~known):
            message = (
                f"'{term.text}' is missing for {counted(lacking, 'participant')}, so a cluster's "
                "value is the mean of its others."
            )
            self.notes.append(Kind.partial_cluster_covariate.note(message))
        cluster, weight = np.searchsorted(starts, rows, side="right") - 1, weight[rows]
        variables = {typed: c.taken(rows) for typed, c in variables.items()}
        for name, category, values, reference in self._values(term, variables):
            by_cluster = np.bincount(cluster, values * weight) / np.bincount(cluster, weight)
            yield ClusterColumn(term.text, name, category, by_cluster, reference)

    def _rests_on_few(self, known: Flags, variables: dict[str, Covariate]) -> bool:
        """Whether one or two people have a value in some cluster, or have some category."""
        counts = [self._trial.by_cluster.sums(known).astype(int)]
        counts += [np.bincount(c.values[known]) for c in variables.values() if c.categories]
        return any(((each > 0) & (each < 3)).any() for each in counts)

    def _values(
        self, term: ClusterTerm, variables: dict[str, Covariate]
    ) -> Iterator[tuple[str, str | None, Floats, bool]]:
        first = next(iter(variables.values()))
        if not term.plain:
            data = {
                typed: pd.Categorical.from_codes(c.values, c.categories)
                if c.categories
                else c.values
                for typed, c in variables.items()
            }
            errors = {typed: c.errors for typed, c in variables.items()}
            try:
                columns = formula_columns(term.text, data, errors)
            except InputError as error:
                raise _renamed(error) from None
            yield from ((column.name, None, column.values, False) for column in columns)
        elif first.categories is None:
            yield first.name, None, first.values, False
        elif len(first.categories) > len(self._starts) // 2:
            assignment = self._trial.assignment
            units = assignment.scheme.count_units(len(assignment.strata), len(assignment))
            raise InputError(
                f"{_FLAG}: '{first.name}' has {len(first.categories):,} categories, too many for "
                f"{units} {assignment.scheme.units}. If it is an id, leave it out."
            )
        else:
            for code, category in enumerate(first.categories):
                yield first.name, category, (first.values == code).astype(float), code == 0

    def _refuse_gaps(self, term: ClusterTerm, lacking: Flags) -> None:
        if not lacking.any():
            return
        assignment = self._trial.assignment
        if assignment.labels:
            names = [f"'{label}'" for label in compress(assignment.labels, lacking)]
        else:
            names = assignment.described(lacking)
        raise InputError(
            f"{_FLAG}: '{term.text}' has no value in {counted(len(names), 'cluster')} "
            f"({listed(names)}). Fill it in, impute it, or leave it out."
        )
