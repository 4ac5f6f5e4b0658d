"""Sound files that other programs write in ways that are easy to misread or to refuse."""

import shlex
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import analyze, assert_same

import paircal
from paircal.models.support.errors import InputError
from paircal.pipelines.prepare.likeness import own_cells
from paircal.pipelines.spec.column_options import Columns

SYNTHETIC = Path(__file__).parent / "synthetic"
CALCULATED = (b'fullCalcOnLoad="1"', b"")


@pytest.fixture
def xlsx(tmp_path):
    """Save rows as a workbook, give its formulas `results` in order, and edit its XML."""

    def save(rows, results=(), edits=(), iso_dates=False):
        book, path = openpyxl.Workbook(iso_dates=iso_dates), tmp_path / "trial.xlsx"
        for row in rows:
            book.active.append(row)
        book.save(path)
        with zipfile.ZipFile(path) as old:
            parts = {part: old.read(part) for part in old.namelist()}
        with zipfile.ZipFile(path, "w") as new:
            for part, xml in parts.items():
                xml = xml.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
                for result in results:
                    xml = xml.replace(b"<v></v>", b"<v>%d</v>" % result, 1)
                for before, after in edits:
                    xml = xml.replace(before, after)
                new.writestr(part, xml)
        return path

    return save


FORMULAS = [["x", "y", "z"], [1, 5, "=A2"], [2, "=A3", 1], [3, "=A4", 1]]


@pytest.mark.parametrize(
    ("results", "edits"), [((0, 0, 0), ()), ((0, 0, 0), [CALCULATED]), ((1, 0, 0), ())]
)
def test_placeholder_results_are_refused(results, edits, xlsx, read):
    path = xlsx(FORMULAS, results, edits)
    with pytest.raises(InputError, match=r"'y' has formulas .* calculated, the first in row 3"):
        read(path, "x,y")
    assert_array_equal(read(path, "x").numbers("x"), [1, 2, 3])


def test_a_calculated_zero_is_zero(xlsx, read):
    table = read(xlsx([*FORMULAS, [4, 0, 1]], (0, 0, 3)), "y")
    assert_array_equal(table.numbers("y"), [5, 0, 3, 0])


def test_a_placeholder_in_a_total_does_no_harm(xlsx, read):
    path = xlsx([["x", "y"], [1, 5], [2, 6], ["Total", "=SUM(B2:B3)"]], [0])
    assert_array_equal(read(path, "y").numbers("y"), [5, 6])


def test_xls_formulas_and_dates(read, texts):
    path = SYNTHETIC / "formulas.xls"
    with pytest.raises(InputError, match=r"'age' has formulas .* row 3"):
        read(path, "age")
    assert texts(read(path, "seen"), "seen") == ["2020-03-14", "99999999"]


def test_excel_escapes(xlsx, read, texts):
    rows = [["body_x000D_\nmass", "y"], ["low_x000D_\n", "7_x000d_"], ["low", 8], ["a", 9]]
    table = read(xlsx(rows), "body mass,y")
    assert texts(table, "body mass") == ["low", "low", "a"]
    assert_array_equal(table.numbers("y"), [7, 8, 9])
    # pandas leaves them in the frames and files that it makes from a workbook.
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    for source in (frame, frame.to_csv(index=False)):
        assert read(source, "body mass").labels("body mass").names == ("a", "low")


def test_strict_open_xml_is_read(xlsx, read):
    strict = (
        b"schemas.openxmlformats.org/spreadsheetml/2006/main",
        b"purl.oclc.org/ooxml/spreadsheetml/main",
    )
    assert read(xlsx([["y"], [1]], edits=[strict]), "y").numbers("y").tolist() == [1]


def test_formatted_empty_cells_make_no_columns(xlsx, read):
    far = (b"</sheetData>", b'<row r="4"><c r="XFD4" s="0"/></row></sheetData>')
    assert read(xlsx([["y"], [1]], edits=[far]), "y").columns == ["y"]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_an_impossible_date_spoils_only_its_column(kind, read, tmp_path):
    path, days = tmp_path / f"trial.{kind}", [20_000, 99_999_999]
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")
    frame = pd.DataFrame({"y": [1, 2], "seen": np.multiply(days, 1 if kind == "dta" else 86400.0)})
    write(frame, str(path), variable_format={"seen": "%td" if kind == "dta" else "DATE11"})
    assert read(path, "y").numbers("y").tolist() == [1, 2]
    with pytest.raises(InputError, match=f"'seen' in trial.{kind} has a date outside the years"):
        read(path, "y,seen")


