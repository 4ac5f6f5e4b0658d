"""The outcome column, checked against its family, with its trials or exposure."""

import re
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.prepare.expressions.parsing import as_typed
from paircal.pipelines.prepare.expressions.quantities import numbers_in_labels
from paircal.pipelines.prepare.suspect_codes import USUAL_CODES
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns

# Squares of larger or smaller numbers, and their squares, would leave floating point's range.
_LARGEST, _SMALLEST = 1e40, 1e-40
_CENSORING = re.compile(
    r"(?i)cnsr|censor|(?<![a-z])cens(?!us)|^(is.?|still.?)?alive|^survived|^no.?event|^event.?free"
)


@dataclass(frozen=True)
class Outcome:
    """Each row's outcome, participants and denominator, as in `Trial`. Size 0 marks a void row."""

    values: Floats
    count: Floats
    size: Floats
    notes: list[Note]
    uses: list[ColumnUse]


def refuse_rows(table: Table, column: str, values: Floats, bad: Flags, rule: str) -> None:
    """Raise for the first bad row, with its place and value."""
    refuse_among(table, column, values, np.flatnonzero(bad), rule)


def refuse_empty(table: Table, column: str, values: Floats, needed: Flags, rule: str) -> None:
    """The same for participants who lack a value that is `needed`, and could be left out."""
    present = mention("where", f"{as_typed(column)} is not missing")
    way_on = f" To leave out the rows that lack it, give {present}."
    refuse_among(table, column, values, np.flatnonzero(needed & np.isnan(values)), rule, way_on)


def refuse_among(
    table: Table, column: str, values: Floats, bad: Ints, rule: str, way_on: str = ""
) -> None:
    """The same, given the bad rows' numbers."""
    if bad.size:
        row = int(bad.min())
        place = table.where(row)
        found = f"{place} is empty" if np.isnan(values[row]) else f"{place} has {values[row]:.12g}"
        if table.has_no_cell(row, column):
            found = f"the participant in {place} has none at the round analysed"
        message = f"'{column}' must {rule}, but {found}."
        if values[row] in USUAL_CODES and not table.details[column].calculated:
            code = mention("missing", [f"{column}={values[row]:.12g}"])
            message += f" If that is a code for a missing value, give {code}."
        raise InputError(message + way_on)


def check_magnitude(table: Table, column: str, values: Floats) -> None:
    """Refuse numbers too extreme to compute with."""
    largest = max(np.fmax.reduce(values), -np.fmin.reduce(values))
    if largest > _LARGEST or 0 < largest < _SMALLEST:
        rule = f"be in units that keep its size between {_SMALLEST:g} and {_LARGEST:g}"
        refuse_rows(table, column, values, np.abs(values) == largest, rule)


def read_outcome(table: Table, columns: Columns) -> Outcome:
    """Read the outcome. The names in `columns` must be resolved already."""
    name, ones = columns.outcome, np.ones(table.rows)
    notes: list[Note] = []
    if columns.follow_up and columns.event is None:
        _refuse_censoring_as_event(table, name)
    two_labels = columns.event is not None or table.is_yes_no(name)
    if not columns.trials and (two_labels or columns.distribution.binary):
        values = table.binary(name, columns.event, censoring=bool(columns.follow_up))
        uses = [
            ColumnUse(table, name, "censored" if columns.follow_up else "binary", columns.event)
        ]
    else:
        in_labels = numbers_in_labels(table, name)
        values = table.numbers(name) if in_labels is None else in_labels
        uses = [ColumnUse(table, name, "numbers" if in_labels is None else "numbers_in_labels")]
        if not table.is_numeric(name):
            # The numbers are the codes of labels, and one such as "Refused" may mean missing.
            uses.insert(0, ColumnUse(table, name, "labels"))
    check_magnitude(table, name, values)
    present = ~np.isnan(values)
    if columns.follow_up:
        rule = f"be 1 for an event and 0 for censoring, with {mention('follow_up')}"
        refuse_rows(table, name, values, present & (values != 0) & (values != 1), rule)
        return Outcome(values, ones, ones, notes, uses)
    if columns.distribution.linear:
        if ((values == 0) | (values == 1) | ~present).all():
            hint = f"'{name}' holds only 0 and 1 and was analysed as gaussian. "
            notes.append(
                Kind.binary_outcome.note(
                    hint + f"{mention('family', 'binomial')} usually suits it better."
                )
            )
        return Outcome(values, ones, ones, notes, uses)

    rule = f"hold whole counts of 0 or more for {mention('family', columns.family)}"
    refuse_rows(table, name, values, (values < 0) | (values % 1 > 0), rule)
    denominator = columns.trials or columns.exposure
    if denominator is None:
        return Outcome(values, ones, ones, notes, uses)
    size = table.numbers(denominator)
    uses.append(ColumnUse(table, denominator, "numbers"))
    check_magnitude(table, denominator, size)
    refuse_rows(table, denominator, size, size < 0, "not be negative")
    refuse_empty(table, denominator, size, present, f"be given wherever '{name}' is")
    refuse_rows(
        table, denominator, size, (values > 0) & (size == 0), "be above 0 where there are events"
    )
    if columns.trials:
        refuse_rows(table, denominator, size, size % 1 > 0, "hold whole numbers of trials")
        refuse_rows(table, name, values, values > size, f"not exceed the trials in '{denominator}'")
    size = np.nan_to_num(size)
    return Outcome(values, size if columns.trials else ones, size, notes, uses)


def _refuse_censoring_as_event(table: Table, column: str) -> None:
    """In a column such as CDISC's CNSR, 1 is censoring. In others of that name it is the event."""
    words = [column, table.details[column].value_labels.get(1, "")]
    if any(map(_CENSORING.search, words)):
        values = (mention("event", name) for name in table.labels(column).names[:3])
        raise InputError(
            f"By its name or its labels, a 1 in '{column}' may mean that there was no event, which "
            f"would reverse the effect. Say which value is the event, as in {' or '.join(values)}."
        )
