"""Notice a table that holds several rows a participant when the options say that it holds one.

The rule: within clusters, a column that is not in use repeats, and it identifies the rows together
with a column of at most 12 values. A household's members fit that too, so it is only a warning.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.imputations import refuse_stacked, refuse_usual_names
from paircal.pipelines.prepare.likeness import Sample
from paircal.pipelines.reading.contents import ROUND
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.numerals import cell_text
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.wording import listed

_MOST_ROUNDS = 12

# Words that may mean a round. A "month" may only date a visit.
_TIME = re.compile(
    r"(?i)year|round|wave|period|phase|time|visit|event|occasion|session|survey|follow"
    r"|quarter|month|week|day|date"
)


def check_repeats(
    table: Table, columns: Columns, selection: Selection, covariates: list[str], rows: Ints
) -> list[Note]:
    """Warn if `rows`, in rising order, seem to repeat participants. Refuse stacked imputations.

    The names in `columns` and `covariates` must be resolved already.
    """
    roles = columns.roles.values()
    unused = [name for name in table.columns if name and name not in (*roles, *covariates)]
    if selection.id or selection.distinct_rows or not unused or len(rows) < 2:
        return []
    if columns.imputation is None:
        refuse_usual_names(table, rows)
    sample = Sample(table, rows, _placing_columns(table, columns, rows), [*unused, *covariates])
    time = table.resolve(selection.time, mention("time")) if selection.time else None
    unused = [name for name in unused if name in sample.columns and name != time]
    if columns.imputation is None:
        not_times = [name for name in unused if not _TIME.search(name)]
        refuse_stacked(table, sample, columns.outcome, not_times)
    if repeats := _note_repeats(sample, unused, table.name):
        return repeats
    return [] if time else _note_rounds(sample, unused)


@contextmanager
def explained_by(warnings: list[Note]) -> Iterator[None]:
    """Add the first warning, if there is one, to a refusal that it may explain."""
    try:
        yield
    except InputError as error:
        if not warnings:
            raise
        raise InputError(f"{error.message} {warnings[0].message}") from None


def _placing_columns(table: Table, columns: Columns, rows: Ints) -> list[Labels]:
    """The columns that make a cluster, less any that is given in only some of a person's rows."""
    placing = [table.labels(name) for name in (columns.group, columns.arm, columns.cluster) if name]
    some = np.random.default_rng(0).choice(rows, 1000)
    return [labels for labels in placing if np.mean(labels.codes[some] < 0) < 0.2]


def _note_repeats(sample: Sample, unused: list[str], file: str) -> list[Note]:
    """Apply the rule. Of two columns that fit it, the one with fewer values is the round."""
    columns = sample.columns
    few = {n: sample.with_blanks(n) for n in columns if columns[n].distinct <= _MOST_ROUNDS}
    for time in sorted(few, key=lambda name: few[name].distinct):
        if ids := [name for name in unused if sample.identify_rows(columns[name], few[time])]:
            ids.sort(key=lambda name: -columns[name].distinct)
            message = (
                f"There may be several rows for each participant in {file}: within clusters, rows "
                f"share their {quoted(ids, 3)}, and '{time}' tells them apart. Each row was "
                "counted as another participant. If these are the same people in several rounds, "
                f"give {mention('id')}, {mention('time')} and {mention('at')}, or keep one round "
                f"with {mention('where')}. Stacked imputations need {mention('imputation')}. If "
                "they are different people, such as the members of a household, give "
                f"{mention('distinct_rows')}."
            )
            return [Kind.repeated_rows.note(message)]
    return []


def _note_rounds(sample: Sample, unused: list[str]) -> list[Note]:
    """Rounds of different people repeat no one, yet one of them may precede the intervention."""
    for name in unused:
        column = sample.columns[name]
        one_row_each = not column.ties.any()
        if not (ROUND.fullmatch(name) or (_TIME.search(name) and one_row_each)):
            continue
        rounds_a_cluster = len(set(column.group[column.codes >= 0])) / len(column.ties)
        if column.distinct <= _MOST_ROUNDS and rounds_a_cluster > 1.5:
            rounds = sorted({cell_text(value) for value in sample.values[name].dropna()})
            message = (
                f"Clusters have rows at several values of '{name}', such as {listed(rounds, 4)}, "
                "and all were analysed together. If one is from before the intervention, give "
                f"{mention('time')}, {mention('at')} and {mention('baseline_at')}."
            )
            return [Kind.mixed_rounds.note(message)]
    return []