@pytest.mark.parametrize("kind", ["frame", "dta", "parquet", "csv"])
def test_na_can_be_a_category(kind, read, texts, notes, tmp_path):
    source = pd.DataFrame(
        {"land": ["NA", "ZA", "", "nan"], "pair": ["NA", *"122"], "died": ["NA", "yes", "no", ""]}
    )
    if kind == "dta":
        pytest.importorskip("pyreadstat").write_dta(source, str(source := tmp_path / "a.dta"))
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        source.to_parquet(source := tmp_path / "a.parquet")
    elif kind == "csv":
        table = read(source := source.to_csv(index=False), "land")
        assert texts(table, "land") == [None, "ZA", None, None]
        assert "'NA' in 1 row was read as missing" in notes(table, labels="land")["text_na"]
        assert "--keep-na" in notes(table, labels="land")["text_na"]
    table = read(source, "land,pair,died", keep_na=kind == "csv")
    assert texts(table, "pair") == [None, *"122"]
    assert_array_equal(table.numbers("pair"), [np.nan, 1, 2, 2])
    assert_array_equal(table.binary("died", None), [np.nan, 1, 0, np.nan])
    assert "text_na" not in notes(table, labels="pair", numbers="pair", binary="died")
    assert texts(table, "land") == ["NA", "ZA", None, None]
    assert "--missing land=NA" in notes(table, labels="land")["text_na"]
    assert texts(read(source, "land", missing="NA"), "land") == [None, "ZA", None, None]


@pytest.fixture
def labelled(tmp_path):
    """Save a Stata or transport file, with other bytes in place of the texts ONE, TWO and SIX."""

    def save(kind, one=b"ONE", two=b"TWO", six=b"SIX"):
        pyreadstat, path = pytest.importorskip("pyreadstat"), tmp_path / "trial.dta"
        path = path.with_suffix(".xpt") if kind == "xport" else path
        frame = pd.DataFrame({"town": ["ONE", "b"], "other": ["SIX", "c"], "code": 1})
        options = {"dta117": {"version": 13}, "dta118": {"version": 14}}.get(kind, {})
        options |= {"variable_value_labels": {"code": {2: "TWO"}}} if options else {}
        write = pyreadstat.write_dta if options else pyreadstat.write_xport
        write(frame, str(path), column_labels={"other": "TWO"}, **options)
        data = path.read_bytes().replace(b"ONE", one).replace(b"TWO", two).replace(b"SIX", six)
        path.write_bytes(data)
        return path

    return save


@pytest.mark.parametrize("kind", ["dta117", "dta118", "xport"])
def test_a_stray_byte_matters_only_where_it_is_used(kind, labelled, read, texts):
    assert texts(read(labelled(kind, six=b"a\x9db"), "town"), "town") == ["ONE", "b"]
    with pytest.raises(InputError, match="--encoding"):
        read(labelled(kind, one=b"a\x9db"), "town")


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("latin-1", "Süd"), ("latin_1", "Süd"), ("iso8859_2", "Łód")],
)
def test_pythons_names_for_an_encoding(encoding, text, labelled, read, texts):
    path = labelled("dta117", one=text.encode(encoding))
    assert texts(read(path, "town", encoding=encoding), "town") == [text, "b"]


@pytest.mark.parametrize("file", ["fit.RData", "raw.RData"])
def test_a_workspace_that_rdata_cannot_parse_gets_the_way_on(file, read):
    pytest.importorskip("rdata")
    with pytest.raises(InputError, match="saveRDS"):
        read(SYNTHETIC / file, "score")


def test_a_workspace_of_vectors(read, texts):
    pytest.importorskip("rdata")
    table = read(SYNTHETIC / "vectors.RData", "score,arm")
    assert (texts(table, "arm"), sorted(table.columns)) == (["a", "b", "a"], ["arm", "score"])
    with pytest.raises(InputError, match="'level' has length 1 and another has 3"):
        read(SYNTHETIC / "vectors.RData", "score,arm,level")


@pytest.mark.parametrize("file", ["ascii.rds", "ascii.RData"])
@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_r_files_saved_as_text(file, end, read):
    pytest.importorskip("rdata")
    data = b"".join(line + end for line in (SYNTHETIC / file).read_bytes().splitlines())
    assert_array_equal(read(data, "score", file).numbers("score"), [1.5, 2, 4])


