"""Open files, tell their format from their first bytes, and hold them to the size limits."""

import bz2
import gzip
import hashlib
import importlib
import io
import lzma
import re
import traceback
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, cast

from paircal.models.support.errors import InputError
from paircal.pipelines import limits
from paircal.pipelines.wording import suggestion

BLOCK_BYTES = 1 << 22

_SIGNATURES = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{0,500}SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[ABX][23]\r?\n|X\n\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n",
}
_NOT_TABLES = {
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
    "a PDF": rb"%PDF-",
    "an Arrow or Feather file": rb"ARROW1",
}
# What a broken archive or checksum raises.
_DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def check_rows(rows: int, name: str) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > limits.MAX_ROWS:
        raise InputError(
            f"There are more than {limits.MAX_ROWS:,} rows in {name}, the most that paircal reads."
        )


def check_bytes(size: int, name: str, unpacked: bool = False) -> None:
    """Refuse a file larger than the limit."""
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} {'unpacks to more' if unpacked else 'is larger'} than "
            f"{limits.MAX_FILE_BYTES / 1024**3:.3g} GiB, the most that paircal reads. "
            "Save only the columns that the analysis uses."
        )


def impossible_date(column: str, path: Path) -> InputError:
    """Make the refusal of a date that Python cannot hold."""
    return InputError(
        f"'{column}' in {path.name} has a date outside the years 1 to 9999, perhaps a code for a "
        "missing value. Correct it, or leave the column out."
    )


def open_unpacked(path: Path) -> IO[bytes]:
    """Open a file for reading, through gzip, bzip2 or xz if it is compressed."""
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.open(path)
    if start.startswith(b"\xfd7zXZ\x00"):
        return lzma.open(path)
    return path.open("rb")


def unpacked_blocks(path: Path) -> Iterator[bytes]:
    """Yield a file's unpacked bytes, stopping at the size limit."""
    size = 0
    with open_unpacked(path) as file:
        while block := file.read(BLOCK_BYTES):
            size += len(block)
            check_bytes(size, path.name, unpacked=True)
            yield block


def file_format(path: Path) -> str:
    """Name a file's format. Its contents decide, since exports often have the wrong extension."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the data file itself.")
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or device. Save the data to a file first.")
    check_bytes(path.stat().st_size, path.name)
    with open_unpacked(path) as file:
        start = file.read(1024)
        compressed = not isinstance(file, io.BufferedReader)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            if compressed and kind != "r":
                raise InputError(f"{path.name} is a compressed {kind} file. Unpack it first.")
            return kind
    for description, signature in _NOT_TABLES.items():
        if re.match(signature, start):
            raise InputError(f"{path.name} is {description}. Save the table as CSV or .xlsx.")
    return "text"


def has_sheets(path: Path) -> bool:
    """Say whether a file's format can hold several tables."""
    with reader_errors(path):
        return file_format(path) in ("xlsx", "xls", "r")


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def optional_reader(module: str, path: Path) -> Any:
    """Import a format's reader, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {path.name} needs the package {package}. "
            f"Install it with: pip install {package}"
        ) from None


@contextmanager
def private_parts(package: str) -> Iterator[None]:
    """Surround the use of a library's private parts, so that their change is not blamed on a file.

    A part that has moved or takes other arguments fails in paircal's own code. A bad file fails
    inside the library, and is left to `reader_errors`.
    """
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        innermost, _ = list(traceback.walk_tb(error.__traceback__))[-1]
        in_paircal = innermost.f_globals["__name__"].startswith("paircal.")
        if not (in_paircal or isinstance(error, ImportError)):
            raise
        raise InputError(
            f"This paircal does not work with {package} {version(package)}, which is no fault of "
            f"your file. Update paircal, install an earlier {package}, or save the data as CSV."
        ) from error


@contextmanager
def reader_errors(path: Path) -> Iterator[None]:
    """Report a reader's failure as bad input.

    The libraries raise all manner of exceptions on files that they cannot read, sound or not.
    """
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
        advice = (
            "It is damaged or incomplete; copy or save it again."
            if isinstance(error, _DAMAGE)
            else "If it opens in the program that wrote it, save it from there as CSV."
        )
        raise InputError(f"{path.name} could not be read ({detail}). {advice}") from error
