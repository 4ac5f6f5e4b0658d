"""The one way to write files: all of them or none, and never over a file of the user's.

New files are written to a staging folder inside the destination, then moved into place. If a move
fails, as it does on Windows for a file that is open, the earlier files are put back. If the process
is killed between moves, result.json has gone first, and its other files are in place or staged.
"""

import os
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from paircal.models.support.errors import InputError, PaircalWarning
from paircal.pipelines.output.saving.ownership import POSTERIOR as POSTERIOR
from paircal.pipelines.output.saving.ownership import REPORT as REPORT
from paircal.pipelines.output.saving.ownership import RESULT as RESULT
from paircal.pipelines.output.saving.ownership import claim, is_ours
from paircal.pipelines.spec.values import PathLike, as_path
from paircal.pipelines.wording import listed

EXPORT = "export"
_STAGING = ".paircal-staging-"


@contextmanager
def write_errors(place: Path) -> Iterator[None]:
    """Report a failure to write as bad input."""
    try:
        yield
    except OSError as error:
        locked = isinstance(error, PermissionError) and os.path.isfile(place)
        hint = " If it is open in another program, close it and try again." if locked else ""
        raise InputError(f"Cannot write to {place}: {error.strerror or error}.{hint}") from error


def check_destination(path: PathLike, names: Iterable[str] = (RESULT, POSTERIOR, REPORT)) -> Path:
    """Make sure, without creating it, that a folder can take these files and lose nothing."""
    folder = as_path(path)
    with write_errors(folder):
        existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        with tempfile.TemporaryFile(dir=existing) as probe:
            probe.write(b"room")
            probe.flush()
    _check_ours(folder, names)
    return folder


def _check_ours(folder: Path, names: Iterable[str]) -> None:
    theirs = []
    for name in names:
        with write_errors(folder / name):
            if os.path.lexists(folder / name) and not is_ours(folder / name):
                theirs.append(name)
    if theirs:
        they, them = ("they were", "them") if theirs[1:] else ("it was", "it")
        raise InputError(
            f"{folder.absolute()} already holds {listed(theirs)}, which paircal did not save, or "
            f"{they} changed since. Nothing was written. Move {them}, or write somewhere else."
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write these files, by name, into a folder, which is created if need be."""
    with replacing(folder) as staging:
        for name, data in files.items():
            (staging / name).write_bytes(data)
    return [folder / name for name in files]


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files that replace nothing and that nothing will replace, in order, all or none."""
    placed: list[Path] = []
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        staging = _new_staging(folder)
        try:
            for name, data in files.items():
                with (staging / name).open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            for name in files:
                with write_errors(folder / name):
                    _place_new(staging / name, folder / name, placed)
        except BaseException:
            for path in reversed(placed):
                path.unlink()
            raise
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _new_staging(folder: Path) -> Path:
    """Make a staging folder that inherits the destination's permissions.

    One from `tempfile` is private on Windows, and a file that is moved out of it stays so.
    """
    staging = folder / f"{_STAGING}{secrets.token_hex(6)}"
    staging.mkdir()
    return staging


def _place_new(new: Path, path: Path, placed: list[Path]) -> None:
    """Unlike a rename, each way fails if another run has taken the name meanwhile."""
    try:
        os.link(new, path)
        placed.append(path)
    except OSError:
        # Some drives have no links.
        path.touch(exist_ok=False)
        placed.append(path)
        os.replace(new, path)


def warn_of_older_exports(folder: Path) -> None:
    """Name the exported files that a saved result has outdated. None is deleted."""
    with suppress(OSError):
        saved, exports = (folder / RESULT).stat().st_mtime_ns, (folder / EXPORT).iterdir()
        older = [f.name for f in sorted(exports) if f.stat().st_mtime_ns < saved and is_ours(f)]
        if older:
            warnings.warn(
                f"{folder / EXPORT} holds {listed(older, 5)} from before this result was saved. "
                "Export again, or delete what is outdated, before you use it.",
                PaircalWarning,
                stacklevel=3,
            )


def staged(folder: Path, name: str) -> list[Path]:
    """Copies of a file that a stopped run left in staging."""
    return sorted(folder.glob(f"{_STAGING}*/{name}"))


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """`write_files` for a library that wants a path: it writes to the staging folder yielded."""
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stale = list(folder.glob(f"{_STAGING}*"))
        staging = _new_staging(folder)
        names: list[str] = []
        try:
            yield staging
            # The posterior stays staged, where loading finds it, until nothing else can fail.
            order = {RESULT: 0, POSTERIOR: 2}
            written = sorted(os.listdir(staging), key=lambda name: (order.get(name, 1), name))
            _check_ours(folder, written)
            _prepare(staging, folder, written)
            claim(folder, {name: staging / name for name in written})
            names = written
            for name in names:
                with write_errors(folder / name):
                    os.replace(staging / name, folder / name)
        except BaseException:
            # Should this fail too, the staging folder stays, and with it the whole new result.
            _put_back(staging, folder, [name for name in names if not (staging / name).exists()])
            shutil.rmtree(staging, ignore_errors=True)
            raise
        for finished in [staging, *(stale if RESULT in names else [])]:
            shutil.rmtree(finished, ignore_errors=True)


def _earlier(staging: Path, name: str) -> Path:
    return staging / ".earlier" / name


def _prepare(staging: Path, folder: Path, names: list[str]) -> None:
    """Flush each new file. Keep the one that it replaces, and give it that one's permissions."""
    for name in names:
        new, old, kept = staging / name, folder / name, _earlier(staging, name)
        with new.open("r+b") as file:
            os.fsync(file.fileno())
        if not old.exists():
            continue
        kept.parent.mkdir(exist_ok=True)
        with write_errors(old):
            try:
                os.link(old, kept)
            except OSError:
                shutil.copy2(old, kept)
        # Windows has no groups, and some drives have no permissions at all.
        with suppress(OSError, AttributeError):
            os.chown(new, -1, old.stat().st_gid)
        with suppress(OSError):
            shutil.copymode(old, new)


def _put_back(staging: Path, folder: Path, moved: list[str]) -> None:
    for name in reversed(moved):
        if _earlier(staging, name).exists():
            os.replace(_earlier(staging, name), folder / name)
        else:
            (folder / name).unlink()
