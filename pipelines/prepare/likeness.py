"""Count the rows of a cluster that are alike, in a sample of a table's clusters.

A *tie* is two rows of one cluster with the same value. Values are held as codes from 0.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.table import Labels, Table

_ROWS_WANTED = 500
_FEWEST_CLUSTERS = 3
_LARGEST_WHOLE_CLUSTER = 3_000
# Unrelated columns fall this far short of chance less than once in 20,000 times.
_TIMES_FEWER = 10


class Grouping:
    """The sampled rows, grouped by their cluster and a value. A code of −1 ties with nothing.

    Attributes
    ----------
    codes : array of int
        Each row's value.
    distinct : int
        The number of different values.
    group : array of int
        Each row's group.
    ties : array of float
        The number of ties in each cluster.
    """

    def __init__(self, cluster: Ints, codes: Ints) -> None:
        self.codes = codes
        self.distinct = int(codes.max()) + 1
        alone = -1 - np.arange(len(codes))
        self.group: Ints = _renumbered(np.where(codes < 0, alone, cluster * self.distinct + codes))
        others_in_group = np.bincount(self.group)[self.group] - 1
        self.ties: Floats = np.bincount(cluster, others_in_group / 2).astype(np.float64)

    def ties_in_both(self, other: "Grouping") -> int:
        """Count the ties that are ties in `other` too."""
        both = np.sort((self.group * other.distinct + other.codes)[other.codes >= 0])
        # Each row ties with those between it and the first of its kind.
        return int((np.arange(len(both)) - both.searchsorted(both)).sum())


def own_cells(table: Table, rows: Ints, names: Sequence[str]) -> dict[str, pd.Series]:
    """Some rows of those of these columns that are the file's own, and hold one value a row."""
    found, positions = {}, table.positions[rows]
    for name in filter(table.columns[: table.width].__contains__, names):
        if name in table.frame:
            found[name] = table.frame[name].iloc[rows]
        elif name in table.unused:
            cells = table.unused[name].iloc[positions]
            with suppress(TypeError, NotImplementedError):
                codes, distinct = pd.factorize(cells)
                blank = [str(each).strip() in MissingCodes.usual for each in distinct]
                found[name] = cells.mask(np.append(blank, True).astype(bool)[codes])
    return found


class Sample:
    """The rows of a few clusters, in those of the named columns that are the file's own.

    Attributes
    ----------
    rows, cluster : array of int
        Each sampled row's place in the table, and its cluster.
    values : dict
        Each column's cells.
    columns : dict
        Each column's `Grouping`.
    possible_ties : array of float
        Each cluster's ties, if all its rows were alike.
    """

    def __init__(
        self, table: Table, rows: Ints, placing: Sequence[Labels], names: list[str]
    ) -> None:
        self.rows, self.cluster = _choose(rows, placing)
        self.values = own_cells(table, self.rows, names)
        self.columns = {name: self.grouped_by(values) for name, values in self.values.items()}
        sizes = np.bincount(self.cluster)
        self.possible_ties: Floats = sizes * (sizes - 1) / 2

    def grouped_by(self, values: Any) -> Grouping:
        """Group the rows by an array with a value for each, where None or NaN is missing."""
        return Grouping(self.cluster, _renumbered(values))

    def with_blanks(self, name: str) -> Grouping:
        """Group the rows by a column, taking a blank as one more value."""
        column = self.columns[name]
        return column if column.codes.min() >= 0 else self.grouped_by(column.codes)

    def identify_rows(self, first: Grouping, second: Grouping) -> bool:
        """Whether each of two columns repeats within clusters, and together they hardly ever do.

        They are held against chance, so that a duplicated row does not hide a panel, and a few
        coincidences in a small table do not make one.
        """
        by_chance = first.ties @ (second.ties / np.maximum(self.possible_ties, 1))
        if by_chance < _TIMES_FEWER:
            return False
        return bool(by_chance >= _TIMES_FEWER * (first.ties_in_both(second) + 1))


def _renumbered(values: Any) -> Ints:
    codes: Ints = pd.factorize(values)[0]
    return codes


def _choose(rows: Ints, placing: Sequence[Labels]) -> tuple[Ints, Ints]:
    """Narrow `rows` by pair, arm and cluster in turn. Give those left, and the cluster of each."""
    cluster = np.zeros(len(rows), dtype=np.intp)
    for labels in placing:
        cluster *= len(labels.names) + 1
        cluster += labels.codes[rows] + 1
        chosen = _spread_over(np.bincount(cluster))[cluster]
        rows, cluster = rows[chosen], _renumbered(cluster[chosen])
    sizes = np.bincount(cluster)[cluster]
    # The square root leaves both rows of about forty participants who have two.
    most = np.maximum(_LARGEST_WHOLE_CLUSTER, np.sqrt(80 * sizes))
    chosen = np.random.default_rng(0).random(len(rows)) * sizes < most
    return rows[chosen], _renumbered(cluster[chosen])


def _spread_over(sizes: Ints) -> Flags:
    """Choose groups from all over a table, with about the wanted number of rows between them."""
    present = np.flatnonzero(sizes)
    count = max(_FEWEST_CLUSTERS, round(_ROWS_WANTED / sizes[present].mean()))
    chosen = np.zeros(len(sizes), dtype=bool)
    chosen[present[np.linspace(0, len(present) - 1, count).round().astype(np.intp)]] = True
    return chosen
