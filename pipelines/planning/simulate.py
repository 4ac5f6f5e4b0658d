"""A whole simulation study."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.errors import InputError
from paircal.models.simulation.generator import true_effect
from paircal.models.simulation.performance import MEASURES, performance
from paircal.pipelines.analysis.progress import progress_bar
from paircal.pipelines.notes import Note, within
from paircal.pipelines.options import check_whole
from paircal.pipelines.planning.checkpoint import Checkpoint
from paircal.pipelines.planning.replicates import row_estimand
from paircal.pipelines.planning.result import PlanningResult
from paircal.pipelines.planning.study import Cell, Study, read_study
from paircal.pipelines.planning.workers import Batch, on_cluster, on_cores
from paircal.pipelines.results.display import Cells
from paircal.pipelines.results.numbers import ABSENT, Rounding
from paircal.pipelines.results.tables import Row, plain
from paircal.pipelines.saving.folder import PathLike, as_path, check_writable
from paircal.pipelines.toml_files import read_toml

_BATCH = 25


def simulate(
    scenario: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    **keys: Any,
) -> PlanningResult:
    """Measure each method's bias, coverage, rejection rate and variance on synthetic trials.

    Parameters
    ----------
    scenario : str or path, optional
        A TOML file.
    workers : int, optional
        Processes on this machine; by default one a core. The numbers do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, to run there instead.
    checkpoint : str or path, optional
        Where finished replicates are kept until the study ends, so that it can resume. By
        default beside the scenario file, and nowhere if there is none.
    out : str or path, optional
        A folder to save the table in.
    progress : bool, default True
    **keys
        The scenario's keys, in place of the file's. A list makes a cell for each value.

    Returns
    -------
    PlanningResult
    """
    file = None if scenario is None else as_path(scenario)
    table = read_toml(file) if file else {}
    with within(file.name) if file else nullcontext():
        study = read_study(
            {k: v for k, v in table.items() if k.replace("-", "_") not in keys} | keys
        )
    if workers is not None and check_whole("workers", workers, 1, 1024) and scheduler:
        raise InputError("Give --workers for this machine or --scheduler for a cluster, not both.")
    if out is not None:
        check_writable(out)
    beside = file.with_name(f"{file.name}.progress") if file else None
    kept = Checkpoint(beside if checkpoint is None else as_path(checkpoint))
    whole = False
    try:
        result = _summarise(study, _run(study, kept, workers, scheduler, progress))
        if out is not None:
            result.save(out)
        whole = True
    finally:
        kept.close(whole)
    return result


def _run(
    study: Study, kept: Checkpoint, workers: int | None, scheduler: str | None, progress: bool
) -> list[Floats]:
    starts = range(0, study.replicates, _BATCH)
    by_cell = [
        [Batch(cell, at, min(_BATCH, study.replicates - at)) for at in starts]
        for cell in study.cells
    ]
    batches = list(dict.fromkeys(batch for group in by_cell for batch in group))
    finished = {batch: results for batch in batches if (results := kept.get(batch)) is not None}
    waiting = [batch for batch in batches if batch not in finished]
    done, total = (sum(batch.count for batch in group) for group in (finished, batches))
    label = (
        f"Resuming after {done:,} of {total:,} trials" if done else f"Simulating {total:,} trials"
    )
    with progress_bar(label, progress) as watcher:
        for batch, results in (
            on_cluster(waiting, scheduler) if scheduler else on_cores(waiting, workers)
        ):
            kept.add(batch, results)
            finished[batch] = results
            watcher(done := done + batch.count, total)
    return [np.concatenate([finished[batch] for batch in group]) for group in by_cell]


def _summarise(study: Study, results: list[Floats]) -> PlanningResult:
    rows, tables, notes = [], [], list(study.notes)
    for cell, varied, replicates in zip(study.cells, study.varied, results, strict=True):
        own = [varied | row for row in _cell_rows(cell, replicates)]
        rows += own
        title = ", ".join(f"{key} = {value}" for key, value in varied.items())
        tables.append(_cells(f"{title}{'; ' * bool(title)}true effect {own[0]['truth']:.4g}", own))
    if any(row["failed"] for row in rows):
        message = (
            "A failed replicate was refused, or gave that row no interval or p-value. The other "
            "figures leave it out, so they flatter a row that often fails."
        )
        notes.append(Note("failed_replicates", message))
    if any(row["scale"] != "difference" for row in rows):
        message = (
            "A ratio's truth and bias are on the log scale. Two-level rows are judged on the "
            "difference."
        )
        notes.append(Note("log_scale", message))
    opening = (
        f"{study.replicates:,} synthetic trials for each table, with Monte Carlo errors in "
        "brackets. The variance ratio compares a row's estimates with the crude mean's. Where "
        "the true effect is 0, rejections are errors; elsewhere they are power."
    )
    return PlanningResult("simulation", study.keys, rows, notes, opening, tables)


def _cell_rows(cell: Cell, replicates: Floats) -> list[Row]:
    rows, settings = [], cell.settings
    for at, (analysis, method) in enumerate(cell.rows):
        estimand = row_estimand(cell, method)
        truth = true_effect(cell.scenario, estimand)
        reference = replicates[:, 0] if estimand.scale == settings.scale else None
        found = performance(replicates[:, at], truth, settings.level, reference)
        names = {"analysis": analysis, "method": method, "scale": estimand.scale, "truth": truth}
        rows.append(names | {name: plain(value) for name, value in found.items()})
    return rows


def _cells(title: str, rows: list[Row]) -> Cells:
    def cell(row: Row, name: str) -> str:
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
    return Cells(
        title[0].upper() + title[1:] if title.startswith("true") else title, header, body, 2
    )
