"""Add the columns of further tables, each with one row a cluster."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, mentions, of_clusters, private, renamed
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.expressions.lookup import described, is_labelled
from paircal.pipelines.prepare.odd_values import refuse_rounded
from paircal.pipelines.prepare.selection.crossing import key_columns, parts_of_key, with_key
from paircal.pipelines.prepare.selection.filters import leaving_out
from paircal.pipelines.prepare.selection.raw_values import (
    as_number,
    comparable,
    first_rows,
    numbers_if_any,
)
from paircal.pipelines.reading.names import quoted, wanted_positions
from paircal.pipelines.reading.sources import has_sheets
from paircal.pipelines.reading.table import Labels, Table
from paircal.pipelines.spec.declaring import only_value
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.wording import counted, listed

# From a file and its options to the table of the columns that a study wants.
Reader = Callable[[Any, ReadOptions], Table]


@dataclass(frozen=True)
class Join:
    """Two tables and their union, which has the first one's rows.

    Attributes
    ----------
    key_parts : list of str
        The columns of the first table that `key` is made of.
    rows : array of int
        For each row, its row of `second`, or −1.
    added : list of str
        The columns that `table` takes from `second`.
    conflicts : dict
        For each column that both have, the rows in which they disagree.
    option : str
        The option that named the second table.
    """

    table: Table
    first: Table
    second: Table
    key: str
    key_parts: list[str]
    second_key: str
    rows: Ints
    added: list[str]
    conflicts: dict[str, Flags]
    by_code: bool
    option: str

    @property
    def unused(self) -> Flags:
        """The rows of the second table that match nothing."""
        return np.asarray(np.bincount(self.rows + 1, minlength=self.second.rows + 1)[1:] == 0)

    def rows_for(self, table: Table) -> Ints:
        """The same as `rows`, for any table that has the key."""
        keyed = with_key(table, self.key, mention(self.option))
        return _matching_rows(keyed, self.second, self.key, self.second_key, self.option)[0]

    def refuse_unmatched(self, unmatched: Flags) -> None:
        """For a second table that must list every cluster that is analysed."""
        if unmatched.any():
            raise InputError(
                f"{mention(self.option)}: in '{self.key}', {self.first.name} has "
                f"{_keys(self.first.labels(self.key), unmatched)}, which {self.second.name} does "
                "not list. Correct the labels. If those clusters were not in the trial, "
                f"{leaving_out(self.first, self.key_parts, np.flatnonzero(unmatched))} leaves "
                "them out."
            )

    def refuse_left_over(self, unmatched: Flags) -> None:
        """Keys that are left over in both files are likely to be the same ones, spelt otherwise."""
        if not (unmatched.any() and self.unused.any()) or self.first.is_meant(*self.key_parts):
            return
        own, other = self.first.labels(self.key), self.second.labels(self.second_key)
        ours, theirs = unmatched & (own.codes >= 0), self.unused & (other.codes >= 0)
        if ours.any() and theirs.any():
            raise InputError(
                f"{mention('join')}: both files have a '{self.key}' that the other lacks. Only "
                f"{self.first.name} has {_keys(own, ours)}, and only {self.second.name} has "
                f"{_keys(other, theirs)}. If they are the same, spell them alike. If not, "
                f"{mention('as_is', self.key_parts)} leaves out the "
                f"{counted(int(unmatched.sum()), 'row')} with no match."
            )

    def differs_in(self, columns: Sequence[str]) -> bool:
        """Whether the files disagree anywhere in one of these columns."""
        return any(self.conflicts[name].any() for name in columns if name in self.conflicts)

    def refuse_conflicts(self, these: Flags, columns: Sequence[str]) -> None:
        """Refuse a column whose values in these rows differ between the files."""
        for name in columns:
            if name in self.conflicts and (wrong := self.conflicts[name] & these).any():
                row = int(wrong.argmax())
                sides = [
                    f"{quoted([cell]) if (cell := table.cell(at, column)) else 'empty'} in "
                    f"{table.where(at)}"
                    for table, at, column in (
                        (self.first, row, name),
                        (
                            self.second,
                            int(self.rows[row]),
                            self.second.resolve(name, mention("join")),
                        ),
                    )
                ]
                raise InputError(
                    f"{mention(self.option)}: both files have '{name}', and they differ: it is "
                    f"{sides[0]} but {sides[1]}. They differ in {int(wrong.sum()):,} of "
                    f"{counted(int(these.sum()), 'row')}. Correct those, remove the column from "
                    f"one file, or leave them out by another column: "
                    f"{leaving_out(self.first, self.key_parts, np.flatnonzero(wrong))} leaves out "
                    "their whole cluster, and a condition on the participants' ids only them."
                )

    def notes(self, unmatched: Flags, design: Collection[str]) -> list[Note]:
        """What was joined, and which of the otherwise wanted rows found no match.

        Keys that are not columns of the `design` may be participants' ids, so they are not saved.
        """
        name, key = self.second.name, self.key
        marked = of_clusters if key in design else private
        how = f"'{key}'"
        if self.second_key != key:
            how += f", there called '{self.second_key}'"
        if self.by_code:
            how += " by its codes, since the labels differ"
        added = quoted(self.added, 20) or "No column"
        message = f"{added} came from {name}, matched on {how}."
        if (unused := self.unused).any():
            keys = _keys(self.second.labels(self.second_key), unused)
            rows = self.second.listed_rows(np.flatnonzero(unused))
            message += (
                f" {counted(int(unused.sum()), 'row')} of it matched nothing in "
                f"{self.first.name}: {marked(keys, rows)}."
            )
        notes = [Kind.joined.note(message)]
        if unmatched.any():
            keys = _keys(self.first.labels(key), unmatched)
            rows = self.first.listed_rows(np.flatnonzero(unmatched))
            message = (
                f"Left out {counted(int(unmatched.sum()), 'row')} whose '{key}' is not in {name}: "
                f"{marked(keys, rows)}."
            )
            if "empty cells" in keys:
                message += f" If NA is a name, and no empty cell, give {mention('keep_na')}."
            notes.append(Kind.unmatched_rows.note(message))
        return notes


def _keys(labels: Labels, these: Flags) -> str:
    codes = np.unique(labels.codes[these])
    named = [quoted([labels.names[code]]) for code in codes if code >= 0]
    return listed([*named, "empty cells"] if codes[0] < 0 else named)


def key_names(selection: Selection) -> list[str]:
    """Every column that --join-on could mean."""
    keys = [name for key in selection.join_on for name in dict.fromkeys([key, *key.split("=", 1)])]
    return [*keys, *(part for key in keys for part in parts_of_key(key))]


def join_all(
    first: Table,
    selection: Selection,
    cluster: str | None,
    wanted: list[str],
    read: Reader,
    reading: ReadOptions,
) -> list[Join]:
    """Join the `wanted` columns of each file of --join in turn."""
    files, joins = selection.join, list[Join]()
    keys = _for_each_file("join_on", selection.join_on, len(files))
    sheets = _for_each_file("join_sheet", selection.join_sheet, len(files))
    shared_sheet = len(selection.join_sheet) < len(files)
    for file, key, sheet in zip(files, keys, sheets, strict=True):
        if not (typed := key or cluster):
            raise InputError(
                f"{mention('join')} needs the column that both files share: give "
                f"{mention('cluster')} or {mention('join_on')}."
            )
        if shared_sheet and not (isinstance(file, Path) and has_sheets(file)):
            sheet = None
        second = read_second(file, read, replace(reading, sheet=sheet))
        ours, theirs = _keys_of(first, second, typed, len(selection.join_on) < len(files))
        joins.append(join_file(first, second, ours, theirs, wanted, "join"))
        first = joins[-1].table
    return joins


def _for_each_file(option: str, given: tuple[Any, ...], files: int) -> list[Any]:
    """One value serves all the files, and as many as the files go to them in order."""
    if len(given) == files:
        return list(given)
    if len(given) > 1 and files > 1:
        raise InputError(
            f"{mention(option)} is given {len(given)} times for {files} files. Give it once for "
            "all, or once for each in their order."
        )
    return [only_value(option, given) if given else None] * files


def _keys_of(first: Table, second: Table, typed: str, shared: bool) -> tuple[str, str]:
    """The key's name in each table. If `typed` is `shared` by several, some may use our name."""
    ours = theirs = typed
    if "=" in typed and not first.has(typed):
        ours, theirs = (name.strip() for name in typed.split("=", 1))
    if shared and not _has_key(second, theirs) and _has_key(second, ours):
        theirs = ours
    try:
        key_columns(first, ours, mention("join"))
        key_columns(second, theirs, mention("join"))
    except InputError as error:
        both = f"{ours}=THEIRS" if _has_key(first, ours) else f"OURS={theirs}"
        raise InputError(
            f"{error.message} If the key has another name in each file, give both, as in "
            f"{mention('join_on', both)}."
        ) from None
    return ours, theirs


