"""Columns taken from other rows and other files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from paircal.models.support.errors import InputError


def taken(table, rows, column="x"):
    return table.taking(table, {column: np.array(rows)})


@pytest.mark.parametrize("seed", range(8))
def test_taking_rows_equals_reading_only_those_rows(seed, read, texts):
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "whole": generator.integers(0, 5, 12),
            "long": 2**60 + generator.integers(0, 5, 12),
            "real": generator.normal(size=12).astype(np.float32),
            "word": generator.choice(["a", "b", "c", None], 12),
            "flag": generator.random(12) < 0.5,
        }
    )
    for source in (frame, frame.to_csv(index=False)):
        table = whole = read(source, ",".join(frame))
        rows = np.arange(12)
        for step in generator.integers(-1, 12, (2, 12)):
            table = table.taking(table, dict.fromkeys(frame, step))
            rows = np.append(rows, -1)[step]
        for name in frame:
            expected = [[*texts(whole, name), None][row] for row in rows]
            assert texts(table, name) == expected
            assert set(table.labels(name).names) == set(expected) - {None}
            assert table.is_numeric(name) == whole.is_numeric(name)
        for name in ("whole", "long", "real"):
            assert_array_equal(table.numbers(name), np.append(whole.numbers(name), np.nan)[rows])


@pytest.mark.parametrize("left_out", ["refused", "12%", "Inf", "999", "3,5"])
def test_what_was_not_taken_is_neither_refused_nor_noted(left_out, column, notes):
    table = taken(column("1.5", left_out, "2.5"), [0, -1, 2])
    assert_array_equal(table.numbers("x"), [1.5, np.nan, 2.5])
    assert not notes(table, numbers="x")


def test_the_kind_of_a_column_follows_the_rows_taken(column):
    table = column(*(f"P{row}" for row in range(2000)), "1", "2", "yes", "no")
    assert not table.is_numeric("x")
    assert taken(table, [2000, 2001] + [-1] * 2002).is_numeric("x")
    answers = taken(table, [2002, 2003] + [-1] * 2002)
    assert_array_equal(answers.binary("x", None)[:3], [1, 0, np.nan])


def test_rows_left_out_still_show_the_decimal_mark(column):
    assert taken(column("1,234", "0,5", "n.d."), [0, 0, -1]).numbers("x")[0] == 1.234


def test_a_joined_column_keeps_its_own_file(read, tmp_path):
    (path := tmp_path / "sites.csv").write_bytes(b"site;size;beds\nS\xfcd;1,234;7\nNord;0,5;few\n")
    people, sites = read("site,y\na,1.5\nb,2\nc,3\n", "y"), read(path, "size,beds")
    rows = np.array([1, 0, -1])
    table = people.taking(sites, {"size": rows, "beds": rows})
    assert (table.source, table.has("Size"), people.has("size")) == (people.source, True, False)
    assert_array_equal(table.numbers(table.resolve("SIZE", "--covariates")), [0.5, 1.234, np.nan])
    with pytest.raises(InputError, match=r"row 3 of sites\.csv has 'few'"):
        table.numbers("beds")
    assert table.where(0) == table.where(0, "y") == "row 2 of trial.csv"
    assert table.where(2, "size") == "row 4 of trial.csv"


def test_reading_a_column_leaves_its_table_as_it_was(column, notes):
    table = column(1, 2, 3, 999, missing="999")
    table.numbers("x")
    table.labels("x")
    assert table.notes == []
    assert list(notes(table, numbers="x")) == ["declared_missing"]


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_labels_follow_their_column(kind, read, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = {} if kind == "xport" else {"variable_value_labels": {"x": {1: "Low", 2: "High"}}}
    write, path = (
        getattr(pyreadstat, f"write_{kind}"),
        tmp_path / f"trial.{kind.replace('xport', 'xpt')}",
    )
    write(pd.DataFrame({"x": [1, 2, 7], "y": 0}), str(path), column_labels={"x": "Dose"}, **labels)
    table = read(path, "x,y")
    before = taken(table, [1, 0, -1])
    assert [before.details[name].description for name in "xy"] == ["Dose", None]
    if labels:
        assert (table.is_numeric("x"), before.is_numeric("x")) == (True, False)
        assert before.labels("x").names == ("Low", "High")
