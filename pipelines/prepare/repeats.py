"""Refuse a table that seems to hold several rows a participant, or several rounds."""

import re

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.prepare.imputations import refuse_stacked, refuse_usual_names
from paircal.pipelines.prepare.likeness import Sample, own_cells
from paircal.pipelines.prepare.selection.raw_values import together
from paircal.pipelines.prepare.selection.rounds import BEFORE
from paircal.pipelines.reading.contents import PERSON, ROUND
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
_AFTER = re.compile(
    r"(?i)[\d ]*(post|posttest|after|endline|midline|follow.?up|(month|week|year)s?)(?![a-z])"
)
# Names that mean a round where the values only count, as 0 and 1 or T0 and T1 do.
_COUNTED_ROUND = re.compile(r"(?i)time|visit|post|endline")
_COUNT = re.compile(r"(?i)t?[0-3]|true|false|yes|no")


def check_repeats(
    table: Table, columns: Columns, selection: Selection, covariates: list[str], rows: Ints
) -> None:
    """Look for repeats in `rows`, which are in rising order, by the columns that are not in use.

    The names in `columns` and `covariates` must be resolved already.
    """
    in_use = (*columns.roles.values(), *covariates)
    unused = [n for n in table.columns if n and n not in in_use and not table.is_meant(n)]
    if selection.distinct_rows or (selection.id and selection.time) or not unused or len(rows) < 2:
        return
    may_be_stacked = columns.imputation is None and not selection.id
    if may_be_stacked:
        refuse_usual_names(table, rows)
    placing = _placing_columns(table, columns, rows)
    sample = Sample(table, rows, placing, [*unused, *covariates])
    unused = [name for name in unused if name in sample.columns]
    if may_be_stacked:
        time = table.resolve(selection.time, mention("time")) if selection.time else None
        not_times = [name for name in unused if name != time and not _TIME.search(name)]
        refuse_stacked(table, sample, columns.outcome, not_times)
    if columns.trials or selection.time:
        return
    rounds = _rounds(table, sample, [name for name in unused if name not in columns.subgroups])
    if not selection.id and (
        sign := _panel(sample, unused) or _repeated_id(table, rows, placing, unused)
    ):
        message = f"{table.name} seems to have several rows for a participant: {sign}."
        if rounds and f"'{rounds[0]}'" not in sign:
            message += f" It also seems to have several rounds, in '{rounds[0]}'."
        raise InputError(f"{message} {_way_on(columns)}")
    if rounds:
        name, values = rounds
        raise InputError(
            f"Clusters have rows at several values of '{name}', such as {listed(values, 4)}. "
            "One from before the intervention would dilute the effect. Choose with "
            f"{mention('time', name)} and {mention('at')}, and perhaps "
            f"{mention('baseline_at')} and {mention('id')}. To analyse them all as different "
            f"participants, give {mention('distinct_rows', True)}."
        )


def _way_on(columns: Columns) -> str:
    choosing = (
        f"For the same people in several rounds, give {mention('id')}, {mention('time')} and "
        f"{mention('at')}, or keep one round with {mention('where')}. Stacked imputations need "
        f"{mention('imputation')}."
    )
    if columns.follow_up:
        choosing = (
            f"{mention('follow_up')} needs one row each, with the whole time to the first event or "
            f"to censoring: choose it with {mention('where')}, or with {mention('id')}, "
            f"{mention('time')} and {mention('at')}."
        )
    return (
        f"{choosing} If each row is to count as a participant, as for the members of a household, "
        f"give {mention('distinct_rows', True)}."
    )


def _placing_columns(table: Table, columns: Columns, rows: Ints) -> list[Labels]:
    """The columns that make a cluster, less any that is given in only some of a person's rows."""
    placing = [table.labels(name) for name in (columns.group, columns.arm, columns.cluster) if name]
    some = np.random.default_rng(0).choice(rows, 1000)
    return [labels for labels in placing if np.mean(labels.codes[some] < 0) < 0.2]


def _panel(sample: Sample, unused: list[str]) -> str | None:
    """A column repeats within clusters, and identifies the rows together with one of few values."""
    columns = sample.columns
    few = {n: sample.with_blanks(n) for n in columns if columns[n].distinct <= _MOST_ROUNDS}
    for time in sorted(few, key=lambda name: few[name].distinct):
        if ids := [name for name in unused if sample.identify_rows(columns[name], few[time])]:
            ids.sort(key=lambda name: -columns[name].distinct)
            return (
                f"within clusters, rows share their {quoted(ids, 3)}, and '{time}' tells them apart"
            )
    return None


def _repeated_id(table: Table, rows: Ints, placing: list[Labels], unused: list[str]) -> str | None:
    """A column that is named as a participant's id has a value twice in one cluster."""
    names = filter(PERSON.fullmatch, unused)
    repeating = [n for n in names if not (n in table.unused and table.unused[n].is_unique)]
    for name, cells in own_cells(table, rows, repeating).items():
        ids = pd.factorize(cells)[0]
        cluster = together(np.zeros_like(ids), *(labels.codes[rows] for labels in placing))
        person = together(cluster, ids)
        # A column of that name can also be a yes or no, or number the clusters.
        if ids.max() < _MOST_ROUNDS or person.max() + 1 < 1.5 * (cluster.max() + 1):
            continue
        if (again := pd.Series(person).duplicated().to_numpy() & (person >= 0)).any():
            one, other = rows[person == person[again.argmax()]][:2]
            return f"{table.where(one)} and {table.where(other)} have the same '{name}'"
    return None


def _rounds(table: Table, sample: Sample, unused: list[str]) -> tuple[str, list[str]] | None:
    """A column of rounds, with its values. Rounds of different people repeat no one."""
    for name in unused:
        column = sample.columns[name]
        rounds_a_cluster = len(set(column.group[column.codes >= 0])) / len(column.ties)
        if column.distinct > _MOST_ROUNDS or rounds_a_cluster <= 1.5:
            continue
        values = sorted({cell_text(value) for value in sample.values[name].dropna()})
        if _means_rounds(table, name, values, one_row_each=not column.ties.any()):
            return name, values
    return None


def _means_rounds(table: Table, name: str, values: list[str], one_row_each: bool) -> bool:
    if ROUND.fullmatch(name) or (one_row_each and _TIME.search(name)):
        return True
    if _COUNTED_ROUND.fullmatch(name) and all(map(_COUNT.fullmatch, values)):
        # Beside a column for the baseline, it is a measurement.
        return len(values) <= 3 and not (table.has("pre") or table.has("baseline"))
    # Menopause is pre or post too.
    before_and_after = any(map(BEFORE.match, values)) and any(map(_AFTER.match, values))
    return before_and_after and "meno" not in " ".join([name, *values]).casefold()
