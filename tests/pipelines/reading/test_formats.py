"""Frames and binary formats. The files in synthetic/ come from the scripts beside them."""

import datetime
import shutil
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from paircal.models.support.errors import InputError
from paircal.pipelines import limits

SYNTHETIC = Path(__file__).parent / "synthetic"
LONG_ID = 2**53 + 1
COLUMNS = {
    "id": [LONG_ID, LONG_ID - 1, None],
    "y": [1.5, None, 3.0],
    "town": ["None", None, "a"],
    "dose": ["10", "20", "10"],
    "died": [True, False, None],
    "seen": [datetime.datetime(2020, 3, day) for day in (1, 2, 3)],
}


def pandas_frame():
    types = {"id": "Int64", "dose": "category"}
    return pd.DataFrame({k: pd.Series(v, dtype=types.get(k)) for k, v in COLUMNS.items()})


@pytest.mark.parametrize("kind", ["pandas", "nullable", "polars", "lazy", "parquet"])
def test_typed_columns(kind, read, texts, tmp_path):
    source = pandas_frame().convert_dtypes() if kind == "nullable" else pandas_frame()
    if kind in ("polars", "lazy"):
        polars = pytest.importorskip("polars")
        source = polars.DataFrame(COLUMNS, schema_overrides={"dose": polars.Categorical})
        source = source.lazy() if kind == "lazy" else source
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        source.set_index("town").to_parquet(source := tmp_path / "trial.parquet")
    table = read(source, ",".join(COLUMNS))
    assert texts(table, "id") == [str(LONG_ID), str(LONG_ID - 1), None]
    assert texts(table, "town") == ["None", None, "a"]
    assert texts(table, "y") == ["1.5", None, "3"]
    assert_array_equal(table.numbers("y"), [1.5, np.nan, 3])
    assert_array_equal(table.numbers("dose"), [10, 20, 10])
    assert_array_equal(table.binary("died", None), [1, 0, np.nan])
    assert [name for name in COLUMNS if table.is_numeric(name)] == ["id", "y", "seen"]
    assert table.is_yes_no("died")
    with pytest.raises(InputError, match="'2020-03-01', a date"):
        table.numbers("seen")


def test_a_frame_is_shared_but_never_changed(read):
    frame = pd.DataFrame({"y": [1.0, -99.0], "z": [1.0, np.inf]}, index=["a", "b"])
    assert np.shares_memory(read(frame, "y").numbers("y"), frame["y"].to_numpy())
    assert not read(frame, "y").numbers("y").flags.writeable
    assert_array_equal(read(frame, "y", missing="-99").numbers("y"), [1, np.nan])
    assert frame["y"].tolist() == [1, -99]
    with pytest.raises(InputError, match=r"row 2 of the data frame \(index b\) has 'inf'"):
        read(frame, "z").numbers("z")


def test_index_levels_and_unused_categories(read):
    arm = pd.Categorical(["b", "a"], categories=["unused", "b", "a"])
    table = read(pd.DataFrame({"pair": [4, 5], "arm": arm}).set_index("pair"), "pair,arm")
    assert (table.labels("pair").names, table.labels("arm").names) == (("4", "5"), ("b", "a"))


def test_the_fingerprint_follows_the_wanted_columns_only(read):
    frame = pandas_frame()
    changes = [{}, {"dose": 0}, {"y": -frame["y"]}, {"town": ["None", None, "b"]}]
    same, unwanted, *others = (
        read(frame.assign(**change), "y,town").source["sha256"] for change in changes
    )
    assert same == unwanted
    assert len({same, *others}) == 3


def test_what_is_not_a_table_is_refused(read):
    with pytest.raises(InputError, match="not list"):
        read([1, 2], "y")
    with pytest.raises(InputError, match="'y' holds lists"):
        read(pd.DataFrame({"y": [[1], [2]]}), "y")


