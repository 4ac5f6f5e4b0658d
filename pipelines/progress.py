"""Signs that long work is under way, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from paircal.pipelines.wording import printable


def announce(message: str) -> None:
    """Say what is starting. This is for work that holds the GIL, under which no bar could move."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to tell the bar how much of the work is done. It pulses until then."""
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
        task = progress.add_task(f"{printable(label):<40}", total=None)

        def update(done: int, total: int) -> None:
            progress.update(task, completed=done, total=total)

        yield update
