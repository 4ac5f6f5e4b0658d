"""Pair differences that the user already has: from a file, a data frame or plain numbers."""

import hashlib
import os
import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from paircal.models.pooling.differences import PairDifferences
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_PAIRS
from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.column_notes import ColumnUse, notes_on
from paircal.pipelines.prepare.odd_values import refuse_codes
from paircal.pipelines.prepare.outcome import check_magnitude, refuse_rows
from paircal.pipelines.prepare.suspect_codes import suspect_codes
from paircal.pipelines.prepare.totals import check_differences, is_sum
from paircal.pipelines.reading.declared_codes import check_named_columns
from paircal.pipelines.reading.matrix import read_matrix
from paircal.pipelines.reading.names import wanted_positions
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import SummaryColumns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted, listed

# Each measure of spread: its name, and words that its columns are usually called.
_SPREADS = {
    "se": ("standard errors", {"se", "sei", "sem", "stderr", "error", "sd", "sqrt"}),
    "variance": ("variances", {"v", "vi", "var", "vars", "variance", "variances"}),
}
_SQUARED = re.compile(r"(?<![a-z])s[de](\^2|²|2|[ _.]?sq(uared)?)$|error[ _.]?var(iance)?")
_READ_AS: dict[str, Literal["differences", "labels"]] = {
    **dict.fromkeys(("estimate", *_SPREADS), "differences"),
    "pair": "labels",
}


@dataclass(frozen=True)
class Summaries:
    """Checked pair differences, with what a rerun needs to know about them."""

    differences: PairDifferences
    covariates: dict[str, Floats]
    notes: list[Note]
    source: dict[str, Any]
    options: dict[str, Any]


def read_summaries(data: Any, columns: SummaryColumns, reading: ReadOptions) -> Summaries:
    """Check the differences and their standard errors, variances or covariance, if any."""
    spreads = [name for name in ("se", "variance", "covariance") if vars(columns)[name] is not None]
    if len(spreads) > 1:
        raise InputError(
            f"Give one of {mention('se')}, {mention('variance')} and {mention('covariance')}, and "
            "no more."
        )
    spread = next((name for name in spreads if name in _SPREADS), None)
    covariates: dict[str, Floats] = {}
    if isinstance(data, str | os.PathLike) or hasattr(data, "columns"):
        table, values, sizes, pairs = _from_table(data, columns, spread, reading)
        covariates = _pair_covariates(table, columns)
        notes = _checked_columns(table, columns, list(covariates))
        _check_name(vars(columns).get(spread or ""), spread, reading)
        source = table.source
    elif columns.cluster_covariates:
        raise InputError(
            f"{mention('cluster_covariates')} names columns, so the data must be a table."
        )
    else:
        values, given = _numbers(data, "The differences", 1), spread and vars(columns)[spread]
        sizes = _numbers(given, spread, 1) if spread else None
        labels = columns.pair if columns.pair is not None else _own_labels(data)
        pairs = None if labels is None else tuple(map(str, labels))
        _check_plain_numbers(values, spread, sizes, pairs, _index(data), _index(given))
        _check_odd_numbers(values, sizes, reading)
        digest = hashlib.sha256(values.tobytes() + (b"" if sizes is None else sizes.tobytes()))
        _check_name(getattr(given, "name", None), spread, reading)
        notes, name = [], "the numbers given"
        source = {"name": name, "file": False, "sha256": digest.hexdigest(), "rows": len(values)}
    if not 2 <= len(values) <= MAX_PAIRS:
        raise InputError(
            f"At least two pairs are needed, and at most {MAX_PAIRS:,}, but there "
            f"{'is' if len(values) == 1 else 'are'} {counted(len(values), 'pair')}."
        )
    if pairs and len(set(pairs)) < len(pairs):
        twice = next(name for name in pairs if pairs.count(name) > 1)
        raise InputError(f"Pair '{twice}' has more than one row. Pooling takes one row a pair.")

    covariance = np.full(len(values), np.nan)
    if sizes is not None:
        covariance = sizes**2 if spread == "se" else np.array(sizes)
    elif spreads:
        covariance = _covariance(columns.covariance, len(values), pairs, reading)
        source["covariance_sha256"] = hashlib.sha256(covariance.tobytes()).hexdigest()
    differences = PairDifferences(pairs or _counting(len(values)), values, covariance)
    if spreads:
        _ = differences.spectrum  # Refuses a covariance that is not positive definite.
    named = {k: v for k, v in vars(columns).items() if isinstance(v, str | os.PathLike)}
    options = {k: os.path.basename(v) if k == "covariance" else v for k, v in named.items()}
    options["cluster_covariates"] = list(columns.cluster_covariates)
    return Summaries(differences, covariates, notes, source, options)


