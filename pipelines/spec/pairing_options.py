"""The options of forming pairs and of randomizing them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.spec.declaring import REQUIRED, Option, Options, declared, option
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.values import COLUMN, COLUMNS, SWITCH, PathLike, ValueType, path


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
    pair: str = option("pair", COLUMN, "The column that says which two clusters form each pair.")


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
