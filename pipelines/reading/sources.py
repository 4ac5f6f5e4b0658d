"""The way in: a path or a data frame becomes a `Table`."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading import data_frames, labelled
from paircal.pipelines.reading.columns import Details, Rules, typed
from paircal.pipelines.reading.contents import Contents, unused_positions
from paircal.pipelines.reading.files import check_file, check_rows, file_hash, reader_errors
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import tidy, wanted_positions
from paircal.pipelines.reading.rfiles import read_r
from paircal.pipelines.reading.table import Table
from paircal.pipelines.reading.text_files import read_delimited
from paircal.pipelines.reading.workbooks import WORKBOOKS, read_workbook
from paircal.pipelines.spec.reading_options import ReadOptions

# By extension. Any other file is text.
READERS: dict[str, Callable[[Path, Sequence[str], ReadOptions], Contents]] = {
    **dict.fromkeys(WORKBOOKS, read_workbook),
    **dict.fromkeys((".rds", ".rdata", ".rda"), read_r),
    **dict.fromkeys(labelled.READERS, labelled.read_labelled),
    **dict.fromkeys((".parquet", ".pq"), data_frames.read_parquet),
}


def has_sheets(path: Path) -> bool:
    """Say whether a file's format can hold several tables."""
    return READERS.get(path.suffix.lower()) in (read_workbook, read_r)


def read_contents(source: object, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read a file or a data frame, which is never modified, and leave its cells as they are."""
    if isinstance(source, pd.DataFrame):
        return data_frames.read_pandas(source, wanted)
    if type(source).__module__.startswith("polars") and hasattr(source, "select"):
        return data_frames.read_polars(source, wanted)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "The data must be a file's path, or a pandas or polars data frame, "
            f"not {type(source).__name__}."
        )
    path = Path(source).expanduser()
    with reader_errors(path):
        check_file(path)
        if options.sheet is not None and not has_sheets(path):
            raise InputError(
                f"{mention('sheet')} is for workbooks and .RData files, and {path.name} is neither."
            )
        return READERS.get(path.suffix.lower(), read_delimited)(path, wanted, options)


def rules_for(contents: Contents, options: ReadOptions) -> Rules:
    """How this source's cells are read."""
    missing = MissingCodes(options.missing, options.keep_na or contents.marks_missing)
    return Rules(missing, options.decimal, contents.decimal_marks)


def read_table(
    source: object, wanted: Sequence[str], options: ReadOptions, as_text: Sequence[str] = ()
) -> Table:
    """Read the wanted columns of a file or a data frame.

    Parameters
    ----------
    wanted : sequence of str
        Column names as the user typed them. They also locate the header and the sheet. One that is
        absent is reported by `Table.resolve`.
    as_text : sequence of str
        Those that are ids or other labels, and so keep a spelling such as 1.10.
    """
    contents = read_contents(source, wanted, options)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    name, stored = path.name if path else data_frames.FRAME_NAME, contents.frame
    check_rows(len(stored), name)
    if not len(stored):
        raise InputError(f"There are no rows of data in {name}.")
    names, rules = list(map(tidy, contents.names)), rules_for(contents, options)
    texts, columns, details = wanted_positions(names, as_text), {}, {}
    for place in wanted_positions(names, wanted):
        description = tidy(contents.descriptions.get(place) or "") or None
        own = Details(description, contents.value_labels.get(place, {}))
        column = names[place]
        columns[column], details[column] = typed(column, stored[place], own, rules, place in texts)
    frame = pd.DataFrame(columns, stored.index, copy=False)
    others = [place for place in unused_positions(names, wanted) if place in stored]
    unused = pd.DataFrame({names[at]: stored[at] for at in others}, stored.index, copy=False)
    digest, detail = (
        file_hash(path) if path else data_frames.fingerprint(frame),
        contents.row_detail,
    )
    record = {"name": name, "file": path is not None, "sha256": digest, "rows": len(frame)}

    def place_of(row: int) -> str:
        return f"row {row} of {name}{detail(row)}"

    return Table(frame, details, name, names, len(names), record, contents.notes, unused, place_of)
