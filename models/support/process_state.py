"""Changing what a whole process shares, in ways that other threads can live with."""

import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, cast


class _InThisThread:
    """Stands for a filter's pattern, and matches only in one thread and only until it is closed."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()
        self.matched: list[str] = []

    def match(self, text: str) -> bool:
        if found := self.thread == threading.get_ident() and bool(re.match(self.pattern, text)):
            self.matched.append(text)
        return found


def _filters() -> list[Any]:
    # From Python 3.14, `catch_warnings` can give each thread or task a list of its own.
    return cast(list[Any], getattr(warnings, "_get_filters", lambda: warnings.filters)())


@contextmanager
def ignoring(
    message: str = "", category: type[Warning] = Warning, module: str = ""
) -> Iterator[list[str]]:
    """Ignore some of this thread's warnings, and yield a list of those that match `message`.

    `warnings.catch_warnings` swaps the process's list of filters, so two threads that overlap
    leave each other's filters in force. A library that uses it in another thread can still bring
    back a copy of our entry. That entry matches nothing, and the next use of this takes it away.
    """
    matcher, filters = _InThisThread(message), _filters()
    entry = ("ignore", matcher, category, re.compile(module), 0)
    filters.insert(0, entry)
    # Otherwise Python would skip, and so hide from the list, a warning that it has shown before.
    getattr(warnings, "_filters_mutated", lambda: None)()
    try:
        yield matcher.matched
    finally:
        matcher.thread = None
        _remove_closed(filters)
        _remove_closed(_filters())


def _remove_closed(filters: list[Any]) -> None:
    for entry in list(filters):
        if isinstance(entry[1], _InThisThread) and entry[1].thread is None:
            with suppress(ValueError):
                filters.remove(entry)


@contextmanager
def keeping_filters() -> Iterator[None]:
    """Take away the warning filters that libraries add as they are imported."""
    before = list(_filters())
    try:
        yield
    finally:
        for entry in list(_filters()):
            if entry not in before and not isinstance(entry[1], _InThisThread):
                with suppress(ValueError):
                    _filters().remove(entry)


def lasting_lock() -> AbstractContextManager[Any]:
    """A lock for the life of the process. A fork waits for it, or the child would find it held."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


class SharedSetting:
    """A change to the process that the first thread in makes and the last one out undoes.

    Parameters
    ----------
    change : callable
        Returns a context manager that makes the change and undoes it.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = lasting_lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()
