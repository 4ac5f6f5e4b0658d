import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from paircal.models.support.errors import InputError
from paircal.pipelines.reading import table as table_module


def test_the_frame_is_typed_and_indexed_by_the_files_rows(read):
    text = "Title\n\nid,y,arm,seen\n007,1.5,b,2021-03-14\n\n008,,a,2021-04-01\n"
    frame = read(text, "id,y,arm,seen").frame
    assert list(frame.index) == [4, 6]
    assert [each.kind for each in frame.dtypes] == ["O", "f", "O", "M"]
    assert list(frame["id"].cat.categories) == ["007", "008"]
    assert list(frame["seen"].dt.month) == [3, 4]


def test_resolve(read):
    table = read("Age,age,Blood pressure,x,x\n1,2,3,4,5\n", "age,bloodpressure,x")
    assert_array_equal(table.numbers(table.resolve("age", "--outcome")), [2])
    assert table.resolve("bloodpressure", "--outcome") == "Blood pressure"
    with pytest.raises(InputError, match=r"--arm: trial.csv has no column 'blod pressure'. Did"):
        table.resolve("blod pressure", "--arm")
    for name, places in [("x", "4 and 5"), ("AGE", "1 and 2")]:
        with pytest.raises(InputError, match=f"more than one column.*{places}"):
            table.resolve(name, "--pair")


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "2.500"], {}, [1.234, 2.5]),
        (["1,234", "0,500"], {}, [1.234, 0.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1,234"], {"decimal": "comma"}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1\u202f234,5", "1'000", "−1,5e-3"], {}, [1234.5, 1000, -0.0015]),
        (["12,34,567", "３．５"], {}, [1234567, 3.5]),
        (["12%", "0", "7.5 %"], {}, [12, 0, 7.5]),
        (["$1,200.50", "-$3"], {}, [1200.5, -3]),
        (["0.1234567890123456789"], {}, [0.1234567890123456789]),
        (["", ".", " NA ", "n/a", ".b", "#N/A", "1"], {}, [np.nan] * 6 + [1]),
        (["-99.0", "Refused", "1"], {"missing": ("-99", "refused")}, [np.nan, np.nan, 1]),
    ],
)
def test_numbers(cells, options, expected, column):
    assert_array_equal(column(*cells, **options).numbers("x"), expected)


def test_dotted_ids_do_not_settle_a_comma_in_a_file_of_semicolons(read):
    with pytest.raises(InputError, match="--decimal"):
        read("id;y\n1.1;4,563\n1.2;5,120\n", "y").numbers("y")


def test_other_columns_settle_the_decimal_mark_with_a_note(read, notes):
    table = read("a;b;c\n1.234;0,5;1,234\n", "a,c")
    assert [table.numbers("a")[0], table.numbers("c")[0]] == [1234, 1.234]
    assert "'1.234'" in notes(table, numbers="a,c")["number_format"]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1,234", "12"], {}, "'1,234'.*--decimal"),
        (["1.234", "12"], {"delimiter": ";"}, "'1.234'.*--decimal"),
        (["1.5", "2.5", "3,5"], {}, "row 4 .* '3,5'.*--decimal"),
        (["1", "2", "<5"], {}, "row 4 of trial.csv has '<5'.*--missing.*--categorical"),
        (["1", "-Inf"], {}, "row 3 .* '-Inf'"),
        (["1", "1e999"], {}, "finite.*row 3 .* '1e999'"),
        (["1", "1_000"], {}, "row 3 .* '1_000'"),
        (["1", "None"], {}, "row 3 .* 'None'"),
        (["12%", "0.3", "5%"], {}, "row 3 .* '0.3'"),
        (["$1", "€2"], {}, "row 3 .* '€2'"),
        (["14/03/2020", "15/03/2020"], {}, "a date"),
        (["14mar2020", "2020-03-15 10:00"], {}, "a date"),
        ([f"{weight} kg" for weight in range(50, 90)], {}, "'50 kg'"),
        (["unknown"] * 5 + ["31", "45"], {}, "'unknown'"),
    ],
)
def test_doubtful_numbers_are_refused_and_never_become_categories(cells, options, message, column):
    table = column(*cells, **options)
    assert table.is_numeric("x")
    with pytest.raises(InputError, match=message):
        table.numbers("x")


