import bz2
import gzip
import hashlib
import lzma
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from paircal.models.support.errors import InputError
from paircal.pipelines import limits
from paircal.pipelines.spec.reading_options import ReadOptions

CLEAN = "pair,town,cost\n1,Zürich,1234.5\n1,None,\n2,Zürich,-0.25\n"
SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "cp1252": CLEAN.encode("cp1252"),
    "spaces and quotes": CLEAN.replace(",Zürich", ',  "Zürich"'),
    "aligned": "pair  town    cost\n   1  Zürich  1234.5\n   1  None    NA\n   2  Zürich  -0.25\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "semicolons": "pair;town;cost\n1;Zürich;1.234,5\n1;None;.\n2;Zürich;-0,25\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "title": "Cost, by pair\nExported today\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "footer": CLEAN + "Total,,1234.25\n\nSource: the trial office\n",
    "header twice": CLEAN.replace("\n2", "\npair,town,cost\n2"),
    "header case": CLEAN.replace("pair,town", " PAIR ,Town"),
    "pandas floats": CLEAN.replace("\n1,", "\n1.0,").replace("\n2,", "\n2.0,"),
    "write.table": '"pair" "town" "cost"\n"1" 1 "Zürich" 1234.5\n"2" 1 "None" NA\n'
    '"3" 2 "Zürich" -0.25\n',
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_result(form, read, texts):
    table = read(SAVED_AS[form], "pair,town,cost")
    pair, town, cost = (table.resolve(name, "--x") for name in ("pair", "town", "cost"))
    assert texts(table, pair) == ["1", "1", "2"]
    assert texts(table, town) == ["Zürich", "None", "Zürich"]
    assert_array_equal(table.numbers(cost), [1234.5, np.nan, -0.25])


def test_a_clean_file_has_no_notes_and_its_own_hash(read):
    table = read(CLEAN, "cost")
    table.numbers("cost")
    assert (table.name, table.rows, table.notes) == ("trial.csv", 3, [])
    assert table.columns == ["pair", "town", "cost"]
    assert table.source["sha256"] == hashlib.sha256(CLEAN.encode()).hexdigest()


@pytest.mark.parametrize(
    ("form", "code", "words"),
    [
        ("cp1252", "encoding", "--encoding"),
        ("footer", "skipped_rows", "row 5 ('Total') and row 7"),
        ("header twice", "skipped_rows", "row 4 (the header again)"),
        ("write.table", "row_names", "row names"),
    ],
)
def test_assumptions_leave_a_note(form, code, words, read, notes):
    assert words in notes(read(SAVED_AS[form], "pair,cost"))[code]


def test_a_short_last_row_may_be_a_file_cut_off(read, notes):
    assert "cut off" in notes(read("a,b,c\n1,57,3\n2,5", "b"))["ragged_rows"]
    assert "cut off" not in notes(read("a,b,c\n2,5\n1,57,3", "b"))["ragged_rows"]


def test_a_column_of_words_is_not_blamed_on_one_row(column):
    with pytest.raises(InputError, match=r"no row has a number.*--event"):
        column("alive", "dead").numbers("x")
    assert_array_equal(column("1", "N/a").numbers("x"), [1, np.nan])


def test_a_last_row_that_is_only_a_label_is_data(read):
    assert read("arm,y\nusual,1\nnew,2\nnew,\n", "arm,y").rows == 3


def test_rows_are_numbered_as_in_a_spreadsheet_throughout_a_long_file(read):
    lines = ["Title", "", "a,b", '1,"two\nlines"', *["1,x", ""] * 30_000, "oops,x"]
    table = read("\n".join(lines), "a")
    assert table.where(0) == "row 4 of trial.csv"
    with pytest.raises(InputError, match=f"row {len(lines)} of trial.csv has 'oops'"):
        table.numbers("a")


def test_utf_8_is_never_taken_for_a_code_page(read, texts):
    table = read("pair,d\n水,1\nक,3\nc,2\n", "pair")
    assert (texts(table, "pair"), table.notes) == (["水", "क", "c"], [])


