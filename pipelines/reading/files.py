"""Find a file, hold it to the size limits, and report a reader's failure."""

import hashlib
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.pipelines import limits
from paircal.pipelines.wording import suggestion


def check_file(path: Path) -> None:
    """Refuse a path that is not a file of a size that can be read."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the data file itself.")
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or device. Save the data to a file first.")
    check_bytes(path.stat().st_size, path.name, limits.MAX_FILE_BYTES)


def check_rows(rows: int, name: str) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > limits.MAX_ROWS:
        raise InputError(
            f"There are more than {limits.MAX_ROWS:,} rows in {name}, the most that paircal reads."
        )


def check_bytes(size: int, name: str, most: int) -> None:
    """Refuse a file that is too large, as it stands or unpacked."""
    if size > most:
        raise InputError(
            f"{name} holds more than {most / 1024**3:.3g} GiB, the most that paircal reads of such "
            "a file. Save only the columns that the analysis uses, or save it as Parquet."
        )


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def optional_reader(package: str, path: Path) -> Any:
    """Import a format's reader, or say what to install."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs the package {package}. "
            f"Install it with: pip install {package}"
        ) from None


@contextmanager
def reader_errors(path: Path) -> Iterator[None]:
    """Report a reader's failure as bad input. The libraries raise all manner of exceptions."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(
            f"There is no permission to read {path}. If it is open in Excel, close it."
        ) from None
    except Exception as error:
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{path.name} could not be read as a {path.suffix or 'text'} file ({detail}). If that "
            "extension is wrong, rename it. If it opens in the program that wrote it, save it from "
            "there as CSV. Otherwise it is damaged."
        ) from error
