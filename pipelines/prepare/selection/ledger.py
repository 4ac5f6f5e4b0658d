"""The running record of a selection: the rows still kept, and what to say about the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from paircal.models.support.arrays import Flags, Ints
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.cohort import Cohort, OriginalIds
from paircal.pipelines.reading.column_notes import ColumnUse


@dataclass
class Ledger:
    """One cohort of all the imputations' rows, with notes, and sentences for a methods section.

    `imputation` numbers each row's from 0, and is −1 for a row that is in none. `uses` has the
    columns whose own notes the reader should get. `reasons` has the user's labels for conditions.
    """

    cohort: Cohort
    imputation: Ints
    notes: list[Note]
    methods: list[str] = field(default_factory=list)
    uses: list[ColumnUse] = field(default_factory=list)
    reasons: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, row_sets: list[Ints], table_rows: int, notes: list[Note]) -> "Ledger":
        """Start from each imputation's rows."""
        imputation = np.full(table_rows, -1, dtype=np.intp)
        for number, rows in enumerate(row_sets):
            imputation[rows] = number
        return cls(Cohort.of(np.concatenate(row_sets), table_rows), imputation, notes)

    @property
    def kept(self) -> Flags:
        """The rows that have passed every step so far."""
        return self.cohort.kept

    def keep(self, these: Flags, name: str, reason: str, always: bool = False) -> None:
        """Take a step, as `Cohort.keep` does."""
        self.cohort = self.cohort.keep(these, name, reason, always)

    def described(self, these: Flags) -> Flags:
        """Those of these rows that notes describe, which are the first imputation's."""
        return np.asarray(these & (self.imputation == 0))

    def count(self, these: Flags) -> int:
        """Count rows for a note, or participants once the rows have been combined."""
        return int(self.cohort.once(self.described(these)).sum())

    def cohorts(self, original_ids: OriginalIds) -> list[Cohort]:
        """Each imputation's own cohort."""
        return [
            replace(
                self.cohort,
                passed=self.cohort.passed * (self.imputation == n),
                original_ids=original_ids,
            )
            for n in range(int(self.imputation.max()) + 1)
        ]
