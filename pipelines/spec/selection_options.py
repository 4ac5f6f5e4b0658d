"""The options that choose the rows: more files, new columns, filters and rounds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.spec.declaring import Options, option, recorded
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.values import COLUMN, COLUMNS, LABEL, SWITCH, ValueType, as_path, path

# A condition can add two steps to the flow and a file one, and a row's steps are counted in a byte.
_MOST_CONDITIONS, _MOST_FILES = 40, 20
_NEEDS = {
    "join_on": "join",
    "join_sheet": "join",
    "at": "time",
    "baseline_at": "time",
}


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _texts(flag: str, given: Any) -> tuple[str, ...]:
    texts = [LABEL.check(flag, each).strip() for each in _several(given)]
    if "" in texts:
        raise InputError(f"{flag} is empty. Give it a value, or leave it out.")
    return tuple(dict.fromkeys(texts))


def _second_table(flag: str, given: Any) -> Any:
    if isinstance(given, str | PathLike):
        return as_path(given)
    if not hasattr(given, "columns"):
        raise InputError(f"{flag} takes a file or a data frame, not {type(given).__name__}.")
    return given


def _tables(flag: str, given: Any) -> tuple[Any, ...]:
    several = given if isinstance(given, list | tuple) else [given]
    return tuple(_second_table(flag, each) for each in several)


def _for_each_file(one: ValueType) -> ValueType:
    """Values that go to the files in order, so that repeats count."""
    return replace(
        one,
        annotation=one.annotation | Sequence[str],
        check=lambda flag, given: tuple(one.check(flag, each) for each in _several(given)),
        typed_as=list[str],
        from_terminal=list,
        repeated=True,
    )


def _conditions(flag: str, given: Any) -> tuple[str, ...]:
    if not all(isinstance(each, str) for each in _several(given)):
        example = "change = post - pre" if flag == mention("derive") else "round == 2"
        raise InputError(f'{flag} takes text, such as "{example}", and not a mask or a number.')
    return _texts(flag, given)


_CONDITIONS = ValueType(str | Sequence[str], "CONDITION", _conditions, list[str], repeated=True)
_ROUNDS = ValueType(str | float | Sequence[str | float], "VALUE", _texts, list[str], repeated=True)
_SHEET = next(each.value for each in ReadOptions.declared() if each.name == "sheet")


@dataclass(frozen=True)
class Selection(Options):
    """Which rows are analysed, and where their columns come from."""

    panel = "Choosing the rows"

    where: tuple[str, ...] = option(
        (),
        _CONDITIONS,
        "Keep the rows for which this is true, such as \"age >= 18 and site in ('a', 'b')\". "
        "Several must all be true.",
    )
    join: tuple[Any, ...] = option(
        (),
        ValueType(Any, "FILE", _tables, list[str], repeated=True),
        "Another file, with one row a cluster, whose columns are added. There can be several.",
    )
    join_on: tuple[str, ...] = option(
        (),
        _for_each_file(COLUMN),
        "The column that both files share, or OURS=THEIRS if its names differ. By default, that "
        f"of {mention('cluster')}. Give one for all the files, or one for each.",
    )
    join_sheet: tuple[str | int, ...] = option(
        (), _for_each_file(_SHEET), "The joined file's sheet or object, given likewise."
    )
    allocation: Path | None = option(
        None,
        path("DIR"),
        "The folder that randomize wrote. It is verified and joined, and gives the arms, the "
        "design and any constraint on the permutation tests.",
    )
    derive: tuple[str, ...] = option(
        (),
        replace(_CONDITIONS, placeholder="NAME=FORMULA"),
        'A new column, such as "change = post - pre" or "old = age >= 65". There can be several.',
    )
    id: tuple[str, ...] = option(
        (),
        COLUMNS,
        "The column of participants, where each has a row for each round, or the columns that "
        "name one together.",
    )
    time: str | None = option(None, COLUMN, "The column of rounds: visits, events or years.")
    at: tuple[str, ...] = option(
        (), _ROUNDS, "The round whose outcome is analysed. Several are analysed together."
    )
    baseline_at: tuple[str, ...] = option(
        (),
        _ROUNDS,
        "The baseline round, under one name or several. Its outcome becomes a covariate: the "
        f"participant's with {mention('id')}, and otherwise the cluster's mean.",
    )
    distinct_rows: bool = option(
        False,
        SWITCH,
        "Take each row as a different participant, though they look repeated. Counts with no "
        "column of clusters are then a cluster each.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, needed in _NEEDS.items():
            if getattr(self, name) and not getattr(self, needed):
                raise InputError(f"{mention(name)} needs {mention(needed)}.")
        if len(self.join) > _MOST_FILES:
            raise InputError(f"{mention('join')} takes at most {_MOST_FILES} files.")
        if len(self.where) > _MOST_CONDITIONS:
            raise InputError(
                f"{mention('where')} takes at most {_MOST_CONDITIONS} conditions. Join some with "
                "'and'."
            )

    @property
    def given(self) -> bool:
        """Whether any of these options is in use."""
        return bool(
            self.where or self.id or self.time or self.join or self.allocation or self.derive
        )

    def record(self) -> dict[str, Any]:
        """The options as plain values. Of a joined file only the name is kept, not its folder."""
        own = {o.name: getattr(self, o.name) for o in self.declared()}
        own["join"] = tuple(f.name if isinstance(f, Path) else "SECOND_FILE" for f in self.join)
        own["allocation"] = self.allocation and self.allocation.resolve().name
        return {name: recorded(value) for name, value in own.items()}
