"""Multiply imputed data in long form, as mice, Stata, SPSS and SAS export it."""

import re

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.likeness import Grouping, Sample, own_cells
from paircal.pipelines.prepare.outcome import refuse_rows
from paircal.pipelines.reading.contents import IMPUTATION_NAMES
from paircal.pipelines.reading.table import Table

# These could also mark the rows that have an imputed value, so the name alone is not enough.
_LIKELY_NAME = re.compile(r"(?i)[\W_]*imp(utation)?[\W_]*(id|no|nr|num|number)?[\W_\d]*")
# A yes/no outcome often stays as it was, but few surveys reach everyone this many times.
_MANY_SETS = 5


def split_imputations(
    table: Table, column: str | None, imputed: dict[str, bool]
) -> tuple[list[Ints], list[Note]]:
    """The rows of each completed data set. An incomplete imputation 0, the original, is set aside.

    `imputed` has the outcome and the covariates, and says of each whether it is read as labels.
    """
    if column is None:
        return [np.arange(table.rows)], []

    numbers = _numbers(table, column)
    refuse_rows(table, column, numbers, ~(numbers >= 0), "number the imputations from 0 or 1")
    order = np.argsort(numbers, kind="stable")
    found, starts, sizes = np.unique(numbers[order], return_index=True, return_counts=True)
    if (sizes != sizes[0]).any():
        odd = (sizes != sizes[0]).argmax()
        raise InputError(
            f"Every imputation must hold all the rows, but in '{column}' imputation {found[0]:g} "
            f"has {sizes[0]:,} and imputation {found[odd]:g} has {sizes[odd]:,}. From Stata, "
            "export after 'mi convert flong'."
        )
    sets = np.split(order, starts[1:])
    original = found[0] == 0 and len(sets) > 1 and _is_original(table, imputed, *sets[:2])
    sets = sets[1:] if original else sets
    if len(sets) == 1:
        message = (
            f"'{column}' gives one data set, so the results carry no uncertainty from imputation."
        )
    else:
        message = (
            f"{len(sets)} imputations were combined by Rubin's rules, with Barnard–Rubin degrees "
            "of freedom. The two-level methods use the averaged differences and the pooled "
            "covariance. A permutation test is run on each imputation, so it has a combined "
            "p-value and no interval. The imputation model must include the clusters: otherwise "
            "every row is too confident. Counts, balance and baseline tables describe the first "
            "imputation."
        )
    message += " Imputation 0, the incomplete original, was set aside." if original else ""
    return sets, [Kind.imputed.note(message)]


def refuse_usual_names(table: Table, rows: Ints) -> None:
    """Refuse a column that mice, Stata, SPSS or SAS writes, unless `rows` are one of its sets."""
    names = [name for name in table.columns if name.lower() in IMPUTATION_NAMES]
    for name, sets in own_cells(table, rows, names).items() if names else ():
        if len(rows) == table.source["rows"] or sets.nunique(dropna=False) > 1:
            raise InputError(
                f"{table.name} has the column '{name}', so it seems to hold stacked imputations, "
                "which would count each participant several times. Give "
                f"{mention('imputation', name)}."
            )


def refuse_stacked(table: Table, sample: Sample, outcome: str, candidates: list[str]) -> None:
    """Refuse rows that one of the `candidates` splits into near copies."""
    for name in candidates:
        sets = sample.with_blanks(name)
        equal = _are_equal(sample, sets)
        if _LIKELY_NAME.fullmatch(name):
            stacked = equal or any(sample.identify_rows(c, sets) for c in sample.columns.values())
        else:
            stacked = equal and _are_copies(sample, sets, table.id_codes(outcome)[sample.rows])
        if stacked:
            raise InputError(
                f"In {table.name} the same participants seem to recur for each value of '{name}', "
                "as in stacked imputations, which would count each participant several times. "
                f"Name that column with {mention('imputation')}. If they are rounds, give "
                f"{mention('id')}, {mention('time')} and {mention('at')}, or keep one with "
                f"{mention('where')}. If every row is a different person, give "
                f"{mention('distinct_rows', True)}."
            )


def _are_equal(sample: Sample, sets: Grouping) -> bool:
    """Whether each cluster has every value of a column, equally often."""
    in_set = np.bincount(sets.group)[sets.group]
    in_cluster = np.bincount(sample.cluster)[sample.cluster]
    return sets.distinct > 1 and np.array_equal(in_set * sets.distinct, in_cluster)


def _are_copies(sample: Sample, sets: Grouping, outcome_codes: Ints) -> bool:
    """Whether most participants have the same outcome from one set to another."""
    outcome = sample.grouped_by(np.where(outcome_codes < 0, np.nan, outcome_codes))
    if sample.identify_rows(outcome, sets):
        ties_of_exact_copies = len(sample.rows) * (sets.distinct - 1) / 2
        return bool(outcome.ties.sum() > ties_of_exact_copies / 2)
    if sets.distinct < _MANY_SETS:
        return False
    # An outcome of few values cannot pick out a participant, so another column must. Its rows have
    # to agree in the outcome far more than neighbours do, who are alike in a sorted file.
    by_set = outcome.codes[np.argsort(sets.group, kind="stable")]
    halfway = (1 + np.mean(by_set[1:] == by_set[:-1])) / 2
    return any(
        sample.identify_rows(person, sets)
        and person.ties_in_both(outcome) > halfway * person.ties.sum()
        for person in sample.columns.values()
    )


def _is_original(table: Table, imputed: dict[str, bool], zero: Ints, first: Ints) -> bool:
    """Whether set 0 has more gaps than set 1, or equals it. If not, the count just starts at 0."""
    differs = False
    for name, as_labels in imputed.items():
        if as_labels or not table.is_numeric(name):
            codes = table.labels(name).codes
            values = np.where(codes < 0, np.nan, codes)
        else:
            values = table.numbers(name)
        if np.isnan(values[zero]).sum() > np.isnan(values[first]).sum():
            return True
        differs |= not np.array_equal(np.sort(values[zero]), np.sort(values[first]), equal_nan=True)
    return not differs


def _numbers(table: Table, column: str) -> np.ndarray:
    """The imputation numbers, also where the export made the column a factor or labelled 0."""
    labels = table.labels(column)
    if None in labels.values:
        return table.numbers(column)
    return np.array([*labels.values, np.nan])[labels.codes]
