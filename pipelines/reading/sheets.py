"""The sheets of .xlsx and .xls files, as rows of text."""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from paircal.models.support.errors import InputError
from paircal.pipelines.reading.columns import cell_text
from paircal.pipelines.reading.files import BLOCK_BYTES, check_bytes, optional_reader, private_parts
from paircal.pipelines.reading.grid import Row

# Stands in for a formula that was saved without its result, which would otherwise read as blank.
NO_RESULT = "\x01formula"
# Follows a result of 0 or "", which is what programs that cannot calculate leave. Python counts
# the character as white space, so the cell still reads as its value.
DOUBTED = "\x1e"

_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):\1(\d+)["']""")
_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_XLS_FORMULAS, _XLS_END = (0x06, 0x206, 0x406), 0x0A


class Merge(NamedTuple):
    """Cells merged down one column: rows `first` to `last` inclusive, all counted from 0."""

    column: int
    first: int
    last: int


class Sheet(NamedTuple):
    """A sheet whose rows and merged cells are read on demand.

    Attributes
    ----------
    calculated : set of int
        The columns in which `rows` has so far met a formula with a result that is not doubted.
    uncalculated : bool
        Whether the workbook itself asks to be calculated when it is opened.
    """

    rows: Callable[[], Iterator[Row]]
    merges: Callable[[], list[Merge]]
    hidden: bool
    calculated: set[int]
    uncalculated: bool = False


def _result_text(value: object, column: int, calculated: set[int]) -> str:
    if value in (0, "", None) and value is not False:
        return cell_text(value) + DOUBTED
    calculated.add(column)
    return cell_text(value)


def _xlsx_rows(sheet: Any, calculated: set[int]) -> Iterator[Row]:
    """Yield a sheet's rows from openpyxl's parser.

    Its public rows show a formula or its result but not both, and are padded out to the last
    formatted cell, which can be 16,000 columns away.
    """
    with private_parts("openpyxl"):
        from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

        book, parse_cell, number = sheet.parent, WorkSheetParser.parse_cell, 0

    def place_and_text(element: Any) -> tuple[int, str]:
        try:
            value = parse_cell(parser, element)["value"]
        except ValueError:
            # Such as 30 February. It is refused with its row if the column is used.
            value = element.findtext(VALUE_TAG)
        if isinstance(value, str) and "_x00" in value:
            value = _ESCAPED.sub(lambda escape: chr(int(escape[1], 16)), value)
        column = parser.col_counter - 1
        if element.find(FORMULA_TAG) is None:
            return column, cell_text(value)
        if value is None and element.get("t", "n") == "n":
            return column, NO_RESULT
        return column, _result_text(value, column, calculated)

    with private_parts("openpyxl"), sheet._get_source() as xml:
        formats = book._date_formats, book._timedelta_formats
        parser = WorkSheetParser(xml, sheet._shared_strings, True, book.epoch, *formats)
        parser.parse_cell = place_and_text
        for next_number, cells in parser.parse():
            yield from ([] for _ in range(number + 1, next_number))
            number, texts = next_number, {column: text for column, text in cells if text}
            yield [texts.get(column, "") for column in range(max(texts, default=-1) + 1)]


def _xlsx_merges(sheet: Any) -> list[Merge]:
    from openpyxl.utils import column_index_from_string

    # openpyxl reports merged cells only if it holds every cell in memory, so look in the XML.
    found, tail = set(), b""
    with private_parts("openpyxl"), sheet._get_source() as xml:
        while block := xml.read(BLOCK_BYTES):
            found.update(_MERGED.findall(tail + block))
            tail = block[-100:]
    return [
        Merge(column_index_from_string(letters.decode()) - 1, int(first) - 1, int(last) - 1)
        for letters, first, last in found
    ]


def xlsx_sheets(path: Path, stack: ExitStack) -> dict[str, Sheet]:
    """Open an .xlsx workbook, which stays open until `stack` closes."""
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()), path.name, unpacked=True)
        parts = [part for part in archive.namelist() if re.search(r"workbook\d*\.xml$", part)]
        if not parts:
            raise InputError(
                f"{path.name} is a zip archive, an .ods or an .xlsb, not an .xlsx workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
        settings = archive.read(parts[0])
    if _STRICT in settings:
        raise InputError(
            f"{path.name} is in Excel's Strict Open XML format, which paircal does not read. "
            "Save it as an ordinary Excel Workbook (.xlsx), or as CSV."
        )
    # Given a name, openpyxl would insist on the extension.
    book = optional_reader("openpyxl", path).load_workbook(
        stack.enter_context(path.open("rb")), read_only=True, keep_links=False
    )
    sheets = {}
    for sheet in book.worksheets:
        calculated: set[int] = set()
        sheets[sheet.title] = Sheet(
            partial(_xlsx_rows, sheet, calculated),
            partial(_xlsx_merges, sheet),
            sheet.sheet_state != "visible",
            calculated,
            bool(_RECALCULATE.search(settings)),
        )
    return sheets


def _xls_formulas(records: bytes, position: int) -> set[tuple[int, int]]:
    """Find the cells of a sheet that are formulas. xlrd gives only their results."""
    found = set()
    while position + 8 <= len(records):
        kind, length, row, column = struct.unpack_from("<4H", records, position)
        if kind == _XLS_END:
            break
        if kind in _XLS_FORMULAS:
            found.add((row, column))
        position += 4 + length
    return found


def xls_sheets(path: Path) -> dict[str, Sheet]:
    """Open an .xls workbook."""
    xlrd, data = optional_reader("xlrd", path), path.read_bytes()
    if _ENCRYPTED in data:
        raise InputError(f"{path.name} is protected by a password. Save a copy without one.")
    # xlrd writes its warnings to standard output, where they would spoil --json.
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, logfile=io.StringIO(), on_demand=True
    )

    def date(serial: float) -> object:
        try:
            return xlrd.xldate_as_datetime(serial, book.datemode)
        except OverflowError:
            # As openpyxl has it.
            return "#VALUE!"

    convert = {
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_DATE: date,
    }

    def rows(sheet: Any, calculated: set[int]) -> Iterator[Row]:
        with private_parts("xlrd"):
            formulas = _xls_formulas(book.mem, book._sh_abs_posn[sheet.number])
        for index, row in enumerate(sheet.get_rows()):
            values = [convert[c.ctype](c.value) if c.ctype in convert else c.value for c in row]
            yield [
                _result_text(value, column, calculated)
                if (index, column) in formulas
                else cell_text(value)
                for column, value in enumerate(values)
            ]

    def merges(sheet: Any) -> list[Merge]:
        ranges = sheet.merged_cells
        return [Merge(left, top, end - 1) for top, end, left, right in ranges if right == left + 1]

    sheets = {}
    for sheet in book.sheets():
        calculated: set[int] = set()
        sheets[sheet.name] = Sheet(
            partial(rows, sheet, calculated),
            partial(merges, sheet),
            bool(sheet.visibility),
            calculated,
        )
    return sheets
