"""A whole simulation study."""

import numpy as np

from paircal.models.planning.generator import true_effect
from paircal.models.planning.performance import MEASURES, performance
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.scales import SCALES
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.saving.folder import check_destination
from paircal.pipelines.planning.checkpoint import Checkpoint
from paircal.pipelines.planning.planning_result import PlanningResult, file_names
from paircal.pipelines.planning.replicates import method_estimand
from paircal.pipelines.planning.scenario_grid import Cell, Grid
from paircal.pipelines.planning.workers import Batch, on_cluster, on_cores
from paircal.pipelines.progress import progress_bar
from paircal.pipelines.results.entries import Record, plain
from paircal.pipelines.results.numbers import ABSENT, Rounding
from paircal.pipelines.spec.planning_options import Running
from paircal.pipelines.spec.values import PathLike, as_path

_BATCH = 25


def run_grid(
    grid: Grid, running: Running, checkpoint: PathLike | None, out: PathLike | None, progress: bool
) -> PlanningResult:
    """Run every cell, resuming from the checkpoint, and save the table if there is a folder."""
    if running.workers and running.scheduler:
        raise InputError(
            f"Give {mention('workers')} for this machine or {mention('scheduler')} for a cluster, "
            "not both."
        )
    if out is not None:
        check_destination(out, file_names("simulation"))
    kept = Checkpoint(None if checkpoint is None else as_path(checkpoint))
    whole = False
    try:
        result = _summarise(grid, _run(grid, kept, running.workers, running.scheduler, progress))
        if out is not None:
            result.save(out)
        whole = True
    finally:
        kept.close(whole)
    return result


def _run(
    grid: Grid, kept: Checkpoint, workers: int | None, scheduler: str | None, progress: bool
) -> list[Floats]:
    starts = range(0, grid.replicates, _BATCH)
    by_cell = [
        [Batch(cell, at, min(_BATCH, grid.replicates - at)) for at in starts] for cell in grid.cells
    ]
    batches = list(dict.fromkeys(batch for group in by_cell for batch in group))
    finished = {batch: results for batch in batches if (results := kept.get(batch)) is not None}
    waiting = [batch for batch in batches if batch not in finished]
    done, total = (sum(batch.count for batch in group) for group in (finished, batches))
    label = (
        f"Resuming after {done:,} of {total:,} trials" if done else f"Simulating {total:,} trials"
    )
    with progress_bar(label, progress) as bar:
        for batch, results in (
            on_cluster(waiting, scheduler) if scheduler else on_cores(waiting, workers)
        ):
            kept.add(batch, results)
            finished[batch] = results
            done += batch.count
            bar.update(done, total)
    return [np.concatenate([finished[batch] for batch in group]) for group in by_cell]


def _summarise(grid: Grid, results: list[Floats]) -> PlanningResult:
    rows, tables, notes = [], [], list(grid.notes)
    for cell, varied, replicates in zip(grid.cells, grid.varied, results, strict=True):
        own = [varied | row for row in _cell_rows(cell, replicates)]
        rows += own
        values = ", ".join(f"{key} = {value}" for key, value in varied.items())
        label = f"{values}; true effect" if varied else "True effect"
        tables.append(_cells(f"{label} {own[0]['truth']:.4g}", own))
    if any(row["failed"] for row in rows):
        message = (
            "A failed replicate was refused, or gave that method no interval or p-value. The other "
            "figures leave it out, so they flatter a method that often fails."
        )
        notes.append(Kind.failed_replicates.note(message))
    if any(SCALES[row["scale"]].is_ratio for row in rows):
        notes.append(Kind.log_scale.note("A ratio's truth and bias are on the log scale."))
    opening = (
        f"{grid.replicates:,} synthetic trials for each table, with Monte Carlo errors in "
        "brackets. The variance ratio compares a method's estimates with the crude mean's. Where "
        "the true effect is 0, rejections are errors; elsewhere they are power."
    )
    return PlanningResult("simulation", grid.keys, rows, notes, opening, tables)


def _cell_rows(cell: Cell, replicates: Floats) -> list[Record]:
    rows, settings = [], cell.settings
    for at, (analysis, method) in enumerate(cell.reported):
        estimand = method_estimand(cell, method)
        truth = true_effect(cell.scenario, estimand)
        reference = replicates[:, 0] if estimand.scale == settings.estimand.scale else None
        found = performance(replicates[:, at], truth, settings.level, reference)
        scale = estimand.scale.name
        names = {"analysis": analysis, "method": method, "scale": scale, "truth": truth}
        rows.append(names | {name: plain(value) for name, value in found.items()})
    return rows


def _cells(title: str, rows: list[Record]) -> Cells:
    def cell(row: Record, name: str) -> str:
        value, error = row[name], row[f"{name}_mcse"]
        if value is None or error is None:
            return ABSENT
        if name in ("coverage", "rejection"):
            return f"{100 * value:.1f} ({100 * error:.1f})"
        shown = Rounding.like(5 * error) if name == "bias" else Rounding(2)
        return f"{shown(value)} ({shown(error)})"

    header = ["analysis", "method", "bias", "coverage %", "rejection %", "variance ratio", "failed"]
    body = [
        [
            row["analysis"],
            row["method"],
            *(cell(row, name) for name in MEASURES[:4]),
            str(row["failed"]),
        ]
        for row in rows
    ]
    return Cells(title, header, body, 2)