@pytest.mark.parametrize("given", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig"])
def test_a_byte_order_mark_does_not_matter(given, saved, read):
    assert read(CLEAN.encode(saved), "pair", encoding=given).columns[0] == "pair"


def test_code_pages(read, texts):
    data = "город,y\nТверь,1\n".encode("cp1251")
    assert texts(read(data, "город", encoding="cp1251"), "город") == ["Тверь"]
    with pytest.raises(InputError, match="give its code page with --encoding"):
        read(data, "город").resolve("город", "--pair")


@pytest.mark.parametrize(("ending", "pack"), [("gz", gzip.compress), ("bz2", bz2.compress)])
def test_a_compressed_file_is_known_by_its_extension(ending, pack, read):
    packed, name = pack(CLEAN.encode()), f"trial.csv.{ending}"
    assert_array_equal(read(packed, "cost", name).numbers("cost"), [1234.5, np.nan, -0.25])
    with pytest.raises(InputError, match=f"could not be read as a .{ending} file"):
        read(packed[:-12], "cost", name)


def test_options_settle_the_layout(read):
    table = read("a:b\n0:0\na:b\n1:2\n", "a,b", delimiter=":", header_row=3)
    assert_array_equal(table.numbers("b"), [2])


def test_short_rows_are_named(read, notes):
    table = read("a,b,c\n1,2,3\n4,5\n6,7,8\n", "c")
    assert_array_equal(table.numbers("c"), [3, np.nan, 8])
    assert "1 row (3)" in notes(table)["ragged_rows"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "3 cells in row 3"),
        ("a,b\n1,2,5\n2,4,5\n", {}, "3 cells in row 2"),
        ('a,b\n1,"x\n2,y\n3,z\n', {}, "quotation mark in row 2"),
        ('a,b,c\n1,",1\n2,",2\n3,z,3\n', {}, "quotation mark in row 2"),
        ('a,b,c,d,e\n1,2,3,"\n1,2,3,",5\n1,2,3,4,5\n', {}, "quotation mark in row 2"),
        ("a b c\n1 2 3\n4   6\n", {}, "separated by spaces"),
        ("a,b\n1,ü\n".encode() + "2,ü\n".encode("cp1252"), {}, "mixes encodings"),
        ("a,b\n1,ü\n".encode("cp1252"), {"encoding": "utf-8"}, "not text in utf-8.*--encoding"),
        (lzma.compress(CLEAN.encode()), {}, r"Unpack a \.zip or \.xz"),
        (CLEAN.encode("utf-16-be"), {}, "--encoding"),
        (bytes(range(256)), {}, "not text"),
        ("a,b\n1,2\n3,\0\n", {}, "not text"),
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows"),
        ("a,b\n1,2\n", {"header_row": 9}, "--header-row"),
        ("a,b\n1,2\n", {"sheet": "Data"}, "--sheet"),
    ],
)
def test_files_that_cannot_be_trusted_are_refused(content, options, message, read):
    with pytest.raises(InputError, match=message):
        read(content, "a,b", **options)


def test_a_missing_file_gets_its_near_match(read, tmp_path):
    (tmp_path / "trial.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(InputError, match=r"Did you mean 'trial\.csv'"):
        read(tmp_path / "trail.csv", "pair")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path, "pair")


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"delimiter": "ab"}, {"decimal": ";"}, {"header_row": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_ROWS", 10, "than 10 rows"),
        ("MAX_ROWS", 4999, "than 4,999 rows"),
        ("MAX_TEXT_BYTES", 1000, "GiB"),
    ],
)
def test_limits(pack, limit, value, message, read, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(pack(b"a,b\n" + b"1,2\n" * 5000), "a", "a.csv" if pack is bytes else "a.csv.gz")


def test_importing_loads_no_optional_reader():
    code = (
        "import sys, paircal.pipelines.reading.sources;"
        "import paircal.pipelines.prepare.expressions.formula;"
        "print({'openpyxl', 'pyreadstat', 'rdata', 'polars', 'formulaic'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
