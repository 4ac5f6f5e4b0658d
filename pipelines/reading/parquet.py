"""Read Parquet files."""

from collections.abc import Sequence
from pathlib import Path

from paircal.pipelines.reading.columns import Contents
from paircal.pipelines.reading.files import check_bytes, check_rows, optional_reader
from paircal.pipelines.reading.frames import pandas_column
from paircal.pipelines.reading.names import wanted_positions


def read_parquet(path: Path, wanted: Sequence[str]) -> Contents:
    """Read the wanted columns of a Parquet file."""
    parquet = optional_reader("pyarrow.parquet", path)
    with parquet.ParquetFile(path) as file:
        meta = file.metadata
        check_rows(meta.num_rows, path.name)
        size = sum(meta.row_group(group).total_byte_size for group in range(meta.num_row_groups))
        check_bytes(size, path.name, unpacked=True)
        names = list(file.schema_arrow.names)
        columns = {}
        for place in wanted_positions(names, wanted):
            stored = file.read(columns=[names[place]]).column(0)
            # As floats, long ids with gaps would lose digits.
            series = stored.to_pandas(integer_object_nulls=True)
            columns[place] = pandas_column(series.rename(names[place]))
    return Contents(names, meta.num_rows, columns)
