"""Entries gathered into their tables, and as the plain values that strict JSON holds."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar

import numpy as np

from paircal.pipelines.results.tables import Effect, Entry, Probabilities, SamplerCheck

_Entry = TypeVar("_Entry", bound=Entry)
Record = dict[str, Any]


def plain(value: Any) -> Any:
    """A value that strict JSON can hold: NaN and infinity become None."""
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


@cache
def columns(kind: type) -> tuple[str, ...]:
    """A table's columns: its own, then those that it shares with others."""
    return tuple(
        sorted((f.name for f in fields(kind)), key=lambda n: n not in kind.__annotations__)
    )


def as_record(entry: Any) -> Record:
    """A dataclass of plain values as JSON holds it."""
    return {name: plain(getattr(entry, name)) for name in columns(entry.__class__)}


def cleaned(entry: _Entry) -> _Entry:
    """The entry with plain values."""
    return type(entry)(**as_record(entry))


class Tables:
    """A result's entries, by table. They are made plain when first read, as most never are."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._given: dict[type[Entry], list[Any]] = defaultdict(list)
        self._read: dict[type[Entry], list[Any]] = {}
        for entry in entries:
            self._given[type(entry)].append(entry)

    def __getitem__(self, kind: type[_Entry]) -> list[_Entry]:
        if kind not in self._read:
            self._read[kind] = list(map(cleaned, self._given.get(kind, ())))
        return self._read[kind]

    def probabilities_of(self, effect: Effect) -> Probabilities | None:
        """What an estimate's posterior answers, if its method is Bayesian."""
        for entry in self[Probabilities]:
            if (entry.analysis, entry.method) == (effect.analysis, effect.method):
                return entry
        return None

    def was_sampled(self, entry: Probabilities) -> bool:
        """Whether those answers come from draws."""
        row = entry.analysis, entry.method
        return any((check.analysis, check.method) == row for check in self[SamplerCheck])

    def records(self, kind: type[Entry]) -> list[Record]:
        """One table as JSON holds it."""
        return list(map(as_record, self._given.get(kind, ())))
