"""Running batches of replicates on this machine's cores, or on a Dask cluster."""

import gc
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from importlib.metadata import version

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.planning.replicates import run_replicates
from paircal.pipelines.planning.scenario_grid import Cell

_CONNECT_SECONDS = 10
_WAIT_SECONDS = 60


@dataclass(frozen=True)
class Batch:
    """Consecutive replicates of one cell."""

    cell: Cell
    first: int
    count: int


def _run(batch: Batch, expected_version: str) -> tuple[Batch, Floats]:
    if version("paircal") != expected_version:
        raise InputError(
            f"A worker has paircal {version('paircal')} and this machine {expected_version}. "
            "Install the same on both."
        )
    return batch, run_replicates(batch.cell, batch.first, batch.count)


def on_cores(batches: list[Batch], workers: int | None) -> Iterator[tuple[Batch, Floats]]:
    """Yield batches as they finish. None uses every core."""
    # joblib's workers, unlike the standard library's, need no `__main__` guard in a script.
    from joblib import Parallel, delayed

    pool = Parallel(workers or -1, return_as="generator_unordered", batch_size=1)
    yield from pool(delayed(_run)(batch, version("paircal")) for batch in batches)


def on_cluster(batches: list[Batch], address: str) -> Iterator[tuple[Batch, Floats]]:
    """Yield batches as they finish. The scheduler gives a lost worker's batches to the others."""
    # joblib 1.6's Dask backend waits for ever if a batch keeps killing its workers, and runs the
    # batches on this machine if the cluster has one core.
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            f'{mention("scheduler")} needs Dask: pip install "dask[distributed]"'
        ) from None
    failure = None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        failure = str(error)
    if failure is not None:
        # A half-built client deadlocks the next one if it is collected while that is starting.
        gc.collect()
        raise InputError(f"No Dask scheduler answers at {address}: {failure}")
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start one with: dask worker {address}"
            ) from None
        futures = client.map(_run, batches, expected_version=version("paircal"), pure=False)
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except (KilledWorker, CancelledError, OSError) as error:
            raise InputError(
                f"The cluster failed ({type(error).__name__}). Run the same command to resume."
            ) from None
