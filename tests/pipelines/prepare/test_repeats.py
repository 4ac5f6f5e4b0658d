"""Several rows a participant: rounds get a warning, imputations a refusal, and others neither."""

import datetime
import re
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from support import ROLES, SHARED, analyze, make_trial, needs_shared, note, rerun_command

import paircal
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import spelled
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


def warning(data, covariates=("x", "g", "a", "b"), rows=None, code="repeated_rows", **roles):
    """The message of the note with that code, or "" if there is none."""
    columns = Columns(**ROLES | roles)
    table = read_table(data, [*columns.roles.values(), *covariates], ReadOptions())
    rows = np.arange(table.rows) if rows is None else np.flatnonzero(rows)
    notes = check_repeats(table, columns, Selection(), list(covariates), rows)
    return " ".join(spelled(each.message, "flags") for each in notes if each.code == code)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("covariates", [("x", "g", "a", "b"), ("a",), ()])
@pytest.mark.parametrize("afresh", [False, True])
def test_rounds_are_found_whatever_the_names(order, covariates, afresh):
    frame = rounds(order).drop(columns=[] if "x" in covariates else ["x"])
    if afresh:
        frame["u"] -= frame.groupby("cluster")["u"].transform("min")
    assert re.search("share their 'u'.*, and 'v' tells", warning(frame, covariates))


def test_the_warning_reaches_the_result_and_changes_no_number():
    result, plain = analyze(rounds()), analyze(rounds().drop(columns=["a", "b", "u", "v"]))
    assert [n.severity for n in result.notes if n.code == "repeated_rows"] == ["warning"]
    assert not note(plain, "repeated_rows")
    assert result.estimates.equals(plain.estimates)
    assert all(option in warning(rounds()) for option in ("--id", "--time", "--at", "--where"))


@pytest.mark.parametrize("count", [2, 6, 7, 12, 13])
def test_up_to_twelve_rounds_are_found(count):
    assert (FOUND in warning(rounds("shuffled", count))) == (count <= 12)


def test_untidy_rounds_are_found():
    frame = rounds()
    assert FOUND in warning(frame.sample(frac=0.6, random_state=1))
    assert FOUND in warning(pd.concat([frame, frame.iloc[:2]]))
    assert FOUND in warning(frame.assign(u=frame.u.mask(frame.u % 3 == 0)))
    assert FOUND in warning(frame, ("x", "g", "a", "b", "v"))
    wide = pd.DataFrame({f"q{n}": frame.b for n in range(200)})
    assert FOUND in warning(pd.concat([wide, frame], axis=1))


def test_a_column_in_use_is_not_taken_for_the_id():
    assert not warning(rounds().drop(columns="u"))


@pytest.mark.parametrize("months", [6, 7, 12])
def test_one_row_a_cluster_a_month(months):
    clusters = people().groupby(["pair", "arm", "cluster"], as_index=False)["y"].mean()
    frame = stacked([clusters.assign(y=clusters.y + t) for t in range(months)], "shuffled")
    assert "'month'" in warning(frame.rename(columns={"v": "month"}), (), code="mixed_rounds")
    assert not warning(frame, (), code="mixed_rounds")


def test_the_month_of_a_visit_is_not_a_round():
    frame = people()
    assert not warning(frame.assign(month=frame.a % 12), code="mixed_rounds")


@pytest.mark.parametrize("order", ORDERS)
def test_clusters_too_large_to_read_whole(order):
    assert FOUND in warning(rounds(order, count=2, pairs=2, size=(20_000, 21_000)))
    frame = imputations(order, pairs=2, size=(900, 1000))
    assert FOUND in warning(frame)
    with pytest.raises(InputError, match="--imputation"):
        warning(frame.rename(columns={"v": "imp"}))


def test_only_a_few_clusters_are_searched(monkeypatch):
    search = Mock(wraps=likeness.own_cells)
    monkeypatch.setattr(likeness, "own_cells", search)
    assert FOUND in warning(rounds(pairs=500))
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
    assert FOUND in warning(source)


def test_only_the_rows_that_are_kept_count():
    for frame in (rounds(), imputations(), imputations().rename(columns={"v": ".imp"})):
        assert not warning(frame, rows=frame.iloc[:, -1] == 2)
        if ".imp" in frame:
            with pytest.raises(InputError, match=r"--imputation \.imp"):
                warning(frame, rows=frame[".imp"] > 2)
    frame = imputations()
    assert "--imputation" in warning(frame, rows=frame.x > -1)
    with pytest.raises(InputError, match="--imputation"):
        warning(frame.rename(columns={"v": "Imputation"}), rows=frame.x > -1)


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"where": "v == 2"}, False),
        ({"where": "v > 1"}, True),
        ({"time": "v", "at": 2, "baseline_at": 1}, False),
        ({"time": "v", "at": [2, 3]}, True),
        ({"id": "u", "time": "v", "at": 2}, False),
    ],
)
def test_options_that_settle_the_rounds(options, warned):
    assert bool(note(analyze(rounds(), **options), "repeated_rows")) == warned


