"""Finding what singles out participants: small clusters, ids, and conditions on ids."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, private
from paircal.models.trial.trial import Trial
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.covariates import Covariate
from paircal.pipelines.prepare.expressions.formula import formula_variables
from paircal.pipelines.prepare.expressions.parsing import parse_derivation
from paircal.pipelines.prepare.expressions.trees import (
    All,
    Among,
    Compare,
    Expression,
    Value,
    columns_of,
    parts_of,
)
from paircal.pipelines.prepare.selection.all_rows import AllRows
from paircal.pipelines.prepare.selection.raw_values import comparable
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import listed

_FEWEST = 3
# The analysed rows are sorted by cluster, so the first of them show how a column repeats.
_ROWS_LOOKED_AT = 5_000
_ID_NAME = re.compile(r"(?i)(^|[\W_])(id|no|num|number|code|mrn)$|^id[\W_]")
# Quoted text, and whole numbers too long to be anyone's age or year.
_LITERAL = re.compile(r"'([^']+)'|\"([^\"]+)\"|(?<![\w.])(\d{5,})(?![\w.])")


def small_clusters(trial: Trial, rows: Ints, cohort: Cohort, named: bool) -> int:
    """How many clusters have outcomes of only one or two people.

    A row of a whole cluster's counts is not a person, unless a `named` cluster has several rows.
    """
    if trial.counts_by_cluster and not (named and (trial.by_cluster.lengths > 1).any()):
        return 0
    people = trial.by_cluster.sums(
        trial.observed if _rows_are_people(trial) else trial.count * trial.observed
    )
    if cohort.person is not None:
        observed = np.zeros(len(cohort.person), dtype=bool)
        observed[rows[trial.observed]] = True
        people = trial.by_cluster.sums(cohort.once(observed)[rows])
    return int((people < _FEWEST).sum())


def _rows_are_people(trial: Trial) -> bool:
    """Whether rows of several trials could each be one person's, as with teeth or visits."""
    return bool(np.median(trial.by_cluster.lengths) >= _FEWEST)


def shows_people(covariate: Covariate, trial: Trial) -> bool:
    """Whether its line of the baseline table would describe one or two rows, unlike its counts.

    That is so of a number that all the others of an arm share, and with trials of any rare value.
    """
    if not _rows_are_people(trial):
        return False
    treated = trial.by_cluster.spread(trial.assignment.arm == 1)
    has_trials = bool((trial.count > 1).any())
    for rows in (treated, ~treated):
        values = covariate.values[rows & ~covariate.missing]
        if covariate.categories is not None:
            counts = np.bincount(values) if has_trials else np.empty(0)
        else:
            # If all but two are equal, so are most of the first five.
            unlike = (values != np.median(values[:5])).sum() if len(values) else 0
            counts = np.array([len(values), unlike])
        if ((counts > 0) & (counts < _FEWEST)).any():
            return True
    return False


def refuse_id(covariate: Covariate, ids: list[str]) -> None:
    """Refuse to describe one of `ids`, text that seldom repeats, or numbers that look like ids."""
    values = covariate.values[~covariate.missing]
    if covariate.categories is not None:
        is_id = len(covariate.categories) > max(len(values) / 2, 10)
    else:
        distinct = len(pd.unique(values)) if (values % 1 == 0).all() else 0
        is_id = distinct > max(len(values) / 2, 10) and bool(_ID_NAME.search(covariate.name))
        if distinct == len(values) > 10:
            is_id |= covariate.name.lower().endswith("id") or bool(np.ptp(values) < 2 * distinct)
    if is_id or covariate.name in ids:
        raise InputError(
            f"{mention('describe')}: '{covariate.name}' seems to be an id, as it tells most rows "
            "apart. Leave it out or, if it is a measurement, copy it under another name with "
            f"{mention('derive')}."
        )


def conditions_on_ids(
    all_rows: AllRows, columns: Columns, trial: Trial, rows: Ints
) -> dict[str, str]:
    """Each condition or derivation that names participants, with what is saved in its place.

    It names them if it uses a column of --id, quotes a value that one or two rows have, or asks for
    particular values of a column that tells people apart: in the trial, or in a cluster that it
    names too. A formula loses only such a quoted value.
    """
    table, selection = all_rows.table, all_rows.selection
    expressions = [part for each in all_rows.conditions.items() for part in _with_parts(*each)]
    expressions += [(text, parse_derivation(text)[1]) for text in selection.derive]
    found = {}
    if columns.formula:
        used = [table.resolve(n, mention("formula")) for n in formula_variables(columns.formula)]
        rare = (value for name in used for value in _rare_values(table, name, columns.formula))
        found = dict.fromkeys(rare, "[withheld]")
    if not expressions:
        return found
    places = table.resolve_all([*filter(None, [columns.cluster, columns.group])], "")
    ids = table.resolve_all(selection.id, mention("id"))
    cluster = trial.by_cluster.spread(np.arange(len(trial.assignment)))[:_ROWS_LOOKED_AT]
    for text, expression in expressions:
        used, tested = (
            [table.resolve(name, mention("where")) for name in names]
            for names in (columns_of(expression), _tested_for_values(expression))
        )
        naming = [name for name in used if name in ids or _rare_values(table, name, text)]
        within = cluster if set(places) & set(used) else 0 * cluster
        naming += [n for n in tested if _tells_apart(table, n, rows[:_ROWS_LOOKED_AT], within)]
        if naming:
            made = f"{text.partition('=')[0]}= " if text in selection.derive else ""
            found[text] = f"{made}[withheld, on {listed(dict.fromkeys(naming))}]"
    return found


def _with_parts(text: str, expression: Expression) -> Iterator[tuple[str, Expression]]:
    """A condition, then each part that a note may quote by itself."""
    yield text, expression
    if isinstance(expression, All) and expression.texts:
        for own, part in zip(expression.texts, expression.parts, strict=True):
            yield from _with_parts(own, part)


def _tested_for_values(expression: Expression) -> list[str]:
    match expression:
        case Among(column):
            return [column]
        case Compare(left, "==", Value()):
            return columns_of(left)
    return [name for part in parts_of(expression) for name in _tested_for_values(part)]


def _rare_values(table: Table, column: str, text: str) -> list[str]:
    """The literals in the text that are the column's value in only one or two rows."""
    found = []
    for match in _LITERAL.finditer(text):
        if match[3]:
            count = int((comparable(table, column) == float(match[3])).sum())
        else:
            labels, quoted = table.labels(column), match[1] or match[2]
            count = sum(
                int((labels.codes == at).sum()) for at, n in enumerate(labels.names) if n == quoted
            )
        if 0 < count < _FEWEST:
            found.append(match[0])
    return found


def _tells_apart(table: Table, column: str, rows: Ints, cluster: Ints) -> bool:
    values = pd.Series(comparable(table, column)[rows])
    sharing = values.groupby([cluster, values]).transform("size").dropna()
    return bool(values.nunique() >= _FEWEST and (sharing < _FEWEST).mean() > 0.5)


def with_row_numbers(notes: list[Note], texts: list[str], cohort: Cohort) -> list[Note]:
    """In place of its ids, the saved note on each of these conditions gives the rows left out."""
    found = []
    for note in notes:
        own = [
            rows
            for text, rows in cohort.left_out.items()
            if text in texts and f'"{text}"' in note.message
        ]
        if own and note.code == Kind.chosen_rows.name:
            note = replace(
                note, message=note.message + private("", f" Left out: {own[0] or 'none'}.")
            )
        found.append(note)
    return found
