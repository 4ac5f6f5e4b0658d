"""What forming pairs and randomizing both give: a data frame, and what there is to say about it."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from paircal.pipelines.notes import Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.text import planning_text
from paircal.pipelines.spec.spelling import shown_notes


@dataclass(frozen=True)
class Listing:
    """The clusters with their new columns. `facts` holds plain values, for JSON."""

    frame: pd.DataFrame
    headline: str
    tables: list[Cells]
    facts: dict[str, Any]
    notes: list[Note]

    def to_dict(self) -> dict[str, Any]:
        """The facts and notes."""
        return self.facts | {"notes": [asdict(note) for note in shown_notes(self.notes)]}

    def __str__(self) -> str:
        return planning_text(self.headline, self.tables, shown_notes(self.notes))
