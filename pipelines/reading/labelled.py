"""Read Stata, SPSS and SAS files with their value labels and declared missing values."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.columns import Column, Contents, Glimpse, NumberColumn, coded_column
from paircal.pipelines.reading.data_frames import pandas_column
from paircal.pipelines.reading.files import check_rows, impossible_date, optional_reader
from paircal.pipelines.reading.names import quoted, wanted_positions
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted, listed

# Every byte is a character of this encoding, so text read in it can be decoded again later.
_BYTES = "ISO-8859-1"
_GLIMPSE_PARTS = 8


def labelled_column(
    series: Any, labels: Mapping[Any, str], missing: Sequence[tuple[Any, Any]], notes: list[Note]
) -> Column:
    """Convert a series that has value labels, blanking its ranges of declared missing codes."""
    declared = np.zeros(len(series), dtype=bool)
    for low, high in missing:
        declared |= (series == low if low == high else series.between(low, high)).to_numpy(bool)
    if declared.any():
        series = series.mask(declared)
        message = (
            f"The file declares {counted(int(declared.sum()), 'value')} of '{series.name}' "
            "to be missing, and they were read as missing."
        )
        notes.append(Kind.declared_missing.note(message))
    column = pandas_column(series.infer_objects())
    if isinstance(column, NumberColumn):
        # Stata's .a to .z can have labels too, but they are missing values.
        numeric = {float(k): v for k, v in labels.items() if not isinstance(k, str) and k == k}
        return NumberColumn(column.values, numeric)
    if not labels:
        return column
    codes, levels = series.factorize()
    texts = [labels.get(level, level) for level in levels]
    # Two codes that share a label stay apart.
    return coded_column(codes, texts if len(set(texts)) == len(texts) else levels, "category")


def _sas_labels(
    pyreadstat: Any, path: Path, meta: Any, notes: list[Note], encoding: str | None
) -> dict[str, Any]:
    """Look for SAS's value labels, which live in a catalog beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
            notes.append(Kind.value_labels.note(f"Value labels were taken from {catalog.name}."))
            return {
                name: formats.get(re.sub(r"\d*\.?\d*$", "", used or ""), {})
                for name, used in meta.variable_to_label.items()
            }
    return {}


class _Recoder:
    """Decodes each text of a file by itself, so that one stray byte spoils only its own label."""

    def __init__(self, given: str | None) -> None:
        self.encodings = [given] if given else ["utf-8", "cp1252"]
        self.used: dict[str, str] = {}

    def __call__(self, text: Any, used: bool = True) -> Any:
        if not isinstance(text, str) or text.isascii():
            return text
        for encoding in self.encodings:
            with suppress(UnicodeError):
                decoded = text.encode(_BYTES).decode(encoding)
                if used:
                    self.used.setdefault(encoding, decoded)
                return decoded
        if used:
            raise UnicodeError
        return text.encode(_BYTES).decode(self.encodings[0], "replace")


def _as_it_is(text: Any, used: bool = True) -> Any:
    return text


def _glimpse(read: Any, names: list[str], length: int, rows: Ints, places: list[int]) -> Glimpse:
    """Read from the first to the last row asked for, in each part of the file that has any."""
    found: Glimpse = {place: [] for place in places}
    part = rows // max(length // _GLIMPSE_PARTS, 10_000)
    for these in np.split(rows, np.flatnonzero(np.diff(part)) + 1):
        frame = read(
            usecols=[names[place] for place in places],
            row_offset=int(these[0]),
            row_limit=int(these[-1] - these[0]) + 1,
            disable_datetime_conversion=True,
        )[0].take(these - these[0])
        for place, values in found.items():
            values += frame[names[place]].tolist()
    return found


def _read_columns(read: Any, names: list[str], path: Path) -> tuple[Any, Any]:
    try:
        return tuple(read(usecols=names))
    except (OverflowError, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
        if len(names) == 1:
            # If this fails too, the dates are not the cause.
            read(usecols=names, disable_datetime_conversion=True)
            raise impossible_date(names[0], path) from None
        for name in names:
            _read_columns(read, [name], path)
        raise


def _read(
    path: Path, kind: str, wanted: Sequence[str], encoding: str | None, recode: Callable[..., Any]
) -> Contents:
    pyreadstat = optional_reader("pyreadstat", path)
    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path))
    as_bytes = read if kind == "por" else partial(read, encoding=_BYTES)
    settings: dict[str, Any] = {"user_missing": True} if kind == "sav" else {}
    if encoding and kind != "por":
        settings["encoding"] = encoding
    meta = read(metadataonly=True, **settings)[1]
    check_rows(meta.number_rows or 0, path.name)
    stored = list(meta.column_names)
    names = [recode(name, False) for name in stored]
    places = wanted_positions(names, wanted)
    # Transport and portable files do not state their length.
    if not meta.number_rows:
        settings["row_limit"] = limits.MAX_ROWS + 1
    chosen = [stored[place] for place in places] or stored[:1]
    frame, meta = _read_columns(partial(read, **settings), chosen, path)
    check_rows(len(frame), path.name)
    notes: list[Note] = []
    value_labels = meta.variable_value_labels
    if kind == "sas7bdat":
        value_labels = _sas_labels(pyreadstat, path, meta, notes, settings.get("encoding"))
    columns, described = {}, {}
    for place in places:
        name = stored[place]
        series, labels = frame[name].rename(names[place]), value_labels.get(name, {})
        if recode is not _as_it_is:
            present = set(series.unique())
            labels = {recode(k, False): recode(text, k in present) for k, text in labels.items()}
            series = series if series.dtype.kind in "iuf" else series.map(recode)
        # pyreadstat widens Stata's floats, which would make the id 1.1 read 1.100000023841858.
        if meta.readstat_variable_types.get(name) == "float" and series.dtype.kind == "f":
            series = series.astype(np.float32)
        missing = [
            (recode(span["lo"], False), recode(span["hi"], False))
            for span in meta.missing_ranges.get(name, [])
        ]
        columns[place] = labelled_column(series, labels, missing, notes)
        described[place] = recode(meta.column_names_to_labels.get(name), False)
    length = len(frame)

    def glimpse(rows: Ints, places: list[int]) -> Glimpse:
        # As bytes, text that is not used cannot fail to decode.
        return _glimpse(as_bytes, as_bytes(metadataonly=True)[1].column_names, length, rows, places)

    return Contents(names, length, columns, glimpse, notes, variable_labels=described)


def read_labelled(path: Path, kind: str, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read the wanted columns of a dta, sav, por, sas7bdat or xport file."""
    pyreadstat = optional_reader("pyreadstat", path)
    try:
        return _read(path, kind, wanted, options.encoding, _as_it_is)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeError) and not re.search("encod|character", str(error)):
            raise
    # ReadStat stops at one bad byte anywhere, and knows few of Python's names for encodings.
    recode = _Recoder(options.encoding)
    try:
        contents = _read(path, kind, wanted, _BYTES, recode)
    except UnicodeError:
        raise InputError(
            f"The text in {path.name} is not in the encoding expected. "
            f"Give the right one with {mention('encoding')}, such as cp1252."
        ) from None
    if recode.used and not options.encoding:
        examples = listed(f"{quoted([text])} as {name}" for name, text in recode.used.items())
        message = (
            f"Some text in {path.name} is not in the encoding expected, so each label was decoded "
            f"by itself: {examples}. If letters look wrong, give the right one with "
            f"{mention('encoding')}."
        )
        contents.notes.append(Kind.encoding.note(message))
    return contents
