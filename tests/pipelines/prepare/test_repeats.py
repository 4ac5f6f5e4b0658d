"""Several rows a participant: rounds and imputations are refused, and other files are not."""

import datetime
import re
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from support import ROLES, SHARED, analyze, make_trial, needs_shared, refusal, rerun_command

import paircal
from paircal.models.support.errors import InputError
from paircal.pipelines.prepare import likeness
from paircal.pipelines.prepare.repeats import check_repeats
from paircal.pipelines.reading.sources import read_table
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection

FOUND = "'u', and 'v' tells them apart"
ORDERS = ["by round", "by person", "shuffled"]


def people(seed=1, **options):
    """A trial whose columns a and b are an age and a sex, and u is a participant's number."""
    trial, generator = make_trial(seed, **options), np.random.default_rng(seed)
    size = len(trial)
    return trial.assign(
        a=generator.integers(18, 80, size), b=generator.integers(0, 2, size), u=np.arange(size)
    )


def stacked(parts, order="by round"):
    """The parts one under another, numbered in the column v."""
    frame = pd.concat([part.assign(v=v) for v, part in enumerate(parts, 1)], ignore_index=True)
    if order == "shuffled":
        return frame.sample(frac=1, random_state=1)
    return frame.sort_values("u", kind="stable") if order == "by person" else frame


def rounds(order="by round", count=3, seed=1, **options):
    first, noise = people(seed, **options), np.random.default_rng(seed).normal
    later = (first.assign(a=first.a + t, y=noise(first.y)) for t in range(count))
    return stacked(later, order)


def imputations(order="by round", count=5, seed=1, family="gaussian", **options):
    first, generator = people(seed, family=family, **options), np.random.default_rng(seed)
    no_y, no_x = generator.random((2, len(first))) < 0.2
    filled = (
        first.assign(
            y=first.y.mask(no_y, generator.permutation(first.y)),
            x=first.x.mask(no_x, generator.permutation(first.x)),
        )
        for _ in range(count)
    )
    return stacked(filled, order)


def stop(data, covariates=("x", "g", "a", "b"), rows=None, **roles):
    """The refusal of repeats or rounds, or "" if there is none. One of imputations is raised."""
    columns = Columns(**ROLES | roles)
    table = read_table(data, [*columns.roles.values(), *covariates], ReadOptions())
    rows = np.arange(table.rows) if rows is None else np.flatnonzero(rows)
    try:
        check_repeats(table, columns, Selection(), list(covariates), rows)
    except InputError as error:
        if "seem to recur" in str(error) or "seems to hold stacked" in str(error):
            raise
        return str(error)
    return ""


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("covariates", [("x", "g", "a", "b"), ("a",), ()])
@pytest.mark.parametrize("afresh", [False, True])
def test_rounds_are_found_whatever_the_names(order, covariates, afresh):
    frame = rounds(order).drop(columns=[] if "x" in covariates else ["x"])
    if afresh:
        frame["u"] -= frame.groupby("cluster")["u"].transform("min")
    assert re.search("share their 'u'.*, and 'v' tells", stop(frame, covariates))


def test_the_refusal_names_each_way_on():
    options = ("--id", "--time", "--at", "--where", "--distinct-rows")
    assert all(option in stop(rounds()) for option in options)
    plain = analyze(rounds().drop(columns=["a", "b", "u", "v"]))
    assert analyze(rounds(), distinct_rows=True).estimates.equals(plain.estimates)


@pytest.mark.parametrize(
    "name", ["id", "record_id", "Patient ID", "USUBJID", "child", "uid", "idno"]
)
def test_an_id_that_repeats_with_no_column_of_rounds(name):
    once = people().rename(columns={"u": name})
    twice = pd.concat([once, once[5:6]], ignore_index=True)
    assert re.search(f"row 6 .* and row {len(twice)} .* same '{name}'", stop(twice))
    assert not stop(once)
    assert not stop(once.assign(**{name: once.groupby("cluster").cumcount()}))
    assert not stop(once.assign(**{name: once["cluster"]}))
    assert not stop(once.assign(**{name: once["b"]}))
    assert not stop(once.assign(**{name: once[name].where(once["b"] == 0)}))


