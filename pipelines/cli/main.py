"""The `paircal` command: its subcommands, and how it ends."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

import paircal
from paircal.models.support.errors import InputError, PaircalWarning
from paircal.pipelines.output.narrow import SPELL_OUT
from paircal.pipelines.wording import printable


def _version(asked: bool) -> None:
    if asked:
        print(f"paircal {paircal.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Analyse paired, stratified and unmatched cluster randomized trials, with calibration."""


def build_app() -> typer.Typer:
    """The command with its subcommands. Their options import NumPy, which `main` prepares for."""
    from paircal.pipelines.cli import analysis_commands as analysis
    from paircal.pipelines.cli import planning_commands as planning

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for command in (
        *(analysis.demo, analysis.analyze, analysis.pool, analysis.sensitivity),
        *(analysis.run, analysis.report, planning.simulate, planning.power),
        *(planning.match, planning.randomize),
    ):
        app.command()(command)
    return app


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show paircal's own warnings as messages, and a library's only if PYTHONWARNINGS asks."""
    usual, shown = warnings.showwarning, set[str]()

    def show(message: Warning | str, *where: Any) -> None:
        if isinstance(message, PaircalWarning):
            if str(message) not in shown:
                print(f"paircal: warning: {printable(str(message))}", file=sys.stderr)
            shown.add(str(message))
        elif sys.warnoptions:
            usual(message, *where)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = usual


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends it with a message and exit status 2."""
    if arguments is None:
        # Collecting garbage during imports and at exit is a third of a run without sampling.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A legacy code page cannot print τ, and must not lose a finished analysis over it.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    from paircal.pipelines.spec.spelling import speaking

    try:
        with speaking("flags"), _plain_warnings():
            build_app()(arguments, prog_name="paircal")
    except InputError as error:
        print(f"paircal: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        # Python would fail again on flushing a full standard output as it exits.
        sys.stdout = io.StringIO()
        print(f"paircal: {error}", file=sys.stderr)
        sys.exit(1)
