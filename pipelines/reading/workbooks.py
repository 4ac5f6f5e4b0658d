"""Read Excel workbooks, whose sheets then take the same path as a CSV file."""

import datetime
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineSheet, SheetVisibleEnum, load_workbook

from paircal.models.support.errors import InputError
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.contents import Contents
from paircal.pipelines.reading.grid import HEAD_ROWS, find_header, rows_of, table_in
from paircal.pipelines.reading.names import best_part, named_part, wanted_positions
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.wording import counted

WORKBOOKS = (".xlsx", ".xlsm", ".xls")


def _plain(cell: Any) -> Any:
    """Numbers stay numbers, so that 1.234 is never taken for a thousand. The rest become text."""
    if type(cell) in (str, float, int):
        return cell
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=1)
    return str(getattr(cell, "value", cell))


def cells_of(sheet: CalamineSheet, rows: int | None = None) -> pd.DataFrame:
    """A sheet's cells, with rows counted from 1."""
    stored = sheet.to_python(skip_empty_area=False, nrows=rows, preserve_errors=True)
    numbers = pd.RangeIndex(1, len(stored) + 1)
    return pd.DataFrame([list(map(_plain, row)) for row in stored], numbers, dtype=object)


def open_sheet(
    path: Path, wanted: Sequence[str], options: ReadOptions
) -> tuple[CalamineSheet, str, list[Note]]:
    """The sheet that is meant, a phrase that names it if need be, and notes."""
    with load_workbook(path) as book:
        notes: list[Note] = []
        if options.sheet is not None:
            title = named_part(book.sheet_names, options.sheet, "sheet", path.name)
        else:
            matches = {}
            for each in book.sheets_metadata:
                sheet = book.get_sheet_by_name(each.name, load_merged_cells=False)
                if head := rows_of(cells_of(sheet, HEAD_ROWS + (options.header_row or 0))):
                    # Between equals, a visible sheet is meant before a hidden one.
                    found = find_header(head, wanted, options.header_row)[1]
                    matches[each.name] = 2 * found + (each.visible == SheetVisibleEnum.Visible)
            title, notes = best_part(matches, "sheet", path.name)
        named = f" (sheet '{title}')" if len(book.sheet_names) > 1 else ""
        return book.get_sheet_by_name(title, load_merged_cells=True), named, notes


def _formula_rows(path: Path, sheet: CalamineSheet, places: list[int]) -> dict[int, list[int]]:
    """By column, the rows that hold formulas. In .xls only those that give an empty text show."""
    if path.suffix.lower() == ".xls":
        rows, formula = sheet.to_python(skip_empty_area=False, empty_as_none=True), ""
        return {at: [n for n, row in enumerate(rows, 1) if row[at] == formula] for at in places}
    import openpyxl

    found: dict[int, list[int]] = {place: [] for place in places}
    with closing(openpyxl.load_workbook(path, read_only=True, keep_links=False)) as book:
        # openpyxl finds no sheet in Strict Open XML, which only Excel writes, calculated.
        if sheet.name in book:
            size = {"max_row": sheet.total_height + 1, "max_col": max(places, default=0) + 1}
            for number, row in enumerate(book[sheet.name].iter_rows(**size), 1):
                for place in places:
                    found[place] += [number] if row[place].data_type == "f" else []
    return found


def _check_formulas(contents: Contents, formulas: dict[int, list[int]], name: str) -> None:
    """A program that cannot calculate saves 0 or nothing as the result of every formula."""
    for place, rows in formulas.items():
        results = contents.frame[place].loc[contents.frame.index.intersection(rows)]
        if len(results) and results.isin([0, ""]).all():
            raise InputError(
                f"'{contents.names[place].strip()}' has formulas that seem never to have been "
                f"calculated, the first in row {results.index[0]} of {name}. Open the workbook, "
                "recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it "
                "as CSV."
            )


def read_workbook(path: Path, wanted: Sequence[str], options: ReadOptions) -> Contents:
    """Read the sheet that has the wanted columns."""
    sheet, named, notes = open_sheet(path, wanted, options)
    cells, merged = cells_of(sheet), []
    has_data = (cells != "").any(axis=1)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        # Excel keeps a merged cell's value only in its first row.
        if left == right and left in cells and top < len(cells):
            below = cells.index[top + 1 : bottom + 1]
            cells.loc[below[has_data[below]], left] = cells.iat[top, left]
            merged.append((top + 1, left))
    contents = table_in(cells, path.name, wanted, options.header_row)
    places = wanted_positions(contents.names, wanted)
    _check_formulas(contents, _formula_rows(path, sheet, places), path.name)
    if used := sum(row in contents.frame.index and place in places for row, place in merged):
        message = f"In {path.name}, {counted(used, 'merged cell')} filled each row spanned."
        notes.append(Kind.merged_cells.note(message))
    contents.notes[:0] = notes
    contents.row_detail = lambda row: named
    return contents
