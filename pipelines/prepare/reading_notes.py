"""The notes on a study's files, and on its columns as they are finally used."""

from collections.abc import Iterator

from paircal.pipelines.notes import Note
from paircal.pipelines.prepare.covariates import covariate_uses
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.reading.column_notes import ColumnUse, notes_on


def reading_notes(study: Study) -> list[Note]:
    """What was assumed or noticed in reading the data."""
    return [*study.sources.table.notes, *notes_on(_uses(study))]


def _uses(study: Study) -> Iterator[ColumnUse]:
    sources, columns, table = study.sources, study.columns, study.sources.table
    categorical, in_formula = sources.categorical, sources.transformed
    yield from sources.selection_uses
    yield ColumnUse(table, columns.arm, "labels")
    yield from sources.outcome.uses
    for name in filter(None, [columns.group, columns.cluster]):
        yield ColumnUse(table, name, "labels")
    for covariate in study.sets[0].covariates:
        name = covariate.name
        yield from covariate_uses(table, name, name in categorical, name in in_formula)
    if columns.population:
        yield ColumnUse(table, columns.population, "numbers")
    for term in sources.terms:
        transformed = term.transformed(table)
        for name in term.columns.values():
            yield from covariate_uses(table, name, name in categorical, name in transformed)
    for name in columns.subgroups:
        yield ColumnUse(sources.subgroups, name, "labels")
