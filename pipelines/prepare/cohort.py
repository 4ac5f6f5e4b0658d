"""The one way in which rows are left out: step by step, each with a reason that the flow shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.arms import NO_ARM
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.results.tables import FlowStep


@dataclass(frozen=True)
class Step:
    """What the rows that pass have, as in "with a pair", and why any others were left out.

    `FlowStep` explains the kinds.
    """

    kind: Literal["rows", "start", "combined", "excluded", "measured"]
    name: str
    reason: str | None
    counts_people: bool = False
    ends_filtering: bool = False


@dataclass(frozen=True)
class RowGroups:
    """Rows sorted into groups, one for each pair, arm and cluster id. −1 is a missing id."""

    rows: Ints
    starts: Ints
    pair: Ints
    arm: Ints
    cluster: Ints

    @classmethod
    def of(cls, rows: Ints, pair: Ints, arm: Ints, cluster: Ints) -> "RowGroups":
        """Sort some rows of a table, given every row's ids."""
        key = ((4 * pair + arm + 5) * (int(cluster.max()) + 2) + cluster + 1)[rows]
        order = np.argsort(key, kind="stable")
        rows, starts = rows[order], np.flatnonzero(np.diff(key[order], prepend=-1))
        return cls(rows, starts, pair[rows[starts]], arm[rows[starts]], cluster[rows[starts]])

    def sums(self, by_row: Floats | Flags) -> Ints:
        """Add up, within each group, whole numbers given for every row of the table."""
        return np.add.reduceat(by_row[self.rows], self.starts, dtype=float).astype(np.intp)

    def rows_of(self, these: Flags, table_rows: int) -> Flags:
        """Mark the table's rows that are in these groups."""
        marked = np.zeros(table_rows, dtype=bool)
        marked[self.rows] = np.repeat(these, np.diff(self.starts, append=len(self.rows)))
        return marked

    def clusters(self, these: Flags) -> int:
        """Count clusters. Rows that only lack a pair or an arm are not a cluster of their own."""
        whole = (self.pair >= 0) & (self.arm != NO_ARM)
        if whole.all():
            return int(these.sum())
        strays = set(self.cluster[these & ~whole]) - set(self.cluster[whole]) - {-1}
        return int((these & whole).sum()) + len(strays)


