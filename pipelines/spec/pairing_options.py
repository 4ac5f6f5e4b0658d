"""The options of forming pairs and of randomizing."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Integral
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.schemes import PAIRED, STRATIFIED, UNMATCHED, Scheme
from paircal.pipelines.spec.column_options import design_given
from paircal.pipelines.spec.declaring import REQUIRED, Option, Options, declared, option
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.values import (
    COLUMN,
    COLUMNS,
    KEY,
    SWITCH,
    PathLike,
    ValueType,
    number,
    path,
)

_MOST_UNEQUAL = 20


def _unsplit(flag: str, value: Any) -> tuple[str, ...]:
    """Only the list's own header can tell whether "a,b" is one column or two."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(COLUMN.check(flag, each) for each in (value if several else [value]))


@dataclass(frozen=True)
class Matching(Options):
    """What the clusters are paired on."""

    panel = "Columns"

    cluster: str = option(
        REQUIRED, COLUMN, "The column that names the clusters, each of which has one row."
    )
    on: tuple[str, ...] = option(
        REQUIRED, COLUMNS, "The variables on which a pair's clusters should be alike."
    )
    categorical: tuple[str, ...] = option(
        (),
        COLUMNS,
        "Matching variables whose numbers are codes, so that 1 is no nearer to 2 than to 9.",
    )
    within: tuple[str, ...] = option(
        (),
        ValueType(str | Sequence[str], "A,B", _unsplit, list[str], repeated=True),
        "Strata. Both clusters of a pair have the same value in each of these columns.",
    )
    progress: bool = option(
        True, SWITCH, "Whether to say on standard error that a long search has begun.", panel=""
    )


def _seed(flag: str, value: Any) -> str:
    if not isinstance(value, str | Integral) or isinstance(value, bool):
        raise InputError(f"{flag} must be text or a whole number, not {type(value).__name__}.")
    seed = str(value)
    if not seed.strip():
        raise InputError(f"{flag} is empty. Give text that no one could guess.")
    try:
        seed.encode()
    except UnicodeEncodeError:
        raise InputError(f"{flag} has bytes that are not text. Use letters and digits.") from None
    return seed


def _ratio(flag: str, value: Any) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if not (found := re.fullmatch(r" *([1-9][0-9]{0,3}) *: *([1-9][0-9]{0,3}) *", text)):
        raise InputError(
            f"{flag} must be such as 2:1, for two clusters with the intervention to each with "
            f"control, not {value!r}."
        )
    share = Fraction(int(found[1]), int(found[2]))
    if max(share, 1 / share) > _MOST_UNEQUAL:
        raise InputError(f"In {flag}, one arm can be at most {_MOST_UNEQUAL} times the other.")
    return share.numerator, share.denominator


@dataclass(frozen=True)
class Randomizing(Options):
    """What decides an allocation."""

    panel = "Randomizing"

    cluster: str = option(
        REQUIRED, COLUMN, "The column that names the clusters, each of which has one row."
    )
    seed: str | None = option(
        None,
        ValueType(str | int, "TEXT", _seed),
        "Any text. Whoever knows it can work out the allocation, and a short one can be guessed. "
        "By default a strong one is drawn at random, and kept in the record.",
    )
    pair: str | None = option(
        None,
        COLUMN,
        "The column that says which two clusters form each pair. With no other design, it is the "
        "column called pair.",
    )
    stratum: str | None = option(
        None, KEY, "The column of the strata to randomize within, or a,b if it takes two."
    )
    unmatched: bool = option(False, SWITCH, "Randomize all the clusters as one stratum.")
    ratio: tuple[int, int] | None = option(
        None,
        ValueType(str | Sequence[int], "2:1", _ratio),
        "Clusters with the intervention to those with control. By default 1:1.",
    )
    balance_on: tuple[str, ...] = option(
        (), COLUMNS, "Constrain the allocation to those whose arms are most alike in these columns."
    )
    categorical: tuple[str, ...] = option(
        (), COLUMNS, "Those of these columns whose numbers are codes."
    )
    keep: float | None = option(
        None,
        number("SHARE", "a number between 0 and 1, such as 0.1", lambda x: 0 < x <= 1),
        "The share of the allocations that the constraint lets pass. By default the best tenth.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        design_given(self)  # Refuses two designs.
        if self.scheme.paired and self.ratio not in (None, (1, 1)):
            raise InputError(
                f"A pair has one cluster in each arm, so {mention('ratio')} needs "
                f"{mention('stratum')} or {mention('unmatched')}."
            )
        for name in ("keep", "categorical"):
            if getattr(self, name) and not self.balance_on:
                raise InputError(f"{mention(name)} needs {mention('balance_on')}.")

    @property
    def scheme(self) -> Scheme:
        """The design that was chosen."""
        if self.stratum:
            return STRATIFIED
        return UNMATCHED if self.unmatched else PAIRED


@dataclass(frozen=True)
class Verifying(Options):
    """Which allocation to check."""

    panel = "Checking"

    verify: PathLike | None = option(
        None,
        path("DIR"),
        "Recompute the allocation in this folder from its record, and fail on any change.",
    )


_PAIRS_FILE = Option(
    "out", None, path("FILE"), "A CSV file for the clusters with their pair and distance.", "Output"
)
_ALLOCATION_FOLDER = Option(
    "out",
    None,
    path("DIR"),
    "A folder for allocation.csv and its record, allocation.json. They are never overwritten.",
    "Output",
)
MATCH = [*declared(Matching), _PAIRS_FILE, *declared(ReadOptions)]
# Verifying takes none of the others, so a signature can require none.
RANDOMIZE = [
    replace(each, default=None, help=f"{each.help} Required, except with {mention('verify')}.")
    if each.default is REQUIRED
    else each
    for each in (*declared(Randomizing), _ALLOCATION_FOLDER, *declared(Verifying, ReadOptions))
]
