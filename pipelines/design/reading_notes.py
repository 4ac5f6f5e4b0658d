"""The notes on a study's files, and on its columns as they are finally used."""

from collections.abc import Iterator

from paircal.pipelines.design.covariates import is_categorical
from paircal.pipelines.design.study import Study
from paircal.pipelines.notes import Note
from paircal.pipelines.reading.column_notes import ColumnUse, notes_on


def reading_notes(study: Study) -> list[Note]:
    """What was assumed or noticed in reading the data."""
    return [*study.sources.table.notes, *notes_on(_uses(study))]


def _uses(study: Study) -> Iterator[ColumnUse]:
    sources, columns, table = study.sources, study.columns, study.sources.table
    yield from sources.selection_uses
    yield ColumnUse(table, columns.arm, "labels")
    yield from sources.outcome.uses
    for name in filter(None, [columns.group, columns.cluster]):
        yield ColumnUse(table, name, "labels")
    for covariate in study.sets[0].covariates:
        yield ColumnUse(table, covariate.name, "labels" if covariate.categories else "numbers")
    if columns.population:
        yield ColumnUse(table, columns.population, "numbers")
    for term in sources.terms:
        for name in term.columns.values():
            as_labels = is_categorical(table, name, name in sources.categorical)
            yield ColumnUse(table, name, "labels" if as_labels else "numbers")
    for name in columns.subgroups:
        yield ColumnUse(sources.subgroups, name, "labels")