@dataclass
class Cohort:
    """A table's rows with how many steps each has passed, and what to say about the rest.

    Attributes
    ----------
    imputation : array of int
        Each row's, from 0. It is −1 for a row that is in none.
    passed : array of int
        The first step is being in the data set at all, which the rows of other imputations are not.
    person, round : array of int or None
        Whose each row is, and at which round, where a participant has several that are analysed.
    earlier : list of FlowStep
        The steps by which the table's rows were chosen from the file's.
    notes, methods : list
        On those steps, with sentences for a methods section.
    uses, filtered_on : list of ColumnUse
        The columns that those steps read, whose own notes the reader should get. The latter are the
        conditions' columns of numbers, on the rows that were chosen.
    reasons, left_out : dict
        For each condition, any label that the user gave it, and where the rows that it lost are.
    covariate, cluster_covariate : str or None
        The column that holds the outcome at baseline: a participant's, or a cluster's mean.
    """

    imputation: Ints
    passed: NDArray[np.int8]
    steps: tuple[Step, ...] = (Step("start", "in the data", None),)
    person: Ints | None = None
    round: Ints | None = None
    earlier: list[FlowStep] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    uses: list[ColumnUse] = field(default_factory=list)
    filtered_on: list[ColumnUse] = field(default_factory=list)
    reasons: Mapping[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    covariate: str | None = None
    cluster_covariate: str | None = None

    @classmethod
    def of(cls, row_sets: list[Ints], table_rows: int) -> "Cohort":
        """Start from each imputation's rows."""
        imputation = np.full(table_rows, -1, dtype=np.intp)
        for number, rows in enumerate(row_sets):
            imputation[rows] = number
        return cls(imputation, (imputation >= 0).astype(np.int8))

    def by_imputation(self) -> list["Cohort"]:
        """Each imputation's own cohort, which can take further steps without changing this one."""
        numbers = range(int(self.imputation.max()) + 1)
        return [replace(self, passed=self.passed * (self.imputation == n)) for n in numbers]

    def chosen(self, flow: list[FlowStep]) -> "Cohort":
        """Start again on a table of only the rows that are kept, after this `flow`."""
        kept = self.kept
        return replace(
            self,
            imputation=self.imputation[kept],
            passed=np.ones(int(kept.sum()), dtype=np.int8),
            steps=(Step("start", "chosen", None, self.person is not None),),
            person=None if self.person is None else self.person[kept],
            round=None if self.round is None else self.round[kept],
            earlier=flow,
        )

    @property
    def kept(self) -> Flags:
        """The rows that have passed every step."""
        return np.asarray(self.passed == len(self.steps))

    def described(self, these: Flags) -> Flags:
        """Those of these rows that notes describe, which are the first imputation's."""
        return np.asarray(these & (self.imputation == 0))

    def count(self, these: Flags) -> int:
        """Count rows for a note, or participants once the rows have been combined."""
        return int(self.once(self.described(these)).sum())

    def keep(self, these: Flags, name: str, reason: str, always: bool = False) -> None:
        """Leave out all but `these`. A step that loses no row is shown only if `always`."""
        kept = self.kept
        loses = bool((kept & ~these).any())
        if loses or always:
            step = Step("excluded", name, reason if loses else None, self.person is not None)
            self.passed, self.steps = self.passed + (kept & these), (*self.steps, step)

    def measured(self, observed: Flags) -> None:
        """End the flow with the rows that have an outcome."""
        self.keep(observed, "with an outcome", "the outcome is missing", always=True)
        self.steps = (*self.steps[:-1], replace(self.steps[-1], kind="measured"))

    def of_rows(self) -> None:
        """Say in the flow that it starts by counting rows, which need not be participants."""
        self.steps = (Step("rows", "rows in the data", None), *self.steps[1:])

    def filtered(self) -> None:
        """Say that each row that has passed the last step is taken as one participant."""
        self.steps = (*self.steps[:-1], replace(self.steps[-1], ends_filtering=True))

    def combined(self, person: Ints | None, standing: Flags, name: str, reason: str) -> None:
        """Keep the rows that stand for participants. From here on each `person` counts once."""
        rows = self.kept & standing
        if person is not None and np.bincount(person[rows]).max(initial=0) <= 1:
            person = None
        loses = person is not None or (rows != self.kept).any()
        step = Step("combined", name, reason if loses else None, person is not None)
        self.passed, self.steps, self.person = self.passed + rows, (*self.steps, step), person

    def once(self, these: Flags) -> Flags:
        """These rows, but of each participant's only that at the earliest round."""
        if self.person is None:
            return these
        rows, first = np.flatnonzero(these), np.zeros_like(these)
        if self.round is not None:
            rows = rows[np.argsort(self.round[rows], kind="stable")]
        first[rows[np.unique(self.person[rows], return_index=True)[1]]] = True
        return first

    def flow(self, groups: RowGroups, participants: Floats) -> list[FlowStep]:
        """The counts after each step. `participants` is how many each row stands for."""
        flow, filtered = [], any(step.rows_are_participants for step in self.earlier)
        for number, step in enumerate(self.steps):
            if number == 0 or step.reason:
                left = self.passed > number
                counted = self.once(left) if step.counts_people else left
                these, people = groups.sums(left) > 0, groups.sums(participants * counted)
                control, intervention = groups.arm == 0, groups.arm == 1
                counts = {
                    "pairs": len(np.unique(groups.pair[these & (groups.pair >= 0)])),
                    "clusters": groups.clusters(these),
                    "participants": int(people.sum()),
                    "clusters_control": groups.clusters(these & control),
                    "participants_control": int(people[control].sum()),
                    "clusters_intervention": groups.clusters(these & intervention),
                    "participants_intervention": int(people[intervention].sum()),
                }
            filtered = filtered or step.ends_filtering
            flow.append(
                FlowStep(
                    step=step.name,
                    reason=step.reason,
                    kind=step.kind,
                    rows_are_participants=filtered,
                    **counts,
                )
            )
        return [*self.earlier, *flow[1:]] if self.earlier else flow
