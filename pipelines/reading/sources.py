"""The way in: a path or a data frame becomes a `Table`."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading import data_frames, labelled
from paircal.pipelines.reading.columns import Details, Rules, typed
from paircal.pipelines.reading.contents import Contents, unused_positions
from paircal.pipelines.reading.declared_codes import (
    bare_codes,
    codes_of,
    refuse_ordinary,
    with_spared_ids,
)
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


def read_column(
    contents: Contents, place: int, options: ReadOptions, as_text: bool, is_id: bool = False
) -> tuple[Any, Details]:
    """Give one of a source's columns its type, with the codes of --missing that are for it."""
    name, description = tidy(contents.names[place]), tidy(contents.descriptions.get(place) or "")
    own = codes_of(name, options.missing)
    bare, as_is = bare_codes(options.missing), bool(wanted_positions([name], options.as_is))
    missing = MissingCodes(own if is_id else own + bare, options.keep_na or contents.marks_missing)
    values, details = typed(
        name,
        contents.frame[place],
        Details(description or None, contents.value_labels.get(place, {})),
        Rules(missing, options.decimal, contents.decimal_marks),
        as_text,
    )
    if is_id:
        return values, details if as_is else with_spared_ids(name, values, details, bare)
    if bare:
        refuse_ordinary(name, values, details, own, as_is)
    return values, details


def read_table(
    source: object,
    wanted: Sequence[str],
    options: ReadOptions,
    as_text: Sequence[str] = (),
    ids: Sequence[str] = (),
) -> Table:
    """Read the wanted columns of a file or a data frame.

    Parameters
    ----------
    wanted : sequence of str
        Column names as the user typed them. They also locate the header and the sheet. One that is
        absent is reported by `Table.resolve`.
    as_text : sequence of str
        Those that are ids or other labels, and so keep a spelling such as 1.10.
    ids : sequence of str
        Those that a code of --missing reaches only by their name.
    """
    contents = read_contents(source, wanted, options)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    name, stored = path.name if path else data_frames.FRAME_NAME, contents.frame
    check_rows(len(stored), name)
    if not len(stored):
        raise InputError(f"There are no rows of data in {name}.")
    names, columns, details = list(map(tidy, contents.names)), {}, {}
    texts, of_ids = wanted_positions(names, as_text), wanted_positions(names, ids)
    for place in wanted_positions(names, wanted):
        columns[names[place]], details[names[place]] = read_column(
            contents, place, options, place in texts, place in of_ids
        )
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

    return Table(
        frame,
        details,
        name,
        names,
        len(names),
        record,
        contents.notes,
        unused,
        place_of,
        as_is=options.as_is,
    )
