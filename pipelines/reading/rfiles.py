"""Read data frames from R's .rds and .RData files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paircal.models.support.errors import InputError
from paircal.models.support.process_state import ignoring
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.contents import Contents, numbered, unused_positions
from paircal.pipelines.reading.files import optional_reader
from paircal.pipelines.reading.labelled import add_labelled
from paircal.pipelines.reading.names import (
    best_part,
    count_matches,
    name_key,
    named_part,
    quoted,
    wanted_positions,
)
from paircal.pipelines.spec.reading_options import ReadOptions

_INTEGER64_NA = np.iinfo(np.int64).min
_DURATIONS = {"secs": "s", "mins": "min", "hours": "h", "days": "D", "weeks": "W"}
_VECTORS = ("LGL", "INT", "REAL", "STR")


def _items(pairs: Any, converter: Any) -> Iterator[tuple[str, Any]]:
    """Walk an R pairlist: a workspace's objects, or an object's attributes."""
    while pairs is not None and pairs.info.type.name == "LIST":
        yield str(converter.convert(pairs.tag.referenced_object or pairs.tag)), pairs.value[0]
        pairs = pairs.value[1]


def _attribute(item: Any, name: str, converter: Any) -> list[Any]:
    found = dict(_items(item.attributes, converter)).get(name)
    return [] if found is None else list(np.ravel(converter.convert(found)).tolist())


def _length(item: Any, converter: Any) -> int:
    """Count a vector's values, or a matrix's rows."""
    shape = _attribute(item, "dim", converter)
    return int(shape[0]) if shape else len(item.value)


def _matrix_columns(item: Any, converter: Any) -> list[tuple[str, Any]]:
    """Split a matrix into its named columns. Anything else has none."""
    shape = _attribute(item, "dim", converter)
    dimnames = dict(_items(item.attributes, converter)).get("dimnames")
    if item.info.type.name not in _VECTORS or len(shape) != 2 or dimnames is None:
        return []
    names, rows = dimnames.value[1], shape[0]
    names = names.value if names.info.type.name == "STR" else []
    # R stores a matrix one column after another.
    return [
        (name, replace(item, value=item.value[place * rows : (place + 1) * rows], attributes=None))
        for place, name in enumerate(map(converter.convert, names))
        if name
    ]


def _with_matrix_columns(
    columns: list[tuple[str, Any]], wanted: Sequence[str], converter: Any
) -> list[tuple[str, Any]]:
    """Add the columns of each matrix.

    The column age of X is called X.age, as R prints it, if that was typed or if age is taken.
    """
    inner = [
        (matrix, name, vector)
        for matrix, item in columns
        for name, vector in _matrix_columns(item, converter)
    ]
    uses = Counter(name_key(name) for name, _ in columns)
    uses.update(name_key(name) for _, name, _ in inner)
    typed = set(map(name_key, wanted))
    added = []
    for matrix, name, vector in inner:
        full = f"{matrix}.{name}"
        if uses[name_key(name)] == 1 and name_key(full) not in typed:
            added.append((name, vector))
        elif name_key(full) not in uses:
            added.append((full, vector))
    return columns + added


def _series(item: Any, name: str, converter: Any) -> Any:
    """Convert an R vector."""
    classes = _attribute(item, "class", converter)
    shape = _attribute(item, "dim", converter)
    if item.info.type.name not in _VECTORS or np.prod(shape[1:]) > 1:
        message = f"The column '{name}' holds a list or a matrix, not one value a row."
        if inner := [column for column, _ in _matrix_columns(item, converter)]:
            message += f" Name the columns that you want from it: it has {quoted(inner)}."
        raise InputError(message)
    if item.info.type.name == "STR":
        return pd.Series([converter.convert(text) for text in item.value], dtype=object, name=name)
    values, blank = np.ma.getdata(item.value), np.ma.getmaskarray(item.value)
    if "integer64" in classes:
        values = values.astype(np.float64).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(values, values == _INTEGER64_NA), name=name)
    series = pd.Series(values, name=name).mask(blank)
    if "factor" in classes:
        # R can have NA among the levels.
        names = _attribute(item, "levels", converter)
        levels = pd.Categorical(
            names, [each for each in names if each is not None], "ordered" in classes
        )
        return pd.Series(levels.take(series.fillna(0).to_numpy(np.intp) - 1, allow_fill=True))
    if "difftime" in classes:
        return pd.to_timedelta(series, _DURATIONS[_attribute(item, "units", converter)[0]])
    if "Date" in classes or "POSIXct" in classes:
        seconds = series.where(np.isfinite(series)) * (86400.0 if "Date" in classes else 1.0)
        dates = pd.Series(np.round(seconds.to_numpy(float) * 1000).astype("datetime64[ms]"))
        zone = next(iter(_attribute(item, "tzone", converter)), None)
        return dates.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else dates
    return series


def _add_column(contents: Contents, place: int, item: Any, converter: Any) -> None:
    name, attribute = contents.names[place], partial(_attribute, item, converter=converter)
    if "POSIXct" in attribute("class") and not any(attribute("tzone")):
        message = (
            f"R saved '{name}' without its time zone, so it was read in UTC, where a time near "
            "midnight may fall on another day. If that matters, set its attribute tzone."
        )
        contents.notes.append(Kind.number_format.note(message))
    # The haven package keeps Stata's and SPSS's labels and missing codes as attributes.
    labels = {}
    if (labelled := dict(_items(item.attributes, converter)).get("labels")) is not None:
        labels = dict(
            zip(attribute("labels"), _attribute(labelled, "names", converter), strict=False)
        )
        labels.pop(None, None)
    missing = [(code, code) for code in attribute("na_values")]
    if span := attribute("na_range"):
        missing.append((span[0], span[1]))
    add_labelled(contents, place, _series(item, name, converter), labels, missing)
    contents.descriptions[place] = next(map(str, attribute("label")), None)


def _loose_vectors(
    vectors: dict[str, Any], wanted: Sequence[str], file: str, converter: Any
) -> tuple[dict[str, Any], int]:
    """Take a workspace's vectors that are as long as the wanted ones, and give that length."""
    lengths = {name: _length(item, converter) for name, item in vectors.items()}
    named = [list(vectors)[place] for place in wanted_positions(list(vectors), wanted)]
    rows = Counter(lengths[name] for name in named).most_common(1)[0][0]
    if odd := [name for name in named if lengths[name] != rows]:
        raise InputError(
            f"The vectors in {file} are not the columns of one table: '{odd[0]}' has length "
            f"{lengths[odd[0]]:,} and another has {rows:,}. Save a data frame with saveRDS()."
        )
    return {name: item for name, item in vectors.items() if lengths[name] == rows}, rows


