"""The one way in which rows are left out: step by step, each with a reason that the flow shows."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from paircal.models.support.arrays import Flags, Floats, Ints
from paircal.pipelines.prepare.arms import NO_ARM, OTHER_ARM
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
class OriginalIds:
    """Every row's ids and trials, kept for the flow when the rows that were left out are blanked.

    The ids have a numbering of their own, with −1 for missing.
    """

    pair: Ints
    arm: Ints
    cluster: Ints | None
    trials: Floats | None

    def completed(
        self, kept: Flags, pair: Ints, arm: Ints, cluster: Ints
    ) -> tuple[Ints, Ints, Ints]:
        """Extend the ids of the `kept` rows to all. An id that none of them has gets a new code."""

        def extended(known: Ints, own: Ints, unseen: int | None = None) -> Ints:
            new = np.arange(int(own.max()) + 2) + int(known.max()) + 1
            recode = new if unseen is None else np.full_like(new, unseen)
            recode[own[kept]], recode[-1] = known[kept], -1
            return np.where(kept, known, recode[own])

        clusters = cluster if self.cluster is None else extended(cluster, self.cluster)
        return extended(pair, self.pair), extended(arm, self.arm, OTHER_ARM), clusters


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


@dataclass(frozen=True)
class Cohort:
    """A table's rows with how many steps each has passed. No row moves, so each keeps its number.

    The first step is being in the data set at all, which the rows of other imputations are not.
    `person` says whose each row is, where one participant can have several that are analysed.
    """

    passed: NDArray[np.int8]
    steps: tuple[Step, ...] = (Step("start", "in the data", None),)
    person: Ints | None = None
    original_ids: OriginalIds | None = None

    @classmethod
    def of(cls, rows: Ints, table_rows: int) -> "Cohort":
        """Start from these rows of a table."""
        passed = np.zeros(table_rows, dtype=np.int8)
        passed[rows] = 1
        return cls(passed)

    @property
    def kept(self) -> Flags:
        """The rows that have passed every step."""
        return np.asarray(self.passed == len(self.steps))

    def keep(self, these: Flags, name: str, reason: str, always: bool = False) -> "Cohort":
        """Leave out all but `these`. A step that loses no row is shown only if `always`."""
        kept = self.kept
        loses = bool((kept & ~these).any())
        if not (loses or always):
            return self
        step = Step("excluded", name, reason if loses else None, self.person is not None)
        return replace(self, passed=self.passed + (kept & these), steps=(*self.steps, step))

    def measured(self, observed: Flags) -> "Cohort":
        """End the flow with the rows that have an outcome."""
        cohort = self.keep(observed, "with an outcome", "the outcome is missing", always=True)
        *earlier, last = cohort.steps
        return replace(cohort, steps=(*earlier, replace(last, kind="measured")))

    def of_rows(self) -> "Cohort":
        """Say in the flow that it starts by counting rows, which need not be participants."""
        return replace(self, steps=(Step("rows", "rows in the data", None), *self.steps[1:]))

    def filtered(self) -> "Cohort":
        """Say that each row that has passed the last step is taken as one participant."""
        *earlier, last = self.steps
        return replace(self, steps=(*earlier, replace(last, ends_filtering=True)))

    def combined(self, person: Ints | None, standing: Flags, name: str, reason: str) -> "Cohort":
        """Keep the rows that stand for participants. From here on each `person` counts once."""
        rows = self.kept & standing
        if person is not None and np.bincount(person[rows]).max(initial=0) <= 1:
            person = None
        step = Step(
            "combined",
            name,
            reason if person is not None or (rows != self.kept).any() else None,
            person is not None,
        )
        return replace(self, passed=self.passed + rows, steps=(*self.steps, step), person=person)

    def once(self, these: Flags) -> Flags:
        """These rows, but only the first of each participant's."""
        if self.person is None:
            return these
        rows, first = np.flatnonzero(these), np.zeros_like(these)
        first[rows[np.unique(self.person[rows], return_index=True)[1]]] = True
        return first

    def flow(self, groups: RowGroups, participants: Floats) -> list[FlowStep]:
        """The counts after each step. `participants` is how many each row stands for."""
        flow, filtered = [], False
        if self.original_ids and self.original_ids.trials is not None:
            participants = self.original_ids.trials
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
        return flow
