"""Take columns from pandas and polars frames, without changing the frames."""

import hashlib
import zlib
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.pipelines.reading.columns import (
    Column,
    Contents,
    Glimpse,
    NumberColumn,
    cell_text,
    coded_column,
)
from paircal.pipelines.reading.files import check_rows
from paircal.pipelines.reading.names import encodable, wanted_positions

FRAME_NAME = "the data frame"
# The key of `attrs` under which `match` and `randomize` list columns of values such as 1.250.
IN_DOUBT = "decimal_mark_in_doubt"
_CHECKSUM_BYTES = 1 << 16


def pandas_column(series: Any) -> Column:
    """Convert a pandas series or index, sharing its memory where it is plain numbers."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return coded_column(series.array.codes, dtype.categories, "category")
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return NumberColumn(np.ascontiguousarray(series.to_numpy(), dtype.newbyteorder("=")))
    if dtype.kind in "iuf":
        single = dtype.kind == "f" and getattr(dtype, "itemsize", None) == 4
        values = series.to_numpy(dtype=np.float32 if single else np.float64, na_value=np.nan)
        # Long ids with gaps go the way of text, which keeps every digit.
        if dtype.kind == "f" or not np.any(np.abs(values) >= 2**53):
            return NumberColumn(np.ascontiguousarray(values))
    try:
        codes, levels = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"The column '{series.name}' holds lists or other objects, not one value a row."
        ) from None
    levels = levels.tolist()
    if any(isinstance(level, str) and level != encodable(level) for level in levels):
        # pandas 2 takes all texts that hold a lone surrogate for one value.
        levels = list(dict.fromkeys(series.dropna()))
        code_of = {level: code for code, level in enumerate(levels)}
        codes = np.array([code_of.get(value, -1) for value in series])
    boolean = bool(levels) and all(isinstance(level, bool | np.bool_) for level in levels)
    return coded_column(codes, levels, "boolean" if boolean else "text")


def read_pandas(frame: Any, wanted: Sequence[str]) -> Contents:
    """Take the wanted columns of a pandas frame. Named index levels count as columns."""
    check_rows(len(frame), FRAME_NAME)
    names = [
        " ".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name)
        for name in frame.columns.tolist()
    ]
    width, index = len(names), frame.index
    levels = [
        level
        for level, name in enumerate(index.names)
        if name is not None and not wanted_positions(names, [str(name)])
    ]
    names += [str(index.names[level]) for level in levels]
    places = wanted_positions(names, wanted)
    # Going through a narrow frame's columns is twice as quick as asking for each by position.
    every = [series for _, series in frame.items()] if width <= 2 * len(places) else None

    def series(place: int) -> Any:
        if place >= width:
            return index.get_level_values(levels[place - width])
        return every[place] if every else frame.iloc[:, place]

    def glimpse(rows: Ints, places: list[int]) -> Glimpse:
        # The public way builds a series for each column, at ten times the cost. It is taken if
        # pandas no longer has this private one.
        stored = getattr(frame, "_get_column_array", None)
        return {
            place: _objects(
                (stored(place) if stored and place < width else series(place).array)[rows]
            )
            for place in places
        }

    columns = {place: pandas_column(series(place)) for place in places}
    return Contents(
        names,
        len(frame),
        columns,
        glimpse,
        row_detail=lambda row: f" (index {index[row]})",
        decimal_marks=frozenset(".," if frame.attrs.get(IN_DOUBT) else ""),
    )


def _objects(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        return list(values.tolist())
    # Without the dtype, pandas may choose Arrow's text, which cannot hold a lone surrogate.
    found = pd.array(values, dtype=values.dtype, copy=False).to_numpy(object, na_value=None)
    return list(found.tolist())


def _polars_column(series: Any) -> Column:
    dtype = series.dtype
    if dtype.is_nested():
        raise InputError(f"The column '{series.name}' holds lists, not one value a row.")
    if dtype.is_float() or (dtype.is_integer() and str(dtype) not in ("Int128", "UInt128")):
        if dtype.is_integer() and series.null_count():
            return pandas_column(pd.Series(series.to_list(), dtype=object))
        return NumberColumn(np.ascontiguousarray(series.to_numpy()))
    column = pandas_column(pd.Series(series.to_list(), dtype=object, name=series.name))
    if str(dtype).startswith(("Categorical", "Enum")) and not isinstance(column, NumberColumn):
        return type(column)(column.blocks, column.codes, "category")
    return column


def read_polars(frame: Any, wanted: Sequence[str]) -> Contents:
    """Take the wanted columns of a polars frame, eager or lazy."""
    lazy = hasattr(type(frame), "collect")
    names = list(frame.collect_schema().names() if lazy else frame.columns)
    places = wanted_positions(names, wanted)
    whole = frame

    def glimpse(rows: Ints, places: list[int]) -> Glimpse:
        part = whole.select([names[place] for place in places])
        if lazy:
            part = part.select(import_module("polars").all().gather(rows)).collect()
        else:
            part = part[rows]
        found = {place: part.get_column(names[place]) for place in places}
        # As numbers, dates that Python cannot hold do no harm.
        return {
            place: (values.to_physical() if values.dtype.is_temporal() else values).to_list()
            for place, values in found.items()
            if not values.dtype.is_nested()
        }

    if lazy:
        frame = frame.select([names[place] for place in places] or names[:1]).collect()
    check_rows(frame.height, FRAME_NAME)
    columns = {place: _polars_column(frame.get_column(names[place])) for place in places}
    return Contents(names, frame.height, columns, glimpse)


def fingerprint(contents: Contents) -> str:
    """Hash the columns that were taken from a frame.

    Arrays enter as one checksum for each 64 kB, which is several times faster than hashing
    every byte and as good at showing that the data changed.
    """
    digest = hashlib.sha256()
    for place, column in contents.columns.items():
        array = column.values if isinstance(column, NumberColumn) else column.codes
        texts = [] if isinstance(column, NumberColumn) else column.blocks
        digest.update("\n".join([contents.names[place], *texts]).encode(errors="replace"))
        if array is not None:
            data = array.view(np.uint8)
            digest.update(f"{array.dtype.str}{array.size}".encode())
            for start in range(0, data.size, _CHECKSUM_BYTES):
                digest.update(zlib.crc32(data[start : start + _CHECKSUM_BYTES].data).to_bytes(4))
    return digest.hexdigest()