def _choose_table(
    objects: dict[str, Any],
    wanted: Sequence[str],
    sheet: str | int | None,
    file: str,
    converter: Any,
) -> tuple[list[tuple[str, Any]], int, list[Note]]:
    """Return the named vectors of the data frame that is meant, its rows, and notes."""
    frames = {}
    for title, item in objects.items():
        if "data.frame" in _attribute(item, "class", converter):
            names = map(str, _attribute(item, "names", converter))
            columns = list(zip(names, item.value, strict=False))
            frames[title] = _with_matrix_columns(columns, wanted, converter)
    matches = {
        title: count_matches([name for name, _ in columns], wanted)
        for title, columns in frames.items()
    }
    vectors = [(name, item) for name, item in objects.items() if item.info.type.name in _VECTORS]
    loose = dict(_with_matrix_columns(vectors, wanted, converter))
    # Vectors that were only used to build a data frame do not compete with it.
    if sheet is None and count_matches(list(loose), wanted) > max(matches.values(), default=0):
        loose, rows = _loose_vectors(loose, wanted, file, converter)
        note = Kind.sheet.note(f"The vectors in {file} were read as the columns of one table.")
        return list(loose.items()), rows, [note]
    if not frames:
        raise InputError(
            f"{file} holds no data frame. Save one with saveRDS(); for imputations from "
            'mice, save complete(imputations, "long", include = TRUE).'
        )
    notes: list[Note] = []
    if sheet is not None:
        title = named_part(list(frames), sheet, "data frame", file)
    else:
        title, notes = best_part(matches, "data frame", file)
    row_names = _attribute(objects[title], "row.names", converter)
    # R stores automatic row names as (NA, -rows).
    rows = abs(row_names[1]) if row_names[:1] == [None] else len(row_names)
    return frames[title], rows, notes


def _parse(rdata: Any, path: Path) -> Any:
    data = path.read_bytes()
    if data.startswith((b"A", b"RDA")):
        # As text, a file from Windows has line ends that rdata does not expect.
        data = data.replace(b"\r\n", b"\n")
    try:
        return rdata.parser.parse_data(data)
    except (ValueError, KeyError, NotImplementedError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not an R file that paircal can read, or holds an object such as a "
            'model fit. In R, save the data frame by itself, with saveRDS(trial, "trial.rds").'
        ) from error


def read_r(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read the data frame in an .rds or .RData file.

    It takes rdata's parsed objects, since its frames lose the columns' attributes.
    """
    rdata = optional_reader("rdata", path)
    with ignoring(module="rdata"):
        parsed = _parse(rdata, path)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        converter = rdata.conversion.SimpleConverter({}, default_encoding=encoding)
        objects = dict(_items(parsed.object, converter)) or {path.stem: parsed.object}
        vectors, rows, notes = _choose_table(objects, wanted, options.sheet, path.name, converter)
        names, items = [name for name, _ in vectors], [item for _, item in vectors]
        contents = Contents(names, numbered({}, rows), notes)
        for place in wanted_positions(names, wanted):
            _add_column(contents, place, items[place], converter)
    for place in unused_positions(names, wanted):
        kind, values = items[place].info.type.name, items[place].value
        if kind in _VECTORS and len(values) == rows:
            contents.frame[place] = [text.value for text in values] if kind == "STR" else values
    return contents
