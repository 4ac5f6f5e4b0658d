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
from paircal.pipelines.wording import listed

_FEWEST = 3
# The analysed rows are sorted by cluster, so the first of them show how a column repeats.
_ROWS_LOOKED_AT = 5_000
_ID_NAME = re.compile(r"(?i)(id|no|num|number|code|mrn)$|^id[\W_]")


def small_clusters(trial: Trial, rows: Ints, cohort: Cohort, named: bool) -> int:
    """How many clusters have outcomes of only one or two people.

    A row of a whole cluster's counts is not a person, unless a `named` cluster has several rows.
    """
    if trial.counts_by_cluster and not (named and (trial.by_cluster.lengths > 1).any()):
        return 0
    people = trial.cluster_outcomes
    if cohort.person is not None:
        observed = np.zeros(len(cohort.person), dtype=bool)
        observed[rows[trial.observed]] = True
        people = trial.by_cluster.sums(cohort.once(observed)[rows])
    return int((people < _FEWEST).sum())


def refuse_id(covariate: Covariate, ids: list[str]) -> None:
    """Refuse to describe one of `ids`, text that seldom repeats, or numbers named as ids are."""
    values = covariate.values[~covariate.missing]
    if covariate.categories is not None:
        is_id = len(covariate.categories) > max(len(values) / 2, 10)
    else:
        whole = _ID_NAME.search(covariate.name) and (values % 1 == 0).all()
        is_id = bool(whole) and len(pd.unique(values)) > max(len(values) / 2, 10)
    if is_id or covariate.name in ids:
        raise InputError(
            f"{mention('describe')}: '{covariate.name}' seems to be an id, as it tells most rows "
            "apart. Leave it out or, if it is a measurement, copy it under another name with "
            f"{mention('derive')}."
        )


def conditions_on_ids(all_rows: AllRows, trial: Trial, rows: Ints) -> dict[str, str]:
    """Each condition or derivation that names participants, with what is saved in its place.

    It names them if it uses a column of --id, or asks for particular values of a column in which
    most values belong to one or two people of a cluster.
    """
    table, selection = all_rows.table, all_rows.selection
    expressions = [part for each in all_rows.conditions.items() for part in _with_parts(*each)]
    expressions += [(text, parse_derivation(text)[1]) for text in selection.derive]
    if not expressions:
        return {}
    ids = table.resolve_all(selection.id, mention("id"))
    cluster = trial.by_cluster.spread(np.arange(len(trial.assignment)))[:_ROWS_LOOKED_AT]
    found = {}
    for text, expression in expressions:
        used, tested = (
            [table.resolve(name, mention("where")) for name in names]
            for names in (columns_of(expression), _tested_for_values(expression))
        )
        naming = [name for name in used if name in ids]
        naming += [n for n in tested if _tells_apart(table, n, rows[:_ROWS_LOOKED_AT], cluster)]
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


def _tells_apart(table: Table, column: str, rows: Ints, cluster: Ints) -> bool:
    values = pd.Series(comparable(table, column)[rows])
    sharing = values.groupby([cluster, values]).transform("size").dropna()
    return bool(values.nunique() >= _FEWEST and (sharing < _FEWEST).mean() > 0.5)


def with_row_numbers(
    notes: list[Note], texts: list[str], table: Table, cohort: Cohort
) -> list[Note]:
    """In place of its ids, the saved note on each of these conditions gives the rows left out."""
    steps = [step.name for step in cohort.steps]
    sentences = {}
    for text in texts:
        if f"where {text}" in steps:
            rows = np.flatnonzero(cohort.passed == steps.index(f"where {text}"))
            sentences[f'"{text}"'] = f" Left out: {table.listed_rows(rows) or 'none'}."
    found = []
    for note in notes:
        own = "".join(sentence for text, sentence in sentences.items() if text in note.message)
        if own and note.code == Kind.chosen_rows.name:
            note = replace(note, message=note.message + private("", own))
        found.append(note)
    return found
