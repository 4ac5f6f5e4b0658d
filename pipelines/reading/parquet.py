"""Read Parquet files."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.pipelines.reading.columns import Contents, Glimpse
from paircal.pipelines.reading.data_frames import pandas_column
from paircal.pipelines.reading.files import (
    check_bytes,
    check_rows,
    impossible_date,
    optional_reader,
)
from paircal.pipelines.reading.names import wanted_positions


def _glimpse(parquet: Any, path: Path, sizes: list[int], rows: Ints, places: list[int]) -> Glimpse:
    found = {}
    group = np.searchsorted(np.cumsum(sizes), rows, side="right")
    needed = np.isin(np.arange(len(sizes)), group)
    among_needed = rows - np.cumsum(np.where(needed, 0, sizes))[group]
    with parquet.ParquetFile(path) as file:
        names = file.schema_arrow.names
        for place in places:
            stored = file.read_row_groups(np.flatnonzero(needed).tolist(), [names[place]])
            with suppress(OverflowError, ValueError):
                found[place] = stored.column(0).take(among_needed).to_pylist()
    return found


def read_parquet(path: Path, wanted: Sequence[str]) -> Contents:
    """Read the wanted columns of a Parquet file."""
    parquet = optional_reader("pyarrow.parquet", path)
    with parquet.ParquetFile(path) as file:
        # Some writers leave the file's own count of rows at 0.
        groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
        sizes = [group.num_rows for group in groups]
        check_rows(sum(sizes), path.name)
        check_bytes(sum(group.total_byte_size for group in groups), path.name, unpacked=True)
        names = list(file.schema_arrow.names)
        columns = {}
        for place in wanted_positions(names, wanted):
            stored = file.read(columns=[names[place]]).column(0)
            try:
                # As floats, long ids with gaps would lose digits.
                series = stored.to_pandas(integer_object_nulls=True)
            except (OverflowError, ValueError):
                if str(stored.type).startswith(("date", "timestamp")):
                    raise impossible_date(names[place], path) from None
                raise
            columns[place] = pandas_column(series.rename(names[place]))
    return Contents(names, sum(sizes), columns, partial(_glimpse, parquet, path, sizes))
