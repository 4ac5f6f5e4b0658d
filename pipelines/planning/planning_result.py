"""What `simulate` and `power` return."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from paircal.pipelines.notes import Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.notebook import html_text, notes_html, table_html
from paircal.pipelines.output.saving.folder import write_files
from paircal.pipelines.output.text import planning_text
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.spreadsheet import as_csv
from paircal.pipelines.spec.spelling import shown_notes
from paircal.pipelines.spec.values import PathLike, as_path


def file_names(name: str) -> tuple[str, str]:
    """What a result named "simulation" or "power" is saved as."""
    return f"{name}.json", f"{name}.csv"


class PlanningResult:
    """The table of a simulation study or a power calculation. It prints as the command's does.

    Attributes
    ----------
    inputs : dict
        What it was computed from.
    notes : list of Note
    """

    def __init__(
        self,
        name: str,
        inputs: dict[str, Any],
        rows: list[Record],
        notes: list[Note],
        opening: str,
        cells: list[Cells],
        curve: Iterable[Record] = (),
    ) -> None:
        self._name = name
        self.inputs = inputs
        self._rows = rows
        self.notes = shown_notes(notes)
        self._opening = opening
        self._cells = cells
        self._curve = list(curve)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each scenario, analysis and method; or each design and analysis."""
        table = pd.DataFrame(self._rows)
        return table.astype({name: float for name in table if table[name].isna().all()})

    def to_json(self) -> str:
        """The inputs, table and notes as strict JSON."""
        notes = [asdict(note) for note in self.notes]
        content = {"format": 1, "inputs": self.inputs, self._name: self._rows, "notes": notes}
        return json.dumps(content, allow_nan=False, default=_plain)

    def save(self, folder: PathLike) -> Path:
        """Write simulation.json and simulation.csv, or power.json and power.csv.

        Parameters
        ----------
        folder : str or path

        Returns
        -------
        pathlib.Path
            The folder.
        """
        place = as_path(folder)
        contents = self.to_json().encode(), as_csv(self._rows)
        write_files(place, dict(zip(file_names(self._name), contents, strict=True)))
        return place

    def __repr__(self) -> str:
        return planning_text(self._opening, self._cells, self.notes)

    def _repr_html_(self) -> str:
        tables = "".join(map(table_html, self._cells))
        return f"<p>{html_text(self._opening)}</p>{tables}{notes_html(self.notes)}"


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else str(value)