def test_a_households_id_may_repeat():
    assert not stop(people().assign(household_id=lambda frame: frame.u // 3))


@pytest.mark.parametrize(
    ("name", "values", "stopped"),
    [
        ("year", (2001, 2002), True),
        ("survey", (1, 2), True),
        ("Phase", ("A", "B"), True),
        ("when", ("Pre", "Post"), True),
        ("visit", ("baseline", "month_6"), True),
        ("post", (0, 1), True),
        ("time", ("T0", "T1"), True),
        ("endline", (0, 1), True),
        ("when", ("baseline", "6 months"), True),
        ("post", ("nurse", "doctor"), False),
        ("menopause", ("pre", "post"), False),
        ("school", ("preschool", "postgraduate"), False),
    ],
)
def test_rounds_of_different_people(name, values, stopped):
    frame = pd.concat([make_trial(seed).assign(**{name: v}) for seed, v in enumerate(values)])
    assert (f"--time {name} and --at" in stop(frame, ())) == stopped
    assert analyze(frame, time=name, at=values).design["participants"] == len(frame)
    assert analyze(frame, subgroups=name).design["participants"] == len(frame)


def test_ids_do_not_hide_rounds_of_different_people():
    frame = pd.concat([make_trial(seed).assign(wave=seed) for seed in (0, 1)], ignore_index=True)
    assert "'wave'" in refusal(analyze, frame.assign(id=frame.index), id="id")


def test_a_measurement_called_post_and_a_year_of_whole_pairs_are_no_rounds():
    frame = people()
    assert not stop(frame.assign(pre=frame.a % 2, post=frame.b, year=frame.pair % 2))


def test_counts_may_have_several_rows():
    frame = rounds().assign(y=lambda t: t.index % 3, n=lambda t: 4 + t.index % 5)
    assert not stop(frame, family="binomial", trials="n")


@pytest.mark.parametrize("count", [2, 6, 7, 12, 13])
def test_up_to_twelve_rounds_are_found(count):
    assert (FOUND in stop(rounds("shuffled", count))) == (count <= 12)


def test_untidy_rounds_are_found():
    frame = rounds()
    assert FOUND in stop(frame.sample(frac=0.6, random_state=1))
    assert FOUND in stop(pd.concat([frame, frame.iloc[:2]]))
    assert FOUND in stop(frame.assign(u=frame.u.mask(frame.u % 3 == 0)))
    assert FOUND in stop(frame, ("x", "g", "a", "b", "v"))
    wide = pd.DataFrame({f"q{n}": frame.b for n in range(200)})
    assert FOUND in stop(pd.concat([wide, frame], axis=1))


def test_a_column_in_use_is_not_taken_for_the_id():
    assert not stop(rounds().drop(columns="u"))


@pytest.mark.parametrize("months", [6, 7, 12])
def test_one_row_a_cluster_a_month(months):
    clusters = people().groupby(["pair", "arm", "cluster"], as_index=False)["y"].mean()
    frame = stacked([clusters.assign(y=clusters.y + t) for t in range(months)], "shuffled")
    assert "'month'" in stop(frame.rename(columns={"v": "month"}), ())
    assert not stop(frame, ())


def test_the_month_of_a_visit_is_not_a_round():
    frame = people()
    assert not stop(frame.assign(month=frame.a % 12))


@pytest.mark.parametrize("order", ORDERS)
def test_clusters_too_large_to_read_whole(order):
    assert FOUND in stop(rounds(order, count=2, pairs=2, size=(20_000, 21_000)))
    frame = imputations(order, pairs=2, size=(900, 1000))
    assert FOUND in stop(frame)
    with pytest.raises(InputError, match="--imputation"):
        stop(frame.rename(columns={"v": "imp"}))


def test_only_a_few_clusters_are_searched(monkeypatch):
    search = Mock(wraps=likeness.own_cells)
    monkeypatch.setattr(likeness, "own_cells", search)
    assert FOUND in stop(rounds(pairs=500))
    assert 0 < len(search.call_args.args[1]) < 1000


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "dta", "sav", "polars"])
def test_every_format_shows_its_other_columns(kind, tmp_path):
    frame, source = rounds(count=2, pairs=3), tmp_path / f"trial.{kind}"
    if kind == "polars":
        source = pytest.importorskip("polars").DataFrame(frame.to_dict("list"))
        source = source.with_columns(far=(source["b"] + 99_999_999).cast(datetime.date))
    elif kind in ("dta", "sav"):
        getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")(frame, str(source))
    else:
        pytest.importorskip("pyarrow" if kind == "parquet" else "pandas")
        getattr(frame, "to_excel" if kind == "xlsx" else f"to_{kind}")(source, index=False)
    assert FOUND in stop(source)


