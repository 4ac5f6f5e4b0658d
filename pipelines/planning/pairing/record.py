"""The rule that randomizes a pair, and allocation.json, whose hashes show what has changed."""

import csv
import hashlib
import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention

TABLE, RECORD = "allocation.csv", "allocation.json"
ARMS = ("control", "intervention")
_FORMAT = 1
# Anyone can check an allocation by this rule, without paircal.
RULE = (
    "In each pair, the intervention goes to the cluster with the smaller SHA-256 of the UTF-8 text "
    "made of the seed, a line feed, and the cluster's label."
)


def control_and_intervention(seed: str, one: str, other: str) -> tuple[str, str]:
    """A pair's two labels, with the control cluster's first."""
    smaller, larger = sorted(
        (one, other), key=lambda label: hashlib.sha256(f"{seed}\n{label}".encode()).digest()
    )
    return larger, smaller


@dataclass(frozen=True)
class AllocationRecord:
    """The record, less its format and its own hash.

    Attributes
    ----------
    input : dict
        The list's name, its hash and its number of rows.
    allocation : list of dict
        For each row of allocation.csv, its `pair`, `cluster` and `arm`, and the `sha256` of its
        cells.
    columns : list of dict
        For each column of allocation.csv, its `name` and the `sha256` of its cells.
    allocation_sha256 : str
        The hash of allocation.csv's bytes.
    """

    rule: str
    seed: str
    input: dict[str, Any]
    version: str
    time: str
    cluster_column: str
    pair_column: str
    left_out: list[str]
    allocation: list[dict[str, str]]
    columns: list[dict[str, str]]
    allocation_sha256: str

    @property
    def fingerprint(self) -> str:
        """A hash of all that the record says."""
        return digest(asdict(self))

    def as_file(self) -> bytes:
        """The bytes of allocation.json."""
        content = {"format": _FORMAT, **asdict(self), "fingerprint": self.fingerprint}
        return f"{json.dumps(content, indent=1)}\n".encode()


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
            f"Cannot read {folder / name}: {error.strerror}. Give {mention('verify')} a folder "
            "that randomize wrote, with both its files."
        ) from None


def read_record(folder: Path) -> tuple[AllocationRecord, bool]:
    """The record, and whether it is as it was written."""
    text = read_file(folder, RECORD)
    try:
        content = json.loads(text)
        version, fingerprint = content.pop("format"), content.pop("fingerprint")
        if version == _FORMAT:
            record = AllocationRecord(**content)
            return record, record.fingerprint == fingerprint
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / RECORD} is not a whole record of an allocation. Restore it from a copy."
        ) from None
    raise InputError(
        f"{folder / RECORD} is in format {version!r}, and this paircal reads up to format "
        f"{_FORMAT}. Install a newer paircal."
    )