def _checked_columns(table: Table, columns: SummaryColumns, covariates: list[str]) -> list[Note]:
    """Refuse codes and totals in the columns that are used, and give the notes on them."""
    uses = []
    for option, read_as in _READ_AS.items():
        if (typed := vars(columns)[option]) is not None:
            uses.append(ColumnUse(table, table.resolve(typed, mention(option)), read_as))
    check_differences(table, [use.column for use in uses if use.read_as != "labels"])
    uses += [ColumnUse(table, name, "differences") for name in covariates]
    refuse_codes(uses, np.ones(table.rows, dtype=bool))
    return [*table.notes, *notes_on(uses)]


def _check_name(column: object, spread: str | None, reading: ReadOptions) -> None:
    """Refuse a column whose name says that it holds the other measure of spread."""
    name = str(column)
    if not spread or wanted_positions([name], reading.as_is):
        return
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = set(re.findall(r"[a-z]+", _SQUARED.sub("variance", plain)))
    given_as, own_words = _SPREADS[spread]
    for other, (meaning, usual) in _SPREADS.items():
        if words & usual and not words & own_words:
            raise InputError(
                f"'{name}' was given as {given_as}, but its name suggests {meaning}. Give it as "
                f"{mention(other)} or, if it does hold {given_as}, add {mention('as_is', [name])}."
            )


def _pair_covariates(table: Table, columns: SummaryColumns) -> dict[str, Floats]:
    found = {}
    for typed in columns.cluster_covariates:
        name = table.resolve(typed.strip("`"), mention("cluster_covariates"))
        if name == table.resolve(columns.estimate, mention("estimate")):
            raise InputError(f"{mention('cluster_covariates')} cannot use the estimate, '{name}'.")
        values = found[name] = table.numbers(name)
        refuse_rows(table, name, values, np.isnan(values), "give every pair's difference in it")
        check_magnitude(table, name, values)
    return found


def _counting(pairs: int) -> tuple[str, ...]:
    return tuple(str(number + 1) for number in range(pairs))


def _index(values: Any) -> list[Any] | None:
    """A pandas Series' index."""
    index = getattr(values, "index", None)
    return None if index is None or callable(index) else list(index)


def _own_labels(values: Any) -> list[Any] | None:
    """A pandas Series' index, unless it only counts the rows."""
    return None if hasattr(getattr(values, "index", None), "step") else _index(values)


def _from_table(
    data: Any, columns: SummaryColumns, spread: str | None, reading: ReadOptions
) -> tuple[Table, Floats, Floats | None, tuple[str, ...] | None]:
    if columns.estimate is None:
        raise InputError(f"{mention('estimate')} must name the column of pair differences.")
    given = {mention(key): vars(columns)[key] for key in ("estimate", *_SPREADS, "pair")}
    given = {option: name for option, name in given.items() if name is not None}
    for option, name in given.items():
        if not isinstance(name, str):
            raise InputError(f"With a table, {option} is the name of one of its columns.")
    wanted = [*given.values(), *(t.strip("`") for t in columns.cluster_covariates)]
    table = read_table(data, wanted, reading, as_text=[str(columns.pair)], ids=[str(columns.pair)])
    check_named_columns(table, reading.missing)
    table.resolve_all(reading.as_is, mention("as_is"))
    names = {option: table.resolve(name, option) for option, name in given.items()}
    if names[mention("estimate")] == (of_spread := names.get(mention(str(spread)), "")):
        raise InputError(
            f"{mention('estimate')} and {mention(str(spread))} both name the column '{of_spread}'."
        )
    values = np.array(table.numbers(names[mention("estimate")]))
    refuse_rows(
        table, names[mention("estimate")], values, np.isnan(values), "give every pair's difference"
    )
    check_magnitude(table, names[mention("estimate")], values)
    sizes = pairs = None
    if spread:
        sizes = table.numbers(of_spread)
        refuse_rows(
            table, of_spread, sizes, ~(sizes > 1e-40), f"hold {_SPREADS[spread][0]} above 0"
        )
        check_magnitude(table, of_spread, sizes)
    if mention("pair") in names:
        labels = table.labels(names[mention("pair")])
        if (labels.codes < 0).any():
            raise InputError(f"The pair is empty in {table.where(int(labels.codes.argmin()))}.")
        pairs = tuple(labels.names[code] for code in labels.codes)
    return table, values, sizes, pairs