@pytest.fixture
def workbook(tmp_path):
    def save(merge=None, **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.save(tmp_path / "trial.xlsx")
        return tmp_path / "trial.xlsx"

    return save


def test_a_workbook_as_people_keep_it(workbook, read, texts, notes):
    rows = [["Trial"], [], ["Pair ", "y"], [1, 1.234], [None, "2,5"], [], ["01", "NA"], [2, 4]]
    path = workbook(codebook=[["pair", "the pair"], ["y", "outcome"]], data=rows, merge="A4:A5")
    table = read(path, "pair,y")
    assert texts(table, "Pair") == ["1", "1", "01", "2"]
    assert_array_equal(table.numbers("y"), [1.234, 2.5, np.nan, 4])
    assert table.where(2) == "row 7 of trial.xlsx (sheet 'data')"
    assert set(notes(table)) == {"sheet", "merged_cells"}


def test_like_sheets_need_choosing(workbook, read):
    path = workbook(first=[["y"], [1]], second=[["y"], [2]])
    with pytest.raises(InputError, match=r"'first' and 'second'.*--sheet"):
        read(path, "y")
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read(path, "y", sheet="secnd")
    assert [read(path, "y", sheet=s).numbers("y")[0] for s in ("Second", 2, "3")] == [2, 1, 2]


def test_formulas_give_their_saved_results(workbook, read, tmp_path):
    path = workbook(data=[["x", "y"], [1, 5], [2, "=A3*3"], [3, 7]])
    with pytest.raises(InputError, match="never to have been calculated, the first in row 3"):
        read(path, "y")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for part in old.namelist():
            xml = old.read(part).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(part, xml.replace(b"<v></v>", b"<v>6</v>"))
    assert_array_equal(read(tmp_path / "saved.xlsx", "y").numbers("y"), [5, 6, 7])


def test_xls(read, texts):
    table = read(SYNTHETIC / "trial.xls", "pair,score,died,seen")
    assert texts(table, "pair") == ["7", "7"]
    assert texts(table, "seen") == ["2020-03-14"] * 2
    assert_array_equal(table.numbers("score"), [1.234, np.nan])
    assert_array_equal(table.binary("died", None), [1, 0])


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_and_declared_missing(kind, read, texts, notes, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame(
        {
            "arm": [1, 2, 1],
            "died": [2, 1, 2],
            "school": [1, 2, 3],
            "age": [40, -99, 50],
            "y": [1.5, "a" if kind == "dta" else 98, 2.5],
        }
    )
    labels = {
        "arm": {1: "Usual", 2: "New", 3: "Unused"},
        "died": {1: "Yes", 2: "No"},
        "school": {1: "Hill", 2: "Hill", 3: "Vale"},
        "age": {-99: "Refused"},
    }
    declared = {
        "dta": {"missing_user_values": {"y": ["a"]}},
        "sav": {"missing_ranges": {"y": [{"lo": 97, "hi": 99}]}},
    }
    path = tmp_path / f"trial.{kind}"
    write = getattr(pyreadstat, f"write_{kind}")
    write(frame, str(path), variable_value_labels=labels, **declared[kind])
    table = read(path, ",".join(frame))
    assert (table.labels("arm").names, table.labels("arm").values) == (("Usual", "New"), (1, 2))
    assert texts(table, "school") == ["Hill (1)", "Hill (2)", "Vale"]
    assert_array_equal(table.binary("died", None), [0, 1, 0])
    assert_array_equal(table.numbers("y"), [1.5, np.nan, 2.5])
    assert_array_equal(table.numbers("age"), [40, -99, 50])
    assert [name for name in frame if table.is_numeric(name)] == ["age", "y"]
    assert "-99 = 'Refused'" in notes(table, numbers="age")["value_labels"]
    assert_array_equal(read(path, "age", missing=("refused",)).numbers("age"), [40, np.nan, 50])


@pytest.mark.parametrize("kind", ["xport", "por", "old dta"])
def test_older_formats(kind, read, texts, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame, path = pd.DataFrame({"Y": [1.5, np.nan], "ARM": ["a", "b"]}), tmp_path / "trial"
    path = path.with_suffix({"xport": ".xpt", "por": ".por", "old dta": ".dta"}[kind])
    if kind == "old dta":
        frame.to_stata(path, version=114)
    else:
        getattr(pyreadstat, f"write_{kind}")(frame, str(path))
    table = read(path, "y,arm")
    assert_array_equal(table.numbers("Y"), [1.5, np.nan])
    assert texts(table, "ARM") == ["a", "b"]


def test_sas_with_and_without_a_catalog(read, texts, tmp_path, monkeypatch):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = Path(shutil.copy(SYNTHETIC / "trial.sas7bdat", tmp_path))
    table = read(path, "arm,score")
    assert texts(table, "arm") == ["1", "2", "1"]
    assert_array_equal(table.numbers("score"), [1.5, np.nan, 3])
    # Only SAS can write a catalog, so its reader is replaced.
    (tmp_path / "formats.sas7bcat").touch()
    catalog = SimpleNamespace(value_labels={"ARMF": {1.0: "Usual", 2.0: "New"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path, encoding: (None, catalog))
    assert texts(read(path, "arm"), "arm") == ["Usual", "New", "Usual"]


@pytest.mark.parametrize("file", ["trial.rds", "workspace.RData"])
def test_r_frames(file, read, texts):
    pytest.importorskip("rdata")
    table = read(SYNTHETIC / file, "pair,arm,score,town,died,dose,seen,id,smokes")
    assert table.rows == 4
    assert texts(table, "pair") == ["1", "1", "2", None]
    assert texts(table, "arm") == ["usual care", "Guided", "usual care", None]
    assert texts(table, "town") == ["Zürich", "None", None, "None"]
    assert texts(table, "id") == [str(LONG_ID), str(LONG_ID - 1), None, "5"]
    assert texts(table, "seen")[0] == "2020-03-14"
    assert_array_equal(table.numbers("score"), [1.5, np.nan, -2.25, 4])
    assert_array_equal(table.numbers("dose"), [10, 20, 20, 10])
    assert_array_equal(table.binary("died", None), [1, 0, np.nan, 0])
    assert_array_equal(table.binary("smokes", None), [1, 0, np.nan, 1])


@pytest.mark.parametrize("file", ["matrix.RData", "matrix.rds"])
def test_the_named_columns_of_an_r_matrix(file, read, texts):
    pytest.importorskip("rdata")
    path = SYNTHETIC / file
    table = read(path, "score,age,visits,town,X.score,counts.falls")
    assert_array_equal(table.numbers("age"), [61.5, np.nan, 70])
    assert_array_equal(table.numbers("visits"), [1, 2, np.nan])
    assert_array_equal(table.numbers("counts.falls"), [4, 5, 6])
    assert texts(table, "town") == ["Hill", None, "Vale"]
    assert_array_equal(table.numbers("score"), [7, 8, 9])
    assert_array_equal(table.numbers("X.score"), [1, 2, 3])
    with pytest.raises(InputError, match=r"'X' holds.*matrix.*it has 'age' and 'score'"):
        read(path, "score,X")
    with pytest.raises(
        InputError, match=r"'unnamed' holds a list or a matrix, not one value a row.$"
    ):
        read(path, "score,unnamed")


def test_an_r_matrix_of_another_length_is_refused(read):
    pytest.importorskip("rdata")
    with pytest.raises(InputError, match="'low' has length 2 and another has 3"):
        read(SYNTHETIC / "matrix.RData", "score,age,low")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["pandas", "polars", "parquet"])
@pytest.mark.parametrize("bits", [np.uint64(0x7FF00000000007A2), np.uint32(0x7F8007A2)])
def test_a_signalling_nan_is_an_ordinary_missing_value(kind, bits, read, tmp_path):
    values = np.array([1.5, 0, 4], dtype=f"f{bits.itemsize}")
    values.view(bits.dtype)[1] = bits
    source = pd.DataFrame({"y": values}, copy=False)
    if kind == "polars":
        source = pytest.importorskip("polars").DataFrame({"y": values})
    elif kind == "parquet":
        stored = pytest.importorskip("pyarrow").table({"y": values})
        pytest.importorskip("pyarrow.parquet").write_table(stored, source := tmp_path / "a.parquet")
    assert_array_equal(read(source, "y").numbers("y") / 2, [0.75, np.nan, 2])
    assert values.view(bits.dtype)[1] == bits


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("file", ["matrix.RData", "matrix.rds"])
def test_arithmetic_on_the_na_of_r_is_silent(file, read):
    pytest.importorskip("rdata")
    table = read(SYNTHETIC / file, "weight,age")
    assert_array_equal(table.numbers("weight") / 2, [np.nan, 30, 40])
    assert_array_equal(table.numbers("age") / 2, [30.75, np.nan, 35])


def test_r_objects_are_chosen_or_refused(read):
    pytest.importorskip("rdata")
    path = SYNTHETIC / "workspace.RData"
    assert_array_equal(read(path, "score", sheet="baseline").numbers("score"), [7, 8])
    with pytest.raises(InputError, match=r"'trial' and 'baseline'.*--sheet"):
        read(path, "score")
    with pytest.raises(InputError, match="'visits' holds a list"):
        read(path, "visits")
    with pytest.raises(InputError, match="no data frame"):
        read(SYNTHETIC / "list.rds", "score")


@pytest.mark.parametrize(
    ("file", "package"),
    [("trial.rds", "rdata"), ("trial.sas7bdat", "pyreadstat")],
)
def test_each_reader_reports_damage_the_limit_and_its_own_absence(file, package, read, monkeypatch):
    pytest.importorskip(package)
    with pytest.raises(InputError, match=r"could not be read|not an R file"):
        read((SYNTHETIC / file).read_bytes()[:300], "score", file)
    monkeypatch.setattr(limits, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="more than 1 rows"):
        read(SYNTHETIC / file, "score")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        read(SYNTHETIC / file, "score")


def test_a_wrong_extension_is_named(read, workbook):
    with pytest.raises(InputError, match=r"could not be read as a \.xlsx file.*rename it"):
        read("y\n1\n", "y", "trial.xlsx")
    with pytest.raises(InputError, match="that format's extension"):
        read(workbook(data=[["y"], [1]]).read_bytes(), "y")


def test_rs_durations_time_zones_and_factors(read, texts):
    pytest.importorskip("rdata")
    table = read(SYNTHETIC / "times.rds", "stay,seen,note,school")
    assert_array_equal(table.numbers("stay"), [1.5, 0.25, np.nan])
    assert texts(table, "seen") == ["2021-03-01 00:30:00", "2021-03-02 12:00:00", None]
    assert texts(table, "note") == [None, "a", None]
    assert table.labels("school").names == ("Low", "High")
