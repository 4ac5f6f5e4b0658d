"""Reading a list before it is written, to see that the file will mean what the list did."""

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.output.spreadsheet import rows_as_csv
from paircal.pipelines.reading import kinds
from paircal.pipelines.reading.cells import ColumnCells, Origin
from paircal.pipelines.reading.columns import TextColumn
from paircal.pipelines.reading.delimited import read_rows
from paircal.pipelines.reading.missing_cells import MissingCodes
from paircal.pipelines.reading.names import quoted

# Commas, unless only semicolons keep a reader from taking 1.250 for one and a quarter.
DELIMITERS = ",;"


def mark_in_doubt(cells: ColumnCells) -> bool:
    """Whether a column of numbers cannot be read without --decimal."""
    if not isinstance(cells.stored, TextColumn) or cells.stored.kind != "text":
        return False
    return cells.reading.doubtful is not None and kinds.is_quantity(cells)


def columns_in_doubt(rows: list[list[str]], delimiter: str) -> list[int]:
    """The columns of these rows for which a reader of their file would ask for --decimal."""
    origin = Origin("", read_rows("", rows, delimiter), None, MissingCodes(()))
    return [place for place in origin.contents.columns if mark_in_doubt(ColumnCells(origin, place))]


def faithful_csv(rows: list[list[str]], cluster: int, doubtful: list[int]) -> bytes:
    """A file in which every row is data, and no doubt about a decimal mark is settled by accident.

    Parameters
    ----------
    cluster : int
        The position of the labels.
    doubtful : list of int
        The positions of the columns whose decimal mark is not known.
    """
    contents = read_rows("", rows, ",")
    read = {contents.row_number(row) for row in range(contents.rows)}
    if lost := [row[cluster] for number, row in enumerate(rows[1:], 2) if number not in read]:
        raise InputError(
            f"In a CSV file, the row of {quoted(lost)} would be read as a total or a note, and not "
            "as a cluster. Give it another label, or delete it if it is no cluster."
        )
    for delimiter in DELIMITERS:
        if not doubtful or set(doubtful) <= set(columns_in_doubt(rows, delimiter)):
            return rows_as_csv(rows, delimiter)
    raise InputError(
        f"In {quoted([rows[0][place] for place in doubtful])}, a point or comma could be a "
        f"decimal mark or a thousands separator. Give {mention('decimal', 'point')} or "
        f"{mention('decimal', 'comma')}."
    )
