import pytest

from paircal.models.support.mentions import spelled
from paircal.pipelines.prepare.column_notes import ColumnUse, notes_on
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.reading_options import ReadOptions


@pytest.fixture
def read(tmp_path):
    """Read the wanted columns from text or bytes, saved as `name`, or from a path or frame."""

    def read_source(source, wanted, name="trial.csv", **options):
        if isinstance(source, str | bytes):
            path = tmp_path / name
            path.write_bytes(source.encode() if isinstance(source, str) else source)
            source = path
        return read_table(source, wanted.split(","), ReadOptions(**options))

    return read_source


@pytest.fixture
def column(read):
    """A table whose column x holds the given cells."""

    def read_cells(*cells, delimiter="\t", **options):
        rows = "".join(f'{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))
        return read(f"id{delimiter}x\n{rows}", "x", **options)

    return read_cells


@pytest.fixture
def notes():
    """The notes on a table and on columns read as in `numbers="x,y"`, as messages by code."""

    def by_code(table, event=None, **columns):
        uses = [
            ColumnUse(table, name, read_as, event)
            for read_as, names in columns.items()
            for name in names.split(",")
        ]
        found = [*table.notes, *notes_on(uses)]
        messages = {note.code: "" for note in found}
        for note in found:
            messages[note.code] += spelled(note.message, "flags")
        return messages

    return by_code


@pytest.fixture
def texts():
    """A column's label in each row, with None for missing."""

    def row_labels(table, name):
        labels = table.labels(name)
        return [labels.names[code] if code >= 0 else None for code in labels.codes]

    return row_labels
