"""The outcome at baseline as a covariate: a participant's own, or a cluster's mean."""

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.odd_values import by_row_number, coded_rows, refuse_codes
from paircal.pipelines.prepare.outcome import Outcome, read_outcome
from paircal.pipelines.prepare.row_weights import sampling_weights
from paircal.pipelines.prepare.selection.rounds import Rounds
from paircal.pipelines.reading.columns import Details
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import counted


def baseline_name(outcome: str) -> str:
    """The name of the covariate that an outcome's baseline becomes."""
    return f"baseline_{outcome}"


def outcome_columns(columns: Columns) -> list[str]:
    """The outcome, and what it is out of."""
    return [name for name in (columns.outcome, columns.trials, columns.exposure) if name]


def with_own_baseline(table: Table, outcome: Outcome, columns: Columns, rows: Ints) -> Table:
    """Give each row the outcome, share or rate at its place in `rows`."""
    rates = outcome.values / np.where(outcome.size > 0, outcome.size, np.nan)
    name = baseline_name(columns.outcome)
    codes = by_row_number(table, coded_rows(outcome.uses, ~np.isnan(rates)))
    details = Details(calculated=True, made_from_codes=codes)
    return table.taking(table.with_column(name, rates, details), {name: rows})


def describe_own_baseline(
    cohort: Cohort, table: Table, columns: Columns, rounds: Rounds, rows: Ints
) -> str | None:
    """Say what the baseline round gave. Return the covariate's name, unless no one has a value."""
    name, when = baseline_name(columns.outcome), rounds.when_baseline
    measured = not np.isnan(table.numbers(name)).all()
    if measured:
        message = f"'{name}', which is {_measure(columns)} where {when}, was added as a covariate."
    else:
        message = (
            f"No one has a value of '{columns.outcome}' where {when}, so there is no '{name}'."
        )
    if absent := cohort.count(cohort.kept & (rows < 0)):
        message += f" {counted(absent, 'participant')} had no row at that round."
    cohort.notes.append(Kind.baseline.note(message))
    including = f", including the outcome itself ({name})," if measured else ""
    cohort.methods.append(f"Covariates{including} were taken where {when}.")
    return name if measured else None


def with_cluster_baseline(
    cohort: Cohort,
    table: Table,
    whole: Table,
    columns: Columns,
    rounds: Rounds,
    cluster: Ints,
    baseline: Flags,
    log: bool,
) -> Table:
    """Give each analysed row its cluster's mean outcome in the `baseline` rows of `whole`."""
    name, kept, when = baseline_name(columns.outcome), cohort.kept, rounds.when_baseline
    analysed = np.bincount(cluster[kept] + 1, minlength=int(cluster.max()) + 2) > 0
    placed = (cluster >= 0) & analysed[cluster + 1]
    these = baseline & placed
    outcome = outcome_in(whole, columns, (kept & rounds.analysed) | these)
    cohort.uses += outcome.uses
    these &= ~np.isnan(outcome.values) & (outcome.size > 0)
    if not these.any():
        raise InputError(
            f"{mention('baseline_at')}: no analysed cluster has a value of '{columns.outcome}' "
            f"where {when}. Any {mention('where')} applies to the baseline rows too. If the same "
            f"people recur, give {mention('id')}."
        )
    refuse_codes(outcome.uses, these)
    weights: Floats | float = 1.0
    if columns.row_weights:
        in_use = whole.only([columns.row_weights], these)
        weights = sampling_weights(in_use, columns.row_weights, np.flatnonzero(these))
    total, size = (
        np.bincount(cluster[these], each[these] * weights, int(cluster.max()) + 1)
        for each in (outcome.values, outcome.size)
    )
    out_of = np.where(size > 0, size, np.nan)
    means, halves = _log_means(total / out_of, out_of, columns) if log else (total / out_of, False)

    what = f"each cluster's {_measure(columns, 'mean ')} where {when}"
    if columns.row_weights:
        what += f", weighted by {columns.row_weights}"
    if log:
        what = f"the log of {what}"
    message = (
        f"'{name}', which is {what}, was added as a cluster covariate. It rests on "
        f"{counted(cohort.count(these), 'row')}."
    )
    if halves:
        message += " Some cluster had no events then, so each was given half an event."
    if unplaced := cohort.count(baseline & ~placed):
        message += f" Not used: {counted(unplaced, 'row')} of that round in no analysed cluster."
    cohort.notes.append(Kind.baseline.note(message))
    people = np.bincount(cluster[these])
    if people[people > 0].min() < 3 <= np.median(people[people > 0]):
        message = f"In some cluster, '{name}' rests on only one or two people."
        cohort.notes.append(Kind.identifiable_clusters.note(message))
    cohort.methods.append(f"The cluster covariate {name} was {what}.")
    return table.with_column(
        name, np.where(kept & placed, means[cluster], np.nan), Details(calculated=True)
    )


def outcome_in(table: Table, columns: Columns, these: Flags) -> Outcome:
    """The outcome in these rows, which get the checks that analysed rows get."""
    return read_outcome(table.only(outcome_columns(columns), these), columns)


def _log_means(means: Floats, out_of: Floats, columns: Columns) -> tuple[Floats, bool]:
    """The logs, and whether each cluster was given half an event since one had none."""
    empty = bool((means <= 0).any())
    if empty and columns.distribution.linear:
        raise InputError(
            f"{mention('scale', 'geometric-ratio')} takes the log of each cluster's mean "
            f"'{columns.outcome}' at baseline, and one is {np.nanmin(means):.6g}. Use another "
            "scale."
        )
    if empty:
        means = means + 0.5 / out_of
    return np.log(means), empty


def _measure(columns: Columns, otherwise: str = "") -> str:
    outcome, *size = outcome_columns(columns)
    return f"{outcome} divided by {size[0]}" if size else f"{otherwise}{outcome}"
