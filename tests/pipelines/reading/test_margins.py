"""Rows that describe or sum up a table are left out, and data that resembles them is kept."""

import pytest

from paircal.models.support.errors import InputError

HEADER = "pair,d,se\n"
NUMBERED = "1,0.9,2.1\n2,3,2.4\n3,0.1,1.5\n"
NAMED = "North,0.9,2.1\nSouth,3,2.4\nEast,0.1,1.5\n"
DIFFERENCES = [0.9, 3, 0.1]


@pytest.mark.parametrize("body", [NUMBERED, NAMED])
@pytest.mark.parametrize(
    "labels",
    [
        *("Pooled estimate", "Overall effect", "All pairs", "Combined", "RE Model", "Total*"),
        *("Weighted mean", "Random-effects model", '"Overall, DL (I2 = 0%)"', "Mean|SD|Min|Max"),
    ],
)
def test_a_summary_is_not_another_pair(body, labels, read, notes):
    footer = "".join(f"{label},1.4,0.8\n" for label in labels.split("|"))
    table = read(HEADER + body + footer, "d,se")
    assert table.numbers("d").tolist() == DIFFERENCES
    assert "row 5 (" in notes(table)["skipped_rows"]


@pytest.mark.parametrize("label", ["All", "SD", "Max"])
def test_a_short_word_is_a_summary_only_under_numbered_rows(label, read):
    assert read(f"{HEADER}{NUMBERED}{label},1.4,0.8\n", "d").rows == 3
    assert read(f"{HEADER}{NAMED}{label},1.4,0.8\n", "d").rows == 4


@pytest.mark.parametrize("label", ["Total Care Clinic", "Pair 4", "Mean 2", "4b", "Allerton"])
def test_a_name_is_not_a_summary(label, read):
    assert read(f"{HEADER}{NUMBERED}{label},1.4,0.8\n", "d").rows == 4


def test_a_summary_above_the_pairs(read, notes):
    table = read(f"{HEADER}Overall,1.4,0.8\n{NUMBERED}", "d")
    assert table.numbers("d").tolist() == DIFFERENCES
    assert "row 2 ('Overall')" in notes(table)["skipped_rows"]
    assert table.where(0) == "row 3 of trial.csv"


def test_a_category_called_average_is_data(read):
    assert read("health,y\naverage,1\ngood,2\npoor,3\naverage,4\n", "y").rows == 4


@pytest.mark.parametrize(
    "rows", ["-,points,points\n", "Pair id,Difference,Its error\nQ1,Q2,Q3\n", "---,---,---\n"]
)
def test_units_and_descriptions_under_the_header(rows, read, notes):
    table = read(HEADER + rows + NUMBERED, "d")
    assert table.numbers("d").tolist() == DIFFERENCES
    assert "row 2 (" in notes(table)["skipped_rows"]


def test_a_first_participant_with_no_numbers_is_data(read):
    rest = "control,70,1\nnew,71,2\nnew,72,3\n"
    assert read(f"arm,age,y\nother,NA,\n{rest}", "y").rows == 4
    with pytest.raises(InputError, match=r"row 2 of trial\.csv has 'refused'"):
        read(f"arm,age,y\ncontrol,refused,refused\n{rest}", "y").numbers("y")