def test_only_the_rows_that_are_kept_count():
    for frame in (rounds(), imputations(), imputations().rename(columns={"v": ".imp"})):
        assert not stop(frame, rows=frame.iloc[:, -1] == 2)
        if ".imp" in frame:
            with pytest.raises(InputError, match=r"--imputation \.imp"):
                stop(frame, rows=frame[".imp"] > 2)
    frame = imputations()
    assert "--imputation" in stop(frame, rows=frame.x > -1)
    with pytest.raises(InputError, match="--imputation"):
        stop(frame.rename(columns={"v": "Imputation"}), rows=frame.x > -1)


@pytest.mark.parametrize(
    ("options", "copies"),
    [
        ({"where": "v == 2"}, 1),
        ({"time": "v", "at": 2, "baseline_at": 1}, 1),
        ({"time": "v", "at": [2, 3]}, 2),
        ({"id": "u", "time": "v", "at": 2}, 1),
    ],
)
def test_options_that_settle_the_rounds(options, copies):
    assert analyze(rounds(), **options).design["participants"] == copies * len(people())


def test_a_condition_that_leaves_two_rounds_settles_nothing():
    assert FOUND in refusal(analyze, rounds(), where="v > 1")


def test_an_export_with_the_design_at_baseline_alone_names_the_options():
    frame = rounds(count=2).rename(columns={"u": "record_id", "v": "redcap_event_name"})
    later = frame.redcap_event_name == 2
    for name in ("pair", "arm", "cluster", "x", "g", "a", "b"):
        frame[name] = frame[name].mask(later)
    with pytest.raises(InputError, match=r"'record_id'.*'redcap_event_name'.*\bid\b"):
        analyze(frame.assign(y=frame.y.where(later)))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("ids", [True, False])
def test_imputations_are_refused_whatever_the_name(order, family, ids):
    frame = imputations(order, family=family).drop(columns=[] if ids else ["u"])
    with pytest.raises(InputError, match=r"each value of 'v'.*--imputation"):
        stop(frame)
    first = frame.v == 1
    assert not stop(frame, rows=first, imputation="v")


def test_rounds_of_a_rare_outcome_are_not_taken_for_imputations():
    frame = rounds()
    frame["y"] = np.random.default_rng(1).random(len(frame)) < 0.12
    assert "'u'" in stop(frame)


@pytest.mark.parametrize("count", [2, 20])
def test_few_or_many_imputations_are_refused(count):
    with pytest.raises(InputError, match="each value of 'v'"):
        stop(imputations("shuffled", count).drop(columns="u"), ())


def test_rounds_of_a_lasting_outcome_are_not_taken_for_imputations():
    assert FOUND in stop(imputations(count=3, family="binomial"))
    assert "'visit' tells" in stop(imputations().rename(columns={"v": "visit"}))
    frame = rounds(count=6)
    assert FOUND in stop(frame.assign(y=np.random.default_rng(1).random(len(frame)) < 0.05))


def test_a_flag_for_imputed_values_is_not_refused():
    frame = people()
    assert not stop(frame.assign(imputation=frame.a > 70))


def test_questions_put_to_different_people_do_not_tell_rows_apart():
    frame = people(size=(60, 80))
    assert not stop(frame.assign(q1=frame.g.where(frame.b == 0), q2=frame.g.where(frame.b == 1)))


