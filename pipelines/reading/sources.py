"""The way in: a path or a data frame becomes a `Table`."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading import data_frames
from paircal.pipelines.reading.columns import Contents
from paircal.pipelines.reading.delimited import read_delimited, text_rows
from paircal.pipelines.reading.files import file_format, file_hash, reader_errors
from paircal.pipelines.reading.labelled import read_labelled
from paircal.pipelines.reading.matrix import parse_matrix
from paircal.pipelines.reading.parquet import read_parquet
from paircal.pipelines.reading.rfiles import read_r
from paircal.pipelines.reading.table import Table
from paircal.pipelines.reading.workbooks import open_sheet, read_workbook
from paircal.pipelines.spec.reading_options import ReadOptions

_WORKBOOKS = ("xlsx", "xls")


def _read_file(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    kind = file_format(path)
    if kind in _WORKBOOKS:
        return read_workbook(path, kind, wanted, options)
    if kind == "r":
        return read_r(path, wanted, options)
    if options.sheet is not None:
        raise InputError(
            f"{mention('sheet')} is for workbooks and .RData files, and {path.name} is neither."
        )
    if kind == "text":
        return read_delimited(path, wanted, options)
    if kind == "parquet":
        return read_parquet(path, wanted)
    return read_labelled(path, kind, wanted, options)


def read_table(source: object, wanted: Sequence[str], options: ReadOptions) -> Table:
    """Read the wanted columns of a file or a data frame.

    Parameters
    ----------
    source : path, pandas.DataFrame or polars.DataFrame
        A frame is never modified.
    wanted : sequence of str
        Column names as the user typed them. They locate the header and the sheet, and only these
        columns are kept. One that is absent is reported by `Table.resolve`.
    options : ReadOptions
        What the file leaves open.

    Raises
    ------
    InputError
        If the source cannot be read, is ambiguous, has no rows or is past the size limits.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        with reader_errors(path):
            contents = _read_file(path, wanted, options)
            name, digest = path.name, file_hash(path)
    else:
        if isinstance(source, pd.DataFrame):
            contents = data_frames.read_pandas(source, wanted)
        elif type(source).__module__.startswith("polars") and hasattr(source, "select"):
            contents = data_frames.read_polars(source, wanted)
        else:
            raise InputError(
                "The data must be a file's path, or a pandas or polars data frame, "
                f"not {type(source).__name__}."
            )
        name, digest = data_frames.FRAME_NAME, data_frames.fingerprint(contents)
    if not contents.rows:
        raise InputError(f"There are no rows of data in {name}.")
    return Table(name, digest, contents, options)


def read_matrix(
    path: str | os.PathLike[str], options: ReadOptions
) -> tuple[Floats, list[str] | None]:
    """Read a square matrix from a text file or a workbook.

    Returns
    -------
    matrix : array of float
    labels : list of str or None
        The names on its rows or columns. R's automatic V1, V2, ... count as none.
    """
    file = Path(path).expanduser()
    with reader_errors(file):
        kind = file_format(file)
        if kind in _WORKBOOKS:
            with open_sheet(file, kind, (), options) as (sheet, _, _):
                return parse_matrix(file.name, sheet.rows(), options)
        if kind != "text":
            raise InputError(f"Save the matrix in {file.name} as CSV or as an Excel workbook.")
        with text_rows(file, (), options) as text:
            marks = frozenset(".," if text.delimiter == ";" else "")
            return parse_matrix(file.name, text.rows, options, marks)
