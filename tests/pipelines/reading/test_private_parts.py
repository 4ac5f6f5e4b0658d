"""The private parts of libraries that the readers use. A failure here means that one changed."""

import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from paircal.models.support.errors import InputError

SYNTHETIC = Path(__file__).parent / "synthetic"
OPENPYXL_READER = "openpyxl.worksheet._reader"


def blames(package):
    return pytest.raises(InputError, match=rf"^This paircal does not work with {package} \d")


@pytest.fixture
def workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "trial.xlsx"
    for row in (["x", "y"], [1, "=A2"], [None, 3]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(path)
    return path


def test_openpyxl_still_shows_formulas_and_merged_cells(workbook, read):
    assert_array_equal(read(workbook, "x").numbers("x"), [1, 1])
    with pytest.raises(InputError, match="a formula with no saved result in row 2"):
        read(workbook, "y")


@pytest.mark.parametrize("part", ["FORMULA_TAG", "WorkSheetParser.parse_cell"])
def test_a_part_that_openpyxl_has_lost(part, workbook, read, monkeypatch):
    monkeypatch.delattr(f"{OPENPYXL_READER}.{part}")
    with blames("openpyxl"):
        read(workbook, "x")


def test_a_part_of_openpyxl_with_other_arguments(workbook, read, monkeypatch):
    monkeypatch.setattr(f"{OPENPYXL_READER}.WorkSheetParser.parse_cell", lambda self: None)
    with blames("openpyxl"):
        read(workbook, "x")


def test_a_failure_inside_the_library_is_still_laid_to_the_file(workbook, read, monkeypatch):
    monkeypatch.setattr(f"{OPENPYXL_READER}.WorkSheetParser.parse_cell", lambda self, cell: -cell)
    with pytest.raises(InputError, match=r"^trial\.xlsx could not be read"):
        read(workbook, "x")


def test_xlrd_still_shows_where_a_sheet_starts(read, monkeypatch):
    xlrd = pytest.importorskip("xlrd")
    with pytest.raises(InputError, match="'age' has formulas"):
        read(SYNTHETIC / "formulas.xls", "age")
    open_workbook = xlrd.open_workbook

    def without_positions(**options):
        book = open_workbook(**options)
        book.sheets()
        del book._sh_abs_posn
        return book

    monkeypatch.setattr(xlrd, "open_workbook", without_positions)
    with blames("xlrd"):
        read(SYNTHETIC / "formulas.xls", "age")


def test_rdata_can_still_be_led_past_a_model_fit(read, monkeypatch):
    rdata = pytest.importorskip("rdata")
    assert read(SYNTHETIC / "fit.RData", "score").rows == 3

    def meets_a_marker(data):
        raise ValueError

    monkeypatch.setattr(rdata.parser, "parse_data", meets_a_marker)
    monkeypatch.setitem(sys.modules, "rdata.parser._xdr", None)
    with blames("rdata"):
        read(SYNTHETIC / "fit.RData", "score")


def test_pandas_still_gives_a_columns_array_and_is_not_needed_to(read):
    class Without(pd.DataFrame):
        _get_column_array = None

    columns = {"x": [1, 2, 3], "town": ["a", None, "c"]}
    assert list(pd.DataFrame(columns)._get_column_array(0)) == [1, 2, 3]
    for frame in (pd.DataFrame(columns), Without(columns)):
        found = read(frame, "x").glimpse(np.array([1, 2]), ["x", "town"])
        assert found == {"x": [2, 3], "town": [None, "c"]}