def test_a_refusal_that_the_layout_causes_names_the_options():
    frame = rounds(count=2).rename(columns={"u": "record_id", "v": "redcap_event_name"})
    later = frame.redcap_event_name == 2
    for name in ("pair", "arm", "cluster", "x", "g", "a", "b"):
        frame[name] = frame[name].mask(later)
    with pytest.raises(InputError, match=r"two pairs.*'record_id'.*'redcap_event_name'.*\bid\b"):
        analyze(frame.assign(y=frame.y.where(later)))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("ids", [True, False])
def test_imputations_are_refused_whatever_the_name(order, family, ids):
    frame = imputations(order, family=family).drop(columns=[] if ids else ["u"])
    with pytest.raises(InputError, match=r"each value of 'v'.*--imputation"):
        warning(frame)
    first = frame.v == 1
    assert not warning(frame, rows=first, imputation="v")


def test_rounds_of_a_rare_outcome_are_not_taken_for_imputations():
    frame = rounds()
    frame["y"] = np.random.default_rng(1).random(len(frame)) < 0.12
    assert "'u'" in warning(frame)


@pytest.mark.parametrize("count", [2, 20])
def test_few_or_many_imputations_are_refused(count):
    with pytest.raises(InputError, match="each value of 'v'"):
        warning(imputations("shuffled", count).drop(columns="u"), ())


def test_rounds_of_a_lasting_outcome_are_not_taken_for_imputations():
    assert FOUND in warning(imputations(count=3, family="binomial"))
    assert "'visit' tells" in warning(imputations().rename(columns={"v": "visit"}))
    frame = rounds(count=6)
    assert FOUND in warning(frame.assign(y=np.random.default_rng(1).random(len(frame)) < 0.05))


def test_a_flag_for_imputed_values_is_not_refused():
    frame = people()
    assert not warning(frame.assign(imputation=frame.a > 70))


def test_questions_put_to_different_people_do_not_tell_rows_apart():
    frame = people(size=(60, 80))
    assert not warning(frame.assign(q1=frame.g.where(frame.b == 0), q2=frame.g.where(frame.b == 1)))


def test_the_warning_allows_for_the_members_of_a_household():
    frame, generator = people(), np.random.default_rng(1)
    frame["u"] = np.sort(generator.integers(0, len(frame) // 3, len(frame)))
    message = warning(frame.assign(v=frame.groupby("u").cumcount()))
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
    assert not warning(frame, ())


@pytest.mark.parametrize("seed", range(20))
def test_small_clusters_with_numbered_participants(seed):
    frame, generator = people(seed, size=(6, 12)), np.random.default_rng(seed)
    frame["u"] = frame.groupby("cluster").cumcount()
    for n in range(8):
        frame[f"q{n}"] = generator.integers(0, 12, len(frame))
    assert not warning(frame, ())


@pytest.mark.parametrize("seed", range(12))
def test_sorted_and_numbered_surveys_are_not_refused(seed):
    ids, generator = people(seed)[["pair", "arm", "cluster"]], np.random.default_rng(seed)
    frame = stacked([ids] * (2 + seed % 5))
    for name in "yab":
        frame[name] = generator.integers(0, 2, len(frame))
    frame = frame.sort_values(["cluster", "v", *generator.permutation(list("yab"))])
    frame["u"] = frame.groupby(["v", "cluster"][: 1 + seed % 2]).cumcount()
    assert analyze(frame, covariates=["a", "b"]).design["participants"] == len(frame)


@pytest.mark.parametrize("seed", range(5))
def test_many_unrelated_columns_raise_nothing(seed):
    frame, generator = people(seed), np.random.default_rng(seed)
    answers = {f"q{n}": generator.integers(0, 2 + n, len(frame)) for n in range(70)}
    frame = pd.concat([frame, pd.DataFrame(answers)], axis=1)
    assert not warning(frame.assign(decade=frame.a // 10, year=frame.q1, empty=None), ("decade",))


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
    assert not warning(frame, (), outcome=outcome, cluster=cluster)
    assert not warning(frame, (), outcome=outcome, cluster=None)


@needs_shared
def test_a_real_trial_with_rounds_and_siblings():
    path = SHARED / "data" / "washb_diarrhoea.csv"
    result = paircal.analyze(path, **ROLES | {"outcome": "diar7d"}, sampling=False)
    assert re.search("their 'child'.*, and 'round' tells", note(result, "repeated_rows"))
    assert not warning(path, ("momage",), pd.read_csv(path)["round"] == 1, outcome="diar7d")


def test_a_column_that_was_not_named_never_stops_a_run():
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
    assert "'u'" in warning(frame)


def test_the_user_can_overrule_what_the_rows_look_like():
    with pytest.raises(InputError, match="give `distinct_rows`"):
        analyze(imputations())
    for frame in (imputations(), rounds()):
        result = analyze(frame, distinct_rows=True)
        assert result.design["participants"] == len(frame)
        assert not note(result, "repeated_rows")
    assert "--distinct-rows" in rerun_command(result)