def _numbers(values: Any, what: str, dimensions: int) -> Floats:
    shape = "a list of numbers" if dimensions == 1 else "a square matrix of numbers"
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be {shape}: {error}.") from None
    if numbers.ndim != dimensions:
        raise InputError(f"{what} must be {shape}.")
    if not (usable := np.abs(numbers) < 1e40**dimensions).all():
        place = np.argwhere(~usable)[0]
        raise InputError(
            f"{what} must be finite and of a workable size, but entry "
            f"{', '.join(str(at + 1) for at in place)} is {numbers[tuple(place)]}."
        )
    return numbers


def _check_plain_numbers(
    values: Floats,
    spread: str | None,
    sizes: Floats | None,
    pairs: tuple[str, ...] | None,
    index: Any,
    spread_index: Any,
) -> None:
    for what, other in ((spread, sizes), ("pair", pairs)):
        if other is not None and len(other) != len(values):
            raise InputError(
                f"There are {len(values)} differences but {what} has {len(other)} entries."
            )
    # An index that only counts rows 0, 1, 2… can go with labels, but not with those rows reordered.
    both = [each for each in (index, spread_index) if each is not None]
    labelled = [each for each in both if each != list(range(len(each)))]
    if (
        len(both) == 2
        and index != spread_index
        and (len(labelled) == 2 or set(index) == set(spread_index))
    ):
        raise InputError(
            f"The differences and {spread} have different indexes. Put them in the same order."
        )
    if sizes is not None and not (sizes > 1e-40).all():
        raise InputError(
            f"{spread} must be above 0, but entry {sizes.argmin() + 1} is {sizes.min():g}."
        )


def _check_odd_numbers(values: Floats, sizes: Floats | None, reading: ReadOptions) -> None:
    """Refuse a likely code for missing, or a total, as among a table's columns."""
    if reading.missing:
        raise InputError(
            f"{mention('missing')} is for a table. From plain numbers, leave those pairs out."
        )
    if reading.as_is:
        return
    way_on = f"Leave that pair out or, if it is meant, give {mention('as_is', ['estimate'])}."
    for numbers in [values] if sizes is None else [values, sizes]:
        if codes := suspect_codes(numbers, signed=True):
            raise InputError(f"{codes[0]:.12g} looks like a code for a missing value. {way_on}")
    if sizes is not None and (totals := is_sum(values) & is_sum(sizes)).any():
        raise InputError(f"Entry {totals.argmax() + 1} seems to sum up the others. {way_on}")


def _covariance(
    given: Any, size: int, pairs: tuple[str, ...] | None, reading: ReadOptions
) -> Floats:
    """The matrix in the order of the differences: by its labels if both have them."""
    if isinstance(given, str | os.PathLike):
        matrix, labels = read_matrix(
            given, ReadOptions(encoding=reading.encoding, decimal=reading.decimal)
        )
    else:
        matrix = given
        labelled = hasattr(given, "columns") and not hasattr(given.columns, "step")
        labels = [str(name) for name in given.columns] if labelled else None
    matrix = _numbers(matrix, "The covariance", 2)
    if matrix.shape != (size, size):
        raise InputError(
            f"The covariance is {matrix.shape[0]} × {matrix.shape[1]}, but there are {size} pairs."
        )
    if labels and pairs:
        if set(labels) == set(pairs):
            order = [labels.index(name) for name in pairs]
            matrix = matrix[np.ix_(order, order)]
        elif not _only_positions(labels):
            raise InputError(
                "The covariance has no row for pair "
                f"{listed(n for n in pairs if n not in labels)}. Label it with the pairs, or "
                "leave it unlabelled and in the order of the differences."
            )
    scale = np.sqrt(np.abs(np.outer(np.diag(matrix), np.diag(matrix))))
    if (lopsided := np.abs(matrix - matrix.T) > 1e-6 * scale).any():
        row, column = np.argwhere(lopsided)[0]
        raise InputError(
            f"The covariance is not symmetric: row {row + 1}, column {column + 1} has "
            f"{matrix[row, column]:g} and its mirror image {matrix[column, row]:g}."
        )
    return (matrix + matrix.T) / 2


def _only_positions(labels: list[str]) -> bool:
    """Whether the labels are those that R or pandas make up: V1, V2… or 0, 1…."""
    numbers = [label.lstrip("VX") for label in labels]
    return numbers in ([str(first + at) for at in range(len(labels))] for first in (0, 1))
