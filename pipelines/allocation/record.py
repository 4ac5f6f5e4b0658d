"""allocation.json: all that decided an allocation, with hashes that show what has changed."""

import csv
import hashlib
import io
import json
from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.trial.allocations import standardised
from paircal.models.trial.schemes import PAIRED, STRATIFIED, UNMATCHED, Scheme
from paircal.pipelines.allocation.rule import Strata

TABLE, RECORD = "allocation.csv", "allocation.json"
_FORMAT = 2


@dataclass(frozen=True)
class AllocationRecord:
    """The record, less its format. A field that an earlier format lacks has its default.

    Attributes
    ----------
    input : dict
        The list's name, its hash and its number of rows.
    allocation : list of dict
        For each row of allocation.csv, any `pair` or `stratum`, its `cluster` and `arm`, and the
        `sha256` of its cells.
    columns : list of dict
        For each column of allocation.csv, its `name` and the `sha256` of its cells.
    allocation_sha256 : str
        The hash of allocation.csv's bytes.
    ratio : list of int
        Intervention : control.
    cutoff : float or None
        The highest score that a constrained randomization accepted.
    constraint : dict or None
        Its `keep`; how many allocations were `scored`, whether they were `sampled`, and how many
        were `passing`; the `tries` that it took; and the `score` that it reached.
    balanced : list of dict
        For each column of the score, its `variable`, any `category`, and each row's `values`.
    fingerprint : str
        A hash of all the rest.
    """

    rule: str
    seed: str
    input: dict[str, Any]
    version: str
    time: str
    cluster_column: str
    pair_column: str | None
    left_out: list[str]
    allocation: list[dict[str, str]]
    columns: list[dict[str, str]]
    allocation_sha256: str
    stratum_columns: list[str] = field(default_factory=list)
    ratio: list[int] = field(default_factory=lambda: [1, 1])
    cutoff: float | None = None
    constraint: dict[str, Any] | None = None
    balanced: list[dict[str, Any]] = field(default_factory=list)
    fingerprint: str = ""

    def with_fingerprint(self) -> Self:
        """A new record, ready to be written."""
        return replace(self, fingerprint=_fingerprint_of(asdict(self)))

    def as_file(self) -> bytes:
        """The bytes of allocation.json."""
        return f"{json.dumps({'format': _FORMAT, **asdict(self)}, indent=1)}\n".encode()

    @property
    def scheme(self) -> Scheme:
        """Pairs, strata or neither."""
        if self.pair_column is not None:
            return PAIRED
        return STRATIFIED if self.stratum_columns else UNMATCHED

    def group_of(self, entry: dict[str, str]) -> str:
        """The label of a cluster's pair or stratum, which is empty in an unmatched trial."""
        return entry.get(self.scheme.group, "")

    @property
    def strata(self) -> Strata:
        """Each pair's or stratum's clusters."""
        strata = defaultdict(list)
        for entry in self.allocation:
            strata[self.group_of(entry)].append(entry["cluster"])
        return strata

    @property
    def treated(self) -> Flags:
        """Whether each row has the intervention."""
        return np.array([entry["arm"] == "intervention" for entry in self.allocation])

    @property
    def standard(self) -> Floats:
        """The standardised values that were balanced (rows × columns)."""
        return standardised(np.array([column["values"] for column in self.balanced], float).T)


def _fingerprint_of(content: dict[str, Any]) -> str:
    return digest({name: value for name, value in content.items() if name != "fingerprint"})


def digest(values: Any) -> str:
    """A hash of plain values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def delimiter_of(table: bytes) -> str:
    """What separates the cells of allocation.csv: whichever mark sets `arm` apart in its header."""
    for delimiter in ",;":
        header, *_ = _split(table, delimiter) or [[]]
        if header[-1:] == ["arm"]:
            return delimiter
    return ","


def parsed(table: bytes) -> list[list[str]]:
    """The cells of allocation.csv exactly, without any of the reader's allowances."""
    return _split(table, delimiter_of(table))


def _split(table: bytes, delimiter: str) -> list[list[str]]:
    text = table.decode("utf-8-sig", "replace")
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        return [
            row for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if row
        ]
    finally:
        csv.field_size_limit(limit)


def read_file(folder: Path, name: str) -> bytes:
    """One of an allocation's two files."""
    try:
        return (folder / name).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {folder / name}: {error.strerror}. Give a folder that randomize wrote, "
            "with both its files."
        ) from None


def read_record(folder: Path) -> tuple[AllocationRecord, bool]:
    """The record, and whether it is as it was written."""
    text = read_file(folder, RECORD)
    try:
        content = json.loads(text)
        if (version := content.pop("format")) in range(1, _FORMAT + 1):
            return AllocationRecord(**content), content["fingerprint"] == _fingerprint_of(content)
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / RECORD} is not a whole record of an allocation. Restore it from a copy."
        ) from None
    raise InputError(
        f"{folder / RECORD} is in format {version!r}, and this paircal reads up to format "
        f"{_FORMAT}. Install a newer paircal."
    )