def _has_key(table: Table, typed: str) -> bool:
    return table.has(typed) or all(map(table.has, parts_of_key(typed)))


def join_file(
    first: Table, second: Table, ours: str, theirs: str, wanted: list[str], asked_by: str
) -> Join:
    """Join the `wanted` columns of one table, on a key that may have another name in each."""
    option = mention(asked_by)
    parts = key_columns(first, ours, option)
    refuse_rounded(first, parts)
    refuse_rounded(second, key_columns(second, theirs, option))
    keyed, second_keyed = with_key(first, ours, option), with_key(second, theirs, option)
    key, second_key = keyed.resolve(ours, option), second_keyed.resolve(theirs, option)
    rows, by_code = _matching_rows(keyed, second_keyed, key, second_key, asked_by)

    taken, conflicts, source = {}, {}, second
    for place in wanted_positions(second.columns, wanted):
        name = second.resolve(second.columns[place], mention("join"))
        if not first.has(name):
            taken[name] = rows
        elif name != second_key:
            own = first.resolve(name, mention("join"))
            empty = np.isnan(comparable(first, own))
            conflicts[own] = (rows >= 0) & ~empty & ~_same(first, second, own, name, rows)
            if (empty & (rows >= 0)).any():
                taken[own] = rows
                source = source.with_column(own, second.frame[name], second.details[name])
    table = first.taking(source, taken)
    table = replace(
        table,
        # A column that neither file has is reported against both.
        name=f"{first.name} joined with {second.name}",
        columns=[*table.columns, *(name for name in second.columns if not table.has(name))],
        notes=list(dict.fromkeys([*first.notes, *second.notes])),
    )
    return Join(
        table,
        keyed,
        second_keyed,
        key,
        parts,
        second_key,
        rows,
        list(taken),
        conflicts,
        by_code,
        asked_by,
    )


