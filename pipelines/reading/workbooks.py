"""Read Excel workbooks as rows of text, so that they take the same path as a CSV file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.process_state import ignoring
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.columns import SEPARATOR, Contents, TextColumn
from paircal.pipelines.reading.grid import Row, filled, find_header, read_grid, take_head
from paircal.pipelines.reading.names import best_part, named_part
from paircal.pipelines.reading.sheets import (
    DOUBTED,
    NO_RESULT,
    Merge,
    Sheet,
    xls_sheets,
    xlsx_sheets,
)
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted


@contextmanager
def open_sheet(
    path: Path, kind: str, wanted: Sequence[str], options: ReadOptions
) -> Iterator[tuple[Sheet, str, list[Note]]]:
    """Open the sheet that is meant. Yields it, a phrase that names it if need be, and notes."""
    # Its warnings are about styles and extensions, which do not affect the values.
    with ExitStack() as stack, ignoring(module="openpyxl"):
        sheets = xlsx_sheets(path, stack) if kind == "xlsx" else xls_sheets(path)
        notes: list[Note] = []
        if options.sheet is not None:
            title = named_part(list(sheets), options.sheet, "sheet", path.name)
        else:
            matches = {}
            for title, sheet in sheets.items():
                head = take_head(sheet.rows(), options.header_row)
                if any(map(filled, head)):
                    # Between equals, a visible sheet is meant before a hidden one.
                    found = find_header(head, wanted, options.header_row)[1]
                    matches[title] = 2 * found + (not sheet.hidden)
            title, notes = best_part(matches, "sheet", path.name)
        yield sheets[title], f" (sheet '{title}')" if len(sheets) > 1 else "", notes


def _fill_merged(rows: Iterator[Row], merges: list[Merge]) -> Iterator[Row]:
    """Give every row of a merged cell the value that Excel keeps only in the first."""
    waiting = sorted(merges, key=lambda merge: -merge.first)
    active: list[tuple[Merge, str]] = []
    for index, row in enumerate(rows):
        active = [(merge, text) for merge, text in active if merge.last >= index]
        for merge, text in active if any(row) else ():
            row += [""] * (merge.column + 1 - len(row))
            row[merge.column] = text
        while waiting and waiting[-1].first == index:
            merge = waiting.pop()
            active.append((merge, row[merge.column] if merge.column < len(row) else ""))
        yield row


def _check_formulas(contents: Contents, place: int, sheet: Sheet, name: str) -> TextColumn:
    """Refuse a column whose formulas were never calculated, or return it without the marks."""
    column = contents.columns[place]
    assert isinstance(column, TextColumn)
    text = SEPARATOR.join(column.blocks)
    # A real result can be 0, but then other formulas have other results.
    placeholders = place not in sheet.calculated and (sheet.uncalculated or not sheet.calculated)
    if NO_RESULT in text:
        mark, problem = NO_RESULT, "a formula with no saved result"
    elif DOUBTED in text and placeholders:
        mark, problem = DOUBTED, "formulas that seem never to have been calculated, the first"
    else:
        return TextColumn([block.replace(DOUBTED, "") for block in column.blocks])
    row = contents.row_number(text.count(SEPARATOR, 0, text.index(mark)))
    raise InputError(
        f"'{contents.names[place].strip()}' has {problem} in row {row} of {name}. Open the "
        "workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save "
        "it as CSV."
    )


def read_workbook(path: Path, kind: str, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read the wanted columns of an .xlsx or .xls workbook."""
    # A sheet is slow to parse and has a million rows at most, so they are kept for a second look.
    kept: list[str] = []

    def keeping(rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            kept.append(SEPARATOR.join(row))
            yield row

    def rows_at(numbers: Ints) -> list[Row]:
        return [kept[number - 1].split(SEPARATOR) for number in numbers]

    with open_sheet(path, kind, wanted, options) as (sheet, detail, notes):
        merges = sheet.merges()
        rows = keeping(_fill_merged(sheet.rows(), merges))
        head = take_head(rows, options.header_row)
        index, _ = find_header(head, wanted, options.header_row)
        contents = read_grid(path.name, head, rows, index, wanted, rows_at, delimited=False)
    for place in contents.columns:
        contents.columns[place] = _check_formulas(contents, place, sheet, path.name)
    if used := sum(merge.column in contents.columns and merge.first > index for merge in merges):
        message = f"In {path.name}, {counted(used, 'merged cell')} filled each row spanned."
        notes.append(Kind.merged_cells.note(message))
    contents.notes[:0] = notes
    contents.row_detail = lambda row: detail
    return contents