def test_the_refusal_allows_for_the_members_of_a_household():
    frame, generator = people(), np.random.default_rng(1)
    frame["u"] = np.sort(generator.integers(0, len(frame) // 3, len(frame)))
    message = stop(frame.assign(v=frame.groupby("u").cumcount()))
    assert FOUND in message
    assert "members of a household, give --distinct-rows" in message


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("layout", ["as drawn", "sorted"])
def test_surveys_of_new_people_with_many_identical_rows(seed, layout):
    ids, generator = people(seed)[["pair", "arm", "cluster"]], np.random.default_rng(seed)
    frame = stacked([ids] * 5)
    for name in "yab":
        frame[name] = generator.integers(0, 2, len(frame))
    if layout == "sorted":
        frame = frame.sort_values(["cluster", "v", "y", "a", "b"])
    assert not stop(frame, ())


@pytest.mark.parametrize("seed", range(20))
def test_small_clusters_with_numbered_participants(seed):
    frame, generator = people(seed, size=(6, 12)), np.random.default_rng(seed)
    frame["u"] = frame.groupby("cluster").cumcount()
    for n in range(8):
        frame[f"q{n}"] = generator.integers(0, 12, len(frame))
    assert not stop(frame, ())


@pytest.mark.parametrize("seed", range(12))
def test_sorted_and_numbered_surveys_are_not_taken_for_imputations(seed):
    ids, generator = people(seed)[["pair", "arm", "cluster"]], np.random.default_rng(seed)
    frame = stacked([ids] * (2 + seed % 5))
    for name in "yab":
        frame[name] = generator.integers(0, 2, len(frame))
    frame = frame.sort_values(["cluster", "v", *generator.permutation(list("yab"))])
    frame["u"] = frame.groupby(["v", "cluster"][: 1 + seed % 2]).cumcount()
    assert FOUND in stop(frame, ("a", "b"))


@pytest.mark.parametrize("seed", range(5))
def test_many_unrelated_columns_raise_nothing(seed):
    frame, generator = people(seed), np.random.default_rng(seed)
    answers = {f"q{n}": generator.integers(0, 2 + n, len(frame)) for n in range(70)}
    frame = pd.concat([frame, pd.DataFrame(answers)], axis=1)
    assert not stop(frame.assign(decade=frame.a // 10, empty=None), ("decade",))


@needs_shared
@pytest.mark.parametrize(
    ("file", "outcome", "cluster"),
    [
        ("awards_2001", "awarded", "school_id"),
        ("awards_students", "awarded", "school_id"),
        ("badger_cull", "breakdowns", "area"),
        ("brazil_fined", "test_score", "cluster"),
        ("electric", "post_test", "classroom"),
        ("rockthevote", "voted", "cluster"),
        ("washb_growth", "laz", "cluster"),
        ("washb_growth_double_control", "laz", "cluster"),
    ],
)
def test_real_trials_with_one_row_a_person(file, outcome, cluster):
    frame = pd.read_csv(SHARED / "data" / f"{file}.csv").rename(columns={"treated": "arm"})
    if "pair" not in frame:
        schools = pd.read_csv(SHARED / "data" / "awards_schools.csv")
        frame = frame.merge(schools.rename(columns={"treated": "arm"}))
    if "year" in frame:
        assert "'year'" in stop(frame, (), outcome=outcome, cluster=cluster)
        frame = frame.drop(columns="year")
    assert not stop(frame, (), outcome=outcome, cluster=cluster)
    assert not stop(frame, (), outcome=outcome, cluster=None)


@needs_shared
def test_a_real_trial_with_rounds_and_siblings():
    path = SHARED / "data" / "washb_diarrhoea.csv"
    message = refusal(paircal.analyze, path, **ROLES | {"outcome": "diar7d"}, sampling=False)
    assert re.search("their 'child'.*, and 'round' tells", message)
    assert not stop(path, ("momage",), pd.read_csv(path)["round"] == 1, outcome="diar7d")


def test_a_column_that_was_not_named_may_hold_anything():
    frame = rounds(count=2, pairs=3)
    days = pd.to_datetime(frame.u.mask(frame.b == 0), unit="D")
    odd = {
        "zoned": days.dt.tz_localize("UTC"),
        "period": days.dt.to_period("M"),
        "waited": days - days.min(),
        "band": pd.cut(frame.a, 3),
        "sparse": frame.b.astype("Sparse[int]"),
        "complex": frame.x * 1j,
        "arrays": [np.arange(2)] * len(frame),
        "mixed": [pd.NA, 1, "a", None, np.inf, pd.NaT] * (len(frame) // 6) + [0] * (len(frame) % 6),
        "endless": frame.x * np.inf,
        "huge": frame.x * 1e300,
    }
    frame = pd.concat([frame.assign(**odd), frame[["u"]]], axis=1)
    assert "'u'" in stop(frame)


def test_the_user_can_overrule_what_the_rows_look_like():
    with pytest.raises(InputError, match="give `distinct_rows=True`"):
        analyze(imputations())
    for frame in (imputations(), rounds()):
        result = analyze(frame, distinct_rows=True)
        assert result.design["participants"] == len(frame)
    assert "--distinct-rows" in rerun_command(result)
