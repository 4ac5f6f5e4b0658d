"""Dates, times, durations and ordered categories keep their meaning in an expression."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_same, make_trial, note

import paircal
from paircal.pipelines.prepare.expressions.parsing import parse_derivation
from paircal.pipelines.prepare.selection.deriving import derive
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.reading_options import ReadOptions

START = pd.to_datetime(["2021-03-04 00:00", "2021-03-27 00:00", "2021-12-01 00:00"])
DAYS = [1, 40, 365]


def derived(columns, *formulas, **options):
    table = read_table(pd.DataFrame(columns), list(columns), ReadOptions(**options))
    return derive(table, {text: parse_derivation(text) for text in formulas})[0]


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%Y/%m/%d", "%Y%m%d"],
)
def test_any_spelling_that_fits_one_order_gives_the_days(spelling):
    end = START + pd.to_timedelta([10, *DAYS[1:]], "D")
    table = derived({"a": START.strftime(spelling), "b": end.strftime(spelling)}, "n = b - a")
    assert table.numbers("n").tolist() == [10, *DAYS[1:]]


@pytest.mark.parametrize(
    "cells",
    [
        ["03/04/2021", "05/06/2021"],
        ["13/04/2021", "04/13/2021"],
        ["14/03/21", "15/03/21"],
        ["02/01/2021", "99/99/9999"],
    ],
)
def test_dates_that_could_be_read_in_several_ways_are_refused(cells):
    with pytest.raises(paircal.InputError, match=r"row [12] .*only one order of day and month"):
        derived({"a": cells}, "n = a - '2020-01-01'")


@pytest.mark.parametrize("as_text", [False, True])
def test_a_difference_keeps_the_time_of_day_exactly(as_text):
    start = START + pd.Timedelta(hours=21, minutes=33)
    end = start + pd.to_timedelta([4, 48, 61], "h")
    columns = {"a": start.astype(str), "b": end.astype(str)} if as_text else {"a": start, "b": end}
    table = derived(columns, "days = b - a", "hours = days * 24", "soon = hours <= 4")
    assert table.numbers("hours").tolist() == [4, 48, 61]
    assert table.numbers("soon").tolist() == [1, 0, 0]


@pytest.mark.parametrize("as_text", [False, True])
def test_a_time_zone_gives_the_local_day_and_the_true_hours(as_text):
    start = pd.DatetimeIndex(["2021-03-28 00:30", "2021-04-24"]).tz_localize("Europe/Berlin")
    columns = {"a": start, "b": start + pd.Timedelta(hours=6)}
    columns = {name: each.astype(str) if as_text else each for name, each in columns.items()}
    table = derived(
        columns, "hours = (b - a) * 24", "late = a >= '2021-04-24'", "on = a == '2021-03-28'"
    )
    assert [table.numbers(name).tolist() for name in ("hours", "late", "on")] == [
        [6, 6],
        [0, 1],
        [1, 0],
    ]
    with pytest.raises(paircal.InputError, match="without an offset"):
        derived(columns, "n = a > '2021-04-01 12:00+05:00'")


def test_days_can_be_added_to_a_date_and_a_duration_is_days():
    columns = {"a": START, "stay": pd.to_timedelta([36, 960, 8760], "h")}
    table = derived(columns, "due = a + 90", "n = due - a", "late = a + stay > due")
    assert table.labels("due").names[0] == "2021-06-02"
    assert table.numbers("n").tolist() == [90] * 3
    assert table.numbers("stay").tolist() == [1.5, 40, 365]
    assert table.numbers("late").tolist() == [0, 0, 1]


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%Y-%m-%d 00:00:00"])
def test_a_date_that_is_a_code_is_refused_until_it_is_named(spelling):
    ends = [*START[1:].strftime(spelling), datetime.date(9999, 12, 31).strftime(spelling)]
    columns = {"a": START.strftime(spelling), "b": ends}
    with pytest.raises(paircal.InputError, match=r"row 3 .*9999"):
        derived(columns, "n = b - a")
    for code in ("9999-12-31", ends[-1]):
        found = derived(columns, "n = b - a", missing=code).numbers("n")
        np.testing.assert_array_equal(found, [23, 249, np.nan])


def test_a_date_is_found_as_the_file_spells_it_or_as_iso():
    table = derived(
        {"a": START.strftime("%d-%m-%Y")}, "x = a == '27-03-2021'", "y = a == '2021-03-27'"
    )
    assert table.numbers("x").tolist() == table.numbers("y").tolist() == [0, 1, 0]


def test_a_number_of_eight_digits_is_a_date_only_if_it_can_be():
    formulas = "n = a - 20210301", "id = a - 20210000", "m = ifelse(a > 20210401, 20210401, a) - a"
    table = derived({"a": [20210304, 20210327, 20210402]}, *formulas)
    found = [table.numbers(name).tolist() for name in ("n", "id", "m")]
    assert found == [[3, 26, 32], [304, 327, 402], [0, 0, -1]]


def test_ordered_categories_keep_their_order_in_tables_and_comparisons():
    trial, order = make_trial(), ["None", "Primary", "Secondary", "Higher"]
    trial["school"] = pd.Categorical.from_codes(trial.index % 4, order, ordered=True)
    result = analyze(trial, describe="school", subgroups="school")
    assert list(result.subgroups["level"]) == order
    assert list(result.baseline.query("covariate == 'school'")["level"].unique()) == order
    chosen = analyze(trial, where="school >= 'Secondary'")
    assert_same(chosen, analyze(trial[trial["school"] >= "Secondary"]))


def test_the_order_of_a_factors_ids_changes_no_draw():
    trial = make_trial(pairs=45)
    reordered = trial.assign(pair=pd.Categorical(trial["pair"], np.arange(45, 0, -1)))
    assert_same(analyze(reordered), analyze(trial), rtol=0)


def test_ifelse_keeps_a_columns_labels(tmp_path):
    pyreadstat, file = pytest.importorskip("pyreadstat"), tmp_path / "a.dta"
    labels = {"zone": {1: "South", 2: "North", 9: "Refused"}}
    pyreadstat.write_dta(pd.DataFrame({"zone": [2, 9, 1]}), file, variable_value_labels=labels)
    formula = "new = ifelse(zone == 'Refused', NA, zone)"
    table = derive(read_table(file, ["zone"], ReadOptions()), {"": parse_derivation(formula)})[0]
    assert not table.is_numeric("new")
    assert (table.labels("new").names, list(table.labels("new").codes)) == (
        ("South", "North"),
        [1, -1, 0],
    )


def test_every_other_label_is_censoring_and_a_note_says_so():
    trial = make_trial(family="binomial").assign(t=lambda rows: 1.0 + rows.index % 9)
    status = np.where(trial["y"] == 1, "Died", np.resize(["Alive", "Moved"], len(trial)))
    options = {"follow_up": "t", "horizon": 6}
    result = analyze(trial.assign(y=status), event="Died", **options)
    assert_same(result, analyze(trial, **options))
    assert "taken as censoring, even an event that competes" in note(result, "event")
