"""The one way to write files: each whole, one writer at a time, and never over a user's own.

A hidden ledger in each folder lists the hash of every file that paircal wrote there. Only a file
whose hash it lists is ever replaced or removed. New files are written to a staging folder, and then
moved into place in the order given.
"""

import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from paircal.models.support.errors import InputError
from paircal.pipelines.spec.values import PathLike, as_path
from paircal.pipelines.wording import listed

RESULT, POSTERIOR, REPORT, EXPORT = "result.json", "posterior.nc", "report.html", "export"
LEDGER, LOCK = ".paircal-files", ".paircal-lock"
_STAGING = ".paircal-staging-"


@contextmanager
def write_errors(place: Path) -> Iterator[None]:
    """Report a failure to write as bad input."""
    try:
        yield
    except OSError as error:
        in_use = isinstance(error, PermissionError) and os.path.isfile(place)
        hint = " If it is open in another program, close it and try again." if in_use else ""
        raise InputError(f"Cannot write to {place}: {error.strerror or error}.{hint}") from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder if need be, and hold its lock. A thread that holds it may take it again."""
    from filelock import FileLock

    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.resolve() / LOCK, is_singleton=True):
            yield


def _ledger_line(name: str, data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode() + b"  " + os.fsencode(name)


def is_ours(file: Path) -> bool:
    """Whether paircal wrote this file, and it is unchanged since."""
    ledger = file.with_name(LEDGER)
    if file.is_symlink() or not (file.is_file() and ledger.is_file()):
        return False
    return _ledger_line(file.name, file.read_bytes()) in ledger.read_bytes().splitlines()


def is_users(file: Path) -> bool:
    """Whether writing to this path would lose something."""
    with write_errors(file):
        return os.path.lexists(file) and not is_ours(file)


def check_destination(path: PathLike, names: Iterable[str] = (RESULT, POSTERIOR, REPORT)) -> Path:
    """Make sure, without creating it, that a folder can take these files and lose nothing."""
    folder = as_path(path)
    with write_errors(folder):
        existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        with tempfile.TemporaryFile(dir=existing) as probe:
            probe.write(b"room")
            probe.flush()
    if theirs := [name for name in names if is_users(folder / name)]:
        them = "them" if theirs[1:] else "it"
        raise InputError(
            f"{folder.absolute()} already holds {listed(theirs)}. paircal has no record of writing "
            f"{them}, or what it wrote was changed since. Nothing was written. Move {them}, or "
            "write somewhere else."
        )
    return folder


def write_files(
    folder: Path, files: Mapping[str, bytes], outdated: Iterable[Path] = ()
) -> list[Path]:
    """Write these files, by name, into a folder.

    Those of the `outdated` files that are paircal's are removed once the new ones are ready.
    """
    check_destination(folder, files)
    with locked(folder):
        # Another writer may have come first.
        check_destination(folder, files)
        staging = _stage(folder, files)
        # Lines are only ever added, so a run that stops here disowns nothing.
        with (folder / LEDGER).open("ab") as ledger:
            ledger.writelines(_ledger_line(name, data) + b"\n" for name, data in files.items())
        for file in filter(is_ours, outdated):
            with write_errors(file):
                file.unlink()
        for name in files:
            with write_errors(folder / name):
                os.replace(staging / name, folder / name)
        _clear_staging(folder, files)
    return [folder / name for name in files]


def write_secrets(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files that only their owner can read. They replace none, and are never replaced."""
    with locked(folder):
        staging = _stage(folder, files, mode=0o600)
        try:
            if taken := [name for name in files if os.path.lexists(folder / name)]:
                raise InputError(f"{folder} already holds {listed(taken)}. Nothing was written.")
            for name in files:
                os.replace(staging / name, folder / name)
        except BaseException:
            for moved in (name for name in files if not (staging / name).exists()):
                (folder / moved).unlink()
            raise
        finally:
            _clear_staging(folder, files)


def _stage(folder: Path, files: Mapping[str, bytes], mode: int = 0o666) -> Path:
    """Write the files to a new staging folder. One that replaces another gets its permissions."""
    # A folder from `tempfile` is private on Windows, and a file that is moved out of it stays so.
    staging = folder / f"{_STAGING}{secrets.token_hex(6)}"
    staging.mkdir()
    try:
        for name, data in files.items():
            (staging / name).touch(mode)
            with (staging / name).open("wb") as file:
                if (folder / name).exists():
                    shutil.copymode(folder / name, staging / name)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    return staging


def staged(folder: Path, name: str) -> list[Path]:
    """Copies of a file that stopped runs left in staging."""
    return sorted(folder.glob(f"{_STAGING}*/{name}"))


def _clear_staging(folder: Path, written: Iterable[str]) -> None:
    """Remove what any run staged under these names. Loading may still need a file of another."""
    for staging in folder.glob(f"{_STAGING}*"):
        for name in written:
            (staging / name).unlink(missing_ok=True)
        if not any(staging.iterdir()):
            staging.rmdir()
