"""One lock for what a whole process shares: PyTensor, Matplotlib and the filters of warnings."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from paircal.models.support.errors import InputError

_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for the lock, or the child would find it held.
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


@contextmanager
def taking_turns() -> Iterator[None]:
    """Wait for any other thread to finish. Filters that are added within are taken away again."""
    with _LOCK, warnings.catch_warnings():
        yield


@contextmanager
def ignoring(
    message: str = "", category: type[Warning] = Warning, module: str = ""
) -> Iterator[None]:
    """Take a turn, without these warnings."""
    with taking_turns():
        warnings.filterwarnings("ignore", message, category, module)
        yield


@contextmanager
def importing() -> Iterator[None]:
    """Import PyMC or ArviZ within this. Both fail on import if they cannot make their caches."""
    try:
        # ArviZ 0.23 announces version 1 on import, which a paircal user cannot act on.
        with ignoring(category=FutureWarning, module="arviz"):
            yield
    except (OSError, ValueError) as error:
        raise InputError(
            f"PyMC could not start ({error}). If your home folder cannot be written, set HOME to "
            "one that can."
        ) from error
