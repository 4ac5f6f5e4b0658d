"""Take columns from pandas and polars frames, without changing them, and from Parquet files."""

import hashlib
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paircal.pipelines import limits
from paircal.pipelines.reading.contents import Contents, numbered, unused_positions
from paircal.pipelines.reading.files import check_bytes, check_rows
from paircal.pipelines.reading.names import encodable, wanted_positions
from paircal.pipelines.spec.reading_options import ReadOptions

FRAME_NAME = "the data frame"


def _positions(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    return sorted([*wanted_positions(names, wanted), *unused_positions(names, wanted)])


def read_pandas(frame: pd.DataFrame, wanted: Sequence[str]) -> Contents:
    """Named index levels count as columns."""
    names = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    columns, index = [series for _, series in frame.items()], frame.index
    for level, name in enumerate(index.names):
        if name is not None and not wanted_positions(names, [str(name)]):
            names.append(str(name))
            columns.append(index.get_level_values(level).to_series())
    stored = numbered({place: columns[place] for place in _positions(names, wanted)}, len(frame))
    return Contents(names, stored, row_detail=lambda row: f" (index {index[row - 1]})")


def _from_arrow(names: list[str], places: list[int], table: Any) -> Contents:
    # As floats, long ids with gaps would lose digits.
    whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    options = {"date_as_object": False, "types_mapper": whole.get}
    columns = [column.to_pandas(**options) for column in table.columns]
    return Contents(names, numbered(dict(zip(places, columns, strict=True)), len(table)))


def read_polars(frame: Any, wanted: Sequence[str]) -> Contents:
    """The frame can be eager or lazy."""
    import polars

    names = frame.collect_schema().names()
    places = _positions(names, wanted)
    chosen = frame.lazy().select(polars.nth(places)).select(polars.exclude(polars.Object)).collect()
    places = [names.index(name) for name in chosen.columns]
    contents = _from_arrow(names, places, chosen.to_arrow())
    for place, dtype in zip(places, chosen.dtypes, strict=True):
        # Unlike an Enum's, these categories are in no order of the user's.
        if dtype == polars.Categorical:
            contents.frame[place] = contents.frame[place].astype(object).astype("category")
    return contents


def read_parquet(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read a Parquet file."""
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
        check_rows(sum(each.num_rows for each in groups), path.name)
        check_bytes(sum(each.total_byte_size for each in groups), path.name, limits.MAX_FILE_BYTES)
        names = file.schema_arrow.names
        places = _positions(names, wanted)
        return _from_arrow(names, places, file.read([names[place] for place in places]))


def fingerprint(frame: pd.DataFrame) -> str:
    """Hash the columns that were taken from a frame. A checksum of each is enough, and quick."""
    digest = hashlib.sha256()
    for name, series in frame.items():
        texts, values = [name], series.array
        if isinstance(values, pd.Categorical):
            texts, values = [name, *values.categories], values.codes
        numbers = np.ascontiguousarray(values.asi8 if values.dtype.kind == "M" else values)
        digest.update(encodable("\n".join(texts)).encode())
        digest.update(zlib.crc32(numbers.view(np.uint8).data).to_bytes(4))
    return digest.hexdigest()
