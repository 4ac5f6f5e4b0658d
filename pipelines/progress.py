"""Signs that long work is under way, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from paircal.pipelines.wording import printable


def announce(message: str) -> None:
    """Say what is starting. This is for work that holds the GIL, under which no bar could move."""
    print(printable(message), file=sys.stderr, flush=True)


class Bar:
    """One line of progress. It pulses until it is first updated."""

    def __init__(self, progress: Progress, label: str) -> None:
        self._progress, self._label = progress, f"{printable(label):<40}"
        self._task = progress.add_task(self._label, total=None)

    def compiling(self) -> None:
        """Say why nothing moves yet."""
        self._progress.update(self._task, description=f"{'Compiling the model':<40}")

    def update(self, done: int, total: int) -> None:
        """Show how much of the work is done. With a total of 0, it goes on pulsing."""
        counts: dict[str, Any] = {"completed": done, "total": total} if total else {}
        self._progress.update(self._task, description=self._label, **counts)


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Bar]:
    """Show a bar meanwhile."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(24), TaskProgressColumn()
    console = Console(stderr=True, force_jupyter=False)
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        disable=not shown,
        redirect_stdout=False,
        redirect_stderr=False,
        refresh_per_second=4,
    ) as progress:
        yield Bar(progress, label)
