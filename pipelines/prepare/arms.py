"""Which arm is the control. Labels that do not say so are asked about, never guessed."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading.names import tidy
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import listed, suggestion

NO_ARM, OTHER_ARM = -1, 2
_CONTROL_WORDS = {
    "control",
    "controls",
    "ctrl",
    "placebo",
    "usual care",
    "standard care",
    "standard of care",
    "treatment as usual",
    "untreated",
}
_INTERVENTION_WORDS = {"intervention", "treated", "treatment", "experimental"}
_CODES = [("0", "1"), ("false", "true"), ("no", "yes")]


@dataclass(frozen=True)
class Arms:
    """Each row's arm (0 control, 1 intervention, `NO_ARM` or `OTHER_ARM`), and the arms' labels."""

    codes: Ints
    control: str
    intervention: str
    others: tuple[str, ...]


def read_arms(table: Table, columns: Columns) -> Arms:
    """Settle the two arms from their labels and from --control and --intervention."""
    column, labels = columns.arm, table.labels(columns.arm)
    names = labels.names
    found = listed(f"'{name}'" for name in names) or "no values"
    if len(names) < 2:
        raise InputError(f"The arm column '{column}' must hold two arms, but has {found}.")
    first, second = (
        None if wanted is None else _find(labels, wanted, option, column, found)
        for option, wanted in (
            (mention("control"), columns.control),
            (mention("intervention"), columns.intervention),
        )
    )
    if len(names) == 2:
        if first is None:
            first = _evident_control(labels, column) if second is None else 1 - second
        if first is not None and second is None:
            second = 1 - first
    if first is None or second is None:
        cause = "which is the control" if len(names) == 2 else "which two to compare"
        raise InputError(
            f"The arm column '{column}' has {found}, which does not say {cause}. "
            f"Give {mention('control')} and {mention('intervention')}."
        )
    if first == second:
        raise InputError(
            f"{mention('control')} and {mention('intervention')} both name '{names[first]}'."
        )
    recode = np.full(len(names) + 1, OTHER_ARM)
    recode[[first, second, -1]] = 0, 1, NO_ARM
    others = tuple(name for name, code in zip(names, recode, strict=False) if code == OTHER_ARM)
    called_treated = len(names) == 2 and _word(names[first]) in _INTERVENTION_WORDS
    is_reversed = called_treated or _evident_control(labels, column) == second
    if is_reversed and not table.is_meant(column):
        raise InputError(
            f"'{names[first]}' would be the control and '{names[second]}' the intervention, though "
            f"the labels of '{column}' say the reverse. To turn the sign, name the arms as their "
            "labels do, and give "
            f"{mention('contrast', 'control-intervention')}. If the arms are so, give "
            f"{mention('as_is', [column])}."
        )
    return Arms(recode[labels.codes], names[first], names[second], others)


def _plain(label: str) -> str:
    return re.sub(r"[\s_]+", " ", tidy(label)).strip().casefold()


def _word(label: str) -> str:
    return re.sub(r" (arm|group)$|\.0+$", "", _plain(label).replace("usual-", "usual "))


def matching_labels(labels: Labels, wanted: str) -> list[int]:
    """The labels that some text could mean: exactly, or else loosely, or else as a number."""
    matches = [at for at, name in enumerate(labels.names) if name == wanted]
    matches = matches or [
        at for at, name in enumerate(labels.names) if _plain(name) == _plain(wanted)
    ]
    with suppress(ValueError):
        matches = matches or [
            at for at, value in enumerate(labels.values) if value == float(wanted)
        ]
    return matches


def _find(labels: Labels, wanted: str, option: str, column: str, found: str) -> int:
    matches = matching_labels(labels, wanted)
    if len(matches) != 1:
        raise InputError(
            f"{option}: the arm column '{column}' has no label '{wanted}'."
            f"{suggestion(wanted, labels.names)} It has {found}."
        )
    return matches[0]


def _evident_control(labels: Labels, column: str) -> int | None:
    words = list(map(_word, labels.names))
    controls = [at for at, word in enumerate(words) if word in _CONTROL_WORDS]
    if len(controls) == 1:
        return controls[0]
    # In a column named "control" or "is_placebo", 1 may well mark the control arm.
    if any(re.search(rf"\b{word}\b", _plain(column)) for word in _CONTROL_WORDS):
        return None
    return next((words.index(off) for off, on in _CODES if {off, on} == set(words)), None)
