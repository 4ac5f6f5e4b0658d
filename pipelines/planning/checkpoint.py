"""Finished batches of a study, kept in a file so that an interrupted one resumes."""

import hashlib
import json
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.output.saving.folder import write_errors
from paircal.pipelines.planning.workers import Batch

_HEADER = b"paircal simulation in progress\n"


class Checkpoint:
    """One line a batch, under a hash of all that decides its numbers.

    A batch from another scenario, seed or version has another hash, and so is never reused.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._versions = [version("paircal"), np.__version__]
        self._kept: dict[str, Floats] = {}
        if path is None:
            return
        with write_errors(path), path.open("a+b") as file:
            file.seek(0)
            start = file.read(len(_HEADER))
            if start not in (b"", _HEADER):
                raise InputError(
                    f"{path} is not a paircal checkpoint. Name another with "
                    f"{mention('checkpoint')}."
                )
            for line in file:
                # A line that was cut short does not parse, and its batch is run again.
                with suppress(ValueError):
                    key, values = json.loads(line)
                    self._kept[key] = np.array(values, dtype=float)
            file.write(b"\n" if start else _HEADER)

    def _key(self, batch: Batch) -> str:
        return hashlib.sha256(repr((batch, self._versions)).encode()).hexdigest()

    def get(self, batch: Batch) -> Floats | None:
        """A batch's results, if an earlier run finished it."""
        return self._kept.get(self._key(batch))

    def add(self, batch: Batch, results: Floats) -> None:
        """Keep a finished batch."""
        self._kept[self._key(batch)] = results
        if self._path:
            with write_errors(self._path), self._path.open("a") as file:
                file.write(json.dumps([self._key(batch), results.tolist()]) + "\n")

    def close(self, whole: bool) -> None:
        """Delete the file if the study is whole, or if there is nothing to resume from."""
        if self._path and (whole or not self._kept):
            self._path.unlink(missing_ok=True)
