"""Make participants of rows. One row stands for each, and draws its columns from the others."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.models.support.errors import InputError
from paircal.pipelines.prepare.selection.filters import leaving_out
from paircal.pipelines.prepare.selection.raw_values import comparable, first_rows, together
from paircal.pipelines.prepare.selection.rounds import Rounds
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.reading.table import Table
from paircal.pipelines.wording import plural

# The rows that show a fault, and its message for one of them.
Fault = tuple[Flags, Callable[[int], str]]


def groups_of(ids: Mapping[str, Ints]) -> Ints:
    """Each row's pair or stratum. An unmatched trial is all one."""
    return ids.get("pair", ids.get("stratum", np.zeros_like(ids["arm"])))


def clusters_of(ids: Mapping[str, Ints]) -> Ints:
    """Number the clusters, given each row's pair, arm and perhaps cluster id."""
    if "cluster" not in ids:
        return together(groups_of(ids), ids["arm"])
    within_pair = together(groups_of(ids), ids["cluster"])
    # The id alone also places rows that have no pair, but will do only if no two pairs share one.
    paired = np.count_nonzero(np.bincount(ids["cluster"][within_pair >= 0]))
    return within_pair if within_pair.max() + 1 > paired else ids["cluster"]


@dataclass(frozen=True)
class Participants:
    """Whose each row is.

    Attributes
    ----------
    person : array of int
        Each row's participant, or −1. In each imputation a participant has another number.
    afresh : bool
        Whether the ids start again in each cluster.
    place : tuple of str
        The columns that say which cluster a row is in.
    """

    table: Table
    columns: tuple[str, ...]
    rounds: Rounds
    named: Flags
    person: Ints
    afresh: bool
    place: tuple[str, ...]

    @classmethod
    def of(
        cls,
        table: Table,
        columns: tuple[str, ...],
        rounds: Rounds,
        ids: Ints,
        cluster: Ints,
        place: tuple[str, ...],
    ) -> "Participants":
        """Tell the participants apart. Ids that mostly recur at one time are a cluster's own."""
        visit = together(ids, rounds.codes)
        placed = together(visit, cluster)
        distinct = visit[first_rows(placed, placed >= 0) == np.arange(table.rows)]
        afresh = bool(2 * (np.bincount(distinct)[distinct] > 1).sum() > len(distinct))
        person = together(ids, cluster) if afresh else ids
        return cls(table, columns, rounds, ids >= 0, person, afresh, place)

    @property
    def id_words(self) -> str:
        """The column or columns of ids, for a message."""
        return quoted(self.columns)

    @property
    def any_id_words(self) -> str:
        """The same, for a message on rows that lack any of them."""
        return " or ".join(quoted([name]) for name in self.columns)

    def row(self, these: Flags) -> Ints:
        """For every row, its participant's first among `these`, or −1."""
        return first_rows(self.person, these)

    def having(self, these: Flags) -> Flags:
        """All the rows of the participants who have one of these. A row that is no one's stays."""
        return np.asarray(these | (self.row(these) >= 0))

    def standing(self) -> Flags:
        """The rows at the analysed rounds, and the first row of anyone who has none there."""
        known, analysed = self.person >= 0, self.rounds.analysed
        first = self.row(known) == np.arange(self.table.rows)
        return np.asarray(known & (analysed | (first & (self.row(analysed) < 0))))

    def are_clusters(self, cluster: Ints, these: Flags) -> bool:
        """Whether, in these rows, each id is a whole cluster's."""
        first = first_rows(cluster, these)
        return bool((self.person == self.person[first])[these & (first >= 0)].all())

    def only_value(self, column: str) -> Ints | None:
        """Where each participant's value is, unless someone has two different ones."""
        values = comparable(self.table, column)
        present = ~np.isnan(values)
        rows = self.row(present)
        return None if (present & (rows >= 0) & (values != values[rows])).any() else rows

    def faults(self, ids: Mapping[str, Ints], names: Mapping[str, str]) -> list[Fault]:
        """What keeps rows from being combined. `ids` and `names` have the arm, pair and cluster."""
        faults: list[Fault] = [(self.named & (self.person < 0), self._unplaced)]
        for role, codes in ids.items():
            first = self.row(codes >= 0)
            differs = (codes >= 0) & (first >= 0) & (codes != codes[first])
            faults.append((differs, partial(self._in_two, role, names[role], first)))
        return [fault for fault in faults if fault[0].any()]

    def who(self, row: int) -> str:
        """A row's participant, for a message."""
        return f"{quoted([self.table.cell(row, name) for name in self.columns])} of {self.id_words}"

    def leaving_out(self, row: int) -> str:
        """A sentence on how to leave out a row's participant."""
        columns = list(dict.fromkeys([*self.columns, *(self.place if self.afresh else ())]))
        option = leaving_out(self.table, columns, np.array([row]))
        return f"To leave this participant out, add {option}."

    def _unplaced(self, row: int) -> str:
        return (
            f"The ids in {self.id_words} start again in each cluster, and {self.table.where(row)} "
            "does not say which cluster it is in. Fill that in."
        )

    def _in_two(self, role: str, column: str, first: Ints, row: int) -> str:
        table = self.table
        one, other = (
            f"{quoted([table.cell(at, column)])} in {table.where(at)}" for at in (first[row], row)
        )
        return (
            f"Participant {self.who(row)} is in two {plural(role)}: '{column}' is {one} and "
            f"{other}. Give the {role} as randomized in every row, or give different people "
            f"different ids. {self.leaving_out(row)}"
        )


def refuse_faults(faults: Iterable[Fault], these: Flags) -> None:
    """Raise for the first fault that shows in these rows."""
    for rows, message in faults:
        if (wrong := rows & these).any():
            raise InputError(message(int(wrong.argmax())))