@pytest.mark.parametrize(
    "cell", ["a" * 300_000, '"' + "words, and\n" * 30_000 + '"'], ids=["line", "lines"]
)
def test_a_very_long_cell(cell, read):
    table = read(f"x,y,text,z\n1,2,{cell},3\n4,5,b,6\n", "y,z")
    assert_array_equal(table.numbers("z"), [3, 6])


def test_parquet_that_states_no_rows(read, tmp_path):
    parquet, path = pytest.importorskip("pyarrow.parquet"), tmp_path / "a.parquet"
    pd.DataFrame({"y": np.arange(37.0)}).to_parquet(path)
    # In the footer the count comes just before the list of row groups.
    path.write_bytes(path.read_bytes().replace(b"\x16\x4a\x19\x1c", b"\x16\x00\x19\x1c", 1))
    assert parquet.read_metadata(path).num_rows == 0
    assert_array_equal(read(path, "y").numbers("y"), np.arange(37))


@pytest.mark.parametrize(
    "kind",
    ["pandas", "nullable", "polars", "lazy", "csv", "xlsx", "parquet", "dta", "sav", "xport"],
)
def test_columns_that_were_not_wanted_can_be_searched_for_repeats(kind, read, xlsx, tmp_path):
    word = [None if row == 9 else f"w{row}" + "\nand" * (row % 4) for row in range(30)]
    source = frame = pd.DataFrame({"y": 1.0, "row": np.arange(30.0), "word": word})
    frame.loc[10, "row"], path = np.nan, tmp_path / f"trial.{kind.replace('xport', 'xpt')}"
    if kind == "nullable":
        source = frame.convert_dtypes()
    elif kind in ("polars", "lazy"):
        source = pytest.importorskip("polars").DataFrame({**frame.to_dict("list"), "word": word})
        source = source.lazy() if kind == "lazy" else source
    elif kind == "csv":
        source = '"A\ntitle"\n\n' + frame.to_csv(index=False).replace("\n1.0,5.0", "\n\n1.0,5.0")
    elif kind == "xlsx":
        source = xlsx(
            [[], list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
        )
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        frame.to_parquet(source := path, row_group_size=4)
    elif kind != "pandas":
        getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")(frame, str(source := path))
    rows = np.array([2, 9, 10, 11, 29])
    found = own_cells(read(source, "y"), rows, ["row", "word"])
    assert [float(value) for value in found["row"].dropna()] == [2, 9, 11, 29]
    assert found["word"].dropna().tolist() == [word[row] for row in rows if word[row]]


COMMAS = {"x": "Height, cm", "g": "Seen (choice=Fever, mild)", "w": "Waist, cm"}


@pytest.mark.parametrize(
    "typed",
    [
        ["Height, cm,Seen (choice=Fever, mild),Waist, cm"],
        ["height,cm", "Seen (choice=Fever, mild)", "Waist, cm", "Height, cm"],
        ['"Height, cm", "Seen (choice=Fever, mild)","Waist, cm"'],
    ],
)
def test_a_column_name_with_a_comma(typed, trial, command, tmp_path, monkeypatch):
    trial["w"] = np.random.default_rng(1).normal(size=len(trial))
    expected = analyze(trial, covariates=list(COMMAS))
    monkeypatch.chdir(tmp_path)
    trial.rename(columns=COMMAS).to_csv("trial.csv", index=False)
    flags = [word for words in typed for word in ("--covariates", Path(words))]
    roles = "--outcome y --arm arm --pair pair --cluster cluster --no-sampling --out saved"
    assert command("analyze trial.csv", roles, *flags).status == 0
    assert_same(paircal.load("saved"), expected)


def test_the_rerun_command_keeps_each_name_whole(read):
    names = ["a,b", "a", "b", '"c" and d', '5"']
    covariates = next(each for each in Columns.declared() if each.name == "covariates")
    typed = shlex.split(*covariates.command_words(names))[1:]
    assert covariates.value.from_terminal(typed) == names
    table = read(pd.DataFrame([range(5)], columns=names), "a,b")
    assert table.resolve_all(names, "--covariates") == names
    assert table.resolve_all(["a", "b"], "--covariates") == ["a", "b"]