def read_second(file: Any, read: Reader, reading: ReadOptions) -> Table:
    """Read the second file. It has its own layout, but the first one's codes for missing."""
    reading = replace(reading, delimiter=None, header_row=None)
    try:
        table = read(file, replace(reading, encoding=None))
        # --encoding is not forced on a file that shows its own, such as one that paircal wrote.
        if reading.encoding and any(note.code == Kind.encoding.name for note in table.notes):
            table = read(file, reading)
    except InputError as error:
        if reading.encoding and mentions(error.message, "encoding"):
            return read(file, reading)
        message = renamed(error.message, "sheet", "join_sheet")
        raise InputError(f"{mention('join')}: {message}") from None
    notes = [replace(n, message=renamed(n.message, "sheet", "join_sheet")) for n in table.notes]
    return replace(table, notes=notes)


def _matching_rows(
    first: Table, second: Table, key: str, second_key: str, option: str
) -> tuple[Ints, bool]:
    own = first.labels(key)
    try:
        other = second.labels(second_key)
    except InputError as error:
        raise InputError(
            f"{mention('join')}: {second.name} has {second.rows:,} rows, and should have one for "
            f"each cluster. {error.message}"
        ) from None
    earliest = first_rows(other.codes, other.codes >= 0)
    repeats = np.flatnonzero((earliest >= 0) & (earliest != np.arange(second.rows)))
    row_of = np.full(len(other.names) + 1, -1, dtype=np.intp)
    row_of[other.codes] = earliest
    twice = [(earliest[row], row) for row in repeats[:1]]
    # 7 and 07 are two keys only if the first file tells them apart as well.
    spellings = set(map(_plain, own.names))
    for number, codes in _by_number(other).items():
        apart = number != int(number) or spellings >= {_plain(other.names[c]) for c in codes}
        twice += [(row_of[codes[0]], row_of[codes[1]])] if len(codes) > 1 and not apart else []
    if twice:
        one, again = twice[0]
        raise InputError(
            f"{mention('join')}: {second.name} must have one row for each '{second_key}', but "
            f"{quoted([other.names[other.codes[one]]])} is in {second.where(one)} and in "
            f"{second.where(again)}. Remove the repeat, or name another column with "
            f"{mention('join_on')}."
        )
    matches, by_code = _match(own, other, key)
    if (matches < 0).all():
        raise InputError(
            f"{mention(option)}: no '{key}' of {first.name} is in {second.name}. The first has "
            f"{described(own)}; the second has {described(other)}."
        )
    return row_of[matches][own.codes], by_code