@pytest.mark.parametrize(
    "cells",
    [["a", "b"], ["18-24", "25-34", "65+"], ["low", "high", "0"], [f"P{i}" for i in range(2000)]],
)
def test_text_is_not_numeric(cells, column):
    assert not column(*cells).is_numeric("x")


def test_missing_codes_among_labels(column, notes, texts):
    table = column(1, 2, 3, 999)
    assert texts(table, "x") == ["1", "2", "3", "999"]
    table = column(1, 2, 999, missing=("999",))
    assert texts(table, "x") == ["1", "2", None]
    assert "1 value of 'x'" in notes(table, labels="x")["declared_missing"]


def test_ids_keep_their_spelling_and_sort_naturally(column):
    names = ("-2", "01", "1", "1.1", "1.10", "2", "10", "9007199254740992", "9007199254740993")
    names += ("none", "P2", "P10")
    found = column(*reversed(names), "NA").labels("x")
    assert found.names == names
    assert found.codes.tolist() == [*reversed(range(len(names))), -1]
    assert found.values[:3] + found.values[-1:] == (-2, 1, 1, None)


def test_spellings_fold_to_the_commonest(column, texts, notes):
    table = column("usual  care ", "Usual care", "Usual care", "USUAL CARE.", "New")
    assert texts(table, "x") == ["Usual care"] * 4 + ["New"]
    assert "'usual care'" in notes(table, labels="x")["merged_labels"]


def test_ids_rounded_by_a_spreadsheet_keep_their_spelling(column):
    assert column("1.23457E+15", "7").labels("x").names == ("7", "1.23457E+15")


def test_an_id_column_is_refused_as_labels(column, monkeypatch):
    monkeypatch.setattr(table_module, "MOST_LEVELS", 3)
    with pytest.raises(InputError, match="over 3 distinct values"):
        column(*"abcd").labels("x")


@pytest.mark.parametrize(
    ("cells", "event", "expected", "named"),
    [
        (["0", "1.0", ""], None, [0, 1, np.nan], None),
        (["0", "0"], None, [0, 0], None),
        (["No", "yes", "Y", "NA"], None, [0, 1, 1, np.nan], "'Y' and 'yes'"),
        (["TRUE", "FALSE"], None, [1, 0], "'TRUE'"),
        (["T", "F"], None, [1, 0], "'T'"),
        (["yes", "no", "n"], "no", [0, 1, 1], "'n' and 'no'"),
        (["alive", "Dead"], "dead", [0, 1], "'Dead'"),
        (["1", "2"], "2", [0, 1], "'2'"),
        (["0", "1"], "0", [1, 0], "'0'"),
    ],
)
def test_binary(cells, event, expected, named, column, notes):
    table = column(*cells)
    assert_array_equal(table.binary("x", event), expected)
    found = notes(table, event, binary="x")
    assert f"the event is {named};" in found["event"] if named else not found


@pytest.mark.parametrize(
    ("cells", "event", "message"),
    [
        (["1", "2"], None, "--event"),
        (["F", "M"], None, "--event"),
        (["alive", "dead"], "died", "--event 'died' is not a value"),
        (["2", "2", "2", "0", "1"], None, "row 2 of trial.csv has '2'"),
        (["a", "b", "a", "b", "c"], "a", "row 6 of trial.csv has 'c'"),
    ],
)
def test_unclear_events_are_refused(cells, event, message, column):
    with pytest.raises(InputError, match=message):
        column(*cells).binary("x", event)


def test_is_yes_no(column):
    columns = [("yes", "no"), ("0", "1"), ("a", "b"), ("yes", "no", "maybe"), ("", "")]
    assert [column(*cells).is_yes_no("x") for cells in columns] == [True] + [False] * 4


@pytest.mark.parametrize(
    "ids",
    [
        ["P1", "p1 ", "P2", "", "-99", "P1"],
        ["1", "1.0", "01", "", "-99", "1"],
        [7, 7, 8, np.nan, -99, 7],
        [2**60, 2**60, 2**60 + 1, -99, -99, 2**60],
    ],
)
def test_ids_are_numbered_whatever_their_count(ids, read, monkeypatch):
    monkeypatch.setattr(table_module, "MOST_LEVELS", 1)
    table = read(pd.DataFrame({"x": ids}), "x", missing="-99")
    assert table.id_codes("x").tolist() == [0, 0, 1, -1, -1, 0]
