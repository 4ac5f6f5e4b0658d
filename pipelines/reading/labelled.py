"""Read Stata, SPSS and SAS files with their value labels and declared missing values."""

import codecs
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.notes import Kind
from paircal.pipelines.reading.contents import Contents, numbered, unused_positions
from paircal.pipelines.reading.files import check_rows, optional_reader
from paircal.pipelines.reading.names import wanted_positions
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted

# Each extension's function in pyreadstat.
READERS = {
    **{".dta": "read_dta", ".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por"},
    **{".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"},
}


def add_labelled(
    contents: Contents,
    place: int,
    series: pd.Series,
    labels: Mapping[Any, str],
    missing: Sequence[tuple[Any, Any]],
) -> None:
    """Add a column that may have value labels, blanking its ranges of declared missing codes."""
    declared = np.zeros(len(series), dtype=bool)
    for low, high in missing:
        declared |= (series == low if low == high else series.between(low, high)).to_numpy(bool)
    if declared.any():
        series = series.mask(declared)
        message = (
            f"The file declares {counted(int(declared.sum()), 'value')} of "
            f"'{contents.names[place]}' to be missing, and they were read as missing."
        )
        contents.notes.append(Kind.declared_missing.note(message))
    series = series.infer_objects()
    if series.dtype.kind in "iuf":
        # Stata's .a to .z can have labels too, but they are missing values.
        contents.value_labels[place] = {
            float(code): text for code, text in labels.items() if not isinstance(code, str)
        }
    elif labels:
        series = series.astype("category")
        texts = [labels.get(code, code) for code in series.cat.categories]
        # Two codes that share a label stay apart.
        if len(set(texts)) == len(texts):
            series = series.cat.rename_categories(texts)
    contents.frame[place] = series.array


def _read_columns(read: Any, names: list[str], path: Path) -> tuple[Any, Any]:
    """pyreadstat does not say which column holds a date that Python cannot."""
    try:
        return tuple(read(usecols=names))
    except OverflowError:
        if len(names) == 1:
            raise InputError(
                f"'{names[0]}' in {path.name} has a date outside the years 1 to 9999, perhaps a "
                "code for a missing value. Correct it, or leave the column out."
            ) from None
        for name in names:
            _read_columns(read, [name], path)
        raise


def _read(pyreadstat: Any, path: Path, wanted: Sequence[str], encoding: str | None) -> Contents:
    kind = READERS[path.suffix.lower()]
    read = partial(getattr(pyreadstat, kind), str(path), row_limit=limits.MAX_ROWS + 1)
    if encoding and kind != "read_por":
        read = partial(read, encoding=encoding)
    names = read(metadataonly=True)[1].column_names
    places, unused = wanted_positions(names, wanted), unused_positions(names, wanted)
    declaring = partial(read, user_missing=True) if kind == "read_sav" else read
    frame, meta = _read_columns(declaring, [names[place] for place in places] or names[:1], path)
    check_rows(len(frame), path.name)
    # Values that are only compared with each other need not be decoded, and so cannot fail to.
    as_stored: dict[str, Any] = {} if kind == "read_por" else {"encoding": "ISO-8859-1"}
    others = [names[place] for place in unused if names[place].isascii()]
    raw = read(usecols=others, disable_datetime_conversion=True, **as_stored)[0] if others else {}
    stored = {place: raw[names[place]] for place in unused if names[place] in raw}
    contents = Contents(names, numbered(stored, len(frame)))

    labels = meta.variable_value_labels
    catalogs = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if kind == "read_sas7bdat" and (catalog := next(filter(Path.is_file, catalogs), None)):
        formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
        used = {
            name: re.sub(r"[\d.]*$", "", each or "")
            for name, each in meta.variable_to_label.items()
        }
        labels = {name: formats.get(each, {}) for name, each in used.items()}
        message = f"Value labels were taken from {catalog.name}."
        contents.notes.append(Kind.value_labels.note(message))
    for place in places:
        name, series = names[place], frame[names[place]]
        # pyreadstat widens Stata's floats, which would make the id 1.1 read 1.100000023841858.
        if meta.readstat_variable_types.get(name) == "float" and series.dtype.kind == "f":
            series = series.astype(np.float32)
        missing = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])]
        add_labelled(contents, place, series, labels.get(name, {}), missing)
        contents.descriptions[place] = meta.column_names_to_labels.get(name)
    return contents


def read_labelled(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read a file that has one of the extensions of `READERS`."""
    pyreadstat = optional_reader("pyreadstat", path)
    encoding = options.encoding and codecs.lookup(options.encoding).name
    try:
        return _read(pyreadstat, path, wanted, encoding)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeError) and not re.search("encod|character", str(error)):
            raise
        raise InputError(
            f"The text in {path.name} is not in the encoding expected. Give the right one with "
            f"{mention('encoding')}, such as utf-8, cp1252 or latin-1."
        ) from None
