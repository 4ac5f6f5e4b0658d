import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from paircal.models.support.errors import InputError
from paircal.pipelines.reading.matrix import read_matrix
from paircal.pipelines.spec.reading_options import ReadOptions

MATRIX = [[4, 0.5], [0.5, 9]]


def read_text(text, folder):
    (folder / "sigma.csv").write_text(text)
    return read_matrix(folder / "sigma.csv", ReadOptions())


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("4,0.5\n0.5,9\n", None),
        ("4.0e+00 5.0e-01\n5.0e-01 9.0e+00\n", None),
        ("4;0,5\n0,5;9\n\n", None),
        ("Covariance\n4\t0,5\n0,5\t9\n", None),
        ('"","V1","V2"\n"1",4,0.5\n"2",0.5,9\n', None),
        ('"V1","V2"\n4,0.5\n0.5,9\n', None),
        ('"a" "b"\n"a" 4 0.5\n"b" 0.5 9\n', ["a", "b"]),
        ("a,b\n4,0.5\n0.5,9\n", ["a", "b"]),
        ("a,4,0.5\nb,0.5,9\n", ["a", "b"]),
        (",a,b\n0,4,0.5\n1,0.5,9\n", ["a", "b"]),
        ("pair,7,3\n7,4,0.5\n3,0.5,9\n", ["7", "3"]),
        (",1.1,1.2\n1.1,4,0.5\n1.2,0.5,9\n", ["1.1", "1.2"]),
        (",X7,X3\n7,4,0.5\n3,0.5,9\n", ["7", "3"]),
        (",0,1\n0,4,0.5\n1,0.5,9\n", ["0", "1"]),
    ],
)
def test_layouts(text, labels, tmp_path):
    matrix, found = read_text(text, tmp_path)
    assert_array_equal(matrix, MATRIX)
    assert found == labels


def test_a_workbook(tmp_path):
    pd.DataFrame(MATRIX, index=["a", "b"], columns=["a", "b"]).to_excel(tmp_path / "sigma.xlsx")
    matrix, labels = read_matrix(tmp_path / "sigma.xlsx", ReadOptions())
    assert (matrix.tolist(), labels) == (MATRIX, ["a", "b"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4.5,0.5,0.1\n0.5,9,0.1\n", "2 rows and 3 columns"),
        ("4\n0.5,9\n0.1,0.2,3\n", "both triangles"),
        ("4,0.5\nx,9\n", "Row 2 of sigma.csv has 'x' in column 1"),
        ("NA,0.5\n0.5,9\n", "Row 1 of sigma.csv has 'NA' in column 1"),
        (",a,b\nb,4,0.5\na,0.5,9\n", "same order"),
        ("4,000;1,500\n1,500;9,000\n", "--decimal"),
        ("", "empty"),
    ],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_text(text, tmp_path)
