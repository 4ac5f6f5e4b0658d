"""Where the methods put what they find, and the step from there to a `Result`."""

import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import Any

from paircal.models.differences import PairDifferences
from paircal.pipelines.notes import Note
from paircal.pipelines.options import Settings
from paircal.pipelines.results import tables
from paircal.pipelines.results.headline import headline
from paircal.pipelines.results.result import FORMAT, Result

_DESIGN_KEYS = (
    "pairs clusters participants outcomes icc outcome family exposure control intervention "
    "covariates imputations"
)


@cache
def _versions(sampled: bool) -> dict[str, str]:
    names = [
        "paircal",
        "numpy",
        "scipy",
        "pandas",
        *(["pymc", "pytensor", "arviz"] if sampled else []),
    ]
    return {"python": platform.python_version()} | {name: version(name) for name in names}


class Findings:
    """The growing tables, notes and posteriors of one run."""

    def __init__(self, settings: Settings, source: dict[str, Any], options: dict[str, Any]) -> None:
        self.settings = settings
        self.source = source
        self.options = options
        self.design: dict[str, Any] = dict.fromkeys(_DESIGN_KEYS.split())
        self.tables: dict[str, list[tables.Row]] = {name: [] for name in tables.COLUMNS}
        self.notes: list[Note] = []
        self.cautions: dict[tuple[str, str], list[str]] = {}
        self.differences: dict[str, PairDifferences] = {}
        self.posteriors: dict[str, Any] = {}
        self.primary: tables.Row = {}
        self.crude: tables.Row | None = None
        self.conclusion: dict[str, Any] | None = None

    def add(self, table: str, **values: Any) -> None:
        """Add one row."""
        self.tables[table].append(tables.row(table, **values))

    def extend(self, table: str, **columns: Any) -> None:
        """Add rows from arrays."""
        self.tables[table] += tables.rows(table, **columns)

    def note(self, code: str, message: str, row: tuple[str, str] | None = None) -> None:
        """Add a note, once. `row` is an analysis and method to flag with it."""
        if Note(code, message) not in self.notes:
            self.notes.append(Note(code, message))
        if row:
            self.cautions.setdefault(row, []).append(code)

    def note_if_ratio(self, option: str) -> None:
        """Say that an option is a difference, where the user may have meant it as a ratio."""
        if self.settings.estimand.logarithmic:
            message = (
                f"{option} was read as a difference, where 0 is no effect, and not as a ratio."
            )
            self.note("read_as_difference", message)

    def result(self, command: str) -> Result:
        """Close the run."""
        settings = self.settings
        estimand = asdict(settings.estimand) | {"level": settings.level}
        if self.primary["analysis"] == "pooled":
            estimand["contrast"] = settings.contrast
        for row in self.tables["estimates"]:
            codes = dict.fromkeys(self.cautions.get((row["analysis"], row["method"]), ()))
            row["caution"] = " ".join(codes) or None
        design = {name: tables.plain(value) for name, value in self.design.items()}
        content = {
            "format": FORMAT,
            "headline": headline(design, estimand, self.primary),
            "estimand": estimand,
            "primary": self.primary,
            "crude": self.crude,
            "design": design,
            **self.tables,
            "conclusion": self.conclusion,
            "notes": [asdict(note) for note in self.notes],
            "run": {
                "command": command,
                "options": self.options,
                "data": self.source,
                "versions": dict(_versions(bool(self.posteriors))),
            },
        }
        return Result(content, self.differences, self.posteriors)
