"""Finished batches of a study, kept by joblib in a folder so that an interrupted one resumes."""

from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from shutil import rmtree

import numpy as np
from joblib import Memory

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.output.saving.folder import write_errors
from paircal.pipelines.planning.workers import Batch


def _kept(key: str, results: Floats | None) -> Floats | None:
    return results


class Checkpoint:
    """A batch from another scenario, seed or version has another key, and so is never reused."""

    def __init__(self, folder: Path | None) -> None:
        if folder and folder.is_file():
            raise InputError(
                f"{folder} is a file, and progress is kept in a folder. Delete it, or name another "
                f"with {mention('checkpoint')}."
            )
        self._own, self._used = folder and folder / "paircal-batches", False
        self._versions = version("paircal"), np.__version__
        with write_errors(folder or Path()):
            self._kept = Memory(self._own, verbose=0).cache(_kept, ignore=["results"])

    def get(self, batch: Batch) -> Floats | None:
        """A batch's results, if an earlier run finished it."""
        key = repr((batch, self._versions))
        if not self._kept.check_call_in_cache(key, None):
            return None
        self._used = True
        results: Floats | None = self._kept(key, None)
        return results

    def add(self, batch: Batch, results: Floats) -> None:
        """Keep a finished batch."""
        self._used = True
        self._kept.call(repr((batch, self._versions)), results)

    def close(self, whole: bool) -> None:
        """Delete them if the study is whole, or if there is nothing to resume from."""
        if self._own and (whole or not self._used):
            rmtree(self._own, ignore_errors=True)
            with suppress(OSError):
                self._own.parent.rmdir()