def _plain(label: str) -> str:
    return label.casefold().removesuffix(".")


def _by_number(labels: Labels) -> dict[Decimal, list[int]]:
    found = defaultdict(list)
    for code, name in enumerate(labels.names):
        if (number := as_number(_plain(name))) is not None:
            found[number].append(code)
    return found


def _match(own: Labels, other: Labels, column: str) -> tuple[Ints, bool]:
    """For each of our labels the other's, or −1, and then −1 for missing; and whether by code."""
    theirs = {_plain(name): code for code, name in enumerate(other.names)}
    exact = {name: code for code, name in enumerate(other.names)}
    by_name = np.array([*(exact.get(n, theirs.get(_plain(n), -1)) for n in own.names), -1])
    numbers = _by_number(other)
    for number, codes in _by_number(own).items():
        # 1.1 and 1.10 may be two clusters, so one is never taken for the other beside it.
        if len(numbers.get(number, ())) == 1 and (len(codes) == 1 or number == int(number)):
            by_name[codes] = numbers[number][0]
    labelled = any(
        is_labelled(*category)
        for labels in (own, other)
        for category in zip(labels.names, labels.values, strict=True)
    )
    if not labelled:
        return by_name, False
    coded = {value: code for code, value in enumerate(other.values) if value is not None}
    by_code = np.array([*(-1 if v is None else coded.get(v, -1) for v in own.values), -1])
    if (by_code >= 0).sum() <= (by_name >= 0).sum():
        return by_name, False
    if (clash := (by_name >= 0) & (by_name != by_code)).any():
        raise InputError(
            f"{mention('join')}: the labels and the codes of '{column}' match the two files in "
            f"different ways, as for {quoted([own.names[int(clash.argmax())]])}, and the labels "
            f"leave some unmatched. The first file has {described(own)}; the second has "
            f"{described(other)}. Save both with the same labels, or with codes alone."
        )
    return by_code, True


def _same(first: Table, second: Table, own: str, other: str, rows: Ints) -> Flags:
    """The rows whose value is also that of their row in the second file."""
    ours, theirs = numbers_if_any(first, own), numbers_if_any(second, other)
    if ours is not None and theirs is not None:
        # One file may hold in single precision what the other holds in double.
        theirs = theirs[rows]
        near = (np.floor(ours) < ours) & np.isclose(ours, theirs, rtol=2e-7, atol=0)
        same = (ours == theirs) | near
    else:
        labels, others = first.labels(own), second.labels(other)
        meant = _match(labels, others, own)[0][labels.codes]
        same = (meant >= 0) & (meant == others.codes[rows])
    return np.asarray(same)
