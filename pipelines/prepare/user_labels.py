"""The names that --labels gives to columns, to their values, and to the conditions of --where."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, private
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.arms import matching_labels
from paircal.pipelines.prepare.selection.baseline import baseline_name
from paircal.pipelines.reading.grid import rows_of
from paircal.pipelines.reading.names import quoted, tidy
from paircal.pipelines.reading.sources import read_contents, read_table
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted

_FLAG = mention("labels")


@dataclass(frozen=True)
class UserLabels:
    """Labels under the table's own names: by column or term, and by column and category."""

    columns: dict[str, str] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def read_labels(given: Path | Mapping[str, str] | None) -> dict[str, str]:
    """Each name as it was typed, with its label. A name with an empty label has none."""
    pairs = _read_file(given) if isinstance(given, Path) else (given or {}).items()
    labels: dict[str, str] = {}
    for name, label in ((tidy(name), " ".join(label.split())) for name, label in pairs):
        if label and labels.setdefault(name, label) != label:
            raise InputError(f"{_FLAG} gives '{name}' two labels: {quoted([labels[name], label])}.")
    return labels


def _read_file(file: Path) -> Iterable[tuple[str, str]]:
    try:
        table = read_table(file, ["name", "label"], ReadOptions())
        contents = read_contents(file, ["name", "label"], ReadOptions())
    except InputError as error:
        raise InputError(f"{_FLAG}: {error.message}") from None
    # As they are written: the table would merge labels that differ only in letter case.
    places = [table.columns.index(table.resolve(column, _FLAG)) for column in ("name", "label")]
    return [(name, label) for name, label in rows_of(contents.frame[places])]


def labels_of_expressions(typed: Mapping[str, str], texts: Iterable[str]) -> dict[str, str]:
    """The labels of those conditions or terms that have one. Spaces need not match."""
    by_text = {_unspaced(name): label for name, label in typed.items()}
    return {text: by_text[_unspaced(text)] for text in texts if _unspaced(text) in by_text}


def _unspaced(text: str) -> str:
    return "".join(text.split())


def match_labels(
    typed: Mapping[str, str],
    table: Table,
    shown: Collection[str],
    conditions: Collection[str],
    terms: Collection[str],
) -> UserLabels:
    """Find what each name means, and note those that mean nothing here.

    Values are looked up only in the columns whose categories are `shown`. A condition's label is
    already in the flow, and `terms` are the cluster covariates that are formulas.
    """
    columns, unknown = labels_of_expressions(typed, terms), []
    values: dict[str, dict[str, str]] = {}
    expressions = set(map(_unspaced, [*conditions, *terms]))
    for name, label in typed.items():
        if table.has(name):
            columns[table.resolve(name, _FLAG)] = label
        elif _unspaced(name) in expressions:
            continue
        elif not (parts := _column_and_value(table, name)):
            unknown.append(name)
        elif parts[0] in shown:
            column, value = parts
            categories = table.labels(column)
            if not (codes := matching_labels(categories, value)):
                unknown.append(name)
            for code in codes:
                values.setdefault(column, {})[categories.names[code]] = label
    for column, label in list(columns.items()):
        if baseline_name(column) in shown:
            columns.setdefault(baseline_name(column), f"{label} at baseline")
    notes = []
    if unknown:
        # Another analysis's condition or category can name participants.
        names = quoted(unknown)
        if any(re.search(r"=| in\b|%in%", name) for name in unknown):
            names = private(names, f"for {counted(len(unknown), 'label')}")
        message = f"In {_FLAG}, this analysis has no column, value or condition {names}."
        notes.append(Kind.unused_labels.note(message))
    return UserLabels(columns, values, notes)


def _column_and_value(table: Table, name: str) -> tuple[str, str] | None:
    """Split "elec=1" at the first = that follows a column's name."""
    for at, character in enumerate(name):
        if character == "=" and table.has(column := name[:at].strip()):
            value = name[at + 1 :].strip()
            # With two, it is a condition that this analysis does not have.
            return None if value.startswith("=") else (table.resolve(column, _FLAG), value)
    return None
