"""Which rows are at the rounds that are analysed, and which at baseline."""

import re
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.cohort import Cohort
from paircal.pipelines.prepare.expressions.evaluator import Evaluator
from paircal.pipelines.prepare.expressions.lookup import described
from paircal.pipelines.prepare.expressions.trees import Value
from paircal.pipelines.prepare.selection.raw_values import as_number, identities
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.spec.values import as_names
from paircal.pipelines.wording import counted

# "Pre" with another word, as in pre-discharge, can follow the intervention.
BEFORE = re.compile(
    r"(?i)(baseline|before|screening|pre[ _-]?(test|intervention|treatment|arm)|pre(?![ _-][a-z]))"
    r"(?![a-z])"
)
_NUMBERED = re.compile(r"(\D*?)((?<!\w)-?\d+(?:\.\d+)?|\d+)(\D*?)s?(?:_arm_\d+)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?")


@dataclass(frozen=True)
class Rounds:
    """Each row's round. Without --time there is no `column`, and all rows are at one round.

    `at` and `baseline_at` name the rounds as the file does. The latter are names for one round.
    """

    column: str | None
    codes: Ints
    analysed: Flags
    baseline: Flags
    at: tuple[str, ...] = ()
    baseline_at: tuple[str, ...] = ()

    @property
    def when(self) -> str:
        """The analysed rounds, as in "year is 2001 or 2002"."""
        return f"{self.column} is {' or '.join(self.at)}"

    @property
    def when_baseline(self) -> str:
        """The baseline round, as in "year is 1999"."""
        return f"{self.column} is {' or '.join(self.baseline_at)}"


def read_rounds(table: Table, selection: Selection) -> Rounds:
    """Find the rounds that --at and --baseline-at name."""
    nowhere = np.zeros(table.rows, dtype=bool)
    if selection.time is None:
        return Rounds(None, np.zeros(table.rows, dtype=np.intp), ~nowhere, nowhere)
    column = table.resolve(selection.time, mention("time"))
    labels = table.labels(column)
    if not selection.at:
        raise InputError(
            f"{mention('time')} needs {mention('at')}, the round whose outcome is analysed. "
            f"'{column}' has {described(labels)}."
        )

    def rows(option: str, given: tuple[str, ...]) -> tuple[Flags, tuple[str, ...]]:
        # A comma separates rounds, unless it is part of a round's name.
        whole = {name.casefold() for name in labels.names}
        typed = [
            n for each in given for n in ([each] if each.casefold() in whole else as_names(each))
        ]
        these = Evaluator(table, table, option).among(column, list(map(_value, typed or given)))[0]
        codes = np.flatnonzero(np.bincount(labels.codes[these & (labels.codes >= 0)]))
        return these, tuple(labels.names[code] for code in codes)

    analysed, at = rows(mention("at"), selection.at)
    codes = identities(table, column)
    if not selection.baseline_at:
        return Rounds(column, codes, analysed, nowhere, at)
    baseline, names = rows(mention("baseline_at"), selection.baseline_at)
    if (both := baseline & analysed).any():
        name = labels.names[labels.codes[both][0]]
        raise InputError(f"{mention('at')} and {mention('baseline_at')} both name '{name}'.")
    if not table.is_meant(column) and all(any(_follows(b, a) for a in at) for b in names):
        raise InputError(
            f"{mention('baseline_at', names[0])} seems to come after {mention('at', at[0])}, and "
            "adjusting for what follows the intervention biases the effect. Exchange them or, if "
            f"the order is right, give {mention('as_is', [column])}."
        )
    codes = np.where(baseline, codes[baseline][0], codes)
    return Rounds(column, codes, analysed, baseline, at, names)


def take_round(cohort: Cohort, rounds: Rounds) -> None:
    """Keep the rows at the analysed rounds, where there are no ids to follow people by."""
    if rounds.column is None:
        return
    before = cohort.kept
    if not (before & rounds.analysed).any():
        raise InputError(
            f"Among the rows that are kept, there is none where {rounds.when}. If only one of a "
            f"participant's rows has the columns of {mention('join')} or {mention('where')}, give "
            f"{mention('id')}."
        )
    column = f"'{rounds.column}'"
    cohort.keep(rounds.codes >= 0, f"with a value of {column}", f"{column} is missing")
    cohort.keep(rounds.analysed, f"where {rounds.when}", "at another round", always=True)
    message = (
        f"Kept {cohort.count(cohort.kept):,} of {counted(cohort.count(before), 'row')}: those "
        f"where {rounds.when}."
    )
    if timeless := cohort.count(before & (rounds.codes < 0)):
        message += f" {column} is missing in {timeless:,} of the others."
    if len(rounds.at) > 1:
        message += f" Each counts as a participant. If the same people recur, give {mention('id')}."
    cohort.notes.append(Kind.chosen_rows.note(message))
    cohort.methods.append(f"The rows analysed were those where {rounds.when}.")


def _follows(baseline: str, analysed: str) -> bool:
    """Whether the baseline's name puts it later, as for week 8 and week 2, or post and pre."""
    if BEFORE.match(analysed) or BEFORE.match(baseline):
        return not BEFORE.match(baseline)
    names = [baseline.casefold(), analysed.casefold()]
    if all(map(_ISO_DATE.fullmatch, names)):
        return baseline > analysed
    one, other = map(_NUMBERED.fullmatch, names)
    if one and other and one.group(1, 3) == other.group(1, 3):
        return float(one[2]) > float(other[2])
    return names == ["endline", "midline"]


def _value(text: str) -> Value:
    """Round 7 is also 07, but visit 1.1 is not visit 1.10."""
    number = as_number(text)
    return Value(text, float(number) if number is not None and number == int(number) else None)
