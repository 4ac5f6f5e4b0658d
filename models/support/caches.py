"""Somewhere for PyTensor and ArviZ to write when the home folder is closed to them."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from paircal.models.support.process_state import ignoring, keeping_filters, lasting_lock

_ENVIRONMENT = lasting_lock()


def _writable(folder: Path) -> bool:
    """Whether files can be made in a folder, or in the nearest one above it that exists."""
    try:
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        with tempfile.TemporaryFile(dir=nearest):
            return True
    except (OSError, StopIteration):
        return False


@cache
def _spare_folder() -> Path:
    """A temporary folder that this user alone can write, kept for the next run if that is safe."""
    if sys.platform != "win32":
        folder = Path(tempfile.gettempdir()) / f"paircal-{os.getuid()}"
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            # What is compiled there is run, so a folder that someone else laid out will not do.
            found = folder.lstat()
            if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
                return folder
    folder = Path(tempfile.mkdtemp(prefix="paircal-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _redirections() -> dict[str, str]:
    home, found = Path(os.path.expanduser("~")), {}
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    settings = Path(os.environ.get("PYTENSORRC", home / ".pytensorrc"))
    chosen = flags
    with suppress(OSError):
        chosen += settings.read_text(errors="replace")
    if "base_compiledir" not in chosen and not _writable(home / ".pytensor"):
        found["PYTENSOR_FLAGS"] = f"{flags},base_compiledir='{_spare_folder() / 'pytensor'}'"
    if not _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache") / "arviz"):
        found["XDG_CACHE_HOME"] = str(_spare_folder())
    return found


@contextmanager
def importing() -> Iterator[None]:
    """Import PyMC or ArviZ within this. Both fail on import if they cannot make their caches."""
    # ArviZ 0.23 announces version 1 on import, which a paircal user cannot act on.
    with _ENVIRONMENT, keeping_filters(), ignoring(category=FutureWarning, module="arviz"):
        changes = _redirections()
        before = {name: os.environ[name] for name in changes if name in os.environ}
        os.environ.update(changes)
        try:
            yield
        finally:
            for name in changes:
                del os.environ[name]
            os.environ.update(before)
