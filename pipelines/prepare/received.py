"""The column that says who received the intervention."""

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.column_notes import ColumnUse, notes_on
from paircal.pipelines.prepare.odd_values import refuse_codes
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.reading.events import plain_events
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import counted

_FLAG = mention("received")


def read_received(study: Study, name: str) -> tuple[list[Floats], list[Note]]:
    """For each trial's rows, 1 or 0, and NaN where the outcome is missing. No other is read."""
    measured = np.zeros(study.table.rows, dtype=bool)
    for layout, trial in zip(study.layouts, study.trials, strict=True):
        measured[layout.rows] = trial.observed
    table = study.table.only([name], measured)
    values = _zero_or_one(table, name, bool(study.columns.trials or study.columns.exposure))
    _refuse_gaps(table, name, measured & np.isnan(values), study.columns.outcome)
    if np.nanmin(values) == np.nanmax(values):
        who = "everyone" if np.nanmax(values) else "no one"
        raise InputError(
            f"{_FLAG}: by '{name}', {who} with an outcome received the intervention, in either "
            "arm, so there are no compliers. Check the column."
        )
    uses = [ColumnUse(table, name, "numbers" if table.is_numeric(name) else "binary")]
    refuse_codes(uses, measured)
    return [values[layout.rows] for layout in study.layouts], notes_on(uses)


def _zero_or_one(table: Table, name: str, of_counts: bool) -> Floats:
    if table.is_numeric(name):
        values = table.numbers(name, f"make a column of 0 and 1 with {mention('derive')}")
        wrong = (values != 0) & (values != 1) & ~np.isnan(values)
        if not wrong.any():
            return values
        row = int(wrong.argmax())
        found = f"{table.where(row, name)} has {values[row]:.12g}"
    elif plain_events(table.labels(name)) is not None:
        return table.binary(name, None)
    else:
        found = f"it holds {quoted(table.labels(name).names, 5)}"
    remedy = f"Make such a column with {mention('derive')}"
    if of_counts:
        remedy = "Give those who received it and those who did not a row each"
    raise InputError(
        f"{_FLAG}: '{name}' must be 1 for those who received the intervention and 0 for the "
        f"others, or yes and no, but {found}. {remedy}."
    )


def _refuse_gaps(table: Table, name: str, gaps: Flags, outcome: str) -> None:
    if gaps.any():
        raise InputError(
            f"{_FLAG}: '{name}' is missing in {counted(int(gaps.sum()), 'row')} where '{outcome}' "
            f"is not, first {table.where(int(gaps.argmax()))}. Fill it in, with 0 for anyone who "
            f"could not have had the intervention, or leave those rows out with {mention('where')}."
        )
